"""Which set of pumps would be best: by the model, by what the demand has lately been, and by what has failed."""

from collections.abc import Iterable, Sequence
from math import inf

from pumpctl.control.blocks import Peaks
from pumpctl.control.measurement.estimator import MODEL_DOUBT, Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.sequencing.measured_power import MeasuredPower
from pumpctl.control.sequencing.sets import Pumps, capacity_of, conductance_of, fixed_flow, power_of
from pumpctl.control.settings import StationSettings
from pumpctl.physics.parallel import capacity, distinct_sets

# A set is taken up only with this much flow in hand, and kept until it has none: the hysteresis in flow.
RESERVE = 0.08
# Once a metered flow has stayed within this of what it is now for PEAK_TIME, that much will do.
STEADY_RESERVE = 0.025
PEAK_TIME = 300.0
MAINS_RESERVE = 0.05
VETO_TIME = 1800.0


class Planner:
    SNAPSHOT = """max_running _peaks _troughs _changed_at _was_thin _last_down _veto _veto_time _reversed_at _weak
        _measured"""

    def __init__(self, settings: StationSettings, pumps: Sequence[ControlledPump], estimator: Estimator) -> None:
        self._settings = settings.staging
        self.max_running = settings.max_running
        self._pumps = pumps
        self._estimator = estimator
        self._peaks, self._troughs = Peaks(PEAK_TIME), Peaks(PEAK_TIME)
        self._changed_at: float | None = None
        self._was_thin = False
        self._last_down: tuple[float, float, float] | None = None
        self._veto = (0.0, 0.0, -inf)
        self._veto_time, self._reversed_at = VETO_TIME, -inf
        self._weak: list[str] = []
        # A booster's pumps make much the same head all day, and run out of flow before another set is cheaper.
        self._measured, self._measures = MeasuredPower(pumps, estimator), settings.closed_loop

    def distrust(self, names: Iterable[str]) -> None:
        self._weak = list(names)

    def watch(self, now: float) -> None:
        flow = self._estimator.slow_flow
        self._peaks.step(flow, now)
        self._troughs.step(-flow, now)
        if self._measures:
            self._measured.watch(now)
        if self._changed_at is None:
            self._changed_at = now

    def start_afresh(self) -> None:
        self._changed_at = self._last_down = None

    def note_change(self, duty: Pumps, chosen: Pumps, now: float) -> None:
        weaker = conductance_of(chosen) < conductance_of(duty)
        self._last_down = (now, conductance_of(chosen), self._estimator.flow) if weaker else None
        self._was_thin, self._changed_at = self._is_steady(now), now

    def last_outgrown(self, chosen: Pumps, duty: Pumps, lift: float) -> float:
        """When a peak in demand would last have left that set without its reserve."""
        enough = capacity_of(chosen, duty, lift) / (1 + RESERVE)
        return self._peaks.last_over(max(enough, (1 + STEADY_RESERVE) * self._estimator.slow_flow))

    def _is_steady(self, now: float) -> bool:
        estimator, flow = self._estimator, self._estimator.slow_flow
        if estimator.metered is None or not estimator.calibrated or self._changed_at is None:
            return False
        higher = self._peaks.last_over((1 + STEADY_RESERVE) * flow)
        lower = self._troughs.last_over(-(1 - STEADY_RESERVE) * flow)
        return now - max(self._changed_at, higher, lower) >= PEAK_TIME

    def candidates(self, duty: Pumps, now: float) -> list[ControlledPump]:
        """In order of preference. Fewest hours starts first and most hours stops first. Weak pumps come last."""
        idle = [
            pump
            for pump in self._pumps
            if pump.mode == "auto" and (pump.role == "exercise" or (pump.role == "off" and pump.may_start(now)))
        ]
        young, weak = now - self._settings.min_run, self._weak
        duty_first = sorted(duty, key=lambda u: (u.name in weak, u.started_at <= young, u.totals.run_time))
        return duty_first + sorted(idle, key=lambda u: (u.name in weak, u.failed_at, u.totals.run_time))

    def _sets(self, duty: Pumps, now: float) -> list[Pumps]:
        pool = self.candidates(duty, now)
        order = self._pumps.index
        # Only a pump on a drive can hold a setpoint, so every set has one.
        return [
            tuple(sorted([pool[index] for index in chosen], key=order))
            for chosen in distinct_sets([pump.driven for pump in pool], self.max_running)
            if not all(pool[index].fixed for index in chosen)
        ]

    def cheapest(self, duty: Pumps, flow: float, lift: float, now: float) -> tuple[Pumps, bool, float]:
        """The set to run, whether the present one falls short, and the share of power saved."""
        sets = self._sets(duty, now)
        if len(sets) < 2:
            return (sets[0] if sets else ()), len(duty) > self.max_running, 0.0
        measured = self._measured.corrections(now) if self._measures else {}
        present = power_of(duty, flow, lift, measured) if duty else None
        # Fixed-speed pumps cannot slow down. Giving more than is drawn, they push the pressure up.
        high = self._estimator.lift(self._estimator.smooth_head) > 1.03 * lift
        flooding = high and fixed_flow(duty, lift) > flow and all(now - u.started_at > 15 for u in duty if u.fixed)
        if flooding or len(duty) > self.max_running:
            present = None
        reserve = 0.0 if flooding else STEADY_RESERVE if present and self._is_steady(now) else RESERVE
        best, least = duty, inf if present is None else present * (1 - self._settings.hysteresis)
        vetoed = self._vetoed(flow, now)
        conductance = conductance_of(duty)
        # Stepping down is judged on the most that the flow could be, or a wrong estimate would cost pressure.
        most_flow = self._estimator.most_flow(flow, conductance) if self._estimator.calibrated else flow
        for chosen in sets:
            if chosen == duty:
                continue
            needed = most_flow if conductance_of(chosen) < conductance and not flooding else flow
            # A direct-on-line start jolts the pressure, so it is not made for a slight saving, nor just before its end.
            jolts = present is not None and any(pump.fixed and pump not in duty for pump in chosen)
            if fixed_flow(chosen, lift) > flow * (0.7 if jolts else 1 + MAINS_RESERVE):
                continue
            if conductance_of(chosen) <= vetoed:
                continue
            power = power_of(chosen, flow, lift, measured)
            cheaper = power is not None and power * (1 + MAINS_RESERVE * jolts) < least
            if power is not None and cheaper and capacity_of(chosen, duty, lift) >= needed * (1 + reserve):
                best, least = chosen, power
        if present is None and best == duty:
            sets = [chosen for chosen in sets if fixed_flow(chosen, lift) <= flow * (1 + MAINS_RESERVE)] or [duty]
            return self._strongest(sets, duty, lift), True, 0.0
        if best == duty:
            return self._trial(sets, duty, flow, lift, now), False, 0.0
        return best, present is None, 1 - least / present if present else 0.0

    def _vetoed(self, flow: float, now: float) -> float:
        """The conductance up to which sets have lately failed at this flow. A dip in it does not lift the veto."""
        conductance, least_flow, until = self._veto
        return conductance if now < until and max(flow, self._estimator.slow_flow) > least_flow else 0.0

    def _trial(self, sets: list[Pumps], duty: Pumps, flow: float, lift: float, now: float) -> Pumps:
        """Without a meter, weak pumps look busy. Try one fewer if that could be all that it is."""
        if len(duty) < 2 or self._estimator.metered is not None or self._estimator.calibrated:
            return duty
        if self._vetoed(flow, now):
            return duty
        least_flow = max(0.0, flow**2 - MODEL_DOUBT * lift * conductance_of(duty) ** 2) ** 0.5
        for chosen in sets:
            if len(chosen) == len(duty) - 1 and set(chosen) < set(duty):
                weak = capacity([pump.driven for pump in chosen], lift * (1 + MODEL_DOUBT))
                if weak > least_flow * (1 + RESERVE):
                    return chosen
        return duty

    def _strongest(self, sets: list[Pumps], duty: Pumps, lift: float) -> Pumps:
        """When no set can meet the duty. Among equals the present set stays, then the smallest."""
        return max(
            sets,
            key=lambda chosen: (
                round(capacity([pump.driven for pump in chosen], lift), 9),
                chosen == duty,
                -len(chosen),
                max(pump.model.a for pump in chosen),
            ),
        )

    def stronger(self, duty: Pumps, lift: float, now: float) -> Pumps:
        """The next set up, judged at the head that is left, where even a weak pump counts."""
        lift = min(lift, self._estimator.lift(self._estimator.head), 0.9 * max(pump.model.a for pump in duty))

        def most(chosen: Pumps) -> float:
            return capacity([pump.driven for pump in chosen], lift)

        sets = [chosen for chosen in self._sets(duty, now) if most(chosen) > 1.05 * most(duty)]
        keeping = [chosen for chosen in sets if set(duty) < set(chosen)]
        return min(
            keeping or sets, key=lambda chosen: (fixed_flow(chosen, lift), len(chosen), -most(chosen)), default=()
        )

    def note_step_up(self, now: float) -> None:
        """Going back up soon after going down, at the same demand or twice running, means that the model misled us."""
        if self._last_down is None:
            return
        (when, conductance, flow), self._last_down = self._last_down, None
        same_demand = self._estimator.metered is None or self._estimator.metered < 1.15 * flow
        # With little in hand, the shortfall may take a while to show.
        # And a trial that teaches nothing would be made over and over.
        unproven = self._was_thin or not self._estimator.learns
        window = VETO_TIME if unproven and same_demand else 60 + 3 * self._settings.delay
        if now - when >= window:
            return
        again, self._reversed_at = now - self._reversed_at < 2 * window, now
        if same_demand or again:
            repeated = now < self._veto[2] + self._veto_time
            self._veto_time = min(2 * self._veto_time, 16 * VETO_TIME) if repeated else VETO_TIME
            self._veto = (conductance, (1 - RESERVE) * flow, now + self._veto_time)
