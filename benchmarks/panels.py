"""The panels that boosters are sold with. Each is called with the time and the readings, and gives the commands."""

from dataclasses import replace

from benchmarks.baselines import OFF, FixedPid
from pumpctl.control.blocks import Delay
from pumpctl.physics.pump import Efficiency
from pumpctl.signals import DriveCommand
from pumpctl.simulator.drive import Starter

FULL = DriveCommand(True, 1.0)


def fixed_speed(plant, first=0):
    """The plant with its pumps from `first` at fixed speed, where they lose nothing in a drive."""
    mains = [n >= first for n in range(len(plant.pumps))]
    pumps = (replace(p, drive=Efficiency.linear(1.0, 1.0)) if m else p for p, m in zip(plant.pumps, mains, strict=True))
    return replace(plant, pumps=tuple(pumps), starters=tuple(Starter(fixed_speed=each) for each in mains))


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
    """The first pump is on the drive. `slow` is the speed for dropping a pump and for sleep."""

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


class PlainPanel(FixedPid):
    """A drive on every pump, and one fixed PI. It sleeps after 30 s under the speed `slow`, and wakes 4 % low.

    It adds a pump after 4 s at full speed, and drops one after 4 s under `fewer`. It counts no starts.
    """

    def __init__(self, settings, gains, slow, fewer):
        super().__init__(settings, gains, 1)
        self._slow, self._fewer = slow, fewer
        self._flat_out, self._idle, self._sleepy = Delay(4), Delay(4), Delay(30)

    def __call__(self, now, readings):
        settings, count = self._settings, len(self._settings.pumps)
        pressure = readings.sensors["pressure"].value / settings.pascal_per_metre / settings.curve.design_head
        if not self.running:
            if pressure > 0.96:
                return [OFF] * count
            self.running = 1
            self._pid.set_auto_mode(True, last_output=self._slow)
        speed = self.step(pressure)
        more = self._flat_out.step(speed >= 1 and self.running < count, now)
        fewer = self._idle.step(speed < self._fewer and self.running > 1, now)
        if more or fewer:
            self.running, self._flat_out.since, self._idle.since = self.running + more - fewer, None, None
        if self._sleepy.step(speed < self._slow and self.running == 1, now):
            self.running, self._sleepy.since = 0, None
            self._pid.set_auto_mode(False)
        return [DriveCommand(True, speed)] * self.running + [OFF] * (count - self.running)
