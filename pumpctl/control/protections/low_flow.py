"""Running for long under the minimum flow, which heats a pump."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from pumpctl.control.protections.base import Available, Guards, Protection, Situation, chosen
from pumpctl.control.protections.delivery import Delivery
from pumpctl.control.protections.keys import ACTION, Response, Threshold
from pumpctl.control.pump import REGULATED, ControlledPump
from pumpctl.control.settings import Policy
from pumpctl.inputs.fields import Section


class LowFlowKeys(Response):
    below: Threshold = 0.1
    """The flow, as a share of the running pumps' duty flow at their speed. Default 10 %."""


class LowFlow(Protection):
    class Keys(Section):
        low_flow: Annotated[LowFlowKeys, *ACTION] = Field(default_factory=LowFlowKeys)
        """Running for long under the minimum flow."""

    code, title, severity = "low_flow", "running with no flow", "warning"
    # Water that flows again cools a pump as fast as it had warmed.
    policy = Policy(delay=600, reset_after=300, retries=3, lockout=900, leak=1.0)
    text = "the pumps run under their minimum flow", "Check for closed valves, and the bypass."
    pump_key, pump_policy = "pump_low_flow", policy
    pump_text = "it has run for too long with no flow", "Check for closed valves, and that its speed is enough."

    @classmethod
    def policies(cls, keys: Any, boosts: bool) -> dict[str, Policy]:
        assert cls.policy
        # Stopping a booster would leave a dripping tap dry. One of its pumps can be stopped, since another takes over.
        station = replace(cls.policy, action="alarm") if boosts else cls.policy
        return {"low_flow": chosen(station, keys.low_flow), "pump_low_flow": chosen(cls.policy, keys.low_flow)}

    @classmethod
    def guards(cls, have: Available) -> Guards:
        settings, stops = have.settings, have.stops("pump_low_flow")
        sure = {"the flow meter": stops and "flow" in have.sensors, "the pumps' power": stops and have.sloped_power}
        sleeps = have.gauge and bool(settings.sleep or settings.own.switching_bands(1))
        if settings.curve.boosts and have.gauge and not sleeps and not have.stops("low_flow"):
            remedy = "Add a tank, so that the pumps can sleep, or set protections.low_flow to stop."
            return sure, False, f"In auto it is only alarmed. {remedy}"
        remedy = have.unless_off("pump_low_flow", have.add("a flow meter"))
        return sure | {"stopping with no demand, in auto": sleeps}, any(sure.values()), remedy

    def cause(self, seen: Situation) -> bool:
        return bool(seen.sound) and is_under_minimum(self, seen.sound)

    def pump_cause(self, seen: Situation, delivery: Delivery) -> bool:
        # Sleep and staging look after the pumps that the pressure loop runs.
        pump, regulating = delivery.pump, seen.target is not None and self.sensors.head is not None
        if pump not in seen.running or (regulating and pump.role in REGULATED):
            return False
        alone = all(each.pump.problem or each.pump.mode != "auto" for each in seen.deliveries if each is not delivery)
        if alone and self.settings.curve.boosts and seen.target is not None and pump.role in REGULATED:
            # The station's alarm stands, but stopping its last pump would leave the building dry.
            return False
        return bool(seen.causes["low_flow"]) or delivery.is_shut_in() or delivery.is_dead_headed()


def is_under_minimum(by: Protection, running: Sequence[ControlledPump], metered_below: float = 0.0) -> bool:
    """Only a meter can tell `metered_below` from the minimum flow."""
    estimator, share = by.estimator, by.settings.protections.min_flow
    metered = by.sensors.values["flow"]
    least = share * sum([pump.model.duty_flow * pump.speed for pump in running])
    if metered is None and by.sensors.head is None:
        flow = 0.0
    else:
        # Near no flow, the least noise in the head makes the model see some.
        noise = 0.005 * estimator.smooth_head * sum([pump.conductance for pump in running]) ** 2
        flow = max(0.0, estimator.slow_flow**2 - noise) ** 0.5 if metered is None else metered
    if flow >= (least if metered is None else metered_below or least):
        return False
    powers = [pump.reading.power if pump.reading else None for pump in running]
    if not all(powers):
        return metered is not None
    # The power must agree, or a meter that is stuck at zero would stop the pumps.
    margin = 1.05 if metered is None else 1.2
    most = sum([pump.model.input_power(share * pump.model.duty_flow * pump.speed, pump.speed) for pump in running])
    return sum([power or 0.0 for power in powers]) < margin * most


PROTECTION = LowFlow
