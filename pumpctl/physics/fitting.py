"""Pump curves from measured points, by least squares that resist outliers.

The daemon fits the points of a site file, so this may not import scipy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpctl.physics.fluid import GRAVITY
from pumpctl.physics.pump import Efficiency, Pump, input_terms

DATA_SHEET_DENSITY = 998.2
MOST_POINTS = 1500
# A point is an outlier if it misses by this many robust standard deviations, and by this share at least.
OUTLIER = 5.0
LEAST_MISS = 0.06
# Misses over this share count by their size, and not by its square.
HUBER = 0.01
# The model needs a head that bends down: by this share of shut-off head, at least, at the highest flow.
LEAST_BEND = 0.02
# Up to this many points, each can be left out in turn.
FEW = 60

Array = NDArray[Any]


class Unphysical(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class CurvePoint:
    """`speed` is a share of rated speed."""

    speed: float
    flow: float
    head: float
    power: float | None


@dataclass(frozen=True, slots=True)
class Fit:
    """`used` and `outliers` are indices of points. Those in neither were thinned out.

    `sags` says that the head bends upwards, which the model cannot follow.
    """

    pump: Pump
    speeds: int
    used: tuple[int, ...]
    outliers: frozenset[int]
    sags: bool


def fit_pump(points: Sequence[CurvePoint], shaft: bool, motor: Efficiency, drive: Efficiency) -> Fit:
    """`shaft` says whether the powers are at the shaft, or electrical. Raises Unphysical, with the cause."""
    count = min(len(points), MOST_POINTS)
    thinned = np.arange(count) * len(points) // max(1, count)
    speed, flow, head, power = np.array([(p.speed, p.flow, p.head, p.power or 0.0) for p in points]).reshape(-1, 4).T
    used = _without_slips(speed, flow, head, power, thinned, shaft)
    powered, similar = used[power[used] != 0], flow / speed
    top = float(similar[used].max(initial=0.0))
    if not top or _distinct(20 * similar[used] / top) < 3 or similar[used].min() > 0.75 * top:
        raise Unphysical("the points do not span a curve. Give at least three flows, well apart at one speed")
    if _distinct(20 * similar[powered] / top) < 3:
        raise Unphysical("the power is needed at three flows or more")
    rows, heads, scales = _head_problem(speed[used], flow[used] / top, head[used])
    found, bad = _robust(rows, heads, scales)
    a, b, c = found.tolist()
    if a <= 0 or a + b + c >= 0.98 * a:
        raise Unphysical(
            "the head does not fall with flow, as a centrifugal pump's does. Check the columns and their units"
        )
    # Whether the points are of one pump is judged before the bound on the bend, which is the model's fault.
    scatter = median(abs(rows @ found - heads) / (a * rows[:, 0]))
    sags = c > LEAST_BEND * a
    if c > -LEAST_BEND * a:
        a, b = _solve(rows @ [[1, 0], [0, 1], [-LEAST_BEND, 0]], heads, ~bad / scales**2).tolist()
        c = -LEAST_BEND * a
    speeds = _distinct(25 * speed[powered])
    powers, bad_power = _fit_power(speed[powered], flow[powered], power[powered], top, shaft)
    outliers = frozenset(thinned.tolist()) - set(used[~bad].tolist()) | set(powered[bad_power].tolist())
    pump = _assembled((a, b / top, c / top**2), powers, top, shaft, motor, drive)
    kept = tuple(index for index in used.tolist() if index not in outliers)
    _check([points[index] for index in kept], pump, scatter, len(outliers) / count)
    return Fit(pump, speeds, kept, outliers, sags)


def suspects(points: Sequence[CurvePoint], shaft: bool, motor: Efficiency, drive: Efficiency) -> list[int]:
    """Of points that were refused: those without any one of which the rest would fit."""
    found = []
    for index in range(len(points) if len(points) <= FEW / 2 else 0):
        try:
            fit_pump([*points[:index], *points[index + 1 :]], shaft, motor, drive)
        except Unphysical:
            continue
        found.append(index)
    return found


def _distinct(values: Array) -> int:
    return len(set(values.round()))


def _head_problem(speed: Array, share: Array, head: Array) -> tuple[Array, Array, Array]:
    """The terms, the heads, and what misses count over: the shut-off head, which no one wild value may set."""
    heads = np.sort(head / speed**2)
    scale = min(heads[-1], 2 * heads[-2 - len(heads) // 20]) or 1.0
    return np.column_stack((speed**2, speed * share, share**2)), head, scale * speed**2


def _power_terms(speed: Array, share: Array) -> Array:
    return np.fromiter(map(input_terms, share, speed), np.dtype((float, 6)))


def _without_slips(speed: Array, flow: Array, head: Array, power: Array, used: Array, shaft: bool) -> Array:
    """Gross errors at the ends of a curve pull any fit to themselves, so they go before it is made."""
    flows = np.sort((flow / speed)[used])
    if len(flows) < 5 or not flows[-2]:
        return used
    # A few flows far beyond all the others.
    last = range(len(flows) - 2 - len(flows) // 50, len(flows) - 1)
    top = next((flows[n] for n in last if flows[n + 1] > 4 * flows[n] > 0), flows[-1])
    used = used.compress((flow / speed)[used] <= top)
    if len(used) > FEW:
        return used
    used = np.delete(used, _lone_errors(*_head_problem(speed[used], flow[used] / top, head[used])))
    powered = used[power[used] != 0]
    several = not shaft and _distinct(25 * speed[powered]) > 1
    rows = _power_terms(speed[powered], flow[powered] / top)[:, [0, 1, 2] + [5] * several]
    wrong = powered[_lone_errors(rows, power[powered], power[powered])]
    return np.array([index for index in used if index not in wrong])


def _lone_errors(rows: Array, values: Array, scales: Array) -> list[int]:
    """The one or two points that lie far off a curve which fits all the others, as no other choice does."""
    for count in (1, 2) if len(rows) <= FEW / 4 else (1,):
        if len(rows) < rows.shape[1] + 2 * count:
            break
        trials = []
        for out in map(list, combinations(range(len(rows)), count)):
            weights = 1 / scales**2
            weights[out] = 0
            fitted = rows @ _solve(rows, values, weights)
            trials.append((weights @ (fitted - values) ** 2, out, fitted))
        (least, out, fitted), (second, *_) = sorted(trials)[:2]
        # A real curve may drop away at its end, so a low value must be lower than a high one is high.
        gross = (abs(fitted - values) > 0.25 * scales) & ((fitted <= values / 1.4) | (fitted >= 2 * values))
        if gross[out].all() and 5 * least < second and least < len(rows) * 0.04**2:
            return out
    return []


def _fit_power(speed: Array, flow: Array, power: Array, top: float, shaft: bool) -> tuple[list[float], Array]:
    """Coefficients of `input_terms`. The last two are losses that do not follow the cube, and need several speeds."""
    flows, speeds = _distinct(20 * (flow / speed) / top), _distinct(25 * speed)
    wanted = [0, 1, 2] + ([] if shaft else [3] * (flows > 4) + [4] * (speeds > 2) + [5] * (speeds > 1))
    rows, slow = _power_terms(speed, flow / top), [input_terms(x * n, n) for n in (0.15, 0.3) for x in (0, 1)]
    while True:
        found = np.zeros(6)
        found[wanted], bad = _robust(rows[:, wanted], power, power)
        # What fits well may still turn negative at a speed that the data did not reach.
        # And no loss falls as the speed rises: such a term only follows the errors of three speeds.
        if ((slow @ found).min() > 0 and found[4] >= 0) or wanted[-1] < 4:
            return (found / [1, top, top**2, top**3, 1, 1]).tolist(), bad
        wanted.remove(4 if 4 in wanted else 5)


def _assembled(
    head: tuple[float, float, float], powers: list[float], top: float, shaft: bool, motor: Efficiency, drive: Efficiency
) -> Pump:
    a, b, c = head
    if powers[0] + powers[4] + powers[5] <= 0:
        raise Unphysical("the power would be zero or less at no flow. Add a point at low flow, or check the column")

    def power(flow: float) -> float:
        return max(1e-9, sum(each * term for each, term in zip(powers, input_terms(flow, 1.0), strict=True)))

    # The duty point is that of best efficiency.
    duty = max((top * step / 100 for step in range(25, 101)), key=lambda q: q * (a + b * q + c * q * q) / power(q))
    duty_power = power(duty) * (1.0 if shaft else motor.at(1.0) * drive.at(1.0))
    curve = None if shaft else tuple(powers)
    shaft_curve = powers[0], powers[1], powers[2]
    return Pump(*head, shaft_curve, duty, duty_power, DATA_SHEET_DENSITY, motor, drive, input_curve=curve)


def _check(points: Sequence[CurvePoint], pump: Pump, scatter: float, left_out: float) -> None:
    ratios = [DATA_SHEET_DENSITY * GRAVITY * p.flow * p.head / p.power for p in points if p.power]
    best = max(ratios, default=0.0)
    if not 0.03 < best < 0.95:
        raise Unphysical(f"the best efficiency would be {best:.0%}. Check the units of flow, head and power")
    hump = max(0.0, pump.b) ** 2 / (-4 * pump.c)
    if scatter > 0.06 or left_out > 0.3 or hump > 0.25 * pump.a:
        raise Unphysical(
            "the points do not lie on one pump's curve. Check that they are of one pump, and give each one's speed"
        )


def _robust(rows: Array, values: Array, scales: Array) -> tuple[Array, Array]:
    """Least absolute error finds the outliers, and Huber's loss fits the rest. Misses count over `scales`."""

    def reweighted(found: Array, weights: Array, least_miss: float, turns: int) -> Array:
        for _ in range(turns):
            found = _solve(rows, values, weights / np.maximum(abs(rows @ found - values) / scales, least_miss))
        return found

    plain = 1 / scales**2
    found = _solve(rows, values, plain)
    if len(rows) < len(found) + 3:
        return found, np.zeros(len(rows), bool)
    # A value that is far too small would have a huge weight, so the search starts from even ones.
    found = reweighted(found, np.minimum(plain, 25 * median(plain)), 0.002, 20)
    misses = abs(rows @ found - values) / scales
    bad = misses > max(LEAST_MISS, OUTLIER * 1.48 * median(misses))
    return reweighted(found, plain * ~bad, HUBER, 8), bad


def _solve(rows: Array, values: Array, weights: Array) -> Array:
    found: Array = np.linalg.lstsq(rows * np.sqrt(weights)[:, None], values * np.sqrt(weights))[0]
    return found
