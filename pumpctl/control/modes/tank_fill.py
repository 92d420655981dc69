"""Filling a tank: at the speed of least energy for each m³, and faster only when the level asks for it."""

from collections.abc import Sequence
from math import inf
from typing import Any

from pumpctl.control import side_runs
from pumpctl.control.blocks import Delay, clamp
from pumpctl.control.modes.aim import Aim, Parts
from pumpctl.control.modes.gauging import Gauging
from pumpctl.control.modes.settings import FillSettings
from pumpctl.control.unit import PumpUnit
from pumpctl.physics.filling import FillPoint, cheapest, fill_points
from pumpctl.signals import Clock

# With nothing that shows an empty tank, it is topped up this long after it was full.
BLIND_REST = 900.0
# No tank goes from full to empty in this time, so a sensor that says so does not make the pumps chatter.
LEAST_REST = 60.0
# Each time that the level has not risen, the pumps go this much of the way towards all that they can give.
HASTE_STEP = 0.2
# With floats alone, a fill that has lasted this many response times is taken to be getting nowhere.
LONG_FILL = 24


class TankFill(Aim):
    def __init__(self, parts: Parts, settings: FillSettings) -> None:
        super().__init__(parts)
        self._settings = settings
        self._filling: bool | None = None
        self._gauging = Gauging(settings, parts.senses, parts.alarms)
        self._endless = Delay(settings.longest_fill)
        self._full_at = self._empty_at = self._checked_at = self._began_at = -1e9
        self._checked_level = self._haste = self._urgency = 0.0
        self._low = Delay(30.0 if "fill_level" in parts.settings.sensors else 4 * settings.response_time)
        self._points: tuple[tuple[PumpUnit, ...], list[FillPoint]] = ((), [])
        self._point: FillPoint | None = None
        self._planned_at = float("-inf")
        self.resting = "the level is not yet known"

    def watch(self, now: float, dt: float, clock: Clock | None, able: bool) -> None:
        tank, settings, pumping = self._gauging, self._settings, self.parts.observer.pumping
        trusted = "low_float" not in tank.doubted
        tank.step(now, dt)
        if trusted and "low_float" in tank.doubted:
            # The haste came from a float that was lying.
            self._haste = 0.0
        if self._filling is None and able:
            self._filling = pumping
        if self._endless.step(bool(self._filling) and pumping and tank.level is None and not tank.empty, now):
            tank.doubted |= {
                role: 0.0 for role in ("high_float", "overflow_float") if role in self.parts.settings.sensors
            }
            self._filling = False
        self._full_at, self._empty_at = now if tank.full else self._full_at, now if tank.empty else self._empty_at
        if tank.full or (not tank.sees_top and now - self._empty_at >= (60.0 if tank.sees_bottom else 0.0)):
            self._filling = False
        elif now - self._full_at >= (LEAST_REST if tank.empty else BLIND_REST if not tank.sees_bottom else inf):
            self._filling = self._filling or tank.empty or tank.sees_top
        if self._filling:
            self.resting = None
            self._hurry(tank.level, tank.under_float, now)
        else:
            known = "the tank has enough" if tank.sees_bottom else "the tank was full a short while ago"
            self.resting = (
                known if tank.sees_top or tank.sees_bottom else "nothing shows the level, and the tank could spill"
            )
            self._began_at, self._checked_at, self._checked_level, self.flow = now, now, tank.level or 0.0, None
            # What was needed last time is a good start, since weak pumps stay weak.
            self._haste = max(0.0, self._haste - HASTE_STEP * dt / 7200)
        short = tank.under_float if tank.level is None else tank.level < settings.low
        if self._low.step(short and able, now):
            self.parts.alarms.set("tank_low", "The tank is low. Check the demand, the pumps and the floats.")
        elif not short:
            self.parts.alarms.clear("tank_low")

    def _hurry(self, level: float | None, under_float: bool, now: float) -> None:
        settings = self._settings
        if not self.parts.observer.pumping:
            self._checked_at, self._checked_level = now, level or 0.0
        # A float that is still dry shows at once that the pumps are losing.
        elif now - self._checked_at >= settings.response_time / (5 if level is None and under_float else 1):
            if level is None:
                late = now - self._began_at > LONG_FILL * settings.response_time
                change = 1.0 if under_float else 0.25 if late else 0.0
            else:
                rise = (level - self._checked_level) / settings.span
                change = 1.0 if rise < 0.001 else -0.5 if rise > 0.02 else 0.0
            self._haste = clamp(self._haste + change * HASTE_STEP, 0.0, 1.0)
            self._checked_at, self._checked_level = now, level or 0.0
        # The first fifth of the way down is left to the pumps' run-up and the sensor's noise.
        fallen = 0.0 if level is None else 1.5 * (settings.start - level) / (settings.start - settings.low) - 0.3
        self._urgency = clamp(max(self._haste, fallen), 0.0, 1.0)

    def plan(self, pool: Sequence[PumpUnit], running: int) -> FillPoint | None:
        """`pool` is in order of preference."""
        circuit = self.parts.settings.circuit
        assert circuit is not None
        if [unit.driven for unit in pool] != [unit.driven for unit in self._points[0]]:
            self._points = tuple(pool), fill_points([unit.driven for unit in pool], circuit)
        if not (points := self._points[1]):
            return None
        least = cheapest(points, 0.0).flow
        needed = least + self._urgency * (max(point.flow for point in points) - least)
        best = cheapest(points, needed)
        kept = [point for point in points if point.pumps == running and point.flow >= needed]
        # A pump that has been started is not stopped for a slight saving.
        stays = kept and cheapest(kept, needed).energy < 1.1 * best.energy and running > best.pumps
        return cheapest(kept, needed) if stays else best

    def run(self, on: list[PumpUnit], now: float, dt: float) -> str:
        stager, settings = self.parts.stager, self.parts.settings
        duty = tuple(unit for unit in on if unit.role != "leaving")
        point = self._point
        if point is None or len(duty) != point.pumps or now - self._planned_at >= 5:
            self._planned_at = now
            pool = stager.planner.candidates(duty, now)[: stager.planner.max_running]
            young = any(now - unit.started_at < settings.staging.min_run for unit in duty)
            point = self.plan(pool, len(duty))
            if point and young and point.pumps < len(duty) <= len(pool):
                point = cheapest([each for each in self._points[1] if each.pumps == len(duty)] or [point], point.flow)
            self._point = point
        if point is None:
            return "waiting"
        self.flow = point.flow
        side_runs.run_open_loop(
            stager,
            on,
            point.pumps,
            lambda unit: unit.allowed(unit.driven.matched_speed(point.shutoff)),
            "the tank is to be filled",
            settings.tuning.ramp * dt,
            now,
        )
        return "running"

    def purpose(self, now: float) -> str:
        if self._urgency:
            return "to fill the tank faster than is cheapest, since its level is low or has not risen"
        return "to fill the tank with the least energy for each m³"

    def saved(self) -> dict[str, Any]:
        return {"haste": self._haste}

    def restore(self, saved: dict[str, Any], elapsed: float) -> None:
        self._haste = clamp(float(saved["haste"]), 0.0, 1.0)
