"""A day of the example booster under each contender."""

import csv
from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import accumulate
from pathlib import Path

from benchmarks import baselines, panels
from benchmarks.plants import run
from pumpctl.simulator.profile import Profile
from tests.rig import example

DAY = 86400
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
    one = panels.fixed_speed(plant, 1)
    yield "One drive, as it comes", [(panels.OneDrive(settings, (1.0, 0.4, 0.0), 0.7), one)]
    yield (
        "One drive, with its threshold set for the site",
        [(panels.OneDrive(settings, (1.0, 0.4, 0.0), slow), one) for slow in (0.838, 0.845)],
    )


def day(load=None):
    """For each contender, its best: of the settings that serve the building, the one with the least energy."""
    settings, plant = example("booster")
    rows = {}
    for name, tries in contenders(settings, replace(plant, load=load or plant.load)):
        scores = [
            run(control, each, settings.cycle, 0.0, settings.curve.design_head, 0, DAY)[0] for control, each in tries
        ]
        best = min(scores, key=lambda score: (max(score.unserved, 0.001), score.energy))
        rows[name] = (best, min(score.starts for score in scores if score.unserved <= max(best.unserved, 0.001)))
    return rows
