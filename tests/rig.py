"""The example stations, altered and run in simulation."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from pumpctl.analysis.simulate import A_MONDAY, Simulation
from pumpctl.config.simulator import plant_settings
from pumpctl.config.site import load_site
from pumpctl.control.modes import MODES
from pumpctl.control.settings import ModeSettings
from pumpctl.simulator.profile import Profile

TESTS = Path(__file__).parent
CONFIG = TESTS.parent / "config"
# The examples whose stations drive pumps.
DRIVEN = [path for path in sorted(CONFIG.glob("*.yaml")) if " supervise:" not in path.read_text()]
M3H = 1 / 3600


def edited(name, *changes):
    """An example site's text, with (old, new) replacements."""
    text = (CONFIG / f"{name}.yaml").read_text()
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return text


def write_site(folder, name, *changes):
    text = edited(name, *changes)
    for table in CONFIG.glob("*.csv"):
        if table.name in text or table.name in edited(name):
            shutil.copy(table, folder)
    (folder / "site.yaml").write_text(text)
    return folder / "site.yaml"


@cache
def example(name, *changes):
    """The settings and the plant of an example's last station."""
    with tempfile.TemporaryDirectory() as folder:
        site = load_site(write_site(Path(folder), name, *changes))
        *_, station = site.stations
        return site.stations[station], plant_settings(site, station)


def in_mode(mode, like, zero_flow_head=None):
    """The settings that put a station into a mode that follows its curve, with the design point of `like`."""
    curve = MODES[mode].curve(like.design_head, like.design_flow, zero_flow_head or like.zero_flow_head)
    return {"curve": curve, "own": ModeSettings(), "follows_curve": True}


def steps(*points, scale=1.0):
    """(time, value) pairs, each held until the next."""
    return Profile(tuple(t for t, _ in points), tuple(v * scale for _, v in points), 1e9)


def ramps(*points, scale=1.0):
    points = (*points, (1e8, points[-1][1]))
    return replace(steps(*points, scale=scale), interpolate=True)


@dataclass
class Row:
    time: float
    head: float
    target: float | None
    flow: float
    state: str
    speeds: tuple
    served: bool

    @property
    def error(self):
        return self.head / self.target - 1

    @property
    def running(self):
        return sum(speed > 0 for speed in self.speeds)


class Rig:
    """`strength` scales the true pumps' head and power; `meter=False` takes the flow meter away."""

    def __init__(
        self,
        base,
        load=None,
        strength=1.0,
        meter=True,
        settings=None,
        commands=(),
        midnight=A_MONDAY,
        start=0.0,
        **plant_changes,
    ):
        station, plant = example(base) if isinstance(base, str) else base
        plant = replace(plant, **plant_changes)
        plant = replace(plant, load=load or plant.load, pumps=tuple(p.scaled(strength, strength) for p in plant.pumps))
        station = replace(station, **(settings or {}))
        if not meter:
            station = replace(station, sensors=station.sensors - {"flow"})
            plant = replace(plant, sensor_spans={k: v for k, v in plant.sensor_spans.items() if k != "flow"})
        self.events = []
        self.simulation = Simulation(
            station, plant, start, lambda time, event: self.events.append((time, event)), commands, midnight
        )
        self.station, self.plant = self.simulation.station, self.simulation.plant

    def skip(self, until):
        self.simulation.run_until(until)
        return self

    def trace(self, until):
        """One row for each cycle."""
        rows, cycle, water = [], self.station.settings.cycle, self.plant.water
        while self.simulation.time < until - 1e-6:
            self.simulation.run_until(self.simulation.time + cycle)
            speeds = tuple(drive.speed for drive in self.plant.drives)
            rows.append(
                Row(
                    self.simulation.time,
                    water.head,
                    self.station.duty.target,
                    water.flow,
                    self.station.duty.state,
                    speeds,
                    self.plant.served,
                )
            )
        return rows

    def status(self):
        return self.simulation.diagnostics.status(self.station)

    def alarms(self):
        return sorted(alarm.code for alarm in self.status().alarms if alarm.state != "cleared_unacknowledged")

    def logged(self, kind, since=0.0):
        return [event for time, event in self.events if event.kind == kind and time >= since]
