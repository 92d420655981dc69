"""BACnet objects as people name them, and their values in SI."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pumpctl.fieldbus.wiring import Scaling
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.units import Unit
from pumpctl.signals import OVER_RANGE, UNDER_RANGE

# The highest instance number, which stands for any device.
ANY = 0x3FFFFF
DEVICE = 8
# By its number: a type's name, its short forms, and the data type of its present value.
TYPES = {
    0: ("analog-input", "ai", "real"),
    1: ("analog-output", "ao", "real"),
    2: ("analog-value", "av", "real"),
    3: ("binary-input", "bi di", "enumerated"),
    4: ("binary-output", "bo do", "enumerated"),
    5: ("binary-value", "bv dv", "enumerated"),
    13: ("multi-state-input", "msi mi", "unsigned"),
    14: ("multi-state-output", "mso mo", "unsigned"),
    19: ("multi-state-value", "msv mv", "unsigned"),
    45: ("integer-value", "iv", "signed"),
    46: ("large-analog-value", "lav", "double"),
    48: ("positive-integer-value", "piv", "unsigned"),
}
_SPELT = {each: kind for kind, (name, short, _) in TYPES.items() for each in (name.replace("-", ""), *short.split())}
# Under an operator's 8, and over the 16 at which most programs write.
DEFAULT_PRIORITY = 12


class ObjectId(NamedTuple):
    type: int
    instance: int

    @property
    def name(self) -> str:
        return TYPES[self.type][0] if self.type in TYPES else "device" if self.type == DEVICE else str(self.type)

    @property
    def binary(self) -> bool:
        return self.name.startswith("binary")

    @property
    def multi_state(self) -> bool:
        return self.name.startswith("multi-state")

    @property
    def analog(self) -> bool:
        return not (self.binary or self.multi_state)

    def __str__(self) -> str:
        return f"{self.name},{self.instance}"


def parse_object(text: str) -> ObjectId:
    parts = re.fullmatch(r"([a-z][a-z _-]{0,40})[ ,:./]{0,3}(\d{1,9})", text.lower(), re.ASCII)
    if not parts:
        raise ValueError(f'{quoted(text)} is not an object. Write its type and number in quotes: "analog-output,3".')
    kind = re.sub(r"^object|[ _-]", "", parts[1]).replace("analogue", "analog")
    if kind not in _SPELT:
        names = ", ".join(name for name, _, _ in TYPES.values())
        raise ValueError(f"{quoted(parts[1].strip())} is not a type that pumpctl reads. Use one of: {names}.")
    if int(parts[2]) >= ANY:
        raise ValueError(f"the number of {quoted(text)} is out of range. Use 0 to {ANY - 1}.")
    return ObjectId(_SPELT[kind], int(parts[2]))


class BadValue(Exception):
    """A present value that is no usable reading."""


@dataclass(frozen=True, slots=True)
class Point(Scaling):
    """A `switch` is on in its `states`, or else at any value but 0. `priority` is None where the file states none.

    `unit` and `count` are the file's own words for what 1 is worth, to be held against the object's.
    """

    object: ObjectId = field(kw_only=True)
    switch: bool = False
    states: tuple[int, ...] = ()
    priority: int | None = None
    unit: Unit | None = None
    count: float = 1.0

    def decode(self, raw: Any) -> float:
        if not isinstance(raw, int | float) or not math.isfinite(raw) or abs(raw) > 1e12:
            raise BadValue("its present value is not a usable number")
        if self.switch:
            raw = raw in self.states if self.states else raw != 0
        elif self.limits:
            low, high = sorted(self.limits)
            if not low - UNDER_RANGE * (high - low) <= raw <= high + OVER_RANGE * (high - low):
                raise BadValue(f"it reads {raw:g}, outside {low:g} to {high:g}, which suggests a broken wire or sensor")
        return float(raw * self.scale + self.offset)

    def encode(self, value: float) -> float:
        raw = (value - self.offset) / self.scale
        if self.switch and self.states:
            return self.states[0] if raw else min(set(range(1, len(self.states) + 2)) - set(self.states))
        return raw
