"""Chilled-water risers drawn at random, with a day's loads. They share no code with the product's simulator.

Flows are shares of the design flow, and heads are shares of what the riser needs at full load. Coils are in order from
the far end. Each valve has its own PI loop on its coil's air, and every day starts with all of them wide open.
"""

import os
import warnings
from dataclasses import dataclass
from math import sqrt

import numpy as np

from pumpctl.physics.roots import rising_root

STEP = 5.0
KINDS = ("equal percentage", "linear", "pressure independent")
SIZES = (3, 4, 6, 8, 12, 20, 40, 100)
# A coil that gets no water leaves its air this much too warm.
KELVIN = 12.0
ROGUE_LOAD = 2.0


@dataclass
class Riser:
    seed: int

    def __post_init__(self):
        random, seed = np.random.default_rng(self.seed), self.seed
        draw = random.uniform
        self.kind, self.hot, self.count = KINDS[seed % 3], seed // 3 % 2 == 1, SIZES[(seed + seed // 24) % 8]
        self.limits_flow = self.kind == KINDS[2]
        self.in_epanet = not self.limits_flow and seed // 6 % 2 == 1 and self.count <= 40
        self.equal_percentage = self.kind == KINDS[0] or (self.limits_flow and random.random() < 0.5)
        n, mains = self.count, draw(0.3, 0.7)
        self.rated = (sizes := draw(0.5, 2, n)) / sizes.sum()
        self.exponent = 1.852 if self.in_epanet else 2.0
        self.mains = mains / n / np.cumsum(self.rated) ** self.exponent
        # Balancing valves take up what the nearer coils have over the farthest.
        self.balanced = balanced = not self.limits_flow and random.random() < 0.5
        self.resistance = (1 - mains + balanced * mains * np.arange(n) / n) / self.rated**2
        self.authority, self.stroke, self.lag = draw(0.3, 0.7, n), draw(30, 180, n), draw(45, 120, n)
        self.gain, self.reset_time, self.shape = draw(0.4, 1.0, n), draw(100, 300, n), draw(0.45, 1.0)
        self.period, self.phase = random.choice([10, 30, 60, 120, 300]), draw(0, 1, n)
        self.resolution = random.choice([0.01, 0.001])
        # Designers add margins. `least` is the lowest Δp that any contender may use.
        self.design_head, self.design_flow = draw(1, 1.25), draw(1, 1.1)
        self.least, self.design_remote = draw(0.08, 0.2) * self.design_head, (1 - mains) * self.design_head
        self.strength, self.metered = draw(0.95, 1.05), random.random() < 0.6
        self.rogue = int(random.integers(n))
        self.loads = self._day(random)

    def _day(self, random):
        """Each coil peaks at its own hour. Some rooms fill and empty, and so may the whole building."""
        n, draw = self.count, random.uniform
        first, last = (6, 20) if random.random() < 0.6 else (0, 24)
        hour = np.arange(first, last, STEP / 3600)[:, None]
        peak, base = draw(0.9, 1.05) if self.hot else draw(0.55, 0.8), draw(0.25, 0.45)
        daily = base + (1 - base) * np.exp(-(((hour - draw(11.5, 16.5, n)) / 4.5) ** 2))
        daily = np.where(random.random(n) < 0.08, 0.8, daily)
        empty = ((hour < draw(7, 10)) | (hour > draw(16, 19))) * draw(0.15, 0.35) * (random.random() < 0.35)
        pull_down = draw(0, 0.4) * np.exp(-(hour - first) / 0.7) * (first > 0)
        depth, noise = draw(0.2, 0.7, n) * (random.random(n) < 0.15), draw(0.01, 0.05) * sqrt(2 * STEP / 1800)
        vacant = np.cumsum(random.random(daily.shape) < STEP / 7200, axis=0) % 2 * depth
        kicks, wander, room = random.normal(0, noise, daily.shape), np.zeros(n), np.zeros(n)
        for row, kick in enumerate(kicks):
            wander += kick - wander * STEP / 1800
            room += (vacant[row] - room) * STEP / 120
            daily[row] *= 1 + wander - room
        return np.clip(peak * draw(0.7, 1, n) * (1 - empty) * (daily + pull_down), 0.03, 0.98)

    def ideal(self):
        """The flow and the head of each step, for a controller that is told the loads and has every valve's help."""
        asked = self.rated * self.shape * self.loads / (1 - (1 - self.shape) * self.loads)
        drops = self.mains * np.cumsum(asked, axis=1) ** self.exponent
        on_the_way = np.cumsum(drops[:, ::-1], axis=1)[:, ::-1]
        heads = (self.resistance * asked**2 + on_the_way).max(axis=1)
        return asked.sum(axis=1), np.clip(heads, self.least, self.design_head)

    def pump_flow(self, head, speed):
        """Two equal pumps meet the design point together, and each gives 30 % more head at no flow."""
        spare = 1.3 * speed**2 - head / self.design_head / self.strength
        return 0.5 * self.design_flow * sqrt(spare / 0.28) if spare > 0 else 0.0

    def pump_power(self, flow, speed):
        """As a share of one pump's shaft power at the design point, with the motor's and the drive's losses."""
        share = flow / (0.5 * self.design_flow)
        shaft = self.strength * speed * (0.5 * speed**2 + 0.7 * speed * share - 0.2 * share**2)
        return 0.02 + 1.1 * shaft

    def least_power(self, flow, head):
        """With the better of one pump and two."""
        options = []
        for count in (1, 2):
            share = flow / count / (0.5 * self.design_flow)
            speed = np.sqrt((head / self.design_head / self.strength + 0.28 * share**2) / 1.3)
            options.append(np.where((speed <= 1) | (count == 2), count * self.pump_power(flow / count, speed), np.inf))
        return np.minimum(*options)


class Day:
    """A riser as it runs. With `rogue`, one coil has a load that no flow can meet."""

    def __init__(self, riser, rogue=False):
        self.riser, self.rogue, n = riser, rogue, riser.count
        self.pipes = Epanet(riser) if riser.in_epanet else Pipes(riser)
        self.position, self.seen, self._integral = np.ones(n), np.ones(n), np.ones(n)
        self.too_warm, self._read, self._unmet = np.zeros(n), np.zeros(n), np.zeros(n)
        self.head = self.flow = self.remote = self.energy = self.travel = self.time = 0.0

    def steps(self):
        for load in self.riser.loads:
            self.pipes.throttle(self.position)
            yield self.time
            self._advance(load)

    def solve(self, excess):
        """`excess` rises with the head and the flow, and is 0 where the pumps meet the riser."""
        self.head, self.flow, self.remote, self._flows = self.pipes.solve(excess)

    def _advance(self, load, dt=STEP):
        riser = self.riser
        if self.rogue:
            load = np.where(np.arange(riser.count) == riser.rogue, ROGUE_LOAD, load)
        share = self._flows / riser.rated
        lacking = load - np.minimum(share / (riser.shape + (1 - riser.shape) * share), 1.5)
        self.too_warm += (KELVIN * lacking - self.too_warm) * dt / (riser.lag + dt)
        self._read += (self.too_warm / KELVIN - self._read) * dt / (15 + dt)
        push = riser.gain * self._read
        self._integral = (self._integral + push * dt / riser.reset_time).clip(0, 1)
        signal = (self._integral + push).clip(0, 1)
        move = signal - self.position
        move = move.clip(-dt / riser.stroke, dt / riser.stroke) * ((abs(move) > 0.002) | (signal == 1))
        self.position = self.position + move
        self.travel += abs(move).sum()
        self._unmet += np.maximum(self.too_warm, 0) * (dt / 3600)
        self.time += dt
        due = (self.time + riser.phase * riser.period) % riser.period < dt
        self.seen = np.where(due, (self.position / riser.resolution).round() * riser.resolution, self.seen)

    def outcome(self):
        """Energy against the ideal. Kelvin-hours and full strokes are for the mean coil, without a rogue."""
        riser = self.riser
        unmet = np.delete(self._unmet, riser.rogue) if self.rogue else self._unmet
        ideal = riser.least_power(*riser.ideal()).sum() * STEP
        found = {"energy": self.energy / ideal, "unmet": unmet.mean(), "travel": self.travel / riser.count}
        return {key: float(each) for key, each in (found | {"worst": unmet.max()}).items()}


class Pipes:
    def __init__(self, riser):
        self._riser, self._mains, self._last = riser, riser.mains.tolist(), 0.3

    def _valves(self, position):
        """Each branch's resistance, and the most that it passes."""
        riser = self._riser
        passing = np.maximum((50**position - 1) / 49 if riser.equal_percentage else position, 1e-3)
        if riser.limits_flow:
            return riser.resistance, passing * riser.rated
        return riser.resistance * (1 - riser.authority + riser.authority / passing**2), np.full(riser.count, np.inf)

    def throttle(self, position):
        resistance, limit = self._valves(position)
        self._walk = list(zip((resistance**-0.5).tolist(), limit.tolist(), self._mains, strict=True))

    def at(self, far):
        head, total, flows = far, 0.0, []
        for conductance, limit, mains in self._walk:
            flow = conductance * sqrt(head)
            flows.append(flow := flow if flow < limit else limit)
            total += flow
            head += mains * total * total
        return head, total, far, flows

    def solve(self, excess):
        self._last = rising_root(lambda x: excess(*self.at(x)[:3]), 1e-9, 4.0, self._last)
        *found, flows = self.at(self._last)
        return *found, np.array(flows)


class Epanet(Pipes):
    """Throttle valves and Hazen-Williams pipes between two heads. One share is 20 m, or 100 l/s."""

    def __init__(self, riser):
        from epanet import toolkit as en

        super().__init__(riser)
        self._en, self._net = en, en.createproject()
        net, n = self._net, riser.count
        en.init(net, os.devnull, "", en.LPS, en.HW)
        names = [f"{side}{k}" for side in "sr" for k in range(n)]
        for name in names:
            en.addnode(net, name, en.JUNCTION)
        for name in (f"s{n}", f"r{n}"):
            en.addnode(net, name, en.RESERVOIR)
        for k in range(n):
            length = 0.5 * 20 * riser.mains[k] / 0.1**1.852 * 130**1.852 * 0.15**4.871 / 10.667
            for name, ends in (("up", (f"s{k + 1}", f"s{k}")), ("down", (f"r{k}", f"r{k + 1}"))):
                en.setpipedata(net, en.addlink(net, f"{name}{k}", en.PIPE, *ends), length, 150, 130, 0)
        self._coils = [en.addlink(net, f"v{k}", en.TCV, f"s{k}", f"r{k}") for k in range(n)]
        for coil in self._coils:
            en.setlinkvalue(net, coil, en.DIAMETER, 100)
        self._supply, *self._far = (en.getnodeindex(net, name) for name in (f"s{n}", "s0", "r0"))
        self._main = en.getlinkindex(net, f"up{n - 1}")
        en.setoption(net, en.ACCURACY, 1e-5)
        en.openH(net)
        en.initH(net, en.NOSAVE)

    def throttle(self, position):
        area = np.pi * 0.05**2
        losses = self._valves(position)[0] * 20 / 0.1**2 * 2 * 9.815 * area**2
        for coil, loss in zip(self._coils, losses.tolist(), strict=True):
            self._en.setlinkvalue(self._net, coil, self._en.SETTING, loss)

    def at(self, head):
        en, net = self._en, self._net
        en.setnodevalue(net, self._supply, en.ELEVATION, 20 * head)
        en.runH(net)
        supply, back = (en.getnodevalue(net, node, en.HEAD) for node in self._far)
        return head, en.getlinkvalue(net, self._main, en.FLOW) / 100, (supply - back) / 20, None

    def solve(self, excess):
        with warnings.catch_warnings(action="ignore"):
            found = super().solve(excess)[:3]
        return *found, np.array([self._en.getlinkvalue(self._net, coil, self._en.FLOW) for coil in self._coils]) / 100
