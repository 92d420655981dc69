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


def gains_for(settings: StationSettings, shutoff: float, head: float, tank_time: float, dead_time: float) -> Gains:
    """Gains at an operating point. `tank_time` is the time constant that the tank adds."""
    # SIMC's τc + θ, with τc a little over the dead time θ.
    tuning, loop_time = settings.tuning, 2.3 * dead_time
    # Against fixed valves only head/shutoff of a change shows; against flow limiters all of it does.
    plant_gain = clamp(0.5 + 0.5 * head / shutoff, 0.6, 1.0) if shutoff > 0 else 1.0
    integral = 1 / (plant_gain * loop_time)
    proportional = clamp(TANK_MARGIN * tank_time / loop_time, LEAST_GAIN, MOST_GAIN)
    if tank_time > 0:
        # As much integral action as leaves the tank's swing well damped.
        damped = (1 + proportional) ** 2 / (2.2 * tank_time)
        integral = max(integral, min(damped, proportional / (1.7 * loop_time)))
    if tuning.gain is not None:
        a = settings.pumps[0].driven.pump.a
        chosen = tuning.gain * 2 * sqrt(a * max(shutoff, 0.05 * a)) / settings.curve.design_head
        integral *= chosen / proportional
        proportional = chosen
    if tuning.integral_time is not None:
        integral = proportional / tuning.integral_time
    return Gains(proportional, integral, tuning.derivative_time)


class HuntingGuard:
    """Finds swings about the setpoint that keep their beat and their size. Demand keeps neither.

    `scale` is for the PID's gains. It falls at each `lower`, and recovers over hours.
    """

    BAND = 0.012
    SWINGS = 7
    RECOVERY_TIME = 6 * 3600.0
    SNAPSHOT = "scale period _side _swings _crossed_at _half _peaks"

    def __init__(self, dead_time: float) -> None:
        self.scale = 1.0
        self._longest_swing = 12 * dead_time
        self._side = self._swings = 0
        self._crossed_at = self._half = self.period = 0.0
        # Of this swing and the two before it.
        self._peaks = [0.0, 0.0, 0.0]

    def step(self, relative_error: float, now: float, dt: float) -> bool:
        """True in the cycle in which it finds hunting."""
        if self.scale < 1:
            self.scale = min(1.0, self.scale + dt / self.RECOVERY_TIME)
        if -self.BAND < relative_error < self.BAND:
            return False
        peaks = self._peaks
        if relative_error * self._side > 0:
            peaks[0] = max(peaks[0], abs(relative_error))
            return False
        half = now - self._crossed_at
        in_time = half < self._longest_swing and abs(half + self._half - self.period) < 0.2 * self.period + dt
        self._swings = self._swings + 1 if in_time and 0.75 * peaks[2] < peaks[0] else 0
        self._side, self._peaks = 1 if relative_error > 0 else -1, [abs(relative_error), *peaks[:2]]
        self._crossed_at, self._half, self.period = now, half, half + self._half
        if self._swings < self.SWINGS:
            return False
        # If it goes on, a few more swings will do.
        self._swings -= 3
        return True

    def lower(self) -> None:
        self.scale = max(0.1, 0.6 * self.scale)
