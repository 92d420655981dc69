"""A station's energy over a year under each strategy, from steady operating points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pumpctl.analysis.circuit_strategies import STOPPED, hot_water_strategies, primary_strategies, tank_strategies
from pumpctl.analysis.loop_strategies import loop_strategies
from pumpctl.control.modes import MODES
from pumpctl.control.setpoint_curve import SetpointCurve
from pumpctl.control.settings import StationSettings
from pumpctl.diagnostics.savings import alternatives, pump_group
from pumpctl.physics.parallel import OperatingPoint
from pumpctl.physics.strategies import Demand, Strategy, staggered
from pumpctl.simulator.booster import Building
from pumpctl.simulator.closed_loop import Floors
from pumpctl.simulator.hot_water import HotWaterPipes
from pumpctl.simulator.primary import Generator
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.reservoir import OpenTank
from pumpctl.simulator.station import System
from pumpctl.simulator.valves import ValveLoops
from pumpctl.simulator.water import SERVED

MOMENTS = 720


@dataclass(frozen=True, slots=True)
class LoadHours:
    """`load` is a share for heating and cooling, and else a flow. `price` is the mean over those hours.

    `time` is the place in the profiles of branches that have loads of their own. While the pumps are `off`,
    no strategy takes any power.
    """

    load: float
    hours: float
    price: float | None = None
    time: float = 0.0
    off: bool = False


@dataclass(frozen=True, slots=True)
class LoadPoint:
    load: LoadHours
    point: OperatingPoint
    starved: bool


@dataclass(frozen=True, slots=True)
class Prediction:
    points: tuple[LoadPoint, ...]

    @property
    def energy_kwh(self) -> float:
        return sum(each.point.power * each.load.hours for each in self.points) / 1000

    @property
    def cost(self) -> float | None:
        if any(each.load.price is None for each in self.points):
            return None
        return sum(each.point.power * each.load.hours * (each.load.price or 0.0) for each in self.points) / 1000

    @property
    def starved_hours(self) -> float:
        return sum(each.load.hours for each in self.points if each.starved)


def moment_by_moment(floors: Floors, load: Profile, off: Profile, year: list[LoadHours]) -> list[LoadHours]:
    """Where branches have loads that change, hours at each load do not say which come together."""
    periods = [own.period for own in floors.loads if own and len(own.values) > 1]
    if not periods:
        return year
    stopped, year = [each for each in year if each.off], [each for each in year if not each.off]
    period, hours = max(load.period, *periods), sum(each.hours for each in year)
    times = [time for step in range(MOMENTS) if not off.at(time := period * (step + 0.5) / MOMENTS)]
    if not times or not hours:
        return year + stopped
    price = None if year[0].price is None else sum((each.price or 0.0) * each.hours for each in year) / hours
    moments: dict[tuple[float | None, ...], LoadHours] = {}
    for time in times:
        loads = (load.at(time), *floors.at(time))
        before = moments[loads].hours if loads in moments else 0.0
        moments[loads] = LoadHours(load.at(time), before + hours / len(times), price, time)
    return [*moments.values(), *stopped]


def predict(
    settings: StationSettings,
    system: System,
    loads: Sequence[LoadHours],
    stated: SetpointCurve | None,
    loops: ValveLoops | None = None,
) -> dict[str, Prediction]:
    if isinstance(system, Building):
        strategies = {name: _drawing(system, way) for name, way in _booster_strategies(settings, system, loads).items()}
    elif isinstance(system, Generator):
        strategies = primary_strategies(settings, system)
    elif isinstance(system, HotWaterPipes):
        strategies = hot_water_strategies(settings, system)
    elif isinstance(system, OpenTank):
        mean = sum(each.load * each.hours for each in loads) / sum(each.hours for each in loads)
        strategies = tank_strategies(settings, system, mean)
    else:
        strategies = loop_strategies(settings, system, stated, loops)
    ordered = sorted(loads, key=lambda each: -each.load)
    return {
        name: Prediction(tuple(_point(each, strategy) for each in ordered)) for name, strategy in strategies.items()
    }


def _point(load: LoadHours, strategy: Strategy) -> LoadPoint:
    return LoadPoint(load, STOPPED, False) if load.off else LoadPoint(load, *strategy(load.load, load.time))


Strategies = dict[str, Callable[[Demand], OperatingPoint]]


def _drawing(building: Building, way: Callable[[Demand], OperatingPoint]) -> Strategy:
    def at(asked: float, _: float) -> tuple[OperatingPoint, bool]:
        point = way(lambda head: building.draw(asked, head + building.inlet_head))
        return point, point.flow < SERVED * asked

    return at


def _booster_strategies(settings: StationSettings, building: Building, loads: Sequence[LoadHours]) -> Strategies:
    peak, still = max(1e-9, *(each.load for each in loads)), building.lift + building.service_head
    needed = MODES["constant_pressure"].curve(still + building.resistance * peak**2, peak, still)
    compensated = curve = settings.curve if settings.curve.boosts else needed
    if curve.zero_flow_head >= curve.design_head:
        # Without friction compensation of its own, it is shown what the building's losses would allow.
        zero = max(1e-3, curve.design_head - needed.design_head + still)
        compensated = replace(needed, design_head=curve.design_head, zero_flow_head=zero)
    strategies = alternatives(replace(settings, curve=curve, peak_flow=peak), lambda head: head - building.inlet_head)
    group = pump_group(settings, peak, curve.design_head - building.inlet_head)
    sleep_flow = settings.sleep.flow if settings.sleep else 0.0
    strategies["friction_compensated"] = lambda demand: group.on_curve(
        lambda flow: compensated.head(flow) - building.inlet_head, demand, sleep_flow
    )
    if own := settings.own.switching_bands(settings.max_running):
        driven, inlet = [each.driven for each in settings.pumps], building.inlet_head
        bands = [(low - inlet, high - inlet) for low, high in own]
        strategies["pressure_switches"] = lambda demand: staggered(driven, bands, demand)
    return strategies


def own_strategy(settings: StationSettings) -> str:
    curve = settings.curve
    if settings.own.switching_bands(1):
        return "pressure_switches"
    return "friction_compensated" if curve.boosts and curve.zero_flow_head < curve.design_head else curve.mode
