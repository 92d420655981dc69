"""A first site file, from a few questions about the nameplate. It keeps the units that were typed."""
# ruff: noqa: E501

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from pumpctl.config.addresses import parse_bus_url
from pumpctl.fieldbus import kind_at, shipped_profiles
from pumpctl.inputs.fields import HEAD, Flow, Head, Name, choice, integer, measure
from pumpctl.inputs.units import split_quantity

PASCAL_PER_METRE = 9792.0
SIMULATED = "    # CHECK: the simulated plant, for rehearsals and predict. The controller never reads it."


@dataclass(slots=True)
class Answers:
    texts: dict[str, str] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)

    def put(self, key: str, text: str, value: Any) -> None:
        self.texts[key], self.values[key] = text.strip(), value

    def times(self, key: str, factor: float) -> str:
        """A multiple of an answer, in its unit."""
        number, unit = split_quantity(self.texts[key], (*HEAD, "flow", "volume", "share", "frequency"))
        return f"{float(f'{number * factor:.4g}'):g} {unit}"

    def example(self, what: str, number: int = 0) -> str:
        """In the words of the bus that was chosen."""
        return kind_at(self.values["bus"]).examples[what].format(number)

    @property
    def booster(self) -> bool:
        return bool(self.values["kind"] == "booster")

    @property
    def by_pressure(self) -> bool:
        return self.values["kind"] in ("booster", "loop")


@dataclass(frozen=True, slots=True)
class Question:
    key: str
    prompt: str
    parse: Callable[[str], Any]
    default: Callable[[Answers], str] | None = None
    applies: Callable[[Answers], bool] = lambda _: True


def _as(annotation: Any) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return TypeAdapter(annotation).validate_python(text)
        except ValidationError as failure:
            raise ValueError(str(failure.errors()[0]["ctx"]["error"])) from None

    return parse


def _bus_of_drives(text: str) -> Any:
    if "drive" not in kind_at(address := parse_bus_url(text)).keys:
        raise ValueError("this kind of bus cannot drive a pump. To supervise a building's loop, see docs/supervise.md.")
    return address


def _sensor_range(answers: Answers) -> str:
    needed = (
        (1.5 if answers.booster else 1.6) * answers.values["setpoint"].head(PASCAL_PER_METRE) * PASCAL_PER_METRE / 1e5
    )
    return f"{next((bar for bar in (0.6, 1, 1.6, 2.5, 4, 6, 10, 16, 25, 40) if bar >= needed), 100):g} bar"


_volume = _as(Annotated[float, *measure("volume", "0.1 l", "100 m3")])
_DRIVES = {name: profile for name, profile in shipped_profiles().items() if profile.is_drive}
QUESTIONS = (
    Question("kind", "The kind of station: booster; loop, for heating or chilled water; primary; hot_water; or tank", _as(Annotated[str, *choice("booster", "loop", "primary", "hot_water", "tank")])),
    Question("pumps", "How many pumps", _as(Annotated[int, *integer(1, 8)]), lambda _: "2"),
    Question("flow", "One pump's flow on its nameplate, such as 20 m3/h", _as(Flow)),
    Question("head", "Its head at that flow, such as 55 m", _as(Head)),
    Question("efficiency", "Its efficiency there", _as(Annotated[float, *measure("share", "5 %", "95 %")]), lambda _: "65 %"),
    Question("standby", "How many of the pumps stand by", _as(Annotated[int, *integer(0, 7)]), lambda a: str(int(a.values["pumps"] > 1 and not a.booster))),
    Question("setpoint", "The pressure to hold; for a loop, the Δp at full load", _as(Head), lambda a: a.times("head", 0.9 if a.booster else 1.0), lambda a: a.by_pressure),
    Question("lift", "The height from the source to the tank's inlet", _as(Head), lambda a: a.times("head", 0.7), lambda a: a.values["kind"] == "tank"),
    Question("tank", "The pressure tank's volume, or none", lambda text: None if text.lower() == "none" else _volume(text), lambda _: "none", lambda a: a.booster),
    Question("sensor_range", "The pressure sensor's full scale", _as(Head), _sensor_range, lambda a: a.by_pressure),
    Question("profile", f"The drives: {', '.join(_DRIVES)}", _as(Annotated[str, *choice(*_DRIVES)]), lambda _: "generic"),
    Question("frequency", "The pumps' rated frequency", _as(Annotated[float, *measure("frequency", "10 Hz", "600 Hz")]), lambda a: "" if _DRIVES[a.values["profile"]].control_is_opt_in else "50 Hz", lambda a: _DRIVES[a.values["profile"]].unit_of("speed") == "Hz"),
    Question("bus", "Where they are, such as rtu:///dev/ttyUSB0?baud=19200&parity=E", _bus_of_drives, lambda _: "tcp://127.0.0.1:5020"),
    Question("name", "The site's name", _as(Name), lambda _: "site"),
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Learned:
    """Lines that take the place of the usual guesses: at the top, for the pump model, and from `control` on."""

    heading: str
    model: str
    control: str


def site_text(answers: Answers, learned: Learned | None = None) -> str:
    values, times = answers.values, answers.times
    running = values["pumps"] - values["standby"]
    more = f", rated_frequency: {times('frequency', 1)}" if "frequency" in values else ""
    pumps = "\n".join(
        f"      p{n}: {{model: pump, drive: {{bus: field, device_id: {n}, profile: {values['profile']}{more}}}}}"
        for n in range(1, values["pumps"] + 1)
    )
    setup = "\n".join(f"    #   {line}" for line in _DRIVES[values["profile"]].setup)
    # Three drives and a sensor need most of a second on a serial line.
    cycle = (
        f"    cycle: {max(1, round(values['pumps'] / 3))} s   # as fast as a serial line allows\n"
        * values["bus"].serial
    )
    unasked = "   # CHECK" if learned else ""
    learned = learned or Learned(
        "# Written by `pumpctl init`.",
        f"    duty_point: {{flow: {times('flow', 1)}, head: {times('head', 1)}, efficiency: {times('efficiency', 1)}}}\n"
        "    shutoff_head: 130 %   # CHECK: the head at no flow, from the curve or the nameplate's H max",
        _KINDS[values["kind"]](answers, max(1, running)),
    )
    return f"""\
{learned.heading} Lines marked CHECK are guesses. `pumpctl schema --markdown` lists every key.
version: 1
site: {json.dumps(values["name"], ensure_ascii=False)}
state_dir: ./state

http: {{listen: "127.0.0.1:9742"}}
# mqtt: {{url: "mqtt://127.0.0.1:1883"}}

buses:
  field: {{url: {json.dumps(answers.texts["bus"], ensure_ascii=False)}}}{unasked}

pump_models:
  pump:
{learned.model}

stations:
  {values["kind"]}:
{cycle}    # Set in each drive:
{setup}
    pumps:   # CHECK each device_id{", and the rated frequency" * bool(more)}{" and profile, and how many pumps there are" * bool(unasked)}
{pumps}
    max_running: {running}{unasked}
    sensors:
      # CHECK: 4-20 mA transmitters and contacts on an input module. {answers.example("note")}
{_sensors(answers)}
      # A meter is optional:
      # flow: {{bus: field, device_id: 10, {answers.example("float", 2)}, unit: m3/h}}
{learned.control}"""


def _sensors(answers: Answers) -> str:
    def transmitter(number: int, low: str, high: str) -> str:
        return f"{answers.example('analogue', number)}, raw: [4000, 20000], range: [{low}, {high}]"

    if answers.by_pressure:
        ends = answers.times("sensor_range", 0), answers.times("sensor_range", 1)
        points = {"pressure" if answers.booster else "dp": transmitter(0, *ends)}
    else:
        points = {
            "primary": {"generator_load": transmitter(0, "0 %", "100 %"), "call": answers.example("contact", 0)},
            "hot_water": {"return_temperature": transmitter(0, "0 °C", "100 °C"), "supply_temperature": transmitter(1, "0 °C", "100 °C")},
            "tank": {"fill_level": transmitter(0, "0 %", "100 %"), "overflow_float": answers.example("contact", 0), "float_switch": answers.example("contact", 1)},
        }[answers.values["kind"]]  # fmt: skip
    return "\n".join(f"      {role}: {{bus: field, device_id: 10, {point}}}" for role, point in points.items())


def _booster(answers: Answers, running: int) -> str:
    times = answers.times
    tank = (
        f"    tank: {{volume: {times('tank', 1)}, precharge: {times('setpoint', 0.8)}}}   # CHECK the precharge\n"
        if answers.values["tank"]
        else ""
    )
    return f"""\
{tank}    control:
      mode: constant_pressure
      setpoint: {times("setpoint", 1)}
      # Giving back the pipes' friction at low flow saves energy:
      # friction: {{flow: {times("flow", running)}, head: {times("setpoint", 0.1)}}}
    limits: {{max_pressure: {times("setpoint", 1.35)}}}   # CHECK: what the pipes and the lowest taps can take
{SIMULATED}
    plant:
      kind: booster
      lift: {times("setpoint", 0.7)}
      service_pressure: {times("setpoint", 0.15)}
      losses: {{flow: {times("flow", running)}, head: {times("setpoint", 0.1)}}}
      demand: {times("flow", 0.6 * running)}
"""


def _loop(answers: Answers, running: int) -> str:
    times = answers.times
    return f"""\
    # If the loop holds glycol, say so, since it changes the pumps' head and power:
    # fluid: {{glycol: propylene, concentration: 30 % by volume, temperature: 6 °C}}
    control:
      mode: proportional_dp
      design: {{flow: {times("flow", running)}, head: {times("setpoint", 1)}}}   # CHECK: the loop at full load
      zero_flow_head: 50 %
{SIMULATED}
    plant:
      kind: closed_loop
      terminals: {{two_way: 16, three_way: 4, flow: {times("flow", running / 20)}}}
      balancing: static
      losses: {{mains: {times("setpoint", 0.55)}, branch: {times("setpoint", 0.45)}}}
      load: {{zone: D3, schedule: 12 h, season: heating}}
"""


def _primary(answers: Answers, running: int) -> str:
    design = f"{{flow: {answers.times('flow', running)}, head: {answers.times('head', 1)}}}"
    return f"""\
    # With a meter, this lets the generator start once the flow is proven:
    # outputs: {{permit: {{bus: field, device_id: 10, {answers.example("output")}}}}}
    control:
      mode: load_following   # or constant_flow, or delta_t
      design: {design}   # CHECK: the circuit at full load
      min_flow: 60 %   # CHECK: from the generator's manual
{SIMULATED}
    plant:
      kind: primary
      losses: {design}
      load: {{zone: D3, schedule: 12 h, season: heating}}
"""


def _hot_water(answers: Answers, running: int) -> str:
    design = f"{{flow: {answers.times('flow', 0.8 * running)}, head: {answers.times('head', 0.64)}}}"
    flow = 0.8 * running * answers.values["flow"]
    return f"""\
    control:
      mode: return_temperature
      temperature: 55 °C
      design: {design}   # CHECK: `pumpctl size return` gives the flow
{SIMULATED}
    plant:
      kind: hot_water
      losses: {design}
      pipes: {{volume: {max(1, round(flow * 1.2e6))} l, heat_loss: {max(0.1, flow * 5.5e5):.1f} W/K}}
"""


def _tank(answers: Answers, running: int) -> str:
    times, values = answers.times, answers.values
    friction = 1 - values["lift"].head(PASCAL_PER_METRE) / values["head"].head(PASCAL_PER_METRE)
    return f"""\
    control:
      mode: tank_level
      design: {{flow: {times("flow", running)}, head: {times("head", 1)}}}   # CHECK: the lift and the pipes' loss together
      lift: {times("lift", 1)}
      levels: {{start: 50 %, stop: 90 %}}   # CHECK: the stop must lie under the overflow float
{SIMULATED}
    plant:
      kind: tank
      lift: {times("lift", 1)}
      losses: {{flow: {times("flow", running)}, head: {times("head", max(0.01, friction))}}}
      volume: {max(1, round(values["flow"] * 3.6e6))} l
      demand: {times("flow", 0.3 * running)}
"""


_KINDS = {"booster": _booster, "loop": _loop, "primary": _primary, "hot_water": _hot_water, "tank": _tank}
