"""Whether the building's loop follows the setpoint that it is given."""

from math import inf

from pumpctl.control.blocks import Delay

# The Δp is off its setpoint from this share, and has answered once it has moved by the second.
BAND, ANSWER = 0.08, 0.04
LOW_TIME, HIGH_TIME, TEST_TIME = 300.0, 120.0, 180.0
# Pumps at their least speed stay over the setpoint too, though never this far. A test tells them from a loop that is
# in hand, and its result stands for this long.
MOST_AT_LEAST_SPEED, TEST_STANDS = 1.5, 4 * 3600.0


class Following:
    """`test` is a setpoint just over the Δp, while that is being tried."""

    def __init__(self, dp: float, high: float) -> None:
        self._first, self._high = dp, high
        self.test: float | None = None
        self._has_fallen = False
        self._too_low, self._too_high = Delay(LOW_TIME), Delay(HIGH_TIME)
        self._tested_at = -inf

    def failure(self, dp: float, wanted: float, commanded: float | None, now: float) -> str | None:
        """Which way it has failed, if it has."""
        self._has_fallen |= dp < (1 - ANSWER) * self._first
        if self.test is not None:
            if dp > self.test * (1 - ANSWER):
                self.test = self._too_high.since = None
            return "over" if self.test is not None and now > self._tested_at + TEST_TIME else None
        if self._too_low.step(commanded is not None and dp < (1 - BAND) * commanded, now):
            return "under"
        if not self._too_high.step(commanded is not None and dp > (1 + BAND) * wanted, now):
            return None
        if not self._has_fallen or dp > MOST_AT_LEAST_SPEED * wanted or (1 + BAND) * dp > self._high:
            return "over"
        if now > self._tested_at + TEST_STANDS:
            self.test, self._tested_at = (1 + BAND) * dp, now
        return None
