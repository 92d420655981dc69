"""One pump: what is asked of it, what its drive reports, and its totals."""

from collections import deque
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any, Literal

from pumpctl.control.guard_limits import running_power
from pumpctl.control.settings import PumpSettings, StationSettings
from pumpctl.physics.sensorless import Deviation, true_power
from pumpctl.signals import DriveReading, Event

STANDSTILL = 0.02
NEVER = float("-inf")

# Plain strings, because looking up an enum's member costs more than most of a step's arithmetic.
Role = Literal["off", "joining", "duty", "leaving", "hand", "exercise"]
PumpMode = Literal["auto", "hand", "off", "out_of_service"]
REGULATED = ("duty", "joining", "leaving")


@dataclass(slots=True)
class Totals:
    run_time: float = 0.0
    starts: int = 0
    energy: float = 0.0
    idle_time: float = 0.0


class PumpUnit:
    """`share` is the part of a full share of flow that the pump carries while it joins or leaves.

    Under zero it turns with its check valve shut, which leaves room for an error in the model.
    """

    def __init__(self, settings: PumpSettings, station: StationSettings, events: list[Event]) -> None:
        self.name = settings.name
        self.settings = settings
        self.fixed, limits = settings.driven.fixed, station.protections
        self.driven = settings.driven
        self.pump = pump = settings.driven.pump
        # Flow per root of (shut-off head - head), which is what adds up over parallel pumps.
        self.conductance = pump.duty_flow / sqrt(
            max(pump.a - pump.head(pump.duty_flow, 1.0), 0.02 * pump.a + 0.25 * max(0.0, pump.b) * pump.duty_flow)
        )
        self.least_shutoff, self.most_shutoff = pump.a * self.driven.min_speed**2, pump.a * self.driven.max_speed**2
        # What has been learned of it. Speeds and protections keep to the model, which no drifting sensor can move.
        self.deviation: Deviation | None = None
        self.strength = self.power_factor = 1.0
        self.totals = Totals()
        self.mode: PumpMode = "out_of_service" if settings.out_of_service else "auto"
        self.role: Role = "off"
        self.share = self.reference = self.speed = self.acceleration = 0.0
        self.started_at = self.stopped_at = self.failed_at = NEVER
        self.reading: DriveReading | None = None
        self.running = self.inhibited = self.resetting = False
        self.problem: str | None = None
        # After a problem that comes and goes, it must stay sound until then.
        self.held_until = NEVER
        self.because = ""
        self._station = station
        self._starts: deque[float] = deque(
            maxlen=limits.starts_per_hour_on_mains if self.fixed else limits.starts_per_hour
        )
        self._seen = False
        self._running_power = running_power(settings)
        self._events = events

    def observe(self, reading: DriveReading | None, dt: float) -> None:
        if reading is not None and reading.power is not None and reading.power < 0:
            # A pump gives nothing back: this is a reversed current transformer, or noise about zero.
            reading = replace(reading, power=None if reading.running else 0.0)
        if self.fixed and reading and not reading.running and (reading.power or 0.0) > self._running_power:
            # Its contactor is welded, and only its meter shows that.
            reading = replace(reading, running=True, speed=1.0)
        self.reading = reading
        if reading is None:
            self.running, self.speed, self.acceleration = False, 0.0, 0.0
            self._seen = False
            return
        speed, totals = reading.speed, self.totals
        running = reading.running and speed >= STANDSTILL
        if running:
            totals.run_time += dt
            totals.idle_time = 0.0
            # A pump that is found running was not started by anything that we saw.
            if self._seen and not self.running:
                totals.starts += 1
        else:
            totals.idle_time += dt
        if self._seen:
            self.acceleration += (speed - self.speed - self.acceleration * dt) / (1.0 + dt)
        self.running, self.speed, self._seen = running, speed, True

    def power_at(self, flow: float, speed: float) -> float:
        if self.deviation:
            return true_power(self.pump, self.deviation, flow, speed)
        return self.power_factor * self.pump.input_power(flow, speed)

    def starts_wait(self, now: float) -> float:
        """How long until its starts in the last hour allow another."""
        return self._starts[0] + 3600 - now if len(self._starts) == self._starts.maxlen else 0.0

    def wait(self, now: float) -> float:
        return max(self.stopped_at + self._station.staging.min_rest - now, self.starts_wait(now), self.held_until - now)

    def saved(self, now: float) -> dict[str, Any]:
        """How long ago its last hour's starts and its last stop were."""
        starts = [now - each for each in self._starts if now - each < 3600]
        return {"started_ago": starts, "stopped_ago": min(now - self.stopped_at, 86400.0)}

    def restore(self, saved: dict[str, Any], saved_at: float) -> None:
        self._starts.extend(saved_at - float(ago) for ago in saved.get("started_ago", ()))
        self.stopped_at = saved_at - float(saved.get("stopped_ago", inf))

    def may_start(self, now: float) -> bool:
        """Every start asks this first."""
        return self.problem is None and not self.inhibited and self.wait(now) <= 0

    def start(self, now: float, why: str, share: float = 1.0, role: Role | None = None) -> None:
        if self.role == "off":
            self.started_at, self.share, self.reference = now, share, 0.0
            self._starts.append(now)
            self._events.append(Event("start", f"{self.name} starts: {why}.", self.name))
        elif self.role == "leaving" and role is None:
            self._events.append(Event("duty", f"{self.name} stays on duty: {why}.", self.name))
        elif self.role == "exercise":
            self.share, self.reference = share, 0.0
            self._events.append(Event("duty", f"{self.name} goes on duty: {why}.", self.name))
        self.share, self.because = max(self.share, share), why
        self.role = role or ("duty" if self.share >= 1 else "joining")

    def adopt(self, now: float) -> None:
        """Take over a pump that is already running, at its present speed."""
        if self.role == "off":
            self.started_at = now
            message = f"{self.name} is taken over while running at {self.speed:.0%}."
            self._events.append(Event("adopt", message, self.name))
        self.role, self.share = "hand" if self.mode == "hand" else "duty", 1.0
        self.reference = self.allowed(self.speed)

    def leave(self, why: str) -> None:
        self.role, self.because = "leaving", why

    def stop(self, now: float, why: str | None = None) -> None:
        if self.role != "off":
            self.role, self.share, self.reference, self.stopped_at = "off", 0.0, 0.0, now
            self._events.append(Event("stop", f"{self.name} stops: {why or self.because}.", self.name))

    def allowed(self, speed: float, upwards: bool = True) -> float:
        """The nearest speed within its limits and outside the skip bands."""
        low, high = self.driven.min_speed, self.driven.max_speed
        if self.fixed:
            return high
        speed = low if speed < low else high if speed > high else speed
        for bottom, top in self._station.protections.skip_speeds:
            if bottom < speed < top:
                return top if (upwards and top <= high) or bottom < low else bottom
        return speed

    def ramp_to(self, speed: float, step: float) -> None:
        """A skip band is crossed in one step, as fast as the drive will."""
        reference = self.reference
        if speed > reference + step:
            self.reference = self.allowed(reference + step)
        elif speed < reference - step:
            self.reference = self.allowed(reference - step, upwards=False)
        else:
            self.reference = self.allowed(speed)
