"""One station's control loop: read, step, write. When the controller fails, the guard goes on alone."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from datetime import tzinfo
from math import inf
from typing import Any

from pumpctl.control.learned import Learned
from pumpctl.control.retained_state import restore_state, save_state
from pumpctl.control.settings import StationSettings
from pumpctl.control.shadow import Shadow
from pumpctl.control.station import Station
from pumpctl.control.status import status
from pumpctl.daemon.diagnostics import DiagnosticsRunner
from pumpctl.daemon.failed_status import blank_status, failed_status
from pumpctl.daemon.supervisor import CLEARS_AFTER, REPORT, Supervisor
from pumpctl.fieldbus.station_io import StationIO
from pumpctl.inputs.clock import LocalClock
from pumpctl.signals import Answer, Command, Decision, Event, Notice, Readings, SavingsStatus, Status
from pumpctl.storage.recording import Recorder
from pumpctl.storage.worker import Worker
from pumpctl.telemetry.documents import ACTIVE_ALARM
from pumpctl.telemetry.view import LoopCounts

log = logging.getLogger("pumpctl")

CONTROLLER_FAILED = f"The controller has had an internal error. If that lasts, the pumps are stopped. {REPORT}"
TASK_FAILED = f"There is an internal error in {{}}. Each part is tried again. {REPORT}"
# A new controller's protections count from zero, so restarts in quick succession would outwit them. One that fails
# again within the first of these times is replaced only once it has failed for the second, with the pumps stopped.
RESTART_FREELY_AFTER = 3600.0
RESTART_DELAY = 60.0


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
        worker: Worker,
    ) -> None:
        self.shadow, self.sensors, self.price, self.io = shadow, settings.sensors, price, io
        self.station = Shadow(settings) if shadow else Station(settings)
        self.guard = self.station.guard
        self.recorder = Recorder(self.station, about | {"shadow": shadow})
        self.diagnostics_runner = DiagnosticsRunner(settings, zone, worker, self.notify, self._emit)
        self.supervisor = Supervisor(settings.name, "task_failed", TASK_FAILED, self.notify)
        self.wall_time = time.time()
        self.readings: Readings | None = None
        self._settings, self._on_event = settings, on_event
        self._clock = LocalClock(zone) if settings.needs_clock else None
        # What the next cycle that succeeds is given, and the daemon's own alarms that stand.
        self._commands: list[tuple[Command, Callable[[Answer], None]]] = []
        self._notices: dict[str, Notice] = {}
        self._learned: Learned | None = self.diagnostics_runner.learned
        self._standing: dict[str, Notice] = {}
        self._cycled_at = self._guarded_at = self._restarted_at = self._failed_at = -inf
        self._failing_since = inf
        self._cycles = self._skipped = self._errors = 0
        self._retained: dict[str, Any] | None = None
        self._must_roll_back = False
        self._announced: set[tuple[str, str | None]] = set()
        self._ended: str | None = None
        self._status, self._status_is_fresh = blank_status(settings), False

    @property
    def cycling(self) -> bool:
        return self._is_recent(self._cycled_at)

    @property
    def guarding(self) -> bool:
        """The guard cycles, whether or not the controller does."""
        return self._is_recent(self._guarded_at)

    def savings(self) -> SavingsStatus:
        return self.diagnostics_runner.savings()

    def counts(self) -> LoopCounts:
        return LoopCounts(self._cycles, self._skipped + self.io.overruns, self._errors, self.diagnostics_runner.dropped)

    def status(self) -> Status:
        # The broker, the trend, the page and a scrape may all ask between two cycles.
        if not self._status_is_fresh or not self._cycles:
            self._status_is_fresh = False
            with self.supervisor.contain("the status"):
                self._status, self._status_is_fresh = self._new_status(), True
        if self._ended:
            return failed_status(self._status, "stopped", self._ended, None, {})
        if self.cycling or not (self._cycles or self._errors):
            if self._status_is_fresh:
                return self._status
            reason = "Control goes on, but its status cannot be shown; see the log."
        elif self.guarding:
            doing = "has stopped the pumps" if self.guard.stopped_by else "watches the pumps alone"
            reason = f"The controller has failed, and the guard {doing}; see the log."
        else:
            reason = "The control loop is not cycling; see the log."
        return failed_status(self._status, "error", reason, self.readings if self.guarding else None, self._alarms())

    def retained(self) -> dict[str, Any] | None:
        """What the station keeps across a restart; if that cannot be had, the last that could."""
        if not self._must_roll_back:
            with self.supervisor.contain("the state that is kept"):
                self._retained = save_state(self.station)
        return self._retained

    async def run(self, phase: float = 0.0) -> None:
        """`phase` is the share of a cycle to wait first, which spreads many stations over it."""
        cycle = self._settings.cycle
        due = time.monotonic() + phase * cycle
        while True:
            await asyncio.sleep(due - time.monotonic())
            await self.cycle()
            due += cycle
            missed = int((time.monotonic() - due) / cycle)
            if missed > 0:
                self._skipped += missed
                due += missed * cycle

    async def cycle(self) -> None:
        """Every way through it ends in a write."""
        readings = None
        try:
            readings = await self.io.read()
            now, self.wall_time = time.monotonic(), time.time()
            self.readings, self._status_is_fresh = readings, False
            decision = self._control(now, readings)
        except Exception as error:
            self._guard_alone(readings)
            with self.supervisor.contain("the controller's restart"):
                self._recover(error)
            return
        self._cycled_at = self._guarded_at = now
        self._cycles += 1
        self._failing_since = inf
        if self._commands:
            self._answer(decision.answers)
        if "controller_failed" in self._standing and now - self._failed_at > CLEARS_AFTER:
            self.notify(Notice("controller_failed"))
        for event in decision.events:
            if event.kind != "alarm" or (event.code, event.pump) not in self._announced:
                self._emit(event)
        self._announced.clear()
        self.diagnostics_runner.observe(self.station)

    def submit(self, command: Command, answer: Callable[[Answer], None]) -> None:
        """It acts in the next cycle. The command handler's rate limit is what bounds this queue."""
        self._commands.append((command, answer))
        if self._ended or self.guard.shutting_down:
            self._refuse("pumpctl is shutting down.")

    def notify(self, notice: Notice) -> None:
        """It too goes through a cycle, so that a recording holds everything that the controller was told."""
        self._notices[notice.code] = notice
        if notice.message:
            self._standing[notice.code] = notice
        else:
            self._standing.pop(notice.code, None)

    def shut_down(self, run_on: bool) -> None:
        self.notify(Notice("shutdown" if run_on else "shutdown_now"))

    def switch_off(self) -> None:
        """For when not even the guard works."""
        if not self.shadow:
            self.io.stop()

    def end(self, reason: str) -> None:
        """Call once it cycles no more."""
        self._ended = reason
        self._refuse("pumpctl is shutting down.")

    def _control(self, now: float, readings: Readings) -> Decision:
        if self._must_roll_back:
            self._restart()
        if self._clock:
            readings.clock = self._clock.at(self.wall_time)
        commands, notices = [command for command, _ in self._commands], list(self._notices.values())
        if commands:
            # They are taken back if this cycle fails.
            self._retained, self._must_roll_back = save_state(self.station), True
        learned = None if self.diagnostics_runner.learned == self._learned else self.diagnostics_runner.learned
        with self.supervisor.contain("the recorder"):
            self.recorder.before(now, self.wall_time, readings, commands, notices, learned)
        decision = self.station.step(now, readings, commands, notices, learned)
        self.io.command(decision.commands, decision.outputs)
        self._must_roll_back, self._learned = False, self.diagnostics_runner.learned
        if notices:
            self._notices = {code: each for code, each in self._notices.items() if each not in notices}
        with self.supervisor.contain("the recorder"):
            self.recorder.after(self.station, decision)
        return decision

    def _guard_alone(self, readings: Readings | None) -> None:
        now, self._cycled_at = time.monotonic(), -inf
        self.readings = readings = readings or Readings([None] * len(self._settings.pumps), {})
        try:
            self.guard.watch(now, readings, list(self._notices.values()))
            decision = self.guard.enforce(now, readings, None, self.station.overrides.out_of_service)
            self.io.command(decision.commands, decision.outputs)
            self._guarded_at = now
        except Exception as error:
            self.switch_off()
            self.supervisor.report("the guard or its writes, so the pumps are stopped", error)

    def _recover(self, error: Exception) -> None:
        now = time.monotonic()
        if "controller_failed" not in self._standing:
            log.error("%s: internal error in the controller", self._settings.name, exc_info=error)
            self._emit(Event("error", "The controller has failed. The guard goes on."))
        self._errors, self._failed_at, self._failing_since = self._errors + 1, now, min(self._failing_since, now)
        self.notify(Notice("controller_failed", CONTROLLER_FAILED))
        self._refuse("The controller has failed, so the command was not carried out.")
        raised = {(each.code, each.pump) for each in self.station.alarms.status() if each.state in ACTIVE_ALARM}
        for (code, pump), message in self._alarms().items():
            if (code, pump) not in self._announced | raised:
                self._announced.add((code, pump))
                self._emit(Event("alarm", message, pump, code))
        self.recorder.follow(self.station)
        if now - self._restarted_at > RESTART_FREELY_AFTER or now - self._failing_since > RESTART_DELAY:
            self._restarted_at = self._failing_since = now
            self._restart()
        elif self._must_roll_back:
            self._restart()

    def _restart(self) -> None:
        """A new controller takes over the pumps as they are. It never does so without the lockouts."""
        retained = self._retained if self._must_roll_back and self._retained else save_state(self.station)
        station = type(self.station)(self._settings, self.guard)
        now = time.monotonic()
        restore_state(station, retained | {"head_offset": 0.0, "head_scale": 1.0}, now, 0.0)
        for event in () if self._must_roll_back else self.station.events:
            self._emit(event)
        self.station, self._must_roll_back, self._learned = station, False, None
        self._notices |= self._standing
        self.recorder.follow(station)

    def _new_status(self) -> Status:
        with self.diagnostics_runner.supervisor.contain("the status of the diagnoses"):
            return self.diagnostics_runner.diagnostics.status(self.station)
        return status(self.station)

    def _alarms(self) -> dict[tuple[str, str | None], str]:
        """Those that need no controller."""
        return self.guard.alarms() | {(code, None): each.message or "" for code, each in self._standing.items()}

    def _is_recent(self, moment: float) -> bool:
        return not self._ended and time.monotonic() - moment < 2 * self._settings.cycle + 1.0

    def _emit(self, event: Event) -> None:
        with self.supervisor.contain("the event log"):
            self._on_event(self._settings.name, event)

    def _refuse(self, why: str) -> None:
        self._answer([Answer(False, why)] * len(self._commands))

    def _answer(self, answers: Sequence[Answer]) -> None:
        waiting, self._commands = self._commands, []
        for (_, reply), answer in zip(waiting, answers, strict=True):
            with self.supervisor.contain("the answer to a command"):
                reply(answer)
