"""What the diagnostics are shown of a station. They get copies, so they can neither delay control nor change it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import inf

from pumpctl.control.insight.points import SAMPLE_EVERY
from pumpctl.control.observer import Observer
from pumpctl.control.station import Station
from pumpctl.control.unit import PumpUnit


@dataclass(slots=True)
class Observation:
    """`head`, `flow` and `power` are as read, and `energy` is the station's total. `dt` is the last cycle's length."""

    now: float
    dt: float
    state: str
    in_touch: bool
    units: Sequence[PumpUnit]
    observer: Observer
    head: float | None
    flow: float | None
    power: float | None
    energy: float
    recommissioned: Sequence[str | None] = ()

    @classmethod
    def of(cls, station: Station, dt: float = 0.0) -> "Observation":
        """It shares the station's parts, and so holds only until the next cycle."""
        senses, units = station.senses, station.units
        energy = station.metered_energy + sum([unit.totals.energy for unit in units])
        readings = senses.head, senses.values["flow"], senses.values["power"]
        return cls(station.now, dt, station.state, station.health.in_touch, units, station.observer, *readings, energy)

    def detach(self) -> None:
        """For use in another thread."""
        self.units, self.observer = [copy(unit) for unit in self.units], copy(self.observer)


class Sampler:
    """It observes every few seconds, at each change of state, and in every cycle of a boost."""

    def __init__(self) -> None:
        self._due, self._now, self._state = -inf, inf, ""

    def take(self, station: Station) -> Observation | None:
        now, before, self._now = station.now, self._now, station.now
        if now < self._due and station.state == self._state != "boosting" and not station.recommissioned:
            return None
        self._due, self._state = now + SAMPLE_EVERY - 0.01, station.state
        seen = Observation.of(station, max(0.0, now - before))
        seen.recommissioned = station.recommissioned[:]
        station.recommissioned.clear()
        return seen
