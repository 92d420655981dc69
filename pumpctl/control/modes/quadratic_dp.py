"""A Δp that falls with the square of the flow, as the pipes' friction does."""

from pumpctl.control.modes.base import DpMode


class QuadraticDp(DpMode):
    name = "quadratic_dp"
    exponent = 2


MODE = QuadraticDp
