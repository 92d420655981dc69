"""The load tracker: calm in noise, quick after a step, and out of the way when its model is wrong."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

from benchmarks import baselines, plants
from pumpctl.control.blocks import Peaks
from pumpctl.control.regulation.load_filter import LoadFilter
from tests.rig import M3H, Rig, example, steps

FLAT = {
    "booster": ("      friction: {flow: 54 m3/h, head: 9 m}\n", ""),
    "heating-loop": ("proportional_dp", "constant_dp"),
}
LOADS = {"booster": (12 * M3H, 20 * M3H), "heating-loop": (0.5, 0.8)}
both = pytest.mark.parametrize("name", FLAT)


def stepping(name, pid=False, **changes):
    settings, plant = example(name, FLAT[name])
    settings = replace(settings, tuning=replace(settings.tuning, feed_forward=not pid))
    return Rig((settings, plant), steps(*((60 * n, LOADS[name][n % 2]) for n in range(12))), **changes)


def error_of(rig):
    return sum(abs(row.error) for row in rig.skip(170).trace(660)) * rig.station.settings.cycle


def misreporting(rig, report):
    for drive in rig.plant.drives:

        def reading(true=drive.reading, speeds=[]):  # noqa: B006
            speeds.append((found := true()).speed)
            return replace(found, speed=report(speeds))

        drive.reading = reading
    return rig


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_the_filter_learns_the_noise_ignores_it_and_finds_a_step(noise):
    found, random, surprises = LoadFilter(50.0), Random(1), 0
    found.begin(60.0, 50.0)
    for count in range(3000):
        found.step(random.gauss(50.0, noise), 60.0, 60.0, 1.0, 0.0, 1.0)
        surprises += count > 200 and found.surprise != 0
        assert count < 200 or surprises or abs(found.load - 10) < noise
    assert surprises <= 3
    for _ in range(2):
        found.step(random.gauss(45.0, noise), 60.0, 60.0, 1.0, 0.0, 1.0)
    assert found.load == pytest.approx(15, abs=3 * noise)


@both
def test_it_has_far_less_error_than_the_pid(name):
    assert error_of(stepping(name)) < 0.6 * error_of(stepping(name, pid=True))


@both
def test_at_a_steady_load_it_moves_the_motors_less_than_the_pid(name):
    def travel(rig):
        return sum(abs(max(b.speeds) - max(a.speeds)) for a, b in pairwise(rig.skip(800).trace(1400)))

    assert travel(stepping(name)) < travel(stepping(name, pid=True))


@both
@pytest.mark.parametrize("report", [lambda s: round(0.97 * s[-1] * 500) / 500, lambda s: s[max(-2, -len(s))]])
def test_drives_whose_reports_are_low_and_coarse_or_a_cycle_old_leave_no_offset(name, report):
    rig = misreporting(stepping(name), report)
    assert error_of(rig) < error_of(stepping(name, pid=True))
    assert max(abs(row.error) for row in rig.skip(800).trace(900)) < 0.005


def test_with_a_slow_sensor_it_says_so_and_leaves_the_loop_to_the_pid():
    rig = stepping("booster", sensor_lag=3.0)
    rows = rig.skip(800).trace(1500)
    assert [event.message for event in rig.logged("tuning")] == [
        "The pressure swings, so it is held more gently for 0.5 h. Check the tank's gas and the sensor's damping."
    ]
    assert max(abs(row.error) for row in rows) < 0.01


def test_busy_taps_are_not_taken_for_a_swing():
    random, time, points = Random(2), 0.0, []
    while time < 3600:
        points.append((time, random.uniform(8, 20)))
        time += random.expovariate(1 / 8)
    assert not Rig("booster", steps(*points, scale=M3H)).skip(3600).logged("tuning")


def test_peaks_knows_when_a_level_was_last_passed():
    peaks = Peaks(300.0)
    for now in range(400):
        peaks.step({10: 9.0, 200: 5.0, 250: 3.0}.get(now, 1.0), now)
    assert [peaks.last_over(level) for level in (2, 4, 6)] == [250, 200, float("-inf")]


def test_a_drive_at_a_limit_of_its_own_winds_nothing_up():
    def time_over(pid):
        settings, plant = example("heating-loop")
        settings = replace(settings, tuning=replace(settings.tuning, dead_time=2.01 if pid else 2.0))
        rig = Rig((settings, plant), steps((0, 0.3), (100, 1.0), (300, 0.15)))
        for drive in rig.plant.drives:
            drive.command = lambda order, obey=drive.command: obey(replace(order, speed=min(order.speed, 0.9)))
        return sum(row.error > 0.02 for row in rig.skip(300).trace(500))

    assert time_over(pid=False) <= time_over(pid=True) + 2


def test_on_a_slow_bus_one_of_two_pumps_leaves_without_a_sag_and_is_not_called_back():
    case = plants.draw(70)
    assert (len(case.plant.pumps), case.delay) == (2, 1.0)
    plant = replace(case.plant, load=plants.load_steps(case, [0.75], 1.0))
    head = case.settings.curve.design_head
    score, plant = plants.run(baselines.pumpctl(case.settings), plant, 1.0, case.delay, head, 280, 400)
    assert sorted(drive.run for drive in plant.drives) == [False, True]
    assert score.error < 0.4
