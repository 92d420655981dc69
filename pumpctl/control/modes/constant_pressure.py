"""A booster's pressure, less what friction does not take at the present flow."""

from typing import Any

from pumpctl.control.modes.base import Mode
from pumpctl.control.setpoint_curve import SetpointCurve


class ConstantPressure(Mode):
    name = "constant_pressure"
    uses = ("setpoint", "friction", "sleep")
    plants = ("closed_loop", "booster")
    no_schedule = "it must always supply"
    exponent = 2
    boosts = open_system = True

    @classmethod
    def curve_from(cls, keys: Any, head: float, flow: float, setpoint: float | None, per_metre: float) -> SetpointCurve:
        head = setpoint or head
        if keys.friction:
            return cls.curve(head, keys.friction.flow, head - keys.friction.head.head(per_metre))
        return cls.curve(head, flow, head)


MODE = ConstantPressure
