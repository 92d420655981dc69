# Every dependency has a wheel for amd64 and arm64, so neither stage needs a compiler.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY pumpctl pumpctl
RUN python -m venv /opt/pumpctl \
 && /opt/pumpctl/bin/pip install --quiet --disable-pip-version-check --no-cache-dir --only-binary :all: -c constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/pumpctl /opt/pumpctl
RUN useradd --uid 10001 --no-create-home pumpctl && install -d -o pumpctl /var/lib/pumpctl
ENV PATH=/opt/pumpctl/bin:$PATH
USER 10001
VOLUME /var/lib/pumpctl
EXPOSE 9742 47808/udp
HEALTHCHECK --interval=30s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9742, timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["pumpctl"]
CMD ["run", "/etc/pumpctl/site.yaml", "--listen", "0.0.0.0:9742", "--state-dir", "/var/lib/pumpctl"]
