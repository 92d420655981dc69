"""Whether what was learned or recorded under one site file means the same under another."""

from math import isclose
from typing import Any

from pumpctl.config.site import Site
from pumpctl.diagnostics.calibration import restore_calibration
from pumpctl.diagnostics.station import Diagnostics

Scales = dict[str, list[float]]


def scales(site: Site, name: str) -> Scales:
    """The numbers that give a station's readings and curves their meaning: by pump, and under "" the shared ones."""
    settings, wiring = site.stations[name], site.wiring[name]
    points = {**{role: each.point for role, each in wiring.sensors.items()}, **wiring.topics}
    found = {"": [settings.inlet_head]}
    for role in ("pressure", "suction_pressure", "flow"):
        found[""] += [point.scale, point.offset] if (point := points.get(role)) else [0.0, 0.0]
    for each in settings.pumps:
        pump, wired = each.driven.pump, wiring.drives[each.name].points
        flow = pump.duty_flow
        found[each.name] = [flow, pump.a, pump.head(flow, 1.0), pump.input_power(flow, 1.0) / pump.density]
        found[each.name] += [wired[key].point.scale if key in wired else 0.0 for key in ("speed", "power")]
    return found


def rescaled(old: Scales, new: Scales) -> list[str]:
    """Which of `scales` have changed. A sensor that is added or taken away changes nothing."""

    def differ(key: str) -> bool:
        pairs = list(zip(old[key], new[key], strict=True))
        if not key:
            sensors = [pairs[n : n + 2] for n in range(1, len(pairs), 2)]
            pairs = [pairs[0], *(pair for sensor in sensors if all(sensor[0]) for pair in sensor)]
        return any(not isclose(a, b, rel_tol=0.01) for a, b in pairs if not key or (a and b))

    return [key for key in new if key in old and differ(key)]


def readings_rescaled(old: Scales, new: Scales) -> bool:
    """As `rescaled`, less the inlet's head and the four numbers of each pump's model, which no reading depends on."""

    def of_readings(found: Scales) -> Scales:
        return {key: each[4:] if key else [0.0, *each[1:]] for key, each in found.items()}

    return bool(rescaled(of_readings(old), of_readings(new)))


def restore_calibration_under(site: Site, diagnostics: Diagnostics, calibration: dict[str, Any]) -> None:
    """Takes up the stored calibration, but for what has a meaning that the site file has changed since."""
    restore_calibration(
        diagnostics, calibration, rescaled(calibration.get("scales", {}), scales(site, diagnostics.settings.name))
    )
