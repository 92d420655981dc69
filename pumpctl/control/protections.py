"""What stops the pumps for their own good, or the building's.

They judge whatever runs, in hand too, and whatever was commanded. The guard finds the causes that one sensor shows
plainly; their retries and alarms are added here.
"""

from collections.abc import Sequence
from math import inf

from pumpctl.control.alarms import Alarms
from pumpctl.control.blocks import Delay
from pumpctl.control.delivery import CHECK_EVERY, Delivery
from pumpctl.control.health import PROBLEMS, PumpWatch
from pumpctl.control.modes.settings import Bands
from pumpctl.control.observer import Observer
from pumpctl.control.senses import Senses
from pumpctl.control.settings import StationSettings
from pumpctl.control.trip import Trip
from pumpctl.control.unit import REGULATED, PumpUnit
from pumpctl.guard import INTERLOCKS, Guard, sentences
from pumpctl.physics.fluid import ATMOSPHERE

# For each trip of the whole station: what is wrong, and what to check. The first that trips is the one shown.
TRIPS = INTERLOCKS | {
    "low_npsh": (
        "the inlet pressure is too near cavitation",
        "Check the strainer, the inlet valve and the temperature.",
    ),
    "burst": (
        "the pumps are at the end of their curve with the pressure low",
        "Look for a burst pipe or an open drain.",
    ),
    "low_flow": ("the pumps run under their minimum flow", "Check for closed valves, and the bypass."),
}
PUMP_TRIPS = ("dry_run", "closed_valve", "low_flow")
LOW_PRESSURE_DELAY = 120.0


class Protections:
    def __init__(
        self,
        settings: StationSettings,
        watches: Sequence[PumpWatch],
        senses: Senses,
        observer: Observer,
        alarms: Alarms,
        guard: Guard,
    ) -> None:
        self._station = settings
        self._settings = settings.protections
        self._watches = watches
        self._units = [watch.unit for watch in watches]
        self._senses = senses
        self._observer = observer
        self._alarms = alarms
        self._guard = guard
        self.trips = {code: Trip(settings.protections.policies[code]) for code in TRIPS}
        self.deliveries = [Delivery(unit, settings, senses, observer) for unit in self._units]
        self._short = Delay(LOW_PRESSURE_DELAY)
        self._checked_at = -inf
        self._burst_from, self._rose_at = 0.0, inf
        self._changed = True
        self._lift_seen = False
        self.stopped_by: str | None = None
        self.no_flow = False
        # Where a mode asks: the flow under which it counts as none.
        smallest = min(unit.pump.duty_flow for unit in self._units)
        switched = 0.03 * smallest if isinstance(settings.own, Bands) else None
        self._no_flow_below = settings.no_flow.flow if settings.no_flow else switched

    def step(self, target: float | None, filling: bool, now: float) -> None:
        """Sets `stopped_by`."""
        for code in INTERLOCKS:
            interlock, trip = self._guard.interlocks.get(code), self.trips[code]
            if interlock and (interlock.on or trip.tripped):
                self._step(code, interlock.on and interlock.present, interlock.gone, now)
            elif trip.tripped:
                # Its sensor has left the site file since it tripped.
                self._step(code, False, True, now)
        # The dearer checks wait on delays of several seconds, so they need not run in every cycle.
        if now - self._checked_at >= CHECK_EVERY:
            self._checked_at = now
            self._slow_checks(target, filling, now)
        if self._changed:
            self._changed = False
            self._annunciate()

    def forgive(self) -> None:
        for trip in self.trips.values():
            trip.forgive()

    def _step(self, code: str, cause: bool | None, gone: bool, now: float) -> None:
        if self.trips[code].step(cause, gone, now):
            self._changed = True

    def _slow_checks(self, target: float | None, filling: bool, now: float) -> None:
        # One that is slowing to a stop is passed over, but not one that ignores its stop.
        running = [u for u in self._units if u.running and (u.role != "off" or u.acceleration > -0.003)]
        water = self._guard.interlocks.get("dry_run")
        dry, short = water is not None and water.present, self._is_short(running, target)
        failing = self._observer.suspect = self._check_pumps(target, short, dry, now)
        sound = bool(running) and not failing and not dry
        self._step("low_npsh", sound and self._cavitating(running), not dry, now)
        burst = sound and not filling and self._burst(running, target, now)
        self._step("burst", burst, True, now)
        low_flow = sound and self._low_flow(running)
        self._step("low_flow", low_flow, True, now)
        for watch, delivery in zip(self._watches, self.deliveries, strict=True):
            # Sleep and staging look after the pumps that the pressure loop runs.
            unit, regulating = watch.unit, target is not None and self._senses.head is not None
            exposed = unit in running and not (regulating and unit.role in REGULATED)
            if exposed or watch.hot.busy:
                idle = low_flow or delivery.is_shut_in() or delivery.is_dead_headed()
                self._changed |= watch.hot.step(exposed and idle, True, now)
                watch.troubled |= watch.hot.tripped
        on = [unit for unit in running if unit.role not in ("off", "exercise")]
        if self._no_flow_below is not None:
            self.no_flow = bool(on) and self._low_flow(on, self._no_flow_below)
        low = bool(on) and short and target is not None and not self._station.circuit
        explained = failing or filling or burst or any(u.problem and u.mode != "out_of_service" for u in self._units)
        if self._short.step(low and self._senses.head is not None and not explained, now):
            self._alarms.set(
                "low_pressure", "The pumps cannot hold the setpoint. Check the demand, the strainers and the pumps."
            )
        elif not low:
            self._alarms.clear("low_pressure")

    def _is_short(self, running: list[PumpUnit], target: float | None) -> bool:
        """Whether the head or the flow is missing, or nothing shows that it is there."""
        observer, law = self._observer, self._station.law
        if self._station.circuit:
            return (self._senses.values["flow"] or 0.0) < 0.1 * law.design_flow
        if target is None and law.mode == "constant_speed":
            target = observer.inlet + 0.65 * _duty_head(running)
        return self._senses.head is None or observer.smooth_head < 0.9 * (target or law.zero_flow_head)

    def _check_pumps(self, target: float | None, short: bool, dry: bool, now: float) -> bool:
        """True if any runs dry or against a closed valve."""
        pairs = list(zip(self._watches, self.deliveries, strict=True))
        failed = [
            each for watch, each in pairs if each.dry or each.blocked or watch.dry.tripped or watch.blocked.tripped
        ]
        holding = not short and target is not None and self._observer.smooth_head > 0.99 * target
        for watch, each in pairs:
            if not (each.unit.running or each.dry != 0 or watch.dry.busy or watch.blocked.busy):
                each.rest()
                continue
            alike = [other for other in self.deliveries if other is not each and other.unit.pump == each.unit.pump]
            each.suspected = watch.blocked.time > 0.5 * watch.blocked.policy.delay
            each.step(short, holding, alike, any(other is not each for other in failed))
            # Where a sensor at the inlet shows the cause, its own alarm says it all.
            changed = watch.dry.step(not dry and each.dry, True, now)
            if watch.blocked.step(not dry and each.blocked, True, now) or changed:
                self._changed, watch.evidence = True, each.evidence
            watch.troubled |= watch.dry.tripped or watch.blocked.tripped
        return not dry and any(each.dry or each.blocked for each in self.deliveries)

    def _cavitating(self, running: list[PumpUnit]) -> bool:
        suction, settings, observer = self._senses.values["suction_pressure"], self._settings, self._observer
        if suction is None:
            return False
        available = (suction + ATMOSPHERE) / self._senses.pascal_per_metre - settings.vapour_head
        for unit in running:
            if (rated := unit.settings.npsh_required) is not None:
                flow = unit.pump.duty_flow * unit.speed
                if self._senses.head is not None:
                    flow = unit.pump.flow(observer.lift(observer.head), unit.speed)
                if available < unit.pump.npsh_required(rated, flow, unit.speed) + settings.npsh_margin:
                    return True
        return False

    def _burst(self, running: list[PumpUnit], target: float | None, now: float) -> bool:
        observer, share, circuit = self._observer, self._settings.burst_head, self._station.circuit
        scale, head = _duty_head(running), self._senses.gauge
        if circuit:
            # A full riser alone holds the pressure at its lift. The sensor may be too high up to show that.
            self._lift_seen |= head is not None and head > 0.8 * circuit.lift > 0
            return self._lift_seen and head is not None and head < share * circuit.lift
        regulated = [unit for unit in running if unit.role in REGULATED]
        if head is not None and target is not None and regulated:
            # A drive may hold its pump back, so one that is beyond its duty point has done all it can too.
            head, flat_out = observer.smooth_head, any(u.speed > 0.9 * u.driven.max_speed for u in regulated)
            low, scale = head <= share * target and (flat_out or head - observer.inlet < scale), target
        elif head is not None or observer.metered is not None:
            # With no loop to drive them to full speed, the pumps are judged by where they are on their curve.
            head = observer.modelled_head(running, observer.metered or 0.0) if head is None else observer.smooth_head
            low = head - observer.inlet <= 0.8 * share * scale and (target is None or head <= share * target)
        else:
            return False
        if not low:
            self._burst_from, self._rose_at = head, inf
            return False
        if now - self._rose_at > 2 * CHECK_EVERY:
            # Pressure that has risen and is still low is a building filling, and not a burst that comes and goes.
            self.trips["burst"].time, self._rose_at = 0.0, inf
        if head > self._burst_from + 0.02 * scale:
            self._burst_from, self._rose_at = head, min(self._rose_at, now)
            return False
        self._burst_from = min(self._burst_from, head)
        return True

    def _low_flow(self, running: list[PumpUnit], metered_below: float = 0.0) -> bool:
        """Only a meter can tell `metered_below` from the minimum flow."""
        observer, share = self._observer, self._settings.min_flow
        metered = self._senses.values["flow"]
        least = share * sum([unit.pump.duty_flow * unit.speed for unit in running])
        if metered is None and self._senses.head is None:
            flow = 0.0
        else:
            # Near no flow, the least noise in the head makes the model see some.
            noise = 0.005 * observer.smooth_head * sum([unit.conductance for unit in running]) ** 2
            flow = max(0.0, observer.slow_flow**2 - noise) ** 0.5 if metered is None else metered
        if flow >= (least if metered is None else metered_below or least):
            return False
        powers = [unit.reading.power if unit.reading else None for unit in running]
        if not all(powers):
            return metered is not None
        # The power must agree, or a meter that is stuck at zero would stop the pumps.
        margin = 1.05 if metered is None else 1.2
        most = sum([unit.pump.input_power(share * unit.pump.duty_flow * unit.speed, unit.speed) for unit in running])
        return sum([power or 0.0 for power in powers]) < margin * most

    def _annunciate(self) -> None:
        self.stopped_by = next((code for code, trip in self.trips.items() if trip.stopping), None)
        messages = {code: sentences(*TRIPS[code]) for code, trip in self.trips.items() if trip.tripped}
        for code in PUMP_TRIPS:
            # Water that has gone takes every pump in turn, so they share one alarm.
            if tripped := [watch for watch in self._watches if watch.trips()[code].tripped]:
                names = ", ".join(watch.unit.name for watch in tripped)
                messages.setdefault(code, f"{names}: {tripped[0].why(code)}. {PROBLEMS[code][1]}")
        for code in (*TRIPS, "closed_valve"):
            if code in messages:
                self._alarms.set(code, messages[code])
            else:
                self._alarms.clear(code)


def _duty_head(running: Sequence[PumpUnit]) -> float:
    return max([unit.pump.head(unit.pump.duty_flow * unit.speed, unit.speed) for unit in running], default=0.0)
