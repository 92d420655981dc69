"""Steady working points: readings averaged over a calm spell, and then with others like them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pumpctl.control.pump import ControlledPump
from pumpctl.physics.pump import Pump

SAMPLE_EVERY = 2.0
SAMPLES = 10
SPELL_TIME = SAMPLES * SAMPLE_EVERY
MOST_POINTS = 48
# A point follows its latest spells, so that what came before a fault soon fades from it.
MEMORY = 20


@dataclass(frozen=True, slots=True)
class Point:
    """`pumps` are the indices of those that ran, and `head` is across them. It is the mean of `spells`."""

    pumps: tuple[int, ...]
    speeds: tuple[float, ...]
    powers: tuple[float | None, ...]
    head: float | None
    flow: float | None
    spells: float = 1.0
    weight: float = 1.0


Points = dict[str, Point]


def _towards(old: float | None, new: float | None, share: float) -> float | None:
    return None if old is None or new is None else old + (new - old) * share


def add_point(points: Points, new: Point, pumps: Sequence[Pump]) -> None:
    """Points are alike if the same pumps run at about the same speed, and the same place on their curves."""
    pump, speed, power = pumps[new.pumps[0]], new.speeds[0], new.powers[0]
    if new.flow is not None:
        place = new.flow / sum(pumps[n].duty_flow for n in new.pumps) / speed / 0.15
    elif power is not None:
        place = power / pump.input_power(pump.duty_flow * speed, speed) / 0.07
    else:
        return
    known = "".join("-" if each is None else "+" for each in (new.head, new.flow, *new.powers))
    key = f"{new.pumps}{known}{[round(each / 0.06) for each in new.speeds]}{round(place)}"
    if old := points.pop(key, None):
        share = 1 / min(old.spells + 1, MEMORY)
        new = replace(
            new,
            speeds=tuple(a + (b - a) * share for a, b in zip(old.speeds, new.speeds, strict=True)),
            powers=tuple(_towards(a, b, share) for a, b in zip(old.powers, new.powers, strict=True)),
            head=_towards(old.head, new.head, share),
            flow=_towards(old.flow, new.flow, share),
            spells=old.spells + 1,
        )
    elif len(points) >= MOST_POINTS:
        del points[min(points, key=lambda each: points[each].spells)]
    points[key] = new


class Spell:
    """Gathers samples for as long as the same pumps run at a steady speed and head."""

    def __init__(self) -> None:
        self._pumps: tuple[int, ...] = ()
        self._rows: list[list[float | None]] = []

    def end(self) -> None:
        self._pumps, self._rows = (), []

    def add(self, all_pumps: Sequence[ControlledPump], head: float | None, flow: float | None) -> Point | None:
        pumps: tuple[int, ...] = ()
        row, powers = [head, flow], []
        for n, pump in enumerate(all_pumps):
            if pump.running:
                pumps += (n,)
                row.append(pump.speed)
                powers.append((pump.reading.power or None) if pump.reading else None)
        row += powers
        if pumps != self._pumps or not self._like_the_first(row):
            # The first sample after a change still holds some of it.
            self._pumps, self._rows = pumps, [row]
            return None
        self._rows.append(row)
        if len(self._rows) <= SAMPLES:
            return None
        columns, self._rows = list(zip(*self._rows[1:], strict=True)), [row]
        means = [None if None in column else sum(column) / SAMPLES for column in columns]
        speeds = tuple([each or 0.0 for each in means[2 : 2 + len(pumps)]])
        return Point(pumps, speeds, tuple(means[2 + len(pumps) :]), means[0], means[1])

    def _like_the_first(self, row: list[float | None]) -> bool:
        first = self._rows[0]
        # A change of head moves water in or out of a tank, unseen by a meter beyond it.
        if row[0] is not None and first[0] is not None and abs(row[0] - first[0]) > 0.012 * abs(first[0]):
            return False
        return all(abs((row[n] or 0.0) - (first[n] or 0.0)) < 0.012 for n in range(2, 2 + len(self._pumps)))
