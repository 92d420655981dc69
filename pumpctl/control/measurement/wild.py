"""Holds back, for one sample, a reading that the plant could not have made. Many such make a failed sensor.

A step that could be true passes at once, so there is no filter in the pressure loop's way.
"""

from collections.abc import Callable, Mapping, Sequence
from math import inf

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.settings import StationSettings
from pumpctl.signals import MEASURES, Sample, kind_of

# A step of this many gates is large. The gate widens with the noise, but no further.
LARGE = 4.0
# Spikes are counted over this time. From `WARY` on, every step must be confirmed.
MEMORY = 20.0
WARY, FAILED, RECOVERED = 1.5, 4.0, 0.3
# A value that is read again unchanged within this time is the same sample.
SAME_SAMPLE = 1.1
# A burst may take this many times the flow of all the pumps.
MOST_FLOW = 3.0
PRESSURES = ("pressure", "backup_pressure")


class WildFilter:
    """`value` is the last that was believed, and `sound` the one before any spike.

    `confirmed` is a step that was held back and then stayed, in that cycle. It has `shifted` if it came whole, with
    none of the lag that a true change has.
    """

    SNAPSHOT = "value sound spikes failed confirmed shifted _before _step _held _held_until _impossible _noise"

    def __init__(self, gate: float) -> None:
        self._gate = gate
        self.value = self._before = self.sound = inf
        self._held: float | None = None
        self.spikes = self.confirmed = self._step = self._held_until = 0.0
        self._noise = gate / 2
        self.failed = self.shifted = self._impossible = False

    def step(
        self, value: float, period: float, possible: Callable[[float, float], bool], now: float, dt: float
    ) -> float:
        """`possible(old, new)` is asked only about a step beyond the gate."""
        step, gate = value - self.value, self._gate
        if self.spikes:
            self.spikes = self.spikes * MEMORY / (MEMORY + dt) if self.spikes > RECOVERED else 0.0
            self.failed = self.failed and self.spikes > 0
        self.confirmed = 0.0
        if self._held is None and -gate <= step <= gate:
            self._noise += 0.02 * (abs(step) - self._noise)
        elif self.value == inf:
            step, self.value = 0.0, value
        elif self._holds(value, step, possible, now):
            if value != self._held:
                self._held, self._held_until = value, now + max(SAME_SAMPLE, 1.25 * period)
            return self.value
        self._before, self.value, self._step = self.value, value, step
        return value

    def forget(self) -> None:
        """After a gap in the readings, the next may be anything."""
        self.value, self._held = inf, None

    def _holds(self, value: float, step: float, possible: Callable[[float, float], bool], now: float) -> bool:
        large, wary = LARGE * self._gate, self.spikes > WARY
        gate = min(max(self._gate, 6 * self._noise), large)
        if self._held is not None:
            if value == self._held and now < self._held_until:
                return True
            first, self._held = self._held - self.value, None
            ratio = step / first
            if 0.9 < ratio < 1.1 or (ratio > 0.5 and not wary):
                self.confirmed = step * (self._impossible and not wary)
                self.shifted = 0.9 < ratio < 1.1 and abs(step) > 2.5 * gate
                return False
            if self._impossible and abs(first) > min(1.5 * gate, large) and not 1 < ratio < 2:
                self.sound = self.sound if self.spikes else self.value
                self.spikes = min(self.spikes + 1, 2 * FAILED)
                self.failed |= self.spikes >= FAILED
        if abs(step) <= gate or abs(value - self._before) <= gate:
            self._noise += 0.02 * (min(abs(step), gate) - self._noise)
            return False
        going_on = abs(self._step) > gate / 2 and 0 < step / self._step < 2
        self._impossible = not (going_on or possible(self.value, value))
        return wary or self._impossible


def gate_for(role: str, settings: StationSettings) -> float | None:
    """The step that is never questioned. A switch has none."""
    kind, per_metre = kind_of(role), settings.pascal_per_metre
    pumps = [each.driven.pump for each in settings.pumps]
    low, high = settings.level_ranges.get(role, (0.0, 1.0))
    head = 1.5 if kind == "suction_pressure" else 0.04 * settings.curve.design_head
    return {
        "pressure": head * per_metre,
        "flow": 0.1 * max(pump.duty_flow for pump in pumps),
        "level": 0.04 * abs(high - low),
        "power": 0.25 * sum(pump.duty_power for pump in pumps),
        "temperature": 2.0,
        "share": 0.1,
        "count": 2.0,
    }.get(MEASURES[kind])


class Plausibility:
    """Whether the plant could have made a step. `moved` gives what another fast sensor did in the same cycle."""

    SNAPSHOT = "_tank_doubted_until"

    def __init__(self, settings: StationSettings, pumps: Sequence[ControlledPump], estimator: Estimator) -> None:
        self._settings, self._pumps, self._estimator = settings, pumps, estimator
        self._duty_flow = max(pump.model.duty_flow for pump in pumps)
        self._most_flow = MOST_FLOW * sum(pump.model.duty_flow for pump in pumps)
        self._tank_doubted_until = -inf

    def doubt_tank(self, now: float) -> None:
        """The pressure has truly jumped, so the tank may be waterlogged or shut off."""
        self._tank_doubted_until = now + 6 * 3600

    def could(self, role: str, old: float, new: float, moved: Mapping[str, float], now: float, dt: float) -> bool:
        if role in PRESSURES:
            return self._could_press(role, old, new, moved, now, dt)
        if role != "flow":
            # No fast loop waits for these. A remote Δp swings with the pumps, and that is not its fault.
            return kind_of(role) == "remote" and self._is_ramping(dt)
        settings, size = self._settings, abs(new - old) / self._duty_flow
        if not -0.1 * self._duty_flow < new < self._most_flow:
            return False
        pressed = abs(moved.get("pressure", 0.0)) / settings.pascal_per_metre / settings.curve.design_head
        # With a tank, a tap or a change of speed shows in the flow before it shows in the pressure.
        reach = 1.0 if self._is_ramping(dt) else 0.5 if settings.tank else 0.0
        return pressed > max(0.015, 0.1 * size) or size < reach * max(1, sum([pump.running for pump in self._pumps]))

    def could_slowly(self, role: str, old: float, new: float, large: float) -> bool:
        """Between a slow sensor's samples a pressure or a flow can go anywhere that the pumps reach."""
        if role == "flow":
            return new < 0.5 * self._most_flow
        if role in PRESSURES:
            most = max(pump.most_shutoff for pump in self._pumps)
            return new < old or new / self._settings.pascal_per_metre < self._ceiling(most)
        return kind_of(role) == "remote" or abs(new - old) < large

    def _ceiling(self, shutoff: float) -> float:
        return self._estimator.inlet - min(0.0, self._estimator.offset) + 1.2 * shutoff

    def _could_press(
        self, role: str, old: float, new: float, moved: Mapping[str, float], now: float, dt: float
    ) -> bool:
        settings, estimator, step = self._settings, self._estimator, new - old
        other = moved.get(PRESSURES[role == "pressure"])
        if max((other or 0.0) / step, moved.get("suction_pressure", 0.0) / step) > 0.1:
            return True
        old, new = old / settings.pascal_per_metre, new / settings.pascal_per_metre
        size, flow = abs(new - old) / settings.curve.design_head, moved.get("flow")
        if new > max(old, self._ceiling(max(u.model.a * max(u.speed, u.reference) ** 2 for u in self._pumps))):
            return False
        stirred = flow is not None and abs(flow) > 0.15 * size * self._duty_flow
        if estimator.pumping and new < 0.25 * old:
            # Only a burst takes nearly all of the head at once, and a meter would show it.
            return stirred and (flow or 0.0) > 0
        if stirred or size < 0.07:
            return True
        tank = settings.tank
        if tank and now > self._tank_doubted_until and abs(tank.water(new) - tank.water(old)) > self._most_flow * dt:
            return False
        watched = other is not None or (flow is not None and (estimator.metered or 0.0) > 0.1 * self._duty_flow)
        return size < 0.15 or not watched or self._is_ramping(dt)

    def _is_ramping(self, dt: float) -> bool:
        return any(abs(u.acceleration) * (1 + dt) > 0.03 or abs(u.reference - u.speed) > 0.03 for u in self._pumps)


def movements(now: Mapping[str, Sample], before: Mapping[str, Sample], roles: Sequence[str]) -> dict[str, float]:
    found = {}
    for role in roles:
        new, old = now.get(role), before.get(role)
        if new and old and new.value is not None and old.value is not None and new.age <= old.age + 0.1:
            found[role] = new.value - old.value
    return found
