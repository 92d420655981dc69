"""Everything that the controller knows about its station."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pumpctl.control.laws import Law
from pumpctl.control.modes.settings import HotWaterSettings, ModeSettings
from pumpctl.control.week import Period
from pumpctl.physics.fluid import GRAVITY
from pumpctl.physics.loop import Circuit
from pumpctl.physics.parallel import DrivenPump
from pumpctl.physics.tank import Tank
from pumpctl.signals import LEAK


@dataclass(frozen=True, slots=True)
class PumpSettings:
    name: str
    driven: DrivenPump
    npsh_required: float | None = None
    out_of_service: bool = False


@dataclass(frozen=True, slots=True)
class TuningSettings:
    """`gain` is share of speed per share of the design head. None takes a value from the model."""

    dead_time: float
    ramp: float
    gain: float | None = None
    integral_time: float | None = None
    derivative_time: float = 0.0
    flow_filter: float | None = None
    feed_forward: bool = True


@dataclass(frozen=True, slots=True)
class StagingSettings:
    """With `keeps_ready`, a change that saves little waits for longer than `delay`."""

    delay: float
    urgent_delay: float
    min_run: float
    min_rest: float
    transfer_time: float
    hysteresis: float
    keeps_ready: bool = False


@dataclass(frozen=True, slots=True)
class SleepSettings:
    """`boost` and `wake_drop` are shares of the setpoint at zero flow."""

    boost: float
    wake_drop: float
    flow: float
    delay: float


@dataclass(frozen=True, slots=True)
class NoFlowSettings:
    flow: float
    delay: float
    check_every: float
    check_for: float


@dataclass(frozen=True, slots=True)
class ScheduleSettings:
    """`setback` is the share of the setpoint outside the periods; at 0 the pumps stop."""

    periods: tuple[Period, ...]
    setback: float


@dataclass(frozen=True, slots=True)
class Policy:
    """How a protection acts. After `retries` it waits for `lockout`, or if that is None for an operator.

    Time without the cause takes the share `leak` of itself off the delay that has run.
    """

    delay: float
    reset_after: float
    retries: int
    lockout: float | None
    action: Literal["stop", "alarm", "off"] = "stop"
    leak: float = LEAK


@dataclass(frozen=True, slots=True)
class ProtectionSettings:
    """Heads are in metres. `min_power`, `burst_head` and `min_flow` are shares; see the site file's keys.

    `delays` are those of the guard's interlocks, whose policies therefore have none.
    """

    policies: Mapping[str, Policy]
    delays: Mapping[str, float]
    min_suction: float
    min_level: float
    level_hysteresis: float
    min_power: float
    burst_head: float
    min_flow: float
    npsh_margin: float
    vapour_head: float
    fill_time: float | None
    starts_per_hour: int
    starts_per_hour_on_mains: int
    skip_speeds: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, slots=True)
class RotationSettings:
    """None turns either off."""

    changeover: float | None
    exercise_every: float | None
    exercise_for: float


@dataclass(frozen=True, slots=True)
class CommandSettings:
    """What an operator may do. `laws` are the modes that may be chosen."""

    actions: frozenset[str] = frozenset()
    setpoints: tuple[float, float] | None = None
    laws: tuple[Law, ...] = ()
    expiry: float = 3600.0


@dataclass(frozen=True, slots=True)
class StationSettings:
    """With a `circuit`, the head that is controlled is that circuit's at the flow, and no sensor's."""

    name: str
    cycle: float
    density: float
    pumps: tuple[PumpSettings, ...]
    max_running: int
    sensors: frozenset[str]
    law: Law
    tuning: TuningSettings
    staging: StagingSettings
    protections: ProtectionSettings
    rotation: RotationSettings
    commands: CommandSettings = CommandSettings()
    sleep: SleepSettings | None = None
    tank: Tank | None = None
    inlet_head: float = 0.0
    max_head: float | None = None
    baseline: str | None = None
    fixed_valves: bool = False
    senses_dp: bool = False
    peak_flow: float | None = None
    speed: float = 1.0
    pumps_at_constant_speed: int = 1
    outputs: frozenset[str] = frozenset()
    own: ModeSettings | None = None
    circuit: Circuit | None = None
    no_flow: NoFlowSettings | None = None
    schedule: ScheduleSettings | None = None
    frost_below: float | None = None
    level_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def needs_clock(self) -> bool:
        return self.schedule is not None or isinstance(self.own, HotWaterSettings)

    @property
    def pascal_per_metre(self) -> float:
        return self.density * GRAVITY
