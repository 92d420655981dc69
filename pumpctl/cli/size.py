"""pumpctl size"""

from math import pi, sqrt

from pumpctl.analysis import sizing
from pumpctl.cli.fluid import liquid_figures, read_fluid
from pumpctl.cli.options import Given, note
from pumpctl.cli.output import Figure, print_figures
from pumpctl.inputs.fields import parse_difference
from pumpctl.inputs.table import read_table

PER_METRE = 9792.0
MOST_PRESSURE = 50.0
MOST_VELOCITY = 2.0


def peak(given: Given) -> None:
    if ("installed_flow" in given) == ("units" in given or "hot_units" in given):
        raise given.refusal("installed_flow", "give either this or --units.")
    if "installed_flow" in given:
        flow = sizing.peak_from_installed(given.si("installed_flow", "flow"))
    else:
        flow = sizing.peak_from_units(given.number("units", 0, 1e6, "0"), given.number("hot_units", 0, 1e6, "0"))
    figures: list[Figure] = [
        ("peak_flow_m3h", "Peak flow", flow * 3600, "m³/h"),
        ("peak_flow_l_min", "Peak flow", flow * 60_000, "l/min"),
    ]
    print_figures(
        "Probable peak flow", figures, ["Such formulas err high. Measure, if the building is in use."], given["as_json"]
    )


def flow(given: Given) -> None:
    if ("heat" in given) == ("flow" in given):
        raise given.refusal("heat", "give either this or --flow.")
    fluid = read_fluid(given)
    per_volume = fluid.liquid.density * fluid.liquid.heat_capacity * given.parsed("delta_t", parse_difference)
    flow = given.si("heat", "power") / per_volume if "heat" in given else given.si("flow", "flow")
    figures: list[Figure] = [
        ("flow_m3h", "Flow", flow * 3600, "m³/h"),
        ("heat_kw", "Heat carried", flow * per_volume / 1000, "kW"),
        *liquid_figures(fluid.liquid),
    ]
    print_figures("Flow and heat", figures, [f"The liquid is {fluid}."], given["as_json"])


def head(given: Given) -> None:
    losses = given.head("losses", PER_METRE)
    setpoint = given.head("lift", PER_METRE) + losses + given.head("service_pressure", PER_METRE, "7 m")
    lowest = setpoint - given.head("lowest_outlet", PER_METRE, "0 m", low=-100)
    across = setpoint - given.head("inlet_pressure", PER_METRE, "0 m", low=-10)
    figures: list[Figure] = [
        ("setpoint_m", "Setpoint at peak flow", setpoint, "m"),
        ("setpoint_kpa", "Setpoint at peak flow", setpoint * PER_METRE / 1000, "kPa"),
        ("zero_flow_setpoint_m", "Setpoint at no flow, with friction compensation", setpoint - losses, "m"),
        ("head_m", "Head of the pumps", max(0.0, across), "m"),
        ("lowest_outlet_m", "Most pressure at the lowest outlet", lowest, "m"),
    ]
    remarks = []
    if lowest > MOST_PRESSURE:
        remarks.append(f"The lowest outlet gets over {MOST_PRESSURE:g} m. Split into zones, or fit reducing valves.")
    if across <= 0:
        remarks.append("The inlet pressure is enough without pumps.")
    print_figures("Booster head", figures, remarks, given["as_json"])


def tank(given: Given) -> None:
    cut_in, cut_out = given.head("cut_in", PER_METRE), given.head("cut_out", PER_METRE)
    if cut_out <= cut_in:
        raise given.refusal("cut_out", "this must be over --cut-in.")
    interval = (
        given.si("interval", "time") if "interval" in given else sizing.start_interval(given.si("motor", "power"))
    )
    flows = given.si("flow_at_cut_in", "flow"), given.si("flow_at_cut_out", "flow", low=0.0)
    drawdown, volume = sizing.tank_size(flows, cut_in, cut_out, interval)
    figures: list[Figure] = [
        ("interval_s", "Least time between starts", interval, "s"),
        ("drawdown_l", "Drawdown", drawdown * 1000, "l"),
        ("volume_l", "Total volume", volume * 1000, "l"),
    ]
    print_figures(
        "Pressure tank",
        figures,
        ["Precharge it a little under the cut-in, and take the next size up."],
        given["as_json"],
    )


def hot_water_return(given: Given) -> None:
    if ("route" in given) == ("loss" in given):
        raise given.refusal("route", "give either this or --loss.")
    supply, end = (
        given.si(name, "temperature", usual, 1, 100) for name, usual in (("supply", "60 °C"), ("end", "55 °C"))
    )
    ambient = given.si("ambient", "temperature", low=-60, high=100)
    if not ambient < end < supply:
        raise given.refusal("end", "this must lie between --ambient and --supply.")
    conductance = given.si("loss", "conductance") if "loss" in given else _route(given)
    heat, flow = sizing.return_flow(conductance, supply, end, ambient)
    total = flow * given.number("circuits", 1, 10_000, "1")
    figures: list[Figure] = [
        ("loss_w_per_k", "Loss of the route", conductance, "W/K"),
        ("heat_loss_w", "Heat lost by a circuit", heat, "W"),
        ("circuit_flow_l_h", "Flow of a circuit", flow * 3.6e6, "l/h"),
        ("flow_m3h", "Flow of the pump", total * 3600, "m³/h"),
        (
            "least_bore_mm",
            f"Least bore of the common return, for {MOST_VELOCITY:g} m/s",
            2000 * sqrt(total / MOST_VELOCITY / pi),
            "mm",
        ),
    ]
    print_figures(
        "Hot-water return", figures, ["Under 50 °C, Legionella is no longer held back."] * (end < 50), given["as_json"]
    )


def _route(given: Given) -> float:
    table = read_table(given["route"], given.table_options())
    losses, _ = table.quantities(table.required("loss"), ("conductance per length",))
    lengths, _ = table.quantities(table.required("length"), ("length",))
    total = 0.0
    for (line, _), loss, length in zip(table.rows, losses, lengths, strict=True):
        if loss is None or length is None or min(loss, length) < 0:
            raise table.error("each section needs its loss and its length, neither negative.", line)
        total += loss * length
    for text in table.notes:
        note(f"{table.path.name}: {text}")
    return total
