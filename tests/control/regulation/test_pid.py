from pytest import approx

from pumpctl.control.blocks.pid import Gains, Pid

PI = Gains(2.0, 0.5)


def step(pid, setpoint, measurement, gains=PI, ramp=1e9):
    return pid.step(setpoint, measurement, 1.0, gains, 0.0, 100.0, ramp)


def started(output=50.0):
    pid = Pid()
    pid.reset(output)
    return pid


def test_proportional_and_integral_parts_add():
    pid = started()
    assert [step(pid, 11, 10), step(pid, 11, 10)] == approx([52.5, 53.0])


def test_the_output_leaves_a_limit_as_soon_as_the_error_turns():
    pid = started()
    assert [step(pid, 20, 10) for _ in range(600)][-1] == 100
    assert step(pid, 20, 20.5) < 85


def test_the_ramp_limits_change_and_does_not_wind_up():
    pid = started()
    assert [step(pid, 30, 10, ramp=2) for _ in range(5)] == approx([52, 54, 56, 58, 60])
    assert [step(pid, 10, 10, ramp=2) for _ in range(20)][-1] == approx(50)


def test_the_derivative_ignores_the_setpoint_and_is_filtered():
    gains, pid = Gains(1.0, 0.0, derivative_time=8.0), started()
    step(pid, 10, 10, gains)
    assert step(pid, 15, 10, gains) == approx(55)
    # Unfiltered, a step of 1 in the measurement would kick the output by 8.
    assert step(pid, 15, 11, gains) == approx(54 - 4)


def test_taking_over_and_changing_gain_are_bumpless():
    pid = Pid()
    pid.reset(70.0, error=5.0, gain=2.0)
    assert step(pid, 15, 10, Gains(2.0, 0.0)) == approx(70)
    assert step(pid, 15, 10, Gains(9.0, 0.0)) == approx(70)


def test_it_carries_on_from_anothers_output_and_keeps_what_was_fed_forward():
    pid = Pid()
    assert pid.follow(50.0, 0.0, 40.0, 100.0) == 40.0
    pid.feed_forward(-5.0)
    assert pid.step(1.0, 0.0, 1.0, Gains(2.0, 0.0), 0.0, 100.0, 100.0) == 35.0
