"""The plant's lags and gain, fitted to how the pressure answers the loop's own moves.

It is a recursive prediction-error fit around the load filter. It makes no test moves, and rests while the pumps do.
"""

from math import exp, log
from operator import mul

from pumpctl.control.blocks import clamp
from pumpctl.control.regulation.load_filter import LoadFilter

LONGEST_LAG, LONGEST_DELAY = 6.0, 5.0
# The first guesses are starting points for the fit, and these are their variances. The gain's is relative.
FIRST_LAG, FIRST_DELAY = 0.45, 0.65
DOUBTS = (0.13, 0.075, 0.05)
# Over this much time of moving pumps, the fit becomes as ready to change as it was at first.
MEMORY = 1500.0
# Without a tank the gain is nearly known. A tank may hold far less than was said.
GAINS, TANK_GAINS = (0.7, 1.4), (0.5, 20.0)


class LagEstimator:
    """`delay` is from a command to the pumps' answer. `gain` scales the model's, or divides its tank's time."""

    SNAPSHOT = "sensor_lag delay gain _covariance _effects"

    def __init__(self, has_tank: bool) -> None:
        self._gains = TANK_GAINS if has_tank else GAINS
        self.sensor_lag, self.delay, self.gain = FIRST_LAG, FIRST_DELAY, 1.0
        self.reopen()
        self.rest()

    def reopen(self, period: float = 0.0) -> None:
        """A loop that has hunted with this `period` has about a quarter of it in delay, or else too much gain."""
        delay = period / 4 - self.sensor_lag / 2
        if delay > self.delay + 0.3:
            self.delay = min(delay, LONGEST_DELAY)
        elif period:
            self.gain = min(2.5 * self.gain, self._gains[1])
        self._covariance = [[each * (row == column) for column in range(3)] for row, each in enumerate(DOUBTS)]

    def rest(self) -> None:
        # For each of the three, how the filter's three states would differ if it were greater by one.
        self._effects: list[list[float]] = []

    def predict(
        self, found: LoadFilter, before: tuple[float, float], change_per_delay: float, tank_time: float, dt: float
    ) -> float:
        """Call after the filter's own, with its two rates from `before` that.

        Returns the variance that the fit's doubt adds to the predicted reading.
        """
        new, shown = 1 / (tank_time + dt), dt / (self.sensor_lag + dt)
        old = tank_time * new
        by_lag = (before[1] - found.sensed_rate) / (self.sensor_lag + dt)
        by_gain = old * (found.head_rate - before[0]) if tank_time else found.head_rate
        self._effects = self._effects or [[0.0] * 3 for _ in DOUBTS]
        direct = (0.0, by_lag), (new * change_per_delay, 0.0), (by_gain, 0.0)
        for effect, (on_head, on_reading) in zip(self._effects, direct, strict=True):
            effect[0] = old * effect[0] + on_head
            effect[1] += shown * (effect[0] - effect[1]) + on_reading
            effect[2] += dt * effect[1]
        on_reading_of = [effect[2] for effect in self._effects]
        return float(sum(map(mul, self._weights(), on_reading_of)))

    def correct(self, found: LoadFilter, dt: float) -> None:
        """Call after the filter's own. Its states move to where the new values would have had them."""
        weights, (h, v, y) = self._weights(), found.gains
        bounds = (0.0, LONGEST_LAG), (0.0, LONGEST_DELAY), (log(self._gains[0]), log(self._gains[1]))
        values = [self.sensor_lag, self.delay, log(self.gain)]
        for n, (effect, row) in enumerate(zip(self._effects, self._covariance, strict=True)):
            share = weights[n] / found.spread
            step = clamp(values[n] + share * found.miss, *bounds[n]) - values[n]
            values[n] += step
            effect[:] = effect[0] - h * effect[2], effect[1] - v * effect[2], effect[2] - y * effect[2]
            found.shift(step * effect[0], step * effect[1], step * effect[2])
            row[:] = row[0] - share * weights[0], row[1] - share * weights[1], row[2] - share * weights[2]
            row[n] += (DOUBTS[n] - row[n]) * dt / (MEMORY + dt)
        self.sensor_lag, self.delay, self.gain = values[0], values[1], exp(values[2])

    def _weights(self) -> list[float]:
        (_, _, lag), (_, _, delay), (_, _, gain) = self._effects
        return [a * lag + b * delay + c * gain for a, b, c in self._covariance]
