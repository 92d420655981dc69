"""Modbus's own part of a station's wiring."""

from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import SplitResult, parse_qsl, unquote

from pumpctl.fieldbus import wiring
from pumpctl.fieldbus.modbus.points import Point
from pumpctl.fieldbus.modbus.profile import Profile

# Bus, device id, table and address.
Place = tuple[str, int, str, int]


@dataclass(frozen=True)
class BusAddress(wiring.Address):
    port: int = 502
    baud: int = 19200
    parity: str = "E"
    stop_bits: int = 1

    @property
    def serial(self) -> bool:
        return self.scheme != "tcp"

    @property
    def character_time(self) -> float:
        return (9 + (self.parity != "N") + self.stop_bits) / self.baud

    def on_loopback(self, port: int) -> "BusAddress":
        return BusAddress("rtu+tcp" if self.serial else "tcp", "127.0.0.1", port)

    def __str__(self) -> str:
        return self.target if self.scheme == "rtu" else super().__str__()


def parse_url(url: SplitResult) -> BusAddress | None:
    if url.scheme != "rtu" and url.hostname and not url.query and url.path in ("", "/"):
        return BusAddress(url.scheme, url.hostname, url.port or 502)
    if url.scheme != "rtu" or url.netloc or not url.path.startswith("/"):
        return None
    options = {"baud": "19200", "parity": "E", "stop_bits": "1"} | dict(parse_qsl(url.query, True))
    baud, parity, stop_bits = options["baud"], options["parity"].upper(), options["stop_bits"]
    if len(options) > 3:
        raise ValueError("a serial port has an unknown option. Use baud, parity and stop_bits.")
    if not (baud.isascii() and baud.isdigit() and len(baud) < 8 and 300 <= int(baud) <= 1_000_000):
        raise ValueError("the baud rate is not valid. Use 300 to 1000000, such as baud=19200.")
    if parity not in ("E", "N", "O", "EVEN", "NONE", "ODD") or stop_bits not in ("1", "2"):
        raise ValueError("the framing is not valid. Use parity=E, N or O, and stop_bits=1 or 2.")
    return BusAddress("rtu", unquote(url.path), 0, int(baud), parity[0], int(stop_bits))


@dataclass(frozen=True, slots=True)
class BusSettings(wiring.BusSettings):
    address: BusAddress
    frame_gap: float = 0.0


@dataclass(frozen=True, slots=True)
class Wired(wiring.Wired):
    point: Point

    @property
    def places(self) -> list[Place]:
        point = self.point
        return [(self.bus, self.device_id, point.table, point.address + offset) for offset in range(point.count)]


@dataclass(frozen=True, slots=True)
class WiredSetpoint(Wired):
    range: tuple[float, float]

    @property
    def resolution(self) -> float:
        return 0.0 if self.point.type.startswith("float") else abs(self.point.scale)

    def words(self, value: float) -> list[int]:
        """A value within the range is not rounded out of it. Raises BadValue if it does not fit."""
        point, (low, high), step = self.point, self.range, self.resolution
        if step and low <= value <= high:
            value = point.raw(point.encode(value)) * point.scale + point.offset
            value += step * ((value < low - 1e-3 * step) - (value > high + 1e-3 * step))
        return point.encode(value)


@dataclass(frozen=True, slots=True)
class DriveWiring(wiring.DriveWiring):
    points: Mapping[str, Wired]
    profile: Profile


WiredOutput = wiring.WiredOutput[Wired]
StationWiring = wiring.Wiring[Wired, DriveWiring]
