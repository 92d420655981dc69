"""Where a station's drives and sensors are found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pumpctl.fieldbus.modbus.points import Point
from pumpctl.fieldbus.modbus.profile import Profile
from pumpctl.signals import TopicPoint

# Bus, device id, table and address.
Place = tuple[str, int, str, int]


@dataclass(frozen=True, slots=True)
class BusAddress:
    """`target` is a host, or the path of a serial port."""

    scheme: Literal["tcp", "rtu+tcp", "rtu"]
    target: str
    port: int = 502
    baud: int = 19200
    parity: str = "E"
    stop_bits: int = 1

    @property
    def character_time(self) -> float:
        return (9 + (self.parity != "N") + self.stop_bits) / self.baud

    def __str__(self) -> str:
        if self.scheme == "rtu":
            return self.target
        return f"[{self.target}]:{self.port}" if ":" in self.target else f"{self.target}:{self.port}"


@dataclass(frozen=True, slots=True)
class BusSettings:
    name: str
    address: BusAddress
    timeout: float
    frame_gap: float = 0.0


@dataclass(frozen=True, slots=True)
class Wired:
    """A point, and the device that it is on."""

    bus: str
    device_id: int
    point: Point

    @property
    def places(self) -> list[Place]:
        point = self.point
        return [(self.bus, self.device_id, point.table, point.address + offset) for offset in range(point.count)]


@dataclass(frozen=True, slots=True)
class WiredOutput:
    wired: Wired
    on: int
    off: int


@dataclass(frozen=True, slots=True)
class DriveWiring:
    """`points` may be on several devices, for a pump that is wired through input and output modules."""

    profile: Profile
    points: Mapping[str, Wired]
    watched_only: bool = False


@dataclass(frozen=True, slots=True)
class StationWiring:
    """With `difference`, the pressure to control is the `pressure` sensor less the `suction_pressure` one."""

    drives: Mapping[str, DriveWiring]
    sensors: Mapping[str, Wired]
    topics: Mapping[str, TopicPoint] = field(default_factory=dict)
    difference: bool = False
    outputs: Mapping[str, WiredOutput] = field(default_factory=dict)
