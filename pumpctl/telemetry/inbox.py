"""Sensor values that arrive over MQTT."""

import json
import math
from dataclasses import dataclass
from time import monotonic
from typing import Any

from pumpctl.signals import OVER_RANGE, UNDER_RANGE, Sample, TopicPoint
from pumpctl.telemetry.allowance import Allowance

MAX_BYTES = 8192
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

    def watch(self, point: TopicPoint) -> _Latest:
        self.topics.setdefault(point.topic, []).append(latest := _Latest(point))
        self._allowances[point.topic] = Allowance(RATE, BURST)
        return latest

    def receive(self, topic: str, payload: bytes, retained: bool) -> bool:
        """False if the topic is flooding."""
        now = monotonic()
        if not self._allowances[topic].take(now):
            return False
        for latest in self.topics[topic]:
            # Nothing says how old a retained value is.
            if not retained or latest.point.take_retained:
                try:
                    latest.value, latest.problem = _value(latest.point, payload), ""
                except ValueError as error:
                    latest.value, latest.problem = None, str(error)
                latest.at = now
        return True


def _value(point: TopicPoint, payload: bytes) -> float:
    if len(payload) > MAX_BYTES:
        raise ValueError(f"its message is over {MAX_BYTES} bytes")
    found: Any = payload.decode("utf-8-sig", "replace")
    try:
        for index, key in enumerate(point.key):
            found = json.loads(found) if index == 0 else found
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
