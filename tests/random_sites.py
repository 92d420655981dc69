"""A random station of each mode, with a plant that its pumps can serve."""
# ruff: noqa: E501

import tempfile
from pathlib import Path
from random import Random
from types import SimpleNamespace

from pumpctl.config.simulator import plant_settings
from pumpctl.config.site import load_site
from pumpctl.control.modes import MODES as KINDS

MODES = [name for name, mode in KINDS.items() if not mode.sets_speed]
BOOSTER_MODES = [name for name, mode in KINDS.items() if mode.boosts]
DP_MODES = [name for name, mode in KINDS.items() if mode.closed_loop]
PRIMARY_MODES = [name for name, mode in KINDS.items() if "permit" in mode.points]
LIVE_ZERO = "raw: [4000, 20000]"
TEMPERATURE = f"{LIVE_ZERO}, range: [-20 °C, 130 °C]"


def _booster(random, mode, s):
    s.sensors["pressure"] = f"input: 0, {s.span}"
    control = f"setpoint: {s.setpoint:.2f} m, friction: {{flow: {s.peak:.2f} m3/h, head: {0.15 * s.setpoint:.2f} m}}"
    volume = s.flow * random.uniform(8, 25)
    if mode == "pressure_switch":
        control, volume = f"switches: {{cut_in: {s.setpoint:.2f} m, cut_out: {1.15 * s.setpoint:.2f} m}}", 6 * volume
    return f"""
    cycle: {random.choice(["250 ms", "500 ms", *["1 s"] * 10])}
    tank: {{volume: {volume:.0f} l, precharge: {0.65 * s.setpoint:.2f} m}}
    control: {{mode: {mode}, {control}}}
    plant:
      kind: booster
      lift: {0.65 * s.setpoint:.2f} m
      service_pressure: {0.15 * s.setpoint:.2f} m
      losses: {{flow: {s.peak:.2f} m3/h, head: {0.15 * s.setpoint:.2f} m}}
      demand: 1 m3/h
      meter_after_tank: {random.random() < 0.5}"""


def _rostered(random, s, setbacks):
    """A schedule, frost protection, both or neither."""
    if random.random() < 0.3:
        s.sensors["outside_temperature"] = f"input: 8, {TEMPERATURE}"
    schedule = f', schedule: {{periods: [{{start: "00:00", end: "00:20"}}], otherwise: {random.choice(setbacks)}}}'
    return schedule * (random.random() < 0.3)


def _loop(random, mode, s):
    s.sensors["dp"] = f"input: 0, {s.span}"
    more = _rostered(random, s, ["off", "60 %"]) + ", sleep: true" * (random.random() < 0.3)
    terminals = f"kind: closed_loop\n      terminals: {{two_way: 7, three_way: 3, flow: {s.peak / 10:.4f} m3/h}}"
    balancing = random.choice(["static", "dynamic", "picv"])
    if mode in ("remote_dp", "trim_and_respond", "valve_reset"):
        branches = ", ".join(f"b{n}: {{flow: {s.peak / 3:.4f} m3/h, three_way: {n == 0}}}" for n in range(3))
        terminals = f"kind: riser\n      branches: {{{branches}}}"
    if mode == "remote_dp":
        # Behind balancing valves, the nearer branches need more than the far one.
        near = 0.55 / 3 * (balancing == "static")
        s.named["remote"] = {
            f"b{n}": f"input: {10 + n}, {s.span}, setpoint: {(0.42 + near * (2 - n)) * s.setpoint:.2f} m"
            for n in range(0 if near else random.randint(0, 2), 3)
        }
    elif mode == "valve_reset":
        s.named["valves"] = {f"b{n}": f"input: {10 + n}, unit: '%'" for n in range(3)}
    elif mode == "trim_and_respond":
        s.named["valves"] = {f"b{n}": f"input: {10 + n}, unit: '%'" for n in range(3)}
        s.sensors |= {"requests": "input: 14"} if random.random() < 0.3 else {}
        more += ", trim: {every: 30 s, delay: 1 min}"
    return f"""
    cycle: {random.choice(["1 s", "2 s", "3 s", "5 s"])}
    control: {{mode: {mode}, design: {{flow: {s.peak:.2f} m3/h, head: {s.setpoint:.2f} m}}{more}}}
    plant:
      {terminals}
      balancing: {balancing}
      losses: {{mains: {0.55 * s.setpoint:.2f} m, branch: {0.4 * s.setpoint:.2f} m}}"""


def _circuit(random, mode, s):
    design, more = f"{{flow: {s.peak:.2f} m3/h, head: {s.setpoint:.2f} m}}", ""
    if mode in PRIMARY_MODES:
        s.sensors |= {"call": "discrete: 2", "generator_load": "input: 9, unit: '%'"}
        s.sensors |= {"secondary_flow": "input: 12, type: float32, unit: m3/h"}
        more = _rostered(random, s, ["off"]) + ", delta_t: 20 K" * (mode == "delta_t")
        output, plant = "permit", f"kind: primary\n      losses: {design}\n      generator: {{from_load: 10 %}}"
    else:
        more = ', hygiene: {disinfection: {days: mon, start: "00:10", hold: 5 min, within: 40 min}}'
        pipes = (
            f"volume: {s.peak * random.uniform(100, 700):.0f} l, heat_loss: {s.peak * random.uniform(70, 125):.1f} W/K"
        )
        output, plant = "disinfect", f"kind: hot_water\n      losses: {design}\n      pipes: {{{pipes}}}"
    s.sensors |= {"supply_temperature": f"input: 10, {TEMPERATURE}", "return_temperature": f"input: 11, {TEMPERATURE}"}
    return f"""
    cycle: {random.choice(["1 s", "2 s", "3 s"])}
    outputs: {{{output}: {{bus: b, device_id: 10, coil: 9}}}}
    control: {{mode: {mode}, design: {design}{more}}}
    plant:
      {plant}"""


def _tank(random, mode, s):
    floats = {"low_float": "discrete: 2", "high_float": "discrete: 3"}
    level = {"fill_level": f"input: 9, {LIVE_ZERO}, range: [0 m, 3 m]"}
    s.sensors |= {"overflow_float": "discrete: 4"} | random.choice([floats, level, floats | level])
    lift = random.uniform(0.2, 0.85) * s.setpoint
    return f"""
    cycle: {random.choice(["1 s", "2 s", "3 s"])}
    control: {{mode: tank_level, design: {{flow: {s.peak:.2f} m3/h, head: {s.setpoint:.2f} m}}, lift: {lift:.2f} m}}
    plant:
      kind: tank
      lift: {lift:.2f} m
      losses: {{flow: {s.peak:.2f} m3/h, head: {s.setpoint - lift:.2f} m}}
      volume: {s.peak * random.uniform(0.5, 2):.2f} m3
      demand: 1 m3/h"""


def _strangeness(random, build, s):
    """The plant's lags, and the ways in which it differs from the model."""
    bore = (s.peak / 3600 / random.uniform(1, 2) / 0.785) ** 0.5
    length = random.uniform(3, 40) if build is _booster else random.uniform(20, 300)
    valve = random.choice(["equal_percentage", "equal_percentage", "linear"])
    perhaps = {
        "water_column": f"{{length: {length:.0f} m, bore: {1000 * bore:.0f} mm}}",
        "hump": f"{random.uniform(1, 5):.1f} %",
        "fold_back": f"{{current: {random.randint(90, 115)} %, heats_in: {random.choice([0, 2, 10])} min}}",
    }
    if build is _booster:
        perhaps["lowest_outlet"] = f"{random.uniform(0, 0.5) * s.setpoint:.2f} m"
    if build is _loop:
        perhaps["valve_loops"] = f"{{stroke: {random.randint(30, 180)} s, characteristic: {valve}}}"
    keys = {
        "feedback_delay": f"{random.uniform(0.25, 1):.2f} s",
        "sensor_lag": f"{0.1 * 20 ** random.random():.2f} s",
        **{key: text for key, text in perhaps.items() if random.random() < 0.4},
    }
    return "".join(f"      {key}: {text}\n" for key, text in keys.items())


def random_site(random, mode, extras=None, strange=True, remote_only=False):
    """Its settings, its plant, and its full load. `extras` names its optional sensors, which are otherwise drawn."""
    open_system = mode in (*BOOSTER_MODES, "tank_level")
    count, flow = random.randint(1, 4), round(random.uniform(3, 90))
    head = round(random.uniform(25, 90) if open_system else random.uniform(6, 30))
    ratio, sizes, strength = random.randint(125, 160), [1.0] * count, random.randint(91, 109)
    if count > 1 and random.random() < 0.3:
        sizes[-1] = 0.5
    starters = [
        f"drive: {{bus: b, device_id: {n + 1}, profile: {random.choice(['generic', 'generic', 'abb-acs580'])}}}"
        for n in range(count)
    ]
    for n in range(count):
        on_off = mode in ("pressure_switch", "tank_level") and random.random() < 0.5
        if on_off or (0 < n == count - 1 and random.random() < 0.2):
            starters[n] = f"switch: {{bus: b, device_id: 10, coil: {n}}}"
    running = random.randint(max(1, count - 1), count)
    s = SimpleNamespace(flow=flow, peak=0.8 * flow * sum(sizes[:running]), setpoint=0.9 * head, named={})
    s.span = f"{LIVE_ZERO}, range: [0 m, {2.2 * head:.2f} m]"
    optional = {
        "flow": "input: 2, type: float32, unit: m3/h",
        "suction_pressure": f"input: 6, {LIVE_ZERO}, range: [-1 bar, 4 bar]",
        "level": f"input: 7, {LIVE_ZERO}, range: [0 m, 2 m]",
        "float_switch": "discrete: 0",
        "enable": "discrete: 1",
    }
    s.sensors = {role: text for role, text in optional.items() if random.random() < (0.6 if role == "flow" else 0.3)}
    if extras is not None:
        s.sensors = {role: text for role, text in optional.items() if role in extras}
    build = _booster if mode in BOOSTER_MODES else _loop if mode in DP_MODES else _tank if open_system else _circuit
    own, by_pressure = build(random, mode, s), build in (_booster, _loop)
    if remote_only:
        del s.sensors["dp"]
    gauged = by_pressure and not remote_only
    if gauged and (random.random() < 0.3 if extras is None else "backup_pressure" in extras):
        s.sensors["backup_pressure"] = f"input: 5, {s.span}"
    commands = "{allow: [pump, acknowledge, shelve, reset]}"
    if by_pressure and mode != "pressure_switch":
        bounds = f"[{0.85 * s.setpoint:.2f} m, {1.2 * s.setpoint:.2f} m]"
        commands = f"{{allow: [setpoint, mode, pump, acknowledge, shelve, reset], setpoint: {bounds}, modes: [constant_speed]}}"

    def points(named):
        return [f"{role}: {{bus: b, device_id: 10, {rest}}}" for role, rest in named.items()]

    sensors = points(s.sensors) + [f"{key}: {{{', '.join(points(named))}}}" for key, named in s.named.items()]
    text = f"""
version: 1
site: chaos
buses: {{b: {{url: "tcp://127.0.0.1:5020"}}}}
pump_models: {{{", ".join(f"m{size}: {{duty_point: {{flow: {flow * size} m3/h, head: {head} m, efficiency: 65 %}}, shutoff_head: {ratio} %, npsh_required: 3 m}}" for size in sorted(set(sizes)))}}}
stations:
  s:
    pumps: {{{", ".join(f"p{i}: {{model: m{size}, {starters[i]}}}" for i, size in enumerate(sizes))}}}
    max_running: {running}
    sensors: {{{", ".join(sensors)}}}
    limits: {{{f"max_pressure: {1.4 * s.setpoint:.2f} m, " * gauged}skip_speeds: {random.choice(["[]", "[]", "[[50 %, 54 %]]", "[[84 %, 86 %]]"])}}}
    commands: {commands}{own}
      drive_ramp: {random.choice([5, 10, 15])} s
      sensor_noise: {random.choice([0, 0.05, 0.1])} %
      pumps: {{{", ".join(f"p{i}: {{head: {strength} %}}" for i in range(count))}}}
"""
    # Drawn apart, so that a seed gives the same site with it and without.
    text += _strangeness(Random(text), build, s) if strange else ""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "site.yaml").write_text(text)
        site = load_site(Path(folder) / "site.yaml")
    by_flow = open_system or mode == "return_temperature"
    return site.stations["s"], plant_settings(site, "s"), s.peak / 3600 if by_flow else 1.0
