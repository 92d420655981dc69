"""A whole simulated station: drives, water and sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from math import ceil
from random import Random

from pumpctl.physics.fluid import GRAVITY
from pumpctl.physics.loop import Loop
from pumpctl.physics.pump import Pump
from pumpctl.physics.tank import Tank
from pumpctl.signals import MEASURES, DriveCommand, Readings, kind_of
from pumpctl.simulator.booster import Booster, Building
from pumpctl.simulator.closed_loop import ClosedLoop, Floors
from pumpctl.simulator.drive import Drive, Starter
from pumpctl.simulator.faults import Conditions, Fault
from pumpctl.simulator.feedback import Feedback
from pumpctl.simulator.hot_water import HotWaterLoop, HotWaterPipes
from pumpctl.simulator.primary import Generator, PrimaryCircuit
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.reservoir import OpenTank, Reservoir
from pumpctl.simulator.sensor import Sensor
from pumpctl.simulator.water import Hydraulics

LONGEST_STEP = 1.0

System = Loop | Floors | Building | Generator | HotWaterPipes | OpenTank


@dataclass(frozen=True, slots=True)
class PlantSettings:
    """`pumps` are the true pumps, and `sensor_spans` the full scale of each sensor by its role.

    `sensor_drives` pairs a sensor's role with the index of a drive that it is read through.
    """

    system: System
    load: Profile
    pumps: tuple[Pump, ...]
    sensor_spans: Mapping[str, float]
    tank: Tank | None = None
    initial_head: float = 0.0
    meter_after_tank: bool = False
    ramp_time: float = 10.0
    feedback_delay: float = 0.25
    feedback_period: float = 0.5
    sensor_lag: float = 0.3
    sensor_noise: float = 0.001
    power_noise: float = 0.0
    no_load_current: float = 0.0
    seed: int = 1
    faults: tuple[Fault, ...] = ()
    starters: tuple[Starter, ...] = ()
    sensor_ends: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    sensor_drives: tuple[tuple[str, int], ...] = ()


def _water(settings: PlantSettings, start: float) -> Hydraulics:
    system = settings.system
    if isinstance(system, Loop | Floors):
        return ClosedLoop(system, start)
    if isinstance(system, Generator):
        return PrimaryCircuit(system)
    if isinstance(system, HotWaterPipes):
        return HotWaterLoop(system)
    if isinstance(system, OpenTank):
        return Reservoir(system)
    return Booster(system, settings.tank, sum(pump.duty_flow for pump in settings.pumps), settings.initial_head)


class Plant:
    def __init__(self, settings: PlantSettings, start: float = 0.0) -> None:
        self.settings = settings
        self.time = start
        self.drives = [
            Drive(pump, settings.ramp_time, starter, settings.no_load_current)
            for pump, starter in zip(settings.pumps, chain(settings.starters, repeat(Starter())), strict=False)
        ]
        self.water = _water(settings, start)
        self.water.outputs = dict.fromkeys(settings.outputs, False)
        random = Random(settings.seed)
        self._feedback = [
            Feedback(drive, settings.feedback_delay, settings.feedback_period, settings.power_noise, random)
            for drive in self.drives
        ]
        self._late = self._feedback if settings.feedback_delay else []
        self.sensors = {
            role: Sensor(span, 0.0, 0.0, random)
            if MEASURES[kind_of(role)] in ("switch", "count")
            else Sensor(span, settings.sensor_lag, settings.sensor_noise, random, settings.sensor_ends.get(role))
            for role, span in sorted(settings.sensor_spans.items())
        }
        self.pascal_per_metre = settings.pumps[0].density * GRAVITY
        self.power = self.pump_flow = 0.0
        self.conditions = Conditions(
            settings.faults, start, self.drives, self.sensors, self.water, settings.sensor_drives
        )
        self.conditions.update(start)
        # With the pumps at rest, so that the first readings already show the load.
        if not isinstance(self.water, Booster):
            self.water.advance(
                self.drives, settings.load.at(start) if self.conditions.load is None else self.conditions.load, 1e-9
            )
        self._measure(1.0)

    @property
    def served(self) -> bool:
        return self.water.served

    def switch(self, outputs: Mapping[str, bool]) -> None:
        self.water.outputs |= {name: on for name, on in outputs.items() if name in self.settings.outputs}

    def command(self, commands: Sequence[DriveCommand | None]) -> None:
        for drive, command in zip(self.drives, commands, strict=True):
            if command is not None:
                drive.command(command)

    def advance(self, duration: float) -> None:
        steps = 1 if duration <= LONGEST_STEP else ceil(duration / LONGEST_STEP)
        dt, drives, water, conditions = duration / steps, self.drives, self.water, self.conditions
        for _ in range(steps):
            self.time += dt
            if self.time >= conditions.next_change:
                conditions.update(self.time)
            for drive in drives:
                drive.advance(dt)
            back = conditions.leak_back() if conditions.backflows else 0.0
            water.advance(drives, self.settings.load.at(self.time) if conditions.load is None else conditions.load, dt)
            across = water.head - water.inlet if water.gauge else water.head
            power = flow = 0.0
            for drive in drives:
                drive.deliver(across)
                power += drive.power
                flow += drive.flow
            self.power, self.pump_flow = power, flow - back
            for feedback in self._late:
                feedback.note(self.time - dt)
            self._measure(dt)

    def readings(self) -> Readings:
        now, drives, sensors = self.time, [], {}
        for feedback in self._feedback:
            drives.append(feedback.read(now))
        for role, sensor in self.sensors.items():
            sensors[role] = sensor.sample(now)
        return Readings(drives, sensors)

    def _measure(self, dt: float) -> None:
        water = self.water
        for role, sensor in self.sensors.items():
            if role == "flow":
                if self.settings.meter_after_tank:
                    sensor.follow(water.flow + self.conditions.seepage * max(0.0, water.head) ** 0.5, dt)
                else:
                    sensor.follow(self.pump_flow, dt)
            elif role == "pressure" or role == "backup_pressure":
                sensor.follow(water.head * self.pascal_per_metre, dt)
            elif role == "suction_pressure":
                sensor.follow(water.inlet * self.pascal_per_metre, dt)
            elif role == "power":
                sensor.follow(self.power, dt)
            elif role == "level":
                sensor.follow(0.0 if self.conditions.no_water else 0.8 * self.settings.sensor_spans[role], dt)
            elif role == "enable" or role == "float_switch":
                sensor.follow(not (self.conditions.disabled if role == "enable" else self.conditions.no_water), dt)
            elif role == "outside_temperature":
                sensor.follow(self.conditions.outside, dt)
            elif role == "fill_level":
                empty, full = self.settings.sensor_ends.get(role) or (0.0, 1.0)
                sensor.follow(empty + water.sense(role) * (full - empty), dt)
            else:
                sensor.follow(water.sense(role) * (self.pascal_per_metre if role.startswith("remote:") else 1.0), dt)
