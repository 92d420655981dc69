"""What stops the pumps for their own good, or the building's.

Nothing here fires on one reading of the model alone: a trip needs a sensor, or power and model together.
"""

from collections.abc import Sequence

from pumpctl.control.alarms import Alarms
from pumpctl.control.blocks import Delay
from pumpctl.control.health import PROBLEMS, PumpWatch
from pumpctl.control.modes.settings import Bands, FillSettings
from pumpctl.control.observer import MODEL_DOUBT, Observer
from pumpctl.control.senses import Senses
from pumpctl.control.settings import StationSettings
from pumpctl.control.trip import Trip
from pumpctl.control.unit import PumpUnit
from pumpctl.physics.fluid import ATMOSPHERE

# For each trip of the whole station: what is wrong, and what to check. The first that trips is the one shown.
TRIPS = {
    "dry_run": ("there is too little water at the inlet", "Check the supply, the break tank and the inlet valve."),
    "overpressure": ("the pressure is over max_pressure", "Check for closed valves, the tank's gas, and the sensor."),
    "overflow": ("the tank is at its overflow", "Check the level sensor, the floats and the pumps' contactors."),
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
WATER = ("suction_pressure", "level", "float_switch")
LOW_PRESSURE_DELAY = 120.0
# The dearer checks wait on delays of half a minute or more, so they need not run in every cycle.
SLOW_CHECKS = 2.0


class Protections:
    def __init__(
        self,
        settings: StationSettings,
        watches: Sequence[PumpWatch],
        senses: Senses,
        observer: Observer,
        alarms: Alarms,
    ) -> None:
        self._station = settings
        self._settings = settings.protections
        self._watches = watches
        self._units = [watch.unit for watch in watches]
        self._senses = senses
        self._observer = observer
        self._alarms = alarms
        self.trips = {code: Trip(settings.protections.policies[code]) for code in TRIPS}
        self._senses_water = bool(settings.sensors.intersection(WATER))
        self._short = Delay(LOW_PRESSURE_DELAY)
        self._checked_at = float("-inf")
        self._burst_from = 0.0
        self._changed = True
        self.stopped_by: str | None = None
        self.inhibit = self.no_flow = False
        self._tank = settings.own if isinstance(settings.own, FillSettings) else None
        # Where a mode asks: the flow under which it counts as none.
        smallest = min(unit.pump.duty_flow for unit in self._units)
        switched = 0.03 * smallest if isinstance(settings.own, Bands) else None
        self._no_flow_below = settings.no_flow.flow if settings.no_flow else switched

    def step(self, target: float | None, filling: bool, now: float) -> None:
        """Sets `stopped_by`, and `inhibit` while a cause is present that has not yet tripped."""
        dry = over = False
        if self._senses_water:
            dry, wet = self._water()
            self._step("dry_run", dry, wet, now)
        elif self.trips["dry_run"].tripped:
            self._step("dry_run", False, True, now)
        head, limit = self._senses.highest_head, self._station.max_head
        over = limit is not None and head is not None and head > limit
        if over or self.trips["overpressure"].busy:
            self._step("overpressure", over, limit is None or head is None or head < 0.95 * limit, now)
        self.inhibit = (dry and self.trips["dry_run"].policy.action == "stop") or over
        if self._tank:
            self.inhibit |= self._watch_overflow(self._tank, now)
        if now - self._checked_at >= SLOW_CHECKS:
            self._checked_at = now
            self._slow_checks(target, filling, dry, now)
        if self._changed:
            self._changed = False
            self._annunciate()

    def must_stop(self) -> bool:
        """Whether the water alone forbids running, which needs no word from the drives."""
        dry = self._senses_water and self.trips["dry_run"].policy.action == "stop" and self._water()[0]
        return dry or (self._tank is not None and self._overflowing(self._tank.overflow))

    def _overflowing(self, limit: float) -> bool:
        values = self._senses.values
        return bool(values["overflow_float"]) or (values["fill_level"] is not None and values["fill_level"] >= limit)

    def _watch_overflow(self, tank: FillSettings, now: float) -> bool:
        over = self._overflowing(tank.overflow)
        self._step("overflow", over, not self._overflowing((tank.stop + tank.overflow) / 2), now)
        return over

    def forgive(self) -> None:
        for trip in self.trips.values():
            trip.forgive()
        # The operator vouches for the water that a failed sensor cannot see. The power is still watched.
        for role in WATER:
            if self._senses.values[role] is None:
                self._senses.last_known.pop(role, None)

    def _step(self, code: str, cause: bool, gone: bool, now: float) -> None:
        if self.trips[code].step(cause, gone, now):
            self._changed = True

    def _water(self) -> tuple[bool, bool]:
        """Whether it is dry, and whether it is safely wet.

        Sensors that work outvote one that has failed. With none working, their last values stand.
        """
        values, settings = self._senses.values, self._settings
        known = {role: value for role in WATER if (value := values[role]) is not None} or self._senses.last_known
        suction = known.get("suction_pressure", float("inf")) / self._senses.pascal_per_metre - settings.min_suction
        level = known.get("level", float("inf")) - settings.min_level
        dry = suction < 0 or level < 0 or known.get("float_switch") == 0
        return dry, not dry and suction >= 1.0 and level >= settings.level_hysteresis

    def _slow_checks(self, target: float | None, filling: bool, dry: bool, now: float) -> None:
        running = [unit for unit in self._units if unit.running and unit.role not in ("off", "exercise")]
        observer, known = self._observer, self._senses.head is not None
        circuit = self._station.circuit is not None
        short = not known or (target is not None and observer.smooth_head < 0.9 * target)
        if circuit:
            metered = self._senses.values["flow"]
            short = metered is None or metered < 0.1 * self._station.law.design_flow
        failing = False
        for watch in self._watches:
            unit = watch.unit
            judged = unit in running and not dry and unit.speed > 0.45
            if judged and watch.power_is_credible and unit.reading and unit.reading.power:
                # The usual case, and a quick one: it takes far more than it would without flow.
                judged = unit.reading.power < 1.25 * unit.pump.input_power(0.0, unit.speed)
            if not (judged or watch.wary):
                continue
            starved = judged and self._starved(watch, short)
            blocked = judged and known and not starved and self._blocked(watch, short)
            failing = failing or starved or blocked
            self._changed |= watch.dry.step(starved, True, now) | watch.blocked.step(blocked, True, now)
            watch.wary = watch.dry.busy or watch.blocked.busy
            watch.troubled = watch.troubled or watch.wary
        observer.suspect = failing
        judged = bool(running) and known and not failing and not dry
        self._step("low_npsh", judged and self._senses_water and self._cavitating(running), not dry, now)
        burst = bool(running) and not (failing or dry or filling or circuit) and self._burst(running, target)
        self._step("burst", burst, True, now)
        self._step("low_flow", bool(running) and not failing and not dry and self._low_flow(running), True, now)
        if self._no_flow_below is not None:
            self.no_flow = bool(running) and self._low_flow(running, self._no_flow_below)
        explained = (
            not short
            or circuit
            or failing
            or filling
            or burst
            or any(u.problem and u.mode != "out_of_service" for u in self._units)
        )
        if self._short.step(known and bool(running) and not explained, now):
            self._alarms.set(
                "low_pressure", "The pumps cannot hold the setpoint. Check the demand, the strainers and the pumps."
            )
        elif not short or not running:
            self._alarms.clear("low_pressure")

    def _starved(self, watch: PumpWatch, short: bool) -> bool:
        unit = watch.unit
        if unit.reading is None or unit.reading.power is None:
            return False
        if self._observer.looks_dry(unit):
            # A wrong model or scale must not stop a pump that plainly holds the pressure.
            return watch.power_is_credible or (short and unit.reading.power > 0)
        if not watch.power_is_credible and abs(unit.acceleration) < 0.01:
            watch.power_is_credible = unit.reading.power > 0.8 * unit.pump.input_power(0.0, unit.speed)
        return False

    def _blocked(self, watch: PumpWatch, short: bool) -> bool:
        unit, observer = watch.unit, self._observer
        pump, speed = unit.pump, unit.speed
        doubt = 0.05 if observer.calibrated else MODEL_DOUBT
        least_flow = pump.flow(observer.lift(observer.smooth_head) * (1 + doubt), speed)
        if least_flow < 0.4 * pump.duty_flow * speed or unit.reading is None:
            return False
        metered, power = observer.metered, unit.reading.power
        nothing_metered = metered is not None and metered < 0.1 * least_flow
        if power is None or not watch.power_is_credible:
            return nothing_metered and short
        shut, expected = pump.input_power(0.0, speed), pump.input_power(min(least_flow, pump.duty_flow * speed), speed)
        if expected < 1.3 * shut:
            # A flat power curve cannot tell.
            return nothing_metered and short
        # At the far end of some curves the power falls again. There, a meter that counts this pump's flow decides.
        counted = metered is not None and metered > observer.model_flow - 0.5 * least_flow
        if counted and pump.input_power(pump.flow(observer.lift(observer.smooth_head), speed), speed) < 1.3 * shut:
            return False
        return power < shut + 0.35 * (expected - shut) and power < 1.2 * shut

    def _cavitating(self, running: list[PumpUnit]) -> bool:
        suction, settings = self._senses.values["suction_pressure"], self._settings
        if suction is None:
            return False
        available = (suction + ATMOSPHERE) / self._senses.pascal_per_metre - settings.vapour_head
        for unit in running:
            if (rated := unit.settings.npsh_required) is not None:
                flow = unit.pump.flow(self._observer.lift(self._observer.head), unit.speed)
                if available < unit.pump.npsh_required(rated, flow, unit.speed) + settings.npsh_margin:
                    return True
        return False

    def _burst(self, running: list[PumpUnit], target: float | None) -> bool:
        observer, share = self._observer, self._settings.burst_head
        if self._senses.head is not None:
            head = observer.smooth_head
        elif observer.metered is not None:
            head = observer.modelled_head(running, observer.metered)
        else:
            return False
        regulated = [unit for unit in running if unit.role != "hand"]
        if target is not None and regulated and self._senses.head is not None:
            low = head <= share * target and all(unit.speed > 0.9 * unit.driven.max_speed for unit in regulated)
            scale = target
        else:
            # With no loop to drive them to full speed, the pumps are judged by where they are on their curve.
            scale = max(unit.pump.head(unit.pump.duty_flow * unit.speed, unit.speed) for unit in running)
            low = head - observer.inlet <= 0.8 * share * scale and (target is None or head <= share * target)
        # Pressure that still creeps up is a building filling.
        if not low or head > self._burst_from + 0.02 * scale:
            self._burst_from = head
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
        causes = {code: TRIPS[code] for code, trip in self.trips.items() if trip.tripped}
        for code in ("dry_run", "closed_valve"):
            # Water that has gone takes every pump in turn, so they share one alarm.
            names = [watch.unit.name for watch in self._watches if watch.trips()[code].tripped]
            if names and code not in causes:
                causes[code] = (f"{', '.join(names)}: {PROBLEMS[code][0]}", PROBLEMS[code][1])
        for code in (*TRIPS, "closed_valve"):
            if code in causes:
                what, check = causes[code]
                self._alarms.set(
                    code, f"{what[0].upper() + what[1:] if (what, check) == TRIPS.get(code) else what}. {check}"
                )
            else:
                self._alarms.clear(code)
