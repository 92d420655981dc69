"""The balance of one pump from wire to water, from measurements in the field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import log10, pi, sqrt

import numpy as np

from pumpctl.physics.fluid import GRAVITY, Liquid
from pumpctl.physics.pump import Pump
from pumpctl.physics.roots import rising_root

# The usual equivalent length of each, in bores. Valves are wide open.
FITTINGS = {
    "elbow": 30,
    "elbow_45": 16,
    "bend": 16,
    "tee_run": 20,
    "tee_branch": 60,
    "gate_valve": 8,
    "ball_valve": 3,
    "butterfly_valve": 45,
    "globe_valve": 340,
    "check_valve": 100,
    "foot_valve": 420,
}
NPSH_MARGIN = 0.5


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


@dataclass(frozen=True, slots=True)
class NpshCurve:
    """The NPSH that a pump requires, straight between its points. The flows rise."""

    flows: Sequence[float]
    heads: Sequence[float]

    def at_speed(self, speed: float) -> "NpshCurve":
        return NpshCurve([speed * each for each in self.flows], [speed**2 * each for each in self.heads])

    def required(self, flow: float) -> float | None:
        """None past its end, where it rises too steeply to be guessed."""
        return float(np.interp(flow, self.flows, self.heads)) if flow <= self.flows[-1] * (1 + 1e-9) else None

    def largest_flow(self, available: Callable[[float], float], margin: float) -> float | None:
        """At most its last flow, and None if no flow keeps the margin. It may rise at low flows too."""

        def short(flow: float) -> float:
            return float(np.interp(flow, self.flows, self.heads)) + margin - available(flow)

        flows = np.union1d(self.flows, np.linspace(self.flows[0], self.flows[-1], 50)).tolist()
        last = max((n for n, flow in enumerate(flows) if short(flow) <= 0), default=None)
        if last is None or last == len(flows) - 1:
            return None if last is None else self.flows[-1]
        return rising_root(short, flows[last], flows[last + 1])


def velocity_head(flow: float, diameter: float | None) -> float:
    return (flow / (pi * diameter**2 / 4)) ** 2 / (2 * GRAVITY) if diameter else 0.0


def pipe_loss(flow: float, length: float, diameter: float, roughness: float, fittings: float, liquid: Liquid) -> float:
    """Darcy-Weisbach with Colebrook. `fittings` is the sum of their K."""
    if flow <= 0:
        return 0.0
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
