"""Filling empty pipes gently, before the pressure loop takes over."""

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.settings import StationSettings

EMPTY = 0.5
FULL = 0.8


class PipeFill:
    """One pump keeps a little head over the pressure, which limits the flow into empty pipes.

    That head grows only while the pressure stands still, so full pipes are through in seconds.
    """

    SNAPSHOT = "active _spare"

    def __init__(self, settings: StationSettings, estimator: Estimator) -> None:
        self._time = settings.protections.fill_time
        self._estimator = estimator
        self._spare = 0.0
        self.active = False

    def begin_if_empty(self, setpoint: float) -> None:
        self.active = self._time is not None and self._estimator.head < EMPTY * setpoint
        self._spare = 0.08 * setpoint

    def step(self, pump: ControlledPump, setpoint: float, dt: float) -> float:
        """The shut-off head to run at."""
        estimator, most = self._estimator, pump.model.a * pump.driven.max_speed**2
        if estimator.slope < 0.002 * setpoint and self._time:
            self._spare += most * dt / self._time
        shutoff = max(0.0, estimator.lift(estimator.head)) + self._spare
        self.active = estimator.head < FULL * setpoint and shutoff < most
        return shutoff
