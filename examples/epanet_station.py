"""A Controller on the pumps of an EPANET network, through drives that ramp and are read late."""

import os
import warnings
from collections import deque
from pathlib import Path
from random import Random

from epanet import toolkit as en

from pumpctl import Controller

PASCAL_PER_METRE = 9790
# A drive takes this long from rest to full speed.
RAMP_S = 10.0
NOISE = 0.002


class Station:
    """`name` is that of a site file and a network in this folder. Both call the pumps by the same names."""

    def __init__(self, name, pumps, cycle_s, late_s, sensor_lag_s):
        here = Path(__file__).parent
        self.controller = Controller(here / f"{name}.yaml")
        self.net = en.createproject()
        en.open(self.net, str(here / f"{name}.inp"), os.devnull, "")
        en.openH(self.net)
        en.initH(self.net, en.NOSAVE)
        self.cycle_s, self.events = cycle_s, []
        self.speeds = dict.fromkeys(pumps, 0.0)
        self._on_the_bus = deque([self.speeds], maxlen=1 + round(late_s / cycle_s))
        self._weight, self._lagged, self._random = cycle_s / (cycle_s + sensor_lag_s), {}, Random(1)

    def solve(self):
        for name, speed in self.speeds.items():
            en.setlinkvalue(self.net, en.getlinkindex(self.net, name), en.SETTING, speed)
        # EPANET warns of every pump whose check valve is shut.
        with warnings.catch_warnings(action="ignore"):
            en.runH(self.net)

    def pascal(self, node):
        return PASCAL_PER_METRE * en.getnodevalue(self.net, en.getnodeindex(self.net, node), en.PRESSURE)

    def m3h(self, *links):
        return sum(en.getlinkvalue(self.net, en.getlinkindex(self.net, link), en.FLOW) for link in links)

    def control(self, now_s, truth):
        """One cycle. `truth` is what each sensor should read, in SI."""
        sensors = {}
        for key, value in truth.items():
            last = self._lagged.get(key, value)
            self._lagged[key] = last + (value - last) * self._weight
            sensors[key] = self._lagged[key] * self._random.gauss(1, NOISE)
        # The speed comes in steps of 0.1 Hz.
        drives = {name: {"running": n > 0, "speed": round(n * 500) / 500} for name, n in self._on_the_bus[0].items()}
        decision = self.controller.step(now_s, drives, sensors)

        speeds, most = dict(self.speeds), self.cycle_s / RAMP_S
        for name, command in decision["drives"].items():
            if command is not None:
                wanted = command["speed"] if command["run"] else 0.0
                speeds[name] += max(-most, min(most, wanted - speeds[name]))
        self.speeds = speeds
        self._on_the_bus.append(speeds)
        self.events = decision["events"]

    def report(self, now_s, every_s):
        for event in self.events:
            print(f"{now_s:6.0f} s  {event['kind']}: {event['message']}")
        if (now_s + self.cycle_s) % every_s == 0:
            print(f"{now_s:6.0f} s  {self.controller.status()['reason']}")
