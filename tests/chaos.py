"""Random stations under random demand, faults and commands, with the invariants that must always hold."""

import math
from collections import Counter
from dataclasses import astuple, replace
from random import Random

from pumpctl.control.station import Station
from pumpctl.control.status import status
from pumpctl.signals import MEASURES, Clock, Command, kind_of
from pumpctl.simulator.faults import KINDS, Fault
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.station import Plant
from tests.guard_rules import GuardRules
from tests.random_sites import MODES, PRIMARY_MODES, random_site

# The longest lockout that ends by itself, and time to settle.
RECOVERY = 2700
# Water takes time to come round, and trim and respond moves in small steps.
SLOW = {"return_temperature": 7200, "trim_and_respond": 1800}
# These are drawn apart, so that a seed gives the same other faults with them and without.
DEFIANT = ["drive_limited", "fail_to_stop"]
LEFT_OUT = [*DEFIANT, "drive_isolated", "sensor_gain", "sensor_slow", "sensor_spike", "sensor_nonsense"]
LEFT_OUT += [kind for kind, (aim, _) in KINDS.items() if aim == "valve"]
FAULTS = [
    kind for kind, (_, meaning) in KINDS.items() if meaning not in ("load", "loss", "flow") and kind not in LEFT_OUT
]


def random_fault(random, settings, start, end, kinds=FAULTS):
    kind = random.choice(kinds)
    aim, head = KINDS[kind][0], settings.curve.design_head
    analogue = sorted(role for role in settings.sensors if MEASURES[kind_of(role)] not in ("switch", "count"))
    if aim == "sensor" and not analogue:
        kind, aim = ("sensor_dead", aim) if settings.sensors else ("link_lost", "station")
    values = {
        "sensor_offset": random.uniform(-0.1, 0.1),
        "inlet_pressure": random.uniform(-8, (0.3 if settings.circuit else 1.5) * head),
        "outside_temperature": random.uniform(-10, 8),
        "supply_temperature": random.uniform(40, 75),
    }
    if kind == "drive_limited":
        values[kind] = random.uniform(0.6, 0.95)
    return Fault(
        kind,
        start,
        min(random.choice([1, 8, 40, 200, 900]), end - start),
        pump=random.choice([*range(len(settings.pumps)), None]) if aim == "pump" else None,
        sensor=random.choice(sorted(settings.sensors) if kind == "sensor_dead" else analogue)
        if aim == "sensor"
        else None,
        value=values.get(kind),
    )


def random_command(random, settings):
    pump, duration = random.choice(settings.pumps).name, random.choice([None, 30.0, 600.0, math.inf])
    return random.choice(
        [
            Command("setpoint", value=settings.curve.design_head * random.uniform(0.7, 1.5), duration=duration),
            Command("mode", choice=random.choice(["constant_speed", settings.curve.mode]), duration=duration),
            Command("pump", pump, random.choice([None, 1.0, random.random()]), "hand", duration),
            Command("pump", pump, None, random.choice(["off", "out_of_service", "auto", "auto"]), duration),
            Command(random.choice(["release", "reset", "acknowledge"])),
        ]
    )


class Episode:
    """One in four has commands and gentle demand alone, so that any overpressure is the commands' doing."""

    def __init__(self, seed, trouble_for, mode=None, defiant=True, strange=True):
        random = Random(seed)
        # Tests name their episodes by seed, so a later mode shares an earlier one's draws and shifts no other.
        self.mode = mode or random.choice([each for each in MODES if each != "valve_reset"])
        if not mode and self.mode == "trim_and_respond" and seed % 2:
            self.mode = "valve_reset"
        self.settings, plant, full = random_site(random, self.mode, strange=strange)
        self.gentle, self.end = seed % 4 == 0, trouble_for
        times = [float(t) for t in range(0, trouble_for, 240)]
        loads = [full * random.choice([0, 0.02, random.random(), random.random(), 1]) for _ in times]
        load = Profile((*times, trouble_for), (*loads, 0.5 * full), 1e12, interpolate=self.gentle)
        self._clock, self._unproven = None, 0.0
        starts = [random.uniform(0, trouble_for) for _ in range(0 if self.gentle else trouble_for // 300)]
        faults = tuple(random_fault(random, self.settings, start, trouble_for) for start in starts)
        self.commands = sorted(
            (
                (random.uniform(0, trouble_for), random_command(random, self.settings))
                for _ in range(trouble_for // 400)
            ),
            key=lambda each: -each[0],
        )
        for start in starts[: len(starts) // 8 * defiant]:
            faults += (random_fault(random, self.settings, random.uniform(start, trouble_for), trouble_for, DEFIANT),)
        self.station, self.plant = Station(self.settings), Plant(replace(plant, load=load, faults=faults))
        self._rules = GuardRules(self.settings, self.plant)
        self.now, self.seen, self.events = 0.0, Counter(), []
        self._run = [False] * len(self.settings.pumps)
        self._stopped_at = [-math.inf] * len(self.settings.pumps)
        self._totals = [(0, 0, 0)] * len(self.settings.pumps)
        self._out_of_service = set()

    def run(self):
        while self.now < self.end:
            self.cycle([self.commands.pop()[1]] if self.commands and self.commands[-1][0] <= self.now else [])
        self.cycle([Command("release"), *(Command("release", pump.name) for pump in self.settings.pumps)])
        while self.now < self.end + 120:
            self.cycle([])
        # Only these three wait for a person. A lone sensor that jumps back may as well have jumped away.
        jumped = self.station.measurement.sensors.cross_check.jump > 0
        if (
            jumped
            or self.station.protections.trips["burst"].locked
            or any(drive.fault_code for drive in self.plant.drives)
        ):
            self.cycle([Command("reset")])
        good = 0.0
        while good < 120:
            assert self.now < self.end + RECOVERY + SLOW.get(self.mode, 0), (
                f"service has not returned: {status(self.station).reason}"
            )
            self.cycle([])
            good = good + self.settings.cycle if self._in_service() else 0.0
        return self

    def _in_service(self):
        station, water, own = self.station, self.plant.water, self.settings.own
        if self.mode == "tank_level":
            return water.served and station.duty.state in ("running", "standby") and water.level > 0.02
        if self.mode == "pressure_switch":
            return station.duty.state in ("switching", "sleeping") and water.served
        if station.duty.state != "running":
            return False
        if self.mode == "return_temperature":
            return water.sense("return_temperature") > own.temperature - 1
        if self.mode in PRIMARY_MODES:
            return water.firing and water.flow > 0.93 * station.modes.mode.flow
        # In a skip band the pumps run at its top, and so over the setpoint.
        skipping = any(
            unit.reference == top for unit in station.pumps for _, top in self.settings.protections.skip_speeds
        )
        error = water.head / station.duty.target - 1
        return (abs(error) < 0.07 or (skipping and error > 0)) and (self.settings.follows_curve or water.served)

    def cycle(self, commands):
        station, plant, now = self.station, self.plant, self.now
        readings = plant.readings()
        # While there is trouble, the schedule ends every 20 minutes; and it starts on the night of a disinfection.
        minute = int(now // 60) if now < self.end else 0
        if self._clock is None or self._clock.time != 60 * (minute % 40):
            self._clock = Clock("2026-01-05", 0, 60 * (minute % 40))
        readings.clock = self._clock
        decision = station.step(now, readings, commands)
        for command, answer in zip(commands, decision.answers, strict=True):
            if answer.accepted and command.action in ("pump", "release") and command.pump:
                self._out_of_service = {each for each in self._out_of_service if each[0] != command.pump}
                if command.choice == "out_of_service":
                    self._out_of_service.add((command.pump, now + (command.duration or math.inf)))
        for index, order in enumerate(decision.commands):
            if order is not None and (order.run or self._run[index]):
                self._check_order(index, order, readings)
        if decision.events:
            self.events += [(now, event.message) for event in decision.events]
            self.seen.update(event.code or event.kind for event in decision.events if event.kind != "alarm_cleared")
            self._check_status()
        plant.command(decision.commands)
        plant.switch(decision.outputs or {})
        self._rules.check(self.station, decision, self.seen)
        plant.advance(self.settings.cycle)
        if self.gentle:
            assert plant.water.head <= (self.settings.max_head or math.inf), "a command caused overpressure"
            assert not getattr(plant.water, "spilled", 0), "a command made the tank spill"
        if self.mode in PRIMARY_MODES:
            self._check_permit(readings)
        self.now += self.settings.cycle

    def _check_permit(self, readings):
        """A generator is not let run for long on a flow that the readings show to be far too little."""
        meter, least = readings.sensors.get("flow"), self.settings.own.min_flow
        stopped = not any(drive and drive.running for drive in readings.drives)
        short = meter.value < 0.1 * least if meter and meter.value is not None else stopped
        self._unproven = self._unproven + self.settings.cycle if short and self.plant.water.firing else 0.0
        assert self._unproven <= 2 + 2 * self.settings.cycle, "the generator is permitted without flow"

    def _check_order(self, index, order, readings):
        pump, was_running, self._run[index] = self.settings.pumps[index], self._run[index], order.run
        if not order.run:
            self._stopped_at[index] = self.now
            return
        assert pump.driven.min_speed <= order.speed <= pump.driven.max_speed
        assert pump.driven.fixed or not any(
            low < order.speed < high for low, high in self.settings.protections.skip_speeds
        )
        assert not any(name == pump.name and self.now < until for name, until in self._out_of_service)
        if was_running or (readings.drives[index] and readings.drives[index].running):
            return
        assert self.now - self._stopped_at[index] >= self.settings.staging.min_rest - 1e-6, (
            "started within its rest time"
        )
        limits, per_metre = self.settings.protections, self.settings.pascal_per_metre
        floors = {
            "float_switch": 1,
            "enable": 1,
            "level": limits.min_level,
            "suction_pressure": limits.min_suction * per_metre,
        }
        for role, floor in floors.items():
            value = readings.sensors[role].value if role in readings.sensors else None
            assert value is None or value >= floor, f"started with {role} at {value}"
        assert not getattr(readings.sensors.get("overflow_float"), "value", None), "started at the overflow"

    def _check_status(self):
        latest = status(self.station)
        assert latest.reason.endswith(".")
        numbers = [
            value for part in (latest, *latest.pumps.values()) for value in astuple(part) if isinstance(value, float)
        ]
        assert all(map(math.isfinite, numbers))
        totals = [(pump.energy, pump.run_time, pump.starts) for pump in latest.pumps.values()]
        assert all(
            new >= old for pair in zip(totals, self._totals, strict=True) for new, old in zip(*pair, strict=True)
        )
        self._totals = totals
