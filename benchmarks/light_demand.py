"""Light demand on seeded boosters, against a plain panel. Run: python -m benchmarks.light_demand"""

import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from itertools import accumulate, product
from math import inf
from pathlib import Path
from random import Random
from statistics import fmean

from benchmarks.panels import PlainPanel
from pumpctl.config.simulator import plant_settings
from pumpctl.config.site import load_site
from pumpctl.control.blocks import clamp
from pumpctl.control.station import Station
from pumpctl.simulator.drive import Starter
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.station import Plant

# pumpctl's defaults were tuned on seeds 0 to 129. Tuning on these would spoil the figures.
SEEDS = range(130, 160)
WARM_UP, HOUR, LONGEST = 600.0, 3600.0, 4 * 3600.0
TAP = 0.4 / 3600
# Taps that are open all the time, and the mean number of others that come and go.
DEMANDS = {
    "a drip": (0.1, 0.0),
    "a trickle": (0.3, 0.0),
    "one tap": (1.0, 0.0),
    "three taps": (3.0, 0.0),
    "a tap now and then": (0.0, 0.3),
    "taps at random": (0.05, 1.0),
}
TANKS = (8, 24, 80, 150, 200, 300, 500)
# A controller serves the building while the pressure stays between these shares of the setpoint.
LEAST, MOST = 0.9, 1.15
GAINS = ((0.5, 0.15, 0.0), (1.5, 0.5, 0.0), (4.0, 1.0, 0.0))
# The panel sleeps under the true pump's speed for these shares of its duty flow, and 0.5 % more.
SLEEP_FLOWS = (0.0, 0.2, 0.5)
SITE = """
version: 1
site: light
buses: {{b: {{url: "tcp://127.0.0.1:5020"}}}}
pump_models:
  m: {{duty_point: {{flow: {flow:.2f} m3/h, head: {lift:.2f} m, efficiency: 65 %}}, shutoff_head: {shutoff} %}}
stations:
  s:
    pumps: {{{pumps}}}
    sensors:
      pressure: {{bus: b, device_id: 10, input: 0, raw: [4000, 20000], range: [0 m, {span:.1f} m]}}
      {meter}
    tank: {{volume: {tank} l, precharge: {precharge:.2f} m}}
    control: {{mode: constant_pressure, setpoint: {head:.2f} m, inlet_pressure: {inlet:.2f} m}}
    limits: {{max_pressure: {most:.2f} m}}
    plant: {{kind: booster, lift: {riser:.2f} m, service_pressure: {tenth:.2f} m, demand: 0 m3/h,
      losses: {{flow: {peak:.2f} m3/h, head: {tenth:.2f} m}}}}
"""
METER = "flow: {bus: b, device_id: 10, input: 2, type: float32, unit: m3/h}"


def taps(random, steady, passing):
    """Each draw takes 0.5 to 1.5 taps' flow, for a minute on average."""
    changes, time = Counter({0.0: steady * TAP}), 0.0
    while passing and (time := time + random.expovariate(passing / 60)) < WARM_UP + LONGEST:
        flow = TAP * random.uniform(0.5, 1.5)
        changes[time] += flow
        changes[time + 5 + random.expovariate(1 / 55)] -= flow
    times = sorted(changes)
    return Profile(tuple(times), tuple(max(0.0, each) for each in accumulate(changes[time] for time in times)), 1e9)


def draw(seed, meter):
    """A label, the controller's settings and the plant. The meter changes nothing else."""
    random, demand, tank = Random(seed), list(DEMANDS)[seed % len(DEMANDS)], TANKS[seed % len(TANKS)]
    count, flow, head = random.randint(1, 4), 3 * 7 ** random.random(), random.uniform(35, 100)
    inlet, shutoff = random.choice([0.0, 0.0, 0.3 * head]), random.choice([112, 120, 135, 160])
    drives = (f"p{n + 1}: {{model: m, drive: {{bus: b, device_id: {n + 1}, profile: generic}}}}" for n in range(count))
    text = SITE.format(
        flow=flow, lift=(head - inlet) / 0.85, shutoff=shutoff, pumps=", ".join(drives), span=2 * head,
        meter=METER * meter, tank=tank, precharge=random.uniform(0.7, 0.88) * head, head=head, inlet=inlet,
        most=1.35 * head, riser=0.8 * head, tenth=0.1 * head, peak=0.9 * count * flow,
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.yaml").write_text(text)
        site = load_site(path)
        settings, plant = site.stations["s"], plant_settings(site, "s")
    errors, power = (random.uniform(0.9, 1.1), random.uniform(0.9, 1.1)), random.random() < 0.7
    plant = replace(
        plant,
        system=replace(plant.system, inlet_head=inlet),
        pumps=tuple(pump.scaled(*errors) for pump in plant.pumps),
        starters=(Starter(reports_power=power, reports_current=power),) * count,
        meter_after_tank=random.random() < 0.5,
        feedback_delay=random.uniform(0.25, 1.0),
        sensor_lag=0.1 * 20 ** random.random(),
        load=taps(random, *DEMANDS[demand]),
        initial_head=head,
        seed=seed,
    )
    label = f"{demand}, {tank} l, {count} × {flow:.0f} m³/h at {head:.0f} m, {shutoff} % shut-off"
    return label + ", a main" * bool(inlet) + ", no power reading" * (not power), settings, plant


@dataclass
class Score:
    """The pressures are shares of the setpoint. `starts` are for an hour, of all the pumps."""

    energy: float = 0.0
    least: float = inf
    most: float = 0.0
    starts: float = 0.0

    @property
    def serves(self):
        return self.least >= LEAST and self.most <= MOST


def run(controller, settings, plant_of, give_up=lambda so_far: False):
    plant, found, cycle, setpoint = Plant(plant_of), Score(), settings.cycle, settings.curve.design_head
    stored, turning = 0.0, [False] * len(plant.drives)
    # Long enough to draw a quarter of the tank, which is a few rests, or the figure would depend on where it ends.
    flow = fmean(plant_of.load.at(time) for time in range(0, round(LONGEST), 10))
    length = clamp(0.25 * plant_of.tank.volume / flow, HOUR, LONGEST)
    for count in range(round((WARM_UP + length) / cycle)):
        plant.command(controller(count * cycle, plant.readings()))
        plant.advance(cycle)
        before, turning, share = turning, [drive.run for drive in plant.drives], plant.water.head / setpoint
        if count * cycle < WARM_UP:
            stored = plant_of.tank.water(plant.water.head)
            continue
        found.energy += plant.power * cycle
        found.least, found.most = min(found.least, share), max(found.most, share)
        if turning != before:
            found.starts += sum(now > then for now, then in zip(turning, before, strict=True)) * HOUR / length
        if give_up(found):
            return None
    # Water that the tank has lost or gained is priced at the pump's duty point.
    pump, lost = plant_of.pumps[0], stored - plant_of.tank.water(plant.water.head)
    found.energy += lost / pump.duty_flow * pump.input_power(pump.duty_flow, 1.0)
    return found


def panel(settings, plant):
    """Its least energy among the settings that serve the building, never sleeping included. None if none does."""
    pump, lift, best = plant.pumps[0], settings.curve.design_head - plant.system.inlet_head, None
    speeds = [1.005 * pump.speed_for(share * pump.duty_flow, lift) for share in SLEEP_FLOWS]

    def beaten(so_far):
        return not so_far.serves or (best is not None and so_far.energy > 1.4 * best.energy)

    for slow, gains in product([*speeds, 0.0], GAINS):
        found = run(PlainPanel(settings, gains, slow, speeds[1]), settings, plant, beaten)
        if found and (best is None or found.energy < best.energy):
            best = found
    return best


def ours(settings, plant):
    station, alarms = Station(settings), set()

    def control(now, readings):
        decision = station.step(now, readings)
        alarms.update(event.code for event in decision.events if event.kind == "alarm")
        return decision.commands

    return run(control, settings, plant), sorted(alarms)


def contest(seed):
    """`energy` is over the panel's. It and `panel` are None where no setting of the panel serves the building."""
    label, *unmetered = draw(seed, meter=False)
    rival = panel(*unmetered)
    row = {"plant": label, "panel": rival and {"least": rival.least, "most": rival.most, "starts": rival.starts}}
    for name, case in (("meter", draw(seed, meter=True)[1:]), ("no meter", unmetered)):
        found, alarms = ours(*case)
        row[name] = vars(found) | {"energy": rival and found.energy / rival.energy, "alarms": alarms}
    return row


if __name__ == "__main__":
    for each in map(int, sys.argv[1:] or SEEDS):
        print(each, contest(each))
