"""Running without the pressure loop: filling empty pipes, and carrying on with no pressure reading."""

from collections.abc import Sequence
from math import sqrt

from pumpctl.control.blocks import Delay, Lag
from pumpctl.control.observer import Observer
from pumpctl.control.settings import StationSettings
from pumpctl.control.staging import Stager
from pumpctl.control.unit import PumpUnit

# The true pumps may be this much stronger than their model without passing max_pressure.
STRONGER = 1.12
EMPTY = 0.5
FULL = 0.8


def safe_shutoff(settings: StationSettings, inlet: float) -> float:
    """The most shut-off head that cannot pass max_pressure, even against closed valves."""
    if settings.max_head is None:
        return float("inf")
    return max(0.0, settings.max_head - max(inlet, settings.inlet_head)) / STRONGER


class PipeFill:
    """One pump keeps a little head over the pressure, which limits the flow into empty pipes.

    That head grows only while the pressure stands still, so full pipes are through in seconds.
    """

    def __init__(self, settings: StationSettings, observer: Observer) -> None:
        self._time = settings.protections.fill_time
        self._observer = observer
        self._spare = 0.0
        self.active = False

    def begin_if_empty(self, setpoint: float) -> None:
        self.active = self._time is not None and self._observer.head < EMPTY * setpoint
        self._spare = 0.08 * setpoint

    def step(self, unit: PumpUnit, setpoint: float, dt: float) -> float:
        """The shut-off head to run at."""
        observer, most = self._observer, unit.pump.a * unit.driven.max_speed**2
        if observer.slope < 0.002 * setpoint and self._time:
            self._spare += most * dt / self._time
        shutoff = max(0.0, observer.lift(observer.head)) + self._spare
        self.active = observer.head < FULL * setpoint and shutoff < most
        return shutoff


class Switching:
    """With no drive left, pumps on mains are switched about the setpoint, as a pressure switch would."""

    def __init__(self, settings: StationSettings, observer: Observer, stager: Stager) -> None:
        self._settings = settings
        self._observer = observer
        self._stager = stager
        self._low = Delay(4.0)

    def step(self, on: Sequence[PumpUnit], target: float, now: float) -> None:
        settings, head = self._settings, self._observer.head
        # With no tank there is no time to switch off before a pump reaches its shut-off head.
        safe, lead = (
            float("inf") if settings.tank else safe_shutoff(settings, self._observer.inlet),
            2 * settings.cycle + 1,
        )
        for unit in on:
            if unit.least_shutoff > safe:
                unit.stop(now, "with no drive left, it could pass max_pressure")
        cut_out = min(1.25 * target, 0.92 * (settings.max_head or float("inf")))
        if self._low.step(head < target * 0.97 and self._observer.slope <= 0.002 * target, now) or (
            not on and head < target
        ):
            self._low.since = None
            self._stager.add_one(on, now, "no drive is left, and the pressure is low", safe=safe)
        elif head + lead * max(0.0, self._observer.slope) > cut_out and len(on) > (0 if settings.tank else 1):
            on[0].stop(now, "no drive is left, and the pressure is up")
        for unit in on:
            if unit.role != "off":
                unit.role, unit.share = "duty", 1.0


class Fallback:
    """With a meter, the model gives the head for the flow. Without one the speed is fixed: a closed loop
    keeps the speed that it had, and a booster runs as fast as is safe, staged by the power that it takes.
    """

    def __init__(self, settings: StationSettings, observer: Observer, stager: Stager) -> None:
        self._settings = settings
        self._observer = observer
        self._stager = stager
        self._booster = settings.law.boosts
        self._flow = Lag(6.0)
        self._held = 0.0
        self._still = Delay(120.0)
        self._short, self._spare = Delay(5.0), Delay(settings.staging.delay + 60.0)

    def begin(self, on: Sequence[PumpUnit]) -> None:
        # A failing sensor may have led the speed astray already, so the last settled one is better.
        self._held = self._observer.settled_shutoff or max([u.pump.a * u.reference**2 for u in on], default=0.0)
        self._flow.primed = False
        self._short.since = self._spare.since = self._still.since = None

    def step(self, on: Sequence[PumpUnit], target: float, metered: float | None, now: float, dt: float) -> float:
        """The shut-off head to run at. It may start or stop a pump."""
        observer, design = self._observer, self._settings.law.design_head
        safe = safe_shutoff(self._settings, observer.inlet)
        most = min(safe, max(u.pump.a * u.driven.max_speed**2 for u in on))
        if self._booster and self._settings.max_head is None:
            most = min(most, 1.25 * max(design, target) - observer.inlet)
        conductance = sum([unit.conductance for unit in on])
        flow = metered if metered is not None else self._flow_from_power(on) if self._booster else None
        lift = max(0.0, observer.lift(target))
        if flow is None and self._booster:
            self._take_turns(on, safe, now)
        if flow is None:
            self._held = self._held or lift + (self._settings.law.design_flow / conductance) ** 2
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
            len(on) == 1 and flow < (0.05 if metered is not None else 0.15) * on[0].pump.duty_flow, now
        ):
            # No demand looks just like a closed valve now. Another pump settles it, and lets this one cool.
            self._still.since = None
            self._hand_over(on[0], safe, "it delivers nothing", now)
        if metered is None:
            return most
        return min(most, lift * (1.08 if self._booster else 1.0) + (flow / conductance) ** 2)

    def _take_turns(self, on: Sequence[PumpUnit], safe: float, now: float) -> None:
        """With nothing known of the demand, all but one run, and each in turn gets time to cool."""
        spare = [unit for unit in self._stager.planner.candidates((), now) if unit.least_shutoff <= safe]
        if self._short.step(len(spare) > 1, now):
            self._short.since = None
            self._stager.add_one(on, now, "neither the pressure nor the flow is known", safe=safe)
        elif self._still.step(True, now):
            self._still.since = None
            self._hand_over(min(on, key=lambda unit: unit.started_at), safe, "it may be delivering nothing", now)

    def _hand_over(self, old: PumpUnit, safe: float, why: str, now: float) -> None:
        if other := [unit for unit in self._stager.planner.candidates((), now) if unit.least_shutoff <= safe]:
            old.stop(now, why)
            min(other, key=lambda unit: unit.stopped_at).start(now, f"it lets {old.name} cool")

    def _flow_from_power(self, on: Sequence[PumpUnit]) -> float | None:
        # One pump too many is better than dry taps.
        flow, margin = 0.0, 1.08 / self._observer.scale
        for unit in on:
            if unit.reading is None or unit.reading.power is None:
                return None
            flow += unit.pump.flow_for_power(margin * unit.reading.power, unit.speed) if unit.running else 0.0
        return flow
