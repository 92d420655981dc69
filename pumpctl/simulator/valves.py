"""Control valves that each follow their own PI loop, through a slow actuator."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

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


@dataclass(frozen=True, slots=True)
class ValveLoops:
    """`gain` is travel for each share of the coil's rated heat. `authority` is the open valve's share of the loss."""

    stroke: float = 90.0
    equal_percentage: bool = True
    authority: float = 0.5
    gain: float = 0.8
    reset_time: float = 120.0


def coil_heat(flow: float) -> float:
    """Both are shares of their rated values."""
    return flow / (COIL_SHAPE + (1 - COIL_SHAPE) * flow)


class Valve:
    """`shortfall` is the share of its rated heat that the coil lacks. It starts wide open, as after a night's stop."""

    def __init__(self, loops: ValveLoops, rated_flow: float, balancing: Balancing) -> None:
        self._loops, self._rated, self._balancing = loops, rated_flow, balancing
        self.position = self._integral = 1.0
        self.flow = self.shortfall = self._read = 0.0

    def shut(self) -> None:
        self.position = self._integral = self.flow = 0.0

    def throttle(self, stage: Stage) -> Stage:
        loops, position = self._loops, self.position
        passing = (RANGEABILITY**position - 1) / (RANGEABILITY - 1) if loops.equal_percentage else position
        if self._balancing == "picv" or passing < 1e-9:
            limit, resistance = passing * self._rated, stage.resistance
        else:
            limit = inf if self._balancing == "static" else self._rated
            resistance = stage.resistance * (1 - loops.authority + loops.authority / (passing * passing))
        return Stage(stage.name, stage.asked, limit, resistance, stage.mains)

    def advance(self, asked: float, dt: float) -> None:
        loops = self._loops
        lacking = coil_heat(asked / self._rated) - coil_heat(self.flow / self._rated)
        self.shortfall += (lacking - self.shortfall) * dt / (COIL_LAG + dt)
        self._read += (self.shortfall - self._read) * dt / (THERMOMETER_LAG + dt)
        push = loops.gain * self._read
        self._integral = min(1.0, max(0.0, self._integral + push * dt / loops.reset_time))
        # A coil that is not wanted is switched off, and does not creep shut.
        signal = min(1.0, max(0.0, self._integral + push)) if asked else 0.0
        if abs(move := signal - self.position) > DEADBAND or signal in (0.0, 1.0):
            self.position += max(-dt / loops.stroke, min(dt / loops.stroke, move))


class Valves(dict[str, Valve]):
    """By branch. `rated` are the two-way branches at full load."""

    def __init__(self, loops: ValveLoops, rated: Sequence[Stage], balancing: Balancing) -> None:
        super().__init__({stage.name: Valve(loops, stage.asked, balancing) for stage in rated})

    def advance(self, wanted: RiserCurve, dt: float) -> RiserCurve:
        """Moves the valves towards what `wanted` asks for, and gives the riser as they leave it."""
        stages = []
        for stage in wanted.stages:
            if valve := self.get(stage.name):
                valve.advance(stage.asked, dt)
            stages.append(valve.throttle(stage) if valve else stage)
        return RiserCurve(stages)

    def take(self, riser: RiserCurve, heads: BranchHeads) -> None:
        for stage in riser.stages:
            if valve := self.get(stage.name):
                valve.flow = min(stage.limit, sqrt(heads[stage.name][0] / stage.resistance))
