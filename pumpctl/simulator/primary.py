"""A boiler or chiller on its own circuit, decoupled from the building's."""

from dataclasses import dataclass

from pumpctl.physics.loop import Circuit
from pumpctl.simulator.water import Curves, Hydraulics, through

# The water and iron in the generator.
HEAT_LAG = 30.0
# Its own limit thermostat holds the ΔT to this many times the design's.
MOST_RISE = 2.5


@dataclass(frozen=True, slots=True)
class Generator:
    """It runs from `from_load` of the building's load, and `delta_t` is negative for a chiller."""

    circuit: Circuit
    design_flow: float
    min_flow: float
    delta_t: float
    return_temperature: float
    from_load: float
    secondary_flow: float

    def calls(self, load: float) -> bool:
        return load >= self.from_load - 1e-9


class PrimaryCircuit(Hydraulics):
    """`load` is a share of the design load. The generator is served while it has its minimum flow."""

    def __init__(self, generator: Generator) -> None:
        super().__init__()
        self._generator, self._pipework = generator, through(generator.circuit)
        self._load = self._rise = 0.0
        self._calling = self.firing = False

    def advance(self, curves: Curves, load: float, dt: float) -> None:
        generator = self._generator
        _, self.flow = self.balance(curves, self._pipework, dt)
        self.head = self.across
        self._load, self._calling = load, generator.calls(load)
        self.firing = self._calling and self.outputs.get("permit", True)
        self.asked_flow = generator.min_flow * self._calling
        rise = min(MOST_RISE, load * generator.design_flow / (self.flow + 1e-12)) * generator.delta_t * self.firing
        self._rise += (rise - self._rise) * dt / (HEAT_LAG + dt)

    def sense(self, role: str) -> float:
        if role == "call":
            return self._calling
        if role == "generator_load":
            return self._load * self._calling
        if role == "secondary_flow":
            return self._load * self._generator.secondary_flow
        if role == "supply_temperature":
            return self._generator.return_temperature + self._rise
        return self._generator.return_temperature if role == "return_temperature" else 0.0
