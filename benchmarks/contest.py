"""pumpctl on its defaults beside the baselines, each on the same simulated plant."""

from dataclasses import replace
from functools import cache, partial
from math import inf
from random import Random

from benchmarks import baselines
from benchmarks.plants import draw, load_steps, run

# Each step is long enough for the slowest contender to settle. The first four are a run-up, and are not scored.
STEP = 60.0
SWING = (1, 1, 1, 1, 0.4, 0.8, 0.0, 1, 0.6, 0.2, 0.9)
STEADY = (0.15, 0.35, 0.55, 0.75, 0.95)


def search(cost, start):
    """The best gains that a pattern search finds, by factors that shrink from 2.5 to 1.1."""
    best, least = start, cost(start)
    for factor in (2.5, 1.6, 1.25, 1.1):
        tried = {best}
        while True:
            around = [(*best[:n], best[n] * by, *best[n + 1 :]) for n in range(3) for by in (factor, 1 / factor)]
            around += [(best[0] * by, best[1] * by, best[2]) for by in (factor, 1 / factor)]
            for gains in (each for each in around if tuple(round(g, 9) for g in each) not in tried):
                tried.add(tuple(round(g, 9) for g in gains))
                if (found := cost(gains)) < 0.995 * least:
                    best, least = gains, found
                    break
            else:
                break
    return best


def stepping(case, swing=SWING, every=STEP):
    """Steps of up to two thirds of one pump's share, down from 95 % of the peak, where all may well run."""
    count = len(case.settings.pumps)
    low = max(0.3, 0.95 - 0.65 / count)
    plant = replace(case.plant, load=load_steps(case, [low + (0.95 - low) * each for each in swing], every))
    times = {"start": 4 * STEP, "end": len(SWING) * STEP}
    return partial(
        run,
        plant_of=plant,
        cycle=case.settings.cycle,
        delay=case.delay,
        setpoint=case.settings.curve.design_head,
        **times,
    )


def wandering(case):
    """After the same run-up, the load takes a small random step every 2 s."""
    random, swing = Random(case.plant.seed), [1.0] * round(2 * STEP)
    while 2 * len(swing) < len(SWING) * STEP:
        swing.append(min(1.0, max(0.0, random.gauss(swing[-1], 0.12))))
    return stepping(case, swing, 2.0)


def hardships(case):
    """Trials that neither contender was tuned for."""

    def changed(**changes):
        return stepping(replace(case, plant=replace(case.plant, **changes)))

    yield "The sensors have four times the noise", changed(sensor_noise=4 * case.plant.sensor_noise)
    yield "The sensors are damped by 4 s", changed(sensor_lag=4.0)
    yield "The drives take 60 s to full speed", changed(ramp_time=60.0)
    if tank := case.plant.tank:
        for share in (0.7, 0.3):
            yield (
                f"The tank holds {share:.0%} of what was said",
                changed(tank=replace(tank, volume=share * tank.volume)),
            )


def tuned_pid(case, trial=stepping, start=None):
    """Its gains for that very trial, and its score."""
    run_with, settings = trial(case), case.settings

    @cache
    def score(gains):
        return run_with(baselines.FixedPid(settings, gains, len(settings.pumps)))[0]

    usual = (2.0, 0.5, 0.8) if settings.curve.boosts else (0.25, 0.2, 0.05)
    gains = search(lambda gains: score(gains).error, start or usual)
    return gains, score(gains)


def least_power(pumps, limits, flow, head):
    """By brute force over the true pumps: every set, and every split of the flow in sixtieths."""
    parts = 60

    def power(pump, share):
        speed = pump.speed_for(flow * share / parts, head)
        return pump.input_power(flow * share / parts, speed) if limits[0] <= speed <= limits[1] else inf

    best = [0.0] + [inf] * parts
    for pump in pumps:
        own = [0.0] + [power(pump, share) for share in range(1, parts + 1)]
        best = [min(best[total - share] + own[share] for share in range(total + 1)) for total in range(parts + 1)]
    return best[parts]


def steady_power(case, make):
    """Over the brute-force best at the same flow and head, summed over five loads. And the worst error in head."""
    taken = least = worst = 0.0
    driven, setpoint = case.settings.pumps[0].driven, case.settings.curve.design_head
    for share in STEADY:
        plant = replace(case.plant, load=load_steps(case, [share], 1.0))
        # Time for either to settle: Guideline 36 waits 10 minutes for each pump.
        end = 900 + 600 * len(plant.pumps)
        score, plant = run(make(), plant, case.settings.cycle, case.delay, setpoint, end - 100, end)
        best = least_power(case.plant.pumps, (driven.min_speed, 1.0), plant.water.flow, plant.water.head)
        taken, least, worst = taken + score.energy / 100, least + best, max(worst, score.error / 100)
    return taken / least, worst


def contest(seed, real=None):
    case = draw(seed, real)
    gains, theirs = tuned_pid(case)
    ours = stepping(case)(baselines.pumpctl(case.settings))[0]
    row = {"plant": case.label, "boosts": case.settings.curve.boosts, "error": ours.error / theirs.error}
    pid = partial(baselines.FixedPid, case.settings, gains, len(case.plant.pumps))
    row |= {
        "hardships": {
            name: trial(baselines.pumpctl(case.settings))[0].error / trial(pid())[0].error
            for name, trial in hardships(case)
        },
        "travel": ours.travel / theirs.travel,
        "energy": steady_power(case, partial(baselines.pumpctl, case.settings))[0],
    }
    row["calm_error"] = ours.error / tuned_pid(case, ours.travel)[1].error
    if not case.settings.curve.boosts:
        guideline = partial(baselines.Guideline36, case.settings, case.peak)
        own_loop = baselines.FixedPid(case.settings, baselines.guideline_gains(case.settings), len(case.plant.pumps))
        row["g36_error"] = stepping(case)(own_loop)[0].error / theirs.error
        row["g36_energy"] = steady_power(case, partial(guideline, gains))[0]
    return row
