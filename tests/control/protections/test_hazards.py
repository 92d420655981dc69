"""Every hazard in every mode, in auto and in hand, with each reading taken away in turn.

The plant's truth is the judge. Each cell either stops the pump in time, or is one that `check` warns of.
"""

import math
import os
from copy import deepcopy
from dataclasses import replace
from itertools import count
from random import Random

import pytest

from pumpctl.control.protections.base import SHUT_AT_START
from pumpctl.control.protections.hazards import TITLES, hazards
from pumpctl.control.station import Station
from pumpctl.control.status import status
from pumpctl.guard import WATER
from pumpctl.signals import Clock, Command
from pumpctl.simulator.faults import Fault
from pumpctl.simulator.station import Plant
from tests.random_sites import BOOSTER_MODES, MODES, PRIMARY_MODES, random_site
from tests.rig import steps

EXTRAS = {"flow", "backup_pressure", "enable", *WATER}
NOON = Clock("2026-01-06", 1, 600.0)
# For how long a pump may be left on under each hazard. The low-flow trip's own delay is 600 s.
ALLOWED = {"dry_run": 60, "closed_valve": 90, "low_flow": 720, "overpressure": 10, "burst": 120, "overflow": 10}
ALLOWED |= {"low_npsh": 60, "generator_flow": 60, "fail_to_stop": 60}
# Constant speed is tried on a booster and on a loop.
KINDS = [*MODES, "constant_speed constant_pressure", "constant_speed proportional_dp"]
FIRST_SEED = int(os.environ.get("HAZARD_SEED", "0"))


def drawn(mode, extras):
    """The first random site with a pump to spare, all on drives, whose pumps can pass max_pressure."""
    for seed in count(FIRST_SEED):
        settings, plant, full = random_site(Random(seed), mode, extras)
        strong = plant.pumps[0].a > 1.05 * (settings.max_head or 0.0)
        if strong and len(plant.pumps) > 1 and settings.cycle >= 1 and not any(s.fixed_speed for s in plant.starters):
            return settings, plant, full


class Cell:
    def __init__(self, kind, hand, extras, without):
        *mode, base = kind.split()
        settings, plant, full = drawn(base, extras - without)
        if mode:
            settings = replace(
                settings,
                curve=replace(settings.curve, mode="constant_speed", exponent=0, boosts=False, open_loop=True),
                sleep=None,
                speed=0.85,
            )
        reported = {"power", "current", "running"} - without
        starter = replace(plant.starters[0], reports_power="power" in reported, reports_current="current" in reported)
        # A mode cannot be set up without the sensors that it needs, so those fail instead.
        dead = tuple(Fault("sensor_dead", 100, sensor=role) for role in without & settings.sensors)
        plant = replace(plant, load=steps((0, 0.6 * full)), faults=dead, starters=(starter,) * len(plant.pumps))
        self.settings, self.now, self.base = settings, 0.0, base
        self.station, self.plant = Station(settings), Plant(replace(plant, no_load_current=0.35))
        found = hazards(settings, settings.sensors - without, {each.name: reported for each in settings.pumps})
        self.warned = {each.code: bool(each.warning) for each in found}
        # These valves shut while the pumps run, so a warning about those that start against one excuses nothing.
        self.excused = {each.code for each in found if each.warning and SHUT_AT_START not in each.warning}
        if base == "tank_level":
            self.plant.water.level = 0.1
        while self.now < 90:
            self.cycle()
        if hand:
            assert self.cycle(Command("pump", "p0", hand, "hand", math.inf)).answers[0].accepted
        while self.now < 150:
            self.cycle()

    def cycle(self, *commands):
        readings = self.plant.readings()
        readings.clock = NOON
        decision = self.station.step(self.now, readings, commands)
        self.plant.command(decision.commands)
        self.plant.switch(decision.outputs or {})
        self.plant.advance(self.settings.cycle)
        self.now += self.settings.cycle
        return decision

    def impose(self, kind, **more):
        self.plant.conditions.impose(Fault(kind, self.plant.time, **more), True, self.plant.time)

    def begin(self, hazard):
        """Returns whether a drive's pump is exposed to it at a moment."""
        water, drives = self.plant.water, self.plant.drives
        lead = next((n for n, drive in enumerate(drives) if drive.run), 0)
        if hazard == "dry_run":
            self.impose("no_water")
        elif hazard == "closed_valve":
            self.impose("closed_valve", pump=lead)
            # One that could give little anyway is a case of low flow.
            across = water.head - water.inlet * water.gauge
            would_give = drives[lead].pump.flow(across, drives[lead].speed) > 0.5 * drives[lead].pump.duty_flow
            return lambda drive: drive.run and drive is drives[lead] and would_give
        elif hazard in ("low_flow", "generator_flow"):
            self.impose("valves_shut")
            if hazard == "generator_flow":
                return lambda _: water.firing
            return lambda drive: drive.run and drive.flow < 0.03 * drive.pump.duty_flow
        elif hazard == "overpressure":
            self.impose("valves_shut")
            self.impose("drive_local", pump=len(drives) - 1, value=1.0)
            return lambda drive: drive.run and water.head > 1.01 * (self.settings.max_head or 0.0)
        elif hazard == "burst":
            self.impose("drive_limited", pump=lead, value=0.88)
            self.impose("burst")
        elif hazard == "overflow":
            water.level = 1.0
            self.impose("load", value=0.0)
        elif hazard == "low_npsh":
            self.impose("inlet_pressure", value=-9.0)
        else:
            self.impose("fail_to_stop", pump=lead)
            self.cycle(Command("pump", f"p{lead}", None, "out_of_service"))
            return lambda drive: drive is drives[lead] and drive.speed > 0 and not self.has_alarm("fail_to_stop")
        return lambda drive: drive.run

    def has_alarm(self, code):
        return any(alarm.code == code for alarm in status(self.station).alarms)

    def exposure(self, hazard):
        """The longest that any pump is exposed at a stretch."""
        exposed, drives = self.begin(hazard), self.plant.drives
        times, longest, end = [0.0] * len(drives), 0.0, self.now + ALLOWED[hazard] + 90
        while self.now < end:
            times = [
                (time + self.settings.cycle) * bool(exposed(each)) for time, each in zip(times, drives, strict=True)
            ]
            longest = max(longest, *times)
            self.cycle()
        return longest


def cells(kind, hand):
    """With every sensor, and with none that is optional but the meter; and from each, one reading at a time."""
    for extras in (EXTRAS, {"flow"}, set()):
        sensors = drawn(kind.split()[-1], extras)[0].sensors
        relevant = sorted(role for role in sensors if ":" not in role and (extras or role == "pressure"))
        for without in (set(), *({role} for role in relevant), {"power"}, {"power", "current"}):
            yield f"{sorted(extras)} without {sorted(without)}", extras, without, Cell(kind, hand, extras, without)


@pytest.mark.long
@pytest.mark.parametrize("hand", [None, 0.85, 0.44], ids=["auto", "hand", "slow hand"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_hazard_is_stopped_in_time_or_warned_of(kind, hand):
    late, stopped = [], set()
    for name, extras, without, cell in cells(kind, hand):
        if extras == EXTRAS and not without:
            # So that warning of everything is no way to pass.
            must = {"dry_run", "closed_valve", "low_npsh", "fail_to_stop"} | {"overflow", "generator_flow"}
            must |= {"overpressure", "burst"} if cell.base in BOOSTER_MODES else set()
            assert not any(cell.warned.get(hazard) for hazard in must)
        for hazard in (hazard for hazard in cell.warned if hazard not in cell.excused):
            # Nothing can act on a pressure before its sensor has caught up, and has next been read.
            unseen = math.ceil(cell.plant.settings.sensor_lag / cell.settings.cycle) * cell.settings.cycle
            if (time := deepcopy(cell).exposure(hazard)) > ALLOWED[hazard] + unseen * (hazard == "overpressure"):
                late.append(f"{hazard} for {time:.0f} s, with {name}")
            stopped |= {hazard} if time else set()
    assert not late, "\n".join(late)
    assert stopped >= {"dry_run", "fail_to_stop", "low_npsh"} | ({"generator_flow"} if kind in PRIMARY_MODES else set())


def test_every_hazard_has_its_cells():
    assert ALLOWED.keys() == TITLES.keys()
