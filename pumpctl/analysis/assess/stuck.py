"""Points whose value stands still while it should move. What they logged meanwhile is not used."""

from dataclasses import dataclass

import numpy as np

from pumpctl.analysis.assess.log import Log, Mask, Values, spans
from pumpctl.analysis.assess.operation import Operation, highest

SHORTEST, SHORTEST_OF_TEMPERATURE = 3 * 3600.0, 12 * 3600.0
# At its usual pace, the value would have changed this often in that time.
MISSED_CHANGES = 20
# What must have moved meanwhile, and by what share of its highest value.
WITNESSES = {
    "flow": {"speed": 0.05, "power": 0.12, "dp": 0.1},
    "dp": {"flow": 0.12, "speed": 0.05, "power": 0.12},
    "speed": {"flow": 0.12, "power": 0.12},
    "power": {"flow": 0.15, "speed": 0.05},
    "supply": {"flow": 0.15, "speed": 0.08},
    "return": {"flow": 0.15, "speed": 0.08},
}


@dataclass(frozen=True, slots=True)
class Stuck:
    role: str
    value: float
    first: int
    during: Mask
    why: str


def find_stuck(log: Log, operation: Operation) -> list[Stuck]:
    found = []
    for role, values in log.values.items():
        if (point := log.points[role]).kind in WITNESSES and np.isfinite(values).any():
            on = operation.pumps.get(point.which, operation.running)
            never_moves = np.nanmin(values) == np.nanmax(values)
            stuck = _all_along(log, role, on, operation) if never_moves else _for_a_time(log, role, on, operation)
            found += [stuck] if stuck else []
    return found


def _moves(values: Values | None, during: Mask | slice, share: float) -> bool:
    known = () if values is None else values[during][np.isfinite(values[during])]
    if values is None or len(known) <= 5:
        return False
    return bool(np.ptp(np.percentile(known, [3, 97])) > share * highest(values))


def _witness(kind: str, operation: Operation, during: Mask | slice) -> str | None:
    moved = [name for name, share in WITNESSES[kind].items() if _moves(getattr(operation, name), during, share)]
    return f"the {moved[0].replace('dp', 'Δp')} changes" if moved else None


def _all_along(log: Log, role: str, on: Mask, operation: Operation) -> Stuck | None:
    """A loop may hold a round Δp or temperature to the last digit, and a pump may run at one speed."""
    values, point = log.values[role], log.points[role]
    known, value = np.isfinite(values), float(np.nanmax(values))
    why = _witness(point.kind, operation, on & known)
    stands = known & operation.known & ~on
    statuses = list(log.of_kind("status").values())
    if statuses and point.kind == "speed" and not point.which:
        stands |= known & (np.fmax.reduce(statuses) == 0)
    if value and point.kind in ("flow", "dp", "speed", "power") and log.hours(stands) >= 1:
        # One speed command may serve all the pumps, whichever of them runs.
        own = point.kind != "speed" or not point.which or not (operation.running & stands).any()
        why = "the pumps stop and start" if own and not _moves(operation.dp, on, 0.08) else None
    elif point.kind in ("dp", "supply", "return") and value:
        typed = 10 * ((value - point.unit.zero) / point.unit.factor if point.unit else value)
        wanted = log.values.get("setpoint") if point.kind == "dp" else None
        held = (
            abs(typed - round(typed)) < 1e-3 if wanted is None else np.nanmedian(np.abs(wanted - value)) < 0.01 * value
        )
        why = None if held else why
    elif point.kind == "speed" and value:
        # At one speed, the Δp would fall as the flow rises.
        dp = operation.dp
        why = why if dp is not None and highest(dp) > 0 and not _moves(dp, on, 0.02) and np.nanstd(dp) > 0 else None
    elif not value and point.which:
        why = None if point.kind == "speed" and not on.any() else why
    if why is None or log.hours(known) < SHORTEST / 3600:
        return None
    return Stuck(role, value, int(np.argmax(known)), known, why)


def _for_a_time(log: Log, role: str, on: Mask, operation: Operation) -> Stuck | None:
    values, kind = log.values[role], log.points[role].kind
    same = np.append(values[1:] == values[:-1], False)
    shortest = SHORTEST_OF_TEMPERATURE if kind in ("supply", "return") else SHORTEST
    still = [(first, last + 1) for first, last in _long(spans(same), shortest / log.step)]
    elsewhere = on & np.isfinite(values)
    for first, last in still:
        elsewhere[first:last] = False
    pace = (~same[elsewhere]).mean() if elsewhere.sum() > 10 else 0.0
    if not pace or (kind == "dp" and pace < 0.5 and np.nanstd(values[elsewhere]) < 0.01 * highest(values)):
        # A Δp that is held well and read coarsely may well stand still.
        return None
    during, why = np.zeros(len(values), bool), None
    for first, last in still:
        running = np.zeros(len(values), bool)
        running[first:last] = on[first:last]
        # A speed may rest at either of its limits.
        at_limit = kind == "speed" and not 1.03 * np.nanmin(values[on]) < values[first] < 0.97 * highest(values)
        idle = kind == "flow" and values[first] == 0 and not _moves(operation.speed, running, 0.1)
        long = running.sum() * log.step >= shortest and pace * running.sum() >= MISSED_CHANGES
        if long and not (at_limit or idle) and (seen := _witness(kind, operation, running)):
            during[first:last], why = True, why or seen
    first = int(np.argmax(during))
    return Stuck(role, float(values[first]), first, during, why) if why else None


def _long(runs: np.ndarray, steps: float) -> list[list[int]]:
    """The longest few, since each costs a pass over the log."""
    lengths = runs[:, 1] - runs[:, 0]
    return list(runs[np.argsort(-lengths)[: min(400, int((lengths >= steps).sum()))]].tolist())
