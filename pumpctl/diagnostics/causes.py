"""Which fault best explains a day's points, against the curves as commissioned.

Each cause is a few directions in which the terms may have moved. The causes are ranked by how likely they
make the readings, with all that is in doubt about the curves allowed for. Those that come close are all named.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import sqrt

from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.cases import Case, Explanation
from pumpctl.diagnostics.curves import WEATHER
from pumpctl.diagnostics.effects import Effects
from pumpctl.diagnostics.fit import Fitted, Terms, weigh
from pumpctl.diagnostics.points import SPELL_TIME, Point
from pumpctl.physics.matrix import Matrix, Vector, added, apply, dot, eliminate, inverse, plus_diagonal
from pumpctl.physics.sensorless import BAR
from pumpctl.signals import Cause

# Logs of odds: what a cause needs against none, on each of two days, and how far behind the best it may be and still be
# named.
NEEDED = 4.0
RIVAL = 4.0
MOST_FAULTS = 3
# For each kind of size: the least that is worth a visit, and how it is said.
_SIZES = {
    "efficiency": (0.03, "{} has lost {} of its efficiency"),
    "strainer": (0.03, "{} loses {} of its head on the way in, at the highest flow"),
    "back": (0.03, "{1} of its duty flow runs back through {0} while it stands"),
    "pressure": (0.03, "the pressure across the pumps reads {1} {2}"),
    "flow": (0.05, "the flow meter reads {1} {2}"),
    "power": (0.04, "the power of {0} reads {1} {2}"),
}


@dataclass(frozen=True, slots=True)
class Way:
    """A direction in the terms, of a usual size. Unless it is `signed`, it goes only forwards."""

    terms: dict[int, float]
    signed: bool = False


@dataclass(frozen=True, slots=True)
class Suspect:
    cause: Cause
    size: str
    pumps: tuple[int, ...]
    ways: tuple[Way, ...]


def _suspects(terms: Terms, names: Sequence[str], ran: Sequence[int]) -> Iterator[Suspect]:
    def ways(pumps: Sequence[int | None], signed: bool = False, **sizes: float) -> tuple[Way, ...]:
        return tuple(Way({terms.index(term, n): size for n in pumps}, signed) for term, size in sizes.items())

    def worn(pumps: tuple[int, ...]) -> tuple[Way, ...]:
        # An eroded impeller takes less power as well as making less head, and a rubbing one takes more.
        return ways(pumps, head=-0.05, slip=0.06) + ways(pumps, True, power=0.04)

    everything = tuple(ran)
    for n, name in enumerate(names):
        yield Suspect(Cause("leaking_valve", name), "back", (n,), ways([n], back=0.1))
        if n in ran:
            yield Suspect(Cause("worn_impeller", name), "efficiency", (n,), worn((n,)))
            yield Suspect(Cause("clogged_strainer", name), "strainer", (n,), ways([n], steep=0.08))
            yield Suspect(Cause("drifting_sensor", name, "power"), "power", (n,), ways([n], True, power=0.05))
    if len(ran) > 1:
        yield Suspect(Cause("worn_impeller"), "efficiency", everything, worn(everything))
    if len(names) > 1:
        yield Suspect(Cause("clogged_strainer"), "strainer", everything, ways([None], shared=0.1))
    yield Suspect(Cause("drifting_sensor", None, "pressure"), "pressure", (), ways([None], True, zero=0.05, gain=0.05))
    yield Suspect(Cause("drifting_sensor", None, "flow"), "flow", (), ways([None], True, meter=0.1, meter_zero=0.04))
    if terms.inlet_unseen:
        yield Suspect(Cause("inlet_changed"), "pressure", (), ways([None], True, zero=0.05))


class Inquiry:
    """One day's points, reduced to what they say of a change in the terms."""

    def __init__(
        self, settings: StationSettings, terms: Terms, points: Sequence[Point], base: Fitted, now: Fitted
    ) -> None:
        self._terms, self._base = terms, base.values
        self._names = [each.name for each in settings.pumps]
        evidence = weigh(terms, points, now.values)
        self._effects = Effects(terms, base.values, evidence.workings)
        scatter = max(base.scatter, now.scatter)
        normal = [[each / scatter for each in row] for row in evidence.normal]
        since = apply(normal, [a - b for a, b in zip(now.values, base.values, strict=True)])
        pull = [a / scatter + b for a, b in zip(evidence.pull, since, strict=True)]
        doubt = inverse(added(normal, inverse(plus_diagonal(base.covariance, terms.variances(**WEATHER)))))
        # What the doubt about the curves could explain is taken out of both.
        explained = [apply(doubt, row) for row in normal]
        self._pull = [each - dot(row, pull) for each, row in zip(pull, explained, strict=True)]
        self._normal: Matrix = [
            [each - dot(left, right) for each, right in zip(row, normal, strict=True)]
            for row, left in zip(normal, explained, strict=True)
        ]

    def could_see(self, change: Sequence[float]) -> bool:
        return dot(change, apply(self._normal, change)) > 2 * NEEDED

    def rules_out(self, change: Sequence[float]) -> bool:
        """Whether the day's points are far likelier without this change than with it."""
        return dot(change, apply(self._normal, change)) / 2 - dot(change, self._pull) > NEEDED

    def cases(self, mean_powers: Sequence[float]) -> Iterator[Case]:
        """`mean_powers` are the pumps' own, which a waste is a share of."""
        ran = sorted({n for each in self._effects.workings for n in each.point.pumps})
        suspects, accepted, so_far = list(_suspects(self._terms, self._names, ran)), list[Way](), 0.0
        found: list[list[Suspect]] = []
        while ran and suspects and len(found) < MOST_FAULTS:
            odds = [self._weigh([*accepted, *each.ways])[0] for each in suspects]
            ranked = sorted(zip(odds, suspects, strict=True), key=lambda pair: -pair[0])
            if (best := ranked[0][0]) - so_far < NEEDED * (1 + 2 * len(found)):
                break
            # A strong signal magnifies whatever the terms do not describe, so the margin grows with it.
            least = max(so_far + 0.5, best - RIVAL - 0.02 * (best - so_far))
            found.append([suspect for each, suspect in ranked if each > least])
            accepted, so_far = [*accepted, *found[-1][0].ways], best
            suspects = [each for each in suspects if each not in found[-1]]
        for rivals in found:
            others = [way for each in found if each is not rivals for way in each[0].ways]
            explained = [self._explain(each, others, mean_powers) for each in rivals]
            if explained[0][0]:
                yield Case("curves", tuple(explanation for _, explanation in explained))

    def _weigh(self, ways: Sequence[Way]) -> tuple[float, Vector, Matrix]:
        """The log of the odds, how far it has gone each way, and the covariance of that."""
        pulls = [sum([self._pull[n] * size for n, size in way.terms.items()]) for way in ways]
        normal = [
            [sum([self._normal[n][m] * x * y for n, x in a.terms.items() for m, y in b.terms.items()]) for b in ways]
            for a in ways
        ]
        firmness = [1.0] * len(ways)
        _, log_determinant = eliminate(plus_diagonal(normal, firmness))
        while True:
            covariance = inverse(plus_diagonal(normal, firmness))
            amounts = apply(covariance, pulls)
            backwards = [n for n, way in enumerate(ways) if not way.signed and firmness[n] == 1 and amounts[n] < 0]
            if not backwards:
                return (dot(amounts, pulls) - log_determinant) / 2, amounts, covariance
            firmness[min(backwards, key=amounts.__getitem__)] = 1e12

    def _changed(self, ways: Sequence[Way], amounts: Sequence[float]) -> Vector:
        values = list(self._base)
        for way, amount in zip(ways, amounts, strict=True):
            for n, size in way.terms.items():
                values[n] += amount * size
        return values

    def _explain(self, suspect: Suspect, others: list[Way], mean_powers: Sequence[float]) -> tuple[bool, Explanation]:
        """Also whether it is large enough to be worth a visit."""
        ways, (least, sentence) = suspect.ways, _SIZES[suspect.size]
        _, amounts, covariance = self._weigh([*ways, *others])
        amounts, values = amounts[: len(ways)], self._changed(ways, amounts[: len(ways)])
        size, signed = (
            self._effects.size(suspect.size, suspect.pumps, values),
            suspect.size in ("pressure", "flow", "power"),
        )
        nudged = ([each + 0.01 * (n == m) for m, each in enumerate(amounts)] for n in range(len(ways)))
        slope = [
            (self._effects.size(suspect.size, suspect.pumps, self._changed(ways, each)) - size) / 0.01
            for each in nudged
        ]
        amount = f"{100 * abs(size):.1f} ± {100 * BAR * sqrt(max(0.0, dot(slope, apply(covariance, slope)))):.1f} %"
        said = sentence.format(suspect.cause.pump or "each pump", amount, "high" if size > 0 else "low")
        hours = sum(each.point.spells for each in self._effects.workings) * SPELL_TIME / 3600
        evidence = f"Against commissioning, {hours:.1f} h of steady running read as if {said}."
        waste = None if signed else sum(share * mean_powers[n] for n, share in self._effects.waste(values).items())
        change = tuple(a - b for a, b in zip(values, self._base, strict=True))
        return (abs(size) if signed else size) >= least, Explanation(suspect.cause, evidence, waste, change=change)
