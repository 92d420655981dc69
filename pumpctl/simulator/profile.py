"""Load or demand against time."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

DAY = 86_400.0


@dataclass(frozen=True, slots=True)
class Profile:
    """Samples that repeat every `period`. Each holds until the next, or runs straight to it."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    period: float
    interpolate: bool = False

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls((0.0,), (value,), DAY)

    @classmethod
    def day_from_hours(cls, hours: Mapping[float, float]) -> "Profile":
        """A day that climbs through the loads and comes back, with each load's share of the hours."""
        total = sum(hours.values())
        rising = [load for load in sorted(hours) if hours[load] > 0]
        times, time = [], 0.0
        for load in rising + rising[::-1]:
            times.append(time)
            time += DAY * hours[load] / total / 2
        return cls(tuple(times), tuple(rising + rising[::-1]), DAY)

    def at(self, time: float) -> float:
        time %= self.period
        index = bisect_right(self.times, time) - 1
        value = self.values[index]
        if not self.interpolate:
            return value
        last = index + 1 == len(self.times)
        start, end = self.times[index], self.period if last else self.times[index + 1]
        return value + (self.values[0 if last else index + 1] - value) * (time - start) / (end - start)
