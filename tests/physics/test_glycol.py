"""Against the ASHRAE Handbook's tables, which are of makers' inhibited fluids and independent of Melinder's fits."""

from dataclasses import replace

import pytest
from pytest import approx

from pumpctl.physics.fluid import ATMOSPHERE, water
from pumpctl.physics.glycol import ETHYLENE, GLYCOLS, PROPYLENE
from pumpctl.physics.viscous import COLD_WATER, derated, viscous_factors
from tests.rig import example


@pytest.mark.parametrize(
    ("glycol", "by_volume", "celsius", "density", "heat_capacity", "viscosity", "freezes"),
    [
        (ETHYLENE, 0.3, -10, 1054, 3560, 0.006256, -15.7),
        (ETHYLENE, 0.5, -30, 1089, 3088, 0.04275, -37.1),
        (ETHYLENE, 0.2, 60, 1012, 3907, 0.0007448, -9.0),
        (PROPYLENE, 0.3, -5, 1038, 3779, 0.009326, -13.1),
        (PROPYLENE, 0.5, -25, 1062, 3358, 0.1111, -33.7),
        (PROPYLENE, 0.4, 80, 997.3, 3900, 0.0008894, -21.5),
    ],
)
def test_properties(glycol, by_volume, celsius, density, heat_capacity, viscosity, freezes):
    """The rows are CoolProp's fits to those tables."""
    liquid = glycol.mixture(glycol.by_mass(by_volume), celsius)
    assert liquid.density == approx(density, rel=0.008)
    assert liquid.heat_capacity == approx(heat_capacity, rel=0.045)
    assert liquid.viscosity == approx(viscosity, rel=0.3)
    assert liquid.freezing_point == approx(freezes, abs=3)


@pytest.mark.parametrize(("by_mass", "by_volume", "boils"), [(0.2, 0.181, 102.2), (0.5, 0.476, 107.2)])
def test_volume_and_boiling_point_of_ethylene_glycol(by_mass, by_volume, boils):
    assert ETHYLENE.by_mass(by_volume) == approx(by_mass, abs=0.005)
    assert ETHYLENE.mixture(by_mass, boils).vapour_pressure == approx(ATMOSPHERE, rel=0.02)


@pytest.mark.parametrize("glycol", GLYCOLS.values(), ids=GLYCOLS)
def test_a_trace_is_water_and_more_freezes_later(glycol):
    trace, plain = glycol.mixture(0.001, 20), water(20)
    assert (trace.density, trace.heat_capacity) == approx((plain.density, plain.heat_capacity), rel=0.005)
    for share in (0.05, 0.2, 0.4, 0.59):
        assert glycol.volume_for(glycol.freezing_point(glycol.by_mass(share))) == approx(share, abs=1e-4)
    assert glycol.volume_for(-60) is None


def test_the_viscous_factors_of_the_hydraulic_institute():
    """100 m³/h at 70 m and 120 cSt make B 5.70."""
    assert viscous_factors(100 / 3600, 70, 120e-6) == approx((0.934, 0.729), abs=0.001)


@pytest.mark.parametrize("electrical", [None, (300.0, 9e4, -2e6, 1e8, 20.0, 5.0)])
def test_a_derated_pump_has_those_factors_at_its_duty_point(electrical):
    pump = replace(example("heating-loop")[1].pumps[0], input_curve=electrical)
    thick, flow = derated(pump, 20e-6), pump.duty_flow
    factors = [viscous_factors(flow, 11.05, each) for each in (20e-6, COLD_WATER)]
    left, efficiency = (ours / theirs for ours, theirs in zip(*factors, strict=True))
    assert thick.head(left * flow, 1) == approx(left * 11.05)
    assert thick.head(0, 1) == pump.head(0, 1)
    assert thick.input_power(left * flow, 1) == approx(pump.input_power(flow, 1) * left**2 / efficiency)
    assert derated(pump, 0.6e-6) == pump
