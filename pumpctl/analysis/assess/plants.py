"""The many plants that would have written the same log.

A log shows the pumps only along the line on which they were run, and any other setpoint lies off it. So plants are
drawn from the range of ordinary pumps and loops, and kept as far as they match what was logged. The spread of their
savings is what the log cannot fix. Flows, heads, speeds and powers are shares of those at the log's peak.
"""

from dataclasses import dataclass

import numpy as np

from pumpctl.analysis.assess.duty import Duty
from pumpctl.inputs.trends import Array

# Each unknown, by its values at even steps of probability.
PRIORS = {
    # A pump's head at no flow, and the slope there, against its head at its best point.
    "shutoff": (1.08, 1.17, 1.24, 1.32, 1.55),
    "hump": (-0.12, 0.0, 0.08, 0.25),
    # Its flow at the peak, against its best flow at that speed.
    "peak_load": (0.25, 0.6, 0.8, 0.95, 1.1, 1.5),
    # Its shaft power at no flow, and how far that at half flow is over the straight line.
    "idle_power": (0.3, 0.45, 0.55, 0.72),
    "bulge": (-0.02, 0.04, 0.1),
    # The motor's and the drive's losses: one that is constant, and one that grows at part load.
    "standing_loss": (0.0, 0.02, 0.05, 0.14),
    "power_exponent": (0.86, 0.96, 1.0),
    # The share of the pumps' head that is lost before the sensor. Most sensors are at the pumps.
    "loss_to_sensor": (0.0, 0.0, 0.02, 0.1, 0.3, 0.65),
    # The readings at the peak have their errors.
    "head_error": (0.94, 1.0, 1.06),
    "power_error": (0.93, 1.0, 1.07),
    # For what was not logged: the pumps at the peak, and the head at no flow, which is 1 for a constant Δp.
    "pumps": (0.5, 1.0, 1.5, 2.2, 3.49),
    "idle_head": (0.1, 0.6, 1.0, 1.0, 1.0, 1.25, 1.5),
    # A valve's range, which is near 1 for a linear one, and what its mean opening passes at the peak.
    "log_range": (0.02, 0.05, 3.4, 3.9, 3.95),
    "authority": (0.25, 0.5, 0.8),
}
DRAWS, ROUNDS = 300, 90
# The log counts as this many independent points, none of which is matched better than these shares.
EVIDENCE, HEAD_DOUBT, POWER_DOUBT, VALVE_DOUBT = 14.0, 0.012, 0.015, 0.05
# The weight of loops that hold no constant Δp, against those that do, where that was not logged.
OTHER_CONTROL = 0.01


def from_prior(steps: tuple[float, ...], probability: Array) -> Array:
    return np.interp(probability, np.linspace(0, 1, len(steps)), steps)


@dataclass(slots=True)
class State:
    """Each is by plant and duty point."""

    flow: Array
    head: Array
    speed: Array
    count: Array
    power: Array


class Plants:
    """`unknown` holds a column for each of `PRIORS`, with a row for each plant."""

    def __init__(self, duty: Duty, probabilities: Array) -> None:
        self.duty = duty
        self.unknown = u = {
            name: from_prior(steps, each)[:, None]
            for (name, steps), each in zip(PRIORS.items(), probabilities.T, strict=True)
        }
        logged = duty.values
        if "power" in logged:
            # The priors reach down to small circulators. Larger motors and drives lose a smaller share.
            size = min(1.0, max(0.5, (duty.peak["power"] / duty.peak.get("count", 1.0) / 1000) ** -0.25))
            u["standing_loss"], u["power_exponent"] = size * u["standing_loss"], 1 - size * (1 - u["power_exponent"])
        # Without a flow or a power to tell them apart, further pumps would change nothing but the scale.
        hidden = np.round(u["pumps"]).clip(1) if "flow" in logged or {"power", "speed"} <= logged.keys() else 1.0
        self.peak_count = np.ones_like(u["pumps"]) * duty.peak.get("count", hidden)
        self._droop = u["shutoff"] + u["hump"] - 1
        self._peak_head = np.maximum(0.15, u["shutoff"] + (u["hump"] - self._droop * u["peak_load"]) * u["peak_load"])
        self._peak_power = self.peak_count * self._one_pump(u["peak_load"], 1.0)

    def head(self, flow: Array, speed: Array, count: Array | float) -> Array:
        u, each = self.unknown, self._each(flow, count)
        made = (u["shutoff"] * speed**2 + (u["hump"] * speed - self._droop * each) * each) / self._peak_head
        return np.asarray((made - u["loss_to_sensor"] * flow**2) / (1 - u["loss_to_sensor"]))

    def speed(self, flow: Array, head: Array, count: Array | float) -> Array:
        u, each = self.unknown, self._each(flow, count)
        made = self._peak_head * (head * (1 - u["loss_to_sensor"]) + u["loss_to_sensor"] * flow**2)
        slope, rest = u["hump"] * each, np.maximum(1e-4, made + self._droop * each**2)
        return np.asarray((np.sqrt(slope**2 + 4 * u["shutoff"] * rest) - slope) / (2 * u["shutoff"]))

    def flow(self, speed: Array, head: Array, count: Array | float) -> Array:
        u, scale = self.unknown, self._each(1.0, count)
        square, slope = (
            self._droop.clip(0.01) * scale**2 + u["loss_to_sensor"] * self._peak_head,
            u["hump"] * speed * scale,
        )
        spare = u["shutoff"] * speed**2 - head * (1 - u["loss_to_sensor"]) * self._peak_head
        return np.asarray(np.maximum(0, slope + np.sqrt(np.maximum(0, slope**2 + 4 * square * spare))) / (2 * square))

    def power(self, flow: Array | float, speed: Array, count: Array | float) -> Array:
        return np.asarray(count * self._one_pump(self._each(flow, count), speed) / self._peak_power)

    def passing(self, opening: Array | float) -> Array:
        """A valve's flow at a constant Δp across it."""
        return np.asarray(np.expm1(self.unknown["log_range"] * opening) / np.expm1(self.unknown["log_range"]))

    def branch_loss(self, opening: Array | float) -> Array:
        """What a branch would need with its valve wide open, as a share of what it has."""
        authority = self.unknown["authority"]
        return np.asarray(1 / (1 - authority + authority / np.maximum(self.passing(opening), 1e-3) ** 2))

    def _each(self, flow: Array | float, count: Array | float) -> Array:
        return np.asarray(flow * self.unknown["peak_load"] * self.peak_count / count)

    def _one_pump(self, flow: Array, speed: Array | float) -> Array:
        u = self.unknown
        load, curve = np.minimum(flow / speed, 1.8), -4 * u["bulge"]
        shaft = speed**3 * (u["idle_power"] + (1 - u["idle_power"] - curve + curve * load) * load)
        return np.asarray(np.maximum(shaft, 1e-6) ** u["power_exponent"] + u["standing_loss"])

    def as_logged(self) -> tuple[State, Array]:
        """With what was not logged filled in, and the logarithm of how well each plant matches."""
        logged, weights = self.duty.values, self.duty.time_share
        if "count" in logged:
            state, head_miss, power_miss = self._complete(logged["count"])
        else:
            # At each duty point, the number of pumps that matches best. The fewest that could do it break a tie.
            tried = [self._complete(np.minimum(count, self.peak_count)) for count in (1.0, 2.0, 3.0)]
            misses = [
                head**2 + power**2 + 1e-3 * (each.flow * self.peak_count > 1.02 * each.count) + 1e-7 * each.count
                for each, head, power in tried
            ]
            best = np.argmin(misses, axis=0)
            state = State(*(np.choose(best, [getattr(each[0], name) for each in tried]) for name in State.__slots__))
            head_miss, power_miss = (np.choose(best, [each[n] for each in tried]) for n in (1, 2))

        def match(miss: Array, doubt: float, evidence: float = EVIDENCE) -> Array:
            # A few duty points that are far out, as when a pump starts, must not decide.
            return np.asarray(-evidence / 2 * np.log1p(np.minimum(miss**2, 0.2 * np.abs(miss)) @ weights / doubt**2))

        fit = match(head_miss, HEAD_DOUBT) + match(power_miss, POWER_DOUBT)
        if "dp" not in logged and {"flow", "speed"} <= logged.keys():
            fit += np.logaddexp(match(state.head - 1, 2 * HEAD_DOUBT), np.log(OTHER_CONTROL))
        if {"flow", "mean_open"} <= logged.keys():
            passed = np.sqrt(self.branch_loss(logged["mean_open"]) * state.head.clip(0.01))
            scale = (passed * state.flow) @ weights / ((passed**2) @ weights)
            fit += match(passed * scale[:, None] - state.flow, VALVE_DOUBT, EVIDENCE / 2)
        return state, fit

    def _complete(self, count: Array | float) -> tuple[State, Array, Array]:
        logged, u = self.duty.values, self.unknown
        ones = np.ones((len(self.peak_count), len(self.duty.time_share)))
        flow, speed, power = (logged.get(name) for name in ("flow", "speed", "power"))
        head = logged["dp"] * u["head_error"] * ones if "dp" in logged else ones
        if flow is None and speed is not None:
            flow = self.flow(speed, head, count)
        elif flow is None:
            assert power is not None
            idle = self.power(0.0, self.speed(0 * ones, head, count), count)
            full = self.power(count / self.peak_count, self.speed(ones * count / self.peak_count, head, count), count)
            flow = (count / self.peak_count * (power - idle) / np.maximum(full - idle, 0.02)).clip(0, 1.2)
        elif "dp" not in logged:
            head = u["idle_head"] + (1 - u["idle_head"]) * flow if speed is None else self.head(flow, speed, count)
        speed = self.speed(flow, head, count) if speed is None else speed * ones
        modelled = self.power(flow, speed, count)
        head_miss = self.head(flow, speed, count) - head.clip(0.02)
        power_miss = 0 * ones if power is None else (modelled * u["power_error"] - power) / np.sqrt(power)
        return State(flow * ones, head.clip(0.02), speed, count * ones, modelled), head_miss, power_miss


def matching_plants(duty: Duty) -> Plants:
    """By differential evolution Markov chains, which take the evidence in little by little. The seed is fixed."""
    random = np.random.default_rng(1)
    drawn = random.random((DRAWS, len(PRIORS)))
    fit, heat = Plants(duty, drawn).as_logged()[1], 0.0
    for round_ in range(ROUNDS):
        before, heat = heat, min(1.0, (round_ / (0.5 * ROUNDS)) ** 2)
        if heat > before and round_ % 3 == 0:
            weights = np.cumsum(np.exp(3 * (heat - before) * (fit - fit.max())))
            kept = np.searchsorted(weights, (np.arange(DRAWS) + 0.5) / DRAWS * weights[-1])
            drawn, fit = drawn[kept], fit[kept]
        apart = drawn[random.permutation(DRAWS)] - drawn[random.permutation(DRAWS)]
        size = random.choice([0.15, 0.4, 1.0], (DRAWS, 1)) * (
            random.random(drawn.shape) < random.choice([0.2, 1.0], (DRAWS, 1))
        )
        tried = drawn + size * (apart + random.normal(0, 0.03, drawn.shape))
        tried = np.abs((tried + 1) % 2 - 1)
        new = Plants(duty, tried).as_logged()[1]
        taken = np.log(random.random(DRAWS)) < heat * (new - fit)
        drawn[taken], fit[taken] = tried[taken], new[taken]
    return Plants(duty, drawn)
