"""The inlet pressure leaves too little over what the pumps need, and they would cavitate."""

from typing import Annotated

from pydantic import Field

from pumpctl.control.protections.base import Available, Guards, Protection, Situation
from pumpctl.control.protections.keys import ACTION, Response
from pumpctl.control.settings import Policy
from pumpctl.inputs.fields import Loss, Section
from pumpctl.inputs.units import Quantity
from pumpctl.physics.fluid import ATMOSPHERE


class LowNpshKeys(Response):
    margin: Loss = Quantity(0.5, "length")
    """What must be available over the model's `npsh_required`. Default 0.5 m."""


class LowNpsh(Protection):
    class Keys(Section):
        low_npsh: Annotated[LowNpshKeys, *ACTION] = Field(default_factory=LowNpshKeys)
        """Too near cavitation. It needs a suction sensor and the model's `npsh_required`."""

    code, title = "low_npsh", "cavitation"
    policy = Policy(delay=15, reset_after=60, retries=3, lockout=900)
    text = "the inlet pressure is too near cavitation", "Check the strainer, the inlet valve and the temperature."

    @classmethod
    def guards(cls, have: Available) -> Guards | None:
        if all(each.npsh_required is None for each in have.settings.pumps):
            return None
        watched = {"the suction_pressure sensor": "suction_pressure" in have.sensors and have.stops("low_npsh")}
        return watched, True, have.unless_off("low_npsh", "Add a suction_pressure sensor.")

    def cause(self, seen: Situation) -> bool:
        suction, settings, estimator = (
            self.sensors.values["suction_pressure"],
            self.settings.protections,
            self.estimator,
        )
        if suction is None:
            return False
        available = (suction + ATMOSPHERE) / self.sensors.pascal_per_metre - settings.vapour_head
        margin = self.keys.margin.head(self.sensors.pascal_per_metre)
        for pump in seen.sound:
            if (rated := pump.settings.npsh_required) is not None:
                flow = pump.model.duty_flow * pump.speed
                if self.sensors.head is not None:
                    flow = pump.model.flow(estimator.lift(estimator.head), pump.speed)
                if available < pump.model.npsh_required(rated, flow, pump.speed) + margin:
                    return True
        return False

    def is_gone(self, seen: Situation) -> bool:
        return not seen.no_water


PROTECTION = LowNpsh
