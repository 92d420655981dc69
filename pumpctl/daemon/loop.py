"""One station's control loop: read, step, write."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any

from pumpctl.analysis.recording import Recorder
from pumpctl.control.insight.memory import learned, relearn
from pumpctl.control.memory import recall, remember
from pumpctl.control.savings import SavingsMeter
from pumpctl.control.settings import StationSettings
from pumpctl.control.shadow import Shadow
from pumpctl.control.station import STOP, Station
from pumpctl.control.status import status
from pumpctl.inputs.clock import LocalClock
from pumpctl.modbus.station_io import StationIO
from pumpctl.signals import Answer, Command, Event, ModeStatus, Notice, SavingsStatus, Status
from pumpctl.telemetry.view import LoopCounts

log = logging.getLogger("pumpctl")

RESTART_PAUSE = 1.0


class StationLoop:
    def __init__(
        self,
        settings: StationSettings,
        io: StationIO,
        on_event: Callable[[str, Event], None],
        shadow: bool,
        zone: tzinfo | None,
        about: dict[str, Any],
        price: tuple[float, str] | None,
    ) -> None:
        self.shadow, self.sensors = shadow, settings.sensors
        self.meter = SavingsMeter(settings)
        self._zone = zone
        self._clock = LocalClock(zone) if settings.needs_clock else None
        self.station = Shadow(settings) if shadow else Station(settings)
        self.recorder = Recorder(self.station, about | {"shadow": shadow})
        self.price = price
        self._notices: dict[str, Notice] = {}
        self.wall_time = time.time()
        self._settings = settings
        self._io = io
        self._on_event = on_event
        self._cycled_at = float("-inf")
        self._cycles = self._skipped = self._errors = 0
        self._last_error = ""
        self._commands: list[tuple[Command, Callable[[Answer], None]]] = []
        self._ended: str | None = None
        self._status: Status | None = None

    @property
    def cycling(self) -> bool:
        return not self._ended and time.monotonic() - self._cycled_at < 2 * self._settings.cycle + 1.0

    def savings(self) -> SavingsStatus:
        return self.meter.status(self._calendar()[1])

    def _calendar(self) -> tuple[str, int]:
        now = datetime.fromtimestamp(time.time(), self._zone)
        return f"{now:%Y-%m}", 24 * now.weekday() + now.hour

    def counts(self) -> LoopCounts:
        return LoopCounts(self._cycles, self._skipped + self._io.overruns, self._errors)

    def status(self) -> Status:
        # The broker, the trend, the page and a scrape may all ask between two cycles.
        latest = self._status or status(self.station)
        self._status = latest if self._cycles else None
        if self.cycling or (not self._cycles and not self._errors and not self._ended):
            return latest
        unknown = {
            name: replace(p, running=None, speed=None, power=None, predicted_power=None)
            for name, p in latest.pumps.items()
        }
        return replace(
            latest,
            state="stopped" if self._ended else "error",
            reason=self._ended or "The control loop is not cycling; see the log.",
            setpoint=None, pressure=None, flow=None, estimated_flow=None, power=None, predicted_power=None,
            flow_bar=None, meter_agrees=None, pumps=unknown, sensors=dict.fromkeys(latest.sensors), own=ModeStatus(),
        )  # fmt: skip

    async def run(self, phase: float = 0.0) -> None:
        """`phase` is the share of a cycle to wait first, which spreads many stations over it."""
        cycle = self._settings.cycle
        due = time.monotonic() + phase * cycle
        while True:
            await asyncio.sleep(due - time.monotonic())
            try:
                await self._cycle()
            except Exception as error:
                self._recover(error)
                await asyncio.sleep(RESTART_PAUSE)
            due += cycle
            missed = int((time.monotonic() - due) / cycle)
            if missed > 0:
                self._skipped += missed
                due += missed * cycle

    def submit(self, command: Command, answer: Callable[[Answer], None]) -> None:
        """It acts in the next cycle. The desk's rate limit is what bounds this queue."""
        self._commands.append((command, answer))

    def notify(self, notice: Notice) -> None:
        """It too goes through a cycle, so that a recording holds everything that the controller was told."""
        self._notices[notice.code] = notice

    def stop_pumps(self) -> bool:
        """False if a stop has failed since the last call. It is then sent again."""
        settled = self._io.settled
        outputs = dict.fromkeys(self.station.aim.outputs, False) if self.station.aim else None
        self._io.command([STOP] * len(self.station.units), outputs)
        return settled

    def end(self, reason: str) -> None:
        """Call once `run` has ended."""
        self._ended = reason
        self._refuse_waiting("pumpctl is shutting down.")

    def _refuse_waiting(self, why: str) -> None:
        waiting, self._commands = self._commands, []
        for _, answer in waiting:
            answer(Answer(False, why))

    async def _cycle(self) -> None:
        readings = await self._io.read()
        now, wall_time = time.monotonic(), time.time()
        if self._clock:
            readings.clock = self._clock.at(wall_time)
        commands, notices = [command for command, _ in self._commands], list(self._notices.values())
        self._notices.clear()
        self._status = None
        self.recorder.before(now, wall_time, readings, commands, notices)
        decision = self.station.step(now, readings, commands, notices)
        self._io.command(decision.commands, decision.outputs)
        self.recorder.after(self.station, decision)
        waiting, self._commands = self._commands, []
        for (_, answer), result in zip(waiting, decision.answers, strict=True):
            answer(result)
        self._cycled_at, self.wall_time = now, wall_time
        self._cycles += 1
        for event in decision.events:
            self._on_event(self._settings.name, event)
        if now >= self.meter.due:
            self.meter.sample(self.station, *self._calendar())

    def _recover(self, error: Exception) -> None:
        """A fresh controller takes over the pumps as they are. Other stations never notice."""
        self._errors, self._status = self._errors + 1, None
        self._cycled_at = float("-inf")
        if repr(error) != self._last_error:
            log.error("%s: internal error; restarting its controller", self._settings.name, exc_info=error)
            self._on_event(self._settings.name, Event("error", "The controller failed and was restarted."))
        self._last_error = repr(error)
        self._refuse_waiting("The controller failed, and was restarted.")
        memory, lessons = remember(self.station), learned(self.station)
        self.station = type(self.station)(self._settings)
        self.recorder.follow(self.station)
        relearn(self.station, lessons)
        recall(self.station, memory | {"head_offset": 0.0}, time.monotonic(), 0.0)
