"""What the stations keep across a restart: gathered for the state file, and taken up from it."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from pumpctl.config.scales import relearn_under, scales
from pumpctl.config.site import Site
from pumpctl.control.insight.memory import learned
from pumpctl.control.memory import recall, remember
from pumpctl.control.savings import SavingsMeter
from pumpctl.control.station import Station
from pumpctl.daemon.loop import StationLoop
from pumpctl.daemon.state_file import Contents, Corrupt


class Memories:
    def __init__(self, site: Site, loops: Mapping[str, StationLoop]) -> None:
        self._site, self._loops = site, loops
        self._revisions = dict.fromkeys(loops, 0)
        self._absent_pumps: dict[str, dict[str, Any]] = {}

    def check(self, contents: Contents) -> None:
        """Tries them on spare controllers, so that damaged ones leave the real ones untouched."""
        try:
            for name, settings in self._site.stations.items():
                if name in contents.stations:
                    self._restore(type(self._loops[name].station)(settings), SavingsMeter(settings), contents)
        except Exception:  # Whatever it is, it would otherwise end the daemon at every start.
            raise Corrupt("its contents are damaged") from None

    def take_up(self, contents: Contents) -> None:
        for name, (_, memory) in contents.stations.items():
            if loop := self._loops.get(name):
                self._restore(loop.station, loop.meter, contents)
                present = {unit.name for unit in loop.station.units}
                self._absent_pumps[name] = {key: pump for key, pump in memory["pumps"].items() if key not in present}

    def gather(self, names: set[str] | None) -> dict[str, Any]:
        """Of the stations that are named, or of all."""
        return {name: self._memory(name) for name in self._loops if names is None or name in names}

    def lessons(self, everything: bool) -> Iterator[tuple[str, dict[str, Any]]]:
        """Of every station, or of those that have been fitted anew since the last call."""
        for name, loop in self._loops.items():
            if everything or loop.station.insight.revision != self._revisions[name]:
                self._revisions[name] = loop.station.insight.revision
                yield name, learned(loop.station) | {"scales": scales(self._site, name)}

    def _memory(self, station: str) -> dict[str, Any]:
        loop = self._loops[station]
        memory = remember(loop.station) | {"savings": loop.meter.saved()}
        # A pump that is taken out of the site file for a while keeps its hours.
        memory["pumps"] |= self._absent_pumps.get(station, {})
        return memory

    def _restore(self, station: Station, meter: SavingsMeter, contents: Contents) -> None:
        name = station.settings.name
        saved_at, memory = contents.stations[name]
        # A clock that has gone back makes no override last longer than it had left.
        recall(station, memory, time.monotonic(), max(0.0, time.time() - saved_at))
        if "savings" in memory:
            meter.restore(memory["savings"])
        if name in contents.lessons:
            relearn_under(self._site, station, contents.lessons[name])
