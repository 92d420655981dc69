"""What a station remembers across a restart, as plain data. Its shape is part of the state file's format."""

from dataclasses import asdict
from typing import Any

from pumpctl.control.shadow import Shadow
from pumpctl.control.station import Station
from pumpctl.control.unit import Totals

_TOTALS = {"run_time": float, "starts": int, "energy": float, "idle_time": float}


def remember(station: Station) -> dict[str, Any]:
    now = station.now
    trips = {code: trip.saved(now) for code, trip in station.protections.trips.items()}
    return {
        "pumps": {
            watch.unit.name: {
                "totals": asdict(watch.unit.totals),
                "unproven": watch.unproven,
                "resets": watch.resets,
                "trips": {code: saved for code, trip in watch.trips().items() if (saved := trip.saved(now))},
                **watch.unit.saved(now),
            }
            for watch in station.health.watches
        },
        "trips": {code: saved for code, saved in trips.items() if saved},
        "alarms": station.alarms.saved(),
        "overrides": station.overrides.saved(station.now),
        "water": dict(station.guard.known),
        "metered_energy": station.metered_energy,
        **({"shadow": station.energies} if isinstance(station, Shadow) else {}),
        **({"modes": {station.settings.law.mode: station.aim.saved()}} if station.aim else {}),
        "head_offset": station.observer.offset,
        "head_scale": station.observer.scale,
    }


def recall(station: Station, memory: dict[str, Any], now: float, elapsed: float) -> None:
    """Call before the first step. `elapsed` is how long ago the memory was made."""
    station.now = now
    for watch in station.health.watches:
        if pump := memory["pumps"].get(watch.unit.name):
            watch.unit.totals = Totals(*(kind(pump["totals"][key]) for key, kind in _TOTALS.items()))
            watch.unproven, watch.resets, watch.reset_at = pump["unproven"], pump["resets"], now - elapsed - 10
            watch.unit.restore(pump, now - elapsed)
            for code, saved in pump["trips"].items():
                watch.trips()[code].restore(saved, now, elapsed)
    for code, saved in memory["trips"].items():
        station.protections.trips[code].restore(saved, now, elapsed)
    station.metered_energy = float(memory.get("metered_energy", 0.0))
    if isinstance(station, Shadow):
        station.energies = [float(memory.get("shadow", [0.0] * 3)[n]) for n in range(3)]
    if station.aim and (saved := memory.get("modes", {}).get(station.settings.law.mode)):
        station.aim.restore(saved, elapsed)
    known = {role: float(value) for role, value in memory.get("water", {}).items() if role in station.settings.sensors}
    station.senses.last_known |= known
    station.guard.known = known | station.guard.known
    station.alarms.restore(memory["alarms"], elapsed)
    station.overrides.restore(memory["overrides"], now, elapsed)
    # After a long stop the pumps or their models may be others. It is soon learned again.
    if elapsed < 600:
        station.observer.resume(float(memory["head_offset"]), float(memory["head_scale"]))
