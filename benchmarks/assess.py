"""`assess` on logs of random risers, against what pumpctl then saves there. Run: python -m benchmarks.assess

Each riser runs for a day under a plain PI loop, and is exported as a building system would, with some points left out.
Its pumps have curves and losses of their own. The method was adjusted on seeds under 300.
"""

import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.risers import STEP, Riser
from benchmarks.supervise import PlainLoop, building
from benchmarks.valve_reset import M3H, PASCAL, SHAFT_W, ours
from pumpctl.analysis.assess.assessment import Known, assess
from pumpctl.analysis.assess.roles import Choices
from pumpctl.inputs.table import TableOptions
from pumpctl.inputs.trends import read_trends

SEEDS = [seed for seed in range(300, 343) if Riser(seed).count <= 20][:32]
STRATEGIES = ("proportional_dp", "quadratic_dp", "valve_reset")
ALL = {"flow", "dp", "speed", "power", "status", "valves", "temperatures"}
LEFT_OUT = ["", "status valves", "dp valves", "flow valves", "speed valves", "power", "dp speed status valves"]
FAULTS = {
    "hunting": PlainLoop(integral_gain=0.012, dead_time=90),
    "short_cycling": PlainLoop(stage_up=0.0, stage_down=2.0),
    "full_speed": PlainLoop(setpoint=1.6),
    "too_many_pumps": PlainLoop(stage_up=0.0, stage_down=0.0),
    "rogue_valve": PlainLoop(rogue=True),
    **dict.fromkeys(["setpoint_too_high", "stuck_sensor", "no_load", "low_delta_t"], PlainLoop()),
}


@dataclass
class OwnPumps(Riser):
    fault: str = ""

    def __post_init__(self):
        super().__post_init__()
        draw = np.random.default_rng([self.seed, 1]).uniform
        self.shutoff, self.bend, self.idle = draw(1.12, 1.45), draw(1.7, 2.6), draw(0.35, 0.65)
        self.losses, self.bulge, self.least = draw(0.01, 0.08), draw(0, 0.3), 0.15 * self.design_head
        if self.fault == "setpoint_too_high":
            self.design_head *= 2
        if self.fault == "no_load":
            self.loads[-round(5 * 3600 / STEP) :] = 0.0

    def pump_flow(self, head, speed):
        spare = self.shutoff * speed**2 - head / self.design_head / self.strength
        if spare <= 0 or speed <= 0:
            return 0.0
        return 0.5 * self.design_flow * speed * (spare / speed**2 / (self.shutoff - 1.02)) ** (1 / self.bend)

    def pump_power(self, flow, speed):
        load = flow / (0.5 * self.design_flow) / speed
        shaft = self.strength * speed**3 * (self.idle + (1 - self.idle + self.bulge * (1 - load)) * load)
        return self.losses * (0.4 + 0.6 * np.sqrt(speed)) + shaft * (1.04 + 0.06 * shaft)


def logged(riser):
    """A row for each step: flow, head, speed, pumps, power, ΔT, and each valve."""
    rows = []

    def watch(day, speed, running, power):
        heat = float(riser.loads[len(rows)] @ riser.rated)
        delta_t = min(12.0, 6 * heat / max(day.flow, 1e-3)) * (0.35 if riser.fault == "low_delta_t" else 1)
        rows.append([day.flow, day.head, speed, running, power, delta_t, *day.position])

    return building(riser, False, FAULTS.get(riser.fault, PlainLoop()), watch)["energy"], np.array(rows)


def export(riser, rows, points, every, path):
    random, watts = np.random.default_rng(riser.seed), SHAFT_W * riser.design_head * riser.design_flow
    flow, head, speed, running, power, delta_t, *valves = rows[every // 2 // 5 :: round(every / STEP)].T
    us = riser.seed % 2

    def noisy(values, share):
        return values * (1 + random.normal(0, share, len(values)))

    flow = noisy(flow, 0.015) * M3H * (4.403 if us else 1)
    if riser.fault == "stuck_sensor":
        flow[len(flow) // 3 :] = flow[len(flow) // 3]
    columns = {
        "flow": {"CHW Flow (gpm)" if us else "Chilled water flow [m3/h]": flow},
        "dp": {"CHW-DP (psi)" if us else "CHW_DiffPress_kPa": noisy(head, 0.008) * PASCAL / (6895 if us else 1000)},
        "temperatures": {"CHWST (°C)": noisy(7 + 0 * delta_t, 0.01), "CHWRT (°C)": noisy(7 + delta_t, 0.005)},
        "valves": {f"AHU-{n + 1} CHW Valve (%)": 100 * each for n, each in enumerate(valves)},
        "status": {f"CHWP-{n} Status": 1.0 * (running >= n) for n in (1, 2)},
        "speed": {f"CHWP-{n} VFD Speed (%)": 100 * speed * (running >= n) for n in (1, 2)},
        "power": {f"CHWP-{n} Power (kW)": noisy(power / running * watts / 1000, 0.01) * (running >= n) for n in (1, 2)},
    }
    if "status" not in points:
        columns |= {
            "speed": {"Hz_CHP": (60 if us else 50) * speed},
            "power": {"kW_CHP": noisy(power * watts / 1000, 0.01)},
        }
    table = {title: values for name in sorted(points) for title, values in columns[name].items()}
    lines = [",".join(["Timestamp", *table])]
    for n, row in enumerate(zip(*table.values(), strict=True)):
        moment = datetime(2026, 7, 13) + timedelta(seconds=n * every)
        lines.append(
            ",".join([moment.isoformat(" "), *(f"{each:.1f}" if each > 30 else f"{each:.2f}" for each in row)])
        )
    path.write_text("\n".join(lines), encoding="utf-8")
    return rows[:, 4].sum() * STEP * watts


def assessed(riser, rows, points, every):
    with tempfile.TemporaryDirectory() as folder:
        energy, choices = export(riser, rows, points, every, path := Path(folder) / "trend.csv"), Choices()
        trends = read_trends([path], TableOptions(), choices.wants, print)
    found = assess(trends, choices, Known(riser.design_flow * M3H / 3600))
    error = found.energy and found.energy / energy - 1
    return {"error": error, "savings": found.savings, "codes": [each.code for each in found.findings]}


def simulate(seed):
    riser, fault = (
        OwnPumps(seed),
        list(FAULTS)[SEEDS.index(seed) % len(FAULTS) if seed in SEEDS else seed % len(FAULTS)],
    )
    plain, rows = logged(riser)
    saved = {mode: 1 - ours(riser, mode)["energy"] / plain for mode in STRATEGIES}
    return seed, rows, saved, fault, logged(OwnPumps(seed, fault))[1]


def judge(simulated):
    seed, rows, saved, fault, faulty = simulated
    riser, every = OwnPumps(seed), (60, 300, 900)[seed // 2 % 3]
    runs = {gone: assessed(riser, rows, ALL - set(gone.split()), every) for gone in LEFT_OUT}
    return (
        seed,
        saved,
        runs,
        fault,
        assessed(OwnPumps(seed, fault), faulty, ALL, 60 if fault in ("hunting", "short_cycling") else every)["codes"],
    )


def report(results):
    print(f"{len(results)} risers, {sum(Riser(each[0]).in_epanet for each in results)} of them in EPANET")
    print(
        "| Left out | Strategy | The interval holds the saving | Median width | Widest | "
        "Figure over the truth, at most |"
    )
    print("|---" * 6 + "|")
    for gone in LEFT_OUT:
        for mode in STRATEGIES:
            pairs = [(saved[mode], each) for _, saved, runs, *_ in results if (each := runs[gone]["savings"].get(mode))]
            if pairs:
                held, widths = (
                    sum(each.low <= true <= each.high for true, each in pairs),
                    [100 * (e.high - e.low) for _, e in pairs],
                )
                over = 100 * max(each.likely - true for true, each in pairs)
                print(
                    f"| {gone or 'Nothing'} | {mode} | {held} of {len(pairs)} | {median(widths):.0f} | "
                    f"{max(widths):.0f} | {over:.1f} |"
                )
    runs = [(each[0], run) for each in results for run in each[2].values()]
    print(f"The measured energy is out by at most {max(abs(run['error'] or 0) for _, run in runs):.1%}.")
    print("Findings on healthy risers:", dict(Counter((seed, code) for seed, run in runs for code in run["codes"])))
    print(
        "Faults that were missed:", [(seed, fault, codes) for seed, _, _, fault, codes in results if fault not in codes]
    )
    print(
        "Further findings beside a fault:",
        [(seed, fault, codes) for seed, _, _, fault, codes in results if set(codes) - {fault}],
    )


def contest(seed):
    return judge(simulate(seed))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(contest, SEEDS)))
