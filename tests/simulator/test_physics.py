"""The plants against figures worked by hand."""

from dataclasses import replace
from itertools import pairwise
from math import exp, log, pi, sqrt, tanh

import pytest
from pytest import approx

from pumpctl.inputs.errors import InputError
from pumpctl.physics.riser import Branch, Riser
from pumpctl.physics.tank import Tank
from pumpctl.simulator.booster import Building
from pumpctl.simulator.closed_loop import Floors
from pumpctl.simulator.drive import FoldBack, Starter
from pumpctl.simulator.faults import Fault
from pumpctl.simulator.valves import ValveLoops
from tests.rig import Rig, example, steps
from tests.simulator.plants import LOOP, PUMP, plant_of, run

BUILDING = Building(lift=30.0, service_head=5.0, resistance=0.0, riser_volume=0.3)
TANK = Tank(0.5, 25.0)


def head(plant):
    return plant.water.head


def speed(plant):
    return plant.drives[0].speed


def pumped(plant):
    return plant.pump_flow


def test_a_column_gathers_speed_as_the_tanh_of_time():
    # I·dQ/dt = 50 − 500 000 Q², so Q = 0.01·tanh(t/τ), with τ = I × 0.01 / 50.
    flows = run(plant_of(inertance=10_000.0, ramp_time=0.001), [1.0], 6, 0.01)
    assert flows[49::50] == approx([0.01 * tanh(n / 2 / 2.0) for n in range(1, 13)], rel=0.005)


def test_the_sensor_at_the_pumps_sees_the_head_that_speeds_up_the_water():
    plant = plant_of(inertance=10_000.0, ramp_time=0.001, sensors={"remote:far": 1e6})
    run(plant, [1.0], 1, 0.01)
    flow = plant.water.flow
    assert (head(plant), plant.water.sense("remote:far")) == approx((50 - 1e5 * flow**2, 2e5 * flow**2), rel=1e-4)
    assert pumped(plant) == approx(flow, rel=1e-4)


def test_a_column_and_a_tank_ring_at_their_natural_period():
    flat = replace(PUMP, a=40.1, c=-1e3)
    load = steps((0, 0.01), (300, 0.0102))
    plant = plant_of(BUILDING, load, (flat,), tank=TANK, initial_head=40.0, inertance=1000.0, ramp_time=0.001)
    plant.drives[0].speed = 1.0
    run(plant, [1.0], 300, 0.5)
    flows = run(plant, [1.0], 60, 0.01, pumped)
    rises = [n / 100 for n in range(1, len(flows)) if flows[n - 1] < 0.0102 <= flows[n]]
    capacitance = 0.5 * (25 + 10.33) / (40 + 10.33) ** 2 + 0.002 * 0.01
    assert [b - a for a, b in pairwise(rises)] == approx([2 * pi * sqrt(1000 * capacitance)] * 3, rel=0.01)


@pytest.mark.parametrize("dt", [0.01, 0.25, 5.0])
@pytest.mark.parametrize("inertance", [10.0, 3000.0, 100_000.0])
@pytest.mark.parametrize("kind", ["loop", "tank", "no tank"])
def test_inertia_changes_no_steady_state_at_any_step(kind, inertance, dt):
    system, load = (LOOP, 1.0) if kind == "loop" else (BUILDING, 0.01)
    plant = plant_of(system, load, tank=TANK if kind == "tank" else None, initial_head=40.0, inertance=inertance)
    heads = run(plant, [1.0], 1500, 1.0, head) + run(plant, [1.0], 100 * dt, dt, head)
    assert min(heads) >= 0 and max(heads) < 50.01
    assert heads[-100:] == approx([40.0] * 100, abs=0.02) and pumped(plant) == approx(0.01, rel=0.002)


@pytest.mark.parametrize("name", ["primary", "hot-water", "roof-tank", "remote-dp"])
def test_every_kind_of_plant_takes_inertia(name):
    free, heavy = (Rig(name, inertance=each, ramp_time=0.1).plant for each in (0.0, 1e5))
    speeds = [1.0] + [0.0] * (len(free.drives) - 1)
    quick, slow = (run(plant, speeds, 600, watch=pumped) for plant in (free, heavy))
    assert slow[0] < 0.6 * quick[0] and slow[-1] == approx(quick[-1], rel=0.01)


def test_the_lower_floors_drain_a_riser_down_to_the_lowest_of_them():
    plant = plant_of(BUILDING, 0.001, initial_head=30.0, lowest_outlet=20.0)
    # Of the outlets on 10 m, those on 5 m have their full flow, and the rest two thirds of it on average.
    assert run(plant, [0], 0.01, 0.01) == approx([0.001 * (0.5 + 0.5 * 2 / 3)], rel=1e-3)
    assert not plant.served
    drawn = sum(run(plant, [0], 20_000, 1.0))
    assert (head(plant), drawn) == approx((20.0, 0.1), rel=0.005)
    assert run(plant_of(BUILDING, 0.001, initial_head=30.0), [0], 600, watch=head)[-1] == approx(30.0)


def test_spread_outlets_are_served_only_if_the_top_one_is():
    for level, served in ((34.0, False), (35.0, True)):
        plant = plant_of(BUILDING, 0.001, tank=Tank(100.0, 0.0), initial_head=level, lowest_outlet=0.0)
        assert run(plant, [0], 1)[0] > 0.00099 and plant.served == served


def test_a_humped_pump_keeps_its_duty_point_and_droops_towards_no_flow():
    # The peak of 50 m is at √2.5 / (√2.5 + √10) of the duty flow, which is a third.
    found = {}
    for load in (1.0, 0.4, 0.21, 0.1, 0.0):
        plant = plant_of(replace(LOOP, balancing="dynamic", mains_loss=0.0), load, hump=0.05)
        found[load] = run(plant, [1.0], 60, watch=head)[-1]
    assert found == approx({q: 50 - 22.5 * (q - 1 / 3) ** 2 for q in found}, abs=0.35)


def test_a_humped_pump_cannot_open_its_check_valve_against_one_near_its_peak():
    for hump, joins in ((0.0, True), (0.05, False)):
        plant = plant_of(BUILDING, 0.0045, (PUMP, PUMP), tank=TANK, initial_head=40.0, hump=hump)
        run(plant, [1.0, 0.0], 100)
        run(plant, [1.0, 1.0], 100)
        assert [drive.flow for drive in plant.drives] == approx([0.00225] * 2 if joins else [0.0045, 0], rel=0.01)


@pytest.mark.parametrize("dt", [0.1, 1.0])
def test_a_humped_pump_surges_against_a_tank_between_its_shut_off_head_and_its_peak(dt):
    plant = plant_of(BUILDING, 0.001, tank=TANK, initial_head=40.0, hump=0.05)
    heads = run(plant, [1.0], 200, dt, head)[round(100 / dt) :]
    assert (min(heads), max(heads)) == approx((47.5, 50.0), abs=0.4)


@pytest.mark.parametrize("dt", [0.1, 1.0])
def test_a_drive_folds_back_as_its_load_rises(dt):
    # Wide open, the torque goes with the square of the speed. At half load it is 0.73 at full speed.
    plant = plant_of(load=steps((0, 0.3), (60, 1.0), (120, 0.3)), fold_back=FoldBack(0.81))
    speeds = run(plant, [1.0], 180, dt, speed)
    assert [speeds[round(time / dt)] for time in (55, 100, 110, 170)] == approx([1.0, 0.9, 0.9, 1.0], abs=1e-3)


def test_a_drive_folds_back_against_a_static_head_without_hunting():
    plant = plant_of(BUILDING, 0.02, tank=TANK, initial_head=30.0, fold_back=FoldBack(0.9))
    speeds = run(plant, [1.0], 120, watch=speed)
    assert max(speeds[60:]) - min(speeds[60:]) < 1e-4 and plant.power / 5000 / speeds[-1] == approx(0.9, rel=1e-3)


def test_a_drive_with_a_temperature_limit_folds_back_once_it_is_hot_and_cools_at_rest():
    plant = plant_of(fold_back=FoldBack(0.81, 300.0), ramp_time=1.0)
    speeds = run(plant, [1.0], 600, watch=speed)
    assert speeds.count(1.0) == approx(-300 * log(1 - 0.81**2), abs=3) and speeds[-1] == approx(0.9, abs=1e-3)
    run(plant, [0.0], 300)
    assert plant.drives[0].heat == approx(0.81**2 * exp(-1), rel=0.01)


def test_a_pump_on_a_contactor_does_not_fold_back():
    assert run(plant_of(fold_back=FoldBack(0.5), starters=(Starter(True),)), [1.0], 9, watch=speed)[-1] == 1.0


def one_coil(load, balancing="static", **loops):
    """The pump holds 50 m at any flow, on a branch that needs 12.5 m for its 1 l/s."""
    riser = Floors(Riser((Branch("ahu", 0.001),), balancing, 0.0, 12.5), (None,))
    stiff = replace(PUMP, c=-1.0)
    return plant_of(riser, load, (stiff,), {"valve:ahu": 1.0}, valve_loops=ValveLoops(**loops))


def position(plant):
    return plant.readings().sensors["valve:ahu"].value


@pytest.mark.parametrize(
    ("balancing", "equal_percentage", "flow", "opening"),
    [
        # At four times the rated Δp, half the flow takes 16 times the resistance: 0.5 + 0.5 / φ² = 16.
        ("static", False, 0.5, 31**-0.5),
        ("dynamic", True, 0.5, log(1 + 49 * 31**-0.5) / log(50)),
        # Half the heat needs 32 % of the flow, whatever the Δp.
        ("picv", False, 0.32, 0.32),
    ],
)
def test_a_valve_finds_the_opening_that_gives_its_coil_its_flow(balancing, equal_percentage, flow, opening):
    plant = one_coil(0.5, balancing, equal_percentage=equal_percentage)
    assert run(plant, [1.0], 3600, watch=position)[-1] == approx(opening, abs=0.004)
    assert plant.water.flow == approx(flow / 1000, rel=0.02) and plant.served


@pytest.mark.parametrize("stroke", [30, 180])
def test_an_actuator_takes_its_stroke_time(stroke):
    positions = run(one_coil(0.0, stroke=stroke), [1.0], 200, watch=position)
    assert positions == approx([max(0, 1 - (n + 1) / stroke) for n in range(200)], abs=1e-3)


def test_a_starved_valve_opens_wide_and_does_not_wind_up():
    plant = one_coil(0.8)
    run(plant, [1.0], 1800)
    # 0.2 of the speed gives 2 m, and so 0.4 of the rated flow.
    assert run(plant, [0.2], 7200, watch=position)[-1] == 1.0 and not plant.served
    assert plant.water.valves["ahu"].shortfall == approx(0.8 / 0.89 - 0.4 / 0.67, rel=0.01)
    assert run(plant, [1.0], 120, watch=position)[-1] < 0.9


def test_a_valve_with_too_much_gain_hunts():
    calm, keen = (run(one_coil(0.3, gain=gain, reset_time=30), [1.0], 5400, watch=position)[3600:] for gain in (0.2, 8))
    assert max(calm) - min(calm) < 0.01 and max(keen) - min(keen) > 0.1


def test_a_lumped_loop_has_one_valve_for_its_two_way_terminals():
    loop = replace(LOOP, two_way=7, three_way=3, balancing="dynamic")
    plant = plant_of(loop, steps((0, 0.8), (3000, 0.2)), valve_loops=ValveLoops())
    flows = run(plant, [1.0], 6000)
    assert [flows[2990], flows[3005], flows[-1]] == approx([0.0086, 0.0086, 0.0044], rel=0.02)


def test_shut_valves_open_again_at_their_own_pace():
    plant = plant_of(valve_loops=ValveLoops(stroke=120), faults=(Fault("valves_shut", 100, 50),))
    flows = run(plant, [1.0], 2400)
    assert flows[120] == 0 and flows[160] < 0.001 and flows[-1] == approx(0.01, rel=0.02)


def test_the_site_file_gives_each_of_them():
    keys = "water_column: {length: 100 m, bore: 100 mm}, hump: 4 %, fold_back: 95 %, lowest_outlet: 12 m"
    keys = keys.replace("}, ", "}\n      ").replace("%, ", "%\n      ")
    plant = example("booster", ("kind: booster", f"kind: booster\n      feedback_delay: 1 s\n      {keys}"))[1]
    assert (plant.inertance, plant.hump, plant.lowest_outlet) == approx((1297.9, 0.04, 12), rel=1e-4)
    assert (plant.fold_back.current, plant.feedback_delay) == approx((0.95, 1.0))
    riser = example("remote-dp", ("kind: riser", "kind: riser\n      valve_loops: 2 min"))[1]
    assert riser.valve_loops == ValveLoops(stroke=120)


@pytest.mark.parametrize(
    ("key", "said"), [("lowest_outlet: 40 m", "above the lift"), ("valve_loops: 1 min", "has no valve_loops")]
)
def test_a_key_that_does_not_fit_the_plant_is_refused(key, said):
    with pytest.raises(InputError, match=said):
        example("booster", ("kind: booster", f"kind: booster\n      {key}"))
