"""The pressure loop: from a setpoint to a speed for each pump that is on.

The tracker, or else the PID, sets one shut-off head, and every pump on duty runs at the speed that gives it.
Feed-forward moves that head with the setpoint and while pumps join or leave, so the flow stays the same.
Measured flow is not fed forward: a meter may sit on either side of the tank, and on the pumps' side
it would close a positive loop.
"""

from collections.abc import Sequence
from math import sqrt

from pumpctl.control.blocks import clamp
from pumpctl.control.observer import MODEL_DOUBT, Observer
from pumpctl.control.pid import Gains, Pid
from pumpctl.control.settings import StationSettings
from pumpctl.control.tracker import Tracker
from pumpctl.control.tuning import HuntingGuard, gains_for, self_tuned
from pumpctl.control.unit import PumpUnit
from pumpctl.signals import Event

# A drive further than this from its reference, and moving towards it, is still on its own ramp.
RAMPING = 0.03
# Each unit of share under zero takes this much off the head at which the check valve opens.
APPROACH = 0.15
# A probe for demand proves nothing unless the pumps really slow, so their head falls by this share a second.
PROBE_RATE = 0.006
HEAD_START = 2.0
NOISE_BAND = 0.005
QUIET_GAIN = 3.0
# The tracker stays out for this long after anything that it does not model.
HANDBACK = 30.0


class Regulator:
    def __init__(self, settings: StationSettings, observer: Observer, events: list[Event]) -> None:
        self._settings = settings
        self._observer = observer
        self._pid = Pid()
        self._guard = HuntingGuard(settings.tuning.dead_time)
        self._gains = Gains(0.0, 0.0)
        self._tracker = Tracker(settings, observer, events) if self_tuned(settings) else None
        self._tank_time = 0.0
        self._gains_at = float("-inf")
        self._target = self._quiet_share = self.wanted_flow = 0.0
        self._conductance = self._on_mains = 0.0
        self._lagging = 0
        self._skipping = 0.0
        self.active = False
        self.saturated = self.probing = False

    @property
    def shutoff(self) -> float:
        return self._pid.output

    @property
    def conductance(self) -> float:
        return self._conductance

    @property
    def ramping_up(self) -> bool:
        return self._lagging > 0

    def release(self) -> None:
        """The next step starts from whatever the pumps are doing then."""
        self.active = self.saturated = self._observer.settled = False

    def restart_from(self, shutoff: float) -> None:
        self._pid.reset(shutoff)

    def impose(self, shutoff: float, on: Sequence[PumpUnit], dt: float) -> None:
        """Run at a shut-off head that is chosen elsewhere, and never above it."""
        self.release()
        for unit in on:
            speed = unit.allowed(unit.driven.matched_speed(shutoff), upwards=False)
            unit.ramp_to(speed, self._settings.tuning.ramp * dt)

    def step(self, target: float, on: Sequence[PumpUnit], fresh: bool, now: float, dt: float) -> None:
        """Set the speed reference of each pump in `on`. An old reading is not integrated again."""
        observer, tuning = self._observer, self._settings.tuning
        conductance, low, high, on_mains = 0.0, float("inf"), 0.0, 0.0
        for unit in on:
            if unit.fixed:
                # It is a base load, which the pumps on drives make room for.
                # With no tank to take the jolt, they get a head start in slowing down.
                if self._settings.tank or now - unit.started_at >= HEAD_START:
                    unit.reference = unit.driven.max_speed
                on_mains += unit.pump.flow(observer.lift(target), 1.0) if unit.share > 0 else 0.0
                continue
            if unit.share > 0:
                conductance += unit.share * unit.conductance
            low = unit.least_shutoff if unit.least_shutoff < low else low
            high = unit.most_shutoff if unit.most_shutoff > high else high
        error = target - observer.head
        no_flow = max(0.0, observer.lift(target))

        if on_mains:
            # With their check valves shut, slowing further would only make them late when a pump on mains stops.
            low = max(low, min(high, (1 - MODEL_DOUBT - 0.02) * no_flow))
        calm = -0.01 * target < error < 0.01 * target
        if not self.active or now - self._gains_at >= (0.5 if self._settings.tank and not calm else 4.0):
            self._schedule_gains(no_flow, conductance, now)
        if taking_over := not self.active:
            if self._tracker:
                self._tracker.stand_aside(now)
            self._take_over(on, no_flow, conductance, error, low, high)
        elif tuning.feed_forward and (conductance != self._conductance or on_mains or self._on_mains):
            self._make_room(conductance, on_mains)
        if tuning.feed_forward and not taking_over:
            self._pid.feed_forward(target - self._target)
        top = high
        if conductance > self._conductance > 0 and self.wanted_flow and not self._settings.law.boosts:
            # A loop has no tank to take a joining pump's flow, and the next reading would be too late.
            top = clamp((1 + observer.doubt) * no_flow + (self.wanted_flow / conductance) ** 2, low, high)
        self._target, self._conductance, self._on_mains = target, conductance, on_mains

        ramp = 2 * sqrt(on[0].pump.a * max(self.shutoff, low, 1e-3 * high)) * tuning.ramp
        if (wanted := self._tracked(target, on, fresh, now, dt)) is None:
            shutoff = self._step_pid(target, no_flow, fresh, dt, low, top, ramp)
        else:
            shutoff = self._pid.follow(wanted, low, top, ramp * dt)
        self.saturated = shutoff >= 0.99 * high
        self._guard.step((target - observer.smooth_head) / target, now, dt)
        self._set_speeds(on, shutoff, no_flow, dt)

    def _step_pid(
        self, target: float, no_flow: float, fresh: bool, dt: float, low: float, high: float, ramp: float
    ) -> float:
        head = self._observer.head
        if self.probing:
            self._pid.feed_forward(-PROBE_RATE * target * dt)
        integrate = self._integral_action(target - head, no_flow) if fresh else 0.0
        # High gains are for a real error. Inside the band they would only pass noise on to the motors.
        quiet = clamp(target - head, -NOISE_BAND * target, NOISE_BAND * target) * self._quiet_share
        return self._pid.step(target - quiet, head, dt, self._gains, low, high, ramp, integrate)

    def _tracked(self, target: float, on: Sequence[PumpUnit], fresh: bool, now: float, dt: float) -> float | None:
        if (tracker := self._tracker) is None:
            return None
        hunting = self._guard.scale < (0.5 if self._settings.tank else 1.0)
        if self._skipping or self.probing or self._on_mains or self._observer.blended or hunting:
            tracker.stand_aside(now + HANDBACK)
        return tracker.step(target, self.shutoff, on, fresh, self._tank_time, now, dt)

    def _take_over(
        self,
        on: Sequence[PumpUnit],
        no_flow: float,
        conductance: float,
        error: float,
        low: float,
        high: float,
    ) -> None:
        adopted = [unit for unit in on if unit.reference > 0 and not unit.fixed]
        if adopted:
            # Pumps found at different speeds meet at the one that keeps their total flow.
            lift = self._observer.lift(self._observer.head)
            shutoffs = [unit.pump.a * unit.reference**2 for unit in adopted]
            flow = sum([u.conductance * sqrt(max(0.0, each - lift)) for u, each in zip(adopted, shutoffs, strict=True)])
            shutoff = lift + (flow / conductance) ** 2 if flow and conductance else max(shutoffs)
            self._pid.reset(clamp(shutoff, low, high), error, self._gains.proportional)
        else:
            flow = 0.0 if any(unit.fixed for unit in on) else max(self._observer.flow, self._observer.tank_outflow())
            self._pid.reset(clamp(no_flow + (flow / conductance) ** 2 if conductance else no_flow, low, high))
        self.active = True
        self._lagging = 0 if adopted else 1

    def _make_room(self, conductance: float, on_mains: float) -> None:
        """Feed-forward that keeps the flow as it is while the set of pumps changes."""
        before, most = self._conductance, max(on_mains, self._on_mains, 1e-9)
        switched = abs(on_mains - self._on_mains) > 0.3 * most / len(self._settings.pumps)
        if (conductance != before or switched) and conductance and before:
            spare = max(0.0, self.shutoff - self._observer.lift(self._target))
            flow = self._observer.flow
            step = (max(0.0, flow - on_mains) / conductance) ** 2 - (max(0.0, flow - self._on_mains) / before) ** 2
            # While pressure is short, the new pumps' flow is wanted on top of what is there.
            change = max(step, min(0.0, (max(0.0, self.wanted_flow - on_mains) / conductance) ** 2 - spare))
            self._pid.feed_forward(change)
            if self._tracker:
                self._tracker.feed_forward(change)

    def _schedule_gains(self, no_flow: float, conductance: float, now: float) -> None:
        observer, tank = self._observer, self._settings.tank
        tank_time = 0.0
        if tank and conductance:
            flow = observer.flow
            if observer.metered is None and not observer.calibrated:
                # Too much flow would mean too much gain, so the doubt goes the other way.
                flow = sqrt(max(0.0, flow**2 - MODEL_DOUBT * no_flow * conductance**2))
                flow = max(flow, observer.tank_outflow())
            tank_time = 2 * tank.capacitance(observer.head) * flow / conductance**2 * self._guard.scale**2
        self._tank_time = tank_time
        gains = gains_for(self._settings, self.shutoff, no_flow, tank_time)
        tuning = self._settings.tuning
        if tuning.gain is None and tuning.integral_time is None:
            gains.integral *= sqrt(self._guard.scale)
        self._quiet_share = max(0.0, 1 - QUIET_GAIN / gains.proportional) if tuning.gain is None else 0.0
        self._gains, self._gains_at = gains, now

    def _integral_action(self, error: float, no_flow: float) -> float:
        # In a skip band the pump runs at its top. Pressing on would only make it hop across and back.
        if error * self._lagging > 0 or -self._skipping < error < 0:
            return 0.0
        # With the check valves shut, slowing further lowers nothing and only delays the next draw.
        # Unless the pressure is on its way down it goes on slowly, as the model may be wrong about the valves.
        doubt = self._observer.doubt
        if error < 0 and self._settings.tank and not self.probing and self.shutoff < (1 - doubt) * no_flow:
            if self._observer.slope < 0.01 * error:
                return 0.0
            delivering = (self._observer.metered or 0.0) > 0.1 * self._settings.pumps[0].driven.pump.duty_flow
            return 1.0 if delivering else 0.1
        return 1.0

    def _set_speeds(self, on: Sequence[PumpUnit], shutoff: float, no_flow: float, dt: float) -> None:
        step = self._settings.tuning.ramp * dt
        opening = min(shutoff, no_flow)
        lagging, self._skipping = 0, 0.0
        for unit in on:
            if unit.fixed:
                continue
            share = unit.share
            if share >= 1:
                own = shutoff
            elif share > 0:
                own = opening + (shutoff - opening) * share * share
            else:
                own = opening * (1 + APPROACH * max(share, -2.0))
            wanted = unit.driven.matched_speed(own)
            for bottom, top in self._settings.protections.skip_speeds:
                if bottom < wanted < top:
                    wanted = unit.allowed(wanted)
                    self._skipping = 1.2 * unit.pump.a * (top * top - bottom * bottom)
            if wanted > unit.reference + step:
                # Up to the speed that opens its check valve, a pump moves no water and needs no ramp.
                idle = unit.driven.matched_speed((1 - APPROACH) * self._observer.lift(self._observer.head))
                unit.ramp_to(wanted, max(step, idle - unit.reference))
            else:
                unit.ramp_to(wanted, step)
            if unit.role == "duty":
                gap = wanted - unit.speed
                if gap > RAMPING and (unit.acceleration > 0.003 or not unit.running):
                    lagging = 1
                elif gap < -RAMPING and unit.acceleration < -0.003:
                    lagging = -1
        self._lagging = lagging
