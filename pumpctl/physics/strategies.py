"""The ways to run a station, each as its steady operating point at one demand.

Prediction and the live savings meter both use these, so they cannot disagree about a baseline.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pumpctl.physics.parallel import DrivenPump, OperatingPoint, capacity, distinct_sets, meet_duty, operating_point
from pumpctl.physics.roots import rising_root

# The flow that the consumers take at a head across the pumps.
Demand = Callable[[float], float]
# For a load, and a time in its profile: the operating point, and whether it starves the load.
Strategy = Callable[[float, float], tuple[OperatingPoint, bool]]
# Pressure switches cut out this much over their cut-in.
SWITCH_BAND = 0.18


class PumpGroup:
    """`design` is the flow and the head that the station was chosen for."""

    def __init__(self, pumps: Sequence[DrivenPump], max_running: int, design: tuple[float, float]) -> None:
        self._sets = [[pumps[index] for index in chosen] for chosen in distinct_sets(pumps, max_running)]
        self._flow, self._head = design
        self._peak = self._fewest(self._flow, self._head)

    def constant_speed(self, demand: Demand) -> OperatingPoint:
        """The pumps that the design point needs run at fixed speed all the time, and the valves throttle them."""
        return _on_mains(self._peak, demand)

    def constant_flow(self) -> OperatingPoint:
        """The same pumps, with a bypass that keeps the design flow going round."""
        return _on_mains(self._peak, lambda head: self._flow * (head / self._head) ** 0.5)

    def throttling(self, demand: Demand) -> OperatingPoint:
        """The fewest fixed-speed pumps that give the flow at the design head, and a valve that takes the excess."""
        return _on_mains(self._fewest(demand(self._head), self._head), demand)

    def bypass(self, demand: Demand) -> OperatingPoint:
        """The same, with a relief valve that spills what is not drawn."""
        point = self.throttling(demand)
        if point.head <= self._head:
            return point
        pumps = [each.pump for each in self._fewest(demand(self._head), self._head)]
        power = sum(pump.input_power(pump.flow(self._head, 1.0), 1.0, fixed_speed=True) for pump in pumps)
        return OperatingPoint(demand(self._head), self._head, point.speeds, power)

    def pressure_switches(self, demand: Demand) -> OperatingPoint:
        """Fixed-speed pumps run part of the time, filling a tank across the band. Starting costs nothing here."""
        pumps = self._fewest(demand(self._head), self._head)
        top = min(self._head * (1 + SWITCH_BAND), *(0.95 * each.pump.a for each in pumps))
        head = max(self._head, (self._head + top) / 2)
        flow, most = demand(head), sum(each.pump.flow(head, 1.0) for each in pumps)
        if flow >= most:
            return _on_mains(pumps, demand)
        power = sum(each.pump.input_power(each.pump.flow(head, 1.0), 1.0, fixed_speed=True) for each in pumps)
        return OperatingPoint(flow, head, (1.0,) * len(pumps), power * flow / most)

    def on_curve(self, curve: Callable[[float], float], demand: Demand, sleep_flow: float = 0.0) -> OperatingPoint:
        """Drives hold `curve(flow)`, with the set that takes least power."""
        # Where the curve and the consumers agree at more than one head, the one that serves them is meant.
        head = curve(demand(1e6))
        if curve(demand(head)) < 0.9999 * head:
            head = rising_root(lambda h: h - curve(demand(h)), 0.0, 2 * head)
        flow = demand(head)
        if flow < sleep_flow:
            # They sleep, and fill the tank now and then at a modest flow.
            fill = max(sleep_flow, min(4 * sleep_flow, 0.5 * self._sets[0][0].pump.duty_flow))
            filling = self.on_curve(lambda _: head, lambda _: fill)
            return replace(filling, flow=flow, power=filling.power * flow / fill)
        options = []
        for chosen in self._sets:
            point = meet_duty(chosen, flow, head)
            if point and any(speed <= each.min_speed for each, speed in zip(chosen, point.speeds, strict=True)):
                # Held at their least speed, they may make more head than the curve asks for.
                point = operating_point([each.pump for each in chosen], point.speeds, demand)
            if point:
                options.append(point)
        if options:
            return min(options, key=lambda point: (point.head > 1.01 * head and point.head, point.power))
        flat_out = (
            operating_point([e.pump for e in chosen], [e.max_speed for e in chosen], demand) for chosen in self._sets
        )
        return max(flat_out, key=lambda point: round(point.head, 4))

    def _fewest(self, flow: float, head: float) -> list[DrivenPump]:
        fixed_speed = [[DrivenPump(each.pump) for each in chosen] for chosen in self._sets]
        enough = [chosen for chosen in fixed_speed if capacity(chosen, head) >= max(0.98 * flow, 1e-12)]
        if enough:
            return min(enough, key=lambda chosen: (len(chosen), capacity(chosen, head)))
        return max(fixed_speed, key=lambda chosen: capacity(chosen, 0.5 * head))


def staggered(pumps: Sequence[DrivenPump], bands: Sequence[tuple[float, float]], demand: Demand) -> OperatingPoint:
    """Pressure switches with a band for each pump. Either the last one cycles across its band, or all run steadily."""
    for count, (cut_in, cut_out) in enumerate(bands, 1):
        running = pumps[:count]
        point = operating_point([each.pump for each in running], [each.max_speed for each in running], demand)
        if point.head >= cut_out:
            head = (cut_in + cut_out) / 2
            flows = [each.pump.flow(head, each.max_speed) for each in running]
            powers = [each.pump.input_power(flow, each.max_speed) for each, flow in zip(running, flows, strict=True)]
            share = max(0.0, demand(head) - sum(flows[:-1])) / (flows[-1] or 1.0)
            return OperatingPoint(demand(head), head, point.speeds, sum(powers[:-1]) + share * powers[-1])
        if count < len(bands) and point.head > bands[count][0]:
            break
    return point


def _on_mains(pumps: Sequence[DrivenPump], demand: Demand) -> OperatingPoint:
    return operating_point([each.pump for each in pumps], [1.0] * len(pumps), demand, fixed_speed=True)
