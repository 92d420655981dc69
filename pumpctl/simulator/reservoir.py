"""An open tank that the pumps fill and the building draws from."""

from dataclasses import dataclass

from pumpctl.physics.loop import Circuit
from pumpctl.simulator.water import Curves, Hydraulics, through


@dataclass(frozen=True, slots=True)
class OpenTank:
    """It is filled from above, so its level adds no head. The floats hang at shares of its height."""

    circuit: Circuit
    design_flow: float
    volume: float
    floats: tuple[float, float, float]


class Reservoir(Hydraulics):
    """`load` is the flow that consumers ask for, and `level` a share of the height. It spills at 1."""

    gauge = True

    def __init__(self, tank: OpenTank) -> None:
        super().__init__()
        self._tank = tank
        self._floats = dict(zip(("low_float", "high_float", "overflow_float"), tank.floats, strict=True))
        self.inlet = self.spilled = 0.0
        self.head, self.level = tank.circuit.lift, 0.6

    def advance(self, curves: Curves, load: float, dt: float) -> None:
        circuit, inlet, volume = self._tank.circuit, self.inlet, self._tank.volume
        _, filling = self.balance(curves, through(circuit, inlet), dt)
        self.head = max(self.across + inlet, 0.0 if self.leak else circuit.lift)
        self.across = self.head - inlet
        stored = self.level * volume + filling * dt
        self.flow, self.asked_flow = min(load, stored / dt), load
        stored -= self.flow * dt
        self.spilled += max(0.0, stored - volume)
        self.level = min(1.0, stored / volume)

    def sense(self, role: str) -> float:
        return self.level if role == "fill_level" else self.level >= self._floats.get(role, 2.0)
