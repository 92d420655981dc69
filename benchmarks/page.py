"""Writes the results as docs/benchmarks.md, with its plot."""

from statistics import fmean, median

from matplotlib.figure import Figure

from benchmarks.cost import MARKS

TEXT = """# Against the alternatives

Made by `make bench`. Every plant is simulated, and every contender runs on the same plant with the same noise.
pumpctl runs on its defaults. [Figures](figures.md) has the other measurements.

{targets}

## Load steps and steady energy

{count} seeded plants that pumpctl's defaults were not tuned on. The true pumps are up to 10 % from their model in head
and in power, and each command is delayed by the time shown. The named pumps are Wilo's curves, from the IBPSA Modelica
library (BSD-3-Clause).

- **Error** is the integral of the true pressure's error over seven load steps near the peak. It is a ratio to
  simple-pid with the gains of least error that a pattern search finds on those very steps. That PID keeps all the
  pumps running, while pumpctl is free to stage.
- **Travel** is the sum of changes in speed, as a ratio to the same PID. **At equal travel** is the error against
  a PID that is searched for again, and may travel no more than pumpctl.
- **Energy** is over five steady loads, once settled, as a ratio to a brute-force search of the true pumps and speeds.
- **Guideline 36** has its own PI gains for the error, and for the energy its staging with the tuned PID.

![Error and travel against the tuned PID](benchmarks.png)

{plants}

Where pumpctl travels more than the PID, it has staged to save power: the pumps that stay must speed up, and each
step then moves them further. Its energy is over the best mostly where that set would have almost no flow in hand.

### What neither was tuned for

The same plants and the same PID's gains, with one thing changed. Each figure is pumpctl's error over the PID's.

{hardships}

pumpctl wins by telling a step from noise. It loses where the load moves in steps as small as the noise, which a
PID that chases the noise also follows, and on boosters whose sensor is slower than it was told.

## A booster's day

`config/booster.yaml`, with its tank. Each baseline is the best of the settings in `benchmarks/boosters.py`:
the least energy of those that serve the building. **Fewest** is the least starts in any of them that serves it as well,
which is what the target is held against. The homes are one household's measured draws, from UCHIC's CIWS-VisChallenge
(BSD-3-Clause), laid over each other and scaled to a peak of 50 m³/h.

{days}

With light demand, few starts and little energy pull apart: a pump that stays on between draws has few starts, and
delivers nothing. The default is the least energy.

## Cost

On {machine}, with a real broker and a scrape. A virtual machine's speed can vary by
three times with its neighbours, and these figures with it. The bare loop makes as many requests of the same plant,
and does nothing else. In this run it took {bare}.

{many}

{simulate}

The million cycles are of 7 stations at a 10 ms cycle, with a fault every 10 s. They raised {alarms} warnings, and
{errors:.0f} internal errors.

{million}
"""


def table(head, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [head, ["---"] * len(head), *rows])


def targets(control, days, costs, million):
    def row(measure, target, result, holds):
        return [measure, target, result, "met" if holds else "**missed**"]

    for title, rows in (
        ("loops", [r for r in control if not r["boosts"]]),
        ("boosters", [r for r in control if r["boosts"]]),
        ("all", control),
    ):
        errors, over = [r["error"] for r in rows], sum(r["travel"] > 1 for r in rows)
        result = f"{median(errors):.2f}; {max(errors):.2f}; {over} of {len(rows)}"
        holds = median(errors) <= 0.8 and max(errors) <= 1.25 and not over
        yield row(
            f"Error against the tuned PID, {title}: median; worst; plants with more travel",
            "0.8; 1.25; 0",
            result,
            holds,
        )
    energies = [r["energy"] for r in control]
    yield row("Energy against brute force: mean", "1.01", f"{fmean(energies):.3f}", fmean(energies) <= 1.01)
    yield row("The same, on the worst plant", "1.01", f"{max(energies):.3f}", max(energies) <= 1.01)
    ours = next(iter(days.values()))["pumpctl"]
    energy, holds = ours["energy"] / 3.6e6, ours["energy"] / 3.6e6 <= 1.02 * 107.1 and ours["unserved"] < 0.001
    yield row(
        "The booster's measured day: kWh; unserved",
        "109.2; 0.1 %",
        f"{energy:.1f}; {100 * ours['unserved']:.3f} %",
        holds,
    )
    for title, rows in days.items():
        share = rows["pumpctl"]["starts"] / rows["Pressure switches"]["fewest"]
        yield row(f"Starts against pressure switches: {title.lower()}", "0.2", f"{share:.2f}", share <= 0.2)
    for name, each in costs["one"].items():
        for measure, key, most, form in (
            ("memory", "memory", 85, "{:.1f} MiB"),
            ("share of a core", "core", 0.01, "{:.2%}"),
            ("first command", "first", 1.5, "{:.2f} s"),
            ("processor time against a bare loop", "against_bare", 2, "{:.1f}"),
            ("the same, with no broker or scrape", "alone", 2, "{:.1f}"),
        ):
            yield row(f"The daemon, {name}: {measure}", form.format(most), form.format(each[key]), each[key] <= most)
    many = costs["many"]
    late, growth = max(each["late"] for each in many.values()), many["100"]["core"] / many["10"]["core"]
    yield row("100 stations' processor time against 10", "10", f"{growth:.1f}", growth <= 10)
    yield row("Lateness of 99 % of cycles, 1 to 100 stations", "20 ms", f"{1000 * late:.0f} ms", late <= 0.02)
    for name, (_, long) in costs["simulate"].items():
        yield row(f"simulate, {name}, against real time", "10,000", f"{long['speed']:,.0f}", long["speed"] >= 10_000)
    _, middle, last = million["marks"]
    grown = [b - a for a, b in zip(middle, last, strict=True)]
    result = f"{grown[0]:.1f} MiB; {grown[1]}; {grown[2]}"
    yield row(
        "Growth in the last 300,000 of a million cycles: memory; descriptors; tasks",
        "None",
        result,
        round(grown[0], 1) <= 0 and max(grown[1:3]) <= 0,
    )


def plot(control, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for boosts, label in ((False, "closed loops"), (True, "boosters")):
        axes.scatter(
            *zip(*[(r["travel"], r["error"]) for r in control if r["boosts"] == boosts], strict=True), label=label
        )
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set(
        xlabel="pumpctl's speed travel, over the tuned PID's",
        ylabel="pumpctl's error, over the tuned PID's",
        xlim=0,
        ylim=0,
    )
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def write(folder, control, days, costs, million):
    def ratios(row):
        keys = {"error": 2, "travel": 2, "calm_error": 2, "energy": 3, "g36_error": 1, "g36_energy": 3}
        return [f"{row[key]:.{digits}f}" if key in row else "" for key, digits in keys.items()]

    def spread(name, boosts):
        found = [row["hardships"][name] for row in control if row["boosts"] == boosts and name in row["hardships"]]
        return f"{median(found):.2f}; {max(found):.2f}" if found else ""

    trials = max((row["hardships"] for row in control), key=len)
    plot(control, folder / "benchmarks.png")
    heads = ["Plant", "Error", "Travel", "At equal travel", "Energy", "Guideline 36: error", "Its energy"]
    text = TEXT.format(
        targets=table(["Measure", "Target", "Result", ""], targets(control, days, costs, million)),
        count=len(control),
        plants=table(heads, [[row["plant"], *ratios(row)] for row in control]),
        hardships=table(
            ["Change", "Loops: median; worst", "Boosters"],
            [[name, spread(name, False), spread(name, True)] for name in trials],
        ),
        days=table(
            ["Demand", "Contender", "kWh", "Unserved", "Starts", "Fewest"],
            [
                [
                    title,
                    name,
                    f"{each['energy'] / 3.6e6:.1f}",
                    f"{each['unserved']:.3%}",
                    each["starts"],
                    each["fewest"],
                ]
                for title, rows in days.items()
                for name, each in rows.items()
            ],
        ),
        machine=costs["machine"],
        bare=" and ".join(
            f"{e['core'] / e['against_bare']:.2%} of a core as {name}" for name, e in costs["one"].items()
        ),
        many=table(
            ["Stations of three pumps", "Share of a core", "MiB", "99 % of cycles start within"],
            [
                [n, f"{e['core']:.1%}", f"{e['retained']:.0f}", f"{1000 * e['late']:.1f} ms"]
                for n, e in costs["many"].items()
            ],
        ),
        simulate=table(
            ["simulate", "MiB for 6 h", "MiB for 3 days"],
            [[name, *(f"{each['retained']:.1f}" for each in runs)] for name, runs in costs["simulate"].items()],
        ),
        million=table(
            ["Cycles", "MiB", "Descriptors", "Tasks", "Python's blocks"],
            [[f"{n:,}", f"{m:.1f}", *rest] for n, (m, *rest) in zip(MARKS, million["marks"], strict=True)],
        ),
        alarms=million["alarms"],
        errors=million["errors"],
    )
    (folder / "benchmarks.md").write_text(text)
