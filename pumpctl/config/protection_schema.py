"""Protections, rotation and operators' commands in the site file."""

from typing import Annotated, get_args

from pydantic import Field

from pumpctl.control.laws import Mode
from pumpctl.control.overrides import ACTIONS
from pumpctl.inputs.fields import (
    PAIR,
    Flag,
    Gauge,
    Head,
    Loss,
    Seconds,
    Section,
    Speed,
    choice,
    integer,
    measure,
    quantity,
    scalar,
    shorthand,
)
from pumpctl.inputs.units import Quantity, parse_duration

NEVER = float("inf")


def _time_or_never(text: str) -> float:
    if text.lower() in ("never", "manual", "off", "false", "no"):
        return NEVER
    seconds = parse_duration(text)
    if not 1 <= seconds <= 366 * 86400:
        raise ValueError("this is out of range. Use 1 s to 366 d, or never.")
    return seconds


TimeOrNever = Annotated[float, *scalar(_time_or_never, "a time, or `never`", "string", "boolean")]
_Threshold = Annotated[float, *measure("share", "1 %", "95 %")]


class Retries(Section):
    reset_after: Seconds | None = None
    """How long the cause must be gone before it resets by itself."""
    retries: Annotated[int, *integer(0, 1000)] | None = None
    """How often it resets by itself, if each trip comes within an hour of the last reset."""
    lockout: TimeOrNever | None = None
    """With no retries left, the time until one more try; `never` waits for an operator."""


class Proof(Retries):
    delay: Seconds | None = None
    """How long the cause must last."""


class Protection(Proof):
    action: Annotated[str, *choice("stop", "alarm", "off")] | None = None
    """Stop the pumps, only raise the alarm, or do nothing."""


class DryRun(Protection):
    min_suction: Gauge | None = None
    """With a suction sensor. Default: half of `inlet_pressure`, or −3 m; 2 m in a closed loop."""
    min_level: Annotated[Quantity, *quantity(("length", "share"), least=0)] | None = None
    """With a level sensor, in its own unit. Default: a tenth of its range."""


class LowPower(Protection):
    below: _Threshold = 0.6
    """A pump is dry under this share of its power at no flow. Default 60 %."""


class Burst(Protection):
    below: _Threshold = 0.5
    """The pressure at full speed, as a share of the setpoint. Default 50 %."""


class LowFlow(Protection):
    below: _Threshold = 0.1
    """The flow, as a share of the running pumps' duty flow at their speed. Default 10 %."""


class LowNpsh(Protection):
    margin: Loss = Quantity(0.5, "length")
    """What must be available over the model's `npsh_required`. Default 0.5 m."""


_ACTION = shorthand(lambda value: {"action": "off" if value.lower() in ("false", "no") else value})


class Protections(Section):
    dry_run: Annotated[DryRun, *_ACTION] = Field(default_factory=DryRun)
    """Too little water, by a suction, level or float sensor. A single value, here and below, is its action."""
    low_power: Annotated[LowPower, *_ACTION] = Field(default_factory=LowPower)
    """Dry running, by too little power for the speed."""
    overpressure: Proof = Field(default_factory=Proof)
    """Over `limits.max_pressure`."""
    overflow: Proof = Field(default_factory=Proof)
    """For tank_level: at `levels.overflow`, or at the overflow float."""
    burst: Annotated[Burst, *_ACTION] = Field(default_factory=Burst)
    """A burst pipe, or the end of the curve."""
    closed_valve: Annotated[Protection, *_ACTION] = Field(default_factory=Protection)
    """A pump that should deliver and does not."""
    low_flow: Annotated[LowFlow, *_ACTION] = Field(default_factory=LowFlow)
    """Running for long under the minimum flow."""
    low_npsh: Annotated[LowNpsh, *_ACTION] = Field(default_factory=LowNpsh)
    """Too near cavitation. It needs a suction sensor and the model's `npsh_required`."""
    no_proof: Proof = Field(default_factory=Proof)
    """A drive that does not follow its command."""
    drive_fault: Retries = Field(default_factory=Retries)
    """Automatic resets of a drive that has tripped."""
    pipe_fill: TimeOrNever = 120.0
    """Boosters: the time to full speed while empty pipes fill. Default 2 min."""


class Rotation(Section):
    changeover: TimeOrNever = 86400.0
    """A pump that has run this long hands over to an equal one with fewer hours. Default 24 h."""
    anti_seize: TimeOrNever = 86400.0
    """A pump that has stood this long gets a short run at its least speed. Default 24 h."""
    anti_seize_for: Annotated[float, *measure("time", "1 s", "10 min")] = 10.0
    """Default 10 s."""


class Commands(Section):
    allow: list[Annotated[str, *choice(*ACTIONS)]] = Field(min_length=1)
    """The commands that may be given, such as [acknowledge, reset]."""
    setpoint: Annotated[tuple[Head, Head], PAIR] | None = None
    """The bounds of a commanded setpoint."""
    modes: list[Annotated[Mode, *choice(*get_args(Mode))]] = Field(default_factory=list)
    """The modes that may be chosen, besides the station's own."""
    over_mqtt: Flag = True
    """False leaves them to whoever has `http.token`. Default true."""
    expiry: Annotated[float, *measure("time", "1 s", "366 d")] = 3600.0
    """How long an override lasts, unless its command says otherwise. Default 1 h."""


SkipBand = Annotated[tuple[Speed, Speed], PAIR]
