"""What a user would pick instead. Each is called with the time and the readings, and gives the drives' commands."""

from dataclasses import replace
from math import inf

from simple_pid import PID

from pumpctl.control.blocks import Delay
from pumpctl.control.station import Station
from pumpctl.signals import DriveCommand

OFF = DriveCommand(False, 0.0)


def pumpctl(settings):
    station = Station(settings)
    return lambda now, readings: station.step(now, readings).commands


def on_all_pumps(settings):
    """pumpctl with every pump started and none let stop, as the PID has them."""
    station = Station(replace(settings, staging=replace(settings.staging, min_run=inf)))

    def control(now, readings):
        commands = station.step(now, readings).commands
        for pump in station.pumps if station.duty.state == "running" else ():
            if pump.role == "off" and pump.may_start(now):
                pump.start(now, "the trial runs them all")
        return commands

    control.station = station
    return control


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
