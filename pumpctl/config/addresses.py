"""Bus, broker and listening addresses. No message here quotes a URL, which may hold a password."""

from dataclasses import dataclass, field
from urllib.parse import SplitResult, unquote, urlsplit

from pumpctl.fieldbus import SCHEMES
from pumpctl.fieldbus.wiring import Address

BUS_URLS = " or ".join(", ".join(kind.urls[scheme] for scheme, kind in SCHEMES.items()).rsplit(", ", 1))
_BROKER_FORMS = "Write mqtt://host:port or mqtts://host:port."


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool
    username: str | None
    password: str | None = field(repr=False)


def _split(text: str, forms: str) -> tuple[SplitResult, int | None]:
    try:
        url = urlsplit(text)
        port = url.port
        (url.hostname or "x").encode("idna")
    except ValueError:
        raise ValueError(f"the host or the port is not valid; ports go up to 65535. {forms}") from None
    if port == 0 or any(c.isspace() or not c.isprintable() for c in url.hostname or ""):
        raise ValueError(f"the host or the port is not valid. {forms}")
    return url, port


def parse_bus_url(text: str) -> Address:
    url, _ = _split(text, f"Write {BUS_URLS}.")
    if url.scheme not in SCHEMES or not (address := SCHEMES[url.scheme].address(url)):
        raise ValueError(f"this is not a bus address. Write {BUS_URLS}.")
    return address


def parse_broker_url(text: str) -> BrokerAddress:
    url, port = _split(text, _BROKER_FORMS)
    if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.path not in ("", "/") or url.query:
        raise ValueError(f"this is not a broker address. {_BROKER_FORMS}")
    tls = url.scheme == "mqtts"
    username, password = (part and unquote(part) for part in (url.username, url.password))
    return BrokerAddress(url.hostname, port or (8883 if tls else 1883), tls, username, password)


def parse_listen(text: str) -> tuple[str, int]:
    forms = "Write HOST:PORT, such as 127.0.0.1:9742."
    url, port = _split(f"//{text}", forms)
    if not url.hostname or port is None or url.path:
        raise ValueError(f"this is not an address to listen on. {forms}")
    return url.hostname, port
