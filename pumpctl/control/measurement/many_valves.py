"""A station's valves, where they are too many to look at in every cycle.

They come every few seconds, and each value stands until the next. A valve can go anywhere in that time, so no jump
is questioned.
"""

from collections.abc import Iterable, Mapping

from pumpctl.signals import AWAITED, FEW_VALVES, Sample, kind_of

NAMED = 3


class ManyValves:
    """`failure` stands for all that are lost, and `spoken` names them. With few valves, `roles` is empty."""

    SNAPSHOT = "lost_since failure spoken"

    def __init__(self, sensors: Iterable[str]) -> None:
        valves = frozenset(role for role in sensors if kind_of(role) == "valve")
        self.roles = valves if len(valves) > FEW_VALVES else frozenset()
        self.lost_since: dict[str, float] = {}
        self.failure: Sample | None = None
        self.spoken = ""

    def step(self, sensors: Mapping[str, Sample], values: dict[str, float | None], now: float) -> None:
        if not (given := sorted(role for role in sensors if role in self.roles)):
            return
        values.update((role, sensors[role].value) for role in given)
        self.lost_since = {role: self.lost_since.get(role, now) for role in given if values[role] is None}
        lost = [role for role in self.lost_since if sensors[role].problem != AWAITED.problem] or [*self.lost_since]
        if not lost:
            self.failure, self.spoken = None, ""
            return
        first, names = sensors[lost[0]], [role.partition(":")[2] for role in lost[:NAMED]]
        shared = all(sensors[role].device == first.device for role in lost)
        self.failure = Sample(None, problem=first.problem, device=first.device * shared)
        more = f" and {len(lost) - NAMED} more" * (len(lost) > NAMED)
        self.spoken = f"valve:({', '.join(names)}{more})" if len(lost) > 1 else lost[0]
