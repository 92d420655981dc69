"""Finds a drive whose module or gateway answers with its last values, where it has no heartbeat to show that."""

from collections.abc import Sequence
from math import inf

from pumpctl.control.blocks import Delay
from pumpctl.control.measurement.estimator import MODEL_DOUBT, Estimator
from pumpctl.control.measurement.sensor_validation import SensorValidation
from pumpctl.control.pump import ControlledPump
from pumpctl.signals import DriveReading

# Far more than a drive's rounding, and longer than any feedback is late.
MOVED = 0.03
PATIENCE = 12.0
# The sensors catch up with the drive's last change in this time.
SETTLE = 8.0
# The model's power must have moved by this share and by more than the drive's finest step, for this long.
POWER_MOVED, POWER_TIME = 0.06, 4.0
# A drive shows a start or a stop within this time.
ANSWER = 4.0


class StaleDrive:
    """A drive at its own speed limit ignores its reference too. But its power still follows the water."""

    SNAPSHOT = "stale _last _changed_at _reference _powers _finest _moving _moved _ignoring _trusted_until"

    def __init__(
        self, pump: ControlledPump, pumps: Sequence[ControlledPump], estimator: Estimator, sensors: SensorValidation
    ) -> None:
        self._pump, self._pumps, self._estimator, self._sensors = pump, pumps, estimator, sensors
        self._last: tuple[float, float | None, float | None] = (0.0, None, None)
        self._powers: list[float] = []
        self._reference, self._changed_at, self._finest, self._trusted_until = 0.0, 0.0, inf, -inf
        self._moving, self._ignoring = Delay(POWER_TIME), Delay(PATIENCE)
        self.stale = self._moved = False

    def step(self, reading: DriveReading, beside_stale: bool, now: float) -> bool:
        """`beside_stale` is whether a running drive has been found stale."""
        pump, values = self._pump, (reading.speed, reading.power, reading.current)
        if values != self._last:
            step = abs((reading.current or reading.power or 0.0) - (self._last[2] or self._last[1] or 0.0))
            self._finest = step if 0 < step < self._finest else self._finest
            if self.stale and now - pump.failed_at < ANSWER:
                # It has shown its stop, so it was alive, and must not be stopped over and over.
                self._trusted_until = now + 86400
            self._last, self._changed_at, self._reference, self._powers = values, now, pump.reference, []
            self._moving.since = self._ignoring.since = None
            self.stale = self._moved = False
        elif not reading.running:
            # One that shows nothing of its start is behind the same gateway.
            self.stale = beside_stale and (self.stale or (pump.reference > 0 and now - pump.started_at > ANSWER))
        elif not self.stale and now > self._changed_at + SETTLE and now > self._trusted_until:
            self._judge(reading, now)
        return self.stale

    def _judge(self, reading: DriveReading, now: float) -> None:
        pump, sensors, size = self._pump, self._sensors, reading.current or reading.power
        if not (size and reading.remote) or pump.fixed or now < self._changed_at + SETTLE + 2 * sensors.slowest_period:
            return
        self._powers = self._powers or self._expected_powers()
        # One that ignores its stop may well be running, so it is left to `fail_to_stop`.
        if pump.role == "off" or min(abs(pump.reference - each) for each in (self._reference, reading.speed)) < MOVED:
            self._moving.since = self._ignoring.since = None
            return
        # The meter has the last word, where there is one for this pump alone.
        *_, (old, new) = zip(self._powers, self._expected_powers(), strict=False)
        self._moved |= self._moving.step(abs(new - old) > max(POWER_MOVED, 2 * self._finest / size) * old, now)
        # Behind a stale gateway the pressure stands still as well.
        self.stale = self._ignoring.step(True, now) and (self._moved or sensors.frozen)

    def _expected_powers(self) -> list[float]:
        """By the head, at the least flow that it is sure to deliver; and by the meter, if it runs alone."""
        pump, estimator = self._pump, self._estimator
        flows = [pump.model.flow((estimator.smooth_head - estimator.inlet) * (1 + MODEL_DOUBT), pump.speed)]
        if estimator.metered is not None and sum([each.running for each in self._pumps]) == 1:
            flows.append(max(0.0, estimator.flow - estimator.tank_outflow()))
        return [pump.model.input_power(flow, pump.speed) for flow in flows]
