"""Seeded plants for the contest, and the loop that lets any controller run one across a slow bus."""

import csv
import tempfile
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from pumpctl.config.simulator import plant_settings
from pumpctl.config.site import load_site
from pumpctl.control.settings import StationSettings
from pumpctl.physics.parallel import DrivenPump, capacity
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.station import Plant, PlantSettings

SIZES = 24
# pumpctl's defaults were tuned on seeds 0 to 95. Tuning on these would spoil the figures.
SEEDS = range(96, 144)
SITE = """
version: 1
site: contest
buses: {{b: {{url: "tcp://127.0.0.1:5020"}}}}
pump_models: {{{models}}}
stations:
  s:
    pumps: {{{pumps}}}
    sensors:
      {sensor}: {{bus: b, device_id: 10, input: 0, raw: [4000, 20000], range: [0 m, {span:.1f} m]}}
      flow: {{bus: b, device_id: 10, input: 2, type: float32, unit: m3/h}}
    {rest}
"""
BOOSTER = """tank: {{volume: {volume:.0f} l, precharge: {lift:.2f} m}}
    control: {{mode: constant_pressure, setpoint: {head:.2f} m}}
    plant: {{kind: booster, lift: {lift:.2f} m, service_pressure: {tenth:.2f} m, demand: 0 m3/h,
      losses: {{flow: {peak:.3f} m3/h, head: {tenth:.2f} m}}, meter_after_tank: {after}}}"""
LOOP = """control: {{mode: constant_dp, design: {{flow: {peak:.3f} m3/h, head: {head:.2f} m}}}}
    plant: {{kind: closed_loop, balancing: {balancing}, losses: {{mains: {mains:.3f} m, branch: {branch:.3f} m}},
      terminals: {{two_way: 20, three_way: 0, flow: {each:.5f} m3/h}}}}"""


@dataclass(frozen=True)
class Case:
    """`peak` is the flow at full load, and `delay` that of each command on the bus."""

    label: str
    settings: StationSettings
    plant: PlantSettings
    peak: float
    delay: float


def catalogue(path):
    """For each pump of a table with the columns pump, flow_m3h, head_m and power_w: its points."""
    pumps = {}
    for row in csv.DictReader(Path(path).read_text().splitlines()):
        pumps.setdefault(row["pump"], []).append([float(row[key]) for key in ("flow_m3h", "head_m", "power_w")])
    return pumps


def _site(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.yaml").write_text(text)
        site = load_site(path)
        return site.stations["s"], plant_settings(site, "s")


def draw(seed, real=None):
    """Sizes rise from 100 W to 50 kW, and again. With `real` curves, every other loop takes one of those."""
    random, booster = Random(seed), seed % 2 == 1
    watts, count = 100 * 500 ** (seed % SIZES / (SIZES - 1)), 1 + (seed // 2 + 3 * booster + seed // SIZES) % 6
    head = random.uniform(30, 90) if booster else min(35, random.uniform(1.2, 2) * watts**0.3)
    flow, shutoff = watts * 0.65 / 9810 / head * 3600, random.choice([112, 120, 135, 160])
    sizes = [1.0] * count if count == 1 or seed % 3 else [0.5] + [1.0] * (count - 1)
    curve = f"{shutoff} % shut-off"
    models = {
        size: f"duty_point: {{flow: {size * flow:.4f} m3/h, head: {head:.2f} m, efficiency: 65 %}}, "
        f"shutoff_head: {shutoff} %"
        for size in sizes
    }
    if real and seed % 4 == 0:
        curve, points = min(real.items(), key=lambda item: abs(max(p[2] for p in item[1]) / watts - 1))
        flow, head, watts = max(points, key=lambda point: point[0] * point[1] / point[2])
        listed = ", ".join(f"{{flow: {q} m3/h, head: {h} m, power: {p} W}}" for q, h, p in points)
        sizes, models = [1.0] * count, {1.0: f"curve: [{listed}]"}
    # Pumps that are 10 % weak must still meet the peak.
    head, peak = 0.85 * head, 0.9 * flow * sum(sizes)
    balancing = random.choice(["static", "dynamic", "picv"])
    rest = (BOOSTER if booster else LOOP).format(
        volume=max(8, flow * random.uniform(8, 25)), lift=0.7 * head, tenth=0.1 * head, head=head, peak=peak,
        after=random.random() < 0.5, balancing=balancing, mains=0.55 * head, branch=0.45 * head, each=peak / 20,
    )  # fmt: skip
    drives = (
        f"p{n}: {{model: m{size * 2:.0f}, drive: {{bus: b, device_id: {n}, profile: generic}}}}"
        for n, size in enumerate(sizes, 1)
    )
    listed = ", ".join(f"m{size * 2:.0f}: {{{model}}}" for size, model in models.items())
    sensor = "pressure" if booster else "dp"
    settings, plant = _site(
        SITE.format(models=listed, pumps=", ".join(drives), sensor=sensor, span=2.5 * head, rest=rest)
    )
    errors = {size: (random.uniform(0.9, 1.1), random.uniform(0.9, 1.1)) for size in sizes}
    pumps = tuple(pump.scaled(*errors[size]) for pump, size in zip(plant.pumps, sizes, strict=True))
    assert capacity([DrivenPump(pump) for pump in pumps], head) > peak / 3600
    delay = random.choice([0.0, 0.25, 0.5, 1.0])
    unknown = {
        "feedback_delay": random.uniform(0.25, 1.0),
        "sensor_lag": random.uniform(0.1, 2.0),
        # The time in which the whole head would bring the water up to its peak flow.
        "inertance": random.uniform(0.1, 0.4 if booster else 1.5) * head / peak * 3600,
        "hump": random.choice([0.0, 0.0, 0.03]),
    }
    kind = "booster" if booster else f"{balancing} loop"
    label = f"{kind}, {count} × {watts / 1000:.2g} kW{', unequal' * (len(models) > 1)}, {curve}"
    return Case(label, settings, replace(plant, pumps=pumps, seed=seed, **unknown), peak / 3600, delay)


def load_steps(case, shares, every):
    scale = case.peak if case.settings.curve.boosts else 1.0
    return Profile(tuple(every * n for n in range(len(shares))), tuple(share * scale for share in shares), 1e9)


@dataclass
class Score:
    """`error` is the integral of the true pressure's, over the setpoint. `travel` is that of the pumps' mean speed."""

    error: float = 0.0
    travel: float = 0.0
    energy: float = 0.0
    unserved: float = 0.0
    starts: int = 0


def run(controller, plant_of, cycle, delay, setpoint, start, end):
    """`controller(now, readings)` gives the drives' commands. It is scored from `start`. Also gives the plant."""
    plant, score, speed, turning = Plant(plant_of), Score(), None, [False] * len(plant_of.pumps)
    whole, part = divmod(delay, cycle)
    on_the_way = deque([[None] * len(turning)] * int(whole))
    for count in range(round(end / cycle)):
        on_the_way.append(controller(count * cycle, plant.readings()))
        if part:
            plant.advance(part)
        plant.command(on_the_way.popleft())
        plant.advance(cycle - part)
        before, turning = turning, [drive.run for drive in plant.drives]
        delivering = [drive.speed for drive in plant.drives if drive.flow > 0]
        last, speed = speed, sum(delivering) / len(delivering) if delivering else speed
        if count * cycle >= start:
            score.error += abs(plant.water.head / setpoint - 1) * cycle
            score.travel += abs(speed - last) if last else 0.0
            score.energy += plant.power * cycle
            score.unserved += (not plant.served) * cycle / (end - start)
            score.starts += sum(now and not then for now, then in zip(turning, before, strict=True))
    return score, plant
