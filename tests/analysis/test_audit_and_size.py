"""Published cases; tests/reference/CREDITS.md and each docstring give their sources."""

import json
import shlex

import pytest
from pytest import approx

from pumpctl.analysis.audit import pipe_loss
from pumpctl.analysis.chart import GREEN, ORANGE
from pumpctl.analysis.page import Page
from pumpctl.physics.fluid import water
from tests.live import pumpctl
from tests.rig import CONFIG, TESTS

GAUGES = "audit --flow 10.4m3/h --suction 1.5bar --discharge 2.9bar"


def figures(command, *more):
    result = pumpctl(*shlex.split(command), *more, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def picked(result, *keys):
    return [result[key] for key in keys]


@pytest.mark.parametrize(
    "power",
    [
        "--power 1kW",
        "--voltage 400V --current 1.698A --power-factor 0,85",
        "--voltage 230V --current 5A --power-factor 0.8696 --phases 1",
    ],
)
def test_the_balance_of_idae_and_atecyr(power):
    result = figures(f"{GAUGES} {power} --drive-efficiency 97% --motor-efficiency 80%")
    keys = "hydraulic_power_w", "shaft_power_w", "overall_efficiency_pct", "pump_efficiency_pct"
    assert picked(result, *keys) == approx([404, 776, 40.4, 52.1], rel=0.002)


def test_two_open_tanks():
    """Institut Català d'Energia, 2016."""
    result = figures(
        "audit --flow 0.0194m3/s --lift 45m --pipe-length 607.5m --gradient 8.2mm/m --density 998kg/m3 "
        "--power 15kW --shaft-power 12.5kW --curve-efficiency 76.5%"
    )
    assert picked(result, "head_m", "hydraulic_power_w", "overall_efficiency_pct", "pump_efficiency_pct") == approx(
        [50, 9500, 63.3, 76], rel=0.002
    )
    assert result["efficiency_deviation_pct"] == approx(-0.5, abs=0.1)


def test_pipe_loss_matches_the_moody_chart():
    # Re = 100,000 and a relative roughness of 0.001 give a friction factor of 0.0222.
    velocity = 1e5 * 1.002e-3 / 998.2 / 0.1
    loss = pipe_loss(velocity * 0.00785398, 100, 0.1, 1e-4, 0.0, water(20.0))
    assert loss == approx(0.0222 * 1000 * velocity**2 / 19.62, rel=0.005)


def test_a_worn_pump_against_its_model_with_its_npsh_and_a_page(tmp_path):
    command = "audit --flow 8m3/h --suction -0.8bar --discharge 5.2bar --power 3.6kW"
    result = figures(command, "--site", CONFIG / "protected-booster.yaml", "--html", tmp_path / "audit.html")
    assert picked(result, "curve_head_m", "npsh_available_m", "npsh_required_m") == approx(
        [71.17, 1.939, 2.32], rel=0.003
    )
    assert result["head_deviation_pct"] == approx(-13.9, abs=0.1)
    assert [
        "under the curve" in str(result["remarks"]),
        "efficient range" in str(result["remarks"]),
        "cavitate" in str(result["remarks"]),
    ] == [True] * 3
    assert (tmp_path / "audit.html").read_text().count("<svg") == 2


def test_peak_flow_head_and_tank():
    """R. Inostroza Espejo, Universidad de Chile, 2011."""
    assert figures("size peak --installed-flow 13639l/min")["peak_flow_l_min"] == approx(1229, abs=1)
    assert figures("size peak --units 100 --hot-units 100")["peak_flow_l_min"] == approx(
        60 * 0.1163 * 175**0.6875, rel=1e-5
    )
    head = figures("size head --lift 36m --losses 9m --inlet-pressure 10m")
    assert (picked(head, "setpoint_m", "zero_flow_setpoint_m", "head_m"), "zones" in head["remarks"][0]) == (
        [52, 43, 42],
        True,
    )
    tank = figures(
        "size tank --cut-in 21m --cut-out 31m --flow-at-cut-in 95l/min --flow-at-cut-out 68l/min --motor 1hp"
    )
    assert picked(tank, "drawdown_l", "volume_l") == [approx(24.45), approx(100, rel=0.015)]


def test_the_hot_water_return_with_the_heat_capacity_of_water():
    """The publication's 261 l/h uses copper's."""
    result = figures("size return --ambient 10C --circuits 9", "--route", TESTS / "reference/hot-water-route.csv")
    assert picked(result, "loss_w_per_k", "circuit_flow_l_h", "flow_m3h") == approx(
        [22.78 * 1.163, 220, 1.98], rel=0.003
    )


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (f"{GAUGES} --power 1W", "cannot all be right"),
        (f"{GAUGES} --power 1", "--power: '1' needs a unit"),
        (f"{GAUGES} --voltage 400V --current 2A", "--power-factor"),
        ("audit --flow 1l/s --discharge 2bar --power 1kW", "--suction"),
        ("size tank --cut-in 3bar --cut-out 2bar", "--cut-out"),
        ("size return --loss 20W/K --ambient 70C", "must lie between"),
        ("size peak", "either"),
        (f"{GAUGES} --voltage 230V --current 5A --power-factor 0.87", "--phases"),
    ],
)
def test_bad_options_exit_2(command, expected):
    result = pumpctl(*shlex.split(command))
    assert (result.returncode, expected in result.stderr) == (2, True)


def test_a_speed_in_hertz_and_a_vacuum_in_inches_of_mercury():
    command = f"audit --flow 8m3/h --discharge 5bar --power 3kW --site {CONFIG / 'protected-booster.yaml'}"
    keys = "head_m", "curve_head_m"
    assert picked(figures(f"{command} --suction -5inHg --speed 45Hz --rated-speed 50Hz"), *keys) == approx(
        picked(figures(f"{command} --suction -16.932kPa --speed 90%"), *keys), rel=1e-4
    )
    assert "--rated-speed" in pumpctl(*shlex.split(f"{command} --suction 0bar --speed 45Hz")).stderr
    assert figures(f"{GAUGES} --power 1kW --speed 45Hz") == figures(f"{GAUGES} --power 1kW")


@pytest.mark.parametrize("header", ["LOSS_KCAL_PER_H_M_K,LENGTH_M", "Loss Kcal Per H M K,Length M"])
def test_a_route_in_any_letter_case(tmp_path, header):
    (tmp_path / "route.csv").write_text(f"{header}\n0.2,10\n0.3,20\n")
    assert figures("size return --ambient 10C --route", tmp_path / "route.csv")["loss_w_per_k"] == approx(8 * 1.163)


def test_a_month_over_its_baseline_is_not_drawn_as_a_saving():
    page = Page("Report", "")
    page.months({"2025-01": 100}, {"2025-01": -30})
    assert (GREEN in page.html(), "Saved" in page.html(), ORANGE in page.html()) == (False, False, True)
