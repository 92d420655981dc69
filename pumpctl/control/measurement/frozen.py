"""Finds a sensor whose value stays put when it should have moved."""

from collections.abc import Callable

# The model must have moved this share of the design head from the reading.
DRIFT = 0.08
# A sensor that differs in this share of its samples has noise, and cannot repeat itself for long.
NOISY = 0.7
NOISY_REPEATS = 60


class FrozenWatch:
    __slots__ = ("_anchor", "_flips", "_last", "_last_step", "_liveliness", "_patience", "frozen", "repeats", "since")
    SNAPSHOT = "frozen since repeats _last _last_step _anchor _liveliness _flips"

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._last = self._last_step = self.since = 0.0
        self._anchor: float | None = None
        # Pumps may be the only source of noise, so it is learned apart for rest and for running.
        self._liveliness = [0.0, 0.0]
        self._flips = [0.0, 0.0]
        self.repeats = 0
        self.frozen = False

    def step(self, value: float, running: bool, residual: Callable[[float], float | None], now: float) -> bool:
        """`residual(value)` is the model's head less the reading, over the design head; None if it cannot tell."""
        if value != self._last:
            step = value - self._last
            if self.repeats < NOISY_REPEATS:
                kept = 0.99 ** (self.repeats + 1)
                self._liveliness[running] = self._liveliness[running] * kept + 0.01
                self._flips[running] = self._flips[running] * kept + (0.01 if step * self._last_step < 0 else 0.0)
            else:
                self._liveliness[running] = 0.0
            self._last, self._last_step, self.since, self._anchor = value, step, now, None
            self.repeats, self.frozen = 0, False
            return False
        self.repeats += 1
        if self.frozen or self.repeats < 2:
            return self.frozen
        # At the bottom of its range a transmitter is clipped, and so has no noise.
        noisy = self._liveliness[running] > NOISY and self._flips[running] > 0.3 and value > 0
        if noisy and self.repeats >= NOISY_REPEATS and now - self.since >= 15:
            self.frozen = True
        elif (miss := residual(value)) is not None:
            self._anchor = miss if self._anchor is None else self._anchor
            # Moving towards the reading proves nothing: that is a model catching up.
            drifted = abs(miss - self._anchor) > DRIFT and abs(miss) > DRIFT
            self.frozen = drifted and now - self.since >= self._patience
        return self.frozen
