"""What 10,000 sites like the demo would ask of the centre. Run: python -m benchmarks.fleet

The demo is scraped each second in place of each 30 s, which gives hours' worth of samples in minutes.
"""

import re
import tempfile
import time
from pathlib import Path
from statistics import fmean

import psutil

from tests.live import Lab, fetch, free_port, until

SITES, INTERVAL, SCRAPES, DAY = 10_000, 30, 600, 86400


def total(port, pattern):
    return sum(float(line.split()[-1]) for line in fetch(port, "/metrics")[1].splitlines() if re.match(pattern, line))


def one_site(lab):
    store, agent, demo = free_port(), free_port(), lab.demo()
    lab.mqtt = int(until(lambda: re.search(r"-p (\d+)", demo.log))[1])
    seen = lab.subscribe()
    storage = lab.serve(store, "victoria-metrics", f"-httpListenAddr=127.0.0.1:{store}", cwd=lab.folder)
    target = f"{{targets: ['127.0.0.1:{lab.http}'], labels: {{instance: demo}}}}"
    job = f"{{job_name: pumpctl, scrape_interval: 1s, static_configs: [{target}]}}"
    (lab.folder / "scrape.yml").write_text(f"scrape_configs: [{job}]")
    flags = f"-remoteWrite.url=http://127.0.0.1:{store}/api/v1/write", "-remoteWrite.flushInterval=200ms"
    lab.serve(
        agent, "vmagent", "-promscrape.config=scrape.yml", f"-httpListenAddr=127.0.0.1:{agent}", *flags, cwd=lab.folder
    )
    time.sleep(SCRAPES)
    page = lab.get("/metrics")[1]
    scrapes = total(agent, "vm_promscrape_scrapes_total")
    wire = total(agent, "vmagent_remotewrite_conn_bytes_(written|read)_total") / scrapes
    block = total(agent, "vmagent_remotewrite_block_size_bytes_sum") / scrapes
    for step in ("force_flush", "force_merge"):
        fetch(store, f"/internal/{step}")
        time.sleep(10)
    rows = total(store, 'vm_rows{type="storage')
    sample = total(store, 'vm_data_size_bytes{type="storage') / rows
    series = total(store, "vm_rows_inserted_total") / total(agent, "vm_promscrape_scrapes_total")
    history = fmean(map(len, seen.payloads("/history")))
    demo.stop()
    return store, storage, page, (series, wire, block, sample, history)


def whole_fleet(store, storage, page):
    """The demo's page under each site's name. The first round makes the series, and the second is timed."""
    lines = "".join(line + "\n" for line in page.splitlines() if 'site="demo"' in line)
    process = psutil.Process(storage.pid)
    for _ in range(2):
        before = sum(process.cpu_times()[:2])
        for site in range(SITES):
            body = lines.replace('site="demo"', f'site="s{site}",instance="s{site}",job="pumpctl"').encode()
            assert fetch(store, "/api/v1/import/prometheus", body)[0] == 204
        time.sleep(10)
    assert total(store, "vm_new_timeseries_created_total") >= SITES * lines.count("\n")
    return process.memory_info().rss, (sum(process.cpu_times()[:2]) - before) / INTERVAL


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder))
        try:
            *loaded, (series, wire, block, sample, history) = one_site(lab)
            retained, cores = whole_fleet(*loaded)
        finally:
            lab.close()
    daily = DAY / INTERVAL
    print(f"| | One site | {SITES:,} sites |\n|---|---|---|")
    print(f"| Series | {series:.0f} | {series * SITES:,.0f} |")
    print(f"| Samples a second | {series / INTERVAL:.1f} | {series * SITES / INTERVAL:,.0f} |")
    print(
        f"| Uplink | {wire:.0f} B a scrape, {wire * daily * 30 / 1e6:.0f} MB a month | "
        f"{wire * 8 * SITES / INTERVAL / 1e6:.1f} Mbit/s |"
    )
    print(f"| Buffer on the device | {block * daily / 1e6:.1f} MB a day | |")
    year = sample * series * daily * 365
    print(f"| Storage, at {sample:.2f} B a sample | {year / 1e6:.0f} MB a year | {year * SITES / 1e12:.2f} TB a year |")
    print(f"| MQTT history | 2 rows of {history:.0f} B a minute | {2 * SITES / 60:.0f} messages a second |")
    print(f"| VictoriaMetrics, taking it in | | {retained / 2**30:.1f} GiB, {cores:.2f} of a core |")
