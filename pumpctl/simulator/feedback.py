"""What a bus shows of a simulated drive: late, rounded, and only as often as it is polled."""

from collections import deque
from math import floor, inf, log10
from random import Random

from pumpctl.signals import DriveReading
from pumpctl.simulator.drive import Drive

# 0.1 Hz of 50.
SPEED_STEPS = 500
# A drive that reads this far from its reference is polled in every cycle.
MOVING = 0.01

# When a step began, and the drive's speed, power, fault code and troubles at its end.
_State = tuple[float, float, float, int, frozenset[str]]


class Feedback:
    """A running drive is polled every `period`, and one at rest half as often. With no delay or period it is exact."""

    def __init__(self, drive: Drive, delay: float, period: float, power_noise: float, random: Random) -> None:
        # A read that is nearly due is not left for the next cycle.
        self._drive, self._delay, self._period = drive, delay, 0.9 * period
        self._noise, self._gauss = power_noise, random.gauss
        # Registers of 0.01 kW and 0.01 A. A small pump's are finer, so that its power has three digits.
        self._watts = min(10.0, 10.0 ** floor(log10(drive.rated_power / 100))) if delay or period else 0.0
        self._coming: deque[_State] = deque(maxlen=10_000)
        self._noted: _State = (-inf, 0.0, 0.0, 0, drive.troubles)
        self._before = self._shown = self._noted
        power, current = (
            0.0 if read else None for read in (drive.starter.reports_power, drive.starter.reports_current)
        )
        self._idle = DriveReading(True, False, False, True, 0.0, power, current)
        self._last: DriveReading | None = None
        self._due = -inf
        self.at_rest = True

    def note(self, began: float) -> None:
        """After each step of the plant, unless the drive was and is at rest."""
        drive = self._drive
        _, speed, power, code, troubles = self._noted
        if drive.power != power or drive.speed != speed or drive.fault_code != code or drive.troubles is not troubles:
            self._noted = (began, drive.speed, drive.power, drive.fault_code, drive.troubles)
            self.at_rest = not (drive.speed or drive.fault_code or drive.troubles or drive.heat)
            if self._delay:
                self._coming.append(self._noted)

    def read(self, now: float) -> DriveReading | None:
        drive, last = self._drive, self._last
        if drive.troubles and "mute" in drive.troubles:
            self._due = -inf
            return None
        if last and now < self._due:
            if not -MOVING <= last.speed - drive.reference <= MOVING:
                self._due = -inf
            return last
        if last is not self._idle or self._coming or drive.speed or drive.fault_code or drive.troubles or not last:
            last = self._last = self._poll(now)
        if -MOVING <= last.speed - drive.reference <= MOVING:
            self._due = now + (self._period if last.running else 2 * self._period)
        return last

    def _poll(self, now: float) -> DriveReading:
        drive = self._drive
        if self._delay and self._last:
            speed, power, code, troubles = self._as_at(now - self._delay)
        else:
            speed, power, code, troubles = drive.speed, drive.power, drive.fault_code, drive.troubles
            self._coming.clear()
            self._before = self._shown = (-inf, speed, power, code, troubles)
        if not (speed or code or troubles or self._shown[1]):
            return self._idle
        starter, watts = drive.starter, self._watts
        current = drive.current(speed, power) if power else 0.0
        if self._noise and power:
            power *= self._gauss(1.0, self._noise)
        if watts:
            power, current = round(power / watts) * watts, round(current * 1000 / watts) * watts / 1000
        return DriveReading(
            not code,
            speed > 0 and not code,
            code != 0,
            "local" not in troubles,
            round(speed * SPEED_STEPS) / SPEED_STEPS if watts else speed,
            power if starter.reports_power else None,
            current if starter.reports_current else None,
            code,
        )

    def _as_at(self, time: float) -> tuple[float, float, int, frozenset[str]]:
        coming = self._coming
        while coming and coming[0][0] < time - 1e-9:
            self._before, self._shown = self._shown, coming.popleft()
        began, speed, power, code, troubles = self._shown
        if change := speed - self._before[1]:
            # Within a step the speed moves at the ramp's rate, and the power goes with it.
            left = 1 - (time - began) / self._drive.ramp(code, troubles) / abs(change)
            if left > 0:
                return speed - left * change, power - left * (power - self._before[2]), code, troubles
        return speed, power, code, troubles
