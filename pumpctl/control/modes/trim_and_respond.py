"""Trim and respond: the Δp creeps down until valves that are nearly wide open ask for more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from pumpctl.control.blocks import Lag, clamp
from pumpctl.control.measurement.sensor_validation import ALARM_DELAY
from pumpctl.control.modes.base import Context, DpMode, at_branch, name_of
from pumpctl.control.setpoint_curve import SetpointCurve
from pumpctl.control.settings import ModeSettings, StationSettings
from pumpctl.inputs.fields import (
    Seconds,
    Section,
    Share,
    integer,
    measure,
)
from pumpctl.inputs.validation import MistakeAt
from pumpctl.physics.loop import BranchHeads
from pumpctl.physics.roots import rising_root
from pumpctl.signals import Clock, ModeStatus

if TYPE_CHECKING:
    from pumpctl.config.station_schema import StationSpec

# A valve that is open this far ends a stop for no flow.
OPEN = 0.1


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


@dataclass(frozen=True, slots=True)
class TrimSettings(ModeSettings):
    """`trim`, `respond` and `most` are shares of the span from the least Δp to the design Δp."""

    every: float
    delay: float
    ignore: int
    trim: float
    respond: float
    most: float
    request_from: float
    request_until: float


class TrimAndRespond(DpMode):
    """`_signal` runs from 0 at the curve's zero-flow head to 1 at its design head."""

    class Keys(Section):
        trim: Trim = Field(default_factory=Trim)
        """For trim_and_respond."""

    name = "trim_and_respond"
    points = ("valves", "requests")
    needs = (points,)
    plants = ("closed_loop", "riser")
    # The curve is what it falls back on.
    exponent, follows_curve = 1, False
    SNAPSHOT = "_request_time _signal _wait _idle_for _requests _lost _asking _target"

    def __init__(self, context: Context, settings: TrimSettings) -> None:
        super().__init__(context, settings)
        self._settings = settings
        self._roles = sorted(role for role in context.settings.sensors if role.startswith(("valve:", "requests")))
        self._request_time = {name_of(role): 0.0 for role in self._roles if name_of(role)}
        self._asking: dict[str, float] = {}
        self._signal = 1.0
        self._wait = settings.delay
        self._idle_for = 0.0
        self._requests = 0
        self._target = Lag(10.0)
        self._lost = False

    @classmethod
    def settings_from(cls, keys: Any, spec: "StationSpec", settings: StationSettings) -> TrimSettings:
        return TrimSettings(**dict(keys.trim))

    @classmethod
    def steady_head(cls, settings: StationSettings, branches: Callable[[float], BranchHeads]) -> float:
        """At which every valve that is read is back out of its request."""
        own = settings.own
        assert isinstance(own, TrimSettings)
        # The Δp swings between the two openings at which a valve begins and ends its request.
        opening = (own.request_from + own.request_until) / 2

        def spare(head: float) -> float:
            heads = branches(head)
            read = [at_branch(heads, role) for role in settings.sensors if role.startswith("valve:")]
            read = list(heads.values()) if "requests" in settings.sensors else read
            spares = sorted(head - needed / opening**2 for head, needed in read)
            return spares[own.ignore] if own.ignore < len(spares) else 1.0

        return rising_root(spare, settings.curve.zero_flow_head, settings.curve.design_head)

    def watch(self, now: float, dt: float, clock: Clock | None, able: bool) -> None:
        sensors, settings, pumping = self.context.sensors, self._settings, self.context.estimator.pumping
        self._lost = self.calling = False
        counted = 0
        for role in self._roles:
            value, name = sensors.values[role], name_of(role)
            if value is None:
                self._lost |= sensors.lost_for(role, now) >= ALARM_DELAY
                self._asking.pop(name, None)
            elif not name:
                counted = max(0, round(value))
            elif value >= (settings.request_until if name in self._asking else settings.request_from):
                self._asking.setdefault(name, now)
                self._request_time[name] += dt * pumping
            else:
                self._asking.pop(name, None)
            self.calling |= value is not None and value > OPEN
        self._requests = counted + len(self._asking)
        if not pumping:
            self._idle_for += dt
            if self._idle_for > settings.every:
                # A building that has stood needs all that it can get.
                self._signal, self._wait = 1.0, settings.delay
            return
        self._idle_for, self._wait = 0.0, self._wait - dt
        if self._wait <= 0:
            response = clamp(settings.respond * (self._requests - settings.ignore), 0.0, settings.most)
            self._signal, self._wait = clamp(self._signal - settings.trim + response, 0.0, 1.0), settings.every

    def head(self, curve: SetpointCurve, on_curve: float, now: float, dt: float) -> float:
        head = curve.zero_flow_head + self._signal * (curve.design_head - curve.zero_flow_head)
        return self._target.step(max(head, on_curve) if self._lost else head, dt)

    def _held_by(self) -> str | None:
        """The valve that has asked for longest."""
        if self._requests <= self._settings.ignore:
            return None
        return min(self._asking, key=self._asking.__getitem__, default=None)

    def purpose(self, now: float) -> str:
        if self._requests > self._settings.ignore:
            why = f"held up by {name}" if (name := self._held_by()) else "held up"
            why += f" with {self._requests} request(s) in all"
        else:
            why = "the least Δp" if self._signal == 0 else "trimmed while too few valves ask for more"
        floor = ", and no less than the local curve since a valve cannot be read" * self._lost
        return f"{why}{floor} (next step in {self._wait:.0f} s)"

    def status(self) -> ModeStatus:
        return ModeStatus(held_by=self._held_by(), requests=self._requests, request_time=self._request_time)

    def save(self) -> dict[str, Any]:
        return {"signal": self._signal, "request_time": self._request_time}

    def restore(self, saved: dict[str, Any], elapsed: float) -> None:
        self._request_time = {name: float(saved["request_time"].get(name, 0.0)) for name in self._request_time}
        if elapsed < self._settings.every:
            self._signal, self._wait = clamp(float(saved["signal"]), 0.0, 1.0), self._settings.every


MODE = TrimAndRespond
