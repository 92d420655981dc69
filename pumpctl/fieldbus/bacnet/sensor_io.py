"""Sensors: present values, and what their objects say of their own health."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import inf
from time import monotonic
from typing import Any

from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.bus import Bus
from pumpctl.fieldbus.bacnet.device import Device
from pumpctl.fieldbus.bacnet.frames import FLAGS, OUT_OF_SERVICE, RELIABILITY, VALUE, Ref, Refusal
from pumpctl.fieldbus.bacnet.lanes import Poll
from pumpctl.fieldbus.bacnet.points import BadValue, Point
from pumpctl.fieldbus.bacnet.wiring import Wired
from pumpctl.signals import AWAITED, Sample, kind_of

# A value outlives a missed answer by this much, plus one cycle. On a slow bus it may wait longer for its turn.
GRACE, OLDEST = 1.25, 10.0
# A station's valves get this long each, within these limits for them all. So many of one device are read together.
PER_VALVE, FASTEST, SLOWEST, VALVES_TOGETHER = 0.3, 5.0, 60.0, 10
VALVE_GRACE = 15.0
# The status flags should show what these two say, so they are asked only now and then: for valves, more seldom.
_HEALTH, HEALTH_EVERY, VALVE_HEALTH_EVERY = (RELIABILITY, OUT_OF_SERVICE), 10.0, 600.0
_UNRELIABLE = {
    1: "no sensor",
    2: "over range",
    3: "under range",
    4: "an open loop",
    5: "a shorted loop",
    6: "no output",
    10: "a configuration error",
    12: "a communication failure",
}


class Watched:
    """One object. `value` is None if it has said why. After a `hitch` the last value stands for a while."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.value: float | None = None
        self.read_at, self.problem, self.hitch, self.overridden = -inf, "", "", False
        self._lacks: set[int] = set()
        self._ailing = False

    def refs(self, thorough: bool) -> list[Ref]:
        health = _HEALTH if thorough or self._ailing or FLAGS in self._lacks else ()
        return [Ref(self.point.object, each) for each in (VALUE, FLAGS, *health) if each not in self._lacks]

    def forget(self) -> None:
        self._lacks.clear()

    def take(self, found: Mapping[int, Any], now: float) -> None:
        refusals = {key: each for key, each in found.items() if isinstance(each, Refusal)}
        self.hitch = next((str(each) for key, each in refusals.items() if each.passing and key in (VALUE, FLAGS)), "")
        if self.hitch:
            return
        self.value, self.read_at = None, now
        if VALUE in refusals:
            self.problem = f"its controller refuses {self.point.object}: {refusals[VALUE]}"
            return
        self._lacks |= {key for key, each in refusals.items() if not each.passing}
        flags = found[FLAGS] if isinstance(found.get(FLAGS), frozenset) else ()
        reliability = found[RELIABILITY] if type(found.get(RELIABILITY)) is int else 0
        self.overridden, self._ailing = frames.OVERRIDDEN in flags, True
        if frames.OUT_OF_USE in flags or found.get(OUT_OF_SERVICE) is True:
            self.problem = "its controller has it out of service"
        elif frames.FAULT in flags or reliability:
            self.problem = f"its controller reports {_UNRELIABLE.get(reliability, 'a fault')}"
        else:
            self._ailing = False
            try:
                self.value, self.problem = self.point.decode(found[VALUE]), ""
            except BadValue as error:
                self.problem = str(error)


class Objects(Poll):
    """Objects of one device that are read together."""

    def __init__(self, bus: Bus, device: Device, objects: Sequence[Watched], cycle: float, spare: bool) -> None:
        super().__init__(device, cycle)
        self._bus, self._objects, self._spare = bus, objects, spare
        self._grace = cycle + (VALVE_GRACE if spare else GRACE)
        self._oldest = self._grace + cycle if spare else OLDEST + cycle
        self._thorough_at, self._returns = -inf, 0

    async def make(self) -> None:
        now = monotonic()
        # A valve's first reading should come soon.
        thorough = now >= self._thorough_at and not (self._spare and self.untried)
        if self._returns != self.device.returns and self._returns:
            for each in self._objects:
                each.forget()
        asked = [each.refs(thorough) for each in self._objects]
        values = iter(await self.device.read([ref for refs in asked for ref in refs], self._spare))
        if thorough:
            self._thorough_at = now + (VALVE_HEALTH_EVERY if self._spare else HEALTH_EVERY)
        now, self._returns = monotonic(), self.device.returns
        for each, refs in zip(self._objects, asked, strict=True):
            each.take({ref.property: next(values) for ref in refs}, now)

    def sample(self, watched: Watched, now: float) -> Sample:
        device, age = self.device, now - watched.read_at
        if age <= (self._grace + 2 * device.took if device.overdue or watched.hitch else self._oldest):
            return Sample(watched.value, age, watched.problem)
        if self._spare and self._bus.awaits(self):
            return AWAITED
        if device.overdue or not device.up:
            problem = "it does not answer" if device.up else device.problem
            return Sample(None, problem=problem, device=f"device {device.id} on bus {self._bus.settings.name}")
        return Sample(None, problem=watched.hitch or "the bus is too slow to read it")


class SensorIO:
    def __init__(self, points: Mapping[str, Wired], buses: Mapping[str, Bus], cycle: float) -> None:
        spare = all(kind_of(role) == "valve" for role in points)
        cycle = min(max(len(points) * PER_VALVE, FASTEST), SLOWEST) if spare else cycle
        roles: dict[tuple[str, int], list[str]] = defaultdict(list)
        for role, wired in points.items():
            roles[wired.bus, wired.device_id].append(role)
        self.reads: list[tuple[Bus, Objects]] = []
        self._sources: dict[str, tuple[Objects, Watched]] = {}
        for (name, device_id), own in roles.items():
            bus, size = buses[name], VALVES_TOGETHER if spare else len(own)
            for first in range(0, len(own), size):
                watched = {role: Watched(points[role].point) for role in own[first : first + size]}
                poll = Objects(bus, bus.device(device_id, spare), list(watched.values()), cycle, spare)
                self._sources |= {role: (poll, each) for role, each in watched.items()}
                if spare:
                    bus.valves.append(poll)
                else:
                    self.reads.append((bus, poll))

    def sample(self, role: str, now: float) -> Sample:
        poll, watched = self._sources[role]
        return poll.sample(watched, now)
