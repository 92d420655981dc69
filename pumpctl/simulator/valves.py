"""Control valves that each follow their own PI loop, through a slow actuator."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, pi, sin, sqrt

from pumpctl.physics.loop import Balancing, BranchHeads
from pumpctl.physics.riser import RiserCurve, Stage

RANGEABILITY = 50.0
# A coil gives half its heat on about 30 % of its flow.
COIL_SHAPE = 0.45
# From the water's flow to the air's temperature, and from there to what the valve's controller reads.
COIL_LAG = 60.0
THERMOMETER_LAG = 15.0
# An actuator at rest waits for its signal to move by this much.
DEADBAND = 0.002
# The air off a coil that gives none of its rated heat is this many kelvins from its setpoint.
FULL_SHORTFALL = 10.0
HUNTING_PERIOD = 600.0


@dataclass(frozen=True, slots=True)
class ValveLoops:
    """`gain` is travel for each share of the coil's rated heat. `authority` is the open valve's share of the loss."""

    stroke: float = 90.0
    equal_percentage: bool = True
    authority: float = 0.5
    gain: float = 0.8
    reset_time: float = 120.0


# What stands in for a valve that moves at once, while it has a fault.
PLAIN = ValveLoops(stroke=5.0, equal_percentage=False, authority=1.0)


@dataclass(frozen=True, slots=True)
class Comfort:
    """Kelvin-seconds of unmet load, as the coils' mean and for the worst; and the valves' mean travel, in strokes."""

    unmet: float
    worst_unmet: float
    travel: float


def coil_heat(flow: float) -> float:
    """Both are shares of their rated values."""
    return flow / (COIL_SHAPE + (1 - COIL_SHAPE) * flow)


class Valve:
    """`shortfall` is the share of its rated heat that the coil lacks. It starts wide open, as after a night's stop.

    A fault may have it `held` at a position, or make it `swing` that far to either side of where it should be.
    """

    def __init__(self, loops: ValveLoops, rated_flow: float, balancing: Balancing) -> None:
        self._loops, self._rated, self._balancing = loops, rated_flow, balancing
        self.position = self._integral = 1.0
        self.flow = self.shortfall = self._read = self.unmet = self.travel = 0.0
        self.held: float | None = None
        self.swing = self.head = self._phase = 0.0

    def shut(self) -> None:
        self.position = self._integral = self.flow = 0.0

    def settle(self, stage: Stage, head: float) -> None:
        self.position = self._integral = self.resting_at(stage, head)
        self.flow, self.head = stage.asked, head

    def resting_at(self, stage: Stage, head: float) -> float:
        """The position at which its loop comes to rest, with this Δp across the branch."""
        loops, needed, share = self._loops, stage.resistance * stage.asked**2, stage.asked / self._rated
        if not needed or head <= needed or (share >= 1 and self._balancing != "static"):
            return float(needed > 0)
        passing = share if self._balancing == "picv" else sqrt(loops.authority / (head / needed - 1 + loops.authority))
        return log(1 + passing * (RANGEABILITY - 1), RANGEABILITY) if loops.equal_percentage else passing

    def throttle(self, stage: Stage) -> Stage:
        loops, position = self._loops, self.position
        passing = (RANGEABILITY**position - 1) / (RANGEABILITY - 1) if loops.equal_percentage else position
        if self._balancing == "picv" or passing < 1e-9:
            limit, resistance = passing * self._rated, stage.resistance
        else:
            limit = inf if self._balancing == "static" else self._rated
            resistance = stage.resistance * (1 - loops.authority + loops.authority / (passing * passing))
        return Stage(stage.name, stage.asked, limit, resistance, stage.mains)

    def advance(self, stage: Stage, dt: float) -> None:
        loops, asked = self._loops, stage.asked
        lacking = coil_heat(asked / self._rated) - coil_heat(self.flow / self._rated)
        self.shortfall += (lacking - self.shortfall) * dt / (COIL_LAG + dt)
        self._read += (self.shortfall - self._read) * dt / (THERMOMETER_LAG + dt)
        push = loops.gain * self._read
        self._integral = min(1.0, max(0.0, self._integral + push * dt / loops.reset_time))
        # A coil that is not wanted is switched off, and does not creep shut.
        signal = min(1.0, max(0.0, self._integral + push)) if asked else 0.0
        if self.held is not None:
            signal = self.held
        elif self.swing and asked:
            self._phase += 2 * pi * dt / HUNTING_PERIOD
            self._integral = self.resting_at(stage, self.head)
            signal = min(1.0, max(0.0, self._integral + self.swing * sin(self._phase)))
        if abs(move := signal - self.position) > DEADBAND or signal in (0.0, 1.0):
            most = dt / loops.stroke
            move = most if move > most else -most if move < -most else move
            self.position += move
            self.travel += abs(move)
        if self.shortfall > 0:
            self.unmet += self.shortfall * dt


class Valves(dict[str, Valve]):
    """By branch. `rated` are the two-way branches at full load."""

    def __init__(self, loops: ValveLoops, rated: Sequence[Stage], balancing: Balancing) -> None:
        super().__init__({stage.name: Valve(loops, stage.asked, balancing) for stage in rated})

    def advance(self, wanted: RiserCurve, dt: float) -> RiserCurve:
        """Moves the valves towards what `wanted` asks for, and gives the riser as they leave it."""
        stages = []
        for stage in wanted.stages:
            if valve := self.get(stage.name):
                valve.advance(stage, dt)
            stages.append(valve.throttle(stage) if valve else stage)
        return RiserCurve(stages)

    def take(self, riser: RiserCurve, heads: BranchHeads) -> None:
        for stage in riser.stages:
            if valve := self.get(stage.name):
                head = valve.head = heads[stage.name][0]
                valve.flow = min(stage.limit, sqrt(head / stage.resistance))

    def comfort(self) -> Comfort:
        unmet = [FULL_SHORTFALL * valve.unmet for valve in self.values()]
        return Comfort(sum(unmet) / len(self), max(unmet), sum(valve.travel for valve in self.values()) / len(self))
