"""The balance of one pump from wire to water, from measurements in the field."""

from dataclasses import dataclass
from math import log10, pi

from scipy.optimize import fixed_point, minimize_scalar

from pumpctl.physics.fluid import GRAVITY, vapour_pressure, viscosity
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


def pipe_loss(
    flow: float, length: float, diameter: float, roughness: float, fittings: float, temperature_c: float, density: float
) -> float:
    """Darcy-Weisbach with Colebrook. `fittings` is the sum of their K."""
    reynolds = 4 * flow * density / (pi * diameter * viscosity(temperature_c))
    friction = 64 / reynolds
    if reynolds > 2300:
        rough = roughness / (3.7 * diameter)
        friction = float(
            fixed_point(lambda f: (2 * log10(rough + 2.51 / (reynolds * f**0.5))) ** -2, friction, method="iteration")
        )
    return (friction * length / diameter + fittings) * velocity_head(flow, diameter)


def npsh_available(
    absolute_inlet: float, flow: float, diameter: float | None, temperature_c: float, density: float
) -> float:
    return (absolute_inlet - vapour_pressure(temperature_c)) / (density * GRAVITY) + velocity_head(flow, diameter)


def standing(pump: Pump, flow: float, speed: float, on_mains: bool) -> Standing:
    def efficiency(each: float) -> float:
        return pump.density * GRAVITY * each * pump.head(each, speed) / pump.shaft_power(each, speed)

    most = pump.flow(0.0, speed)
    best = most * float(minimize_scalar(lambda share: -efficiency(share * most), bounds=(0.005, 0.995)).x)
    return Standing(
        pump.head(flow, speed),
        pump.input_power(flow, speed, on_mains=on_mains),
        efficiency(flow),
        best,
        efficiency(best),
    )
