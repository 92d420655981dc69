"""The snapshot of a version 2 recording, in today's terms. That controller had another pressure loop and sleep."""

from pumpctl.control.settings import StationSettings
from pumpctl.storage.snapshot import Snapshot

_OBSERVER = ".regulator.disturbance_observer"


def migrate(old: Snapshot, settings: StationSettings) -> Snapshot:
    """What it knew of the sensor and of its own hunting is kept. It finds the load again, as after any pause."""
    new = {path: dict(saved) for path, saved in old.items() if not path.startswith(_OBSERVER)}
    observer, found = old.get(_OBSERVER, {}), old.get(f"{_OBSERVER}.filter", {})
    head = settings.curve.design_head
    units = {"noise": head * head, "least_noise": head * head, "resolution": head, "sample": head}
    new[f"{_OBSERVER}.filter"] = {key: found[key] / unit for key, unit in units.items() if key in found}
    new[_OBSERVER] = {key: observer[key] for key in observer.keys() & {"sample", "resume_at"}}
    new.setdefault(".regulator", {}).update({key: observer[key] for key in observer.keys() & {"pause", "hunted_at"}})
    # A try at sleep that was under way is given up, and is made again by today's rules.
    for path in ".regulator", ".sequencer.loop":
        new.get(path, {}).pop("probing", None)
    sleeper = new.get(".sequencer.sleeper", {})
    for key in "busy_power", "lowest", *["phase"] * (sleeper.get("phase") != "asleep"):
        sleeper.pop(key, None)
    if duty := new.get("", {}).get("duty"):
        kept = {key: each for key, each in duty["with"].items() if key not in ("probing", "restart_from")}
        new[""]["duty"] = duty | {"with": kept}
    return new
