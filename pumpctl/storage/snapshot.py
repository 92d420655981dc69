"""A controller's whole state between two cycles, as plain data, so that a replay can begin in mid-run.

Only what differs from a new controller is kept, by its path from the station. What comes from the settings is
therefore left out, and a snapshot can be laid over a controller with other settings, or of a later release.
Whatever has no place there is passed over.
"""

import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

from pumpctl.control.station import Station

_PLAIN = (float, int, str, bool, type(None))
_SEQUENCES: dict[str, Any] = {each.__name__: each for each in (tuple, set, frozenset, deque)}
_PACKAGES = ("pumpctl.control.", "pumpctl.physics.", "pumpctl.signals", "pumpctl.guard")


def _attributes(thing: Any) -> Iterator[tuple[str, Any]]:
    names = [
        *getattr(thing, "__dict__", ()),
        *(n for kind in type(thing).__mro__ for n in vars(kind).get("__slots__", ())),
    ]
    return ((name, value) for name in names if not callable(value := getattr(thing, name)))


def _is_ours(thing: Any) -> bool:
    return type(thing).__module__.startswith(_PACKAGES) and not isinstance(thing, tuple)


def _is_frozen(thing: Any) -> bool:
    return bool(getattr(getattr(thing, "__dataclass_params__", None), "frozen", False))


def _classes() -> dict[str, type]:
    """The only kinds of object that a snapshot can call into being."""
    modules = [module for name, module in sys.modules.items() if name.startswith(_PACKAGES)]
    kinds = (kind for module in modules for kind in vars(module).values() if isinstance(kind, type))
    return {kind.__name__: kind for kind in kinds if kind.__module__.startswith(_PACKAGES)}


class Snapshots:
    """Make it from a new station, before anything has changed that."""

    def __init__(self, station: Station) -> None:
        self._parts: dict[str, Any] = {}
        self._paths: dict[int, str] = {}
        self._find(station)
        self._new = {
            path: {name: (value, self._plain(value)) for name, value in _attributes(part)}
            for path, part in self._parts.items()
            if not _is_frozen(part)
        }

    def follow(self, station: Station) -> None:
        """For a station that takes the first one's place. It has the same guard, which is no longer new."""
        known, self._parts, self._paths = self._parts, {}, {}
        self._find(station)
        self._parts = {path: self._parts[path] for path in known}
        self._paths = {id(part): path for path, part in self._parts.items()}

    def take(self) -> dict[str, dict[str, Any]]:
        snapshot = {}
        for path, new in self._new.items():
            now = ((name, self._plain(value)) for name, value in _attributes(self._parts[path]))
            if changed := {name: value for name, value in now if name not in new or value != new[name][1]}:
                snapshot[path] = {"class": type(self._parts[path]).__name__, **changed}
        return snapshot

    def lay_over(self, snapshot: dict[str, dict[str, Any]]) -> None:
        classes = _classes()
        for path, changed in snapshot.items():
            if path not in self._new or changed["class"] != type(self._parts[path]).__name__:
                continue
            for name in changed.keys() & self._new[path].keys():
                try:
                    value = self._made(changed[name], classes)
                except LookupError:
                    continue
                old = self._new[path][name][0]
                # Other parts may hold this very list or mapping.
                if isinstance(old, list) and isinstance(value, list):
                    old[:] = value
                elif isinstance(old, deque):
                    old.extend(value)
                else:
                    setattr(self._parts[path], name, value)
        self._parts[""].rederive()

    def _find(self, station: Station) -> None:
        """Breadth first, so that a path is short, and does not depend on which part happens to hold a reference."""
        queue: deque[tuple[str, Any]] = deque([("", station)])
        while queue:
            path, thing = queue.popleft()
            if isinstance(thing, dict | list | tuple):
                items = thing.items() if isinstance(thing, dict) else enumerate(thing)
                queue.extend((f"{path}[{key}]", each) for key, each in items if not isinstance(each, _PLAIN))
            elif _is_ours(thing) and id(thing) not in self._paths:
                self._parts[path], self._paths[id(thing)] = thing, path
                queue.extend(
                    (f"{path}.{name}", each) for name, each in _attributes(thing) if not isinstance(each, _PLAIN)
                )

    def _plain(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if id(value) in self._paths:
            return {"at": self._paths[id(value)]}
        if isinstance(value, list):
            return [each if type(each) is float else self._plain(each) for each in value]
        if isinstance(value, dict):
            return {
                "dict": [[self._plain(key), self._plain(each)] for key, each in value.items() if not callable(each)]
            }
        if _is_ours(value):
            return {"new": type(value).__name__, "with": {name: self._plain(each) for name, each in _attributes(value)}}
        return {type(value).__name__: [self._plain(each) for each in value]}

    def _made(self, plain: Any, classes: dict[str, type]) -> Any:
        if isinstance(plain, list):
            return [self._made(each, classes) for each in plain]
        if not isinstance(plain, dict):
            return plain
        if "at" in plain:
            return self._parts[plain["at"]]
        if "new" in plain:
            thing: Any = object.__new__(classes[plain["new"]])
            for name, each in plain["with"].items():
                object.__setattr__(thing, name, self._made(each, classes))
            return thing
        ((kind, items),) = plain.items()
        items = self._made(items, classes)
        if kind == "dict" or kind in _SEQUENCES:
            return dict(items) if kind == "dict" else _SEQUENCES[kind](items)
        named: Any = classes[kind]
        return tuple.__new__(named, items)
