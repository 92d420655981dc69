"""What a station keeps across a restart, as plain data. Its shape is part of the state file's format."""

from typing import Any

from pumpctl.control.shadow import Shadow
from pumpctl.control.station import Station


def save_state(station: Station) -> dict[str, Any]:
    now, measured, protections, pumps = station.now, station.measurement, station.protections, {}
    for n, monitor in enumerate(measured.drive_monitoring.monitors):
        proof = monitor.proof.save(now)
        trips = protections.save(n, now) | ({"no_proof": proof} if proof else {})
        drive = {"unproven": monitor.unproven, "resets": monitor.resets, "trips": trips}
        pumps[monitor.pump.name] = monitor.pump.save(now) | drive
    of_mode = station.modes.mode.save()
    return {
        "pumps": pumps,
        "trips": protections.save(None, now),
        "alarms": station.alarms.save(),
        "overrides": station.overrides.save(now),
        "water": dict(station.guard.known),
        "metered_energy": measured.metered_energy,
        **({"shadow": station.energies} if isinstance(station, Shadow) else {}),
        **({"modes": {station.modes.mode.name: of_mode}} if of_mode else {}),
        "head_offset": measured.estimator.offset,
        "head_scale": measured.estimator.scale,
    }


def restore_state(station: Station, saved: dict[str, Any], now: float, elapsed: float) -> None:
    """Call before the first step. `elapsed` is how long ago it was saved."""
    station.now, measured = now, station.measurement
    for n, monitor in enumerate(measured.drive_monitoring.monitors):
        if pump := saved["pumps"].get(monitor.pump.name):
            monitor.restore(pump, now, elapsed)
            station.protections.restore(n, pump["trips"], now, elapsed)
    station.protections.restore(None, saved["trips"], now, elapsed)
    measured.metered_energy = float(saved.get("metered_energy", 0.0))
    if isinstance(station, Shadow):
        station.energies = [float(saved.get("shadow", [0.0] * 3)[n]) for n in range(3)]
    if of_mode := saved.get("modes", {}).get(station.modes.mode.name):
        station.modes.mode.restore(of_mode, elapsed)
    known = {role: float(value) for role, value in saved.get("water", {}).items() if role in station.settings.sensors}
    measured.sensors.last_known |= known
    station.guard.known = known | station.guard.known
    station.alarms.restore(saved["alarms"], elapsed)
    station.overrides.restore(saved["overrides"], now, elapsed)
    # After a long stop the pumps or their models may be others. It is soon learned again.
    if elapsed < 600:
        measured.estimator.resume(float(saved["head_offset"]), float(saved["head_scale"]))
