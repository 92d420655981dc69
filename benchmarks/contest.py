"""pumpctl on its defaults beside the baselines, each on the same simulated plant."""

from dataclasses import replace
from functools import cache, partial
from itertools import product
from math import inf
from random import Random

from benchmarks import baselines
from benchmarks.plants import draw, load_steps, run
from pumpctl.simulator.station import Plant
from pumpctl.simulator.valves import ValveLoops

# Each step is long enough for the slowest contender to settle. The first four are a run-up, and are not scored.
STEP, HOUR = 60.0, 3600.0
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


def stepping(case, swing=SWING, every=STEP, end=None):
    """Steps of up to two thirds of one pump's share, down from 95 % of the peak, where all may well run."""
    count = len(case.settings.pumps)
    low = max(0.3, 0.95 - 0.65 / count)
    plant = replace(case.plant, load=load_steps(case, [low + (0.95 - low) * each for each in swing], every))
    times = {"start": 4 * STEP, "end": end or len(SWING) * STEP}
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
    random, swing = Random(case.plant.seed), [1.0] * round(4 * STEP)
    while len(swing) < 4 * STEP + HOUR:
        swing += [random.random()] * round(1 + random.expovariate(1 / 40))
    yield "An hour of steps of any size, at random times", stepping(case, swing, 1.0, 4 * STEP + HOUR)
    if tank := case.plant.tank:
        yield "The tank holds 30 % of what was said", changed(tank=replace(tank, volume=0.3 * tank.volume))
    else:
        valves = replace(case, plant=replace(case.plant, valve_loops=ValveLoops()))
        yield "The same hour, through valves with their own PI loops", stepping(valves, swing, 1.0, 4 * STEP + HOUR)


def overshoot(case, starts):
    """The most against shut taps, from these shares of the setpoint: with its tank or one of 8 l, and with no meter."""
    head, most = case.settings.curve.design_head, 0.0
    for volume, start, meter in product((case.plant.tank.volume, 0.008), starts, (True, False)):
        tank, sensors = replace(case.plant.tank, volume=volume), case.settings.sensors - {"" if meter else "flow"}
        control = baselines.pumpctl(replace(case.settings, tank=tank, sensors=sensors, sleep=None))
        plant = Plant(replace(case.plant, tank=tank, initial_head=start * head))
        for count in range(round((60 if start else 240) / case.settings.cycle)):
            plant.command(control(count * case.settings.cycle, plant.readings()))
            plant.advance(case.settings.cycle)
            most = max(most, plant.water.head / head - 1)
    return most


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
    """Over the brute-force best at the same flow, summed over five loads. The search knows no hump."""
    taken = least = 0.0
    driven, setpoint = case.settings.pumps[0].driven, case.settings.curve.design_head
    for share in STEADY:
        plant = replace(case.plant, load=load_steps(case, [share], 1.0), hump=0.0)
        # Time for either to settle. In a loop, Guideline 36 waits 10 minutes for each pump.
        start = 600 + (100 if case.settings.curve.boosts else 600) * len(plant.pumps)
        score, plant = run(make(), plant, case.settings.cycle, case.delay, setpoint, start, start + 600)
        best = least_power(case.plant.pumps, (driven.min_speed, 1.0), plant.water.flow, setpoint)
        taken, least = taken + score.energy / 600, least + best
    return taken / least


def contest(seed, real=None):
    case = draw(seed, real)
    settings, lag = case.settings, case.plant.sensor_lag
    # A dead time that is stated leaves the loop to pumpctl's own PI.
    told = replace(settings.tuning, dead_time=settings.cycle + max(1.01, case.delay + lag / 2))
    row = {"plant": case.label, "boosts": settings.curve.boosts, "lags": (case.delay, lag, case.plant.feedback_delay)}
    gains, on_steps = tuned_pid(case)
    for trial, theirs in (stepping, on_steps), (wandering, tuned_pid(case, wandering, gains)[1]):
        ours = trial(case)(baselines.on_all_pumps(settings))[0]
        staged = trial(case)(baselines.pumpctl(settings))[0]
        row[trial.__name__] = {
            "error": ours.error / theirs.error,
            "mean": ours.error / (len(SWING) - 4) / STEP,
            "travel": ours.travel / theirs.travel,
            "staged": staged.error / theirs.error,
            "staged_energy": staged.energy / theirs.energy,
            "pi": trial(case)(baselines.on_all_pumps(replace(settings, tuning=told)))[0].error / theirs.error,
        }
    pid = partial(baselines.FixedPid, settings, gains, len(case.plant.pumps))
    row["hardships"] = {
        name: trial(baselines.on_all_pumps(settings))[0].error / trial(pid())[0].error
        for name, trial in hardships(case)
    }
    row["energy"] = steady_power(case, partial(baselines.pumpctl, settings))
    if settings.curve.boosts:
        return row | {"overshoot": overshoot(case, (0.75, 0.85, 0.95)), "after_fill": overshoot(case, (0.0,))}
    return row | {"g36_energy": steady_power(case, partial(baselines.Guideline36, settings, case.peak, gains))}
