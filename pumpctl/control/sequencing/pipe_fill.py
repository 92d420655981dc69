"""Filling a riser that has drained, wholly or in part, before the pressure loop takes over."""

from itertools import pairwise

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.settings import StationSettings

# Under this share of the setpoint the pipes are empty, whatever has gone before.
EMPTY = 0.5
# The riser's top is taken to be this share of the setpoint, or on a tall one this many metres under it.
TOP, SERVICE_HEAD = 0.8, 10.0
# The head that the pump keeps in hand at first, as a share of the setpoint, and the factor by which a step raises it.
SPARE, STEP = 0.08, 2.3
# The rise of the pressure, in shares of the setpoint a second: one that is too slow, and one that is clear of noise.
STILL, CLEAR = 0.002, 0.004
# Lower floors may draw most of the flow. Under this rise it is raised, up to about a pump's duty flow.
BRISK, DUTY_SPARE = 0.006, 0.5
LOOK_EVERY = 2.5


class PipeFill:
    """One pump keeps a little head over the pressure, which holds the flow into empty pipes low and even.

    At an even flow a riser's pressure goes on rising, but that behind open taps levels off. Each time that it does, the
    head in hand is stepped up, and at full speed the fill is over. In pipes that are surely empty, a pressure that
    stands still is a level main filling, and that head grows slowly.
    """

    SNAPSHOT = "active _spare _after_outage _since_look _samples _heads"

    def __init__(self, settings: StationSettings, estimator: Estimator) -> None:
        self._time = settings.protections.fill_time
        self._estimator = estimator
        self._spare = self._since_look = 0.0
        # The samples since the last look, and the means of the looks since the flow changed.
        self._samples: list[float] = []
        self._heads: list[float] = []
        self.active = self._after_outage = False

    def begin_if_empty(self, setpoint: float, after_outage: bool) -> None:
        """With no outage, the riser has had no time to drain, and a low pressure is a heavy draw."""
        head = min(self._estimator.head, self._estimator.sample)
        self.active = self._time is not None and head < (_top(setpoint) if after_outage else EMPTY * setpoint)
        self._spare, self._after_outage = SPARE * setpoint, after_outage
        self._since_look, self._samples, self._heads = 0.0, [], []

    def step(self, pump: ControlledPump, setpoint: float, dt: float) -> float:
        """The shut-off head to run at."""
        estimator, most = self._estimator, pump.model.a * pump.driven.max_speed**2
        empty = estimator.head < EMPTY * setpoint
        slow = estimator.slope < BRISK * setpoint and self._spare < DUTY_SPARE * setpoint and len(self._heads) > 5
        if self._time and (slow or (empty and estimator.slope < STILL * setpoint)):
            self._spare += most * dt / self._time
        self._since_look += dt
        self._samples.append(estimator.sample)
        if stalled := self._since_look >= LOOK_EVERY and self._has_stalled(pump, setpoint, empty):
            self._spare, self._heads = STEP * self._spare, self._heads[-1:]
        shutoff = max(0.0, estimator.lift(estimator.head)) + self._spare
        drawn = shutoff >= most or (stalled and not self._after_outage)
        self.active = not drawn and estimator.head < (2 * _top(setpoint) + setpoint) / 3
        return min(shutoff, most)

    def _has_stalled(self, pump: ControlledPump, setpoint: float, empty: bool) -> bool:
        samples, per_rise, self._samples, self._since_look = self._samples, self._since_look * setpoint, [], 0.0
        self._heads = [*self._heads[-6:], sum(samples) / len(samples)]
        rises = [(later - earlier) / per_rise for earlier, later in pairwise(self._heads)]
        if not pump.running or pump.acceleration > 0.02 or not rises:
            del self._heads[:-2]
            return False
        noise = sum([abs(later - earlier) for earlier, later in pairwise(samples)]) / len(samples) ** 1.5 / per_rise
        levelled = max(rises) > CLEAR and rises[-1] < min(0.4 * max(rises), max(rises) - 8 * noise)
        # Taps level off at once. After a long rise it is only noise, or a floor's branch filling.
        levelled = levelled and len(rises) < 6
        falling = len(rises) > 1 and rises[-1] < -max(STILL, 4 * noise)
        return levelled or falling or (not empty and len(rises) > 3 and sum(rises[-3:]) < STILL)


def _top(setpoint: float) -> float:
    return max(TOP * setpoint, setpoint - SERVICE_HEAD)
