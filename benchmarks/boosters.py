"""A day of the example booster under each contender."""

import csv
from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import accumulate, product
from pathlib import Path

from benchmarks import baselines, panels
from benchmarks.plants import run
from pumpctl.simulator.profile import Profile
from tests.rig import example

DAY = 86400
UNSERVED = 0.001
GALLON = 3.785e-3
HOMES = 300
PEAK = 50 / 3600


def homes(path):
    """Every day of one household's draws, repeated at other times until there are `HOMES`, all on the same day.

    Their peak is scaled to what the example's pumps can give.
    """
    events = list(csv.DictReader(Path(path).read_text().splitlines()))
    days, changes = len({row["StartTime"][:10] for row in events}), Counter({0: 0.0})
    for copy in range(HOMES // days):
        for row in events:
            moment, seconds = datetime.fromisoformat(row["StartTime"]), max(1, round(60 * float(row["Duration(min)"])))
            start = (3600 * moment.hour + 60 * moment.minute + 431 * copy) % DAY
            flow = GALLON * float(row["Volume(gal)"]) / seconds
            changes[start] += flow
            changes[start + seconds] -= flow
    times = sorted(changes)
    flows = [max(0.0, each) for each in accumulate(changes[time] for time in times)]
    scale = PEAK / max(flows)
    return Profile(tuple(map(float, times)), tuple(scale * each for each in flows), 2 * DAY)


def contenders(settings, plant):
    """Each baseline in the few settings that an installer might try."""
    yield "pumpctl", [(baselines.pumpctl(settings), plant)]
    wakeful = replace(settings, sleep=replace(settings.sleep, delay=300.0))
    yield "pumpctl, with `sleep.delay: 5 min`", [(baselines.pumpctl(wakeful), plant)]
    mains = panels.fixed_speed(plant)
    yield (
        "Pressure switches",
        [(panels.PressureSwitches(settings, *each), mains) for each in ((52, 10, 1), (52, 18, 1), (47, 15, 2.5))],
    )
    pump, head = plant.pumps[0], settings.curve.design_head

    def speed(share):
        """The true pump's, for a share of its duty flow."""
        return 1.002 * pump.speed_for(share * pump.duty_flow, head)

    one, quick = panels.fixed_speed(plant, 1), (3.0, 1.0, 0.0)
    yield "One drive", [(panels.OneDrive(settings, quick, speed(share)), one) for share in (0.0, 0.1, 0.3)]
    tries = product(((1.5, 0.5, 0.0), quick), (0.15, 0.35))
    yield "Plain panel", [(panels.PlainPanel(settings, gains, speed(slow), speed(0.5)), plant) for gains, slow in tries]


def day(load=None):
    """For each contender, the least energy and the fewest starts among its settings that serve the building.

    A rival with no such setting is left out.
    """
    settings, plant = example("booster")
    rows = {}
    for name, tries in contenders(settings, replace(plant, load=load or plant.load)):
        scores = [
            run(control, each, settings.cycle, 0.0, settings.curve.design_head, 0, DAY)[0] for control, each in tries
        ]
        if serving := [score for score in scores if score.unserved < UNSERVED or name.startswith("pumpctl")]:
            rows[name] = (min(serving, key=lambda score: score.energy), min(score.starts for score in serving))
    return rows
