"""A Δp that falls in a straight line with the flow."""

from pumpctl.control.modes.base import DpMode


class ProportionalDp(DpMode):
    name = "proportional_dp"
    exponent = 1


MODE = ProportionalDp
