"""A fixed number of pumps at a fixed speed."""

from pumpctl.control.modes.base import Mode


class ConstantSpeed(Mode):
    name = "constant_speed"
    uses = ("speed",)
    plants = ("closed_loop", "riser", "booster", "primary", "hot_water")
    sets_speed, holds_setpoint, needs_drive = True, False, False


MODE = ConstantSpeed
