"""Supervising a building's plain PI loop, against driving its pumps. Run: python -m benchmarks.supervise

The risers are those of benchmarks.valve_reset. The supervising station has no flow meter.
"""

from collections import deque
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from random import Random
from statistics import median

from benchmarks.risers import STEP, Day, Riser
from benchmarks.valve_reset import METRES, PASCAL, SEEDS, controller_for, ours, valves_of

SITE = """
version: 1
site: riser
buses: {{field: {{url: "tcp://127.0.0.1:5020"}}}}
stations:
  chilled:
    cycle: {step:g} s
    supervise:
      setpoint: {{bus: field, device_id: 10, holding: 0, type: float32, unit: kPa}}
      range: [{least:.3f} m, {most:.3f} m]
    sensors:
      dp: {{bus: field, device_id: 10, input: 0, unit: kPa}}
      valves: {{{valves}}}
    control: {{mode: valve_reset}}
"""


@dataclass(frozen=True)
class PlainLoop:
    """It holds `setpoint` times the design head, with one speed for both pumps.

    The second pump starts and stops at shares of the design flow.
    """

    setpoint: float = 1.0
    integral_gain: float = 0.02
    dead_time: float = 0.0
    stage_up: float = 0.5
    stage_down: float = 0.42
    rogue: bool = False


def building(riser, supervised, loop=PlainLoop(), watch=None):
    day, noise, alarms = Day(riser, loop.rogue), Random(1), {}
    text = SITE.format(step=STEP, least=METRES * riser.least, most=METRES * riser.design_head, valves=valves_of(riser))
    pumpctl, keys = controller_for(text), [f"valves.v{k}" for k in range(riser.count)]
    own = setpoint = loop.setpoint * riser.design_head * PASCAL
    speed, integral, running, stage_in = 0.5, 0.5, 1, 0.0
    late = deque(maxlen=1 + round(loop.dead_time / STEP))
    for now in day.steps():
        day.solve(lambda head, flow, _: flow - running * riser.pump_flow(head, speed))  # noqa: B023
        day.energy += (power := running * riser.pump_power(day.flow / running, speed)) * STEP
        late.append(dp := day.head * PASCAL * noise.gauss(1, 0.002))
        if watch:
            watch(day, speed, running, power)
        if supervised:
            sensors = {"dp": dp, "setpoint": setpoint} | dict(zip(keys, day.seen.tolist(), strict=True))
            decision = pumpctl.step(now, {}, sensors)
            setpoint = decision["setpoint_pa"] or own
            alarms |= {each["code"]: now / 3600 for each in decision["events"] if each["kind"] == "alarm"}
        error = (setpoint - late[0]) / own
        integral = min(1.0, max(0.2, integral + loop.integral_gain * error * STEP))
        speed = min(1.0, max(0.2, integral + 0.1 * error))
        beyond = day.flow > (loop.stage_up if running == 1 else loop.stage_down) * riser.design_flow
        wanted = 2 if beyond or speed == 1 else 1
        stage_in = stage_in - STEP if wanted != running else 120.0
        running, stage_in = (wanted, 120.0) if stage_in <= 0 else (running, stage_in)
    writes = pumpctl.status()["supervise"]["writes"] * 86400 / day.time
    return day.outcome() | {"alarms": alarms, "writes": writes}


def contest(seed):
    riser = Riser(seed)
    return {"plain": building(riser, False), "supervised": building(riser, True), "driven": ours(riser)}


def report(results):
    def saving(runs, who):
        return 1 - runs[who]["energy"] / runs["plain"]["energy"]

    measures = {
        "saving when supervised": lambda runs: saving(runs, "supervised"),
        "saving when driven": lambda runs: saving(runs, "driven"),
        "share of that saving": lambda runs: saving(runs, "supervised") / saving(runs, "driven"),
        "unmet load against the plain loop": lambda runs: runs["supervised"]["unmet"] / runs["plain"]["unmet"],
        "unmet load against driven": lambda runs: runs["supervised"]["unmet"] / runs["driven"]["unmet"],
        "writes in 24 h": lambda runs: runs["supervised"]["writes"],
    }
    for name, measure in measures.items():
        found = [measure(runs) for runs in results.values()]
        print(f"{name}: median {median(found):.3f}, from {min(found):.3f} to {max(found):.3f}")
    print("alarms:", {seed: each for seed, runs in results.items() if (each := runs["supervised"]["alarms"])})


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        report(dict(zip(SEEDS, pool.map(contest, SEEDS), strict=True)))
