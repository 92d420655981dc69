"""One station's controller: readings in, a command for each drive out.

Each cycle goes from the strongest say to the weakest: contact with the drives, the enable input and the
protections, the operator's modes, frost and the schedule, and then the pressure loop with its staging and sleep.
The guard watches before all of that, and has the last word after it.
"""

from collections.abc import Sequence

from pumpctl.control import side_runs
from pumpctl.control.alarms import Alarms
from pumpctl.control.blocks import Delay
from pumpctl.control.cannot_tell import CannotTell
from pumpctl.control.guard_limits import guard_limits
from pumpctl.control.health import Health, PumpWatch
from pumpctl.control.learned import Learned
from pumpctl.control.modes.aim import Aim, Parts
from pumpctl.control.modes.choice import aim_for
from pumpctl.control.no_flow import NoFlowStop
from pumpctl.control.observer import Observer
from pumpctl.control.open_loop import Fallback, PipeFill, Switching, safe_shutoff
from pumpctl.control.overrides import Overrides
from pumpctl.control.protections import TRIPS, Protections
from pumpctl.control.regulator import Regulator
from pumpctl.control.roster import Roster
from pumpctl.control.senses import ALARM_DELAY, Senses
from pumpctl.control.setpoint import Setpoint
from pumpctl.control.settings import StationSettings
from pumpctl.control.sleep import Sleeper
from pumpctl.control.staging import Stager
from pumpctl.control.unit import REGULATED, PumpUnit
from pumpctl.guard import Guard
from pumpctl.signals import STOP, Command, Decision, DriveCommand, Event, Notice, Readings

RESET = DriveCommand(False, 0.0, reset=True)
BLIND_RUN = 10.0
# Why the guard holds the pumps off, where that is no trip.
HELD_OFF = {
    "enable": "the enable input is off",
    "no_decision": "the controller has failed",
    "shutdown": "pumpctl shuts down",
}


class Station:
    """`state` and the public parts are what `pumpctl.control.status` describes to an operator."""

    def __init__(self, settings: StationSettings, guard: Guard | None = None) -> None:
        """One that takes the place of a failed controller is given its `guard`."""
        self.settings = settings
        self.guard = guard = guard or Guard(guard_limits(settings))
        self.events: list[Event] = []
        self.units = units = [PumpUnit(each, settings, self.events) for each in settings.pumps]
        self.alarms = alarms = Alarms(self.events)
        self.observer = observer = Observer(settings)
        self.health = Health(settings, units, alarms, self.events, guard)
        self.senses = Senses(settings, units, observer, alarms)
        self.protections = Protections(settings, self.health.watches, self.senses, observer, alarms, guard)
        self.cannot_tell = CannotTell(settings, self.senses, self.protections.deliveries, self.events)
        self.regulator = Regulator(settings, observer, self.events)
        self.stager = Stager(settings, units, observer, self.regulator)
        self.sleeper = Sleeper(settings, settings.sleep, observer, self.regulator) if settings.sleep else None
        self.fill = PipeFill(settings, observer)
        self._fallback = Fallback(settings, observer, self.stager)
        self._switching = Switching(settings, observer, self.stager)
        self.roster = Roster(settings, self.senses, alarms, self.events)
        self.no_flow = NoFlowStop(settings.no_flow) if settings.no_flow else None
        parts = Parts(
            settings, units, self.senses, observer, self.stager, self.protections, self.roster, alarms, self.events
        )
        self.aim = aim_for(parts)
        self.setpoint = Setpoint(parts, self.regulator)
        # The pumps whose calibration is to be forgotten, until the diagnostics have been told. None is all of them.
        self.recommissioned: list[str | None] = []
        self.overrides = Overrides(settings, units, alarms, self.events, self.reset, self.recommissioned.append)
        self._may_rest = bool(self.aim or self.no_flow or self.roster.in_use)
        self._has_mains = any(unit.fixed for unit in units)
        # What the station's own meter has counted beyond the sum of the pumps.
        self.metered_energy = 0.0
        self.state = "starting"
        self.target: float | None = None
        self.now = 0.0
        self._stepped = False
        self._carried, self._output_failing = Delay(10.0), Delay(5.0)
        self._housekeeping_at = self._frequent_until = float("-inf")

    def step(
        self,
        now: float,
        readings: Readings,
        commands: Sequence[Command] = (),
        notices: Sequence[Notice] = (),
        learned: Learned | None = None,
    ) -> Decision:
        """`now` is monotonic time in seconds."""
        for notice in notices:
            if notice.code in ("shutdown", "shutdown_now"):
                self.guard.shut_down(run_on=notice.code == "shutdown")
        self.guard.watch(now, readings)
        if learned:
            learned.apply(self.units, self.observer)
        decision = self._control(now, readings, commands, notices)
        self.guard.out_of_service = self.overrides.out_of_service
        return self.guard.enforce(now, readings, decision)

    def _control(
        self, now: float, readings: Readings, commands: Sequence[Command], notices: Sequence[Notice]
    ) -> Decision:
        dt = max(now - self.now, 1e-4) if self._stepped else self.settings.cycle
        self.now, self._stepped = now, True
        for notice in notices:
            self._heed(notice)
        self._observe(readings, now, dt)
        if now >= self.overrides.next_expiry:
            self.overrides.expire(now)
        answers = [self.overrides.apply(command, now) for command in commands] if commands else ()
        if self.roster.in_use:
            self.roster.step(readings.clock, now)
        if self.aim:
            able = self.health.in_touch and self.state not in ("tripped", "disabled")
            self.aim.watch(now, dt, readings.clock, able)
            failed = readings.failed_outputs if self.health.in_touch else None
            if self._output_failing.step(bool(failed), now) and failed:
                name, why = next(iter(failed.items()))
                self.alarms.set("output_failed", f"The {name} output cannot be written: {why}. Check its module.")
            else:
                self.alarms.clear("output_failed")
        orders: list[DriveCommand | None]
        if self.health.in_touch:
            self.state = self._decide(now, dt)
            orders = [
                DriveCommand(True, watch.unit.reference) if watch.unit.reference else _at_rest(watch)
                for watch in self.health.watches
            ]
        else:
            self.state = "offline" if self.health.ever_in_touch or self.alarms.status() else "starting"
            orders = [STOP if self._must_stop_blind(now) else None] * len(self.units)
        self.alarms.step(dt)
        events: Sequence[Event] = ()
        if self.events:
            events = tuple(self.events)
            self.events.clear()
        return Decision(orders, events, answers, self.aim.outputs if self.aim else None)

    @property
    def active_aim(self) -> Aim | None:
        """None also while an operator has chosen another mode."""
        return self.aim if self.overrides.law.mode == self.settings.law.mode else None

    def reset(self, pump: str | None = None) -> None:
        self.health.forgive(pump)
        if pump is None:
            self.protections.forgive()
            self.guard.reset(self.senses.samples)

    def rederive(self) -> None:
        """After a snapshot: what was worked out from the settings of that time is worked out from these."""
        before = self.overrides.law
        self.overrides.rebuild()
        self.setpoint.rebase(before, self.overrides.law)

    def _heed(self, notice: Notice) -> None:
        if notice.code == "reset":
            self.reset()
            self.alarms.acknowledge(None, None)
        elif notice.message:
            self.alarms.set(notice.code, notice.message)
        else:
            self.alarms.clear(notice.code)

    def _observe(self, readings: Readings, now: float, dt: float) -> None:
        units, senses, observer = self.units, self.senses, self.observer
        pumping, total, summed = False, 0.0, 0.0
        for unit, reading in zip(units, readings.drives, strict=True):
            unit.observe(reading, dt)
            if unit.reading is not None:
                power = unit.reading.power
                energy = dt * (observer.predicted_power(unit) if power is None else power)
                unit.totals.energy += energy
                summed += energy
                pumping, total = pumping or unit.running, total + (power or 0.0)
        observer.pumping = pumping
        observer.power += (total - observer.power) * dt / (3.0 + dt)
        self.health.step(now)
        senses.step(readings.sensors, now, dt, self.health.in_touch)
        if (metered := senses.values["power"]) is not None:
            self.metered_energy += dt * max(0.0, metered) - summed
        observer.inlet = senses.inlet
        flow = senses.circuit_flow if self.settings.circuit else senses.values["flow"]
        observer.step(senses.head if self.health.in_touch else None, flow, units, dt)

    def _must_stop_blind(self, now: float) -> bool:
        """Through a short silence the drives keep their speed. But writes may get through where readings do not,
        and polling alone feeds some drives' watchdogs, so a stop is tried when it is called for.
        """
        if not self.health.ever_in_touch:
            return False
        if self.guard.stopped_by or self.health.silent_for(now) > BLIND_RUN:
            self._stop(self.units, now, "no drive reports its state")
        return all(unit.role == "off" for unit in self.units)

    def _decide(self, now: float, dt: float) -> str:
        units, protections = self.units, self.protections
        self.target = setpoint = self._setpoint(now, dt)
        protections.step(setpoint, self.fill.active, now)
        if now >= self.cannot_tell.due:
            self.cannot_tell.step(now)
        stopped_by = protections.stopped_by or self.guard.stopped_by
        inhibited = self.guard.inhibit or stopped_by is not None
        by_hand = by_others = 0
        retake = self.health.adopted
        for unit in units:
            unit.inhibited = inhibited
            if unit.mode != "auto" or unit.role == "hand":
                step = self.settings.tuning.ramp * dt
                retake |= side_runs.follow_mode(unit, self.overrides.speeds, self._safe_shutoff(), step, now)
                by_hand += unit.role == "hand"
            by_others += unit.running and unit.problem in ("drive_local", "fail_to_stop")
        if stopped_by:
            self._stop(units, now, HELD_OFF.get(stopped_by) or TRIPS[stopped_by][0])
            return "disabled" if stopped_by in HELD_OFF else "tripped"
        if retake:
            self.regulator.release()
        if now - self._housekeeping_at >= (1.5 if self._has_mains else 4.0) or self.health.lost:
            self._housekeeping(now)
        self.stager.planner.max_running = self.settings.max_running - by_hand
        on = [unit for unit in units if unit.role in REGULATED]
        if self._may_rest and (state := self._rest(on, setpoint, now)):
            return "manual" if by_hand or by_others else state
        if not on and not any(unit.problem is None and unit.mode == "auto" for unit in units):
            self._stop(on, now, "")
            return "manual" if by_hand or by_others else "no_pump"
        if self.stager.planner.max_running < 1 or (
            (by_hand or by_others) and self._carried_by_others(on, setpoint, now)
        ):
            self._stop(on, now, "a pump in hand carries the load")
            return "manual"
        if setpoint is None:
            self.regulator.release()
            # The site file's own speed is the engineer's choice; one that a command leads to must be safe.
            safe = float("inf") if self.settings.law.mode == "constant_speed" else self._safe_shutoff()
            return (
                "running"
                if side_runs.run_at_constant_speed(self.settings, self.stager, on, safe, now, dt)
                else "waiting"
            )
        if self.aim and (state := self.aim.run(on, now, dt)):
            self.regulator.release()
            return state
        if self.senses.head is None:
            return self._run_blind(on, setpoint, now, dt)
        if self._has_mains and not self._has_drive(on, now):
            self.regulator.release()
            if self.settings.circuit:
                running = side_runs.run_at_constant_speed(self.settings, self.stager, on, float("inf"), now, dt)
                return "running" if running else "waiting"
            self._switching.step(on, setpoint, now)
            for unit in self._on():
                unit.reference = unit.driven.max_speed
            return "switching"
        return self._regulate(on, setpoint, not (by_hand or by_others), now, dt)

    def _setpoint(self, now: float, dt: float) -> float | None:
        aim = self.aim and self.active_aim
        return self.setpoint.step(self.overrides.law, aim, self.state == "fallback", self.target, now, dt)

    def resting(self) -> str | None:
        """Why the schedule or the mode wants no pump."""
        if self.roster.frost or (self.aim and self.aim.running_on):
            return None
        return "it is outside the schedule" if self.roster.closed else self.aim.resting if self.aim else None

    def _rest(self, on: list[PumpUnit], setpoint: float | None, now: float) -> str | None:
        why, stop = self.resting(), self.no_flow
        wanted = self.roster.frost or self.roster.opening or (self.aim and self.aim.calling)
        if stop and (why or wanted or setpoint is None or self.senses.head is None):
            stop.rouse()
        elif stop and setpoint:
            held = self.observer.pumping and self.observer.smooth_head > 0.9 * setpoint
            if stop.step(self.protections.no_flow, held, self.stager.may_all_stop(on, now), now):
                self._stop(on, now, "nothing flows")
                return "sleeping"
        if why:
            self._stop(on, now, why)
        return "standby" if why else None

    def _housekeeping(self, now: float) -> None:
        self._housekeeping_at, units = now, self.units
        side_runs.exercise(self.settings, units, self._safe_shutoff(), self.senses.head, now)
        usable = [unit for unit in units if unit.problem is None and unit.mode in ("auto", "hand")]
        switched = not (self.settings.tank or self.settings.circuit) and self.overrides.law.mode != "constant_speed"
        if self._has_mains and switched:
            usable = [unit for unit in usable if not unit.fixed or unit.least_shutoff <= self._safe_shutoff()]
        # Where one alarm already says it all, a second would only be noise.
        problems = {unit.problem for unit in units if unit.mode in ("auto", "hand")}
        explained = bool(problems) and (len(units) == 1 or problems <= {"dry_run", "closed_valve"})
        if not usable and not explained and all(now - watch.since > 3 for watch in self.health.watches):
            self.alarms.set("no_pump", "No pump is available. See each pump's own alarm.")
        elif usable:
            self.alarms.clear("no_pump")
        if any(unit.starts_wait(now) > 0 for unit in units):
            self.alarms.set(
                "frequent_starts", "A pump has reached its starts per hour. Check the tank's gas, and look for leaks."
            )
            self._frequent_until = now + 1800
        elif now > self._frequent_until:
            self.alarms.clear("frequent_starts")

    def _has_drive(self, on: list[PumpUnit], now: float) -> bool:
        """Whether a pump on a drive is in the loop, or is what the loop would start."""
        if any(not unit.fixed and unit.role != "leaving" for unit in on):
            return True
        idle = [unit for unit in self.units if not unit.fixed and unit.mode == "auto" and unit.problem is None]
        ready = [unit for unit in idle if unit.role != "off" or unit.may_start(now)]
        if on and ready:
            if len(on) >= self.stager.planner.max_running:
                on[0].stop(now, "a pump on a drive takes over")
            ready[0].start(now, "the pumps on mains need one that can hold the setpoint")
            on[:] = self._on()
        return bool(ready or (idle and not on))

    def _carried_by_others(self, on: list[PumpUnit], setpoint: float | None, now: float) -> bool:
        if setpoint is None or self.senses.head is None:
            return False
        observer = self.observer
        if not on:
            return observer.smooth_head > 0.975 * setpoint
        # The pumps in the loop have slowed until their check valves are shut, and the pressure still holds.
        idle = self.regulator.active and self.regulator.shutoff < observer.lift(observer.smooth_head)
        least = all(unit.reference <= unit.driven.min_speed for unit in on)
        return self._carried.step(observer.smooth_head > 0.995 * setpoint and (idle or least), now)

    def _run_blind(self, on: list[PumpUnit], setpoint: float, now: float, dt: float) -> str:
        self.fill.active = False
        if self.senses.lost_for("pressure", now) < ALARM_DELAY and not self.senses.frozen:
            # Most gaps are a sample or two long.
            self.regulator.release()
            return "holding"
        if self.state != "fallback":
            self._fallback.begin(on)
        if self.sleeper:
            self.sleeper.rouse()
        for unit in on:
            unit.role, unit.share = "duty", 1.0
            if unit.fixed and unit.least_shutoff > self._safe_shutoff():
                unit.stop(now, "with the pressure unknown, it could pass max_pressure")
        for _ in range(self.health.lost or not self._on()):
            self.stager.add_one(self._on(), now, "the pressure is unknown", safe=self._safe_shutoff())
        for unit in on[self.stager.planner.max_running :]:
            unit.stop(now, "it is not needed")
        if not (on := self._on()):
            return "waiting"
        shutoff = self._fallback.step(on, setpoint, self.senses.values["flow"], now, dt)
        self.regulator.impose(shutoff, self._on(), dt)
        return "fallback"

    def _regulate(self, on: list[PumpUnit], setpoint: float, may_sleep: bool, now: float, dt: float) -> str:
        target, why, sleeper, stager = setpoint, "pressure is wanted", self.sleeper, self.stager
        if not on and (self.settings.circuit or (self.no_flow and self.no_flow.checking)):
            why = "flow is wanted" if self.settings.circuit else "it is time to check for demand"
        if sleeper and may_sleep and not self.fill.active:
            idle = self.overrides.law.design_head if self.setpoint.cautious else self.overrides.law.zero_flow_head
            if on and sleeper.phase == "asleep":
                sleeper.rouse()
            elif not on and sleeper.phase != "asleep" and self.observer.head > 1.02 * idle:
                sleeper.doze()
            self.target = target = sleeper.step(
                setpoint, idle + self.setpoint.easing, lambda: stager.may_all_stop(on, now), now, dt
            )
            if sleeper.phase == "asleep":
                self._stop(on, now, "there is no demand", rouse=False)
                return "sleeping"
            why = sleeper.woke_because or why
        elif sleeper:
            sleeper.rouse()
        if not on:
            self.regulator.release()
            self.fill.begin_if_empty(setpoint)
            if self.fill.active:
                stager.add_one((), now, "the pipes are empty, and are filled gently")
            else:
                stager.lead(now, target, "it stands in for a failed pump" if self.health.lost else why)
        elif not self.fill.active:
            stager.step(on, min(setpoint, target), self.health.lost, now, dt, not sleeper or sleeper.phase == "awake")
        if not (on := self._on()):
            return "waiting"
        if self.fill.active:
            self.regulator.impose(self.fill.step(on[0], setpoint, dt), on, dt)
            return "filling"
        self.regulator.step(target, on, self.senses.fresh, now, dt)
        if not sleeper:
            return "running"
        sleeper.woke_because = ""
        return "boosting" if sleeper.phase == "boosting" else "running"

    def _on(self) -> list[PumpUnit]:
        return [unit for unit in self.units if unit.role in REGULATED]

    def _safe_shutoff(self) -> float:
        return safe_shutoff(self.settings, self.senses.inlet)

    def _stop(self, units: Sequence[PumpUnit], now: float, why: str, rouse: bool = True) -> None:
        for unit in units:
            unit.stop(now, why)
        self.regulator.release()
        self.fill.active = False
        if rouse and self.sleeper:
            self.sleeper.rouse()


def _at_rest(watch: PumpWatch) -> DriveCommand:
    unit = watch.unit
    if unit.resetting:
        return RESET
    local = unit.problem == "drive_local" and unit.running and unit.mode == "auto"
    if local and not (unit.inhibited or any(trip.stopping for trip in watch.trips().values())):
        # It ignores us for now. Echoing its speed makes the switch back to remote bumpless.
        return DriveCommand(True, unit.allowed(unit.speed))
    return STOP
