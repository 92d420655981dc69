"""Times of the week, by the local clock."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Period:
    """`days` count from Monday as 0. One that ends before it starts runs past midnight."""

    days: frozenset[int]
    start: float
    end: float

    def covers(self, day: int, time: float) -> bool:
        if self.start < self.end:
            return day in self.days and self.start <= time < self.end
        return (day in self.days and time >= self.start) or ((day - 1) % 7 in self.days and time < self.end)
