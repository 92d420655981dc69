"""One pump: what is asked of it, what its drive reports, and its totals. Nothing else changes its state."""

from collections import deque
from dataclasses import asdict, dataclass, replace
from math import inf, sqrt
from typing import Any, Literal

from pumpctl.control.guard_limits import running_power
from pumpctl.control.learned import PumpCalibration
from pumpctl.control.settings import PumpSettings, StationSettings
from pumpctl.physics.sensorless import Deviation, true_power
from pumpctl.signals import DriveReading, Event

STANDSTILL = 0.02
# A drive further than this from its reference, and moving towards it, is still on its own ramp.
RAMPING = 0.03
NEVER = float("-inf")

# Plain strings, because looking up an enum's member costs more than most of a step's arithmetic.
Role = Literal["off", "joining", "duty", "leaving", "hand", "exercise"]
PumpMode = Literal["auto", "hand", "off", "out_of_service"]
REGULATED = ("duty", "joining", "leaving")

_STARTS = "start", "{name} starts: {why}."
_GOES_ON_DUTY = "duty", "{name} goes on duty: {why}."
_TAKEN_OVER = "adopt", "{name} is taken over while running at {speed:.0%}."
_RUNNING = "joining duty leaving hand exercise"
# A request, the roles in which it may come, the role that follows, and the event. Any other is an error.
_TABLE: list[tuple[str, str, Role, tuple[str, str] | None]] = [
    ("join", "off", "joining", _STARTS),
    ("join", "leaving", "joining", ("duty", "{name} stays on duty: {why}.")),
    ("join", "exercise", "joining", _GOES_ON_DUTY),
    ("join", "joining duty", "joining", None),
    ("full share", "joining duty leaving hand", "duty", None),
    ("leave", "joining duty leaving", "leaving", None),
    ("hand", "off", "hand", _STARTS),
    ("hand", "exercise", "hand", _GOES_ON_DUTY),
    ("hand", "joining duty leaving hand", "hand", None),
    ("exercise", "off", "exercise", _STARTS),
    ("adopt", "off", "duty", _TAKEN_OVER),
    ("adopt", _RUNNING, "duty", None),
    ("stop", _RUNNING, "off", ("stop", "{name} stops: {why}.")),
]
TRANSITIONS = {(role, request): (to, event) for request, roles, to, event in _TABLE for role in roles.split()}


@dataclass(slots=True)
class Totals:
    run_time: float = 0.0
    starts: int = 0
    energy: float = 0.0
    idle_time: float = 0.0


class ControlledPump:
    """`share` is the part of a full share of flow that the pump carries while it joins or leaves.

    Under zero it turns with its check valve shut, which leaves room for an error in the model.
    """

    SNAPSHOT = """mode role share reference because reading running speed acceleration problem inhibited held_until
        started_at stopped_at failed_at totals deviation strength power_factor _starts _seen _counted"""

    def __init__(self, settings: PumpSettings, station: StationSettings, events: list[Event]) -> None:
        self.name = settings.name
        self.settings = settings
        self.fixed, limits = settings.driven.fixed, station.protections
        self.driven = settings.driven
        self.model = pump = settings.driven.pump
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
        self.running = self.inhibited = False
        self.problem: str | None = None
        # After a problem that comes and goes, it must stay sound until then.
        self.held_until = NEVER
        self.because = ""
        self._station = station
        self._starts: deque[float] = deque(
            maxlen=limits.starts_per_hour_fixed_speed if self.fixed else limits.starts_per_hour
        )
        self._seen = self._counted = False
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
            # A pump that is found running was not started by anything that we saw, nor one whose status bounces.
            if self._seen and not self.running and not (self._counted and (self.role != "off" or speed <= self.speed)):
                totals.starts += 1
            self._counted = True
        else:
            totals.idle_time += dt
        if self._seen:
            self.acceleration += (speed - self.speed - self.acceleration * dt) / (1.0 + dt)
        self.running, self.speed, self._seen = running, speed, True

    def power_at(self, flow: float, speed: float) -> float:
        if self.deviation:
            return true_power(self.model, self.deviation, flow, speed)
        return self.power_factor * self.model.input_power(flow, speed)

    def starts_wait(self, now: float) -> float:
        """How long until its starts in the last hour allow another."""
        return self._starts[0] + 3600 - now if len(self._starts) == self._starts.maxlen else 0.0

    def has_starts_to_spare(self, now: float) -> bool:
        """Whether one more would still leave a sixth of the hour's starts, for when the demand needs them."""
        most = self._starts.maxlen or 1
        return sum([now - each < 3600 for each in self._starts]) < max(1, most - max(1, most // 6))

    def wait(self, now: float) -> float:
        return max(self.stopped_at + self._station.staging.min_rest - now, self.starts_wait(now), self.held_until - now)

    def save(self, now: float) -> dict[str, Any]:
        """Its totals, and how long ago its last hour's starts and its last stop were."""
        starts = [now - each for each in self._starts if now - each < 3600]
        return {
            "totals": asdict(self.totals),
            "started_ago": starts,
            "stopped_ago": min(now - self.stopped_at, 86400.0),
        }

    def restore(self, saved: dict[str, Any], saved_at: float) -> None:
        self.totals = Totals(*(type(usual)(saved["totals"][key]) for key, usual in asdict(Totals()).items()))
        self._starts.extend(saved_at - float(ago) for ago in saved.get("started_ago", ()))
        self.stopped_at = saved_at - float(saved.get("stopped_ago", inf))

    @property
    def left_running(self) -> bool:
        """By what was saved. A pump that had only just been started had not yet been seen to turn."""
        seen = self.totals.run_time > 0 and not self.totals.idle_time
        return seen or (bool(self._starts) and self._starts[-1] > self.stopped_at)

    def may_start(self, now: float) -> bool:
        """Every start asks this first."""
        return self.problem is None and not self.inhibited and self.wait(now) <= 0

    def start(self, now: float, why: str, share: float = 1.0, request: str = "join") -> None:
        """It may be running already."""
        if self.role == "off":
            self.started_at, self._counted = now, False
            self._starts.append(now)
        if self.role in ("off", "exercise"):
            self.share, self.reference = share, 0.0
        self._transition(request, why)
        self.share, self.because = max(self.share, share), why
        if self.role == "joining" and self.share >= 1:
            self.take_full_share()

    def exercise(self, speed: float | None, now: float) -> None:
        """Without a safe speed, this anti-seize run is passed over."""
        self.totals.idle_time = 0.0
        if speed:
            self.start(now, "it has its anti-seize run", 0.0, "exercise")
            self.reference = speed

    def adopt(self, now: float) -> None:
        """Take over a pump that is already running, at its present speed."""
        self.started_at = now if self.role == "off" else self.started_at
        self._transition("adopt")
        if self.mode == "hand":
            self._transition("hand")
        self.share, self.reference = 1.0, self.allowed(self.speed)

    def take_full_share(self) -> None:
        self._transition("full share")
        self.share = 1.0

    def shift_share(self, change: float) -> None:
        self.share += change
        if self.role == "joining" and self.share >= 1:
            self.take_full_share()

    def leave(self, why: str) -> None:
        self._transition("leave")
        self.because = why

    def stop(self, now: float, why: str | None = None, failed: bool = False) -> None:
        if self.role != "off":
            self._transition("stop", why or self.because)
            self.share, self.reference, self.stopped_at = 0.0, 0.0, now
            self.failed_at = now if failed else self.failed_at

    def note_stopped(self, now: float) -> None:
        """A motor needs its rest whoever stopped it."""
        self.stopped_at = now

    def set_problem(self, problem: str | None) -> None:
        self.problem = problem

    def hold_off(self, until: float) -> None:
        self.held_until = until

    def inhibit(self, inhibited: bool) -> None:
        self.inhibited = inhibited

    def select(self, mode: PumpMode) -> None:
        self.mode = "out_of_service" if self.settings.out_of_service else mode

    def calibrate(self, calibration: PumpCalibration) -> None:
        self.deviation, self.strength, self.power_factor = calibration

    def add_energy(self, energy: float) -> float:
        self.totals.energy += energy
        return energy

    def run_at(self, speed: float) -> None:
        self.reference = speed

    def _transition(self, request: str, why: str = "") -> None:
        self.role, event = TRANSITIONS[self.role, request]
        if event:
            self._events.append(Event(event[0], event[1].format(name=self.name, why=why, speed=self.speed), self.name))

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
