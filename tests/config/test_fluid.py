"""Glycol, from the site file and the options to the controller and the field tools."""

import json
import shlex
from dataclasses import replace

import pytest
from pytest import approx

from pumpctl.config.site import load_site
from pumpctl.inputs.errors import InputError
from pumpctl.physics.fluid import vapour_pressure, water_density
from pumpctl.simulator.faults import Fault
from tests.live import pumpctl
from tests.rig import Rig, example, steps, write_site

BRINE = "glycol: propylene, concentration: 30 %, temperature: -5 °C"
OUTSIDE = "      outside_temperature: {bus: field, device_id: 12, input: 0, raw: [4000, 20000], range: [%s, 50 °C]}\n"


def fluid(keys):
    return "{density: 1000 kg/m3}", f"{{{keys}}}"


def outside(coldest="-50 °C"):
    return "    control:", OUTSIDE % coldest + "    control:"


def loop(keys, *changes):
    return example("heating-loop", fluid(keys), *changes)


def figures(command, *more):
    result = pumpctl(*shlex.split(command), *more, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("strength", "freezes"),
    [
        *((f"concentration: {text}", -16.5) for text in ("30%", "30 % by volume", "30 vol%", "30 % v/v", "30 Vol.-%")),
        *((f"concentration: {text}", -14.6) for text in ("30 % by mass", "30 wt%", "30 % w/w", "30,0 % by weight")),
        ("freezing_point: 5 °F", -15.0),
    ],
)
def test_the_strength_as_the_trade_writes_it(strength, freezes):
    settings, _ = loop(f"glycol: Ethylene, {strength}", outside())
    assert settings.frost_below == approx(freezes + 5, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ("temperature: -5 °C", "water freezes at 0 °C. This needs at least 13 % of ethylene"),
        (BRINE.replace("-5", "-20"), "freezes at -13.3 °C. For -20 °C it needs at least 39 % of propylene glycol by"),
        ("glycol: propylene, concentration: 60 %, temperature: -54 °C", "more than the 60 %"),
        ("glycol: propylene, freezing_point: -55 °C", "more than the 60 %"),
        ("glycol: propylene", "give either its concentration"),
        (f"{BRINE}, freezing_point: -10 °C", "give either its concentration"),
        ("concentration: 30 %", "this needs glycol"),
        ("glycol: ethylene, concentration: 0.3", "is not a concentration"),
        ("glycol: ethylene, concentration: 30 % by eye", "is not a concentration"),
        ("glycol: ethylene, concentration: 100 %", "Use 1 % to 60 %"),
    ],
)
def test_refusals(tmp_path, keys, says):
    with pytest.raises(InputError, match=says):
        load_site(write_site(tmp_path, "heating-loop", fluid(keys)))


def test_water_and_a_stated_density_derate_nothing():
    settings, _ = loop("temperature: 2 °C", outside())
    assert (settings.density, settings.frost_below) == (water_density(2), 3)
    assert settings.protections.vapour_head == vapour_pressure(2) / settings.pascal_per_metre
    for each in (settings, loop("density: 1040 kg/m3")[0], loop(f"{BRINE}, derate_pumps: false")[0]):
        pump = each.pumps[0].driven.pump
        assert pump.shaft_power(10.4 / 3600, 1) == approx(each.pascal_per_metre * 10.4 / 3600 * 11.05 / 0.5)


def test_frost_protection_stays_where_it_can_work(tmp_path):
    assert loop("glycol: ethylene, concentration: 50 %", outside("-20 °C"))[0].frost_below == -18
    assert loop("glycol: ethylene, concentration: 2 %", outside())[0].frost_below == 3
    late = "zero_flow_head: 50 %", "frost: -20 °C"
    warnings = load_site(write_site(tmp_path, "heating-loop", fluid(BRINE), outside(), late)).warnings
    assert any("freezes at -13.3 °C" in each.message for each in warnings)


def test_frost_protection_waits_for_the_mixture():
    faults = Fault("outside_temperature", 10, 100, value=-5), Fault("outside_temperature", 110, 100, value=-10)
    rig = Rig(loop(BRINE, outside()), faults=faults)
    assert not rig.skip(100).logged("frost")
    assert rig.skip(200).logged("frost")


def test_without_a_meter_the_flow_of_cold_glycol_is_known_only_if_it_is_declared():
    settings, plant = loop("glycol: propylene, concentration: 40 %, temperature: -10 °C")
    errors = []
    for model in (settings, replace(settings, pumps=loop("temperature: 20 °C")[0].pumps)):
        rig = Rig((model, plant), steps((0, 0.4)), meter=False).skip(400)
        errors.append(abs(rig.station.measurement.estimator.flow / rig.plant.water.flow - 1))
    assert errors[0] < 0.02 < 0.1 < errors[1]


def test_glycol_carries_less_heat_round_a_simulated_circuit():
    mixed = example("hot-water", ("{temperature: 57", "{glycol: ethylene, concentration: 40 %, temperature: 57"))
    assert mixed[1].system.cell_loss / example("hot-water")[1].system.cell_loss == approx(1.1, abs=0.02)


def test_size_flow_and_its_refusal():
    command = "size flow --delta-t 6K --glycol propylene --concentration 30%"
    assert figures(f"{command} --heat 100kW --temperature=-5C")["flow_m3h"] == approx(6e7 / 1038 / 3779, rel=0.01)
    assert figures("size flow --delta-t 20K --flow 1l/s")["heat_kw"] == approx(83.5, abs=0.1)
    result = pumpctl(*shlex.split(f"{command} --heat 100kW --temperature=-20C"))
    assert result.returncode == 2
    assert "--temperature: this mixture freezes at -13.3 °C" in result.stderr


def test_check_and_audit_take_the_glycol_from_the_site(tmp_path):
    site = write_site(tmp_path, "heating-loop", fluid(BRINE))
    shown = figures("check", site)["stations"]["heating"]["fluid"]
    assert 110 < shown["duty_power_pct"] < 125
    audit = "audit --flow 10m3/h --suction 1bar --discharge 2.1bar --power 1kW --site"
    cold, hot = figures(audit, site), figures(audit, site, "--temperature", "80 °C")
    assert cold["head_m"] == approx(1.1e5 / 9.81 / shown["density_kg_m3"], rel=1e-4)
    assert cold["curve_efficiency_pct"] < 45 < 49 < hot["curve_efficiency_pct"]
    # Water at 80 °C boils at 47.4 kPa, and this mixture is 90.6 % water by moles.
    assert hot["npsh_available_m"] == approx((201_325 - 0.906 * 47_400) / 9.81 / hot["density_kg_m3"], rel=0.002)


def test_a_log_of_glycol_is_fitted_as_metres_of_it(tmp_path):
    pump = loop(BRINE)[1].pumps[0]
    rows = [(q, pump.head(q, 1) * pump.density * 9.81, pump.shaft_power(q, 1)) for q in (0, 0.001, 0.002, 0.003)]
    log = tmp_path / "log.csv"
    log.write_text("flow m3/s,dp Pa,shaft power W\n" + "".join(f"{q},{dp:.1f},{p:.2f}\n" for q, dp, p in rows))
    liquid = "--glycol propylene --concentration 30% --temperature=-5C"
    point = figures(f"fit {liquid}", log, "--at", log)["points"][2]
    assert (point["head_m"], point["power_w"]) == approx((pump.head(0.002, 1), rows[2][2]), rel=0.002)
