"""One control valve, as its positions show it."""

from math import inf

from pumpctl.control.blocks import Delay

WIDE_OPEN = 0.995
# A position that is missing is taken to stand for this long, or for longer if none has come yet.
GRACE, FIRST_GRACE = 120.0, 360.0
# Feedback may end short of 100 %. A valve that rests this far open, and has never gone further, is at its end stop.
# While no water flows, every coil that is wanted drives its valve there, so less will do.
LOWEST_END_STOP, LOWEST_WITHOUT_FLOW, REST_BAND, REST_TIME = 0.95, 0.85, 0.007, 900.0
SMOOTHING, NOISE_TIME, MOST_NOISE = 60.0, 600.0, 0.03
# Reversals after a swing of this much are counted, and forgotten over an hour.
SWING, SWING_MEMORY = 0.15, 3600.0
HUNTING_FROM, HUNTING_UNTIL = 5.0, 2.0
# A hunting valve touches its end stop with no need for more Δp. It has one if it spends this share of the time there.
MEAN_TIME, HUNTING_AT_END_STOP = 900.0, 0.25


class Valve:
    """`opening` is the share of its travel that it needs. That of a hunting valve is its mean.

    `moved` is whether the last position differed at all from the one before.
    """

    SNAPSHOT = """position opening wide_open moved hunting unknown_for end_stop highest _rest_at _resting _at_end_stop
        _smooth _noise _mean _turn _direction _reversals"""

    def __init__(self, name: str, importance: float) -> None:
        self.name, self.importance = name, importance
        self.position: float | None = None
        self.opening = self.unknown_for = self.highest = 0.0
        self.wide_open = self.moved = self.hunting = False
        self.end_stop = 1.0
        self._rest_at, self._resting = -inf, Delay(REST_TIME)
        self._smooth = self._noise = self._mean = self._at_end_stop = self._turn = self._reversals = 0.0
        self._direction = 0

    @property
    def stale(self) -> bool:
        return self.unknown_for > (FIRST_GRACE if self.position is None else GRACE)

    def step(self, position: float | None, flowing: bool, now: float, dt: float) -> None:
        if position is None:
            self.unknown_for, self.moved = self.unknown_for + dt, False
            return
        position = 0.0 if position < 0 else 1.0 if position > 1 else position
        if self.position is None:
            self.position = self._smooth = self._mean = self._turn = position
        self._noise += (min(abs(position - self.position), MOST_NOISE) - self._noise) * dt / (NOISE_TIME + dt)
        self._smooth += (position - self._smooth) * dt / (SMOOTHING + dt)
        self.moved, self.position, self.unknown_for = position != self.position, position, 0.0
        self._find_end_stop(LOWEST_END_STOP if flowing else LOWEST_WITHOUT_FLOW, now)
        self._count_reversals(position, dt)
        self._mean += (position - self._mean) * dt / (MEAN_TIME + dt)
        # Noise must not take it off its end stop.
        at_end_stop = position >= self.end_stop - (1 - WIDE_OPEN) - 3 * self._noise * self.wide_open
        self._at_end_stop += (at_end_stop - self._at_end_stop) * dt / (MEAN_TIME + dt)
        self.wide_open = at_end_stop and (not self.hunting or self._at_end_stop > HUNTING_AT_END_STOP)
        self.opening = min(1.0, (self._mean if self.hunting else max(position, at_end_stop)) / self.end_stop)

    def _find_end_stop(self, lowest: float, now: float) -> None:
        position, band = self._smooth, REST_BAND + self._noise / 2
        self.highest = max(self.highest, position)
        if position > self.end_stop + 2 * band:
            self.end_stop = 1.0
        if abs(position - self._rest_at) > band:
            self._rest_at, self._resting.since = position, None
        if self._resting.step(lowest <= position and self.highest < min(position + 2 * band, 0.99), now):
            self.end_stop = position

    def _count_reversals(self, position: float, dt: float) -> None:
        self._reversals *= SWING_MEMORY / (SWING_MEMORY + dt)
        travel = position - self._turn
        if travel * self._direction > 0:
            self._turn = position
        elif abs(travel) >= SWING:
            self._reversals = min(self._reversals + abs(self._direction), 2 * HUNTING_FROM)
            self._turn, self._direction = position, 1 if travel > 0 else -1
        self.hunting = self._reversals >= (HUNTING_UNTIL if self.hunting else HUNTING_FROM)
