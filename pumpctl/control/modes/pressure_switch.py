"""Pumps at full speed, switched on and off across staggered bands of pressure."""

from pumpctl.control.blocks import Delay
from pumpctl.control.modes.aim import Aim, Parts
from pumpctl.control.modes.settings import Bands
from pumpctl.control.open_loop import safe_shutoff
from pumpctl.control.unit import REGULATED, PumpUnit

# After a start or a stop, the pressure gets this long to answer before the next.
SETTLE = 2.0


class PressureSwitch(Aim):
    """The bands belong to the stages and not to the pumps, so the pumps alternate."""

    def __init__(self, parts: Parts, bands: Bands) -> None:
        super().__init__(parts)
        self._bands = bands
        self._switched_at = float("-inf")
        self._still, self._high = Delay(30.0), Delay(600.0)
        self._count = 0

    def run(self, on: list[PumpUnit], now: float, dt: float) -> str | None:
        parts, observer, stager = self.parts, self.parts.observer, self.parts.stager
        if parts.senses.head is None:
            return None
        head, count, limit = observer.head, len(on), parts.settings.max_head or float("inf")
        settled = now - self._switched_at >= SETTLE and all(unit.speed > 0.9 * unit.reference for unit in on)
        # A pump on a drive, or on a slow bus, goes on delivering for a while after its stop.
        coming = head + (2 * parts.settings.cycle + 1) * max(0.0, observer.slope)
        could_pass = any(unit.most_shutoff > safe_shutoff(parts.settings, observer.inlet) for unit in on)
        oldest = min(on, key=lambda unit: unit.started_at, default=None)
        if oldest and could_pass and coming > 0.95 * limit:
            oldest.stop(now, "the pressure nears max_pressure")
        elif oldest and (why := self._why_stop(count, head, settled, now)):
            # With no start left to any pump, stopping would leave the taps dry.
            if count > 1 or any(
                u.problem is None and u.mode == "auto" and u.starts_wait(now) <= 0 for u in parts.units
            ):
                oldest.stop(now, why)
        elif head <= self._bands.of(count)[0] and (not on or (settled and observer.slope < 0.01 * head)):
            stager.add_one(on, now, "the pressure is at its cut-in")
        on = [unit for unit in parts.units if unit.role in REGULATED]
        for unit in on:
            unit.role, unit.share, unit.reference = "duty", 1.0, unit.allowed(unit.driven.max_speed)
        self._count = len(on)
        if len(on) != count:
            self._switched_at, self._still.since, self._high.since = now, None, None
        return "switching" if on else "sleeping" if head > self._bands.cut_in else "waiting"

    def _why_stop(self, count: int, head: float, settled: bool, now: float) -> str | None:
        cut_in, cut_out = self._bands.of(count - 1)
        if count > self.parts.stager.planner.max_running:
            return "it is not needed"
        if head >= cut_out and (settled or head >= self._bands.cut_out):
            return "the pressure is at its cut-out"
        # Worn pumps may never reach their cut-out, and with no meter only a stop shows whether anything is drawn.
        if self._still.step(head > cut_in and self.parts.protections.no_flow, now):
            return "nothing flows"
        unseen = self.parts.senses.values["flow"] is None and head > 0.7 * cut_in + 0.3 * cut_out
        return "it has not reached its cut-out in 10 min" if self._high.step(unseen, now) else None

    def purpose(self, now: float) -> str:
        kpa, count = self.parts.kpa, self._count
        if not count:
            return f"the pressure falls to {kpa(self._bands.cut_in)}"
        more = f", or falls to {kpa(self._bands.of(count)[0])}" * (count < self.parts.stager.planner.max_running)
        return f"the pressure reaches {kpa(self._bands.of(count - 1)[1])}{more}"
