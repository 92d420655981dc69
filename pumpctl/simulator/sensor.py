"""A simulated transmitter: lag, noise and quantisation."""

from math import inf
from random import Random

from pumpctl.signals import Sample

STEPS = 4096


class Sensor:
    """`noise` is the standard deviation, as a share of `span`. The converter has 12 bits.

    It saturates at `ends`.
    """

    def __init__(
        self, span: float, lag: float, noise: float, random: Random, ends: tuple[float, float] | None = None
    ) -> None:
        self._low, self._high = ends or (-inf, inf)
        self.span = span
        self._step = span / STEPS
        self._lag = lag
        self._noise = noise * span
        self._gauss = random.gauss
        self._value: float | None = None
        self._last = Sample(None, problem="not yet measured")
        self.trouble: str | None = None
        self.error = 0.0

    def follow(self, truth: float, dt: float) -> None:
        self._value = truth if self._value is None else self._value + (truth - self._value) * dt / (self._lag + dt)

    def sample(self) -> Sample:
        if self.trouble == "dead":
            return Sample(None, problem="its signal is dead")
        if self.trouble == "mute":
            return Sample(None, problem="it does not answer", device="input module")
        if self._value is not None and (self.trouble is None or self._last.value is None):
            value = self._gauss(self._value, self._noise) if self._noise else self._value
            value = round((value + self.error) / self._step) * self._step
            self._last = Sample(self._low if value < self._low else self._high if value > self._high else value)
        return self._last
