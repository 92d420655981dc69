"""A `plant` section's pipes and consumers, as the simulator's system."""

from collections.abc import Callable

from pumpctl.config.fluid_schema import Fluid
from pumpctl.config.plant_schema import PlantSpec
from pumpctl.inputs.units import Quantity
from pumpctl.physics.fluid import GRAVITY
from pumpctl.physics.loop import Circuit, Loop
from pumpctl.physics.riser import Branch, Riser
from pumpctl.simulator.booster import Building
from pumpctl.simulator.closed_loop import Floors
from pumpctl.simulator.hot_water import HotWaterPipes
from pumpctl.simulator.primary import Generator
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.reservoir import OpenTank
from pumpctl.simulator.station import System


def build_system(
    plant: PlantSpec, fluid: Fluid, pump_flow: float, branch_load: Callable[[str], Profile | None]
) -> System:
    def head(value: Quantity | None) -> float:
        return value.head(fluid.liquid.density * GRAVITY) if value else 0.0

    losses, terminals = plant.losses, plant.terminals
    if losses and losses.branch:
        mains = (plant.balancing, head(losses.mains), head(losses.branch))
        if terminals:
            return Loop(terminals.two_way, terminals.three_way, terminals.flow, *mains)
        named = plant.branches or {}
        branches = tuple(Branch(name, each.flow, each.three_way) for name, each in named.items())
        return Floors(Riser(branches, *mains), tuple(map(branch_load, named)))
    flow = losses.flow if losses and losses.flow else 1.0
    circuit = Circuit(head(losses.head) / flow**2 if losses else 0.0, head(plant.lift))
    if plant.kind == "primary":
        own = plant.generator
        usual = 12.0 if own.cools else 60.0
        return Generator(
            circuit,
            flow,
            own.min_flow * flow,
            -own.delta_t if own.cools else own.delta_t,
            usual if own.return_temperature is None else own.return_temperature,
            own.from_load,
            own.secondary_flow or flow,
        )
    if pipes := plant.pipes:
        heat = fluid.liquid.density * fluid.liquid.heat_capacity if fluid.glycol else None
        return HotWaterPipes(
            circuit, flow, pipes.volume, pipes.heat_loss, pipes.supply, pipes.ambient, pipes.disinfection, heat
        )
    if plant.volume:
        return OpenTank(circuit, flow, plant.volume, (plant.floats.low, plant.floats.high, plant.floats.overflow))
    riser = 30 * pump_flow if plant.riser_volume is None else plant.riser_volume
    return Building(circuit.lift, head(plant.service_pressure), circuit.resistance, head(plant.inlet_pressure), riser)
