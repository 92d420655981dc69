"""The snapshot of a version 1 recording, in version 2's terms. Its keys were the names of that release's attributes."""

import re
from typing import Any

from pumpctl.control.modes import MODES
from pumpctl.control.station import Station
from pumpctl.guard import INTERLOCKS
from pumpctl.storage.snapshot import Snapshot, parts, plain

# Each is applied in turn to "path.key", once leading underscores are gone. What becomes "" is no longer needed.
_MOVES = [
    # The diagnoses are no part of the controller now. What they had given it is in its pumps and its estimator.
    (r"^\.insight\b.*", ""),
    (r".*\.(highest_head|wary|power_is_credible|cause_since)$|^\.protections\.inhibit$|^\.aim\.points$", ""),
    (r"^\.units(\[\d+\])\.resetting$", r".health.watches\1.resetting"),
    (r"^\.units", ".pumps"),
    (r"^\.health\.watches(\[\d+\])\.dry\b", r".protections.each[dry_run].pump_trips\1"),
    (r"^\.health\.watches(\[\d+\])\.blocked\b", r".protections.each[closed_valve].pump_trips\1"),
    (r"^\.health\.watches", ".health.monitors"),
    (r"^\.health", ".measurement.drive_monitoring"),
    (r"^\.observer\.(head|smooth_head|flow|slow_flow)\.", r".observer.\1_filter."),
    (r"^\.observer\.lessons", ".observer.corrections"),
    (r"^\.observer", ".measurement.estimator"),
    (r"^\.senses", ".measurement.sensors"),
    (r"^\.metered_energy", ".measurement.metered_energy"),
    (r"^\.protections\.trips(\[\w+\])", r".protections.each\1.trip"),
    (r"^\.protections\.(burst_from|lift_seen)", r".protections.each[burst].\1"),
    (r"^\.protections\.short", ".protections.each[low_pressure].short"),
    (r"^\.overrides\.law", ".overrides.curve"),
    (r"^\.setpoint\.law", ".modes.curve"),
    (r"^\.setpoint", ".modes"),
    (r"^\.aim", ".modes.mode"),
    (r"^\.roster", ".modes.scheduler"),
    (r"^\.output_failing", ".modes.output_failing"),
    (r"^\.(state|target|carried|stager|sleeper|no_flow|fill|fallback|switching)\b", r".sequencer.\1"),
    (r"^\.housekeeping_at", ".sequencer.housekeeping.due"),
    (r"^\.frequent_until", ".sequencer.housekeeping.frequent_until"),
    (r"^\.regulator\.(probing|wanted_flow)", r".sequencer.loop.\1"),
    (r"^\.regulator\.on_mains", ".regulator.fixed_flow"),
    (r"^\.regulator\.guard", ".regulator.hunting"),
    (r"^\.regulator\.tracker", ".regulator.disturbance_observer"),
]
_RECORDS = {"_Alarm": "Alarm", "_Run": "DisinfectionRun"}


def _moved(name: str) -> str:
    for pattern, replacement in _MOVES:
        name = re.sub(pattern, replacement, name)
    return name


def migrate(old: Snapshot, station: Station) -> Snapshot:
    """`station` is a new controller with the recording's settings."""
    old = {
        re.sub(r"\._", ".", path): {key.lstrip("_"): each for key, each in saved.items()} for path, saved in old.items()
    }
    new: Snapshot = {path: {} for path, _ in parts(station)}

    def record(name: str, path: str) -> dict[str, Any]:
        return {"new": name, "with": {key: each for key, each in old.get(path, {}).items() if key != "class"}}

    def converted(value: Any) -> Any:
        if isinstance(value, list):
            return [converted(each) for each in value]
        if not isinstance(value, dict):
            return value
        if value.get("new") == "Law":
            heads = [value["with"][key] for key in ("design_head", "design_flow", "zero_flow_head")]
            return plain(MODES[value["with"]["mode"]].curve(*heads), station)
        if (at := value.get("at")) is None:
            return {key: _RECORDS.get(each, each) if key == "new" else converted(each) for key, each in value.items()}
        n = int(found[1]) if (found := re.search(r"\[(\d+)\]", at)) else None
        if at.startswith(".settings"):
            return plain(station.settings.curve if n is None else station.settings.commands.curves[n], station)
        if n is None:
            return record("HygieneDay", ".aim.hygiene.today")
        return {"model" if at.endswith(".pump") else "pump": n}

    for path, saved in old.items():
        if saved["class"] in ("Totals", "HygieneDay"):
            path, _, key = path.rpartition(".")
            saved = {key: old.get(path, {}).get(key) or record(saved["class"], f"{path}.{key}")}
        for key, value in saved.items():
            if (name := _moved(f"{path}.{key}")) and key != "class":
                to, _, key = name.rpartition(".")
                new.setdefault(to, {})[key] = converted(value)
    _derive(old, new, station)
    return new


def _derive(old: Snapshot, new: Snapshot, station: Station) -> None:
    """What today's controller keeps, and that one kept in another form."""
    now, sequencer, regulator = old.get("", {}).get("now", 0.0), new[".sequencer"], new[".regulator"]
    duty = {"state": sequencer.get("state", "starting"), "target": sequencer.get("target")}
    new[""]["duty"] = {"new": "Duty", "with": duty | {"filling": new[".sequencer.fill"].get("active", False)}}
    loop = {key: regulator[key] for key in regulator.keys() & {"conductance", "active", "saturated"}}
    loop |= {"shutoff": new[".regulator.pid"].get("output", 0.0), "ramping_up": regulator.get("lagging", 0) > 0}
    new[""]["loop"] = {"new": "LoopFeedback", "with": loop}
    if "due" in (housekeeping := new[".sequencer.housekeeping"]):
        housekeeping["due"] += station.sequencer.housekeeping.every
    if "basis" in (modes := new[".modes"]):
        modes["chosen"], *rest = modes["basis"]["tuple"]
        modes["basis"] = {"tuple": rest}
    new[".protections"]["suspect"] = new[".measurement.estimator"].get("suspect", False)
    new[".guard"] |= {"known": new[".measurement.sensors"].get("last_known", {"dict": []}), "first_answer_at": -1e9}
    for n in range(len(station.pumps)):
        watch, pump = old.get(f".health.watches[{n}]", {}), new[f".pumps[{n}]"]
        new[f".guard.stops[{n}]"]["may_run"] = pump.get("running", False)
        delivery = new[f".protections.deliveries[{n}]"]
        delivery["speeds"] = {"deque": [pump.get("speed", 0.0)] * 4}
        delivery |= {"power_credible_from": 0.45} if watch.get("power_is_credible") else {}
    for path, saved in old.items():
        if (since := saved.get("cause_since")) is not None:
            path = _moved(path)
            code = path.partition("[")[2].partition("]")[0]
            if code in INTERLOCKS and path.endswith(".trip"):
                # The guard now times these causes.
                new[f".guard.interlocks[{code}]"] = {
                    "present": True,
                    "time": now - since,
                    "at": now,
                    "on": saved.get("tripped", False),
                }
            elif not saved.get("tripped"):
                new[path] |= {"time": now - since, "rate": 1.0, "at": now}
