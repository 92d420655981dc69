"""The pumps cannot hold the setpoint, and nothing else explains it. It only raises an alarm."""

from pumpctl.control.alarms import Alarms
from pumpctl.control.blocks import Mostly
from pumpctl.control.measurement.stage import Measurement
from pumpctl.control.protections.base import Protection, Situation
from pumpctl.control.settings import StationSettings

DELAY = 120.0


class LowPressure(Protection):
    code = "low_pressure"
    SNAPSHOT = "_short"

    def __init__(self, settings: StationSettings, measured: Measurement, alarms: Alarms) -> None:
        super().__init__(settings, measured, alarms)
        self._pumps, self._alarms, self._short = measured.pumps, alarms, Mostly(DELAY)

    def cause(self, seen: Situation) -> bool:
        low = seen.short and seen.target is not None and not self.settings.circuit
        low = low and any(pump.role not in ("off", "exercise") for pump in seen.running)
        unexplained = low and self.sensors.head is not None and not (seen.filling or seen.causes["burst"])
        unexplained = unexplained and (seen.no_water or seen.sound == seen.running)
        faulty = unexplained and any(pump.problem and pump.mode != "out_of_service" for pump in self._pumps)
        if self._short.step(unexplained and not faulty, seen.now):
            message = "The pumps cannot hold the setpoint. Check the demand, the strainers and the pumps."
            self._alarms.set(self.code, message, severity="warning")
        elif not low:
            self._alarms.clear(self.code)
        return low


PROTECTION = LowPressure
