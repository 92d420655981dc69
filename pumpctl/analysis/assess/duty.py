"""The running time, condensed into a few duty points. Each value is a share of that at the peak."""

from dataclasses import dataclass

import numpy as np

from pumpctl.analysis.assess.log import Mask, Values
from pumpctl.analysis.assess.operation import Operation, highest
from pumpctl.inputs.trends import Array

MOST_POINTS = 120
# The peak is the duty that is passed for this share of the running time.
PEAK = 0.005
# After a start every valve is wide open, and the Δp is still on its way.
START_TIME = 600.0


@dataclass(slots=True)
class Duty:
    """`values` has those that were logged of flow, dp, speed, power, count, most_open and mean_open. The last three
    are as they were, and `peak` has what the others are shares of. `point_at` is each step's duty point, or -1.
    """

    time_share: Array
    values: dict[str, Array]
    peak: dict[str, float]
    point_at: np.ndarray


def soon_after_start(running: Mask, step: float) -> Mask:
    soon = np.zeros(len(running), bool)
    starts = np.flatnonzero(np.diff(running, prepend=False) & running)
    for later in range(int(START_TIME // step) or int(step < 2 * START_TIME)):
        soon[np.minimum(starts + later, len(running) - 1)] = True
    return soon


def duty_of(operation: Operation, valves: dict[str, Values], during: Mask, step: float) -> Duty | None:
    """None if too little is known."""
    logged = {name: getattr(operation, name) for name in ("flow", "dp", "speed", "power", "count")}
    if valves:
        logged["most_open"] = np.fmax.reduce(list(valves.values()))
        read = sum(np.isfinite(each) for each in valves.values())
        logged["mean_open"] = np.where(read, sum(np.nan_to_num(each) for each in valves.values()), np.nan) / np.maximum(
            read, 1
        )
    usable, series = operation.running & during, {}
    steady = usable & ~soon_after_start(operation.running, step)
    usable = steady if steady.sum() > 0.7 * usable.sum() else usable
    if operation.flow is not None and operation.power is not None:
        # A pump that moves no water takes far less, so the meter has dropped out.
        usable = usable & ~((operation.flow <= 0) & (operation.power > 0.8 * highest(operation.power)))
    for name, values in logged.items():
        if values is not None:
            sound = usable & (values >= 0 if name in ("flow", "most_open", "mean_open") else values > 0)
            # A point that was logged for only a part of the time must not cost the rest.
            if sound.sum() >= 0.5 * usable.sum() > 0 and highest(values[sound]) > 0:
                usable, series[name] = sound, values
    load = next((name for name in ("flow", "power", "speed") if name in series), None)
    if load is None or usable.sum() < 6:
        return None
    series = {name: values[usable] for name, values in series.items()}
    bins = 24.0
    while True:
        key = np.zeros(usable.sum(), np.int64)
        for name in series.keys() - {"mean_open"} - ({"power"} if "count" in series and load != "power" else set()):
            values = series[name]
            share = (
                values
                if name == "count"
                else values / highest(values) * (bins if name in (load, "speed") else bins / 2)
            )
            key = key * 128 + np.clip(np.round(share), 0, 127).astype(np.int64)
        _, index, steps = np.unique(key, return_inverse=True, return_counts=True)
        if len(steps) <= MOST_POINTS:
            break
        bins *= 0.85
    means = {name: np.bincount(index, values) / steps for name, values in series.items()}
    order = np.lexsort((means[load], means["count"]) if load == "speed" and "count" in means else (means[load],))
    at_peak = order[np.searchsorted(np.cumsum(steps[order]), (1 - PEAK) * steps.sum())]
    peak = {name: float(values[at_peak]) for name, values in means.items()}
    shares = {
        name: each / peak[name] if name in ("flow", "dp", "speed", "power") else each for name, each in means.items()
    }
    point_at = np.full(len(usable), -1, np.int16)
    point_at[usable] = index
    return Duty(steps / steps.sum(), shares, peak, point_at)
