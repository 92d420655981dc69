"""The ways to run a closed loop, lumped or as a riser."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pumpctl.control.modes import MODES
from pumpctl.control.modes.valve_mode import ValveSettings
from pumpctl.control.modes.valve_reset import ValveReset
from pumpctl.control.setpoint_curve import SetpointCurve
from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.savings import pump_group
from pumpctl.physics.loop import BranchHeads, Loop, SystemCurve
from pumpctl.physics.parallel import OperatingPoint
from pumpctl.physics.riser import Riser, RiserCurve
from pumpctl.physics.strategies import Strategy
from pumpctl.simulator.closed_loop import Floors, all_served, valves_of
from pumpctl.simulator.valves import ValveLoops, Valves

Curve = SystemCurve | RiserCurve
# About the time that a pump takes to reach its setpoint for a check of demand.
RUN_UP = 10.0


def loop_curves(curve: SetpointCurve, loop: Loop | Riser, stated: SetpointCurve | None) -> dict[str, SetpointCurve]:
    """The three Δp curves through one design point. The site's own mode keeps its own settings.

    `stated` is the site's proportional curve, if it has a design point; else the loop's own is used.
    """
    if stated is None:
        # A Δp mode with no design point has a setpoint.
        head = curve.design_head if MODES[curve.mode].closed_loop else loop.design_head
        stated = MODES["proportional_dp"].curve(head, loop.design_flow, 0.5 * head)
    head = stated.design_head
    flow = stated.design_flow
    # A quadratic curve's own zero-flow head, or the least Δp of a reset by valves, would not suit a straight line.
    zero = 0.5 * head if curve.exponent > 1 or "valves" in MODES[curve.mode].points else stated.zero_flow_head
    curves = [
        MODES["constant_dp"].curve(head, flow, head),
        MODES["proportional_dp"].curve(head, flow, zero),
        # What the branches need, and no more: the least head that starves no open terminal of a lumped loop.
        MODES["quadratic_dp"].curve(head, flow, min(head, loop.branch_loss)),
    ]
    return {each.mode: curve if each.mode == curve.mode else each for each in curves}


def _with_valve_reset(settings: StationSettings, riser: Riser, design: SetpointCurve) -> StationSettings | None:
    """A site that reads valves keeps those, and its limits. Any other is given every two-way valve's position."""
    own = settings.own
    if not (isinstance(own, ValveSettings) and any(own.importance.values())):
        importance = {branch.name: 1.0 for branch in riser.branches if not branch.three_way}
        own = ValveSettings(importance, False, ValveReset.usual_least or 0.0, False, None)
    curve = ValveReset.curve(design.design_head, design.design_flow, design.zero_flow_head)
    return replace(settings, curve=curve, own=own) if own.importance else None


def _as_read(curve: Curve, valves: Valves | None, head: float) -> BranchHeads:
    """A mode takes a valve's opening for the root of need over Δp. So it is told the need that gives the true one."""
    heads = curve.branches(head)
    for stage in curve.stages if valves and isinstance(curve, RiserCurve) else ():
        across, needed = heads[stage.name]
        if valves and stage.name in valves and across > needed:
            heads[stage.name] = across, across * valves[stage.name].resting_at(stage, across) ** 2
    return heads


def loop_strategies(
    settings: StationSettings, system: Loop | Floors, stated: SetpointCurve | None, loops: ValveLoops | None
) -> dict[str, Strategy]:
    loop = system if isinstance(system, Loop) else system.riser
    valves = valves_of(system, loops) if loops else None
    group = pump_group(settings, loop.design_flow, loop.design_head)
    ways: dict[str, Callable[[Curve], OperatingPoint]] = {
        "constant_speed": lambda curve: group.constant_speed(curve.flow)
    }
    curves = loop_curves(settings.curve, loop, stated)
    for name, each in curves.items():
        ways[name] = lambda curve, each=each: group.on_curve(each.head, curve.flow)  # type: ignore[misc]

    def at_steady_head(station: StationSettings, curve: Curve) -> OperatingPoint:
        head = MODES[station.curve.mode].steady_head(station, partial(_as_read, curve, valves))
        return group.on_curve(station.curve.head if head is None else lambda _: head, curve.flow)

    if settings.closed_loop:
        ways[settings.curve.mode] = partial(at_steady_head, settings)
    if isinstance(loop, Riser) and (reset := _with_valve_reset(settings, loop, curves["proportional_dp"])):
        ways.setdefault(reset.curve.mode, partial(at_steady_head, reset))

    def strategy(name: str) -> Strategy:
        def at(load: float, time: float) -> tuple[OperatingPoint, bool]:
            curve = system.curve(load) if isinstance(system, Loop) else system.riser.curve(load, system.at(time))
            point, stop = ways[name](curve), settings.no_flow
            if stop and name == settings.curve.mode and point.flow < stop.flow:
                running = stop.check_for + RUN_UP
                point = replace(point, power=point.power * running / (running + stop.check_every))
                return point, curve.asked_flow > 0
            return point, not all_served(curve.branches(point.head))

        return at

    full = loop.curve(1.0)
    bypassed = group.constant_speed(full.flow)
    starved = not all_served(full.branches(bypassed.head))
    return {"constant_flow": lambda *_: (bypassed, starved), **{name: strategy(name) for name in ways}}
