"""The ways to run a primary circuit, a hot-water return, and the filling of a tank."""

from dataclasses import replace

from pumpctl.control.blocks import clamp
from pumpctl.control.modes.primary import PrimarySettings
from pumpctl.control.modes.return_temperature import LEAST_FLOW, HotWaterSettings
from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.savings import pump_group
from pumpctl.physics.filling import cheapest, fill_points
from pumpctl.physics.loop import Circuit
from pumpctl.physics.parallel import OperatingPoint
from pumpctl.physics.roots import rising_root
from pumpctl.physics.strategies import Strategy
from pumpctl.simulator.hot_water import SAFE_RETURN, HotWaterPipes
from pumpctl.simulator.primary import Generator
from pumpctl.simulator.reservoir import OpenTank
from pumpctl.simulator.water import SERVED

STOPPED = OperatingPoint(0.0, 0.0, (), 0.0)


class _Pumps:
    def __init__(self, settings: StationSettings, circuit: Circuit, usual_flow: float) -> None:
        self._circuit = circuit
        self.design_flow = settings.curve.design_flow if settings.circuit else usual_flow
        self._group = pump_group(settings, self.design_flow, circuit.head(self.design_flow))
        self.fixed_speed = self._group.constant_speed(circuit.flow)

    def at(self, flow: float) -> OperatingPoint:
        return self._group.on_curve(lambda _: self._circuit.head(flow), self._circuit.flow)


def primary_strategies(settings: StationSettings, generator: Generator) -> dict[str, Strategy]:
    pumps = _Pumps(settings, generator.circuit, generator.design_flow)
    own, design = settings.own if isinstance(settings.own, PrimarySettings) else None, pumps.design_flow
    least = own.min_flow if own else generator.min_flow
    for_delta_t = generator.design_flow * (abs(generator.delta_t) / own.delta_t if own and own.delta_t else 1.0)

    def following(full: float, least: float) -> Strategy:
        def at(load: float, _: float) -> tuple[OperatingPoint, bool]:
            if not generator.calls(load) and "call" in settings.sensors:
                return STOPPED, False
            point = pumps.at(clamp(load * full, least, design))
            return point, generator.calls(load) and point.flow < SERVED * generator.min_flow

        return at

    return {
        "constant_speed": lambda *_: (pumps.fixed_speed, pumps.fixed_speed.flow < SERVED * generator.min_flow),
        "constant_flow": following(design, design),
        "load_following": following(design, least),
        "delta_t": following(for_delta_t, least),
    }


def hot_water_strategies(settings: StationSettings, pipes: HotWaterPipes) -> dict[str, Strategy]:
    pumps = _Pumps(settings, pipes.circuit, pipes.design_flow)
    own = settings.own if isinstance(settings.own, HotWaterSettings) else None
    wanted, most = (own.temperature, own.max_flow) if own else (55.0, pumps.fixed_speed.flow)

    def judged(point: OperatingPoint, draw: float) -> tuple[OperatingPoint, bool]:
        return point, pipes.steady(point.flow, draw)[-1] < SAFE_RETURN

    def least(draw: float, _: float) -> tuple[OperatingPoint, bool]:
        flow = rising_root(lambda flow: pipes.steady(flow, draw)[-1] - wanted, LEAST_FLOW * pumps.design_flow, most)
        return judged(pumps.at(flow), draw)

    return {
        "constant_speed": lambda draw, _: judged(pumps.fixed_speed, draw),
        "constant_flow": lambda draw, _: judged(pumps.at(pumps.design_flow), draw),
        "return_temperature": least,
    }


def tank_strategies(settings: StationSettings, tank: OpenTank, mean_draw: float) -> dict[str, Strategy]:
    """The tank is taken to even out the draw, so each point's power is a mean over filling and standing."""
    fixed_speed = _Pumps(settings, tank.circuit, tank.design_flow).fixed_speed
    points = fill_points([each.driven for each in settings.pumps][: settings.max_running], tank.circuit)
    best = cheapest(points, mean_draw) if points else None

    def filling(point: OperatingPoint) -> Strategy:
        energy = point.power / max(point.flow, mean_draw, 1e-12)
        return lambda draw, _: (replace(point, power=energy * draw), point.flow < SERVED * mean_draw)

    slowly = OperatingPoint(best.flow, tank.circuit.head(best.flow), best.speeds, best.power) if best else fixed_speed
    return {"constant_speed": filling(fixed_speed), "tank_level": filling(slowly)}
