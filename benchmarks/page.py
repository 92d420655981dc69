"""Writes the contests as docs/benchmarks.md, with its plot."""

from statistics import fmean, median

from matplotlib.figure import Figure

from benchmarks.markdown import table, targets

TEXT = """# Against the alternatives

Every plant is simulated, and every contender runs on the same plant with the same noise. pumpctl runs on its
defaults, which were not tuned on these plants. [Figures](figures.md) and [Costs](costs.md) have the other measurements.

`make bench` makes this page.{files}

{targets}

## The pressure loop

There are {count} seeded plants, half of them boosters. pumpctl is told none of the following:

- Each command is 0 to 1 s late. The drives' reports are 0.25 to 1 s late, polled and rounded.
- The sensors lag by 0.1 to 2 s.
- The water has inertia, and a third of the plants have pumps with a humped curve.
- The true pumps are up to 10 % from their model in head and in power.

The error is the integral of the true pressure's, over 7 min near the peak load. Each figure is a ratio to the PID of
simple-pid, with the gains of least error that a pattern search finds for that plant and that very trial. pumpctl has
had 4 min of steady load, and must find the lags as it goes. The trials are seven **steps**, and a load that **wanders**
by a small random step every 2 s. Each cell gives the median and the worst.

{summary}

![Error and travel against the tuned PID](benchmarks.png)

pumpctl wins by telling a step from noise, which no fixed gain can. A load that wanders at random gives it nothing to
tell and nothing to predict. There it is about level with the tuned PID, and that target is missed.

The PID runs every pump. When pumpctl is free to stage, it runs fewer where that saves power, and each change in load
then moves the pressure further.

Overshoot is tried on each booster, with its own tank and with one of 8 l. The worst is with 8 l on a large pump, where
the water column is stopped at the end of a fill.

Travel is the sum of the changes in speed. pumpctl's own PI is the one that it falls back on, with its feed-forward.

### What neither was tuned for

These are the same plants and the PID's gains for the steps, with one thing changed.

{hardships}

### Each plant

The lags are those of the command, the sensors and the drives' reports. Energy is over five steady loads, as a ratio to
a brute-force search of the true pumps and speeds. It is above that mostly where the best set would have almost no flow
in hand, and below it where a booster rests on its tank. Guideline 36 is its staging by flow, with the tuned PID.

{plants}

## Light demand

There are {light_count} seeded boosters with tanks of 8 to 500 l, and a demand from a drip to three taps.
The plain panel is one fixed PI that sleeps after 30 s at low speed, and wakes 4 % under its setpoint.
On each plant it gets the gains and the sleep speed of least energy, among those that keep the pressure between
90 and 115 % of the setpoint. Each cell gives the figure with a meter, and then without one.

{light}

## A booster's day

This is `config/booster.yaml`, with its tank. Each rival is the best of its settings in `benchmarks/boosters.py`: the
least energy of those that serve the building. **Fewest** is the least starts in any that serves it as well.

{days}
"""
CURVES = """ Its rows with a maker's name need `CURVES=FILE`. They are Wilo's curves, from the IBPSA
Modelica library (BSD-3-Clause)."""
DEMAND = """ Only the rows for the draws of many homes need a file, given as `DEMAND=FILE`. They are
one household's measured draws, from UCHIC's CIWS-VisChallenge (BSD-3-Clause), laid over each other and scaled to a peak
of 50 m³/h."""
TRIALS = {"stepping": "steps", "wandering": "wandering load"}
METERS = ("meter", "no meter")


def spread(values):
    return f"{median(values):.2f}; {max(values):.2f}" if values else ""


def results(control, light, days):
    for key, how in (("error", "on the same pumps"), ("staged", "free to stage")):
        for trial, name in TRIALS.items():
            errors = [row[trial][key] for row in control]
            holds = median(errors) <= 0.8 and max(errors) <= 1.25
            yield f"Error against the tuned PID, {name}, {how}: median; worst", "0.8; 1.25", spread(errors), holds
    for key, name in (("overshoot", "at a start"), ("after_fill", "after filling an empty riser")):
        found = [row[key] for row in control if row["boosts"]]
        result = f"{100 * median(found):.1f} %; {100 * max(found):.1f} %"
        yield (
            f"Overshoot against shut taps {name}, tanks of 8 l and up: median; worst",
            "10 %",
            result,
            max(found) <= 0.1,
        )
    for meter in METERS:
        rows = [row[meter] for row in light]
        energies, least = [row["energy"] for row in rows if row["energy"]], min(row["least"] for row in rows)
        yield (
            f"Energy at light demand against the panel, {meter}: median; worst",
            "1.0",
            spread(energies),
            max(energies) <= 1,
        )
        alarmed = sum(bool(row["alarms"]) for row in rows)
        result = f"{100 * least:.1f} %; {alarmed}"
        yield "The same: least pressure; plants with an alarm", "90 %; 0", result, least >= 0.9 and not alarmed
    energies = [row["energy"] for row in control]
    result = f"{fmean(energies):.3f}; {max(energies):.3f}"
    yield "Steady energy against brute force: mean; worst", "1.01", result, max(energies) <= 1.01
    ours = next(iter(days.values()))["pumpctl"]
    energy, unserved = ours["energy"] / 3.6e6, ours["unserved"]
    result = f"{energy:.1f}; {100 * unserved:.3f} %"
    yield (
        "The booster's measured day: kWh; unserved",
        "109.2; 0.1 %",
        result,
        energy <= 1.02 * 107.1 and unserved < 0.001,
    )
    for title, rows in days.items():
        share = rows["pumpctl"]["starts"] / rows["Pressure switches"]["fewest"]
        yield f"Starts against pressure switches: {title.lower()}", "0.2", f"{share:.2f}", share <= 0.2


def plot(control, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for trial, name in TRIALS.items():
        axes.scatter([row[trial]["travel"] for row in control], [row[trial]["error"] for row in control], label=name)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set(
        xlabel="pumpctl's travel, over the tuned PID's", ylabel="pumpctl's error, over the tuned PID's", xlim=0, ylim=0
    )
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def summary(control):
    measures = {"error": "pumpctl's error", "travel": "Its travel", "pi": "The error of its own PI, told the lags"}
    measures |= {"staged": "Its error when free to stage"}
    columns = [(trial, boosts) for trial in TRIALS for boosts in (False, True)]
    rows = [
        [name, *(spread([row[trial][key] for row in control if row["boosts"] == boosts]) for trial, boosts in columns)]
        for key, name in measures.items()
    ]
    return table(["", "Steps: loops", "Steps: boosters", "Wandering: loops", "Wandering: boosters"], rows)


def hardships(control):
    def ratios(name, boosts):
        return [row["hardships"][name] for row in control if row["boosts"] == boosts and name in row["hardships"]]

    names = dict.fromkeys(name for row in control for name in row["hardships"])
    rows = [[name, spread(ratios(name, False)), spread(ratios(name, True))] for name in names]
    return table(["Change", "Loops", "Boosters"], rows)


def plant_row(row):
    steps, wander = row["stepping"], row["wandering"]
    staged = f"{steps['staged']:.2f}; {wander['staged']:.2f}; {wander['staged_energy']:.2f}"
    lags, guideline = "; ".join(f"{lag:.1f}" for lag in row["lags"]), row.get("g36_energy")
    errors = f"{steps['error']:.2f}", f"{wander['error']:.2f}"
    return [row["plant"], lags, *errors, staged, f"{row['energy']:.3f}", f"{guideline:.3f}" if guideline else ""]


def light_row(row):
    def both(key, form):
        return "; ".join("no rival" if row[meter][key] is None else form.format(row[meter][key]) for meter in METERS)

    panel = f"{row['panel']['starts']:.0f}" if row["panel"] else ""
    return [row["plant"], both("energy", "{:.2f}"), both("least", "{:.1%}"), both("starts", "{:.0f}"), panel]


def write(folder, control, light, days):
    plot(control, folder / "benchmarks.png")
    heads = ["Plant", "Lags, s", "Steps", "Wandering", "Free to stage: steps; wandering; its energy", "Energy"]
    day_rows = [
        [title, name, f"{each['energy'] / 3.6e6:.1f}", f"{each['unserved']:.3%}", each["starts"], each["fewest"]]
        for title, rows in days.items()
        for name, each in rows.items()
    ]
    text = TEXT.format(
        files=CURVES * any("shut-off" not in row["plant"] for row in control) + DEMAND * (len(days) > 1),
        targets=targets(results(control, light, days)),
        count=len(control),
        summary=summary(control),
        hardships=hardships(control),
        plants=table([*heads, "Guideline 36's"], map(plant_row, control)),
        light_count=len(light),
        light=table(
            ["Plant", "Energy over the panel's", "Least pressure", "Starts an hour", "The panel's"],
            map(light_row, light),
        ),
        days=table(["Demand", "Contender", "kWh", "Unserved", "Starts", "Fewest"], day_rows),
    )
    (folder / "benchmarks.md").write_text(text)
