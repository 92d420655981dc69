"""The flow in a fixed circuit: from its meter, or else from the pumps' speeds on its curve."""

from collections.abc import Sequence

from pumpctl.control.blocks import Delay, clamp
from pumpctl.control.pump import ControlledPump
from pumpctl.physics.loop import Circuit
from pumpctl.physics.parallel import operating_point

# A meter that reads this many times the model's flow is not believed, and not tried again for a while.
INCREDIBLE = 1.5
DOUBT_TIME = 1800.0
CLEARLY_LOW = 0.7


class CircuitFlow:
    SNAPSHOT = "_speeds _flow _ratio _doubted_until _too_high"

    def __init__(self, curve: Circuit, pumps: Sequence[ControlledPump]) -> None:
        self.curve = curve
        self._pumps = pumps
        self._speeds: list[float] = []
        self._flow = 0.0
        # The meter over the model, so that losing the meter is bumpless.
        self._ratio = 1.0
        self._too_high = Delay(10.0)
        self._doubted_until = float("-inf")

    def doubts(self, metered: float, now: float) -> bool:
        """A meter that reads high would have the pumps starve what they feed."""
        steady = all(pump.reading and abs(pump.acceleration) < 0.02 for pump in self._pumps)
        if self._too_high.step(steady and metered > INCREDIBLE * self.modelled() / self._ratio > 0, now):
            self._doubted_until, self._ratio = now + DOUBT_TIME, 1.0
        # Even a meter that reads high is right that there is too little, and a generator's permit depends on that.
        return now < self._doubted_until and metered >= CLEARLY_LOW * self.modelled()

    def step(self, metered: float | None, steady: bool, dt: float) -> float:
        if metered is None:
            return self.modelled()
        if steady and (modelled := self.modelled()) > 0:
            self._ratio = clamp(self._ratio * (1 + (metered / modelled - 1) * dt / (60.0 + dt)), 0.5, 1.5)
        return max(0.0, metered)

    def modelled(self) -> float:
        speeds = [pump.speed * pump.running for pump in self._pumps]
        if speeds != self._speeds:
            self._speeds, pumps = speeds, [pump.model for pump in self._pumps]
            self._flow = operating_point(pumps, speeds, self.curve.flow).flow if any(speeds) else 0.0
        return self._ratio * self._flow
