"""The same Δp at every flow."""

from pumpctl.control.modes.base import DpMode


class ConstantDp(DpMode):
    name = "constant_dp"
    uses = ("sleep", "setpoint")
    required = ()


MODE = ConstantDp
