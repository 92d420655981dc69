"""A booster's tank, riser and consumers."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

from pumpctl.physics.roots import rising_root
from pumpctl.physics.tank import Tank
from pumpctl.simulator.drive import Drive
from pumpctl.simulator.water import Hydraulics, curves_of, delivered, top_of

# Water held per metre of head by pipes alone, for each m³/s of pump: a little trapped air and stretch.
PIPE_CAPACITANCE = 0.002
NO_TANK = Tank(0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Building:
    """Consumers `lift` above the pumps get all that they ask for at `service_head`, and less below it."""

    lift: float
    service_head: float
    resistance: float
    inlet_head: float = 0.0
    riser_volume: float = 0.0

    def draw(self, asked: float, head: float) -> float:
        if head <= self.lift:
            return 0.0
        share = (head - self.lift) / (self.service_head + self.resistance * asked * asked + 1e-9)
        return asked * sqrt(share) if share < 1 else asked


class Booster(Hydraulics):
    """`load` is the flow that consumers ask for, and `head` the gauge pressure at the manifold."""

    gauge = True

    def __init__(self, building: Building, tank: Tank | None, pump_flow: float, head: float) -> None:
        super().__init__()
        self._building = building
        self.tank = tank or NO_TANK
        self._pipes = PIPE_CAPACITANCE * pump_flow
        self.head = head
        self.inlet = building.inlet_head

    def drain(self, empty: float) -> None:
        """Leaves that share of the riser's height empty."""
        self.head = min(self.head, (1 - empty) * self._building.lift)

    def advance(self, drives: Sequence[Drive], load: float, dt: float) -> None:
        water, draw, pipes, inlet = self.tank.water, self._building.draw, self._pipes, self.inlet
        lift, riser, leak, load = (
            self._building.lift,
            self._building.riser_volume,
            self.leak,
            0.0 if self.shut else load,
        )
        stored = water(self.head) + pipes * self.head - (riser * (1 - self.head / lift) if self.head < lift else 0.0)
        turning = curves_of(drives)

        # Backward Euler, because an empty tank makes the balance far too stiff for an explicit step.
        def imbalance(head: float) -> float:
            flow = (water(head) + pipes * head - stored) / dt + draw(load, head)
            if head < lift:
                flow -= riser * (1 - head / lift) / dt
            if leak:
                flow += leak * sqrt(head)
            return flow - delivered(turning, head - inlet)

        top = max(self.head, inlet + top_of(turning))
        # Mains pressure passes through pumps at rest.
        self.head = rising_root(imbalance, max(inlet, 0.0), 1.2 * top + 1.0, self.head)
        self.flow, self.asked_flow = draw(load, self.head), load
