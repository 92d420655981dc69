"""How long each valve has asked for more Δp, and Guideline 36's alarm on that."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from pumpctl.control.alarms import Alarms, listed

# The alarm is for more than this share of the running time, from 40 h on. The counts start afresh after 400 h.
MOST_SHARE, FROM_TIME, UNTIL_TIME = 0.7, 40 * 3600.0, 400 * 3600.0


class RequestHours:
    SNAPSHOT = "_asked _ran _alarmed"

    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._asked: dict[str, float] = {}
        self._ran = 0.0
        self._alarmed: list[str] = []

    def step(self, asking: Iterable[str], dt: float) -> None:
        """Call while water flows."""
        if self._ran >= UNTIL_TIME:
            self.reset()
        self._ran += dt
        for name in asking:
            self._asked[name] = self._asked.get(name, 0.0) + dt

    def annunciate(self, rogues: Collection[str]) -> None:
        """One cause, one alarm: a rogue has its own."""
        counted = self._asked.items() if self._ran >= FROM_TIME else ()
        # One that hovers at the limit does not come and go.
        self._alarmed = [
            name
            for name, time in counted
            if name not in rogues and time > (MOST_SHARE - 0.02 * (name in self._alarmed)) * self._ran
        ]
        if not self._alarmed:
            self._alarms.clear("valve_requests")
            return
        self._alarms.set(
            "valve_requests",
            f"{listed(self._alarmed)} asked for more Δp for over {MOST_SHARE * 100:.0f} % of the last "
            f"{self._ran / 3600:.0f} running hours. Check that branch's balancing, its coil and its setpoint.",
        )

    def reset(self) -> None:
        self._asked, self._ran = {}, 0.0

    def save(self) -> dict[str, Any]:
        return {"asked": self._asked, "ran": self._ran}

    def restore(self, saved: dict[str, Any], names: Sequence[str]) -> None:
        self._asked = {name: float(time) for name, time in saved["asked"].items() if name in names}
        self._ran = float(saved["ran"])
