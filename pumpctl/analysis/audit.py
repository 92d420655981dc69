"""The balance of one pump from wire to water, from measurements in the field."""

from dataclasses import dataclass
from math import log10, pi, sqrt

from pumpctl.physics.fluid import GRAVITY, Liquid
from pumpctl.physics.pump import Pump


@dataclass(frozen=True, slots=True)
class Balance:
    head: float
    hydraulic_power: float
    input_power: float
    shaft_power: float | None

    @property
    def overall_efficiency(self) -> float:
        return self.hydraulic_power / self.input_power

    @property
    def pump_efficiency(self) -> float | None:
        return self.hydraulic_power / self.shaft_power if self.shaft_power else None


@dataclass(frozen=True, slots=True)
class Standing:
    """Where a measured point lies against the pump's model, at the same flow and speed."""

    curve_head: float
    curve_power: float
    curve_efficiency: float
    best_flow: float
    best_efficiency: float


def velocity_head(flow: float, diameter: float | None) -> float:
    return (flow / (pi * diameter**2 / 4)) ** 2 / (2 * GRAVITY) if diameter else 0.0


def pipe_loss(flow: float, length: float, diameter: float, roughness: float, fittings: float, liquid: Liquid) -> float:
    """Darcy-Weisbach with Colebrook. `fittings` is the sum of their K."""
    reynolds = 4 * flow * liquid.density / (pi * diameter * liquid.viscosity)
    friction = 64 / reynolds
    if reynolds > 2300:
        for _ in range(30):
            friction = (2 * log10(roughness / (3.7 * diameter) + 2.51 / (reynolds * sqrt(friction)))) ** -2
    return (friction * length / diameter + fittings) * velocity_head(flow, diameter)


def npsh_available(absolute_inlet: float, flow: float, diameter: float | None, liquid: Liquid) -> float:
    return (absolute_inlet - liquid.vapour_pressure) / (liquid.density * GRAVITY) + velocity_head(flow, diameter)


def standing(pump: Pump, flow: float, speed: float, fixed_speed: bool) -> Standing:
    def efficiency(each: float) -> float:
        return pump.density * GRAVITY * each * pump.head(each, speed) / pump.shaft_power(each, speed)

    best = max((pump.flow(0.0, speed) * step / 200 for step in range(1, 200)), key=efficiency)
    return Standing(
        pump.head(flow, speed),
        pump.input_power(flow, speed, fixed_speed=fixed_speed),
        efficiency(flow),
        best,
        efficiency(best),
    )
