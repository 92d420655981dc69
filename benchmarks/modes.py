"""The further modes on their examples, in simulation. Run: python -m benchmarks.modes"""

from dataclasses import replace

from pumpctl.control.setpoint_curve import SetpointCurve
from tests.control.modes.test_remote_and_trim import HOURS, LIMITS, fan_coils
from tests.rig import Rig, example, in_mode

DAY = 86400


def day(base, seconds=DAY, **changes):
    return Rig(base, **changes).skip(seconds).simulation.outcome()


def year_kwh(outcome, hours):
    """The day is made of each load for its share of the hours."""
    return outcome.energy / 3.6e6 * hours / 24


def remote():
    for balancing, branch, limit in LIMITS:
        outcome = day(fan_coils(balancing, branch))
        yield (
            f"Remote Δp, {balancing}: a year against {limit} kWh",
            outcome,
            f"{year_kwh(outcome, sum(HOURS.values())):.1f} kWh",
        )
    quadratic = in_mode("quadratic_dp", SetpointCurve("", 10.0, 10.4 / 3600, 3.0))
    for name, outcome in (
        ("the quadratic curve", day("remote-dp", settings=quadratic)),
        ("remote Δp", day("remote-dp")),
        ("trim and respond", day("trim-and-respond")),
    ):
        yield f"The riser under {name}: a year", outcome, f"{year_kwh(outcome, sum(HOURS.values())):.1f} kWh"


def primary():
    outcome, lag = day("primary"), day("two-boilers")
    yield "Primary pump: a year against 1354 kWh", outcome, f"{year_kwh(outcome, 4152):.0f} kWh"
    lead = day("two-boilers", system=replace(example("two-boilers")[1].system, from_load=0.0))
    yield "Two boilers: a year against 5367 kWh", lag, f"{year_kwh(lead, 4152) + year_kwh(lag, 4152):.0f} kWh"


def hot_water():
    for interpolate in (True, False):
        rig = Rig("hot-water", replace(example("hot-water")[1].load, interpolate=interpolate))
        seen = [rig.skip(time).plant.water.sense("return_temperature") for time in range(60, DAY, 60)]
        name = f"The hotel's return, draws {'interpolated' if interpolate else 'in steps'}"
        yield name, rig.simulation.outcome(), f"{min(seen):.2f} to {max(seen):.2f} °C"


def bench():
    for name, measured in (("pressure-switches", 618.1), ("one-drive", 462.9)):
        outcome = day(name, 1800)
        yield f"The bench as {name}, against {measured} Wh", outcome, f"{outcome.energy / 3600:.0f} Wh"


if __name__ == "__main__":
    print("| Case | Result | Unserved | Starts |\n|---|---|---|---|")
    for cases in (remote, primary, hot_water, bench):
        for name, outcome, result in cases():
            print(f"| {name} | {result} | {outcome.unserved:.2%} | {outcome.starts} |", flush=True)
