import pytest

from pumpctl.analysis.assess.titles import point_of


@pytest.mark.parametrize(
    ("title", "role", "unit"),
    [
        ("CHW-DP (psi)", "dp", "psi"),
        ("CHWDP", "dp", ""),
        ("Loop Differential Pressure [kPa]", "dp", "kPa"),
        ("HW_DiffPress_ft", "dp", "ft"),
        ("Δp (bar)", "dp", "bar"),
        ("Differenzdruck (mbar)", "dp", "mbar"),
        ("CHW-DP-SP (psi)", "setpoint", "psi"),
        ("ChwDpStpt", "setpoint", ""),
        ("CHW Supply Pressure (psi)", "supply_pressure", "psi"),
        ("GPM", "flow", "GPM"),
        ("Chilled Water Rate (L/sec)", "flow", "L/sec"),
        ("BLDG.CHW.FLOW", "flow", ""),
        ("flow_m3h", "flow", "m3h"),
        ("flow_l_s", "flow", "l/s"),
        ("Caudal (m³/h)", "flow", "m³/h"),
        ("CHWP-1 VFD Speed (%)", "speed.p1", "%"),
        ("SCHWP02_SPD", "speed.p2", ""),
        ("Pump B Frequency (Hz)", "speed.pb", "Hz"),
        ("P1 VFD Output (%)", "speed.p1", "%"),
        ("Hz_ CHP", "speed", "Hz"),
        ("Boiler_SpeedAO_value", "speed", ""),
        ("kW_CHP", "power", "kW"),
        ("CHWP-2 kW", "power.p2", "kW"),
        ("power (kW)", "power", "kW"),
        ("Pump 1 Energy (kWh)", "energy.p1", "kWh"),
        ("Boiler_P1A_Status_value", "status.p1a", ""),
        ("HWP-1 Run Status", "status.p1", ""),
        ("AHU-1 CHW Valve (%)", "valve.AHU-1 CHW Valve", "%"),
        ("AHU3_CCV", "valve.AHU3_CCV", ""),
        ("CHWST (°F)", "supply", "°F"),
        ("HW Return Temp", "return", ""),
        ("Flow temperature (°C)", "supply", "°C"),
        ("DeltaCHW", "delta_t", ""),
        ("OAT", "outside", ""),
    ],
)
def test_a_title_gives_its_role_and_unit(title, role, unit):
    assert (point_of(title).role, point_of(title).unit_name) == (role, unit)


@pytest.mark.parametrize(
    "title",
    [
        "kW_Tot",
        "kW_RT",
        "kW_CT",
        "Hz_CT",
        "Precent_ CHP",
        "Chiller Energy Consumption (kWh)",
        "Chiller 1 Power (kW)",
        "Cooling Load (kW)",
        "Pressure (in)",
        "Wind Speed (mph)",
        "AHU-1 Supply Fan Speed (%)",
        "AHU-1 Supply Air Flow (cfm)",
        "Filter DP (Pa)",
        "Bypass Valve (%)",
        "CHW Flow Setpoint (gpm)",
        "CHWP-1 Alarm",
        "CHWP-1 Current (A)",
        "CHWP-1 Run Hours",
        "CHWP-1 Power Factor",
    ],
)
def test_other_points_are_passed_over(title):
    assert point_of(title) is None
