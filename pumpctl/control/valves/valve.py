"""One control valve, as its positions show it."""

from math import inf

from pumpctl.control.blocks import Delay

WIDE_OPEN = 0.995
# A position that is missing is taken to stand for this long, or for longer if none has come yet.
GRACE, FIRST_GRACE = 120.0, 360.0
# Feedback may end short of 100 %. A valve that rests this far open, and has never gone further, is at its end stop.
LOWEST_END_STOP, REST_BAND, REST_TIME = 0.95, 0.006, 900.0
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
        _mean _turn _direction _reversals"""

    def __init__(self, name: str, importance: float) -> None:
        self.name, self.importance = name, importance
        self.position: float | None = None
        self.opening = self.unknown_for = self.highest = 0.0
        self.wide_open = self.moved = self.hunting = False
        self.end_stop = 1.0
        self._rest_at, self._resting = -inf, Delay(REST_TIME)
        self._mean = self._at_end_stop = self._turn = self._reversals = 0.0
        self._direction = 0

    @property
    def stale(self) -> bool:
        return self.unknown_for > (FIRST_GRACE if self.position is None else GRACE)

    def step(self, position: float | None, now: float, dt: float) -> None:
        if position is None:
            self.unknown_for, self.moved = self.unknown_for + dt, False
            return
        position = 0.0 if position < 0 else 1.0 if position > 1 else position
        if self.position is None:
            self.position = self._mean = self._turn = position
        self.moved, self.position, self.unknown_for = position != self.position, position, 0.0
        self._find_end_stop(position, now)
        self._count_reversals(position, dt)
        self._mean += (position - self._mean) * dt / (MEAN_TIME + dt)
        at_end_stop = position >= (WIDE_OPEN if self.end_stop == 1 else self.end_stop - REST_BAND)
        self._at_end_stop += (at_end_stop - self._at_end_stop) * dt / (MEAN_TIME + dt)
        self.wide_open = at_end_stop and (not self.hunting or self._at_end_stop > HUNTING_AT_END_STOP)
        self.opening = min(1.0, (self._mean if self.hunting else max(position, at_end_stop)) / self.end_stop)

    def _find_end_stop(self, position: float, now: float) -> None:
        if position > self.highest:
            self.highest = position
            if position > self.end_stop + 2 * REST_BAND:
                self.end_stop = 1.0
        if abs(position - self._rest_at) > REST_BAND:
            self._rest_at, self._resting.since = position, None
        furthest = LOWEST_END_STOP <= self.highest < min(position + REST_BAND, WIDE_OPEN)
        if self._resting.step(furthest, now):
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
