"""Fits the station's deviations from its model to working points, with their covariance.

At each point the pumps' flows and their common head are unknown too. They are solved for and eliminated,
which leaves only what the readings say that the model could contradict. So one method serves with or
without a meter, a pressure sensor or the drives' power, and what they cannot show keeps its doubt.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import log, sqrt

from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.points import Point
from pumpctl.physics.matrix import Matrix, Vector, added, apply, dot, inverse
from pumpctl.physics.sensorless import Deviation, sensitivities, slopes

# For each pump: its deviation, and the flow back through its check valve while it stands.
PUMP_TERMS = (*Deviation._fields, "back")
# The zero and the gain of the pressure sensor and of the meter, and a loss in a shared suction pipe.
STATION_TERMS = ("zero", "gain", "meter_zero", "meter", "shared")

# Standard deviations of what no term describes, at one point.
HEAD_SCATTER = 0.004
POWER_SCATTER = 0.007
FLOW_SCATTER = 0.008
LEAST_SCATTER = 0.25
# A mains pressure that no sensor reads may swing by this share.
INLET_SWING = 0.2


class Terms:
    """Where each term lies in a vector of them all."""

    def __init__(self, settings: StationSettings) -> None:
        self.pumps = [each.driven.pump for each in settings.pumps]
        self.size = len(PUMP_TERMS) * len(self.pumps) + len(STATION_TERMS)
        self.top_head = max(pump.a for pump in self.pumps)
        self.all_flow = sum(sorted(pump.duty_flow for pump in self.pumps)[-settings.max_running :])
        self.inlet_unseen = settings.curve.boosts and "suction_pressure" not in settings.sensors
        self.sensor_scatter = 0.001 * self.top_head + INLET_SWING * abs(settings.inlet_head) * self.inlet_unseen

    def index(self, term: str, pump: int | None = None) -> int:
        if pump is None:
            return self.size - len(STATION_TERMS) + STATION_TERMS.index(term)
        return pump * len(PUMP_TERMS) + PUMP_TERMS.index(term)

    def variances(self, **deviations: float) -> Vector:
        return [deviations.get(term, 1e-4) ** 2 for term in PUMP_TERMS * len(self.pumps) + STATION_TERMS]

    def deviation(self, values: Sequence[float], pump: int) -> Deviation:
        first = pump * len(PUMP_TERMS)
        return Deviation(*values[first : first + len(Deviation._fields)])


@dataclass(frozen=True, slots=True)
class Working:
    """A point, with each pump's share of its duty flow, and the true head."""

    point: Point
    shares: tuple[float, ...]
    head: float


@dataclass(frozen=True, slots=True)
class Evidence:
    """The normal equations for a change of the terms. `misfit` is the sum of squares before it."""

    normal: Matrix
    pull: Vector
    misfit: float
    freedom: int
    workings: list[Working]


@dataclass(frozen=True, slots=True)
class Fitted:
    """`scatter` is the variance that is left over, against what was expected.

    `strain` is the square of how far the terms have moved from what was believed, in standard deviations.
    """

    values: Vector
    covariance: Matrix
    scatter: float
    strain: float
    workings: list[Working]


# A miss, its slopes against the point's unknowns, and against the terms. All are in standard deviations.
_Row = tuple[float, Vector, dict[int, float]]


def _rows(terms: Terms, point: Point, values: Sequence[float], unknowns: Vector, with_terms: bool) -> list[_Row]:
    *shares, head = unknowns
    station = terms.size - len(STATION_TERMS)
    zero, gain, meter_zero, meter, shared = values[station:]
    flows = [terms.pumps[n].duty_flow for n in point.pumps]
    total, rows = dot(shares, flows) / terms.all_flow, list[_Row]()
    trust = sqrt(point.weight / (1 + 2 / point.spells))

    def row(miss: float, scatter: float, own: Vector, by_term: dict[int, float]) -> None:
        weight = trust / scatter
        rows.append((miss * weight, [each * weight for each in own], {n: v * weight for n, v in by_term.items()}))

    for slot, (n, speed, power) in enumerate(zip(point.pumps, point.speeds, point.powers, strict=True)):
        pump, first = terms.pumps[n], n * len(PUMP_TERMS)
        made, taken, head_slope, power_slope = slopes(pump, terms.deviation(values, n), shares[slot], speed)
        of_head, of_power = (
            sensitivities(pump, shares[slot], speed, head_slope, power_slope) if with_terms else ((), ())
        )
        loss = terms.top_head * total * total
        own = [-2 * shared * terms.top_head * total * flow / terms.all_flow for flow in flows] + [-1.0]
        own[slot] += head_slope
        by_term = {first + k: each for k, each in enumerate(of_head) if each} | {station + 4: -loss}
        row(head - made + shared * loss, HEAD_SCATTER * pump.a * speed * speed, own, by_term)
        if power and power > 0:
            own = [power_slope * (k == slot) for k in range(len(unknowns))]
            row(log(power) - taken, POWER_SCATTER, own, {first + k: each for k, each in enumerate(of_power) if each})
    if point.head is not None:
        miss = point.head - head * (1 + gain) - zero * terms.top_head
        row(miss, terms.sensor_scatter, [0.0] * len(shares) + [1 + gain], {station: terms.top_head, station + 1: head})
    if point.flow is not None:
        backs = {
            terms.index("back", n): -pump.duty_flow * sqrt(max(0.0, head) / pump.a)
            for n, pump in enumerate(terms.pumps)
            if n not in point.pumps
        }
        net = total * terms.all_flow + sum([values[n] * each for n, each in backs.items()])
        miss = point.flow - net * (1 + meter) - meter_zero * terms.all_flow
        scatter = FLOW_SCATTER * abs(point.flow) + 0.002 * terms.all_flow
        by_term = backs | {station + 2: terms.all_flow, station + 3: net}
        row(miss, scatter, [flow * (1 + meter) for flow in flows] + [0.0], by_term)
    return rows


def _first_guess(terms: Terms, point: Point) -> Vector:
    pumps = [terms.pumps[n] for n in point.pumps]
    if point.flow is not None:
        place = point.flow / sum(pump.duty_flow * speed for pump, speed in zip(pumps, point.speeds, strict=True))
        shares = [place * speed for speed in point.speeds]
    else:
        shares = [
            max(0.3 * speed, pump.flow(point.head or 0.0, speed) / pump.duty_flow)
            for pump, speed in zip(pumps, point.speeds, strict=True)
        ]
    return [*shares, point.head or pumps[0].head(shares[0] * pumps[0].duty_flow, point.speeds[0])]


def _solved(terms: Terms, point: Point, values: Sequence[float]) -> tuple[Vector, list[_Row], Matrix] | None:
    """The point's unknowns, its rows there, and the inverse of their normal matrix. None if it says nothing."""
    unknowns, settled = _first_guess(terms, point), False
    for _ in range(12):
        rows = _rows(terms, point, values, unknowns, settled)
        if len(rows) <= len(unknowns):
            return None
        misses, columns = [row[0] for row in rows], list(zip(*[row[1] for row in rows], strict=True))
        solver = inverse([[dot(a, b) + 1e-6 * (a is b) for b in columns] for a in columns])
        if settled:
            return unknowns, rows, solver
        moves = apply(solver, [dot(column, misses) for column in columns])
        largest = max([abs(move) for move in moves[:-1]])
        unknowns = [each + move * min(1.0, 0.3 / (largest or 1.0)) for each, move in zip(unknowns, moves, strict=True)]
        if min(unknowns[:-1]) < -0.3:
            return None
        settled = largest < 0.02
    return None


def weigh(terms: Terms, points: Iterable[Point], values: Sequence[float], robust: bool = True) -> Evidence:
    normal, pull = [[0.0] * terms.size for _ in range(terms.size)], [0.0] * terms.size
    misfit, freedom, workings = 0.0, 0, []
    for point in points:
        # Behind a shut check valve, a pump's head is not the one that is read.
        if not (solved := _solved(terms, point, values)) or min(solved[0][:-1]) < 0.03:
            continue
        unknowns, rows, solver = solved
        own = [row[1] for row in rows]
        leverage = [apply(solver, each) for each in own]
        free = [[(a == b) - dot(left, right) for b, right in enumerate(own)] for a, left in enumerate(leverage)]
        misses = apply(free, [row[0] for row in rows])
        square, spare = dot(misses, misses), len(rows) - len(unknowns)
        # One wild point, as from a valve that was shut for a while, must not carry the rest with it.
        weight = 1 / (1 + square / (25 * spare)) if robust else 1.0
        columns = {n: [row[2].get(n, 0.0) for row in rows] for n in sorted({n for row in rows for n in row[2]})}
        for n, column in columns.items():
            left, line = [weight * each for each in apply(free, column)], normal[n]
            pull[n] += dot(left, misses)
            for m, other in columns.items():
                if m >= n:
                    line[m] = normal[m][n] = line[m] + dot(left, other)
        misfit, freedom = misfit + weight * square, freedom + spare
        workings.append(Working(point, tuple(unknowns[:-1]), unknowns[-1]))
    return Evidence(normal, pull, misfit, freedom, workings)


def fit(terms: Terms, points: Sequence[Point], mean: Vector, prior: Matrix, start: Vector) -> Fitted:
    """Gauss-Newton from `start`, for terms that were believed to have this `mean` and covariance."""
    firmness, values, scatter = inverse(prior), start, 1.0
    for turn in range(6):
        evidence = weigh(terms, points, values, robust=turn > 0)
        back = apply(firmness, [a - b for a, b in zip(mean, values, strict=True)])
        covariance = inverse(added([[each / scatter for each in row] for row in evidence.normal], firmness))
        moves = apply(covariance, [a / scatter + b for a, b in zip(evidence.pull, back, strict=True)])
        largest = max(map(abs, moves))
        values = [each + move * min(1.0, 0.15 / (largest or 1.0)) for each, move in zip(values, moves, strict=True)]
        left = evidence.misfit - 2 * dot(moves, evidence.pull) + dot(moves, apply(evidence.normal, moves))
        # What was expected counts as a few readings, since a handful may fit well by chance.
        scatter = max(LEAST_SCATTER, (left + 5) / (evidence.freedom + 5))
        if turn and largest < 0.005:
            break
    moved = [a - b for a, b in zip(values, mean, strict=True)]
    return Fitted(values, covariance, scatter, dot(moved, apply(firmness, moved)), evidence.workings)
