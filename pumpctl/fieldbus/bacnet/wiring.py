"""Where a BACnet bus and its devices are."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from urllib.parse import SplitResult, parse_qsl

from pumpctl.bacnet import PORT, Endpoint, parse_endpoint
from pumpctl.fieldbus import wiring
from pumpctl.fieldbus.bacnet.points import DEFAULT_PRIORITY, Point
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.fields import parse_flag

ANYWHERE = Endpoint("", 0)
# A network's number behind a router, and a MAC address on it.
Remote = tuple[int, bytes]


@dataclass(frozen=True)
class BusAddress(wiring.Address):
    """Requests are sent from `local`. Without a host that is the address that leads to the target; port 0 is any."""

    local: Endpoint = ANYWHERE
    bbmd: bool = False

    def on_loopback(self, port: int) -> "BusAddress":
        return BusAddress(self.scheme, "127.0.0.1", port)


def parse_url(url: SplitResult) -> BusAddress | None:
    if not url.hostname or url.path not in ("", "/") or url.username:
        return None
    if ":" in url.hostname:
        raise ValueError("BACnet/IP runs over IPv4. Give an IPv4 address, or a name.")
    if re.fullmatch(r"[\d.]+", url.hostname) and not _one_machine(url.hostname):
        raise ValueError("this is not the address of one machine. Give that of a device, a router or a BBMD.")
    options = dict(parse_qsl(url.query, True))
    if options.keys() - {"local", "bbmd"}:
        raise ValueError("a BACnet bus has an unknown option. Use local and bbmd.")
    local = _local(options["local"]) if "local" in options else ANYWHERE
    return BusAddress(url.scheme, url.hostname, url.port or PORT, local, parse_flag(options.get("bbmd", "no") or "yes"))


def _one_machine(text: str) -> bool:
    try:
        address = IPv4Address(text)
    except ValueError:
        return False
    return not (address.is_unspecified or address.is_multicast or address.is_reserved)


def _local(text: str) -> Endpoint:
    only_port = text.lstrip(":").isdigit()
    try:
        local = parse_endpoint(f"localhost:{text.lstrip(':')}" if only_port else text)
    except ValueError:
        local = Endpoint("")
    if not _one_machine(local.host):
        raise ValueError("'local' is not valid. Write local=47808, local=192.0.2.5:47808 or local=192.0.2.5/24:47808.")
    return Endpoint("", local.port) if only_port else local


def parse_mac(text: str) -> bytes:
    if re.fullmatch(r"\d{1,3}", text, re.ASCII) and int(text) < 255:
        return bytes([int(text)])
    if re.fullmatch(r"0[xX]([0-9a-fA-F]{2}){1,7}", text):
        return bytes.fromhex(text[2:])
    host, _, port = text.partition(":")
    if _one_machine(host) and re.fullmatch(r"\d{0,5}", port, re.ASCII) and 0 < int(port or PORT) < 65536:
        return IPv4Address(host).packed + int(port or PORT).to_bytes(2)
    raise ValueError(f"{quoted(text)} is not a MAC address. Write 0 to 254 for MS/TP, HOST:PORT, or bytes as 0x0A1B.")


def mac_text(mac: bytes) -> str:
    return str(mac[0]) if len(mac) == 1 else f"0x{mac.hex().upper()}"


@dataclass(frozen=True, slots=True)
class BusSettings(wiring.BusSettings):
    """`remotes` are the devices whose place behind the router is stated."""

    address: BusAddress
    remotes: Mapping[int, Remote] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Wired(wiring.Wired):
    point: Point

    @property
    def priority(self) -> int:
        return self.point.priority or DEFAULT_PRIORITY


WiredOutput = wiring.WiredOutput[Wired]
StationWiring = wiring.Wiring[Wired, wiring.DriveWiring]
