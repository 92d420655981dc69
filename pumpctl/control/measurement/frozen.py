"""Tells a sensor that is slow from one whose value stays put when it should have moved."""

from collections.abc import Callable
from math import inf

# The model must have moved this share of the design head from the reading.
DRIFT = 0.08
# A sensor that differs in this share of its samples has noise, and cannot repeat itself for long.
NOISY = 0.7
NOISY_REPEATS = 60
# A refresh is overdue after this many periods.
OVERDUE = 1.25


class Refresh:
    """`period` is the time between a slow sensor's values, or else 0. One that is `fast` has changed in every read.

    A coarse sensor repeats itself too, but it moves by its finest step, or else goes on moving.
    """

    __slots__ = ("_finest", "_gaps", "_longest", "due", "fast", "period")
    SNAPSHOT = "period fast due _gaps _finest"

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._gaps = (inf, inf, inf)
        self.period, self.fast = 0.0, False
        # If the value stands until then, the last gaps were those of a slow sensor.
        self.due = self._finest = inf

    @property
    def known(self) -> bool:
        return self.fast or max(self._gaps) <= 1.5 * min(self._gaps) < inf

    def note_change(self, step: float, last_step: float, gap: float, overdue: bool, now: float, dt: float) -> None:
        self.due, first = inf, self._finest == inf
        if step < self._finest:
            self._finest = step
        if gap < 1.5 * dt:
            self.period, self.fast, self._gaps = 0.0, True, (0.0, 0.0, 0.0)
        elif gap <= self._longest:
            overdue = overdue and (first or step > 1.5 * self._finest)
            self._gaps = (gap, inf, inf) if overdue else (gap, *self._gaps[:2])
            if min(self._gaps) and (self.period or overdue or max(step, last_step) > 2.5 * self._finest):
                self.due = now + min(0.4 * gap, 2.0)

    def confirm(self) -> None:
        self.period, self.fast, self.due = min(self._gaps), False, inf


class FrozenWatch:
    SNAPSHOT = "frozen since repeats refresh _last _last_step _anchor _drifts_from _liveliness _flips"

    def __init__(self, patience: float, longest_period: float, benefit: float = 0.0) -> None:
        """For `benefit` seconds, a sensor whose period is not yet known is taken to be slow."""
        self._patience, self._benefit = patience, benefit
        self.refresh = Refresh(longest_period)
        self._last = self._drifts_from = inf
        self._last_step = self.since = 0.0
        self._anchor: float | None = None
        # Pumps may be the only source of noise, so it is learned apart for rest and for running.
        self._liveliness = [0.0, 0.0]
        self._flips = [0.0, 0.0]
        self.repeats = 0
        self.frozen = False

    def step(
        self, value: float, age: float, running: bool, residual: Callable[[float], float | None], now: float, dt: float
    ) -> bool:
        """`residual(value)` is the model's head less the reading, over the design head; None if it cannot tell."""
        refresh = self.refresh
        if value != self._last:
            step = 0.0 if self._last == inf else value - self._last
            if step:
                refresh.note_change(abs(step), abs(self._last_step), now - self.since, self.frozen, now, dt)
            if self.repeats < NOISY_REPEATS:
                kept = 0.99 ** (self.repeats + 1)
                self._liveliness[running] = self._liveliness[running] * kept + 0.01
                self._flips[running] = self._flips[running] * kept + (0.01 if step * self._last_step < 0 else 0.0)
            else:
                self._liveliness[running] = 0.0
            self._last, self._last_step, self.since, self._anchor = value, step, now, None
            self.repeats, self.frozen, self._drifts_from = 0, False, inf
            return False
        if now >= refresh.due:
            refresh.confirm()
        if age > dt or self.frozen:
            # A value that is only waiting for its next read has not repeated itself.
            self.repeats += age <= dt
            return self.frozen
        still, period = now - self.since, refresh.period
        self.repeats = max(0, int(still / period - 0.5)) if period else self.repeats + 1
        if self.repeats < 2 and not period:
            return False
        # At the bottom of its range a transmitter is clipped, and so has no noise.
        noisy = self._liveliness[running] > NOISY and self._flips[running] > 0.3 and value > 0
        if noisy and self.repeats >= NOISY_REPEATS and still >= 15:
            self.frozen = True
        elif (self._anchor is None or still > period) and (miss := residual(value)) is not None:
            self._anchor = miss if self._anchor is None else self._anchor
            # Moving towards the reading proves nothing: that is a model catching up.
            drifted = abs(miss - self._anchor) > DRIFT and abs(miss) > DRIFT
            self._drifts_from = min(self._drifts_from, now) if drifted else inf
            waited = still >= (2 if refresh.known else max(2, self._benefit))
            self.frozen = waited and now - self._drifts_from >= max(self._patience, OVERDUE * period)
        return self.frozen
