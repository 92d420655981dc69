"""The station's flow without a meter."""

from collections.abc import Sequence
from math import inf

from pumpctl.control.insight.curves import Curves
from pumpctl.control.observer import Observer
from pumpctl.control.unit import PumpUnit
from pumpctl.physics.sensorless import Deviation, FlowEstimate, estimate_flow

# Of one reading, as shares. Readings may also be this many seconds apart.
HEAD_NOISE = 0.005
POWER_NOISE = 0.015
SKEW = 1.0


def pump_flows(
    units: Sequence[PumpUnit], observer: Observer, curves: Curves, head: float | None
) -> dict[int, FlowEstimate]:
    """For each running pump. `head` is across the pumps."""
    found = {}
    for n, unit in enumerate(units):
        if not unit.running or unit.reading is None:
            continue
        pump, speed, power = unit.pump, unit.speed, unit.reading.power
        guess = pump.duty_flow * speed if head is None else pump.flow(observer.lift(head + observer.inlet), speed)
        hurry = SKEW * abs(unit.acceleration) / speed
        head_noise = pump.a * speed * speed * (HEAD_NOISE + 2 * hurry) + SKEW * abs(observer.slope)
        by = curves.in_use[n].deviation or Deviation()
        doubt = curves.doubt(n, by, guess / pump.duty_flow, speed, head_noise, POWER_NOISE + 3 * hurry)
        true_head = None if head is None else curves.true_head(head)
        found[n] = estimate_flow(pump, by, speed, true_head, power, doubt, None if head is None else guess)
    return found


def total(flows: dict[int, FlowEstimate]) -> FlowEstimate | None:
    """The bars add in full, since the pumps share a sensor and often a data sheet."""
    bar = sum([each.bar for each in flows.values()])
    misfit = max([each.misfit for each in flows.values()], default=0.0)
    return None if bar == inf else FlowEstimate(sum([each.flow for each in flows.values()]), bar, misfit)
