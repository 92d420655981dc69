"""What a user would pick instead. Each is called with the time and the readings, and gives the drives' commands."""

from dataclasses import replace

from simple_pid import PID

from pumpctl.control.blocks import Delay
from pumpctl.control.station import Station
from pumpctl.physics.pump import Efficiency
from pumpctl.signals import DriveCommand
from pumpctl.simulator.drive import Starter

OFF = DriveCommand(False, 0.0)
FULL = DriveCommand(True, 1.0)


def pumpctl(settings):
    station = Station(settings)
    return lambda now, readings: station.step(now, readings).commands


def fixed_speed(plant, first=0):
    """The plant with its pumps from `first` at fixed speed, where they lose nothing in a drive."""
    mains = [n >= first for n in range(len(plant.pumps))]
    pumps = (replace(p, drive=Efficiency.linear(1.0, 1.0)) if m else p for p, m in zip(plant.pumps, mains, strict=True))
    return replace(plant, pumps=tuple(pumps), starters=tuple(Starter(fixed_speed=each) for each in mains))


class FixedPid:
    """simple-pid, with one speed for all of `running` pumps. Its error is a share of the setpoint."""

    def __init__(self, settings, gains, running):
        self.running, self._settings = running, settings
        limits = (settings.pumps[0].driven.min_speed, 1.0)
        self._pid = PID(*gains, setpoint=1.0, sample_time=None, output_limits=limits, starting_output=0.85)
        self.speed = 0.0

    def __call__(self, now, readings):
        settings = self._settings
        self.speed = self.step(
            readings.sensors["pressure"].value / settings.pascal_per_metre / settings.curve.design_head
        )
        # The last are the larger, where they differ.
        idle = len(settings.pumps) - self.running
        return [OFF] * idle + [DriveCommand(True, self.speed)] * self.running

    def step(self, pressure):
        return self._pid(pressure, self._settings.cycle)


def guideline_gains(settings):
    """Guideline 36's own: all of the speed for 10 kPa, and an integral time of 60 s."""
    gain = settings.curve.design_head * settings.pascal_per_metre / 10_000
    return gain, gain / 60, 0.0


class Guideline36(FixedPid):
    """Its staging by flow."""

    def __init__(self, settings, peak, gains):
        super().__init__(settings, gains, 1)
        self._peak, self._up, self._down = peak, Delay(600), Delay(600)

    def __call__(self, now, readings):
        share, count = readings.sensors["flow"].value / self._peak, len(self._settings.pumps)
        up = self._up.step(self.running < count and share > self.running / count - 0.03, now)
        down = self._down.step(self.running > 1 and share < (self.running - 1) / count - 0.03, now)
        if up or down:
            self.running, self._up.since, self._down.since = self.running + up - down, None, None
        return super().__call__(now, readings)


class PressureSwitches:
    """Each further pump cuts in and out `stagger` lower. The one that has rested longest starts."""

    def __init__(self, settings, cut_in, band, stagger):
        self._per_metre, self._cut_in, self._band, self._stagger = settings.pascal_per_metre, cut_in, band, stagger
        self._order, self._running, self._changed_at = list(range(len(settings.pumps))), 0, -9.0

    def __call__(self, now, readings):
        head, top = (
            readings.sensors["pressure"].value / self._per_metre,
            self._cut_in + self._stagger * len(self._order),
        )
        if now - self._changed_at > 2:
            if self._running < len(self._order) and head < top - self._stagger * (self._running + 1):
                self._running, self._changed_at = self._running + 1, now
            elif self._running and head > top + self._band - self._stagger * self._running:
                self._running, self._changed_at = self._running - 1, now
                self._order.append(self._order.pop(0))
        return [FULL if self._order.index(n) < self._running else OFF for n in range(len(self._order))]


class OneDrive(FixedPid):
    """The first pump is on the drive. `slow` is the speed for dropping a pump and for sleep, usually 35 of 50 Hz."""

    def __init__(self, settings, gains, slow):
        super().__init__(settings, gains, 0)
        self._slow, self._phase = slow, "awake"
        self._flat_out, self._idle, self._sleepy, self._boosted = Delay(4), Delay(4), Delay(5), Delay(15)

    def __call__(self, now, readings):
        settings, count = self._settings, len(self._settings.pumps)
        pressure = readings.sensors["pressure"].value / settings.pascal_per_metre / settings.curve.design_head
        if self._phase == "asleep" and pressure > 0.97:
            return [OFF] * count
        self._phase = "boosting" if self._phase == "boosting" else "awake"
        speed = self.step(pressure / (1.1 if self._phase == "boosting" else 1.0))
        more = self._flat_out.step(speed >= 1 and self.running < count - 1 and self._phase == "awake", now)
        fewer = self._idle.step(speed < self._slow and self.running > 0, now)
        if more or fewer:
            self.running, self._flat_out.since, self._idle.since = self.running + more - fewer, None, None
        if self._sleepy.step(speed < self._slow and not self.running and self._phase == "awake", now):
            self._phase = "boosting"
        if self._boosted.step(self._phase == "boosting", now):
            self._phase = "asleep"
        return [DriveCommand(True, speed)] + [FULL] * self.running + [OFF] * (count - 1 - self.running)
