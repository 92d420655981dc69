"""The parts of `control` that belong to one mode, and schedules."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pumpctl.config.device_schema import Output
from pumpctl.config.energy_schema import Days, TimeOfDay, Times
from pumpctl.inputs.fields import (
    Head,
    Loss,
    Seconds,
    Section,
    Share,
    Temperature,
    integer,
    measure,
    quantity,
    scalar,
)
from pumpctl.inputs.units import Quantity, parse_quantity
from pumpctl.inputs.validation import MistakeAt

Level = Annotated[Quantity, *quantity(("length", "share"), least=0)]


class Trim(Section):
    every: Annotated[float, *measure("time", "5 s", "1 h")] = 300.0
    """Default 5 min."""
    delay: Seconds = 900.0
    """How long the pumps run at the design Δp first. Default 15 min."""
    ignore: Annotated[int, *integer(0, 1000)] = 0
    """How many requests get no response. Default 0."""
    trim: Share = 0.02
    """Taken off at each step, as a share of the span from `zero_flow_head` to the design head. Default 2 %."""
    respond: Share = 0.03
    """Added for each request. Default 3 %."""
    most: Share = 0.07
    """The most that requests add at one step. Default 7 %."""
    request_from: Share = 0.95
    """A valve requests from this far open. Default 95 %."""
    request_until: Share = 0.85
    """It goes on until it is back under this. Default 85 %."""

    @model_validator(mode="after")
    def _can_rise(self) -> Self:
        if min(self.respond, self.most) <= self.trim:
            raise ValueError("one request could not raise the Δp. Make respond and most larger than trim.")
        if self.request_until > self.request_from:
            raise MistakeAt("request_until", "this is over request_from. Lower it.")
        return self


class Disinfection(Section):
    days: Days = frozenset()
    """Such as sun. Default: none is scheduled, and the heater's own are only detected."""
    start: TimeOfDay = 7200.0
    """Default 02:00."""
    temperature: Temperature = 60.0
    """What the return must reach. Default 60 °C."""
    hold: Seconds = 1800.0
    """For how long, without a break. Default 30 min."""
    within: Annotated[float, *measure("time", "1 min", "12 h")] = 10800.0
    """When it is given up. Default 3 h."""
    detect_above: Temperature = 65.0
    """A supply this hot is the heater's own disinfection. Default 65 °C."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.hold >= self.within:
            raise ValueError("it would be given up before it could have held. Make 'within' longer than 'hold'.")
        if self.start >= 86400:
            raise MistakeAt("start", "this is the next day. Write 00:00, and name that day.")
        return self


class Hygiene(Section):
    alarm_below: Temperature = 50.0
    """The return's limit, for the alarm and the daily record. Default 50 °C."""
    disinfection: Disinfection = Field(default_factory=Disinfection)
    """Thermal disinfection."""


class Levels(Section):
    low: Level | None = None
    """By this level the pumps give all that they can, and it alarms. Default: half way from empty to `start`."""
    start: Level | None = None
    """Default 50 % of the sensor's range."""
    stop: Level | None = None
    """Default 90 %."""
    overflow: Level | None = None
    """Stops the pumps, in hand too. Default: two thirds of the way from `stop` to full."""


class Switches(Section):
    cut_in: Head
    """The first pump starts under this."""
    cut_out: Head
    """It stops over this."""
    stagger: Loss | None = None
    """How much lower both are for each further pump. Default: a fifth of the band."""


def _setback(text: str) -> float:
    if text.lower() in ("off", "stop", "false", "no"):
        return 0.0
    share = parse_quantity(text, ("share",)).value
    if not 0.1 <= share <= 1:
        raise ValueError("this is out of range. Use off, or 10 % to 100 %.")
    return share


class Schedule(Section):
    periods: list[Times] = Field(min_length=1, max_length=50)
    """When the loop is in use, in the site's time zone: [{days: mon-fri, start: "06:00", end: "20:00"}]."""
    otherwise: Annotated[float, *scalar(_setback, "`off`, or %", "string", "boolean")] = 0.0
    """At other times: off, or the share of the setpoint that is kept. Default off."""


class Outputs(Section):
    permit: Output | None = None
    """Primary pumps: on while the generator may run."""
    disinfect: Output | None = None
    """return_temperature: on while the heater is to raise its temperature."""
