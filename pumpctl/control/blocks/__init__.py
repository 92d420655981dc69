"""Small blocks with explicit state."""

from math import inf


class Lag:
    """A first-order filter that starts at its first input.

    The backward-Euler form is stable at any step, so a late cycle does no harm.
    """

    __slots__ = ("primed", "time_constant", "value")
    SNAPSHOT = "value primed"

    def __init__(self, time_constant: float) -> None:
        self.time_constant = time_constant
        self.value = 0.0
        self.primed = False

    def step(self, value: float, dt: float) -> float:
        if self.primed:
            self.value += (value - self.value) * dt / (self.time_constant + dt)
        else:
            self.value, self.primed = value, True
        return self.value


class Delay:
    """True once a condition has held without a break for `duration`."""

    __slots__ = ("duration", "since")
    SNAPSHOT = "since duration"

    def __init__(self, duration: float) -> None:
        self.duration = duration
        self.since: float | None = None

    def step(self, condition: bool, now: float) -> bool:
        if not condition:
            self.since = None
            return False
        if self.since is None:
            self.since = now
        return now - self.since >= self.duration - 1e-6

    def remaining(self, now: float) -> float:
        return self.duration if self.since is None else max(0.0, self.since + self.duration - now)


class Mostly(Delay):
    """For an alarm whose cause may come and go: time without it counts back, and a short break does not end it."""

    __slots__ = ("_at", "_on")
    SNAPSHOT = "_at _on"

    def __init__(self, duration: float) -> None:
        super().__init__(duration)
        self._at, self._on = -inf, False

    def step(self, condition: bool, now: float) -> bool:
        if condition:
            self._at, self._on = now, super().step(True, now) or self._on
        elif self.since is not None:
            since = max(self.since, self._at - self.duration) + 2 * (now - self._at)
            self._at, self.since = now, since if since < now else None
            self._on = self._on and self.remaining(now) < min(0.2 * self.duration, 10.0)
        return self._on


class Contact:
    """A switch that may bounce. It changes over once it has spent most of the last seconds the other way."""

    __slots__ = ("_share", "value")
    SNAPSHOT = "_share value"

    def __init__(self, time_constant: float) -> None:
        self._share = Lag(time_constant)
        self.value: float | None = None

    def step(self, value: float | None, dt: float) -> float | None:
        if value is None:
            self.value, self._share.primed = None, False
        elif (share := self._share.step(value, dt)) < 0.35 or share > 0.65:
            self.value = float(share > 0.5)
        return self.value


class Peaks:
    """When a value was last above any given level, to within `GRAIN` seconds."""

    __slots__ = ("_memory", "_steps")
    GRAIN = 5.0
    SNAPSHOT = "_steps"

    def __init__(self, memory: float) -> None:
        self._memory = memory
        # (time, value), each later and lower than the one before.
        self._steps: list[tuple[float, float]] = []

    def step(self, value: float, now: float) -> None:
        steps = self._steps
        while steps and steps[-1][1] <= value:
            steps.pop()
        if not steps or now - steps[-1][0] >= self.GRAIN:
            steps.append((now, value))
            if now - steps[0][0] > self._memory:
                del steps[0]

    def last_over(self, level: float) -> float:
        return max([time for time, value in self._steps if value > level], default=-inf)


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
