"""Faults and changes that befall a simulated plant at given times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt

from pumpctl.signals import kind_of
from pumpctl.simulator.ageing import AILMENTS
from pumpctl.simulator.booster import NO_TANK, Booster
from pumpctl.simulator.closed_loop import ClosedLoop
from pumpctl.simulator.drive import Drive
from pumpctl.simulator.sensor import Misreading, Sensor
from pumpctl.simulator.water import Hydraulics

# For each kind: what it is aimed at, and what its value means.
KINDS: dict[str, tuple[str, str | None]] = {
    "drive_trip": ("pump", None),
    "drive_mute": ("pump", None),
    "drive_isolated": ("pump", None),
    "drive_stuck": ("pump", None),
    "drive_local": ("pump", "speed"),
    "drive_limited": ("pump", "limit"),
    "fail_to_stop": ("pump", None),
    "closed_valve": ("pump", None),
    "air_lock": ("pump", None),
    **dict.fromkeys([*AILMENTS, "leaking_valve"], ("pump", "loss")),
    "sensor_dead": ("sensor", None),
    "sensor_frozen": ("sensor", None),
    "sensor_offset": ("sensor", "share"),
    "sensor_gain": ("sensor", "gain"),
    "sensor_slow": ("sensor", "time"),
    "sensor_spike": ("sensor", "reading"),
    "sensor_nonsense": ("sensor", "samples"),
    "rogue_coil": ("valve", None),
    "valve_stuck": ("valve", "position"),
    "valve_hunting": ("valve", "swing"),
    "link_lost": ("station", None),
    "power_cut": ("station", None),
    "no_water": ("station", None),
    "inlet_pressure": ("station", "head"),
    "burst": ("station", None),
    "leak": ("station", "flow"),
    "drained": ("station", "empty"),
    "waterlogged_tank": ("station", None),
    "valves_shut": ("station", None),
    "disabled": ("station", None),
    "outside_temperature": ("station", "temperature"),
    "supply_temperature": ("station", "temperature"),
    "load": ("station", "load"),
}
# Those that befall only a building that runs its own loop.
BUILDING_KINDS: dict[str, tuple[str, str | None]] = {
    "setpoint_override": ("station", "setpoint"),
    "loop_in_hand": ("station", "speed"),
    "pumps_off": ("station", None),
    "controller_reboot": ("station", None),
}
_DRIVE_TROUBLES = {
    "drive_trip": {"fault"},
    "drive_mute": {"mute"},
    "drive_stuck": {"stuck"},
    "drive_local": {"local"},
    "fail_to_stop": {"welded"},
    "closed_valve": {"blocked"},
    "air_lock": {"dry"},
    "no_water": {"dry"},
    "link_lost": {"mute"},
    **{kind: {"mute", "stuck", "unpowered"} for kind in ("power_cut", "drive_isolated")},
}
_SENSOR_TROUBLES = {
    "sensor_dead": "dead",
    "sensor_frozen": "frozen",
    **dict.fromkeys(["link_lost", "power_cut", "controller_reboot"], "mute"),
}
_MISREADINGS = {"sensor_gain": "gain", "sensor_slow": "refresh", "sensor_spike": "spike", "sensor_nonsense": "nonsense"}
# What the inlet reads while the pumps suck at nothing.
EMPTY_INLET = -5.0
MILD_WEATHER = 10.0


@dataclass(frozen=True, slots=True)
class Fault:
    """`start` counts from the beginning of the run. Without a `pump`, a pump's fault takes them all.

    `sensor` is a role, or a kind for all of that kind. `valve` is a branch.
    """

    kind: str
    start: float
    duration: float = inf
    pump: int | None = None
    sensor: str | None = None
    value: float | None = None
    valve: str | None = None


class Conditions:
    """Sets the plant's parts as the faults in force have it."""

    def __init__(
        self,
        faults: Sequence[Fault],
        origin: float,
        drives: Sequence[Drive],
        sensors: Mapping[str, Sensor],
        water: Hydraulics,
        sensor_drives: Sequence[tuple[str, int]] = (),
    ) -> None:
        self._sensor_drives = sensor_drives
        self._faults = sorted(faults, key=lambda fault: fault.start)
        self._origin = origin
        self._drives, self._sensors, self._water = drives, sensors, water
        self._inlet = water.inlet
        self._tank = water.tank if isinstance(water, Booster) else NO_TANK
        self._sound = [drive.pump for drive in drives]
        # Flows for each root of head: out of a burst or a leak, and back through each check valve.
        self._burst = self.seepage = 0.0
        self.backflows: list[float] = []
        self._begun = 0
        self.in_force: list[Fault] = []
        self.next_change = inf
        self.load: float | None = None
        self.outside = MILD_WEATHER
        self.no_water = self.disabled = False

    def update(self, time: float) -> None:
        elapsed, faults = time - self._origin + 1e-6, self._faults
        while self._begun < len(faults) and faults[self._begun].start <= elapsed:
            self._begin(faults[self._begun])
            self._begun += 1
        self.in_force = [fault for fault in self.in_force if elapsed < fault.start + fault.duration]
        changes = [fault.start + fault.duration for fault in self.in_force] + [
            f.start for f in faults[self._begun :][:1]
        ]
        self.next_change = self._origin + min(changes, default=inf) - 1e-6
        self._apply({fault.kind: fault for fault in self.in_force})

    def impose(self, fault: Fault, on: bool, time: float) -> None:
        """Begin a fault at once, in place of any like it; or end that one."""
        target = (fault.kind, fault.pump, fault.sensor)
        self.in_force = [each for each in self.in_force if (each.kind, each.pump, each.sensor) != target]
        if on:
            self._begin(replace(fault, start=time - self._origin))
        self.update(time)

    def _begin(self, fault: Fault) -> None:
        self.in_force.append(fault)
        for index, drive in enumerate(self._drives):
            if fault.pump in (None, index) and fault.kind == "drive_trip":
                drive.fault_code = 1
            elif fault.pump in (None, index) and fault.kind == "drive_local":
                drive.local_speed = drive.speed if fault.value is None else fault.value
            elif fault.pump in (None, index) and fault.kind == "fail_to_stop":
                drive.welded_speed = drive.reference * drive.run
        if fault.kind == "drained" and isinstance(self._water, Booster):
            self._water.drain(1.0 if fault.value is None else fault.value)

    def _apply(self, kinds: Mapping[str, Fault]) -> None:
        water = self._water
        for index, drive in enumerate(self._drives):
            aimed = [fault for fault in self.in_force if fault.pump in (None, index)]
            drive.troubles = frozenset(each for fault in aimed for each in _DRIVE_TROUBLES.get(fault.kind, ()))
            drive.speed_limit = min((f.value or 0.0 for f in aimed if f.kind == "drive_limited"), default=1.0)
        for role, sensor in self._sensors.items():
            aimed = [fault for fault in self.in_force if fault.sensor in (None, role, kind_of(role))]
            troubles = {_SENSOR_TROUBLES.get(fault.kind) for fault in aimed}
            for wired, index in self._sensor_drives:
                if wired == role and "mute" in self._drives[index].troubles:
                    troubles, sensor.device = {"mute"}, f"drive {index + 1}"
            wrong = {_MISREADINGS[fault.kind]: fault.value or 0.0 for fault in aimed if fault.kind in _MISREADINGS}
            sensor.misreading, otherwise = Misreading(**wrong), "misreads" if wrong else None
            sensor.trouble = next((each for each in ("mute", "dead", "frozen") if each in troubles), otherwise)
            sensor.error = sensor.span * sum(fault.value or 0.0 for fault in aimed if fault.kind == "sensor_offset")
        self.no_water, self.disabled, water.shut = "no_water" in kinds, "disabled" in kinds, "valves_shut" in kinds
        self.load = kinds["load"].value if "load" in kinds else None
        self.outside = (kinds["outside_temperature"].value or 0.0) if "outside_temperature" in kinds else MILD_WEATHER
        water.supply_fault = kinds["supply_temperature"].value if "supply_temperature" in kinds else None
        inlet = kinds["inlet_pressure"].value if "inlet_pressure" in kinds else None
        water.inlet = EMPTY_INLET if self.no_water else self._inlet if inlet is None else inlet
        # A hole that would take all that the pumps can give at a tenth of their head.
        full_bore = sum(drive.pump.flow(0.1 * drive.pump.a, 1.0) / sqrt(0.1 * drive.pump.a) for drive in self._drives)
        self._burst = full_bore if "burst" in kinds else 0.0
        self._age()
        if isinstance(water, ClosedLoop):
            aimed = [fault for fault in self.in_force if fault.valve]
            held = {f.valve or "": 1.0 for f in aimed if f.kind == "rogue_coil"}
            water.afflict(
                held | {f.valve or "": f.value for f in aimed if f.kind == "valve_stuck"},
                {f.valve or "": f.value or 0.0 for f in aimed if f.kind == "valve_hunting"},
            )
        if isinstance(water, Booster):
            water.tank = NO_TANK if "waterlogged_tank" in kinds else self._tank

    def _age(self) -> None:
        """Faults of one kind add up, so that a scenario can make one grow."""

        def amount(kind: str, pump: int | None = None) -> float:
            return min(0.9, sum(f.value or 0.0 for f in self.in_force if f.kind == kind and f.pump in (None, pump)))

        for index, (drive, pump) in enumerate(zip(self._drives, self._sound, strict=True)):
            for kind, ail in AILMENTS.items():
                pump = ail(pump, loss) if (loss := amount(kind, index)) else pump
            drive.pump = pump
        root_heads = [sqrt(pump.head(pump.duty_flow, 1.0)) for pump in self._sound]
        backflows = [amount("leaking_valve", n) * pump.duty_flow / root_heads[n] for n, pump in enumerate(self._sound)]
        self.backflows = backflows if any(backflows) else []
        self.seepage = amount("leak") / root_heads[0]
        self._water.leak = self._burst + self.seepage

    def leak_back(self) -> float:
        """Opens the leaking valves of the pumps that stand, for the next step. Returns the flow through them."""
        water = self._water
        across = max(0.0, water.head - water.inlet if water.gauge else water.head)
        flow = sqrt(across) * sum(
            each for each, drive in zip(self.backflows, self._drives, strict=True) if not drive.flow
        )
        water.leak = self._burst + self.seepage + (flow / sqrt(water.head) if water.head > 0 else 0.0)
        return flow
