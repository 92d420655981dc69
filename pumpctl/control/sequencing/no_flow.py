"""A closed loop stops when its valves are all shut, and runs now and then to see whether one has opened."""

from pumpctl.control.blocks import Delay
from pumpctl.control.settings import NoFlowSettings


class NoFlowStop:
    SNAPSHOT = "checking _check_at _still"

    def __init__(self, settings: NoFlowSettings) -> None:
        self._settings = settings
        self._still = Delay(settings.delay)
        self._check_at: float | None = None
        self.checking = False

    def wake(self) -> None:
        self._check_at = self._still.since = None
        self.checking, self._still.duration = False, self._settings.delay

    def step(self, no_flow: bool, at_setpoint: bool, may_stop: bool, now: float) -> bool:
        """True while the pumps are to stand."""
        if self._check_at is not None:
            if now < self._check_at:
                return True
            self._check_at = self._still.since = None
            self.checking, self._still.duration = True, self._settings.check_for
        if at_setpoint and not no_flow and self._still.since is not None and now - self._still.since > 10:
            self.wake()
        if self._still.step(no_flow and at_setpoint, now) and (may_stop or self.checking):
            self._check_at = now + self._settings.check_every
        return self._check_at is not None

    def wait(self, now: float) -> float | None:
        """The time to the next check, or to the stop."""
        if self._check_at is not None:
            return self._check_at - now
        return None if self._still.since is None else self._still.remaining(now)
