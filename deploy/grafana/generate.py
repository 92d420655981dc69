"""Writes the dashboards beside this file. Run it with 'make docs'."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Panel = stat.Panel | statetimeline.Panel | table.Panel | timeseries.Panel

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${source}")
# Between backticks nothing is an escape, so quotes, dots and backslashes in a name stay text.
SITE = "site=`${site:raw}`"
STATION = SITE + ", station=`${station:raw}`"
KWH = "/ 3.6e6"


def of_site(metric: str) -> str:
    return f"pumpctl_{metric}{{{SITE}}}"


def of_station(metric: str) -> str:
    return f"pumpctl_{metric}{{{STATION}}}"


def rate(series: str) -> str:
    return f"rate({series}[$__rate_interval])"


def in_range(series: str) -> str:
    return f"increase({series}[$__range])"


def gained(total: str) -> str:
    """For a total that outlives a restart. A crash takes it back a little, which increase() would take for a reset."""
    return f"clamp_min(delta({of_station(total)}[$__range]), 0)"


def mean_power(total: str) -> str:
    return f"clamp_min(deriv({of_station(total)}[$__rate_interval]), 0)"


def of_process(series: str) -> str:
    return f"{series} and on (instance) {of_site('build_info')}"


def colours(*steps: tuple[float | None, str]) -> dashboard.ThresholdsConfig:
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps([model.Threshold(*s) for s in steps])


def figure(title: str, query: str, unit: str = "none", bad_from: float | None = None) -> stat.Panel:
    steps = [(None, "text")] if bad_from is None else [(None, "green"), (bad_from, "red")]
    return (
        stat.Panel()
        .title(title)
        .unit(unit)
        .span(4)
        .height(4)
        .no_value("unknown")
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .thresholds(colours(*steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(prometheus.Dataquery().expr(query).instant().ref_id("A"))
    )


def trend(title: str, unit: str, lines: dict[str, str], width: int = 12) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(kinds.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().title(title).unit(unit).span(width).height(8).line_width(2).fill_opacity(0)
    for index, (name, query) in enumerate(lines.items()):
        panel.with_target(prometheus.Dataquery().expr(query).legend_format(name).range().ref_id("ABCDE"[index]))
    return panel.legend(legend.display_mode(kinds.LegendDisplayMode.LIST))


def timeline(title: str, name: str, query: str, off: tuple[str, str], on: tuple[str, str]) -> statetimeline.Panel:
    """`off` and `on` are each a word and its colour."""
    words = {str(value): model.ValueMappingResult(*look) for value, look in enumerate((off, on))}
    return (
        statetimeline.Panel()
        .title(title)
        .span(12)
        .height(8)
        .mappings([model.ValueMap(options=words)])
        .with_target(prometheus.Dataquery().expr(query).legend_format(name).range().ref_id("A"))
    )


def listing(title: str, query: str, value: str | None = None, empty: str = "None") -> table.Panel:
    """A row for each series. Its value has a column only if `value` names one."""
    columns = {"excludeByName": {"Time": True, "Value": value is None}, "renameByName": {"Value": value or ""}}
    return (
        table.Panel()
        .title(title)
        .span(12)
        .height(8)
        .no_value(empty)
        .with_target(prometheus.Dataquery().expr(query).instant().format(PromQueryFormat.TABLE).ref_id("A"))
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=columns))
    )


def linked(panel: table.Panel) -> table.Panel:
    chosen = "var-site=${__data.fields.site:percentencode}&var-station=${__data.fields.station:percentencode}"
    link = {"title": "Open the station", "url": f"/d/pumpctl-station?${{source:queryparam}}&{chosen}"}
    return panel.override_by_name("station", [model.DynamicConfigValue("links", [link])])


def board(name: str, title: str, choices: dict[str, str], panels: list[Panel]) -> tuple[str, str]:
    menu = dashboard.DashboardLink("pumpctl").type(model.DashboardLinkType.DASHBOARDS).tags(["pumpctl"])
    # The SDK's default would hide the links in a menu.
    menu.build().placement = None
    made = (
        dashboard.Dashboard(f"pumpctl: {title}")
        .uid(f"pumpctl-{name}")
        .tags(["pumpctl"])
        .refresh("30s")
        .time("now-7d" if name == "energy" else "now-6h", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(menu.include_vars(True).keep_time(True))
        .with_variable(dashboard.DatasourceVariable("source").label("Data source").type("prometheus"))
    )
    for label, series in choices.items():
        made.with_variable(
            dashboard.QueryVariable(label)
            .label(label.capitalize())
            .datasource(SOURCE)
            .query(f"label_values({series}, {label})")
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(model.VariableSort.ALPHABETICAL_ASC)
        )
    for number, panel in enumerate(panels, 1):
        made.with_panel(panel.id(number).datasource(SOURCE))
    return name, json.dumps(json.loads(JSONEncoder().encode(made.build())), indent=1, sort_keys=True) + "\n"


def fleet() -> list[Panel]:
    heard, ever = "group by (site) (pumpctl_build_info)", "group by (site) (last_over_time(pumpctl_build_info[1d]))"
    alarms = "group by (site, station, severity, code, pump) (pumpctl_alarm_active)"
    return [
        figure("Sites reporting", f"count({heard}) or vector(0)"),
        figure("Sites gone silent", f"count({ever} unless {heard}) or vector(0)", bad_from=1),
        figure("Critical alarms", 'count(pumpctl_alarm_active{severity="critical"}) or vector(0)', bad_from=1),
        figure("Pumps unavailable", "sum(pumpctl_pump_available == bool 0)", bad_from=1),
        figure("Pumps running", "sum(pumpctl_pump_running)"),
        figure("Power", "sum(pumpctl_power_watts)", "watt"),
        linked(listing("Alarms", alarms, empty="-")),
        linked(listing("Stations", "group by (site, station, state) (pumpctl_station_state)")),
        trend("Power of all sites", "watt", {"power": "sum(pumpctl_power_watts)"}),
        listing("Sites heard in the last day, and silent now", f"{ever} unless {heard}"),
    ]


def station() -> list[Panel]:
    state = figure("State", of_station("station_state")).text_mode(kinds.BigValueTextMode.NAME)
    flow, estimate = of_station("flow_cubic_meters_per_second"), of_station("estimated_flow_cubic_meters_per_second")
    pressure, setpoint = (f"{of_station(name)} / 1000" for name in ("pressure_pascals", "setpoint_pascals"))
    power = {"taken": of_station("power_watts"), "model": of_station("predicted_power_watts")}
    flows = {"metered": flow, "estimated": estimate, "setpoint": of_station("flow_setpoint_cubic_meters_per_second")}
    temperatures = {
        "{{sensor}}": of_station("sensor_temperature_celsius"),
        "setpoint": of_station("temperature_setpoint_celsius"),
    }
    return [
        state.display_name("${__field.labels.state}"),
        figure("Pressure", pressure, "pressurekpa"),
        figure("Setpoint", setpoint, "pressurekpa"),
        figure("Flow", f"3600 * ({flow} or {estimate})", "suffix: m³/h"),
        figure("Power", of_station("power_watts"), "watt"),
        figure("Pumps running", f"sum({of_station('pump_running')})"),
        trend("Pressure", "pressurekpa", {"pressure": pressure, "setpoint": setpoint}),
        trend("Flow", "suffix: m³/h", {name: f"3600 * {series}" for name, series in flows.items()}),
        trend("Speed", "percentunit", {"{{pump}}": of_station("pump_speed_ratio")}),
        trend("Power", "watt", power),
        timeline("Pumps", "{{pump}}", of_station("pump_running"), ("stopped", "transparent"), ("running", "green")),
        timeline("Alarms", "{{code}} {{pump}}", of_station("alarm_active"), ("", "transparent"), ("active", "red")),
        trend("Temperatures", "celsius", temperatures),
        trend("Levels, valves and loads", "percentunit", {"{{sensor}} {{name}}": of_station("sensor_ratio")}),
        trend("Waste that is diagnosed, modelled", "watt", {"waste": of_station("diagnosis_waste_watts")}, 24),
        listing("Hours run", f"sum by (pump) ({of_station('pump_run_seconds_total')}) / 3600", "hours"),
        listing("Starts in this time", f"round(sum by (pump) ({gained('pump_starts_total')}))", "starts"),
    ]


def supervising() -> list[Panel]:
    def kpa(metric: str) -> str:
        return f"{of_station(metric + '_pascals')} / 1000"

    state = figure("State", of_station("station_state")).text_mode(kinds.BigValueTextMode.NAME)
    valves = f'pumpctl_sensor_ratio{{{STATION}, sensor="valve"}}'
    pressures = {
        "Δp": kpa("pressure"),
        "setpoint in force": kpa("setpoint"),
        "pumpctl wants": kpa("supervise_wanted"),
        "the building's own": kpa("supervise_building"),
        "range, {{end}}": kpa("supervise_limit"),
    }
    saving = {"saving": of_station("trial_saving_ratio"), "{{end}}": of_station("trial_saving_bound_ratio")}
    # The ten are chosen once, at the end of the time, or every valve that was ever among them would be drawn.
    most_open = f"{valves} and topk(10, {valves} @ end())"
    return [
        state.display_name("${__field.labels.state}"),
        figure("Δp", kpa("pressure"), "pressurekpa"),
        figure("Setpoint in force", kpa("setpoint"), "pressurekpa"),
        figure("The building's own", kpa("supervise_building"), "pressurekpa"),
        figure("Writes in this time", f"round({gained('supervise_writes_total')})"),
        figure("Saving, measured", of_station("trial_saving_ratio"), "percentunit").no_value("no figure yet"),
        trend("Δp and setpoints", "pressurekpa", pressures),
        trend("The most open valves", "percentunit", {"{{name}}": most_open}),
        timeline("State", "{{state}}", of_station("station_state"), ("", "transparent"), (" ", "blue")),
        timeline("Alarms", "{{code}} {{pump}}", of_station("alarm_active"), ("", "transparent"), ("active", "red")),
        trend("The pumps' power", "watt", {"taken": of_station("power_watts")}).no_value("It needs sensors.power"),
        trend("The trial's saving, with its 95 % interval", "percentunit", saving).no_value("It needs supervise.trial"),
    ]


def energy() -> list[Panel]:
    used, baseline, volume = (
        f"sum({gained(name)})"
        for name in ("energy_joules_total", "baseline_energy_joules_total", "volume_cubic_meters_total")
    )
    power = {
        "taken": mean_power("energy_joules_total"),
        "baseline, modelled": mean_power("baseline_energy_joules_total"),
    }
    return [
        figure("Used", f"{used} {KWH}", "kwatth"),
        figure("Baseline, modelled", f"{baseline} {KWH}", "kwatth"),
        figure("Saved, modelled", f"({baseline} - {used}) {KWH}", "kwatth"),
        figure("Share saved, modelled", f"1 - {used} / ({baseline} > 0)", "percentunit"),
        figure("Water moved", volume, "suffix: m³"),
        figure("For its volume", f"{used} {KWH} / ({volume} > 0)", "suffix: kWh/m³"),
        trend("Mean power", "watt", power),
        trend("Saved in all, modelled", "kwatth", {"saved": f"{of_station('saved_energy_joules')} {KWH}"}),
        trend("Wire to water, in steady running", "percentunit", {"efficiency": of_station("wire_to_water_ratio")}),
        trend(
            "Each pump against its model",
            "watt",
            {
                "{{pump}}": of_station("pump_power_watts"),
                "{{pump}}, model": of_station("pump_predicted_power_watts"),
            },
        ),
        listing("By pump", f"sum by (pump) ({gained('pump_energy_joules_total')}) {KWH}", "kWh"),
        listing("What is measured, and what is modelled", f"group by (figure, basis) ({of_station('figure_basis')})"),
    ]


def health() -> list[Panel]:
    down, up = ("down", "red"), ("up", "green")
    requests, overruns = rate(of_site("bus_requests_total")), rate(of_site("loop_overruns_total"))
    return [
        figure("Running for", of_process("(time() - pumpctl_process_start_time_seconds)"), "s"),
        figure("Memory", of_process("pumpctl_process_resident_memory_bytes"), "bytes"),
        figure("Processor", of_process(rate("pumpctl_process_cpu_seconds_total")), "percentunit"),
        figure("Controller restarts", f"round(sum({in_range(of_site('loop_errors_total'))}))", bad_from=1),
        figure("Events dropped", f"round({in_range(of_site('mqtt_events_dropped_total'))})", bad_from=1),
        figure("Devices silent", f"sum({of_site('device_up')} == bool 0)", bad_from=1),
        timeline("Control loops", "{{station}}", of_site("loop_up"), down, up),
        trend("Late cycles", "percentunit", {"{{station}}": f"{overruns} / {rate(of_site('loop_cycles_total'))}"}),
        timeline("Buses", "{{bus}}", of_site("bus_up"), down, up),
        timeline("Devices", "{{bus}} {{device_id}}", of_site("device_up"), down, up),
        trend("Requests", "reqps", {"{{bus}}": requests}, 8),
        trend("Failures", "reqps", {"{{bus}} {{kind}}": rate(of_site("bus_failures_total"))}, 8),
        trend("Time that the bus is busy", "percentunit", {"{{bus}}": rate(of_site("bus_busy_seconds_total"))}, 8),
        timeline("Broker", "broker", of_site("mqtt_connected"), down, up),
        timeline("State file", "state", of_site("state_saving"), ("not saved", "red"), ("saved", "green")),
    ]


def dashboards() -> dict[str, str]:
    site = {"site": "pumpctl_build_info"}
    both = site | {"station": of_site("pump_available")}
    return dict(
        [
            board("fleet", "Fleet", {}, fleet()),
            board("station", "Station", both, station()),
            board("energy", "Energy", both, energy()),
            board(
                "supervising", "Supervised loop", site | {"station": of_site("supervise_writes_total")}, supervising()
            ),
            board("health", "Buses and loops", site, health()),
        ]
    )


if __name__ == "__main__":
    for name, text in dashboards().items():
        (Path(__file__).parent / "dashboards" / f"{name}.json").write_text(text)
