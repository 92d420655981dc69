"""A heating or chilled-water loop: lumped, or as a riser."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpctl.physics.loop import BranchHeads, Loop, SystemCurve, valve_opening
from pumpctl.physics.riser import Riser, RiserCurve
from pumpctl.simulator.drive import Drive
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.water import SERVED, Hydraulics


@dataclass(frozen=True, slots=True)
class Floors:
    """A riser, and the load of each branch that has one of its own."""

    riser: Riser
    loads: tuple[Profile | None, ...]

    def at(self, time: float) -> list[float | None]:
        return [None if load is None else load.at(time) for load in self.loads]


def all_served(branches: BranchHeads) -> bool:
    return all(head >= SERVED**2 * needed for head, needed in branches.values())


class ClosedLoop(Hydraulics):
    """`load` is a share of the design load. A sensor or a valve that names no branch is at the far end."""

    def __init__(self, system: Loop | Floors, start: float) -> None:
        super().__init__()
        self._system, self._time = system, start
        self._loads: object = None
        self._curve: SystemCurve | RiserCurve = self._curve_at(1.0, [])
        self._branches: BranchHeads | None = None

    @property
    def served(self) -> bool:
        if isinstance(self._system, Loop):
            return self.flow >= SERVED * self.asked_flow
        return self.shut or all_served(self._heads())

    def advance(self, drives: Sequence[Drive], load: float, dt: float) -> None:
        self._time += dt
        own = self._system.at(self._time) if isinstance(self._system, Floors) else []
        if (load, own) != self._loads:
            self._loads, self._curve = (load, own), self._curve_at(load, own)
        self.head, self._branches = self.balance(drives, self._curve.flow, self.head), None
        self.flow, self.asked_flow = (0.0, 0.0) if self.shut else (self._curve.flow(self.head), self._curve.asked_flow)

    def sense(self, role: str) -> float:
        kind, _, name = role.partition(":")
        branches = self._heads()
        if kind == "requests":
            return sum(valve_opening(*each) >= 0.95 for each in branches.values())
        head, needed = branches.get(name) or next(iter(branches.values()))
        return head if kind == "remote" else valve_opening(head, needed) if kind == "valve" else 0.0

    def _curve_at(self, load: float, own: list[float | None]) -> SystemCurve | RiserCurve:
        return self._system.curve(load) if isinstance(self._system, Loop) else self._system.riser.curve(load, own)

    def _heads(self) -> BranchHeads:
        if self._branches is None:
            found = self._curve.branches(self.head)
            self._branches = dict.fromkeys(found, (self.head, 0.0)) if self.shut else found
        return self._branches
