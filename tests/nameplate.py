"""A site that gives one duty point for its pumps, which truly have another shape."""

from dataclasses import replace

from pumpctl.config.pump_schema import PumpModel
from pumpctl.physics.fluid import GRAVITY
from pumpctl.physics.pump import Pump

# The head and the power at no flow and the power at half flow, as shares of the duty's; then the scales of both.
SHAPES = {
    "flat and weak": (1.15, 0.35, 0.70, 0.9, 0.9),
    "flat and strong": (1.15, 0.65, 0.85, 1.1, 1.1),
    "steep and strong": (1.55, 0.35, 0.70, 1.1, 1.0),
    "steep and weak": (1.55, 0.65, 0.85, 0.9, 1.0),
}


def with_nameplate(site, shape):
    """`site` is a station's settings with its plant."""
    settings, plant = site
    shutoff, at_zero, at_half, head_scale, power_scale = SHAPES[shape]
    told, true = [], []
    for each in settings.pumps:
        pump = each.driven.pump
        flow, head = pump.duty_flow, pump.head(pump.duty_flow, 1.0)
        efficiency = pump.density * GRAVITY * flow * head / pump.shaft_power(flow, 1.0)
        point = {"flow": f"{flow * 3600} m3/h", "head": f"{head} m", "efficiency": f"{100 * efficiency} %"}
        model = PumpModel.model_validate({"duty_point": point})
        driven = replace(each.driven, pump=model.pump(pump.density))
        told.append(replace(each, driven=driven, guessed=model.guessed, guessed_head=model.guessed_head))
        real = Pump.from_duty_point(
            flow=flow,
            head=head,
            efficiency=efficiency,
            shutoff_ratio=shutoff,
            zero_flow_power=at_zero,
            half_flow_power=at_half,
            density=pump.density,
            motor=pump.motor,
            drive=pump.drive,
        )
        true.append(real.scaled(head_scale, power_scale))
    return replace(settings, pumps=tuple(told)), replace(plant, pumps=tuple(true))
