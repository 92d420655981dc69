"""The plant's lags and gain, fitted to how the pressure answers the loop's own moves.

It is a recursive prediction-error fit around the load filter. It makes no test moves, and rests while the pumps do.
"""

from math import exp, log

from pumpctl.control.blocks import clamp
from pumpctl.control.regulation.load_filter import LoadFilter, State
from pumpctl.control.regulation.plant_model import PlantModel

LONGEST_DELAY = 5.0
# For the sensor's lag, the delay, and the logarithms of the gain and the inertia: a first guess, its variance, and
# its bounds. Without a tank the gain is nearly known, and no inertia shows. A tank may hold far less than was said.
LAG, DELAY = (0.4, 0.09, 0.0, 4.0), (0.45, 0.06, 0.0, LONGEST_DELAY)
WITHOUT_TANK = LAG, DELAY, (0.0, 0.035, log(0.9), log(1.4)), (-5.0, 0.0, -5.0, -5.0)
WITH_TANK = LAG, DELAY, (0.0, 0.035, log(0.7), log(20.0)), (log(0.3), 0.6, -5.0, log(2.0))
# Over this much time of moving pumps, the fit becomes as ready to change as it was at first.
MEMORY = 1500.0


class LagEstimator:
    """`delay` is from a command to the pumps' answer. `gain` scales the model's, or divides its tank's volume.

    `inertia` is the time in which the design head would bring the water up to its peak flow.
    """

    SNAPSHOT = "sensor_lag delay gain inertia _covariance _effects"
    sensor_lag: float
    delay: float
    gain: float
    inertia: float

    def __init__(self, has_tank: bool) -> None:
        self._priors = WITH_TANK if has_tank else WITHOUT_TANK
        self._begin(1.0)

    def after_hunting(self, period: float) -> None:
        """A loop that hunts has about a quarter of its period in delay, or else too much gain."""
        gain = max(1.0, self.gain)
        delay = clamp(period / 4 - LAG[0] / 2, 0.0, LONGEST_DELAY)
        self._begin(gain if delay > self.delay + 0.3 else 4 * gain)
        self.delay = delay

    def _begin(self, gain: float) -> None:
        """What was fitted to a wrong model is worth nothing."""
        self._take([each[0] for each in self._priors])
        self.gain = min(gain, exp(self._priors[2][3]))
        self._covariance = [[each[1] * (n == column) for column in range(4)] for n, each in enumerate(self._priors)]
        self.rest()

    def rest(self) -> None:
        # For each of the four, how the filter's state would differ if it were greater by one.
        self._effects: list[State] = []

    def predict(self, before: State, after: State, move: float, later: float, plant: PlantModel, dt: float) -> float:
        """Follows the filter's own step. `later` is how `move` would differ with a second's more delay.

        Returns the variance that the fit's doubt adds to the predicted reading.
        """
        from_a, from_h, shown = plant.steps(dt)
        by_inertia = plant.inertia * (before[0] - after[0])
        by_gain = plant.tank_time * dt * after[0] - by_inertia if plant.tank_time else plant.gain * move
        by_lag = (before[2] - after[2]) / (plant.sensor_lag + dt)
        direct = (0.0, by_lag), (plant.gain * later, 0.0), (by_gain, 0.0), (by_inertia, 0.0)
        effects = []
        for (a, h, v, y), (on_head, on_sensor) in zip(self._effects or [(0.0, 0.0, 0.0, 0.0)] * 4, direct, strict=True):
            next_a = from_a * a + from_h * (h - on_head / dt)
            next_v = v + shown * (h + dt * next_a - v) + on_sensor
            effects.append((next_a, h + dt * next_a, next_v, y + dt * next_v))
        self._effects = effects
        return sum([weight * effect[3] for weight, effect in zip(self._weights(), effects, strict=True)])

    def correct(self, found: LoadFilter, dt: float) -> None:
        """Call after the filter's own. Its state moves to where the new values would have had it."""
        weights, (to_a, to_h, to_v, to_y) = self._weights(), found.gains
        # A miss that nothing explains says little about the lags.
        spread = max(found.spread, found.miss * found.miss / 9)
        values = [self.sensor_lag, self.delay, log(self.gain), log(self.inertia)]
        for n, (_, doubt, low, high) in enumerate(self._priors):
            a, h, v, y = self._effects[n]
            self._effects[n] = effect = a - to_a * y, h - to_h * y, v - to_v * y, y - to_y * y
            share = weights[n] / spread
            value = clamp(values[n] + share * found.miss, low, high)
            found.shift(effect, value - values[n])
            values[n] = value
            row = self._covariance[n] = [
                old - share * each for old, each in zip(self._covariance[n], weights, strict=True)
            ]
            row[n] += (doubt - row[n]) * dt / (MEMORY + dt)
        self._take(values)

    def _take(self, values: list[float]) -> None:
        self.sensor_lag, self.delay, self.gain, self.inertia = values[0], values[1], exp(values[2]), exp(values[3])

    def _weights(self) -> list[float]:
        lag, delay, gain, inertia = (each[3] for each in self._effects)
        return [a * lag + b * delay + c * gain + d * inertia for a, b, c, d in self._covariance]
