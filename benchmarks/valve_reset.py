"""valve_reset against an ideal and against Guideline 36, on random risers. Run: python -m benchmarks.valve_reset

The defaults were chosen on other risers of the same kinds, and checked on seeds under 100.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from random import Random
from statistics import median

import numpy as np

from benchmarks.risers import STEP, Day, Riser
from pumpctl import Controller

SEEDS = range(120, 144)
# What a share of head and of flow stand for in the site file.
METRES, M3H, PASCAL = 20.0, 360.0, 20.0 * 998.2 * 9.81
SHAFT_W = 0.5 * M3H / 3600 * PASCAL / 0.75

SITE = """
version: 1
site: riser
buses: {{field: {{url: "tcp://127.0.0.1:5020"}}}}
pump_models:
  inline:
    duty_point: {{flow: {half:.2f} m3/h, head: {duty:.2f} m, efficiency: 75 %}}
    shutoff_head: 127.5 %
    shaft_power: {{at_zero_flow: 50 %, at_half_flow: 80 %}}
    motor_efficiency: {{no_load: 75 %, full_load: 92 %}}
stations:
  chilled:
    cycle: {step:g} s
    pumps:
      p1: {{model: inline, drive: {{bus: field, device_id: 1, profile: generic}}}}
      p2: {{model: inline, drive: {{bus: field, device_id: 2, profile: generic}}}}
    limits: {{min_speed: 20 %}}
    sensors:
      dp: {{bus: field, device_id: 10, input: 0, unit: kPa}}
      {more}
    control:
      design: {{flow: {flow:.2f} m3/h, head: {head:.2f} m}}
      {control}
"""


def guideline_36(riser, most, every=300, trim=0.02, ignored=0):
    """Trim and respond on a sensor at the far end, with the requests that the coils' air adds.

    It is given a perfect pressure loop, and always the better number of pumps.
    """
    day, signal, wait = Day(riser), 1.0, 900.0
    asking, warm_for, lowest = np.zeros(riser.count, bool), np.zeros(riser.count), 0.1 * riser.design_remote
    for _ in day.steps():
        wanted = lowest + signal * (most - lowest)
        day.solve(lambda head, flow, far: beyond(riser, head, flow, far - wanted))  # noqa: B023
        day.energy += riser.least_power(day.flow, day.head) * STEP
        asking = day.seen >= np.where(asking, 0.85, 0.95)
        warm_for = (warm_for + STEP) * (day.too_warm > 2)
        if (wait := wait - STEP) <= 0:
            requests = np.where(warm_for >= 120, 2 + (day.too_warm > 3), asking).sum()
            response = min(3.5 * trim, 1.5 * trim * max(0, requests - ignored))
            signal, wait = min(1.0, max(0.0, signal - trim + response)), every
    return day.outcome()


def beyond(riser, head, flow, error):
    """An error, kept within the least and the most Δp and what the pumps can give."""
    return max(min(error, head - riser.least), head - riser.design_head, flow - 2 * riser.pump_flow(head, 1.0))


def rival(riser):
    """Of ten tunings, the one that takes least energy with comfort and travel within 10 % of the guideline's own."""
    spans = {most: guideline_36(riser, most) for most in (riser.design_remote, riser.design_head)}
    # Where a near coil is the neediest, the far one's design Δp is too low a limit.
    most = max(spans) if spans[max(spans)]["unmet"] < 0.9 * spans[min(spans)]["unmet"] else min(spans)
    usual, tunings = spans[most], product((300, 120), (0.02, 0.04), (0, 2))
    tried = [*spans.values(), *(guideline_36(riser, most, *each) for each in list(tunings)[1:])]
    tried.append(guideline_36(riser, most, ignored=1))
    fair = [each for each in tried if each["unmet"] <= 1.1 * usual["unmet"] and each["travel"] <= 1.1 * usual["travel"]]
    return min(fair, key=lambda each: each["energy"])


def controller(riser, control, remote):
    more = ["flow: {bus: field, device_id: 10, input: 1, unit: m3/h}"] * riser.metered
    most = 0.99 * riser.design_head if riser.balanced else riser.design_remote
    far = f"{{bus: field, device_id: 10, input: 2, unit: kPa, setpoint: {METRES * most:.2f} m}}"
    more += [f"valves: {{{valves_of(riser)}}}"] * (len(control) > 1)
    head, flow = METRES * riser.design_head, M3H * riser.design_flow
    text = SITE.format(
        half=flow / 2,
        duty=1.02 * head,
        step=STEP,
        more="\n      ".join(more + [f"remote: {{far: {far}}}"] * remote),
        flow=flow,
        head=head,
        control="\n      ".join(control),
    )
    return controller_for(text)


def valves_of(riser):
    return ", ".join(f"v{k}: {{bus: field, device_id: 11, input: {k}, unit: '%'}}" for k in range(riser.count))


def controller_for(text):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "site.yaml").write_text(text)
        return Controller(Path(folder) / "site.yaml")


def ours(riser, mode="valve_reset", rogue=None, remote=False, watch=None):
    """The whole controller, with its own pressure loop and staging. `rogue` is `alarm` or `ignore`, to add one."""
    day, noise, alarms = Day(riser, bool(rogue)), Random(1), {}
    resets = [f"rogue_valves: {rogue or 'alarm'}", f"zero_flow_head: {METRES * riser.least:.2f} m"] * (
        "_dp" not in mode
    )
    pumpctl = controller(riser, [f"mode: {mode}", *resets], remote)
    speeds, keys = {"p1": 0.0, "p2": 0.0}, [f"valves.v{k}" for k in range(riser.count * bool(resets))]
    watts = SHAFT_W * riser.design_head * riser.design_flow * 1.02
    for now in day.steps():
        day.solve(lambda head, flow, _: flow - sum([riser.pump_flow(head, each) for each in speeds.values()]))
        powers = {name: n and riser.pump_power(riser.pump_flow(day.head, n), n) for name, n in speeds.items()}
        day.energy += sum(powers.values()) * STEP
        truth = {"dp": day.head * PASCAL} | ({"flow": day.flow * M3H / 3600} if riser.metered else {})
        truth |= {"remote.far": day.remote * PASCAL} if remote else {}
        sensors = {key: each * noise.gauss(1, 0.002) for key, each in truth.items()}
        drives = {
            name: {"running": n > 0, "speed": round(n * 500) / 500, "power_w": powers[name] * watts}
            for name, n in speeds.items()
        }
        decision = pumpctl.step(now, drives, sensors | dict(zip(keys, day.seen.tolist(), strict=False)))
        for name, command in decision["drives"].items():
            if command is not None:
                speeds[name] += max(-0.5, min(0.5, command["speed"] * command["run"] - speeds[name]))
        for event in decision["events"]:
            if event["kind"] == "alarm":
                alarms.setdefault(event["code"], (now / 3600, event["message"]))
        if watch:
            watch(day, pumpctl)
    return day.outcome() | {"alarms": alarms}


def contest(seed):
    riser = Riser(seed)
    runs = {"ours": ours(riser), "remote": ours(riser, remote=True), "rival": rival(riser)}
    return runs | {each: ours(riser, rogue=each) for each in ("alarm", "ignore")}


def won_back(runs):
    return (runs["alarm"]["energy"] - runs["ignore"]["energy"]) / (runs["alarm"]["energy"] - runs["ours"]["energy"])


def report(results):
    print("| Seed | Coils | Valves | Day | Solver | Energy | G36 | K·h | G36 | Travel | G36 | Rogue | Won back |")
    print("|---" * 13 + "|")
    for seed, runs in results.items():
        riser, named = Riser(seed), runs["ignore"]["alarms"].get("rogue_valve")
        pairs = [f"{runs[who][key]:.2f}" for key in ("energy", "unmet", "travel") for who in ("ours", "rival")]
        what = [seed, riser.count, riser.kind, "hot" if riser.hot else "mild", "EPANET" if riser.in_epanet else "own"]
        rogue = [f"{named[0]:.1f} h" if named else "missed", f"{won_back(runs):.0%}"]
        print("|", " | ".join(map(str, what + pairs + rogue)), "|")
    for who in ("ours", "remote"):
        measures = {"energy against the ideal": [runs[who]["energy"] for runs in results.values()]}
        for key in ("energy", "unmet", "worst", "travel"):
            measures[f"{key} against the rival"] = [runs[who][key] / runs["rival"][key] for runs in results.values()]
        for name, each in measures.items():
            over = sum(ratio > 1.1 for ratio in each)
            print(f"{who}, {name}: median {median(each):.3f}, worst {max(each):.3f}, over 1.1 on {over}")
        print(
            f"{who}, alarms:",
            {seed: list(runs[who]["alarms"]) for seed, runs in results.items() if runs[who]["alarms"]},
        )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        report(dict(zip(SEEDS, pool.map(contest, SEEDS), strict=True)))
