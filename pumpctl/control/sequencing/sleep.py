"""Sleep: stop when nobody draws water, and wake before anybody goes short.

    awake -> (probing) -> boosting -> asleep -> awake

A meter shows that there is no demand. Without one, the setpoint dips a little: the pressure follows
it down if water is being drawn, and stays behind the check valves if not. No fixed speed threshold
is used, because the speed at no flow moves with the setpoint, the inlet pressure and wear.
"""

from collections.abc import Callable
from typing import Literal

from pumpctl.control.blocks import Delay, Lag, clamp
from pumpctl.control.measurement.estimator import MODEL_DOUBT, Estimator
from pumpctl.control.sequencing.loop_request import LoopRequest
from pumpctl.control.settings import SleepSettings, StationSettings

DIP = 0.02
PROBE_PAUSE = 40.0
PROBE_MEMORY = 1800.0
BOOST_TIME = 8.0
BOOST_TIMEOUT = 35.0
# About the time from a start command until a pump delivers.
SPIN_UP = 8.0


Phase = Literal["awake", "probing", "boosting", "asleep"]


class Sleeper:
    SNAPSHOT = """phase woke_because _since _retry_at _start_head _start_shutoff _start_power _lowest _fall
        _busy_power _was_steady _quiet _demand _steady"""

    def __init__(
        self, station: StationSettings, settings: SleepSettings, estimator: Estimator, loop: LoopRequest
    ) -> None:
        self._settings = settings
        self._tank = station.tank
        self._dead_time = station.tuning.dead_time
        self._ceiling = 0.96 * station.max_head if station.max_head else float("inf")
        self._estimator = estimator
        self._loop = loop
        self._quiet = Delay(settings.delay)
        self._demand = Lag(2.0)
        self._steady, self._was_steady = Delay(10.0), False
        self._since = 0.0
        self._retry_at = float("-inf")
        self._start_head = self._start_shutoff = self._lowest = 0.0
        self._fall = self._busy_power = self._start_power = 0.0
        self.phase: Phase = "awake"
        self.woke_because = ""

    def wake_head(self, idle_setpoint: float) -> float:
        return idle_setpoint * (1 - self._settings.wake_drop)

    def wake(self) -> None:
        self.phase, self._quiet.since, self._loop.probing = "awake", None, False

    def fall_asleep(self) -> None:
        """For a station that is found at rest with its pressure up."""
        self.phase, self._fall = "asleep", 0.0

    def step(self, setpoint: float, idle_setpoint: float, may_stop: Callable[[], bool], now: float, dt: float) -> float:
        """The head to hold now. `idle_setpoint` is the curve's head at zero flow."""
        self._demand.step(self._estimator.flow, dt)
        self._loop.probing = self.phase == "probing"
        if self.phase == "awake":
            self._was_steady = self._steady.step(abs(self._estimator.smooth_head / setpoint - 1) < 0.005, now)
            if self._quiet.step(self._looks_idle(setpoint, now), now) and now >= self._retry_at and may_stop():
                self._enter("probing" if self._estimator.metered is None else "boosting", now)
            return setpoint
        if self.phase == "probing":
            return self._probe(setpoint, now)
        if self.phase == "boosting":
            return self._boost(setpoint, idle_setpoint, now)
        self._watch(idle_setpoint, now, dt)
        return idle_setpoint

    def waiting(self, now: float) -> str | None:
        if self._quiet.since is None or self._estimator.metered is None:
            return None
        wait = max(self._quiet.remaining(now), self._retry_at - now)
        return (
            f"no demand, so sleep in {wait:.0f} s"
            if wait > 0
            else "no demand; sleep once the minimum run time and the starts per hour allow"
        )

    def _enter(self, phase: Phase, now: float) -> None:
        self.phase, self._since = phase, now
        self._start_head, self._start_shutoff = self._estimator.smooth_head, self._loop.shutoff
        self._lowest, self._start_power = self._start_head, self._estimator.power

    def _give_up(self, now: float) -> None:
        self.wake()
        self._retry_at = now + PROBE_PAUSE

    def _looks_idle(self, setpoint: float, now: float) -> bool:
        estimator = self._estimator
        if estimator.smooth_head < 0.98 * setpoint:
            return False
        if estimator.metered is not None:
            return self._demand.value < self._settings.flow
        # Each probe costs a dip. While the pumps take the power that they did at the last one, nothing has changed.
        if self._busy_power and now < self._retry_at + PROBE_MEMORY and estimator.power > 0.95 * self._busy_power:
            return False
        lift = estimator.smooth_head - estimator.inlet
        return self._loop.shutoff < lift * (1 + MODEL_DOUBT + 0.02) + max(0.0, estimator.offset)

    def _probe(self, setpoint: float, now: float) -> float:
        dip = DIP * setpoint
        # The time in which the least demand that counts would drain half of the dip from the tank.
        stored = self._tank.capacitance(self._start_head) * dip / 2 if self._tank else 0.0
        duration = clamp(stored / self._settings.flow, 4.0, 20.0) + 3 * self._dead_time
        self._lowest = min(self._lowest, self._estimator.smooth_head)
        if self._estimator.smooth_head > self._lowest + dip / 5:
            # The pumps are still filling the tank, so the test begins again.
            self._lowest, self._since = self._estimator.smooth_head, now
            self._start_head = max(self._start_head, self._lowest)
        elif self._estimator.head < self._start_head - dip / 2:
            self._give_up(now)
            self._loop.restart_from(self._start_shutoff - dip)
            self._busy_power = self._start_power if self._was_steady else 0.0
            if self._was_steady:
                self._estimator.learn_from_demand(self._start_shutoff, self._start_head)
        elif now - self._since >= duration:
            self._loop.restart_from(max(self._start_shutoff, self._estimator.lift(self._start_head)) - dip)
            self._enter("boosting", now)
        return min(setpoint, self._start_head) - dip

    def _boost(self, setpoint: float, idle_setpoint: float, now: float) -> float:
        estimator, elapsed = self._estimator, now - self._since
        top = max(idle_setpoint, min(idle_setpoint * (1 + self._settings.boost), self._ceiling))
        metered = estimator.metered is not None
        drawn = metered and self._demand.value > 4 * self._settings.flow
        still = not metered or self._demand.value < self._settings.flow
        if estimator.smooth_head < 0.96 * idle_setpoint or drawn or (elapsed > BOOST_TIMEOUT and not still):
            self._give_up(now)
            return setpoint
        if still and (estimator.smooth_head > top - 0.005 * idle_setpoint or elapsed > BOOST_TIMEOUT):
            self._enter("asleep", now)
            self._busy_power = 0.0
            self._fall = 0.0
        # A ramp, since an overshoot would stay trapped behind the check valves.
        return idle_setpoint + (top - idle_setpoint) * min(1.0, elapsed / BOOST_TIME)

    def _watch(self, idle_setpoint: float, now: float, dt: float) -> None:
        estimator = self._estimator
        wake = self.wake_head(idle_setpoint)
        # A slow fall is lost in the noise of the quick trend, and a fast one cannot wait for the slow trend.
        self._fall += (-estimator.slope - self._fall) * dt / (4.0 + dt)
        fast = -estimator.slope > 0.01 * idle_setpoint
        fall = -estimator.slope if fast else max(0.0, self._fall)
        if estimator.smooth_head < wake or estimator.head < 0.98 * wake:
            self.woke_because = "the pressure has fallen to the wake pressure"
        elif estimator.smooth_head - fall * SPIN_UP < wake:
            self.woke_because = "the pressure is falling fast" if fast else "the pressure nears the wake pressure"
        else:
            return
        self.wake()
