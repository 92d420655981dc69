from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpctl.physics.fluid import vapour_pressure, water_density
from pumpctl.physics.parallel import DrivenPump, distinct_sets, meet_duty, operating_point
from pumpctl.physics.pump import Efficiency, Pump
from pumpctl.physics.roots import rising_root
from pumpctl.physics.tank import Tank
from tests.rig import M3H


def make_pump(flow=20 * M3H, head=55.0, ratio=1.35):
    return Pump.from_duty_point(
        flow=flow, head=head, efficiency=0.7, shutoff_ratio=ratio, zero_flow_power=0.4, half_flow_power=0.75,
        density=1000.0, motor=Efficiency.linear(0.82, 0.88), drive=Efficiency.linear(0.9, 0.97),
    )  # fmt: skip


pumps = st.builds(make_pump, st.floats(1e-4, 0.2), st.floats(2, 200), st.floats(1.05, 2))


@pytest.mark.parametrize(
    ("celsius", "density", "vapour"),
    [(0, 999.84, 611.2), (20, 998.21, 2339), (60, 983.2, 19946), (100, 958.35, 101420)],
)
def test_water_matches_steam_tables(celsius, density, vapour):
    assert water_density(celsius) == approx(density, abs=0.05)
    assert vapour_pressure(celsius) == approx(vapour, rel=2e-3)


def test_water_outside_its_range_is_refused():
    with pytest.raises(ValueError, match="0 to 100"):
        water_density(101)


def test_the_curves_pass_through_the_stated_points():
    pump, duty_power = make_pump(), 9810 * 20 * M3H * 55 / 0.7
    assert [pump.head(0, 1), pump.head(20 * M3H, 1)] == approx([74.25, 55])
    assert [pump.shaft_power(flow * M3H, 1) / duty_power for flow in (0, 10, 20)] == approx([0.4, 0.75, 1])
    assert pump.input_power(20 * M3H, 1) == approx(duty_power / 0.88 / 0.97)
    assert pump.input_power(20 * M3H, 1, fixed_speed=True) == approx(duty_power / 0.88)


@given(pumps, st.floats(0.2, 1), st.floats(0.05, 1.2))
def test_similar_points_obey_the_affinity_laws_and_invert(pump, speed, share):
    flow = share * pump.duty_flow
    head = pump.head(flow * speed, speed)
    assert head == approx(speed**2 * pump.head(flow, 1))
    assert pump.shaft_power(flow * speed, speed) == approx(speed**3 * pump.shaft_power(flow, 1))
    assert pump.speed_for(flow * speed, head) == approx(speed)
    assert pump.flow(head, speed) == approx(flow * speed)


def test_a_curve_that_rises_first_is_read_on_its_falling_branch():
    pump = replace(make_pump(), b=2000.0)
    flow = pump.flow(75.0, 1)
    assert pump.head(flow, 1) == approx(75.0)
    assert pump.head(1.01 * flow, 1) < 75.0


def test_efficiency_falls_with_speed_only_when_asked():
    pump = replace(make_pump(), efficiency_exponent=0.1)
    hydraulic = 9810 * 12 * M3H * pump.head(12 * M3H, 0.6)
    assert hydraulic / pump.shaft_power(12 * M3H, 0.6) == approx(1 - 0.3 * 0.6**-0.1)
    assert hydraulic / make_pump().shaft_power(12 * M3H, 0.6) == approx(0.7)


@given(st.lists(pumps, min_size=1, max_size=4), st.floats(0.1, 0.9), st.floats(0.05, 0.95))
def test_unequal_pumps_share_one_head_and_their_flows_add(group, head_share, flow_share):
    head = head_share * min(pump.a for pump in group)
    flow = flow_share * sum(pump.flow(head, 1) for pump in group)
    point = meet_duty([DrivenPump(pump) for pump in group], flow, head)
    flows = [pump.flow(head, speed) for pump, speed in zip(group, point.speeds, strict=True)]
    assert sum(flows) == approx(flow, rel=1e-3)
    assert min(flows) > 0


def test_a_pump_under_the_common_head_delivers_nothing():
    strong, weak = make_pump(), make_pump(head=20.0)
    both = operating_point([strong, weak], [1, 1], lambda head: 20 * M3H * (head / 55) ** 0.5)
    assert (both.flow, both.head) == approx((20 * M3H, 55))
    assert both.power > strong.input_power(20 * M3H, 1)
    assert meet_duty([DrivenPump(strong), DrivenPump(weak)], 10 * M3H, 55) is None


def test_identical_pumps_count_as_one_choice():
    big, small = DrivenPump(make_pump()), DrivenPump(make_pump(flow=5 * M3H))
    assert distinct_sets([big, big, small], 2) == [(0,), (2,), (0, 1), (0, 2)]


@given(st.floats(0.01, 99), st.floats(0, 100), st.sampled_from([0.5, 1, 3]))
def test_roots_are_found_from_any_guess(root, guess, power):
    def residual(x):
        return abs(x - root) ** power * (1 if x > root else -1)

    assert rising_root(residual, 0, 100, guess) == approx(root, abs=1e-2 if power == 3 else 1e-4)


def test_a_tank_follows_boyles_law():
    tank = Tank(0.1, 21.0)
    assert tank.water(20) == 0
    assert tank.water(31) == approx(0.1 * 10 / 41.33)
    assert tank.capacitance(31) == approx((tank.water(31.001) - tank.water(31)) / 0.001, rel=1e-3)
