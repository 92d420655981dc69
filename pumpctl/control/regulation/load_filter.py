"""A Kalman filter for the head and the load, in metres, by τ·dH/dt = shut-off head − load − H.

It is all but deaf to noise until a run of readings surprises it; then it believes the next few. So it can be
calm in steady running and quick after a step, which no fixed gain can.
"""

from math import sqrt

# The damping of a usual transmitter.
SENSOR_LAG = 0.3
# The load is taken to wander by this many times the noise in a second: in calm, and just after a surprise.
# A tank hides more of a step, and for longer.
WANDER, UNREST, TANK_UNREST = 0.1, 0.9, 3.0
UNREST_TIME = 2.5
# A surprise is a mean miss of this many standard deviations. It allows for a jump of this share of the head.
SURPRISE, JUMP = 3.6, 0.06
MISS_TIME = 0.5
# As shares of the head.
FIRST_NOISE, LEAST_NOISE, COARSEST = 0.005, 0.001, 0.02
NOISE_MEMORY = 30.0


class LoadFilter:
    """`head` is as the sensor shows it, and `felt` the shut-off head that it has had time to show.

    `surprise` is the sign of the last step's, or 0. `revised` is what that step added to the load.
    """

    SNAPSHOT = """head load felt revised calm_for surprise _variances _noise _least_noise _miss _slow_miss _drift
        _resolution _sample"""

    def __init__(self, design_head: float) -> None:
        self._design_head = design_head
        # Of the head, of both and of the load, in units of the noise's variance.
        self._variances = (1.0, 0.0, 1.0)
        self._noise = (FIRST_NOISE * design_head) ** 2
        self._least_noise = (0.55 * COARSEST * design_head) ** 2
        self._resolution, self._sample = COARSEST * design_head, 0.0
        self._miss = self._slow_miss = self._drift = 0.0
        self.head = self.load = self.felt = self.revised = self.calm_for = 0.0
        self.surprise = 0

    def begin(self, shutoff: float, head: float) -> None:
        self.head, self.load, self.felt = head, shutoff - head, shutoff
        self._variances = (1.0, 0.0, 1.0)
        self._miss = self._slow_miss = 0.0
        self.calm_for = 3 * UNREST_TIME

    def stir(self) -> None:
        """The load is about to change, by an amount that the model may have wrong."""
        self.calm_for = min(self.calm_for, UNREST_TIME)

    def step(self, sample: float | None, made: float, asked: float, gain: float, tank_time: float, dt: float) -> None:
        """`made` is the shut-off head that the drives report, and `gain` the share of a change in it that shows."""
        change = (made - self.felt) * dt / (SENSOR_LAG + dt)
        self.felt += change
        self.load += (1 - gain) * change
        new = dt / (tank_time + dt)
        old = 1 - new
        self.head += new * (self.felt - self.load - self.head)
        self.calm_for += dt
        self.surprise, self.revised = 0, 0.0
        age = self.calm_for / UNREST_TIME
        wander = WANDER + self._drift + (TANK_UNREST if tank_time else UNREST) / (1 + age * age)
        of_head, of_both, of_load = self._variances
        of_load += wander * wander * dt
        of_head = old * old * of_head - 2 * old * new * of_both + new * new * of_load
        of_both = old * of_both - new * of_load
        if sample is None:
            self._variances = of_head, of_both, of_load
            return
        miss, early = sample - self.head, 0.0 if tank_time else gain * (asked - self.felt)
        # A drive's report may be older than the pressure, so what a move under way can explain is no news.
        if miss * early > 0:
            miss = miss - early if abs(miss) > abs(early) else 0.0
        if jump := self._judge(sample, miss / sqrt(of_head + 1), dt):
            shown = min(1.0, 2 * new)
            of_head, of_both, of_load = of_head + shown * shown * jump, of_both - shown * jump, of_load + jump
        to_head, to_load = of_head / (of_head + 1), of_both / (of_head + 1)
        self.revised = to_load * miss
        self.head += to_head * miss
        self.load += self.revised
        self._variances = to_head, to_load, of_load - to_load * of_both

    def _judge(self, sample: float, miss: float, dt: float) -> float:
        """The variance of the jump in load that the latest misses point to. If there is none, they teach the noise."""
        if 0 < abs(sample - self._sample) < self._resolution:
            # The steps of a coarse converter are noise too.
            self._resolution = abs(sample - self._sample)
            self._least_noise = max(LEAST_NOISE * self._design_head, 0.55 * self._resolution) ** 2
        self._sample = sample
        noise = self._noise if self._noise > self._least_noise else self._least_noise
        weight = dt / (MISS_TIME + dt)
        self._miss += (miss - self._miss) * weight
        excess = self._miss * self._miss * (2 - weight) / (weight * noise * SURPRISE * SURPRISE)
        if excess > 1:
            self.surprise = 1 if self._miss > 0 else -1
            # The mean is left just under the bar, so that a step which goes on is soon a surprise again.
            self._miss, self.calm_for = 0.9 * self._miss / sqrt(excess), 0.0
            return (JUMP * self._design_head) ** 2 * min(excess - 1, 30.0) / noise
        # A steady miss is no noise, but a load that drifts: the filter then follows more closely for a while.
        sharp = miss - self._slow_miss
        weight = dt / (3.0 + dt)
        self._slow_miss += sharp * weight
        excess = self._slow_miss * self._slow_miss * (2 - weight) / (weight * noise) - 3.0
        self._drift += ((0.3 * excess if excess > 0 else 0.0) - self._drift) * dt / (8.0 + dt)
        sharp *= sharp
        self._noise += ((sharp if sharp < 9 * noise else 9 * noise) - self._noise) * dt / (NOISE_MEMORY + dt)
        return 0.0
