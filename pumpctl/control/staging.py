"""When pumps start and stop, and how they hand over their flow.

Three rules, strongest first:

1. Pressure is lost at full speed: add a pump, whatever the model says.
2. The flow is beyond the running pumps: change at once to the cheapest set that can deliver it.
3. Another set would take less power for `delay`: change to it, once minimum run times allow. It waits
   longer where the saving is slight, or a recent peak needed the pump.

No pump starts within its rest time. A pump leaves gradually, and is called back if the rest cannot
hold the pressure; that set is then not tried again at that flow for a while.
"""

from collections.abc import Sequence
from math import inf, sqrt

from pumpctl.control.blocks import Delay, clamp
from pumpctl.control.observer import Observer
from pumpctl.control.planner import PEAK_TIME, Planner
from pumpctl.control.regulator import RAMPING, Regulator
from pumpctl.control.sets import Pumps, conductance_of, fixed_flow, names_of
from pumpctl.control.settings import StationSettings
from pumpctl.control.unit import REGULATED, PumpUnit
from pumpctl.physics.parallel import capacity

# Rule 1 fires when shortfall × time reaches this share of the setpoint for `urgent_delay`.
SHORTFALL = 0.03
RECOVERY_TIME = 6.0
# A start takes 10 s, in which the pressure sags. To spare the next peak that, this many seconds' energy may be spent.
READINESS = 30.0
# Any change stirs the pressure, so it waits until it would have saved this many seconds' energy.
WORTH = 3.0
# While the pressure sags by more than this share, a pump leaves more slowly, so that the rest can catch up.
SAG = 0.006


class Stager:
    def __init__(
        self, settings: StationSettings, units: Sequence[PumpUnit], observer: Observer, regulator: Regulator
    ) -> None:
        self._settings = settings.staging
        self.planner = Planner(settings, units, observer)
        self._law, self._on_curve = settings.law, settings.own is None
        self._most_flow = settings.law.design_flow if settings.law.zero_flow_head < settings.law.design_head else inf
        self._units = units
        self._observer = observer
        self._regulator = regulator
        self._beyond = Delay(self._settings.urgent_delay)
        self._cheaper = Delay(self._settings.delay)
        self._changeover = settings.rotation.changeover
        self._capacity = self._least = 0.0
        self._shortfall = 0.0
        self._plan: Pumps = ()
        self._plan_is_urgent = self._was_beyond = False
        self._planned_for = (0.0, 0.0, float("-inf"), ())  # type: tuple[float, float, float, Pumps]
        self._saving = self._shutoff_without = 0.0
        self._steady_before: tuple[float, float] | None = None
        self._settled = Delay(5.0)

    def lead(self, now: float, target: float, why: str) -> None:
        """Start from standstill."""
        flow = max(0.0, self._observer.tank_outflow())
        for unit in self.planner.cheapest((), flow, self._observer.lift(target), now)[0]:
            unit.start(now, why)
        self._shortfall = 0.0
        self._steady_before = self._cheaper.since = None
        self.planner.start_afresh()

    def add_one(self, on: Sequence[PumpUnit], now: float, why: str, share: float = 1.0, safe: float = inf) -> None:
        """Start the first standby that can reach the design head, or failing that any; drives before mains.

        None is started whose least shut-off head is over `safe`.
        """
        idle = [unit for unit in self.planner.candidates((), now) if unit not in on and unit.least_shutoff <= safe]
        idle.sort(key=lambda unit: unit.fixed)
        able = [
            unit for unit in idle if unit.pump.a * unit.driven.max_speed**2 > self._observer.lift(self._law.design_head)
        ]
        if idle and len(on) < self.planner.max_running:
            (able or idle)[0].start(now, why, share)

    def may_all_stop(self, on: Sequence[PumpUnit], now: float) -> bool:
        """Sleep waits for the minimum run time, and for a pump that could start again."""
        if not on or any(unit.role != "duty" for unit in on):
            return False
        if any(unit.fixed for unit in on) and self._law.boosts:
            # It would hold the pressure through a probe for demand. With none, it is soon staged off.
            return False
        ready = any(u.problem is None and u.mode == "auto" and u.starts_wait(now) <= 0 for u in self._units)
        return ready and now - min(unit.started_at for unit in on) >= self._settings.min_run

    def changeover(self, duty: Pumps, now: float) -> tuple[PumpUnit, PumpUnit] | None:
        """A pump that has run for long without a stop, and an equal one with fewer hours to relieve it."""
        for old in duty:
            if self._changeover and now - old.started_at >= self._changeover:
                for new in self.planner.candidates((), now):
                    if new.driven == old.driven and new.totals.run_time < old.totals.run_time:
                        return old, new
        return None

    def step(self, on: Sequence[PumpUnit], target: float, lost: int, now: float, dt: float, economise: bool) -> None:
        """`lost` is how many pumps on duty have just failed."""
        observer = self._observer
        error = (target - observer.head) / target
        for _ in range(lost):
            on = self._stand_in(on, now)
        for unit in on:
            if unit.role != "duty":
                observer.settled = False
                self._regulator.wanted_flow = self._wanted_flow(target, error) if error > 0.03 else 0.0
                self._transfer(on, tuple([each for each in on if each.role != "leaving"]), error, now, dt)
                return
        duty = tuple(on)

        if self._regulator.saturated and not self._regulator.ramping_up:
            # Pressure that is on its way back will get there without help.
            regained = max(0.0, observer.slope) * RECOVERY_TIME / target
            self._shortfall = max(0.0, self._shortfall + (error - 0.002 - regained) * dt)
        else:
            self._shortfall = max(0.0, self._shortfall - 0.01 * dt)
        lift = observer.lift(target)
        if self._shortfall > SHORTFALL * self._settings.urgent_delay:
            self._shortfall = 0.0
            stronger = self.planner.stronger(duty, lift, now)
            if stronger:
                self.planner.note_step_up(now)
                self._change(duty, stronger, now, "the pressure is lost at full speed", urgent=True)
                return

        observer.settled = self._settled.step(-0.02 < error < 0.02 and not self._regulator.ramping_up, now)
        if observer.settled:
            self._learn(error, now, dt)
        flow = observer.flow
        self.planner.watch(now)
        if -0.003 < error < 0.003 and abs(flow - observer.slow_flow) < 0.04 * flow:
            # The pressure holds, so what is left is noise, which must not stage pumps that are near their limit.
            flow = observer.slow_flow
        elif error < -0.02 and not self._law.boosts and any(unit.fixed for unit in duty):
            flow *= sqrt(target / observer.smooth_head)
        elif error > 0:
            flow = self._wanted_flow(target, error)
            lift = max(lift, observer.lift(self._law.head(flow))) if error > 0.1 and self._on_curve else lift
        for unit in self._units:
            if unit.running and unit.role != "duty":
                flow = max(0.0, flow - unit.pump.flow(lift, unit.speed))
        self._replan(duty, flow, lift, now)
        differs = self._plan != duty
        if differs and self._plan_is_urgent and any(unit.fixed and unit not in duty for unit in self._plan):
            # A pump on mains has no small step, so an estimate alone does not start it.
            recovering = self._regulator.ramping_up or observer.slope * RECOVERY_TIME > error * target
            differs = error > 0.01 and self._regulator.saturated and not recovering
        if self._beyond.step(differs and self._plan_is_urgent, now):
            self.planner.note_step_up(now)
            why = "the flow is beyond the running pumps" if flow >= self._least else "a pump on mains gives too much"
            self._change(duty, self._plan, now, why, urgent=error > 0.01)
        elif self._cheaper.step(differs and economise, now) and max(self._holds(duty, now).values()) <= 0:
            if conductance_of(self._plan) > conductance_of(duty):
                self.planner.note_step_up(now)
            why = f"{names_of(self._plan)} will take about {self._saving:.0%} less power"
            self._change(duty, self._plan, now, why if self._saving >= 0.005 else "it is not needed")
        elif observer.settled and economise and not self._is_pending(now) and (swap := self.changeover(duty, now)):
            self._change(
                duty, (*[unit for unit in duty if unit is not swap[0]], swap[1]), now, "it is time to change over"
            )

    def _is_pending(self, now: float) -> bool:
        """Peaks can put a change off for ever, and must not put off a changeover with it."""
        since = self._cheaper.since
        return since is not None and now - since < PEAK_TIME + self._settings.delay

    def _wanted_flow(self, target: float, error: float) -> float:
        """Consumers who are short of pressure draw less than they want."""
        observer, law = self._observer, self._law
        if law.boosts:
            return observer.flow * (1 + 2.5 * min(error, 0.03))
        # A loop's flow goes with the root of its head, and the law may raise the head with it.
        conductance = observer.flow / sqrt(max(observer.smooth_head, 0.02 * target))
        if error > 0.1 and self._on_curve:
            target = max(target, law.head(conductance * sqrt(law.head(conductance * sqrt(target)))))
        return max(observer.flow, min(conductance * sqrt(target), self._most_flow))

    def _stand_in(self, on: Sequence[PumpUnit], now: float) -> Sequence[PumpUnit]:
        why = "it stands in for a failed pump"
        self._steady_before = None
        self.planner.start_afresh()
        if leaving := [unit for unit in on if unit.role == "leaving"]:
            leaving[0].start(now, why, 0.0)
        else:
            self.add_one(on, now, why, 0.0)
        return [unit for unit in self._units if unit.role in REGULATED]

    def waiting(self, now: float) -> str | None:
        """The change that is pending, with the timer that it waits on."""
        duty = tuple(unit for unit in self._units if unit.role == "duty")
        if self._cheaper.since is None or self._plan == duty:
            return None
        timers = {"staging delay": self._cheaper.remaining(now), **self._holds(duty, now)}
        timer = max(timers, key=timers.__getitem__)
        return f"changing to {names_of(self._plan)} to save power in {timers[timer]:.0f} s ({timer})"

    def _replan(self, duty: Pumps, flow: float, lift: float, now: float) -> None:
        # Trying every set is the dearest thing in a cycle, so it waits until the duty has moved.
        last_flow, last_lift, last_time, last_duty = self._planned_for
        trend = self._observer.slow_flow
        if duty == last_duty and now - last_time < 3 * self._settings.delay + 1:
            crossed = (not self._least <= flow <= self._capacity) != self._was_beyond
            moved = abs(trend - last_flow) > 0.02 * duty[0].pump.duty_flow or abs(lift - last_lift) > 0.01 * last_lift
            if not (crossed or moved or ((self._plan_is_urgent or flow < self._least) and now - last_time > 0.9)):
                return
        self._planned_for, self._capacity = (trend, lift, now, duty), capacity([unit.driven for unit in duty], lift)
        self._least = fixed_flow(duty, lift)
        self._was_beyond = not self._least <= flow <= self._capacity
        self._plan, self._plan_is_urgent, self._saving = self.planner.cheapest(duty, flow, lift, now)

    def _holds(self, duty: Pumps, now: float) -> dict[str, float]:
        """What keeps the pumps on that the plan would stop, and for how long yet."""
        leaving, settings = [unit for unit in duty if unit not in self._plan], self._settings
        # A pump also stays on while it has no start left for this hour.
        left = [max(unit.started_at + settings.min_run - now, unit.starts_wait(now)) for unit in leaving]
        needed_at = self.planner.last_outgrown(self._plan, duty, self._planned_for[1])
        # A trial has no saving to weigh.
        longest = PEAK_TIME if settings.keeps_ready and self._saving > 0 else 0.0
        saving, since = max(self._saving, 1e-3), now if self._cheaper.since is None else self._cheaper.since
        return {
            "minimum run time": max(left, default=0.0),
            "ready for another peak": needed_at + min(longest, READINESS / saving) - now,
            "the saving is slight": since + min(longest, WORTH / saving) - now,
        }

    def _change(self, duty: Pumps, chosen: Pumps, now: float, why: str, urgent: bool = False) -> None:
        observer = self._observer
        # If the change is undone, the plan that led to it must not be followed again.
        self._planned_for = (0.0, 0.0, float("-inf"), ())
        if any(unit not in duty and unit not in self.planner.candidates((), now) for unit in chosen):
            # The plan is older than that pump's trouble.
            return
        steady = abs(observer.flow - observer.slow_flow) < 0.05 * observer.flow and abs(observer.slope) < 0.1
        self._steady_before = self._working_point() if steady else None
        self.planner.note_change(duty, chosen, now)
        for unit in chosen:
            if unit.role != "duty":
                unit.start(now, why, 0.0 if urgent else self._idle_share())
        for unit in duty:
            if unit not in chosen:
                unit.leave(f"the duty goes to {names_of(chosen)}" if urgent or self._plan_is_urgent else why)
        self._beyond.since = self._cheaper.since = self._settled.since = None

    def _idle_share(self) -> float:
        return -0.3 if self._observer.calibrated else -1.0

    def _transfer(self, on: Sequence[PumpUnit], duty: Pumps, error: float, now: float, dt: float) -> None:
        step = dt / self._settings.transfer_time
        waiting = False
        for unit in duty:
            if unit.role == "joining" and unit.fixed:
                unit.role, unit.share = "duty", 1.0
            elif unit.role == "joining":
                # A drive that never quite reaches its reference must not hold the transfer up.
                arrived = unit.speed > unit.reference - RAMPING or unit.acceleration < 0.003
                if unit.running and unit.reference > 0 and arrived and now - unit.started_at > 1.0:
                    unit.share += step * (4 if error > 0.01 else 1)
                    if unit.share >= 1:
                        unit.role, unit.share = "duty", 1.0
                waiting = waiting or unit.share <= 0 or unit.speed < unit.reference - 2 * RAMPING
        leaving = [unit for unit in on if unit.role == "leaving"]
        short = error > 0.05 or (error > 0.01 and self._regulator.saturated)
        for unit in leaving:
            if not duty or (short and len(duty) + len(leaving) <= self.planner.max_running):
                self.planner.note_step_up(now)
                self._steady_before = None
                unit.start(now, "it is still needed", 0.0 if duty else 1.0)
            elif unit.fixed and not waiting:
                unit.stop(now)
            elif not waiting:
                unit.share -= step * clamp(2 - error / SAG, 0.1, 1.0)
                if unit.share > self._idle_share():
                    self._shutoff_without = self._regulator.shutoff
                # It keeps turning for a while if the rest have yet to show that they can hold the pressure.
                # Their having to speed up means that it still delivers.
                unproven = error > 0.01 or self._regulator.shutoff > 1.01 * self._shutoff_without
                if unit.share <= 2 * self._idle_share() - (2.0 if unproven else 0.0):
                    unit.stop(now)

    def _working_point(self) -> tuple[float, float]:
        observer = self._observer
        return self._regulator.conductance, self._regulator.shutoff - observer.smooth_head + observer.inlet

    def _learn(self, error: float, now: float, dt: float) -> None:
        self._observer.note_settled(self._regulator.shutoff, dt)
        if self._observer.metered is not None:
            self._observer.learn_from_meter(self._units, now)
        elif self._observer.learn_from_power(self._units, now):
            self._steady_before = None
        elif self._steady_before and abs(error) < 0.01 and now - (self._settled.since or 0.0) > 10:
            self._observer.learn_from_stages(self._steady_before, self._working_point())
            self._steady_before = None
