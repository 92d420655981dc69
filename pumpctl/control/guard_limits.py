"""The few limits that the guard is given, from a station's settings."""

from math import inf

from pumpctl.control.settings import PumpSettings, StationSettings
from pumpctl.guard import ENABLE_DELAY, WATER, Limits


def running_power(pump: PumpSettings) -> float:
    """Half of what a fixed-speed pump takes at no flow. A drive says for itself whether it runs."""
    return 0.5 * pump.driven.pump.input_power(0.0, 1.0) if pump.driven.fixed else inf


def guard_limits(settings: StationSettings) -> Limits:
    protections, own, per_metre = settings.protections, settings.own, settings.pascal_per_metre
    when_dry, most = protections.policies["dry_run"].action, (settings.max_head or inf) * per_metre
    tank, generator = own.overflow_levels(), own.generator()
    in_use = {
        "dry_run": when_dry != "off" and not settings.sensors.isdisjoint(WATER),
        "overpressure": most < inf,
        "overflow": tank is not None,
        "enable": "enable" in settings.sensors,
    }
    return Limits(
        running_power={each.name: running_power(each) for each in settings.pumps},
        delays={code: protections.delays.get(code, ENABLE_DELAY) for code, used in in_use.items() if used},
        pressure=(most, 0.95 * most),
        suction_pressure=(protections.min_suction * per_metre, (protections.min_suction + 1.0) * per_metre),
        level=(protections.min_level, protections.min_level + protections.level_hysteresis),
        fill_level=tank or (inf, inf),
        stops_when_dry=when_dry == "stop",
        stop_timeout=max(10.0, 2 * protections.policies["no_proof"].delay),
        outputs=settings.outputs - {"alarm"},  # The guard would switch it off just when it is needed.
        no_flow=min(0.1 * settings.curve.design_flow, 0.5 * generator[0]) if generator else 0.0,
        run_on=generator[1] if generator else 0.0,
    )
