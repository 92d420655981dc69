"""For a drive that reports current but no power: what a current means, learned while the pressure is known."""

from collections.abc import Sequence

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump

EVERY = 10.0


class PowerFromCurrent:
    """It keeps each pump's most loaded point, since that is near where another pump is needed. It errs high."""

    SNAPSHOT = "due _points"

    def __init__(self, pumps: Sequence[ControlledPump], estimator: Estimator) -> None:
        self._pumps, self._estimator = pumps, estimator
        self.due = 0.0
        # By pump: its current, the model's power, and its speed.
        self._points: dict[str, tuple[float, float, float]] = {}

    def learn(self, now: float) -> None:
        """Call when it is `due`, while the pressure is at its setpoint."""
        self.due, estimator = now + EVERY, self._estimator
        for pump in self._pumps:
            reading, model = pump.reading, pump.model
            if not (estimator.lively and pump.running and reading and reading.current and reading.power is None):
                continue
            flow = model.flow(estimator.lift(estimator.smooth_head) * (1 - estimator.doubt / 2), pump.speed)
            if reading.current >= 0.98 * self._points.get(pump.name, (0.0,))[0]:
                self._points[pump.name] = reading.current, model.input_power(flow, pump.speed), pump.speed

    def power(self, pump: ControlledPump) -> float | None:
        alike = [each for each in (pump, *self._pumps) if each.model == pump.model and each.name in self._points]
        if not (alike and pump.reading and pump.reading.current):
            return None
        current, power, speed = self._points[alike[0].name]
        # A current goes with the power or with the torque, and part of it only magnetises the motor.
        ratio = pump.reading.current / current
        return power * max(ratio, float(ratio**1.3)) * max(1.0, pump.speed / speed)
