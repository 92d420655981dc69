"""Pumps in parallel: one head, and flows that add.

Unequal pumps share a duty by running at *matched* speeds, which give all of them the same shut-off
head. They then open their check valves together, so none runs against a closed one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import sqrt

from pumpctl.physics.pump import Pump
from pumpctl.physics.roots import rising_root


@dataclass(frozen=True, slots=True)
class DrivenPump:
    """A pump and the speeds that it may run at."""

    pump: Pump
    min_speed: float = 0.0
    max_speed: float = 1.0

    @property
    def fixed(self) -> bool:
        return self.min_speed == self.max_speed

    def matched_speed(self, shutoff_head: float) -> float:
        speed = sqrt(shutoff_head / self.pump.a) if shutoff_head > 0 else 0.0
        if speed < self.min_speed:
            return self.min_speed
        return speed if speed < self.max_speed else self.max_speed


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    flow: float
    head: float
    speeds: tuple[float, ...]
    power: float


def operating_point(
    pumps: Sequence[Pump],
    speeds: Sequence[float],
    system_flow: Callable[[float], float],
    *,
    fixed_speed: bool = False,
) -> OperatingPoint:
    """Where pumps at given speeds meet a system that passes `system_flow(head)`."""
    running = [(pump, speed) for pump, speed in zip(pumps, speeds, strict=True) if speed]

    def surplus(head: float) -> float:
        delivered = 0.0
        for pump, speed in running:
            delivered += pump.flow(head, speed)
        # The small term makes the root the shut-off head when every valve is closed.
        return 1e-12 + system_flow(head) - delivered

    head = rising_root(surplus, 0.0, 1.5 * max([pump.a * speed * speed for pump, speed in running], default=0.0))
    power = sum([p.input_power(p.flow(head, n), n, fixed_speed=fixed_speed) for p, n in running], 0.0)
    return OperatingPoint(system_flow(head), head, tuple(speeds), power)


def capacity(pumps: Sequence[DrivenPump], head: float) -> float:
    """The most that the pumps can deliver at a head."""
    return sum([each.pump.flow(head, each.max_speed) for each in pumps])


def most_flow(pumps: Sequence[DrivenPump], most: int, head: float) -> float:
    """The capacity of the best `most` of the pumps."""
    return sum(sorted(each.pump.flow(head, each.max_speed) for each in pumps)[-most:])


def meet_duty(pumps: Sequence[DrivenPump], flow: float, head: float) -> OperatingPoint | None:
    """Matched speeds for a duty point, or None if it is beyond the pumps.

    Pumps held up by their least speed deliver more than is asked, and their power shows it.
    """
    if any(each.pump.a * each.max_speed**2 <= head for each in pumps) or capacity(pumps, head) < flow:
        return None
    first = pumps[0].pump
    if first.b <= 0 and all(each is pumps[0] or each == pumps[0] for each in pumps):
        shutoff = first.a * first.speed_for(flow / len(pumps), head) ** 2
    else:
        shutoff = rising_root(
            lambda u: sum([each.pump.flow(head, each.matched_speed(u)) for each in pumps]) - flow,
            0.5 * head,
            max(each.pump.a * each.max_speed**2 for each in pumps),
        )
        shutoff = max(shutoff, head) if flow <= 0 else shutoff
    speeds = tuple([each.matched_speed(shutoff) for each in pumps])
    power = 0.0
    for each, speed in zip(pumps, speeds, strict=True):
        power += each.pump.input_power(each.pump.flow(head, speed), speed)
    return OperatingPoint(flow, head, speeds, power)


def distinct_sets(pumps: Sequence[DrivenPump], most: int) -> list[tuple[int, ...]]:
    """Every hydraulically different choice of 1 to `most` pumps, as indices, smallest first.

    Among identical pumps the earlier ones are taken, so the order given is the order of preference.
    """
    kinds: dict[DrivenPump, list[int]] = {}
    for index, each in enumerate(pumps):
        kinds.setdefault(each, []).append(index)
    choices = product(*([group[:count] for count in range(len(group) + 1)] for group in kinds.values()))
    sets = [tuple(sorted(index for group in choice for index in group)) for choice in choices]
    return sorted((chosen for chosen in sets if 0 < len(chosen) <= most), key=lambda s: (len(s), s))
