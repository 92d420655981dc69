"""The first stage. Later stages read its parts, and tell the estimator when there is something to learn."""

from collections.abc import Sequence

from pumpctl.control.alarms import Alarms
from pumpctl.control.learned import Learned
from pumpctl.control.measurement.drive_monitoring import DriveMonitoring, Hold
from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.measurement.sensor_validation import SensorValidation
from pumpctl.control.pump import ControlledPump
from pumpctl.control.settings import StationSettings
from pumpctl.guard import Guard
from pumpctl.signals import Event, Readings


class Measurement:
    """`metered_energy` is what the station's own meter has counted beyond the sum of the pumps."""

    SNAPSHOT = "estimator drive_monitoring sensors metered_energy"

    def __init__(
        self,
        settings: StationSettings,
        pumps: Sequence[ControlledPump],
        guard: Guard,
        alarms: Alarms,
        events: list[Event],
    ) -> None:
        self._in_circuit = settings.circuit is not None
        self.pumps = pumps
        self.estimator = Estimator(settings)
        self.drive_monitoring = DriveMonitoring(settings, pumps, alarms, events, guard)
        self.sensors = SensorValidation(settings, pumps, self.estimator, alarms)
        self.metered_energy = 0.0

    def step(
        self,
        readings: Readings,
        learned: Learned | None,
        holds: Sequence[Hold | None],
        suspect: bool,
        now: float,
        dt: float,
    ) -> None:
        """`holds` and `suspect` are what the protections have found of the pumps so far."""
        pumps, sensors, estimator, drives = self.pumps, self.sensors, self.estimator, self.drive_monitoring
        if learned:
            for pump, calibration in zip(pumps, learned.pumps, strict=True):
                pump.calibrate(calibration)
            estimator.advise(learned.flow_correction)
        pumping, total, summed = False, 0.0, 0.0
        for pump, reading in zip(pumps, readings.drives, strict=True):
            pump.observe(reading, dt)
            if pump.reading is not None:
                power = pump.reading.power
                summed += pump.add_energy(dt * (estimator.predicted_power(pump) if power is None else power))
                pumping, total = pumping or pump.running, total + (power or 0.0)
        estimator.pumping, estimator.suspect = pumping, suspect
        estimator.power += (total - estimator.power) * dt / (3.0 + dt)
        drives.step(holds, now)
        sensors.step(readings.sensors, now, dt, drives.in_touch)
        if (metered := sensors.values["power"]) is not None:
            self.metered_energy += dt * max(0.0, metered) - summed
        estimator.inlet = sensors.inlet
        flow = sensors.circuit_flow if self._in_circuit else sensors.values["flow"]
        estimator.step(sensors.head if drives.in_touch else None, flow, pumps, dt)

    def note_settled(self, settled: bool) -> None:
        self.estimator.settled = settled
