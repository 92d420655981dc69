"""What each strategy would save on the plants that match a log."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pumpctl.analysis.assess.duty import Duty
from pumpctl.analysis.assess.log import Mask
from pumpctl.analysis.assess.plants import DRAWS, from_prior, matching_plants
from pumpctl.inputs.trends import Array

# pumpctl's defaults: the curves' head at no flow, valve_reset's least head, and the least speed.
ZERO_FLOW_HEAD, LEAST_RESET, LEAST_SPEED = 0.5, 0.15, 0.3
# What no log shows, by the values at even steps of probability.
UNSEEN = {
    # The design flow against the peak, where it is not given, and the speed at the peak, where that is not known.
    "design_flow": (1.0, 1.0, 1.0, 1.15),
    "peak_speed": (0.7, 1.0),
    # The design flow against the most that the pumps give. One may not have run at all.
    "sizing": (0.55, 0.85, 1.0, 1.6),
    # Valves that modulate keep their flow at a lower Δp. Behind others it falls, at most with its root.
    "flow_exponent": (*[0.0] * 8, 0.35),
    # How much of the best staging is had.
    "staging": (0.6, 1.0, 1.0),
    # For a reset: the mains' share of the design Δp, and what is held over the least that would do.
    "mains": (0.1, 0.42, 0.7),
    "reset_margin": (1.0, 1.08, 1.25),
    # The neediest valve may be pressure independent, and then shows nothing of the Δp.
    "independent": (0.0, 0.0, 0.0, 1.0),
}
# Shares of the energy: for what a steady model leaves out, for an unknown control, and the least worthwhile saving.
MODEL_DOUBT, GUESS_DOUBT, WORTHWHILE = 0.01, 0.05, 0.02
UNMEANT = 0.08


@dataclass(frozen=True, slots=True)
class Saving:
    """Shares of the energy. The interval holds 92 % of the plants, and a little more for the model."""

    likely: float
    low: float
    high: float


class Savings:
    """`design_flow` is a share of the peak flow. `peak_speed` is a share of the rated speed.

    If the loop is `sized` for a stated flow but logs none, the design flow is taken from what the pumps give.
    """

    def __init__(
        self, duty: Duty, design_flow: float | None, peak_speed: float | None, installed: int, sized: bool
    ) -> None:
        self.duty, self.plants, random = duty, matching_plants(duty), np.random.default_rng(2)
        self.state, logged = self.plants.as_logged()[0], duty.values
        self._unseen = u = {name: from_prior(steps, random.random((DRAWS, 1))) for name, steps in UNSEEN.items()}
        self._rated = 1 / (u["peak_speed"] if peak_speed is None else max(peak_speed, 0.3))
        self._installed = np.maximum(self.plants.peak_count, installed)
        self._energy = duty.time_share * (logged.get("power", self.state.power))
        # Pumps at full speed have no more flow to give.
        self.design_flow = design_flow or (1.0 if (peak_speed or 0.0) >= 0.97 else u["design_flow"])
        if sized and design_flow is None:
            most = self.plants.flow(self._rated * np.ones((DRAWS, 1)), np.ones((DRAWS, 1)), self._installed)
            self.design_flow = np.maximum(1.0, u["sizing"] * most)
        # The Δp of the busiest tenth of the time, since the peak alone may be a moment.
        order = np.argsort(-np.median(self.state.flow, axis=0))
        busy = order[: 1 + np.searchsorted(np.cumsum(duty.time_share[order]), 0.1)]
        self._design_head = np.average(self.state.head[:, busy], 1, duty.time_share[busy])[:, None]
        # On a flat curve, a speed that holds a Δp hardly moves either.
        held = "dp" in logged and np.ptp(logged["dp"]) < 0.05
        if "speed" in logged and np.ptp(logged["speed"]) < 0.005 and design_flow and not held:
            ones = np.ones((DRAWS, 1))
            self._design_head = self.plants.head(design_flow * ones, ones, self.plants.peak_count).clip(0.6, 1.0)
        self.modulating = "mean_open" in logged and float(np.ptp(logged["mean_open"])) > 0.08
        self.throttles = self.modulating or _throttles(duty)
        # Without one of these, the log does not show that the Δp is higher than it need be.
        self._sure = "dp" in logged or {"flow", "speed"} <= logged.keys()
        self._shown = self.throttles and (self._sure or {"flow", "power"} <= logged.keys())

    def by_strategy(self) -> dict[str, Saving]:
        def curve(exponent: int) -> Callable[[Array], Array]:
            def head(flow: Array) -> Array:
                share = np.minimum(flow / self.design_flow, 1.0) ** exponent
                return np.asarray(self._design_head * (ZERO_FLOW_HEAD + (1 - ZERO_FLOW_HEAD) * share))

            return head

        found = {
            name: self._saving(curve(n)) for n, name in enumerate(("constant_dp", "proportional_dp", "quadratic_dp"))
        }
        if "most_open" in self.duty.values:
            needed = (self.needed_head() * self._unseen["reset_margin"]).clip(LEAST_RESET * self._design_head)
            found["valve_reset"] = self._saving(lambda _: np.minimum(needed, self.state.head), modulating=True)
        return found

    def needed_head(self) -> Array:
        """The least Δp that would have served the most open valve."""
        state, u, opening = self.state, self._unseen, self.duty.values["most_open"]
        mains = np.minimum(u["mains"] * (state.flow / self.design_flow) ** 2, 0.9 * state.head)
        throttled = (state.head - mains) * self.plants.branch_loss(opening)
        independent = np.minimum(state.head - mains, (1 - u["mains"]) * self.plants.passing(opening) ** 2)
        return np.asarray(mains + np.where(u["independent"] > 0.25, independent, throttled))

    def of_fewer_pumps(self) -> tuple[Mask, Saving]:
        """By duty point, whether one pump fewer would surely have done, and for less. Then what that saves."""
        state = self.state
        fewer = np.maximum(1, state.count - 1)
        speed = self.plants.speed(state.flow, state.head, fewer)
        saved = np.where(speed <= 0.97 * self._rated, 1 - self.plants.power(state.flow, speed, fewer) / state.power, -1)
        sure = np.percentile(saved, 10, axis=0) > 0.03
        return sure, _summary((saved * sure * self._energy).sum(axis=-1) / self._energy.sum(axis=-1))

    def _saving(self, curve: Callable[[Array], Array], modulating: bool = False) -> Saving:
        head = self.state.head
        exponent = 0.0 if modulating or self.modulating else self._unseen["flow_exponent"]
        found = _summary(self._saved(lambda flow: np.minimum(curve(flow), head), exponent))
        # The figure itself counts on no fall in flow.
        steady = self._saved(lambda flow: np.minimum(curve(flow), head), 0.0)
        likely, low = float(np.median(steady)), found.low
        # Pumps whose flow is estimated low, or coils that a curve leaves short, save more than was meant.
        found = replace(found, high=max(found.high, float(np.percentile(steady, 96)) * (1 + UNMEANT)))
        if "dp" in self.duty.values and self.throttles:
            # A loop that is already reset further than this would take more.
            low = min(low, _summary(self._saved(curve, 0.0)).low)
        if not self._shown:
            likely, low = 0.0, min(low, 0.0)
        if not self._sure:
            # How the loop is controlled is then a guess too, so only the least is claimed.
            likely = 0.0
            low, found = min(low, max(0.0, low - GUESS_DOUBT)), replace(found, high=found.high * (1 + 3 * GUESS_DOUBT))
        return Saving(min(max(likely, low), found.high), low, min(found.high, 0.95))

    def _saved(self, curve: Callable[[Array], Array], exponent: Array | float) -> Array:
        plants, state = self.plants, self.state
        flow = state.flow
        for _ in range(3):
            flow = state.flow * (curve(flow) / state.head) ** exponent
        # The model gives only the change, so that its error at the logged point cancels.
        head = plants.head(state.flow, state.speed, state.count) + curve(flow) - state.head

        def power(count: Array) -> tuple[Array, Array]:
            speed = np.maximum(plants.speed(flow, head, count), np.minimum(state.speed, LEAST_SPEED * self._rated))
            return plants.power(flow, speed, count), speed

        best = same = power(state.count)[0]
        for count in range(1, int(self._installed.max()) + 1):
            each, speed = power(np.minimum(count, self._installed))
            best = np.where(speed <= 0.97 * self._rated, np.minimum(best, each), best)
        # Pumps that were not logged count only where the speed or the power shows them to start and stop.
        stages = ((state.count < plants.peak_count) @ self.duty.time_share)[:, None] > 0.1
        counted = "count" in self.duty.values or stages * ("flow" in self.duty.values and len(self.duty.values) > 1)
        new = same + (best - same) * self._unseen["staging"] * counted
        return np.asarray(1 - (self._energy * new / state.power).sum(axis=-1) / self._energy.sum(axis=-1))


def _summary(saved: Array) -> Saving:
    low, likely, high = np.percentile(saved, [4, 50, 96])
    doubt = min(MODEL_DOUBT, 0.5 * max(high, -low) + 0.002)
    return Saving(float(likely), float(low - doubt), float(high + doubt))


def _throttles(duty: Duty) -> bool:
    """Whether valves take up a part of the head. If not, less head would only give less flow.

    A circuit with no such valves keeps its resistance, or has one for each number of pumps and chillers.
    """
    logged, weights = duty.values, duty.time_share
    if "flow" not in logged:
        load, within = (logged["power"], 0.03) if "power" in logged else (logged["speed"], 0.003)
        return _share_near(np.log(load), weights, within, 2) < 0.85
    against = np.sqrt(logged["dp"]) if "dp" in logged else logged.get("speed", 1.0)
    return _share_near(np.log(logged["flow"].clip(0.02) / against), weights, 0.05, 1 if "dp" in logged else 3) < 0.85


def _share_near(values: Array, weights: Array, within: float, levels: int) -> float:
    """The most of the time that this many levels can cover."""
    near, left = np.abs(values[:, None] - values) <= within, weights.copy()
    for _ in range(levels):
        left[near[np.argmax(near @ left)]] = 0
    return float(1 - left.sum())
