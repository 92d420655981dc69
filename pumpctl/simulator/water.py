"""What every simulated water system has. Pipes are rigid and the water has no inertia."""

from collections.abc import Callable, Sequence
from math import sqrt

from pumpctl.physics.roots import rising_root
from pumpctl.simulator.drive import Drive

SERVED = 0.95
# The static pressure that a closed loop is filled to.
LOOP_FILL_HEAD = 15.0

Curves = list[tuple[float, float, float]]


class Hydraulics:
    """After `advance`: the head at the sensor and at the pumps' inlet, and the consumers' flows.

    `head` is a gauge pressure if `gauge`, or else the Δp across the pumps. `leak` is the flow lost per root of
    head, `shut` closes every consumer's valve, and `supply_fault` is a supply temperature that a fault imposes.
    """

    gauge = False

    def __init__(self) -> None:
        self.head = self.flow = self.asked_flow = self.leak = 0.0
        self.inlet = LOOP_FILL_HEAD
        self.shut = False
        self.supply_fault: float | None = None
        self.outputs: dict[str, bool] = {}

    @property
    def served(self) -> bool:
        return self.flow >= SERVED * self.asked_flow

    def advance(self, drives: Sequence[Drive], load: float, dt: float) -> None:
        raise NotImplementedError

    def sense(self, role: str) -> float:
        """What a sensor that only some plants have would read. A remote Δp is a head."""
        return 0.0

    def balance(self, drives: Sequence[Drive], system_flow: Callable[[float], float], guess: float) -> float:
        """The head across the pumps at which they give what the system takes."""
        turning, leak, shut = curves_of(drives), self.leak, self.shut

        def surplus(head: float) -> float:
            # The small term makes the root the shut-off head when every valve is closed.
            flow = (0.0 if shut else system_flow(head)) + (leak * sqrt(head) if leak else 1e-12)
            return flow - delivered(turning, head)

        return rising_root(surplus, 0.0, 1.2 * top_of(turning), guess) if turning else 0.0


def curves_of(drives: Sequence[Drive]) -> Curves:
    return [drive.pump.flow_curve(drive.speed) for drive in drives if drive.speed and drive.delivering]


def delivered(curves: Curves, head: float) -> float:
    total = 0.0
    for s, d, k in curves:
        if d > k * head and (root := sqrt(d - k * head)) > -s:
            total += s + root if s < 2 * root else 3 * root
    return total


def top_of(curves: Curves) -> float:
    top = 0.0
    for _, d, k in curves:
        top = d / k if d > k * top else top
    return top
