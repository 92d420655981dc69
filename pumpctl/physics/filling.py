"""What each m³ costs when pumps fill a tank, and there is a choice of how fast."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpctl.physics.loop import Circuit
from pumpctl.physics.parallel import DrivenPump, operating_point

# Nearer the lift than this, pumps that are a little weak would deliver nothing.
LEAST_SHUTOFF = 1.2
STEPS = 40


@dataclass(frozen=True, slots=True)
class FillPoint:
    """The first `pumps` pumps, at the speeds that give them one shut-off head."""

    pumps: int
    shutoff: float
    speeds: tuple[float, ...]
    flow: float
    power: float

    @property
    def energy(self) -> float:
        """For each m³."""
        return self.power / self.flow


def fill_points(pumps: Sequence[DrivenPump], circuit: Circuit) -> list[FillPoint]:
    """The cheapest first."""
    points = []
    for count in range(1, len(pumps) + 1):
        chosen = pumps[:count]
        high = max(each.pump.a * each.max_speed**2 for each in chosen)
        low = min(high, LEAST_SHUTOFF * circuit.lift)
        for step in range(STEPS + 1):
            shutoff = low + (high - low) * (step / STEPS) ** 2
            speeds = [each.matched_speed(shutoff) for each in chosen]
            point = operating_point([each.pump for each in chosen], speeds, circuit.flow)
            if point.flow > 1e-9:
                points.append(FillPoint(count, shutoff, point.speeds, point.flow, point.power))
    # A further pump must earn its wear.
    return sorted(points, key=lambda point: point.energy * (1 + 0.015 * point.pumps))


def cheapest(points: Sequence[FillPoint], least_flow: float) -> FillPoint:
    """The first of `fill_points` that gives the flow; or if none does, the one that gives most."""
    enough = (point for point in points if point.flow >= least_flow * (1 - 1e-9))
    return next(enough, None) or max(points, key=lambda point: point.flow)
