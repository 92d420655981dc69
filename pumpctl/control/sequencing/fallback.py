"""Running without the pressure loop: with no drive left, or with no pressure reading."""

from collections.abc import Sequence
from math import sqrt

from pumpctl.control.blocks import Delay, Lag
from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.sequencing.staging import Stager
from pumpctl.control.settings import StationSettings


class Switching:
    """With no drive left, fixed-speed pumps are switched about the setpoint, as a pressure switch would."""

    SNAPSHOT = "_low"

    def __init__(self, settings: StationSettings, estimator: Estimator, stager: Stager) -> None:
        self._settings = settings
        self._estimator = estimator
        self._stager = stager
        self._low = Delay(4.0)

    def step(self, on: Sequence[ControlledPump], target: float, now: float) -> None:
        settings, head = self._settings, self._estimator.head
        # With no tank there is no time to switch off before a pump reaches its shut-off head.
        safe, lead = (
            float("inf") if settings.tank else settings.safe_shutoff(self._estimator.inlet),
            2 * settings.cycle + 1,
        )
        for pump in on:
            if pump.least_shutoff > safe:
                pump.stop(now, "with no drive left, it could pass max_pressure")
        cut_out = min(1.25 * target, 0.92 * (settings.max_head or float("inf")))
        if self._low.step(head < target * 0.97 and self._estimator.slope <= 0.002 * target, now) or (
            not on and head < target
        ):
            self._low.since = None
            self._stager.add_one(on, now, "no drive is left, and the pressure is low", safe=safe)
        elif head + lead * max(0.0, self._estimator.slope) > cut_out and len(on) > (0 if settings.tank else 1):
            on[0].stop(now, "no drive is left, and the pressure is up")
        for pump in on:
            if pump.role != "off":
                pump.take_full_share()


class Fallback:
    """With a meter, the model gives the head for the flow. Without one the speed is fixed: a closed loop
    keeps the speed that it had, and a booster runs as fast as is safe, staged by the power that it takes.
    """

    SNAPSHOT = "_held _flow _still _short _spare"

    def __init__(self, settings: StationSettings, estimator: Estimator, stager: Stager) -> None:
        self._settings = settings
        self._estimator = estimator
        self._stager = stager
        self._booster = settings.curve.boosts
        self._flow = Lag(6.0)
        self._held = 0.0
        self._still = Delay(120.0)
        self._short, self._spare = Delay(5.0), Delay(settings.staging.delay + 60.0)

    def begin(self, on: Sequence[ControlledPump]) -> None:
        # A failing sensor may have led the speed astray already, so the last settled one is better.
        self._held = self._estimator.settled_shutoff or max([u.model.a * u.reference**2 for u in on], default=0.0)
        self._flow.primed = False
        self._short.since = self._spare.since = self._still.since = None

    def step(self, on: Sequence[ControlledPump], target: float, metered: float | None, now: float, dt: float) -> float:
        """The shut-off head to run at. It may start or stop a pump."""
        estimator, design = self._estimator, self._settings.curve.design_head
        safe = self._settings.safe_shutoff(estimator.inlet)
        most = min(safe, max(u.model.a * u.driven.max_speed**2 for u in on))
        if self._booster and self._settings.max_head is None:
            most = min(most, 1.25 * max(design, target) - estimator.inlet)
        conductance = sum([pump.conductance for pump in on])
        flow = metered if metered is not None else self._flow_from_power(on) if self._booster else None
        lift = max(0.0, estimator.lift(target))
        if flow is None and self._booster:
            self._take_turns(on, safe, now)
        if flow is None:
            self._held = self._held or lift + (self._settings.curve.design_flow / conductance) ** 2
            return most if self._booster else min(self._held, most)
        flow = self._flow.step(max(0.0, flow), dt)
        # What the pumps can give at the setpoint; or, if the safe speed barely reaches it, a little under it.
        reach = sqrt(max(most - lift, 0.1 * most))
        if self._short.step(flow > conductance * reach, now):
            self._short.since = None
            self._stager.add_one(on, now, "the flow is beyond the running pumps", safe=safe)
        elif self._spare.step(len(on) > 1 and flow < 0.75 * (conductance - on[-1].conductance) * reach, now):
            self._spare.since = None
            on[-1].stop(now, "it is not needed")
        elif self._still.step(
            len(on) == 1 and flow < (0.05 if metered is not None else 0.15) * on[0].model.duty_flow, now
        ):
            # No demand looks just like a closed valve now. Another pump settles it, and lets this one cool.
            self._still.since = None
            self._hand_over(on[0], safe, "it delivers nothing", now)
        if metered is None:
            return most
        return min(most, lift * (1.08 if self._booster else 1.0) + (flow / conductance) ** 2)

    def _take_turns(self, on: Sequence[ControlledPump], safe: float, now: float) -> None:
        """With nothing known of the demand, all but one run, and each in turn gets time to cool."""
        spare = [pump for pump in self._stager.planner.candidates((), now) if pump.least_shutoff <= safe]
        if self._short.step(len(spare) > 1, now):
            self._short.since = None
            self._stager.add_one(on, now, "neither the pressure nor the flow is known", safe=safe)
        elif self._still.step(True, now):
            self._still.since = None
            self._hand_over(min(on, key=lambda pump: pump.started_at), safe, "it may be delivering nothing", now)

    def _hand_over(self, old: ControlledPump, safe: float, why: str, now: float) -> None:
        if other := [pump for pump in self._stager.planner.candidates((), now) if pump.least_shutoff <= safe]:
            old.stop(now, why)
            min(other, key=lambda pump: pump.stopped_at).start(now, f"it lets {old.name} cool")

    def _flow_from_power(self, on: Sequence[ControlledPump]) -> float | None:
        # One pump too many is better than dry taps.
        flow, margin = 0.0, 1.08 / self._estimator.scale
        for pump in on:
            if pump.reading is None or pump.reading.power is None:
                return None
            flow += pump.model.flow_for_power(margin * pump.reading.power, pump.speed) if pump.running else 0.0
        return flow
