"""A Kalman filter for the head, behind the plant's lags, under a load that wanders and jumps.

It is all but deaf to noise until a run of readings surprises it; then it believes the next few. So it can be
calm in steady running and quick after a step, which no fixed gain can. Heads are shares of the design head.
"""

from itertools import combinations_with_replacement
from math import copysign, exp, sqrt

from pumpctl.control.regulation.plant_model import PlantModel

# The variance that the load gains in a second, in units of the noise's. It is learned between these bounds.
LEAST_WANDER, FIRST_WANDER, MOST_WANDER = 2e-4, 0.1, 1000.0
# It grows while misses keep their sign over this time, and else fades.
RUN_TIME, WANDER_GAIN, WANDER_FADE = 1.3, 0.16, 0.008
# A surprise is a mean miss over this time of so many standard deviations.
MISS_TIME, SURPRISE = 0.7, 3.1
# It allows for a jump in load of up to this size, which a tank has hidden for up to this time.
JUMP, LARGEST_JUMP, HIDDEN_TIME = 6.5, 0.22, 1.6
UNREST, UNREST_TIME = 11.0, 0.33
DISBELIEF, REVERSAL_TIME, BELIEF_TIME = 0.2, 2.0, 15.0
FIRST_NOISE, LEAST_NOISE, COARSEST = 0.005, 0.001, 0.02
NOISE_MEMORY = 40.0

State = tuple[float, float, float, float]


class LoadFilter:
    """The `state` is the head's acceleration and slope, the slope of what the sensor shows, and that without noise.

    With slopes for states, the filter's gains hardly depend on the lags, which is what lets those be fitted.
    `miss` is the last reading's, `spread` the variance that was expected of it, and `gains` what each state took.
    """

    SNAPSHOT = """state noise wander miss spread gains _covariance _unrest _mean_miss _run _least_noise _resolution
        _sample _surprise _belief"""

    def __init__(self) -> None:
        self.noise, self._least_noise = FIRST_NOISE**2, (0.55 * COARSEST) ** 2
        self._resolution, self._sample = COARSEST, 0.0
        self.wander, self.miss, self.spread, self.gains = FIRST_WANDER, 0.0, 1.0, (0.0, 0.0, 0.0, 0.0)
        # The sign of the last surprise, as it fades.
        self._surprise, self._belief = 0.0, 1.0
        self.begin(0.0, 0.0)

    @property
    def unrest(self) -> float:
        return self.wander + self._unrest

    def begin(self, reading: float, slope: float) -> None:
        self.state: State = 0.0, slope, slope, reading
        # Its upper triangle, row by row, in units of the noise's variance.
        self._covariance: tuple[float, ...] = (0.0,) * 9 + (1.0,)
        self._mean_miss = self._run = 0.0
        self._unrest = UNREST

    def stir(self) -> None:
        """The load is about to change, by an amount that the model may have wrong."""
        self._unrest = max(self._unrest, 0.3)

    def predict(self, move: float, plant: PlantModel, dt: float) -> None:
        """`move` is the change in shut-off head that reaches the water in this step."""
        from_a, from_h, shown = plant.steps(dt)
        kept = 1 - shown
        a, h, v, y = self.state
        a = from_a * a + from_h * (h - plant.gain * move / dt)
        h += dt * a
        v += shown * (h - v)
        self.state = a, h, v, y + dt * v
        self._unrest *= UNREST_TIME / (UNREST_TIME + dt)
        # The same four steps, one state at a time. A tank hides more of a change in load, and for longer.
        aa, ah, av, ay, hh, hv, hy, vv, vy, yy = self._covariance
        aa = from_a * (from_a * aa + 2 * from_h * ah) + from_h * from_h * hh
        ah, av, ay = from_a * ah + from_h * hh, from_a * av + from_h * hv, from_a * ay + from_h * hy
        wander = (self.wander + self._unrest) * dt * (1 + plant.tank_time) / (plant.tank_time + dt) ** 2
        hh += dt * (2 * ah + dt * aa) + wander
        ah, hv, hy = ah + dt * aa, hv + dt * av, hy + dt * ay
        vv = shown * (shown * hh + 2 * kept * hv) + kept * kept * vv
        av, hv, vy = shown * ah + kept * av, shown * hh + kept * hv, shown * hy + kept * vy
        yy += dt * (2 * vy + dt * vv)
        self._covariance = aa, ah, av, ay + dt * av, hh, hv, hy + dt * hv, vv, vy + dt * vv, yy

    def correct(self, sample: float, doubt: float, plant: PlantModel, dt: float) -> None:
        """`doubt` is the variance that the lags' own error adds to the prediction."""
        if 0 < abs(sample - self._sample) < self._resolution:
            # The steps of a coarse converter are noise too.
            self._resolution = abs(sample - self._sample)
            self._least_noise = max(LEAST_NOISE, 0.55 * self._resolution) ** 2
        self._sample, self.miss = sample, sample - self.state[3]
        noise = self.noise if self.noise > self._least_noise else self._least_noise
        if excess := self._judge(self.miss / sqrt((self._covariance[9] + 1) * noise + doubt), noise, dt):
            self._allow_for_jump(excess, noise, plant, dt)
        aa, ah, av, ay, hh, hv, hy, vv, vy, yy = self._covariance
        total = yy + 1
        a, h, v, y = self.gains = ay / total, hy / total, vy / total, yy / total
        self.spread = total * noise + doubt
        self.shift(self.gains, self.miss)
        self._covariance = aa - a * ay, ah - a * hy, av - a * vy, a, hh - h * hy, hv - h * vy, h, vv - v * vy, v, y

    def shift(self, along: State, by: float) -> None:
        a, h, v, y = self.state
        self.state = a + by * along[0], h + by * along[1], v + by * along[2], y + by * along[3]

    def _allow_for_jump(self, excess: float, noise: float, plant: PlantModel, dt: float) -> None:
        # What a jump of one, a moment ago, would have done to each state by now.
        hidden = min(HIDDEN_TIME, 1.5 * plant.tank_time)
        h = 1 / (plant.tank_time + hidden + dt)
        a = -hidden * h / (plant.inertia + (plant.tank_time + dt) * hidden) if hidden else 0.0
        v = (hidden + dt) * h / (plant.sensor_lag + hidden / 2 + dt)
        y = v * (hidden / 2 + dt)
        jump = min(JUMP * excess * (self._covariance[9] + 1) / (y * y), LARGEST_JUMP**2 / noise) * self._belief
        pairs = combinations_with_replacement((a, h, v, y), 2)
        self._covariance = tuple(old + jump * p * q for old, (p, q) in zip(self._covariance, pairs, strict=True))

    def _judge(self, miss: float, noise: float, dt: float) -> float:
        """How far the latest misses are beyond a surprise. `miss` is in standard deviations."""
        capped = -2.5 if miss < -2.5 else 2.5 if miss > 2.5 else miss
        wander = self.wander * exp(WANDER_GAIN * capped * self._run * sqrt(2 * RUN_TIME + dt) - WANDER_FADE * dt)
        self.wander = LEAST_WANDER if wander < LEAST_WANDER else MOST_WANDER if wander > MOST_WANDER else wander
        self._run += (capped - self._run) * dt / (RUN_TIME + dt)
        self._mean_miss += (miss - self._mean_miss) * dt / (MISS_TIME + dt)
        ratio = self._mean_miss * self._mean_miss * (2 * MISS_TIME + dt) / (dt * SURPRISE * SURPRISE)
        if self._surprise:
            self._surprise *= REVERSAL_TIME / (REVERSAL_TIME + dt)
            self._belief *= (1 / self._belief) ** (dt / (BELIEF_TIME + dt))
            self._surprise = self._surprise if self._belief < 0.99 or abs(self._surprise) > 0.3 else 0.0
        if ratio <= 1:
            self.noise += (capped * capped * noise - self.noise) * dt / (NOISE_MEMORY + dt)
            return 0.0
        # The mean is left over the bar, so that a step which goes on is at once a surprise again.
        self._mean_miss *= 1.35 / sqrt(ratio)
        if self._mean_miss * self._surprise < 0 and abs(self._surprise) > 0.3:
            # A surprise that undoes the last is more likely the loop's own overshoot, so each is believed less.
            self._belief = max(1e-12, DISBELIEF * self._belief)
        self._surprise, self._unrest = copysign(1.0, self._mean_miss), UNREST * self._belief
        return min(ratio - 1, 30.0)
