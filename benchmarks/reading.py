"""Reading a year at one minute with 31 columns, beside pandas. Run: python -m benchmarks.reading

It needs the extra `reading`. Each figure is from a process of its own, and times are processor time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

YEAR = 525_600
TITLES = [
    "CHW Flow (gpm)",
    "CHW DP (psi)",
    "CHW DP Setpoint (psi)",
    "CHW Supply Temp (°F)",
    "CHW Return Temp (°F)",
    "Outside Air Temp (°F)",
    *(f"CHWP-{n} {what}" for n in (1, 2) for what in ("Speed (%)", "Power (kW)", "Status")),
    *(f"AHU-{n} CHW Valve (%)" for n in range(1, 19)),
]
# The separator, the decimal mark, the dates, and whether there are words among the numbers.
FORMS = {
    "iso": (",", ".", "%Y-%m-%d %H:%M:%S", False),
    "us": (",", ".", "%m/%d/%Y %I:%M:%S %p CST", False),
    "semicolons": (";", ",", "%d.%m.%Y %H:%M", False),
    "words": (",", ".", "%Y-%m-%d %H:%M:%S", True),
}
_TIMED = "import sys, time; {}; start = time.process_time(); {}; print(time.process_time() - start)"
OURS = _TIMED.format(
    "from pathlib import Path; from pumpctl.inputs.trends import TableOptions, read_trends",
    "assert len(read_trends([Path(sys.argv[1])], TableOptions(), bool, len).read) == 30",
)
# pandas is told the format, which is its fastest way.
PANDAS = _TIMED.format(
    "import pandas",
    "table = pandas.read_csv(sys.argv[1], sep=sys.argv[2], decimal=sys.argv[3], na_values=['No Data']); "
    "pandas.to_datetime(table['Timestamp'], format=sys.argv[4])",
)


def write(path: Path, rows: int, form: str) -> None:
    """A fortnight of noisy values, over and over."""
    separator, decimal, dates, words = FORMS[form]
    random, minutes = np.random.default_rng(1), np.arange(20_160)
    load = 0.55 + 0.3 * np.sin(2 * np.pi * minutes / 1440) + random.normal(0, 0.005, len(minutes))
    speed = np.sqrt(0.4 + 0.5 * load**2)
    pump = [100 * speed, 20 * speed**3, np.ones_like(load)]
    values = np.array([1200 * load, *np.outer([15, 15, 44, 54], pump[2]), 50 + 40 * load, *pump * 2, *[90 * load] * 18])
    noisy = [n for n, title in enumerate(TITLES) if "Status" not in title and "Setpoint" not in title]
    values[noisy] += random.normal(0, 0.1, values[noisy].shape)
    cells = [[f"{value:g}".replace(".", decimal) for value in row] for row in values.T.round(2).tolist()]
    for minute, row in enumerate(cells if words else ()):
        row[8] = row[11] = "On"
        row[:] = ["No Data"] * len(row) if minute % 10_000 == 5000 else row
    lines, start = [separator.join(row) for row in cells], datetime(2025, 1, 1)
    with path.open("w", encoding="utf-8") as file:
        file.write(separator.join(["Timestamp", *TITLES]) + "\n")
        file.writelines(
            f"{start + timedelta(minutes=n):{dates}}{separator}{lines[n % len(lines)]}\n" for n in range(rows)
        )


def run(*arguments: object) -> tuple[str, float]:
    """What Python prints with these arguments, and its peak memory in MB."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return printed, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", default=list(FORMS))
    forms, missed = parser.parse_args().forms, False
    print("| Form | Rows | pumpctl, s | pandas, s | Ratio | All of `assess`, MB |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        for form, rows in [(forms[0], YEAR // 4), *((form, YEAR) for form in forms)]:
            write(path, rows, form)
            ours, theirs = (float(run("-c", code, path, *FORMS[form][:3])[0]) for code in (OURS, PANDAS))
            memory = run("-m", "pumpctl", "assess", path, "--json")[1]
            print(f"| {form} | {rows:,} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} | {memory:.0f} |", flush=True)
            missed |= rows == YEAR and (ours > 2 * theirs or memory > 500)
    sys.exit(missed)


if __name__ == "__main__":
    main()
