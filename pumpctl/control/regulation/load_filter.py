"""A Kalman filter for the head, through the tank's lag and the sensor's, under a load that wanders and jumps.

It is all but deaf to noise until a run of readings surprises it; then it believes the next few. So it can be
calm in steady running and quick after a step, which no fixed gain can. Heads are shares of the design head.
"""

from math import exp, sqrt

# The variance that the load gains in a second, in units of the noise's. It is learned between these bounds.
LEAST_WANDER, FIRST_WANDER, MOST_WANDER = 2e-4, 0.1, 1000.0
# It grows while misses keep their sign over this time, and else fades.
RUN_TIME, WANDER_GAIN, WANDER_FADE = 1.3, 0.16, 0.008
# A surprise is a mean miss over this time of so many standard deviations.
MISS_TIME, SURPRISE = 0.7, 3.1
# It allows for a jump in load of up to this size, which a tank has hidden for up to this time.
JUMP, LARGEST_JUMP, HIDDEN_TIME = 6.5, 0.25, 1.6
UNREST, UNREST_TIME = 13.0, 0.33
FIRST_NOISE, LEAST_NOISE, COARSEST = 0.005, 0.001, 0.02
NOISE_MEMORY = 40.0


class LoadFilter:
    """`sensed` is what the sensor shows without its noise. `sensed_rate` is its slope, and `head_rate` the head's.

    With slopes for states, the filter's gains hardly depend on the lags, which is what lets those be fitted.
    `miss` is the last reading's, `spread` the variance that was expected of it, and `gains` what each state took.
    """

    SNAPSHOT = """sensed sensed_rate head_rate noise wander miss spread gains _covariance _unrest _mean_miss _run
        _least_noise _resolution _sample"""

    def __init__(self) -> None:
        self.noise, self._least_noise = FIRST_NOISE**2, (0.55 * COARSEST) ** 2
        self._resolution, self._sample = COARSEST, 0.0
        self.wander, self.miss, self.spread, self.gains = FIRST_WANDER, 0.0, 1.0, (0.0, 0.0, 0.0)
        self.begin(0.0, 0.0)

    @property
    def unrest(self) -> float:
        return self.wander + self._unrest

    def begin(self, reading: float, slope: float) -> None:
        self.sensed, self.sensed_rate, self.head_rate = reading, slope, slope
        # The upper triangle, for the head's rate, the reading's rate and the reading, in units of the noise's variance.
        self._covariance = (0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
        self._mean_miss = self._run = 0.0
        self._unrest = UNREST

    def stir(self) -> None:
        """The load is about to change, by an amount that the model may have wrong."""
        self._unrest = max(self._unrest, 0.3)

    def predict(self, change: float, tank_time: float, sensor_lag: float, dt: float) -> None:
        """`change` is in the head that the plant would settle at, from the pumps' own moves."""
        new, shown = 1 / (tank_time + dt), dt / (sensor_lag + dt)
        old, kept = tank_time * new, 1 - shown
        self.head_rate = old * self.head_rate + new * change
        self.sensed_rate += shown * (self.head_rate - self.sensed_rate)
        self.sensed += dt * self.sensed_rate
        self._unrest *= UNREST_TIME / (UNREST_TIME + dt)
        hh, hv, hy, vv, vy, yy = self._covariance
        # A tank hides more of a change in load, and for longer.
        hh = old * old * hh + (self.wander + self._unrest) * dt * (1 + tank_time) * new * new
        hv, hy = old * hv, old * hy
        vv = shown * (shown * hh + 2 * kept * hv) + kept * kept * vv
        hv, vy = shown * hh + kept * hv, shown * hy + kept * vy
        self._covariance = hh, hv, hy + dt * hv, vv, vy + dt * vv, yy + dt * (2 * vy + dt * vv)

    def correct(self, sample: float, doubt: float, tank_time: float, sensor_lag: float, dt: float) -> None:
        """`doubt` is the variance that the lags' own error adds to the prediction."""
        if 0 < abs(sample - self._sample) < self._resolution:
            # The steps of a coarse converter are noise too.
            self._resolution = abs(sample - self._sample)
            self._least_noise = max(LEAST_NOISE, 0.55 * self._resolution) ** 2
        self._sample, self.miss = sample, sample - self.sensed
        noise = self.noise if self.noise > self._least_noise else self._least_noise
        hh, hv, hy, vv, vy, yy = self._covariance
        if excess := self._judge(self.miss / sqrt((yy + 1) * noise + doubt), noise, dt):
            # What a jump of one, a moment ago, would have done to each state by now.
            age = dt + min(HIDDEN_TIME, 1.5 * tank_time)
            h = 1 / (tank_time + age)
            v = age * h / (sensor_lag + (age + dt) / 2)
            y = v * (age + dt) / 2
            jump = min(JUMP * excess * (yy + 1) / (y * y), LARGEST_JUMP**2 / noise)
            hh, hv, hy = hh + jump * h * h, hv + jump * h * v, hy + jump * h * y
            vv, vy, yy = vv + jump * v * v, vy + jump * v * y, yy + jump * y * y
        h, v, y = self.gains = hy / (yy + 1), vy / (yy + 1), yy / (yy + 1)
        self.spread = (yy + 1) * noise + doubt
        self.head_rate += h * self.miss
        self.sensed_rate += v * self.miss
        self.sensed += y * self.miss
        self._covariance = hh - h * hy, hv - h * vy, h, vv - v * vy, v, y

    def shift(self, head_rate: float, sensed_rate: float, sensed: float) -> None:
        self.head_rate += head_rate
        self.sensed_rate += sensed_rate
        self.sensed += sensed

    def _judge(self, miss: float, noise: float, dt: float) -> float:
        """How far the latest misses are beyond a surprise. `miss` is in standard deviations."""
        capped = -2.5 if miss < -2.5 else 2.5 if miss > 2.5 else miss
        wander = self.wander * exp(WANDER_GAIN * capped * self._run * sqrt(2 * RUN_TIME + dt) - WANDER_FADE * dt)
        self.wander = LEAST_WANDER if wander < LEAST_WANDER else MOST_WANDER if wander > MOST_WANDER else wander
        self._run += (capped - self._run) * dt / (RUN_TIME + dt)
        self._mean_miss += (miss - self._mean_miss) * dt / (MISS_TIME + dt)
        ratio = self._mean_miss * self._mean_miss * (2 * MISS_TIME + dt) / (dt * SURPRISE * SURPRISE)
        if ratio <= 1:
            self.noise += (capped * capped * noise - self.noise) * dt / (NOISE_MEMORY + dt)
            return 0.0
        # The mean is left over the bar, so that a step which goes on is at once a surprise again.
        self._mean_miss *= 1.35 / sqrt(ratio)
        self._unrest = UNREST
        return min(ratio - 1, 30.0)
