"""Keeps what is usable of stored state, so that damage to one part loses only that part."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pumpctl.storage.state_copy import Copy
from pumpctl.storage.state_file import Contents, Corrupt, parsed

_NOTHING: Any = object()


def salvage(
    contents: Contents, copy: Copy | None, check: Callable[[Contents], None], blank: Callable[[str], dict[str, Any]]
) -> None:
    """Leaves in `contents` the newest of it and of `copy` that passes `check`. `blank` gives a new station's state."""

    def passes(name: str, saved_at: float, calibration: dict[str, Any], retained: Any) -> bool:
        try:
            check(Contents({name: (saved_at, retained)}, calibration=calibration))
        except Corrupt:
            return False
        return True

    # Record numbers order the two, since the wall clock may have been set back. Damage may have taken some away.
    lead = copy.last - contents.last if copy and not contents.damaged else 0
    copied = {name: (at, parsed(text)) for name, (at, text) in copy.stations.items()} if copy else {}
    for name in contents.stations | copied | contents.calibration:
        # In a tie the copy comes last and wins, since it alone has a checksum.
        versions = [(0, *contents.stations[name])] if name in contents.stations else []
        versions += [(lead, *copied[name])] if name in copied else []
        versions.sort(key=lambda version: version[:2])
        kept, saved_at = None, 0.0
        for _, saved_at, retained in versions:
            usable = partial(passes, name, saved_at, {})
            if retained == kept or usable(retained):
                kept = retained
            else:
                kept, contents.damaged = _merged(kept or blank(name), retained, usable), True
        if kept := kept or blank(name):
            contents.stations[name] = saved_at, kept
        if name in contents.calibration and not passes(name, saved_at, {name: contents.calibration[name]}, kept):
            del contents.calibration[name]
            contents.damaged = True


def _merged(good: Any, suspect: Any, passes: Callable[[Any], bool]) -> Any:
    """As much of `suspect` as passes, and `good` for the rest. It knows nothing of what they hold."""
    if passes(suspect):
        return suspect
    if isinstance(suspect, dict) and isinstance(good, dict):
        kept = dict(good)
        for key, value in suspect.items():
            part = _merged(kept.get(key, _NOTHING), value, partial(_passes_in, passes, kept, key))
            if part is not _NOTHING:
                kept[key] = part
        return kept
    if isinstance(suspect, list):
        return [item for item in suspect if passes([item])] or good
    return good


def _passes_in(passes: Callable[[Any], bool], whole: dict[str, Any], key: str, part: Any) -> bool:
    return passes(whole | {key: part})
