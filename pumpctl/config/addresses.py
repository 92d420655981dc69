"""Bus, broker and listening addresses. No message here quotes a URL, which may hold a password."""

from dataclasses import dataclass, field
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from pumpctl.fieldbus.modbus.wiring import BusAddress

_BUS_FORMS = "Write tcp://host:port, rtu+tcp://host:port or rtu:///dev/ttyUSB0?baud=19200&parity=E."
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


def parse_bus_url(text: str) -> BusAddress:
    url, port = _split(text, _BUS_FORMS)
    if url.scheme in ("tcp", "rtu+tcp") and url.hostname and not url.query and url.path in ("", "/"):
        return BusAddress("tcp" if url.scheme == "tcp" else "rtu+tcp", url.hostname, port or 502)
    if url.scheme != "rtu" or url.netloc or not url.path.startswith("/"):
        raise ValueError(f"this is not a bus address. {_BUS_FORMS}")
    options = {"baud": "19200", "parity": "E", "stop_bits": "1"} | dict(parse_qsl(url.query, True))
    baud, parity, stop_bits = options["baud"], options["parity"].upper(), options["stop_bits"]
    if len(options) > 3:
        raise ValueError("a serial port has an unknown option. Use baud, parity and stop_bits.")
    if not (baud.isascii() and baud.isdigit() and len(baud) < 8 and 300 <= int(baud) <= 1_000_000):
        raise ValueError("the baud rate is not valid. Use 300 to 1000000, such as baud=19200.")
    if parity not in ("E", "N", "O", "EVEN", "NONE", "ODD") or stop_bits not in ("1", "2"):
        raise ValueError("the framing is not valid. Use parity=E, N or O, and stop_bits=1 or 2.")
    return BusAddress("rtu", unquote(url.path), 0, int(baud), parity[0], int(stop_bits))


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
