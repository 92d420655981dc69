"""Fits the station's deviations from its model to working points, with their covariance.

At each point the pumps' flows and their common head are unknown too. They are solved for and eliminated,
which leaves only what the readings say that the model could contradict. So one method serves with or
without a meter, a pressure sensor or the drives' power, and what they cannot show keeps its doubt.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import log, sqrt
from operator import mul
from typing import Any

import numpy as np
from numpy.linalg import inv, solve
from numpy.typing import NDArray

from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.points import Point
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

Array = NDArray[Any]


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

    def covariance(self, **deviations: float) -> Array:
        return np.diag([deviations.get(term, 1e-4) ** 2 for term in PUMP_TERMS * len(self.pumps) + STATION_TERMS])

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

    normal: Array
    pull: Array
    misfit: float
    freedom: int
    workings: list[Working]


@dataclass(frozen=True, slots=True)
class Fitted:
    """`scatter` is the variance that is left over, against what was expected.

    `strain` is the square of how far the terms have moved from what was believed, in standard deviations.
    `values` are plain floats, since control and the state file get them.
    """

    values: list[float]
    covariance: Array
    scatter: float
    strain: float
    workings: list[Working]


def _linearised(terms: Terms, point: Point, values: list[float], unknowns: list[float]) -> tuple[Array, Array, Array]:
    """The residuals in standard deviations, and their Jacobians: against the point's unknowns, and the terms."""
    *shares, head = unknowns
    station = terms.size - len(STATION_TERMS)
    zero, gain, meter_zero, meter, shared = values[station:]
    flows = [terms.pumps[n].duty_flow for n in point.pumps]
    total = sum(map(mul, shares, flows)) / terms.all_flow
    loss, rows = terms.top_head * total * total, list[list[float]]()

    def row(scatter: float, miss: float, own: list[float], first: int, by_term: Sequence[float]) -> None:
        rows.append([scatter, miss, *own, *[0.0] * first, *by_term, *[0.0] * (terms.size - first - len(by_term))])

    for slot, (n, speed, power) in enumerate(zip(point.pumps, point.speeds, point.powers, strict=True)):
        pump, first = terms.pumps[n], n * len(PUMP_TERMS)
        made, taken, head_slope, power_slope = slopes(pump, terms.deviation(values, n), shares[slot], speed)
        of_head, of_power = sensitivities(pump, shares[slot], speed, head_slope, power_slope)
        own = [-2 * shared * terms.top_head * total * flow / terms.all_flow for flow in flows] + [-1.0]
        own[slot] += head_slope
        row(HEAD_SCATTER * pump.a * speed * speed, head - made + shared * loss, own, first, of_head)
        rows[-1][terms.index("shared") - terms.size] = -loss
        if power and power > 0:
            own = [power_slope * (k == slot) for k in range(len(unknowns))]
            row(POWER_SCATTER, log(power) - taken, own, first, of_power)
    if point.head is not None:
        miss = point.head - head * (1 + gain) - zero * terms.top_head
        row(terms.sensor_scatter, miss, [0.0] * len(shares) + [1 + gain], station, (terms.top_head, head))
    if point.flow is not None:
        by_term = [0.0] * station
        for n, pump in enumerate(terms.pumps):
            if n not in point.pumps:
                by_term[terms.index("back", n)] = -pump.duty_flow * sqrt(max(0.0, head) / pump.a)
        net = total * terms.all_flow + sum(map(mul, values, by_term))
        miss = point.flow - net * (1 + meter) - meter_zero * terms.all_flow
        scatter = FLOW_SCATTER * abs(point.flow) + 0.002 * terms.all_flow
        own = [flow * (1 + meter) for flow in flows] + [0.0]
        row(scatter, miss, own, 0, [*by_term, 0.0, 0.0, terms.all_flow, net])
    table = np.array(rows)
    table *= sqrt(point.weight / (1 + 2 / point.spells)) / table[:, :1]
    return table[:, 1], table[:, 2 : -terms.size], table[:, -terms.size :]


def _first_guess(terms: Terms, point: Point) -> list[float]:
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


def _solved(terms: Terms, point: Point, values: list[float]) -> tuple[list[float], Array, Array] | None:
    """The point's unknowns, and what they leave of the residuals and of the terms' Jacobian. None if nothing."""
    unknowns, settled = _first_guess(terms, point), False
    ridge = 1e-6 * np.eye(len(unknowns))
    for _ in range(12):
        misses, own, by_term = _linearised(terms, point, values, unknowns)
        if len(misses) <= len(unknowns):
            return None
        solver = solve(own.T @ own + ridge, own.T)
        if settled:
            free = np.eye(len(misses)) - own @ solver
            return unknowns, free @ misses, free @ by_term
        moves = solver @ misses
        largest = abs(moves[:-1]).max()
        unknowns = (unknowns + moves * 0.3 / max(0.3, largest)).tolist()
        if min(unknowns[:-1]) < -0.3:
            return None
        settled = largest < 0.02
    return None


def weigh(terms: Terms, points: Iterable[Point], values: list[float], robust: bool = True) -> Evidence:
    normal, pull = np.zeros((terms.size, terms.size)), np.zeros(terms.size)
    misfit, freedom, workings = 0.0, 0, []
    for point in points:
        # Behind a shut check valve, a pump's head is not the one that is read.
        if not (solved := _solved(terms, point, values)) or min(solved[0][:-1]) < 0.03:
            continue
        unknowns, misses, jacobian = solved
        square, spare = float(misses @ misses), len(misses) - len(unknowns)
        # One wild point, as from a valve that was shut for a while, must not carry the rest with it.
        weight = 1 / (1 + square / (25 * spare)) if robust else 1.0
        normal += weight * jacobian.T @ jacobian
        pull += weight * misses @ jacobian
        misfit, freedom = misfit + weight * square, freedom + spare
        workings.append(Working(point, tuple(unknowns[:-1]), unknowns[-1]))
    return Evidence(normal, pull, misfit, freedom, workings)


def fit(terms: Terms, points: Sequence[Point], mean: list[float], prior: Array, start: list[float]) -> Fitted:
    """Gauss-Newton from `start`, for terms that were believed to have this `mean` and covariance."""
    precision, values, scatter = inv(prior), np.array(start), 1.0
    for turn in range(6):
        evidence = weigh(terms, points, values.tolist(), robust=turn > 0)
        covariance = inv(evidence.normal / scatter + precision)
        moves = covariance @ (evidence.pull / scatter + precision @ (mean - values))
        largest = abs(moves).max()
        values += moves * 0.15 / max(0.15, largest)
        left = float(evidence.misfit - 2 * moves @ evidence.pull + moves @ evidence.normal @ moves)
        # What was expected counts as a few readings, since a handful may fit well by chance.
        scatter = max(LEAST_SCATTER, (left + 5) / (evidence.freedom + 5))
        if turn and largest < 0.005:
            break
    strain = float((values - mean) @ precision @ (values - mean))
    return Fitted(values.tolist(), covariance, scatter, strain, evidence.workings)
