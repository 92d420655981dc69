"""An object of the device, as its list of points gives it. This module imports no bacpypes3."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

Kind = Literal[
    "analog-input", "analog-value", "binary-input", "binary-value", "multi-state-value", "characterstring-value"
]
TYPES: dict[Kind, int] = {
    "analog-input": 0,
    "analog-value": 2,
    "binary-input": 3,
    "binary-value": 5,
    "multi-state-value": 19,
    "characterstring-value": 40,
}
# A state counts from 1.
Value = float | str


class Unit(NamedTuple):
    """`code` is BACnet's, and `step` the change that a subscriber is told of. value = SI × factor + offset."""

    symbol: str
    code: int
    step: float
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class Point:
    """`key` is the last part of its name. A `writable` one is `commandable`, and may have `limits` in its unit."""

    name: str
    kind: Kind
    instance: int
    description: str
    station: str
    pump: str | None
    key: str
    unit: Unit | None = None
    states: tuple[str, ...] = ()
    commandable: bool = False
    writable: bool = False
    limits: tuple[float, float] | None = None

    @property
    def identifier(self) -> tuple[int, int]:
        return TYPES[self.kind], self.instance


@dataclass(slots=True)
class Reading:
    """A `value` of None is unknown. One that is `overridden` is commanded, but something else decides for now."""

    value: Value | None
    priorities: dict[int, Value] = field(default_factory=dict)
    default: Value | None = None
    overridden: bool = False


class Denied(Exception):
    """With BACnet's class and code of error."""


class Points(Protocol):
    def read(self, point: Point) -> Reading: ...

    async def write(self, point: Point, value: object, priority: int, host: str, sender: str) -> None:
        """None relinquishes, and anything but a number is of the wrong type. Raises Denied."""
