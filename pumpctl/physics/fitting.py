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
# Speeds closer than this ratio count as one. An induction motor's slip alone spreads them by up to 8 %.
SPEED_STEP = 1.1
# The errors of a log do not average out as independent ones would, so it counts as this many points at most.
INDEPENDENT = 50
# A flow meter's readings are taken to scatter by this share at most.
METER_SCATTER = 0.05

_NO_SPAN = "the points do not span a curve"

Array = NDArray[Any]


class Unphysical(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class _Usual:
    """A usual pump's curve, in shares of its value at the middle flow, each with its spread among pumps.

    `bend` is the size there of the `term` that shapes it. The value at no flow is held within `bounds`.
    """

    name: str
    at_no_flow: tuple[float, float]
    bounds: tuple[float, float]
    term: int
    bend: tuple[float, float]


_HEAD = _Usual("head", (1.3, 0.2), (1.05, 4.0), 1, (0.0, 0.15))
_POWER = _Usual("power", (0.55, 0.18), (0.2, 1.3), 2, (-0.15, 0.2))


@dataclass(frozen=True, slots=True)
class Guess:
    """Of a curve that was drawn towards a usual one: whether the points fix its slope and its bend by themselves.

    `doubt` is two standard deviations of its value at no flow, as a share of that.
    """

    name: str
    slope_fixed: bool
    bend_fixed: bool
    doubt: float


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
    guesses: tuple[Guess, ...]


def fit_pump(
    points: Sequence[CurvePoint], shaft: bool, motor: Efficiency, drive: Efficiency, may_guess: bool = False
) -> Fit:
    """`shaft` says whether the powers are at the shaft, or electrical. Raises Unphysical, with the cause.

    Points that span no curve are refused, unless it `may_guess` the shape.
    """
    count = min(len(points), MOST_POINTS)
    speed, flow, head, power = np.array([(p.speed, p.flow, p.head, p.power or 0.0) for p in points]).reshape(-1, 4).T
    similar, thinned = flow / speed, np.arange(count) * len(points) // max(1, count)
    used = _without_slips(speed, flow, head, power, thinned, shaft)
    if may_guess and len(used) >= 10:
        used = used[~_strays(similar[used], (head / speed**2)[used])]
    top = float(similar[used].max(initial=0.0))
    spans = top and _distinct(20 * similar[used] / top) >= 3 and similar[used].min() <= 0.75 * top
    if not (spans or (top and may_guess and len(used) >= 6)):
        raise Unphysical(f"{_NO_SPAN}. Give at least three flows, well apart at one speed")
    powered = power[used] != 0
    if powered.sum() < 3 or (spans and _distinct(20 * similar[used[powered]] / top) < 3):
        raise Unphysical("the power is needed at three flows or more")
    speed, share = speed[used], similar[used] / top
    problem = _Problem(*_head_problem(speed, share * speed, head[used]))
    if not spans and problem.noise() > 0.08:
        raise Unphysical(f"{_NO_SPAN}, and their heads differ widely. Check that they are of one pump")
    middle, short = median(share), np.quantile(share, 0.02) > 0.2
    if narrow := not spans or (short and problem.doubt(np.array([1.0, 0, 0])) > 0.03 * problem.scales.max()):
        share = middle + (share - middle) * _real_share(share[~problem.bad], (head[used] / speed**2)[~problem.bad])
        problem.rows = _head_problem(speed, share * speed, head[used])[0]
        problem.guide(_HEAD, np.array([1, middle, middle**2]), median(head[used] / speed**2))
    a, b, c = problem.found.tolist()
    if a <= 0 or a + b + c >= 0.98 * a:
        raise Unphysical(
            "the head does not fall with flow, as a centrifugal pump's does. Check the columns and their units"
        )
    # Whether the points are of one pump is judged before the bound on the bend, which is the model's fault.
    scatter = median(abs(problem.rows @ problem.found - problem.values) / (a * speed**2))
    sags = c > LEAST_BEND * a
    if c > -LEAST_BEND * a:
        rows, heads, weights = problem.stacked()
        a, b = _solve(rows @ [[1, 0], [0, 1], [-LEAST_BEND, 0]], heads, weights).tolist()
        c = -LEAST_BEND * a
    powers, of_power = _fit_power(speed[powered], share[powered], power[used[powered]], shaft, short, narrow)
    pump = _assembled(
        (a, b / top, c / top**2), (powers / [1, top, top**2, top**3, 1, 1]).tolist(), top, shaft, motor, drive
    )
    kept = tuple(np.setdiff1d(used[~problem.bad], used[powered][of_power.bad]).tolist())
    outliers = frozenset(thinned.tolist()) - set(kept)
    _check([points[index] for index in kept], pump, scatter, len(outliers) / count)
    guesses = tuple(each.guess for each in (problem, of_power) if each.guess)
    return Fit(pump, _speeds(speed[powered]), kept, outliers, sags, guesses)


class _Problem:
    """Least squares over points, and over any beliefs about what they leave open. Misses count over `scales`."""

    def __init__(self, rows: Array, values: Array, scales: Array) -> None:
        self.rows, self.values, self.scales = rows, values, scales
        self.found, self.bad = _robust(rows, values, scales)
        self.guess: Guess | None = None
        self._noise = 0.0
        # Sums of the terms that should be zero, each over its spread.
        self._beliefs: list[Array] = []

    def noise(self) -> float:
        misses = ((self.rows @ self.found - self.values) / self.scales)[~self.bad]
        return float(np.sqrt(misses @ misses / max(1, len(misses) - len(self.found))))

    def stacked(self) -> tuple[Array, Array, Array]:
        """The rows, values and weights."""
        count, beliefs = (~self.bad).sum(), len(self._beliefs)
        variance = max(self._noise if beliefs else self.noise(), 1e-9) ** 2 * max(1.0, count / INDEPENDENT)
        weights = np.append(~self.bad / self.scales**2 / variance, np.ones(beliefs))
        return np.vstack((self.rows, *self._beliefs)), np.append(self.values, np.zeros(beliefs)), weights

    def doubt(self, terms: Array) -> float:
        """The standard deviation of a sum of the terms."""
        rows, _, weights = self.stacked()
        return float(np.linalg.norm(terms @ np.linalg.pinv(rows * np.sqrt(weights)[:, None])))

    def believe(self, *beliefs: Array) -> None:
        if not self._beliefs:
            self.found = _solve(self.rows, self.values, ~self.bad / self.scales**2)
            self._noise = max(self.noise(), 0.003)
        self._beliefs += beliefs
        self.found = _solve(*self.stacked())

    def guide(self, usual: _Usual, middle: Array, level: float) -> None:
        """Draws the curve towards a usual one. `middle` holds the terms at the middle flow, where it is `level`."""
        terms = np.diag(middle)
        (ratio, spread), (bend, bend_spread) = usual.at_no_flow, usual.bend
        at_no_flow, bent = terms[0], terms[usual.term] - bend * middle
        self.believe((at_no_flow - ratio * middle) / (spread * level), bent / (bend_spread * level))
        # Among pumps, the slope spreads twice as much as the value at no flow.
        slope_fixed = self.doubt(terms[1] + 2 * terms[2]) < spread * level
        bend_fixed = self.doubt(bent) < bend_spread * level / 2
        doubt, ratio = self.doubt(at_no_flow), at_no_flow @ self.found / (middle @ self.found)
        # A head that clearly rises with flow is left for the refusal.
        if not usual.bounds[0] <= ratio <= usual.bounds[1] and not (usual is _HEAD and ratio < 0.9):
            self.believe((at_no_flow - np.clip(ratio, *usual.bounds) * middle) * 1e3 / level)
        self.guess = Guess(usual.name, slope_fixed, bend_fixed, 2 * doubt / abs(at_no_flow @ self.found))


def _real_share(flows: Array, heads: Array) -> float:
    """How much of the flows' spread is real. A meter's scatter would pass for a flat curve, as no head follows it."""
    if flows.std() < 1e-6:
        return 0.0
    followed = min(0.0, np.corrcoef(flows, heads)[0, 1]) ** 2 if heads.std() > 1e-9 else 0.0
    least = max(followed, 1 - (METER_SCATTER * flows.mean() / flows.std()) ** 2)
    return float(np.sqrt(least)) if least > 0.3 else 0.0


def _speeds(speeds: Array) -> int:
    """How many are well apart. The few readings of a log that catch a ramp do not count."""
    count, last = 0, 0.0
    for speed in np.sort(speeds)[len(speeds) // 50 : len(speeds) - len(speeds) // 50].tolist():
        if speed >= SPEED_STEP * last:
            count, last = count + 1, speed
    return count


def _strays(flows: Array, heads: Array) -> Array:
    """The odd flow far from all the others of a log would set the curve by itself, unless its head bears it out."""
    order, few = np.argsort(flows), 1 + len(flows) // 20
    low, high = flows[order[[few, -1 - few]]]
    reach = 0.4 * max(high - low, 0.25 * high)
    strays: Array = (flows > high + reach) & (heads > 0.95 * median(heads[order[-4 * few :]]))
    strays |= (flows < low - reach) & (heads < 1.05 * median(heads[order[: 4 * few]]))
    return strays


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


def _fit_power(
    speed: Array, share: Array, power: Array, shaft: bool, short: bool, narrow: bool
) -> tuple[Array, _Problem]:
    """Coefficients of `input_terms`. The last two are losses that do not follow the cube, and need several speeds.

    The flows are `short` if they stop well before zero, and `narrow` if they could not fix the head.
    """
    flows, speeds, middle, fastest = _distinct(20 * share), _speeds(speed), median(share), float(speed.max())
    wanted = [0, 1, 2] + ([] if shaft else [3] * (flows > 4 and not narrow) + [4] * (speeds > 2) + [5] * (speeds > 1))
    rows, slow = _power_terms(speed, share * speed), [input_terms(x * n, n) for n in (0.15, 0.3) for x in (0, 1)]
    level = median(power * (fastest / speed) ** 3)
    at_middle, at_no_flow, at_half_speed = (
        np.array(input_terms(x * n, n)) for x, n in ((middle, fastest), (0.0, fastest), (middle, fastest / 2))
    )
    while True:
        problem = _Problem(rows[:, wanted], power, power)
        loose = narrow or (short and problem.doubt(at_no_flow[wanted]) > 0.05 * level)
        if loose and 3 in wanted:
            wanted.remove(3)
            continue
        if wanted[-1] > 3 and (loose or problem.doubt(at_half_speed[wanted]) > 0.015 * level):
            # Those losses are a few per cent of the power at the highest speed.
            problem.believe(*np.diag(at_middle[wanted])[np.array(wanted) > 3] / (0.05 * level))
        if loose:
            problem.guide(_POWER, at_middle[wanted], level)
        found = np.zeros(6)
        found[wanted] = problem.found
        # What fits well may still turn negative at a speed that the data did not reach.
        # And no loss falls as the speed rises: such a term only follows the errors of three speeds.
        if ((slow @ found).min() > 0 and found[4] >= 0) or wanted[-1] < 4:
            return found, problem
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
    # A log's highest ratios are those of its noise.
    best = sorted(ratios)[-1 - len(ratios) // 30] if ratios else 0.0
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
