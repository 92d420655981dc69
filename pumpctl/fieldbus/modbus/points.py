"""Values in registers: types, word orders, scaling, and what counts as no reading."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pumpctl.signals import OVER_RANGE, UNDER_RANGE

Table = Literal["input", "holding", "coil", "discrete"]
ORDERS = ("high_first", "low_first")
BIT_TABLES = ("coil", "discrete")

FORMATS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "uint64": "Q",
    "int64": "q",
    "float32": "f",
    "float64": "d",
}
_COUNTS = {name: struct.calcsize(code) // 2 for name, code in FORMATS.items()}
# Codes that devices send for "no value". 0x8000 is one in an unsigned register only if out of range.
NO_DATA: dict[str, tuple[int, ...]] = {
    "uint16": (0xFFFF, 0x8000),
    "int16": (-0x8000, 0x7FFF),
    "uint32": (0xFFFF_FFFF, 0x8000_0000, 0x7FFF_FFFF),
    "uint64": (2**64 - 1, 2**63),
    "int64": (-(2**63), 2**63 - 1),
    "int32": (-0x8000_0000, 0x7FFF_FFFF),
}


class BadValue(Exception):
    """The registers hold no usable reading, or a value does not fit in them."""


@dataclass(frozen=True, slots=True)
class Point:
    """value = raw × scale + offset, in SI. `limits` are the raw values at the ends of the range.

    With a `mask` it is a switch, whose raw value is 1 if any of those bits is set. `no_data_words` are its
    device's own codes for no value.
    """

    table: Table
    address: int
    type: str = "uint16"
    low_word_first: bool = False
    scale: float = 1.0
    offset: float = 0.0
    limits: tuple[float, float] | None = None
    mask: int = 0
    low_byte_first: bool = False
    no_data_words: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        return _COUNTS[self.type]

    @property
    def _bytes(self) -> str:
        return "<" if self.low_byte_first else ">"

    def raw(self, words: Sequence[int]) -> float:
        if self.type == "uint16" and not self.low_byte_first:
            return words[0]
        packed = struct.pack(f"{self._bytes}{len(words)}H", *(words[::-1] if self.low_word_first else words))
        number: float = struct.unpack(">" + FORMATS[self.type], packed)[0]
        return number

    def decode(self, words: Sequence[int]) -> float:
        if self.mask:
            return bool(words[0] & self.mask) * self.scale + self.offset
        raw = self.raw(words)
        if not math.isfinite(raw) or (len(words) == 1 and words[0] in self.no_data_words):
            raise BadValue("it sends a code for no data")
        low, high = sorted(self.limits) if self.limits else (math.inf, math.inf)
        if raw in NO_DATA.get(self.type, ()) and not low <= raw <= high:
            raise BadValue("it sends a code for no data")
        if self.type.startswith("float") and raw and not 1e-30 < abs(raw) < 1e12:
            raise BadValue(f"it reads {raw:.2g}, which suggests the wrong word_order")
        if self.limits and not low - UNDER_RANGE * (high - low) <= raw <= high + OVER_RANGE * (high - low):
            raise BadValue(f"it reads {raw:g}, outside {low:g} to {high:g}, which suggests a broken wire or sensor")
        return raw * self.scale + self.offset

    def no_data(self) -> list[int]:
        """What a failed sensor sends: 0 mA on a live-zero loop, or else the code for no data."""
        if self.limits and min(self.limits) > UNDER_RANGE * abs(self.limits[1] - self.limits[0]):
            return [0] * self.count
        return self._words(NO_DATA[self.type][0] if self.type in NO_DATA else math.nan)

    def _words(self, raw: float) -> list[int]:
        words = list(struct.unpack(f"{self._bytes}{self.count}H", struct.pack(">" + FORMATS[self.type], raw)))
        return words[::-1] if self.low_word_first else words

    def encode(self, value: float) -> list[int]:
        raw = (value - self.offset) / self.scale
        if self.mask:
            return [self.mask & -self.mask if raw else 0]
        try:
            if not math.isfinite(raw):
                raise OverflowError
            return self._words(raw if self.type.startswith("float") else round(raw))
        except (struct.error, OverflowError):
            raise BadValue(f"{raw:g} does not fit in {self.type}") from None
