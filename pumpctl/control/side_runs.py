"""Pumps that run outside the pressure loop: in hand, against seizure, and at constant speed."""

from collections.abc import Callable, Mapping, Sequence
from math import inf, sqrt

from pumpctl.control.settings import StationSettings
from pumpctl.control.staging import Stager
from pumpctl.control.unit import PumpUnit


def safe_speed(unit: PumpUnit, speed: float, safe_shutoff: float) -> float | None:
    """At most `speed`, and unable to pass max_pressure. None if even the pump's least speed could."""
    most = sqrt(safe_shutoff / unit.pump.a)
    speed = unit.allowed(min(speed, most), upwards=False)
    return speed if speed <= most else None


def follow_mode(unit: PumpUnit, speeds: Mapping[str, float], safe_shutoff: float, step: float, now: float) -> bool:
    """Do as hand, off or auto says. True if the pump has just joined or left the pressure loop."""
    role = unit.role
    if unit.mode == "auto":
        if role == "hand":
            unit.role, unit.share = "duty", 1.0
        return role == "hand"
    speed = safe_speed(unit, speeds[unit.name], safe_shutoff) if unit.mode == "hand" else None
    if speed is None:
        unit.stop(now, "no speed is safe" if unit.mode == "hand" else f"it is {unit.mode.replace('_', ' ')}")
    elif role != "off" or unit.may_start(now):
        unit.start(now, "it is in hand", role="hand")
        unit.ramp_to(speed, step)
    return role != unit.role and role != "off"


def exercise(
    settings: StationSettings, units: Sequence[PumpUnit], safe_shutoff: float, head: float | None, now: float
) -> None:
    """Turn each idle pump briefly, one at a time, at its least speed. One on mains only gets a nudge."""
    rotation = settings.rotation
    for unit in units:
        if unit.role == "exercise":
            # It lasts at least the proof time, so that a pump which has seized is found out.
            if unit.fixed or now - unit.started_at >= max(
                rotation.exercise_for, settings.protections.policies["no_proof"].delay + 2
            ):
                unit.stop(now, "its anti-seize run is over")
            return
    for unit in units:
        due = rotation.exercise_every is not None and unit.totals.idle_time >= rotation.exercise_every
        if due and unit.role == "off" and unit.mode == "auto" and unit.may_start(now):
            speed = safe_speed(unit, 0.0, safe_shutoff)
            if unit.fixed and settings.tank and head is not None and head < 0.75 * (settings.max_head or 0.0):
                speed = unit.driven.max_speed
            unit.totals.idle_time = 0.0
            if speed:
                unit.start(now, "it has its anti-seize run", 0.0, "exercise")
                unit.reference = speed
                return


def run_at_constant_speed(
    settings: StationSettings, stager: Stager, on: Sequence[PumpUnit], safe_shutoff: float, now: float, dt: float
) -> bool:
    """False if no pump can run yet."""
    return run_open_loop(
        stager,
        on,
        min(settings.pumps_at_constant_speed, stager.planner.max_running),
        lambda unit: safe_speed(unit, settings.speed, safe_shutoff) or unit.allowed(0.0),
        "flow is wanted" if settings.circuit else "the mode is constant speed",
        settings.tuning.ramp * dt,
        now,
        safe_shutoff,
    )


def run_open_loop(
    stager: Stager,
    on: Sequence[PumpUnit],
    count: int,
    speed_of: Callable[[PumpUnit], float],
    why: str,
    step: float,
    now: float,
    safe_shutoff: float = inf,
) -> bool:
    """Keep `count` pumps at given speeds, changing over with overlap."""
    duty = tuple([unit for unit in on if unit.role != "leaving"])
    if len(duty) != count or any(unit.least_shutoff > safe_shutoff for unit in on):
        chosen = [unit for unit in stager.planner.candidates(duty, now) if unit.least_shutoff <= safe_shutoff][:count]
        for unit in on:
            if unit.least_shutoff > safe_shutoff:
                unit.stop(now, "it could pass max_pressure")
            elif unit not in chosen:
                unit.leave("it is not needed")
        duty = tuple(chosen)
    elif len(on) == count and (swap := stager.changeover(duty, now)):
        swap[0].leave("it is time to change over")
        duty = (*[unit for unit in duty if unit is not swap[0]], swap[1])
    taken_over = True
    for unit in duty:
        speed = speed_of(unit)
        unit.start(now, why)
        unit.ramp_to(speed, step)
        taken_over = taken_over and unit.running and (unit.speed > 0.9 * speed or now - unit.started_at > 120)
    for unit in on:
        if unit.role == "leaving" and taken_over:
            unit.stop(now)
    return bool(duty)
