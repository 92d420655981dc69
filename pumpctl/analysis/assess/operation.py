"""What the pumps were doing at each step, from whichever points there are."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pumpctl.analysis.assess.log import Log, Mask, Values

# Under these shares of its highest, a speed, a power or a flow is that of a pump that stands.
STANDING = {"speed": 0.08, "power": 0.025, "flow": 0.02, "dp": 0.1}


@dataclass(slots=True)
class Operation:
    """Any may be None if it was not logged. `count` is how many pumps run, and `speed` their mean.

    `metered` is the power that was logged, and `power` that of all the pumps, where some have no meter.
    For `unlogged_hours`, water flowed while every pump that was logged stood.
    """

    known: Mask
    running: Mask
    pumps: dict[str, Mask]
    count: Values | None
    flow: Values | None
    dp: Values | None
    speed: Values | None
    metered: Values | None
    power: Values | None
    delta_t: Values | None
    unlogged_hours: float


def highest(values: Values) -> float:
    known = values[np.isfinite(values) & (values > 0)]
    return float(np.percentile(known, 99)) if len(known) else 0.0


def _total(parts: Iterable[Values]) -> Values:
    """Unknown only where all of them are."""
    total: Values | None = None
    for each in parts:
        total = each if total is None else np.where(np.isnan(total), each, total + np.nan_to_num(each))
    assert total is not None
    return total


def _difference(log: Log, first: str, second: str) -> Values | None:
    return log.values[first] - log.values[second] if first in log.values and second in log.values else None


def operation_of(log: Log) -> Operation:
    speeds, statuses = log.of_kind("speed"), log.of_kind("status")
    powers = {name: np.maximum(each, 0) for name, each in (log.of_kind("energy") | log.of_kind("power")).items()}
    flow, dp = log.values.get("flow"), log.values.get("dp", _difference(log, "supply_pressure", "return_pressure"))
    levels = {
        kind: max(map(highest, each.values()), default=0.0) for kind, each in (("speed", speeds), ("power", powers))
    }

    def is_on(name: str) -> Values | None:
        """Power is the best sign. A speed may be a command that stands while the pump is off."""
        signs = [
            (powers.get(name), STANDING["power"] * (highest(powers[name]) if name == "" in powers else levels["power"]))
        ]
        signs += [(statuses.get(name), 0.5), (speeds.get(name), STANDING["speed"] * levels["speed"])]
        on = None
        for values, least in signs:
            if values is not None:
                sign = np.where(np.isnan(values), np.nan, values > least).astype(np.float32)
                on = sign if on is None else np.where(np.isnan(on), sign, on)
        if on is not None and name in statuses and name in powers:
            # A pump at a low speed takes little more than a drive on standby.
            on[statuses[name] == 1] = 1
        return on

    each_on = {name: on for name in sorted({*speeds, *statuses, *powers} - {""}) if (on := is_on(name)) is not None}
    count = _total(each_on.values()) if each_on else None
    on, unlogged = is_on("") if count is None else count, 0.0
    flowing = None if flow is None else np.where(np.isnan(flow), np.nan, flow > STANDING["flow"] * highest(flow))
    if on is None:
        on = (
            flowing
            if flowing is not None
            else None
            if dp is None
            else np.where(np.isnan(dp), np.nan, dp > STANDING["dp"] * highest(dp))
        )
    elif flowing is not None and flow is not None:
        on = np.where(np.isnan(on), flowing, on)
        unexplained = (on == 0) & (flow > 0.3 * highest(flow))
        if unexplained.sum() > 0.1 * (on > 0).sum():
            # A pump that was not logged, or a status that is wrong. Either way the count cannot be believed.
            on, count, each_on, speeds = (
                np.where(unexplained, 1, on),
                None,
                {},
                {k: v for k, v in speeds.items() if not k},
            )
            unlogged = log.hours(unexplained)
    known = np.zeros(log.length, bool) if on is None else np.isfinite(on)
    running = known & (on > 0) if on is not None else known
    named = {name: np.where(each_on[name] > 0, each, np.nan) for name, each in speeds.items() if name}
    speed = speeds.get("")
    if named:
        mean = _total(named.values()) / np.maximum(1, sum(np.isfinite(each) for each in named.values()))
        speed = (mean if speed is None else np.where(np.isnan(mean), speed, mean)).astype(np.float32)
    metered = power = powers[""] if "" in powers else _total(powers.values()) if powers else None
    if metered is not None and count is not None and "" not in powers:
        seen = sum((each_on[name] > 0) & np.isfinite(each) for name, each in powers.items())
        power = np.where(seen > 0, metered * count / np.maximum(seen, 1), np.where(count > 0, np.nan, metered)).astype(
            np.float32
        )
    delta_t = _difference(log, "supply", "return")
    if delta_t is None and "delta_t" in log.values and log.points["delta_t"].unit:
        delta_t = log.values["delta_t"]
    pumps = {name: each > 0 for name, each in each_on.items()} or {"": running}
    return Operation(
        known,
        running,
        pumps,
        count,
        flow,
        dp,
        speed,
        metered,
        power,
        None if delta_t is None else np.abs(delta_t),
        unlogged,
    )
