"""The most that a pump may deliver when its curves are a guess.

Each likely pump is the model with its head scaled, and its head and power tilted about the duty point. The drives'
power rules out those that do not fit, and more of them with each new working point.
"""

from collections.abc import Collection
from math import log

from pumpctl.physics.pump import Pump

# On the usual guess: 112 to 157 % of the duty head at no flow, and 70 to 30 % of the duty power.
HEAD_TILTS = (0.4, 0.65, 1.0, 1.4, 1.9)
POWER_TILTS = (0.6, 1.0, 1.4)
HEAD_SCALES = [1 + step / 50 for step in range(-6, 7)]
# How far the power's scale may be under and over the head's. A small motor loses far more than the usual one.
POWER_UNDER, POWER_OVER = 0.15, 0.3
# The standard deviation of one point about its curve.
SCATTER = 0.04

# A pump, its speed, the head across it and its power.
Point = tuple[Pump, float, float, float]
# The head's tilt, and its scale.
Shape = tuple[float, float]


def most_delivered(pump: Pump, speed: float, head: float, shapes: Collection[Shape]) -> float:
    pivot = pump.head(pump.duty_flow * speed, speed)
    return pump.flow(min([pivot + (head / scale - pivot) / tilt for tilt, scale in shapes]), speed)


def strongest(points: Collection[Point], tilts: Collection[float]) -> list[Shape]:
    """For each tilt, the greatest scale that fits. Power that fits no pump rules nothing out."""
    misfits = {(tilt, scale): _misfit(points, tilt, scale) for tilt in tilts for scale in HEAD_SCALES if points}
    best = min(misfits.values(), default=0.0)
    if not points or best > 9 + 4 * len(points):
        return [(tilt, HEAD_SCALES[-1]) for tilt in tilts]
    return list(dict(shape for shape, misfit in misfits.items() if misfit < best + 4).items())


def _misfit(points: Collection[Point], tilt: float, scale: float) -> float:
    powers, misfits = [], []
    for pump, speed, head, power in points:
        flow = most_delivered(pump, speed, head, [(tilt, scale)])
        powers.append((power, pump.input_power(flow, speed), pump.input_power(pump.duty_flow * speed, speed)))
    for power_tilt in POWER_TILTS:
        ratios = [log(read / max(0.1 * duty, duty + power_tilt * (model - duty))) for read, model, duty in powers]
        mean = sum(ratios) / len(ratios)
        beyond = max(0.0, log(scale) - mean - POWER_UNDER, mean - log(scale) - POWER_OVER)
        misfits.append((sum([(ratio - mean) ** 2 for ratio in ratios]) + 4 * beyond**2) / SCATTER**2)
    return min(misfits)
