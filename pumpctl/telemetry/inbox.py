"""Sensor values that arrive over MQTT."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from time import monotonic
from typing import Any

from pumpctl.signals import OVER_RANGE, UNDER_RANGE, Sample, TopicPoint
from pumpctl.telemetry.allowance import Allowance

# For a message, and for each further value that is taken from it.
MAX_BYTES = 8192
MORE_BYTES = 128
# Messages a second on one topic, and the burst allowed.
RATE = 20.0
BURST = 100.0
_WORDS = {"on": 1, "true": 1, "yes": 1, "off": 0, "false": 0, "no": 0}


@dataclass(slots=True)
class _Latest:
    point: TopicPoint
    value: float | None = None
    problem: str = "nothing has been published"
    at: float = float("-inf")

    def sample(self, now: float) -> Sample:
        if self.value is not None and now - self.at > self.point.max_age:
            return Sample(None, problem=f"nothing has been published for {self.point.max_age:g} s")
        return Sample(self.value, now - self.at, self.problem)


class Inbox:
    def __init__(self) -> None:
        self.topics: dict[str, list[_Latest]] = {}
        self._allowances: dict[str, Allowance] = {}

    def most_bytes(self, topic: str) -> int:
        return MAX_BYTES + MORE_BYTES * (len(self.topics[topic]) - 1)

    def watch(self, point: TopicPoint) -> _Latest:
        self.topics.setdefault(point.topic, []).append(latest := _Latest(point))
        self._allowances[point.topic] = Allowance(RATE, BURST)
        return latest

    def receive(self, topic: str, payload: bytes, retained: bool) -> bool:
        """False if the topic is flooding."""
        now = monotonic()
        if not self._allowances[topic].take(now):
            return False
        message = _Message(payload, self.most_bytes(topic))
        for latest in self.topics[topic]:
            # Nothing says how old a retained value is.
            if not retained or latest.point.take_retained:
                try:
                    latest.value, latest.problem = _value(latest.point, message), ""
                except ValueError as error:
                    latest.value, latest.problem = None, str(error)
                latest.at = now
        return True


@dataclass
class _Message:
    """It is parsed once, since it may hold all of a building's valves."""

    payload: bytes
    most_bytes: int

    @cached_property
    def text(self) -> str:
        return self.payload.decode("utf-8-sig", "replace")

    @cached_property
    def document(self) -> Any:
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError):
            return None


def _value(point: TopicPoint, message: _Message) -> float:
    if len(message.payload) > message.most_bytes:
        raise ValueError(f"its message is over {message.most_bytes} bytes")
    found: Any = message.document if point.key else message.text
    try:
        for key in point.key:
            found = found[int(key)] if isinstance(found, list) else found[key]
        text = str(found).strip().strip('"').lower()
        number = float(_WORDS[text] if point.is_switch and text in _WORDS else text)
    except (ValueError, LookupError, TypeError, RecursionError):
        number = math.nan
    if not abs(number) < 1e12:
        where = f" at {'.'.join(point.key)}" if point.key else ""
        raise ValueError(f"its message holds no {'state' if point.is_switch else 'number'}{where}")
    value = (bool(number) if point.is_switch else number) * point.scale + point.offset
    if point.limits:
        low, high = point.limits
        if not low - UNDER_RANGE * (high - low) <= value <= high + OVER_RANGE * (high - low):
            raise ValueError(f"it reads {number:g}, outside its range")
    return value
