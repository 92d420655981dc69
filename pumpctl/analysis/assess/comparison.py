"""The measured saving from one period to a later one, adjusted for load.

The power of the period before is fitted to the load, and the period after is compared with what that fit gives at its
own loads. Whole days are drawn again at random for the interval, since one step is much like the next.
"""

from dataclasses import dataclass

import numpy as np

from pumpctl.analysis.assess.log import Log, Mask
from pumpctl.analysis.assess.operation import Operation
from pumpctl.analysis.assess.savings import Saving
from pumpctl.control.supervise.trial import student_t
from pumpctl.inputs.errors import InputError, Problem

LEAST_DAYS, DRAWS = 3, 400


@dataclass(frozen=True, slots=True)
class Comparison:
    """`covered` is the share of the later running time whose load had been seen before. `saved` is in J."""

    saving: Saving
    saved: float
    load: str
    covered: float
    days: tuple[int, int]


def compare(log: Log, operation: Operation, before: Mask, after: Mask) -> Comparison:
    power, flow = operation.power, operation.flow
    if power is None:
        raise InputError(Problem("--after: a saving can only be measured from the pumps' power. Add it to the log."))
    # A lower Δp may lower the flow too, so the heat is the better measure of the load.
    heat = None if flow is None or operation.delta_t is None else flow * operation.delta_t
    loads = {"the heat carried": heat, "the flow": flow, "the outside temperature": log.values.get("outside")}
    sound = operation.running & np.isfinite(power)
    for name, load in loads.items():  # noqa: B007
        if load is not None and all(
            np.isfinite(load[sound & each]).mean() > 0.7 for each in (before, after) if (sound & each).any()
        ):
            break
    else:
        raise InputError(Problem("--after: without a flow or an outside temperature, the loads cannot be compared."))
    before, after = (sound & np.isfinite(load) & each for each in (before, after))
    day = ((log.start + log.step * np.arange(len(power))) // 86400).astype(int)
    low, high = np.percentile(load[before], [0.5, 99.5]) if before.any() else (0.0, 0.0)
    spread = max(high - low, 0.02 * abs(high), 1e-12)
    seen = after & (load >= low - 0.03 * spread) & (load <= high + 0.03 * spread)
    days = len(np.unique(day[before])), len(np.unique(day[seen]))
    if min(days) < LEAST_DAYS:
        message = (
            f"each period needs {LEAST_DAYS} days of running at the same loads. There are {days[0]} and {days[1]}."
        )
        raise InputError(Problem(f"--after: {message}"))

    def by_day(during: Mask) -> tuple[np.ndarray, np.ndarray]:
        """Each day's sums for a least-squares cubic."""
        index, share = (
            np.unique(day[during], return_inverse=True)[1],
            2 * (load[during].astype(float) - low) / spread - 1,
        )
        moments = np.array([np.bincount(index, share**n) for n in range(7)]).T
        return moments, np.array([np.bincount(index, share**n * power[during]) for n in range(4)]).T

    (old_moments, old_power), (new_moments, new_power) = by_day(before), by_day(seen)
    square = np.add.outer(np.arange(4), np.arange(4))

    def saving(old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
        fit = np.linalg.lstsq((old @ old_moments)[square], old @ old_power, rcond=1e-8)[0]
        expected, used = float((new @ new_moments)[:4] @ fit), float((new @ new_power)[0])
        return 1 - used / expected, (expected - used) * log.step

    share, saved = saving(np.ones(days[0]), np.ones(days[1]))
    random = np.random.default_rng(3)
    again = [saving(*(random.dirichlet(np.ones(count)) for count in days))[0] for _ in range(DRAWS)]
    # Days that are alike because a setting or the weather has lasted are fewer than they look.
    fit = np.linalg.lstsq(old_moments.sum(axis=0)[square], old_power.sum(axis=0), rcond=1e-8)[0]
    daily = [used[:, 0] / (sums[:, :4] @ fit) for sums, used in ((old_moments, old_power), (new_moments, new_power))]
    alike = min(0.9, max(0.0, *map(_persistence, daily)))
    few = max(LEAST_DAYS + 1, round(min(days) * (1 - alike) / (1 + alike)))
    scatter = np.std(again) * np.sqrt((1 + alike) / (1 - alike))
    # A meter's drift, and a fit that is not the true curve, do not show from day to day.
    margin = float(np.hypot(student_t(few - 1) * scatter * np.sqrt((few + 1) / (few - 1)), 0.015))
    return Comparison(Saving(share, share - margin, share + margin), saved, name, seen.sum() / after.sum(), days)


def _persistence(values: np.ndarray) -> float:
    """The correlation of each with the next."""
    apart = values - values.mean()
    return float(apart[1:] @ apart[:-1] / (apart @ apart + 1e-12))
