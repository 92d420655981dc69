"""What one stage of the cycle gives to the next. Heads are in metres. Each is made afresh, and never changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from pumpctl.control.pump import ControlledPump
from pumpctl.control.setpoint_curve import SetpointCurve
from pumpctl.physics.parallel import DrivenPump


@dataclass(slots=True)
class Lineup:
    """What a mode that works without the pressure loop is shown. It commands none of these pumps.

    `available` gives those that could run, in order of preference.
    """

    on: Sequence[ControlledPump]
    max_running: int
    available: Callable[[], list[DrivenPump]]
    could_start_again: Callable[[float], bool]
    no_flow: bool


@dataclass(slots=True)
class Switched:
    """Pumps at full speed: one more, one fewer or as many as now. `idle` is the state if none then runs."""

    change: int
    why: str
    idle: str
    confirm: Callable[[int, float], None]


@dataclass(slots=True)
class Matched:
    """`count` pumps, each at the speed that gives it this shut-off head. With none, nothing can be done yet."""

    count: int
    shutoff: float
    why: str


@dataclass(slots=True)
class Demand:
    """From the mode. Without a `head`, the pumps run at constant speed. `rest` says why no pump is wanted.

    `idle_head` is the setpoint at no flow, and `easing` what is left of a change to it. `calling` ends a stop for no
    flow. `open_loop` may answer in the pressure loop's place, once the pumps in hand are known.
    """

    head: float | None
    curve: SetpointCurve
    idle_head: float
    easing: float
    rest: str | None
    calling: bool
    outputs: Mapping[str, bool]
    open_loop: Callable[[Lineup, float], Switched | Matched | None] | None


@dataclass(slots=True)
class Verdict:
    """From the protections. `stop` is why no pump may run; it is `tripped` if that is a fault.

    `interlocked` is true if the guard itself holds the pumps off, and `inhibited` while no pump may start.
    """

    stop: str | None
    tripped: bool
    interlocked: bool
    inhibited: bool
    no_flow: bool


@dataclass(slots=True)
class Duty:
    """From the sequencer. The regulator runs `pumps` at `shutoff`, or without that, so as to hold `target`.

    After a `release`, it starts from what the pumps are doing.
    """

    state: str = "starting"
    target: float | None = None
    pumps: Sequence[ControlledPump] = ()
    shutoff: float | None = None
    release: bool = False
    wanted_flow: float = 0.0
    settled: bool = False
    filling: bool = False


@dataclass(slots=True)
class LoopFeedback:
    """From the regulator, for the next cycle. `conductance` is that of the pumps that it ran."""

    shutoff: float = 0.0
    conductance: float = 0.0
    active: bool = False
    saturated: bool = False
    ramping_up: bool = False
