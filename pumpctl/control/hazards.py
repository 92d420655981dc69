"""What guards a station against each hazard, with the readings that it has. `check` asks this of the site file, and
the controller of the readings that work now."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from pumpctl.control.laws import PRIMARY_MODES
from pumpctl.control.settings import StationSettings
from pumpctl.guard import WATER

TITLES = {
    "dry_run": "dry running",
    "closed_valve": "a pump's closed valve",
    "low_flow": "running with no flow",
    "overpressure": "overpressure",
    "burst": "a burst pipe",
    "overflow": "overflow",
    "low_npsh": "cavitation",
    "generator_flow": "a generator with no flow",
    "fail_to_stop": "a pump that does not stop",
}


@dataclass(frozen=True, slots=True)
class Hazard:
    """`warning` says what is left open, and how to close it. It is empty if `guards` are enough."""

    code: str
    guards: tuple[str, ...]
    warning: str


def hazards(
    settings: StationSettings, sensors: Collection[str], reports: Mapping[str, Collection[str]]
) -> list[Hazard]:
    """`reports` has, for each pump, which of "power", "current" and "running" are really read from it."""
    found = []
    for code, guards, enough, remedy in _assess(settings, sensors, reports):
        working = tuple(name for name, works in guards.items() if works)
        opening = (
            f"Protection against {TITLES[code]} is partial." if working else f"Nothing guards against {TITLES[code]}."
        )
        found.append(Hazard(code, working, "" if working and enough else f"{opening} {remedy}"))
    return found


def _assess(
    settings: StationSettings, sensors: Collection[str], reports: Mapping[str, Collection[str]]
) -> Iterator[tuple[str, dict[str, bool], bool, str]]:
    """For each hazard: its guards and whether each works, whether those that work are enough, and the remedy."""

    def stops(protection: str) -> bool:
        return settings.protections.policies[protection].action == "stop"

    def unless_off(protection: str, remedy: str) -> str:
        return remedy if stops(protection) else f"Set protections.{protection.removeprefix('pump_')} to stop."

    def lacking(*kinds: str) -> str:
        return ", ".join(name for name, read in reports.items() if not any(kind in read for kind in kinds))

    law, circuit, pumps = settings.law, settings.circuit is not None, [each.driven.pump for each in settings.pumps]
    meter, gauge = "flow" in sensors, "pressure" in sensors or "backup_pressure" in sensors
    power, current = not lacking("power"), bool(lacking("power")) and not lacking("power", "current")
    # Where the power hardly changes with the flow, it shows that there is water, but not that it moves.
    sloped = power and all(p.input_power(p.duty_flow, 1.0) > 1.3 * p.input_power(0.0, 1.0) for p in pumps)
    dp, head = gauge and settings.senses_dp and stops("low_power"), gauge or circuit
    counted = meter and head and stops("closed_valve")
    a_meter = "a flow meter" + (f", or a power meter on {lacking('power')}" if lacking("power") else "")

    inlet = {f"the {role} sensor": role in sensors and stops("dry_run") for role in WATER}
    sure = inlet | {"the pumps' power": power and stops("low_power"), "the Δp at their speed": dp}
    weak = {"the pumps' current": current and stops("low_power"), "the flow meter": counted}
    limit = "It cannot be told at low speed, or with no demand. " * any(weak.values())
    metering = "" if power else f", or a power meter on {lacking('power')}"
    remedy = f"Add a suction_pressure sensor or a float_switch{metering}"
    enough = any(sure.values()) or (counted and circuit and law.mode != "tank_level")
    yield "dry_run", sure | weak, enough, unless_off("dry_run", unless_off("low_power", f"{limit}{remedy}."))

    by_power = sloped and head and stops("closed_valve")
    alone = {"the flow meter": counted, "the Δp at their speed": dp}
    guards = {"the pumps' power": by_power, **alone, "the pumps' current": current and head and stops("closed_valve")}
    remedy = f"Add {a_meter}." if head else "Add a pressure sensor."
    if head and settings.max_running > 1:
        remedy = "While several pumps run, only a pump's own power shows it. "
        remedy += f"Add a power meter on {lacking('power')}." if not power else "Theirs hardly changes with the flow."
    enough = by_power or (settings.max_running == 1 and any(alone.values()))
    yield "closed_valve", guards, enough, unless_off("closed_valve", remedy)

    sure = {"the flow meter": meter and stops("pump_low_flow"), "the pumps' power": sloped and stops("pump_low_flow")}
    sleeps = gauge and (settings.sleep is not None or law.mode == "pressure_switch")
    if law.boosts and not sleeps and gauge and not stops("low_flow"):
        remedy = (
            "In auto it is only alarmed. Add a tank, so that the pumps can sleep, or set protections.low_flow to stop."
        )
        yield "low_flow", sure, False, remedy
    else:
        remedy = unless_off("pump_low_flow", f"Add {a_meter}.")
        yield "low_flow", sure | {"stopping with no demand, in auto": sleeps}, any(sure.values()), remedy

    most = max(each.driven.pump.a * each.driven.max_speed**2 for each in settings.pumps) * settings.pascal_per_metre
    remedy = f"The pumps can add {most / 1000:.0f} kPa. If the pipes cannot take that, set limits.max_pressure"
    limited = {"max_pressure": gauge and settings.max_head is not None}
    yield "overpressure", limited, True, remedy + ("." if gauge else " and add a pressure sensor.")

    open_system = law.boosts or law.mode == "tank_level"
    seen = gauge and (open_system or not circuit)
    remedy = "Add a pressure sensor at the pumps' outlet."
    if not open_system:
        remedy = "A closed loop loses only the water in it. " + (
            "It is alarmed; to stop the pumps too, set protections.burst to stop."
            if seen
            else "Fit a low-pressure switch."
        )
    remedy = unless_off("burst", remedy) if open_system else remedy
    yield "burst", {"the pressure at the pumps' speed": seen and stops("burst")}, True, remedy

    if law.mode == "tank_level":
        sure = {f"the {role} sensor": role in sensors for role in ("fill_level", "overflow_float")}
        weak = {"the high_float sensor, in auto": "high_float" in sensors}
        yield "overflow", sure | weak, any(sure.values()), "Add an overflow_float."

    if any(each.npsh_required is not None for each in settings.pumps):
        watched = {"the suction_pressure sensor": "suction_pressure" in sensors and stops("low_npsh")}
        yield "low_npsh", watched, True, unless_off("low_npsh", "Add a suction_pressure sensor.")

    if law.mode in PRIMARY_MODES:
        permit = "permit" in settings.outputs
        sure = {"the flow meter": permit and meter, "the pumps' power": permit and sloped}
        weak = {"the pumps' running feedback": permit}
        remedy = f"Add {a_meter}." if permit else "Wire outputs.permit to the generator, and keep its own flow switch."
        yield "generator_flow", sure | weak, any(sure.values()), remedy

    unseen = lacking("running", "power")
    remedy = f"A welded contactor would go unseen. Add a proof input to {unseen}."
    yield "fail_to_stop", {"an alarm, from each pump's feedback": not unseen}, True, remedy
