"""Between a slow meter's values, the flow follows the pumps' model."""

from math import inf

from pumpctl.control.blocks import clamp


class SlowMeter:
    """A change in the model's flow of less than `noise` is passed over."""

    SNAPSHOT = "_read_at _due _anchor _next_anchor"

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self._read_at = self._due = -inf
        self._anchor = self._next_anchor = 0.0

    def step(self, metered: float, changed_at: float, period: float, modelled: float, now: float) -> float:
        if changed_at != self._read_at:
            self._read_at, self._due, self._anchor, self._next_anchor = changed_at, now + period, modelled, modelled
        elif now >= self._due:
            # A refresh that repeats its value cannot be seen, but there has been one within the last period.
            self._due, self._anchor, self._next_anchor = now + period, self._next_anchor, modelled
        if not modelled and self._anchor > self._noise:
            return 0.0
        change = modelled - self._anchor
        return max(0.0, metered + change - clamp(change, -self._noise, self._noise))
