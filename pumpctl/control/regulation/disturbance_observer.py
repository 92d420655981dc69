"""The shut-off head that meets the load as it is estimated now, and refills the tank.

The load is found from the speed that the drives report, so neither a slow bus nor a slow ramp looks like one,
and nothing winds up. Where the model behind that does not hold, it stands aside for the PID.
"""

from collections.abc import Sequence

from pumpctl.control.blocks import clamp
from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.control.regulation.load_filter import SENSOR_LAG, LoadFilter
from pumpctl.control.settings import StationSettings
from pumpctl.signals import Event

# Under this share of a pump's duty flow a booster's check valves come into play.
LEAST_FLOW = 0.1
# The tank is refilled in this many times the delay.
REFILL = 2.0
TANK_MARGIN = 0.9
# A foreseen change shows in this many times the delay. Expected sooner, it would be unlearned as a mistake.
ARRIVAL = 1.4
STILL = 0.002
# A gap to the drives that grows by this share of the shut-off head is no slip: they are at a limit of their own.
HELD_BACK = 0.03
# Surprises that change sides this often, and to a beat, are its own doing. Demand keeps no beat.
BEATS = 4
FIRST_PAUSE, LONGEST_PAUSE = 1800.0, 16 * 3600.0


class DisturbanceObserver:
    SNAPSHOT = """active _filter _slip _first_slip _made _sample _pending _moved _waited _side _beats _repeats
        _turned_at _swing _pause _resume_at _hunted_at"""

    def __init__(self, settings: StationSettings, estimator: Estimator, events: list[Event]) -> None:
        self._estimator, self._events = estimator, events
        self._dead_time, self._boosts = settings.tuning.dead_time, settings.curve.boosts
        self._least_flow = LEAST_FLOW * min(each.driven.pump.duty_flow for each in settings.pumps)
        self._filter = LoadFilter(settings.curve.design_head)
        # A drive may report a little more or less than it was asked: slip, or a coarse scale.
        self._slip = self._first_slip = self._made = self._sample = self._pending = 0.0
        # How long the drives take to follow is the one over the other.
        self._moved = 0.01 * settings.curve.design_head
        self._waited = self._dead_time * self._moved
        self._side = self._beats = self._repeats = 0
        self._turned_at = self._swing = 0.0
        self._pause = FIRST_PAUSE
        self._resume_at = self._hunted_at = float("-inf")
        self.active = False

    def stand_aside(self, until: float) -> None:
        self.active, self._resume_at = False, max(self._resume_at, until)

    def feed_forward(self, change: float) -> None:
        """A change in load that the model foresees. It is answered at once, but expected only after the delay."""
        self._pending += change
        self._filter.stir()

    def step(
        self,
        target: float,
        shutoff: float,
        on: Sequence[ControlledPump],
        fresh: bool,
        tank_time: float,
        now: float,
        dt: float,
    ) -> float | None:
        """From the shut-off head that was last asked for, the next. None leaves it to the PID."""
        estimator, found = self._estimator, self._filter
        # A value that repeats is no news. If it stays put off the setpoint it may be frozen, and haste would harm.
        self._repeats = self._repeats + 1 if estimator.sample == self._sample else 0
        self._sample = estimator.sample
        stuck = self._repeats > 2 and abs(estimator.sample - target) > 0.002 * target
        if stuck or now < self._resume_at or (self._boosts and estimator.flow < self._least_flow):
            self.active = False
            return None
        if not self.active and not self._is_steady(target, shutoff):
            return None
        behind = conductance = 0.0
        still = True
        for pump in on:
            if pump.share >= 1:
                behind += pump.conductance * pump.model.a * (pump.reference * pump.reference - pump.speed * pump.speed)
                conductance += pump.conductance
                still = still and -STILL < pump.acceleration < STILL
        if not conductance:
            self.active = False
            return None
        behind /= conductance
        if not self.active:
            self.active, self._slip = True, behind if still else self._slip
            self._first_slip, self._made = self._slip, shutoff - behind + self._slip
            found.begin(self._made, estimator.smooth_head)
            self._pending = 0.0
        made = self._follow_drives(shutoff, behind, still, dt)
        if abs(self._slip - self._first_slip) > HELD_BACK * shutoff:
            self.active, self._slip = False, self._first_slip
            return None
        # Against fixed valves only head/shutoff of a change shows; against taps or flow limiters all of it does.
        gain = 1.0 if self._boosts else clamp(0.5 + 0.5 * found.head / shutoff, 0.6, 1.0)
        tank_time *= TANK_MARGIN
        delay = SENSOR_LAG + min(self._waited / self._moved, 2 * self._dead_time)
        if self._pending:
            arrived = self._pending * dt / (ARRIVAL * delay + dt) if abs(self._pending) > 1e-6 else self._pending
            self._pending -= arrived
            found.load += arrived
        found.step(estimator.sample if fresh and not self._repeats else None, made, shutoff, gain, tank_time, dt)
        if found.surprise and found.surprise != self._side:
            self._count_beat(now)
        if not tank_time:
            # The sensor has yet to show the rest of a step.
            head = found.head - 0.7 * found.revised * SENSOR_LAG / max(dt, SENSOR_LAG)
            return found.felt + self._pending + (target - head) / gain
        head = found.head + (made - found.load - found.head) * min(1.0, delay / (tank_time + dt))
        refill = (target - head) * tank_time / (REFILL * (delay + dt))
        # No pump can take water back, so slowing past the point where they deliver none gains nothing.
        return target + found.load + self._pending + max(refill, -0.8 * (estimator.flow / conductance) ** 2)

    def _is_steady(self, target: float, shutoff: float) -> bool:
        estimator = self._estimator
        delivering = not self._boosts or shutoff > (1 - estimator.doubt) * estimator.lift(target)
        near = 0.003 if self._boosts else 0.01
        return (
            delivering and abs(estimator.smooth_head / target - 1) < near and abs(estimator.slope) < near * target / 3
        )

    def _follow_drives(self, shutoff: float, behind: float, still: bool, dt: float) -> float:
        """The shut-off head that they make."""
        made = shutoff - behind + self._slip
        if self._filter.calm_for < 2 * self._dead_time:
            keep = 20.0 / (20.0 + dt)
            self._waited = keep * self._waited + abs(shutoff - made) * dt
            self._moved = keep * self._moved + abs(made - self._made) + 1e-9
        elif still:
            self._slip += (behind - self._slip) * dt / (3.0 + dt)
        self._made = made
        return made

    def _count_beat(self, now: float) -> None:
        swing, last, slack = now - self._turned_at, self._swing, 0.6 * self._dead_time
        in_time = swing < 12 * self._dead_time and abs(swing - last) < max(slack, 0.4 * max(swing, last))
        self._beats = self._beats + 1 if in_time else 0
        self._side, self._turned_at, self._swing = self._filter.surprise, now, swing
        if self._beats >= BEATS:
            again = now < self._hunted_at + 2 * self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE) if again else FIRST_PAUSE
            self._beats, self._hunted_at = 0, now
            self.stand_aside(now + self._pause)
            look_at = "the tank's gas and the sensor's damping" if self._boosts else "the sensor's damping"
            message = f"The pressure swings, so it is held more gently for {self._pause / 3600:g} h. Check {look_at}."
            self._events.append(Event("tuning", message))
