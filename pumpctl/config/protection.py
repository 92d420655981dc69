"""The protections' defaults, and their settings from the site file."""

from dataclasses import replace
from typing import Any, cast

from pumpctl.config.protection_schema import NEVER
from pumpctl.config.station_schema import StationSpec
from pumpctl.control.laws import BOOSTER_MODES
from pumpctl.control.settings import Policy, ProtectionSettings, RotationSettings
from pumpctl.guard import INTERLOCKS
from pumpctl.physics.fluid import vapour_pressure

# A building needs its water back, so most lockouts end by themselves. A flood is worse than no water.
POLICIES = {
    "dry_run": Policy(delay=2, reset_after=30, retries=5, lockout=1800),
    "low_power": Policy(delay=6, reset_after=120, retries=3, lockout=1800),
    "overpressure": Policy(delay=0.25, reset_after=5, retries=5, lockout=900),
    "overflow": Policy(delay=2, reset_after=30, retries=1000, lockout=900),
    "burst": Policy(delay=45, reset_after=300, retries=1, lockout=None),
    "closed_valve": Policy(delay=20, reset_after=300, retries=3, lockout=1800),
    # Water that flows again cools a pump as fast as it had warmed.
    "low_flow": Policy(delay=600, reset_after=300, retries=3, lockout=900, leak=1.0),
    "low_npsh": Policy(delay=15, reset_after=60, retries=3, lockout=900),
    "no_proof": Policy(delay=5, reset_after=60, retries=3, lockout=1800),
    "drive_fault": Policy(delay=0, reset_after=30, retries=3, lockout=None),
}


def protection_settings(spec: StationSpec, cycle: float) -> ProtectionSettings:
    given, per_metre = spec.protections, spec.pascal_per_metre
    booster = spec.control.mode in BOOSTER_MODES
    # Stopping a booster for low flow would leave a dripping tap dry. Low Δp in a loop floods nothing.
    mild = "low_flow" if booster else "burst"
    policies = {}
    for code, policy in POLICIES.items():
        changes = {
            key: value
            for key, value in getattr(given, code)
            if key in Policy.__dataclass_fields__ and value is not None
        }
        if changes.get("lockout") == NEVER:
            changes["lockout"] = None
        if code == "no_proof":
            changes.setdefault("delay", max(policy.delay, 3 * cycle))
        policies[code] = replace(replace(policy, action="alarm") if code == mild else policy, **changes)
    # A pump that the pressure loop does not run can be stopped on a booster too: another takes over if need be.
    policies["pump_low_flow"] = replace(policies["low_flow"], action=cast(Any, given.low_flow.action or "stop"))
    delays = {code: policies[code].delay for code in INTERLOCKS}
    policies |= {code: replace(policies[code], delay=0) for code in INTERLOCKS}
    inlet = spec.control.inlet_pressure.head(per_metre) if spec.control.inlet_pressure else 0.0
    usual_suction = (
        (0.5 * inlet if inlet > 4 else min(inlet, 0.0) - 3.0) if booster or spec.control.mode == "tank_level" else 2.0
    )
    low, high = (spec.sensors.level and spec.sensors.level.ends(per_metre)) or (0.0, 1.0)
    return ProtectionSettings(
        policies=policies,
        delays=delays,
        min_suction=given.dry_run.min_suction.head(per_metre) if given.dry_run.min_suction else usual_suction,
        min_level=given.dry_run.min_level.value if given.dry_run.min_level else low + 0.1 * (high - low),
        level_hysteresis=0.05 * (high - low),
        min_power=given.low_power.below,
        burst_head=given.burst.below,
        min_flow=given.low_flow.below,
        npsh_margin=given.low_npsh.margin.head(per_metre),
        vapour_head=vapour_pressure(min(100.0, max(0.0, spec.fluid.temperature))) / per_metre,
        fill_time=_unless_never(given.pipe_fill) if spec.control.mode == "constant_pressure" else None,
        starts_per_hour=spec.limits.starts_per_hour or 30,
        starts_per_hour_on_mains=spec.limits.starts_per_hour or 15,
        skip_speeds=tuple(sorted(spec.limits.skip_speeds)),
    )


def rotation_settings(spec: StationSpec) -> RotationSettings:
    rotation = spec.rotation
    return RotationSettings(
        _unless_never(rotation.changeover), _unless_never(rotation.anti_seize), rotation.anti_seize_for
    )


def _unless_never(time: float) -> float | None:
    return None if time == NEVER else time
