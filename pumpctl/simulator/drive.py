"""A simulated variable-speed drive."""

from dataclasses import dataclass
from math import hypot, sqrt

from pumpctl.physics.pump import Pump
from pumpctl.signals import DriveCommand

BUS_TIMEOUT = 10.0
MAINS_START = 0.5
# The water stops a tripped pump within this time.
COASTING = 2.0
# Of the power at no flow, this much is bearings, seals and air.
DRY_POWER = 0.3
# Three phases at 400 V and a power factor of 0.9; only the reported current uses it.
WATTS_PER_AMPERE = 3**0.5 * 400 * 0.9


@dataclass(frozen=True, slots=True)
class Starter:
    """How a pump is started. An output module is taken to hold its outputs for ever."""

    fixed_speed: bool = False
    reports_power: bool = True
    times_out: bool = True
    reports_current: bool = True


class Drive:
    """Follows its reference on a ramp, and stops when nothing has been written for `BUS_TIMEOUT`.

    `troubles` names the faults that are present; see `pumpctl.simulator.faults`.
    """

    def __init__(self, pump: Pump, ramp_time: float, starter: Starter, no_load_current: float = 0.0) -> None:
        self.pump = pump
        self.ramp_time = MAINS_START if starter.fixed_speed else ramp_time
        self._timeout = BUS_TIMEOUT if starter.times_out else float("inf")
        self.starter = starter
        self._no_load_current = no_load_current
        self.rated_power = pump.input_power(pump.duty_flow, 1.0)
        self.speed = self.flow = self.power = 0.0
        self.run = False
        self.reference = self.local_speed = self.welded_speed = 0.0
        self.speed_limit = 1.0
        self.fault_code = 0
        self.troubles: frozenset[str] = frozenset()
        self._silence = 0.0
        self._resetting = False

    @property
    def delivering(self) -> bool:
        return self.speed > 0 and not (self.troubles and self.troubles & {"dry", "blocked"})

    def command(self, command: DriveCommand) -> None:
        if "mute" in self.troubles:
            return
        if command.reset and not self._resetting and "fault" not in self.troubles:
            self.fault_code = 0
        self.run, self.reference, self._resetting = command.run, command.speed, command.reset
        self._silence = 0.0

    def advance(self, dt: float) -> None:
        self._silence += dt
        if self._silence > self._timeout:
            self.run = False
        target = self.reference if self.run else 0.0
        if self.troubles:
            if "welded" in self.troubles:
                # It follows a new speed, but no stop.
                target = self.welded_speed = target or self.welded_speed
            target = 0.0 if "stuck" in self.troubles else self.local_speed if "local" in self.troubles else target
        target = 0.0 if self.fault_code else self.speed_limit if target > self.speed_limit else target
        if target != self.speed:
            step = dt / self.ramp(self.fault_code, self.troubles)
            self.speed = min(target, self.speed + step) if target > self.speed else max(target, self.speed - step)

    def ramp(self, fault_code: int, troubles: frozenset[str]) -> float:
        return min(self.ramp_time, COASTING) if fault_code or "unpowered" in troubles else self.ramp_time

    def deliver(self, head: float) -> None:
        """Work against a head. The check valve stops any flow backwards."""
        if self.speed <= 0:
            self.flow = self.power = 0.0
            return
        self.flow = self.pump.flow(head, self.speed) if self.delivering else 0.0
        self.power = 0.0 if self.fault_code else self.pump.input_power(self.flow, self.speed)
        if self.troubles:
            self.power *= 0.0 if "unpowered" in self.troubles else DRY_POWER if "dry" in self.troubles else 1.0

    def current(self, speed: float, power: float) -> float:
        if not (self._no_load_current and speed):
            return power / WATTS_PER_AMPERE
        # At constant flux, a magnetising current is at right angles to one that goes with the torque.
        idle, torque = self._no_load_current, power / self.rated_power / speed
        return hypot(idle, torque * sqrt(1 - idle * idle)) * self.rated_power / WATTS_PER_AMPERE
