"""A hot-water loop that loses heat, takes time to come round, and is drawn from."""

from dataclasses import dataclass

from pumpctl.physics.fluid import HEAT_CAPACITY, water_density
from pumpctl.physics.loop import Circuit
from pumpctl.simulator.water import Curves, Hydraulics, through

CELLS = 25
# The outlets hang evenly along these first cells. The rest are the return pipe.
SUPPLY_CELLS = 15
_DRAWN_BEYOND = [max(0, SUPPLY_CELLS - cell) / SUPPLY_CELLS for cell in range(CELLS)]
HEAT_STEP = 2.0
HEATER_LAG = 600.0
SAFE_RETURN = 50.0


@dataclass(frozen=True, slots=True)
class HotWaterPipes:
    """`conductance` is Σ K·L, in W/K. Temperatures are in °C. `heat_per_volume` is ρ·c, if it is not water's."""

    circuit: Circuit
    design_flow: float
    volume: float
    conductance: float
    supply: float
    ambient: float
    disinfection: float
    heat_per_volume: float | None = None

    def cell_flows(self, flow: float, draw: float) -> list[float]:
        """What is drawn comes from the heater, and does not pass the pump."""
        return [flow + draw * share for share in _DRAWN_BEYOND]

    @property
    def cell_loss(self) -> float:
        """As a flow of water at the temperature around the pipes."""
        return self.conductance / CELLS / (self.heat_per_volume or water_density(self.supply - 2.5) * HEAT_CAPACITY)

    def steady(self, flow: float, draw: float) -> list[float]:
        cells, excess, loss = [], self.supply - self.ambient, self.cell_loss
        for passing in self.cell_flows(flow, draw):
            excess *= passing / (passing + loss)
            cells.append(self.ambient + excess)
        return cells


class HotWaterLoop(Hydraulics):
    """`load` is the flow drawn at the outlets. The loop is served while its return is safely hot."""

    def __init__(self, pipes: HotWaterPipes) -> None:
        super().__init__()
        self._pipes, self._loss, self._pipework = pipes, pipes.cell_loss, through(pipes.circuit)
        self.cells = pipes.steady(pipes.design_flow, 0.0)
        self.supply = pipes.supply
        self._due = 0.0

    @property
    def served(self) -> bool:
        return self.cells[-1] >= SAFE_RETURN

    def advance(self, curves: Curves, load: float, dt: float) -> None:
        pipes = self._pipes
        _, self.flow = self.balance(curves, self._pipework, dt)
        self.head = self.across
        self._due += dt
        if self._due < HEAT_STEP:
            return
        dt, self._due, cells = self._due, 0.0, self.cells
        wanted = pipes.disinfection if self.outputs.get("disinfect") else pipes.supply
        wanted = wanted if self.supply_fault is None else self.supply_fault
        upstream = self.supply = self.supply + (wanted - self.supply) * dt / (HEATER_LAG + dt)
        held, lost = pipes.volume / CELLS / dt, self._loss * pipes.ambient
        # Implicit, so that it is stable at any flow.
        for index, passing in enumerate(pipes.cell_flows(self.flow, load)):
            upstream = cells[index] = (held * cells[index] + passing * upstream + lost) / (held + passing + self._loss)

    def sense(self, role: str) -> float:
        return {"supply_temperature": self.supply, "return_temperature": self.cells[-1]}.get(role, 0.0)
