"""A building's controller and loop, reduced to what a supervising station can see of them."""

import json
import tempfile
from functools import cache
from pathlib import Path

from pumpctl.config.site import load_site
from pumpctl.control.supervise.station import SupervisingStation
from pumpctl.signals import Clock, Notice, Readings, Sample, SetpointReading

SITE = """
version: 1
site: campus
buses: {bms: {url: "tcp://127.0.0.1:5020"}}
stations:
  chilled:
    supervise:
      setpoint: {bus: bms, device_id: 1, holding: 7, type: float32, unit: kPa}
      range: [40 kPa, 140 kPa]
    commands: {allow: [setpoint, reset]}
    sensors:
      dp: {bus: bms, device_id: 1, input: 0, unit: kPa}
      power: {bus: bms, device_id: 1, input: 9, unit: W}
      valves:
        ahu1: {bus: bms, device_id: 1, input: 1, unit: "%"}
        ahu2: {bus: bms, device_id: 1, input: 2, unit: "%"}
        ahu3: {bus: bms, device_id: 1, input: 3, unit: "%"}
    control: {mode: valve_reset}
"""


def site_text(*changes):
    text = SITE
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return text


@cache
def settings(*changes):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "site.yaml").write_text(site_text(*changes))
        return load_site(Path(folder) / "site.yaml").supervised["chilled"]


class Building:
    """`point` is `priorities`, `hidden` where those cannot be read, or `register`. Pressures are in kPa.

    The Δp follows the setpoint within `limits`. pumpctl's priority is 12.
    """

    def __init__(self, *changes, point="priorities", watching=False):
        self.station, self.point = SupervisingStation(settings(*changes), watching), point
        self.slots, self.dp, self.limits = {16: 100.0}, 100.0, (0.0, 1000.0)
        self.valves, self.missing, self.refuses, self.refusal = [0.45, 0.3, 0.3], set(), False, ""
        self.now, self.writes, self.events, self.outputs, self.waiting = 0.0, [], [], [], None

    @property
    def setpoint(self):
        return self.slots[min(self.slots)]

    def alarms(self):
        return sorted(each.code for each in self.station.alarms.status() if each.state == "unacknowledged")

    def run(self, minutes, commands=(), notices=(), dt=2.0):
        for _ in range(round(minutes * 60 / dt)):
            self.now += dt
            self.dp += (min(max(self.setpoint, self.limits[0]), self.limits[1]) - self.dp) * dt / (15 + dt)
            decision = self.station.step(self.now, self._readings(), commands, notices)
            commands, notices, self.waiting = (), (), decision.setpoint or self.waiting
            self.events += decision.events
            self.outputs.append(decision.outputs)
            if self.waiting and "setpoint" not in self.missing:
                self._write(self.waiting.value)
                self.waiting = None
        return self

    def stop(self):
        return self.run(0.1, notices=[Notice("shutdown_now")])

    def restart(self, saved=None):
        """As after a kill."""
        saved, self.waiting = json.loads(json.dumps(saved or self.station.save())), None
        self.station = SupervisingStation(self.station.settings)
        self.station.restore(saved, self.now, 1.0)
        return self

    def _write(self, value):
        self.writes.append((self.now, value and value / 1000))
        self.refusal = "write access denied" * self.refuses
        if value is None:
            assert self.point != "register"
            self.slots.pop(None if self.refuses else 12, None)
        elif not self.refuses:
            self.slots[16 if self.point == "register" else 12] = value / 1000

    def _readings(self):
        values = {"pressure": 1000 * self.dp, "power": 10 * self.dp}
        values |= {f"valve:ahu{n}": each for n, each in enumerate(self.valves, 1)}
        sensors = {role: Sample(None if role in self.missing else each) for role, each in values.items()}
        point = SetpointReading(1000 * self.setpoint, self.point != "register", refusal=self.refusal)
        if self.point == "priorities":
            point.commanded, point.outranked = 12 in self.slots, min(self.slots) < 12
        clock = Clock("", int(self.now // 86400), self.now % 86400)
        return Readings([], sensors, clock, setpoint=None if "setpoint" in self.missing else point)
