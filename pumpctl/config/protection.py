"""The protections' settings, from the site file."""

from dataclasses import replace

from pumpctl.config.station_schema import StationSpec
from pumpctl.control.protections import PROTECTIONS
from pumpctl.control.protections.base import chosen
from pumpctl.control.protections.keys import NEVER
from pumpctl.control.settings import Policy, ProtectionSettings, RotationSettings
from pumpctl.guard import INTERLOCKS

NO_PROOF = Policy(delay=5, reset_after=60, retries=3, lockout=1800)
DRIVE_FAULT = Policy(delay=0, reset_after=30, retries=3, lockout=None)


def protection_settings(spec: StationSpec, cycle: float) -> ProtectionSettings:
    given, per_metre, mode = spec.protections, spec.pascal_per_metre, spec.control.kind
    policies = {
        "no_proof": chosen(replace(NO_PROOF, delay=max(NO_PROOF.delay, 3 * cycle)), given.no_proof),
        "drive_fault": chosen(DRIVE_FAULT, given.drive_fault),
    }
    for each in PROTECTIONS.values():
        policies |= each.policies(given, mode.boosts)
    delays = {code: policies[code].delay for code in INTERLOCKS}
    policies |= {code: replace(policies[code], delay=0) for code in INTERLOCKS}
    inlet = spec.control.inlet_pressure.head(per_metre) if spec.control.inlet_pressure else 0.0
    usual_suction = (0.5 * inlet if inlet > 4 else min(inlet, 0.0) - 3.0) if mode.open_system else 2.0
    low, high = (spec.sensors.level and spec.sensors.level.ends(per_metre)) or (0.0, 1.0)
    return ProtectionSettings(
        policies=policies,
        delays=delays,
        keys=given,
        min_suction=given.dry_run.min_suction.head(per_metre) if given.dry_run.min_suction else usual_suction,
        min_level=given.dry_run.min_level.value if given.dry_run.min_level else low + 0.1 * (high - low),
        level_hysteresis=0.05 * (high - low),
        min_power=given.low_power.below,
        min_flow=given.low_flow.below,
        vapour_head=spec.fluid.liquid.vapour_pressure / per_metre,
        fill_time=_unless_never(given.pipe_fill) if mode.boosts and mode.holds_setpoint else None,
        starts_per_hour=spec.limits.starts_per_hour or 30,
        starts_per_hour_fixed_speed=spec.limits.starts_per_hour or 15,
        skip_speeds=tuple(sorted(spec.limits.skip_speeds)),
    )


def rotation_settings(spec: StationSpec) -> RotationSettings:
    rotation = spec.rotation
    return RotationSettings(
        _unless_never(rotation.changeover), _unless_never(rotation.anti_seize), rotation.anti_seize_for
    )


def _unless_never(time: float) -> float | None:
    return None if time == NEVER else time
