"""The snapshot of a version 2 recording, in today's terms. Its disturbance observer had another model of the plant."""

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
    return new
