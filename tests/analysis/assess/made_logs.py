"""A steady chilled-water loop with one pump, and its exports. The pump is H = 40n² − 0.001Q², P = 8n³ + 0.04n²Q kW."""

from datetime import datetime, timedelta

import numpy as np

from pumpctl.analysis.assess.assessment import Known, assess
from pumpctl.analysis.assess.roles import Choices
from pumpctl.inputs.table import TableOptions
from pumpctl.inputs.trends import read_trends

TITLES = {
    "flow": "CHW Flow (m3/h)",
    "dp": "CHW-DP (kPa)",
    "speed": "CHWP-1 VFD Speed (%)",
    "power": "CHWP-1 Power (kW)",
}


def loads(days=7, every=900, seed=1):
    """In m³/h, of a design flow of 100."""
    hour, random = np.arange(0, 24 * days, every / 3600), np.random.default_rng(seed)
    weather = random.uniform(0.75, 1, days)[(hour // 24).astype(int)]
    return 25 + 75 * weather * np.sin(np.pi * (hour % 24) / 24) ** 2 / weather.max()


def loop(flow, head=28.0, noise=0.005, seed=1):
    random, head = np.random.default_rng(seed), head * np.ones(len(flow))
    speed = np.sqrt((head + 0.001 * flow**2) / 40)
    true = {"flow": flow, "dp": 9.81 * head, "speed": 100 * speed, "power": 8 * speed**3 + 0.04 * speed**2 * flow + 0.2}
    return {name: each * random.normal(1, noise * (name != "speed"), len(flow)) for name, each in true.items()}


def true_saving(flow, head):
    return 1 - loop(flow, head, 0)["power"].sum() / loop(flow, 28.0, 0)["power"].sum()


def write(path, columns, every=900, start=datetime(2026, 6, 1)):
    lines = [",".join(["Timestamp", *(TITLES.get(name, name) for name in columns)])]
    for n, row in enumerate(zip(*columns.values(), strict=True)):
        lines.append(",".join([str(start + timedelta(seconds=n * every)), *(f"{each:.2f}" for each in row)]))
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def assessed(folder, columns, every=900, choices=Choices(), **known):  # noqa: B008
    path = write(folder / "trend.csv", columns, every)
    return assess(read_trends([path], TableOptions(), choices.wants, print), choices, Known(**known))


def codes(found):
    return [each.code for each in found.findings]
