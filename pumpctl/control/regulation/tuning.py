"""Loop gains from the model, and a guard that lowers them if the plant hunts anyway.

The PID's output is the pumps' shut-off head, a·n². Seen that way, every plant has a gain of at most
one at every speed, so the gains depend only on dead time and on the tank.
"""

from math import sqrt

from pumpctl.control.blocks import clamp
from pumpctl.control.blocks.pid import Gains
from pumpctl.control.settings import StationSettings

# A tank holds less in a quick change than the isothermal model says, and may have lost some gas.
TANK_MARGIN = 0.7
LEAST_GAIN = 0.25
MOST_GAIN = 10.0


def self_tuned(settings: StationSettings) -> bool:
    """Whether the load may be tracked. An engineer's own gains, or word of a slow sensor, leave it to the PID."""
    tuning = settings.tuning
    chosen = tuning.gain is not None or tuning.integral_time is not None or tuning.derivative_time > 0
    return not (chosen or settings.circuit) and tuning.feed_forward and tuning.dead_time <= settings.cycle + 1.0


def gains_for(settings: StationSettings, shutoff: float, head: float, tank_time: float) -> Gains:
    """Gains at an operating point. `tank_time` is the time constant that the tank adds."""
    tuning = settings.tuning
    # Against fixed valves only head/shutoff of a change shows; against flow limiters all of it does.
    plant_gain = clamp(0.5 + 0.5 * head / shutoff, 0.6, 1.0) if shutoff > 0 else 1.0
    integral = 1 / (plant_gain * tuning.loop_time)
    proportional = clamp(TANK_MARGIN * tank_time / tuning.loop_time, LEAST_GAIN, MOST_GAIN)
    if tank_time > 0:
        # As much integral action as leaves the tank's swing well damped.
        damped = (1 + proportional) ** 2 / (2.2 * tank_time)
        integral = max(integral, min(damped, proportional / (1.7 * tuning.loop_time)))
    if tuning.gain is not None:
        a = settings.pumps[0].driven.pump.a
        chosen = tuning.gain * 2 * sqrt(a * max(shutoff, 0.05 * a)) / settings.curve.design_head
        integral *= chosen / proportional
        proportional = chosen
    if tuning.integral_time is not None:
        integral = proportional / tuning.integral_time
    return Gains(proportional, integral, tuning.derivative_time)


class HuntingGuard:
    """Scales the gains down after repeated swings about the setpoint, and back up over hours.

    The model can be wrong about what matters most here: a waterlogged tank, or a slow sensor.
    """

    BAND = 0.015
    SWINGS = 4
    RECOVERY_TIME = 6 * 3600.0
    SNAPSHOT = "scale _side _swings _crossed_at"

    def __init__(self, dead_time: float) -> None:
        self.scale = 1.0
        self._longest_swing = 12 * dead_time
        self._side = 0
        self._swings = 0
        self._crossed_at = 0.0

    def step(self, relative_error: float, now: float, dt: float) -> None:
        if self.scale < 1:
            self.scale = min(1.0, self.scale + dt / self.RECOVERY_TIME)
        side = 1 if relative_error > self.BAND else -1 if relative_error < -self.BAND else self._side
        if side == self._side:
            return
        self._swings = self._swings + 1 if now - self._crossed_at < self._longest_swing else 0
        self._side, self._crossed_at = side, now
        if self._swings >= self.SWINGS:
            self.scale = max(0.1, 0.6 * self.scale)
            self._swings = 0
