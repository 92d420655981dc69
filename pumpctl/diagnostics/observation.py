"""What the diagnostics are shown of a station. They get copies, so they can neither delay control nor change it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import inf

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.station import Station
from pumpctl.diagnostics.points import SAMPLE_EVERY


@dataclass(slots=True)
class Observation:
    """`head`, `flow` and `power` are as read, and `energy` is the station's total. `dt` is the last cycle's length."""

    now: float
    dt: float
    state: str
    in_touch: bool
    pumps: Sequence[ControlledPump]
    estimator: Estimator
    head: float | None
    flow: float | None
    power: float | None
    energy: float
    recommissioned: Sequence[str | None] = ()

    @classmethod
    def of(cls, station: Station, dt: float = 0.0) -> "Observation":
        """It shares the station's parts, and so holds only until the next cycle."""
        measured, pumps = station.measurement, station.pumps
        sensors, in_touch = measured.sensors, measured.drive_monitoring.in_touch
        energy = measured.metered_energy + sum([pump.totals.energy for pump in pumps])
        readings = sensors.head, sensors.values["flow"], sensors.values["power"]
        return cls(station.now, dt, station.duty.state, in_touch, pumps, measured.estimator, *readings, energy)

    def detach(self) -> None:
        """For use in another thread."""
        self.pumps, self.estimator = [copy(pump) for pump in self.pumps], copy(self.estimator)


class Sampler:
    """It observes every few seconds, at each change of state, and in every cycle of a boost."""

    def __init__(self) -> None:
        self._due, self._now, self._state = -inf, inf, ""

    def take(self, station: Station) -> Observation | None:
        now, before, self._now = station.now, self._now, station.now
        if now < self._due and station.duty.state == self._state != "boosting" and not station.overrides.recommissioned:
            return None
        self._due, self._state = now + SAMPLE_EVERY - 0.01, station.duty.state
        seen = Observation.of(station, max(0.0, now - before))
        seen.recommissioned = station.overrides.recommissioned[:]
        station.overrides.recommissioned.clear()
        return seen
