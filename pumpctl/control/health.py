"""Whether each pump can be used, judged from its drive's feedback and never from the command sent."""

from collections.abc import Sequence

from pumpctl.control.alarms import Alarms
from pumpctl.control.blocks import Delay
from pumpctl.control.settings import StationSettings
from pumpctl.control.trip import FORGIVEN_AFTER, Trip
from pumpctl.control.unit import NEVER, REGULATED, PumpUnit
from pumpctl.guard import FAIL_TO_STOP, Guard, StopProof
from pumpctl.signals import Debounce, Event

# For each problem: why the pump is out, and what to check.
PROBLEMS = {
    "drive_offline": ("its drive does not answer", "Check the drive's supply, bus cable and address."),
    "drive_fault": ("its drive has tripped", "Look the fault up in the drive's manual."),
    "drive_local": ("its drive is in local control", "Switch the drive to remote or auto."),
    "drive_not_ready": ("its drive is not ready", "Check its supply, safe stop and run enable."),
    "drive_refused": ("its drive is not safe to write to", "Correct the drive's settings."),
    "no_proof": ("it does not follow its command", "Check the drive's command source and the motor's isolator."),
    "fail_to_stop": FAIL_TO_STOP,
    "dry_run": ("it runs dry", "Check the water supply, and vent the pump."),
    "closed_valve": ("it turns but delivers nothing", "Check its isolating valves and its check valve."),
    "low_flow": ("it has run for too long with no flow", "Check for closed valves, and that its speed is enough."),
}
# After a silence, drives come back one by one. Waiting for all avoids starting a pump beside a running one.
ROLL_CALL = 1.5
# A dying link takes the drives one by one too, and should raise one alarm.
OFFLINE_ALARM_DELAY = 2.5
RESET_PULSE = 1.5
# With no pump left, a drive is still reset this often.
LAST_RESORT = 1800.0


class PumpWatch:
    """One pump's trips. Those that are about water are stepped by the protections."""

    def __init__(self, unit: PumpUnit, settings: StationSettings, stop: StopProof) -> None:
        policies = settings.protections.policies
        self.unit, self.stop = unit, stop
        self.proof = Trip(policies["no_proof"])
        self.dry = Trip(policies["low_power"])
        self.blocked = Trip(policies["closed_valve"])
        self.hot = Trip(policies["pump_low_flow"])
        self.evidence = ""
        self.chatter = Debounce(0.0)
        self.astray = Delay(2 * policies["no_proof"].delay)
        self.alarm: str | None = None
        self.since = self.reset_at = NEVER
        self.resets = 0
        # Whether the health check must look closely at it next time.
        self.troubled = True
        self.reset_wanted = self.unproven = self.ran_locally = False

    def trips(self) -> dict[str, Trip]:
        return {"no_proof": self.proof, "dry_run": self.dry, "closed_valve": self.blocked, "low_flow": self.hot}

    def why(self, problem: str) -> str:
        return (problem == "dry_run" and self.evidence) or PROBLEMS[problem][0]


class Health:
    def __init__(
        self, settings: StationSettings, units: Sequence[PumpUnit], alarms: Alarms, events: list[Event], guard: Guard
    ) -> None:
        self.watches = [PumpWatch(unit, settings, stop) for unit, stop in zip(units, guard.stops, strict=True)]
        self._resets = settings.protections.policies["drive_fault"]
        self._pulse = RESET_PULSE + settings.cycle
        self._alarms = alarms
        self._events = events
        self._silent_since: float | None = None
        self._heard_at: float | None = None
        self.in_touch = self.ever_in_touch = False
        # What the station must answer in this cycle: pumps lost from duty, and pumps taken over.
        self.lost = 0
        self.adopted = False
        # When another controller runs the pumps, local control is no fault, and nothing is taken over or reset.
        self.watching = False

    def step(self, now: float) -> None:
        self.lost, self.adopted = 0, False
        answering = 0
        for watch in self.watches:
            if watch.unit.reading is not None:
                answering += 1
        if not answering:
            self._silent_since = now if self._silent_since is None else self._silent_since
            if self.in_touch or now - self._silent_since >= 3:
                self._alarms.set(
                    "link_lost", "No drive answers. Check the gateway or adapter, its cable and its supply."
                )
            self.in_touch, self._heard_at = False, None
            return
        regained = not self.in_touch
        if regained:
            self._heard_at = now if self._heard_at is None else self._heard_at
            if answering < len(self.watches) and now - self._heard_at < ROLL_CALL:
                return
            self.in_touch = self.ever_in_touch = self.adopted = True
            self._silent_since = None
            self._alarms.clear("link_lost")
        for watch in self.watches:
            unit = watch.unit
            if regained and not unit.running and unit.reading is not None:
                unit.stop(now, "its drive stopped while it was out of touch")
            self._judge(watch, now, regained)

    def silent_for(self, now: float) -> float:
        return 0.0 if self._silent_since is None else now - self._silent_since

    def forgive(self, pump: str | None) -> None:
        for watch in self.watches:
            if pump in (None, watch.unit.name):
                watch.resets, watch.unproven, watch.chatter.hold, watch.unit.held_until = 0, False, 0.0, NEVER
                watch.reset_wanted = watch.unit.problem == "drive_fault"
                for trip in watch.trips().values():
                    trip.forgive()

    def _judge(self, watch: PumpWatch, now: float, regained: bool) -> None:
        unit = watch.unit
        reading, before = unit.reading, unit.problem
        # The usual case, and a quick one: nothing is wrong, and it does as it is told.
        sound = (
            reading
            and reading.ready
            and reading.remote
            and not (reading.fault or reading.refusal or before or watch.troubled or watch.stop.failed.on or regained)
        )
        if sound and (unit.role == "off" or (unit.running and -0.2 < unit.reference - unit.speed < 0.2)):
            return
        if unit.role != "off" or watch.proof.tripped:
            self._prove(watch, now)
        else:
            watch.proof.step(False, True, now)
        if reading is None:
            problem: str | None = "drive_offline"
        elif watch.stop.failed.on:
            problem = "fail_to_stop"
        elif reading.refusal:
            problem = "drive_refused"
        elif reading.fault:
            problem = "drive_fault"
        elif self.watching:
            problem = None
        elif not reading.remote:
            problem = "drive_local"
        elif not (reading.ready or reading.running):
            problem = "drive_not_ready"
        elif watch.proof.tripped or watch.dry.tripped or watch.blocked.tripped or watch.hot.tripped:
            problem = next((code for code, trip in watch.trips().items() if trip.stopping), None)
        else:
            problem = None
        unit.problem = problem
        if watch.chatter.step(problem is not None and problem.startswith("drive_"), True, now):
            unit.held_until = watch.chatter.gone_at + watch.chatter.hold
        if watch.ran_locally and not unit.running:
            # A motor needs its rest whoever stopped it.
            unit.stopped_at = now
        watch.ran_locally = problem == "drive_local" and unit.running
        if problem != before or regained:
            if before is None and not regained and now - watch.since > FORGIVEN_AFTER:
                watch.resets = 0
            watch.since = now
            if problem and unit.role != "off":
                self.lost += unit.role in REGULATED and unit.role != "leaving"
                unit.failed_at = now
                unit.stop(now, watch.why(problem))
            elif (
                not problem
                and (regained or before == "drive_local")
                and not self.watching
                and _worth_adopting(unit, now)
            ):
                unit.adopt(now)
                self.adopted = True
        watch.troubled = bool(watch.alarm or watch.unproven or watch.proof.busy or watch.astray.since is not None)
        watch.troubled |= watch.chatter.on
        if problem or watch.alarm or watch.unproven:
            self._annunciate(watch, now)
            self._reset_fault(watch, now)

    def _prove(self, watch: PumpWatch, now: float) -> None:
        unit = watch.unit
        gap = unit.reference - unit.speed
        closing = unit.acceleration > 0.002 if gap > 0 else unit.acceleration < -0.002
        astray = watch.astray.step(unit.running and (gap > 0.25 or gap < -0.25) and not closing, now)
        asked = unit.role != "off" and unit.reference > 0
        if unit.role != "off" and unit.running and not astray and now - unit.started_at < watch.proof.policy.delay:
            # The moment that a sound start takes must not add up over many starts.
            watch.proof.time = 0.0
        if watch.proof.step(asked and (astray or not unit.running), not unit.running, now) and watch.proof.tripped:
            watch.unproven = True
        elif watch.unproven and asked and unit.running and -0.05 < gap < 0.05:
            # The alarm outlasts the trip: a standby that failed to start is not healthy until it has run.
            watch.unproven = False

    def _annunciate(self, watch: PumpWatch, now: float) -> None:
        unit = watch.unit
        code = unit.problem or ("no_proof" if watch.unproven else None)
        early = code == "drive_offline" and now - watch.since < OFFLINE_ALARM_DELAY
        # Somebody may be working on a pump that is out of service, so it must not run unnoticed.
        quiet = unit.mode == "out_of_service" and code != "fail_to_stop"
        if early or quiet or code in ("dry_run", "closed_valve", "low_flow"):
            code = None
        if code == watch.alarm:
            return
        if watch.alarm:
            self._alarms.clear(watch.alarm, unit.name)
        watch.alarm = code
        if code:
            why, check = PROBLEMS[code]
            if code == "drive_fault" and unit.reading and unit.reading.fault_code:
                text = unit.reading.fault_text
                why += f" with fault {unit.reading.fault_code}{f' ({text})' if text else ''}"
            elif code == "drive_refused" and unit.reading:
                why += f": {unit.reading.refusal}"
            alone = len(self.watches) == 1
            self._alarms.set(code, f"{unit.name}: {why}. {check}", unit.name, "critical" if alone else None)

    def _reset_fault(self, watch: PumpWatch, now: float) -> None:
        unit, policy = watch.unit, self._resets
        if unit.problem != "drive_fault" or unit.mode == "out_of_service" or self.watching:
            unit.resetting = watch.reset_wanted = False
            return
        waited = now - max(watch.since, watch.reset_at)
        # Each wait is longer, so that the retries are not all spent within one dip of the supply.
        wait = policy.reset_after * 3 ** min(watch.resets, 4) if watch.resets < policy.retries else policy.lockout
        if wait is None and policy.retries and all(each.unit.problem for each in self.watches):
            wait = LAST_RESORT
        # The line must be seen low between two pulses, since the drive acts on its rising edge.
        if now - watch.reset_at > 2 * self._pulse and (watch.reset_wanted or (wait is not None and waited >= wait)):
            watch.resets += not watch.reset_wanted
            how = "by an operator" if watch.reset_wanted else f"automatically, try {watch.resets}"
            self._events.append(Event("reset", f"{unit.name}: its drive's fault is reset {how}.", unit.name))
            watch.reset_at, watch.reset_wanted = now, False
        unit.resetting = now - watch.reset_at < self._pulse


def _worth_adopting(unit: PumpUnit, now: float) -> bool:
    running_down = unit.role == "off" and now - unit.stopped_at < 30 and unit.acceleration < -0.003
    return unit.running and unit.mode in ("auto", "hand") and not running_down
