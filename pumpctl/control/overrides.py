"""Operators' commands. Each is checked against the site file's bounds, and an override ends by itself."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from math import inf
from typing import Any, Protocol, cast, get_args

from pumpctl.control.alarms import Alarms
from pumpctl.control.pump import ControlledPump, PumpMode
from pumpctl.control.setpoint_curve import SetpointCurve
from pumpctl.control.settings import CommandSettings
from pumpctl.signals import Answer, Command, Event, OverrideStatus

ACTIONS = ("setpoint", "mode", "pump", "release", "acknowledge", "shelve", "reset", "recommission", "record")
LONGEST_SHELVING = 7 * 86400.0


class Commanded(Protocol):
    """What is needed of a station's settings."""

    @property
    def commands(self) -> CommandSettings: ...

    @property
    def curve(self) -> SetpointCurve: ...

    @property
    def max_running(self) -> int: ...

    @property
    def pascal_per_metre(self) -> float: ...


class Refused(Exception):
    pass


def _spoken(duration: float) -> str:
    return f"{duration:.0f} s" if duration < 120 else f"{duration / 60:.0f} min"


class Overrides:
    """`curve` is the site's own, or what the overrides make of it. `speeds` are those of pumps in hand."""

    SNAPSHOT = "curve speeds next_expiry _active"

    def __init__(
        self,
        settings: Commanded,
        pumps: Sequence[ControlledPump],
        alarms: Alarms,
        events: list[Event],
        reset: Callable[[str | None], None],
    ) -> None:
        self._settings = settings
        self._pumps = {pump.name: pump for pump in pumps}
        self._alarms = alarms
        self._events = events
        self._reset = reset
        # The pumps whose calibration is to be forgotten, until the diagnostics have been told. None is all of them.
        self.recommissioned: list[str | None] = []
        self._active: dict[tuple[str, str | None], tuple[Command, float]] = {}
        self.next_expiry = inf
        self.curve = settings.curve
        self.speeds: dict[str, float] = {}
        self.out_of_service = [pump.mode == "out_of_service" for pump in pumps]

    @property
    def setpoint(self) -> float | None:
        return self._active["setpoint", None][0].value if ("setpoint", None) in self._active else None

    def apply(self, command: Command, now: float) -> Answer:
        try:
            return Answer(True, self._apply(command, now))
        except Refused as refusal:
            return Answer(False, str(refusal))

    def expire(self, now: float) -> None:
        for key, (command, until) in list(self._active.items()):
            if until <= now:
                del self._active[key]
                self._events.append(Event("override_expired", f"Expired: {self._describe(command)}.", command.pump))
        self.rebuild()

    def status(self, now: float) -> list[OverrideStatus]:
        return [
            OverrideStatus(self._describe(c), None if until == inf else until - now)
            for c, until in self._active.values()
        ]

    def save(self, now: float) -> list[dict[str, Any]]:
        return [
            asdict(replace(c, duration=None if until == inf else until - now)) for c, until in self._active.values()
        ]

    def restore(self, saved: list[dict[str, Any]], now: float, elapsed: float) -> None:
        """The site file may have changed since, so each is checked again."""
        for command in (Command(**each) for each in saved):
            left = inf if command.duration is None else command.duration - elapsed
            if command.choice == "out_of_service" and command.pump in self._pumps and left > 0:
                # Somebody may be working on that pump, whatever the file now allows.
                self._active["pump", command.pump] = (command, now + left)
            elif left <= 0 or not self.apply(replace(command, duration=left), now).accepted:
                message = f"Ended during the restart: {self._describe(command)}."
                self._events.append(Event("override_expired", message, command.pump))
        self.rebuild()

    def _apply(self, command: Command, now: float) -> str:
        action, allowed = command.action, self._settings.commands
        if action not in allowed.actions:
            raise Refused(f"The site file does not allow {action} commands for this station.")
        if command.pump is not None and command.pump not in self._pumps:
            raise Refused(f"There is no such pump. Use one of: {', '.join(self._pumps)}.")
        if action == "acknowledge":
            return f"Acknowledged {self._alarms.acknowledge(command.choice, command.pump)} alarm(s)."
        if action == "shelve":
            return self._shelve(command)
        if action == "reset":
            self._reset(command.pump)
            return "Reset. What has tripped starts again once its cause is gone."
        if action == "recommission":
            self.recommissioned.append(command.pump)
            return (
                f"What was learned of {command.pump or 'the pumps'} is forgotten. "
                "The next day's running is the baseline."
            )
        if action == "record":
            return "The last minutes are being saved for replay."
        if action == "release":
            return self._release(command.pump)
        command = self._checked(command)
        if command.choice == "auto":
            return self._release(command.pump)
        usual = inf if command.choice == "out_of_service" else allowed.expiry
        duration = usual if command.duration is None else command.duration
        self._active[action, command.pump] = (command, now + duration)
        self.rebuild()
        return (
            f"Set {self._describe(command)} "
            f"{'until it is released' if duration == inf else f'for {_spoken(duration)}'}."
        )

    def _shelve(self, command: Command) -> str:
        duration = self._settings.commands.expiry if command.duration is None else command.duration
        if command.choice is None or duration > LONGEST_SHELVING:
            raise Refused("Shelving needs an alarm's code, and lasts at most 7 d.")
        if not self._alarms.shelve(command.choice, command.pump, duration):
            raise Refused("There is no such alarm.")
        return f"Shelved {command.choice} for {_spoken(duration)}."

    def _release(self, pump: str | None) -> str:
        # Releasing everything leaves out a pump that is out of service: that one must be named.
        ended = [
            key for key, (c, _) in self._active.items() if (c.pump == pump if pump else c.choice != "out_of_service")
        ]
        for key in ended:
            del self._active[key]
        self.rebuild()
        return f"Released {len(ended)} override(s){f' of {pump}' if pump else ''}."

    def _checked(self, command: Command) -> Command:
        allowed = self._settings.commands
        if command.action == "setpoint":
            low, high = allowed.setpoints or (inf, inf)
            if command.value is None or not low - 1e-9 <= command.value <= high + 1e-9:
                raise Refused(f"The setpoint must be from {self._kpa(low)} to {self._kpa(high)}.")
            return replace(command, pump=None, choice=None)
        if command.action == "mode":
            modes = [curve.mode for curve in allowed.curves]
            if command.choice not in modes:
                raise Refused(f"The mode must be one of: {', '.join(modes)}.")
            return replace(command, pump=None, value=None)
        if command.pump is None or command.choice not in get_args(PumpMode):
            raise Refused(f"Name a pump, and one of: {', '.join(get_args(PumpMode))}.")
        pump = self._pumps[command.pump]
        if pump.settings.out_of_service:
            raise Refused(f"The site file has {pump.name} out of service.")
        if pump.mode == "out_of_service" and command.choice in ("hand", "off"):
            raise Refused(f"{pump.name} is out of service. Put it back to auto first.")
        if command.choice != "hand":
            return replace(command, value=None)
        low, high = pump.driven.min_speed, pump.driven.max_speed
        speed = (pump.reference or low) if command.value is None else command.value
        if not low <= speed <= high:
            raise Refused(f"The speed must be from {low:.0%} to {high:.0%}.")
        if sum(each.mode == "hand" for each in self._pumps.values() if each is not pump) >= self._settings.max_running:
            raise Refused(f"At most {self._settings.max_running} pump(s) may run.")
        return replace(command, value=speed)

    def rebuild(self) -> None:
        chosen = {key: command for key, (command, _) in self._active.items()}
        mode, setpoint = chosen.get(("mode", None)), chosen.get(("setpoint", None))
        curve = next(
            (each for each in self._settings.commands.curves if mode and each.mode == mode.choice), self._settings.curve
        )
        self.curve = curve.with_design_head(setpoint.value) if setpoint and setpoint.value else curve
        self.speeds = {c.pump: c.value for c in chosen.values() if c.pump and c.value}
        for name, pump in self._pumps.items():
            command = chosen.get(("pump", name))
            pump.select(cast(PumpMode, command.choice) if command else "auto")
        self.out_of_service = [pump.mode == "out_of_service" for pump in self._pumps.values()]
        self.next_expiry = min((until for _, until in self._active.values()), default=inf)

    def _kpa(self, head: float) -> str:
        return f"{head * self._settings.pascal_per_metre / 1000:.1f} kPa"

    def _describe(self, command: Command) -> str:
        if command.action == "setpoint":
            return f"the setpoint to {self._kpa(command.value or 0.0)}"
        speed = f" at {command.value:.0%}" if command.value else ""
        return f"{command.pump or 'the mode'} to {command.choice}{speed}"
