"""Loop gains from the model.

The PID's output is the pumps' shut-off head, a·n². Seen that way, every plant has a gain of at most
one at every speed, so the gains depend only on dead time and on the tank.
"""

from math import sqrt

from pumpctl.control.blocks import clamp
from pumpctl.control.blocks.pid import Gains
from pumpctl.control.settings import StationSettings, loop_time_for

# A tank holds less in a quick change than the isothermal model says, and may have lost some gas.
TANK_MARGIN = 0.7
LEAST_GAIN = 0.25
MOST_GAIN = 10.0


def chosen_gains(settings: StationSettings) -> bool:
    return settings.tuning.gain is not None or settings.tuning.integral_time is not None


def self_tuned(settings: StationSettings) -> bool:
    """Whether the load may be tracked. An engineer's own gains, or word of a slow sensor, leave it to the PID."""
    tuning = settings.tuning
    chosen = chosen_gains(settings) or tuning.derivative_time > 0
    return not (chosen or settings.circuit) and tuning.feed_forward and tuning.dead_time <= settings.cycle + 1.0


def plant_gain(head: float, shutoff: float) -> float:
    """Against fixed valves only head/shutoff of a change shows; against flow limiters all of it does."""
    return clamp(0.5 + 0.5 * head / shutoff, 0.6, 1.0) if shutoff > 0 else 1.0


def gains_for(settings: StationSettings, shutoff: float, head: float, tank_time: float, dead_time: float) -> Gains:
    """Gains at an operating point. `tank_time` is the time constant that the tank adds."""
    tuning, loop_time = settings.tuning, loop_time_for(dead_time)
    integral = 1 / (plant_gain(head, shutoff) * loop_time)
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
