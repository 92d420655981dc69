"""A simulated variable-speed drive."""

from dataclasses import dataclass
from math import hypot, sqrt

from pumpctl.physics.pump import Pump
from pumpctl.physics.roots import rising_root
from pumpctl.signals import DriveCommand

BUS_TIMEOUT = 10.0
MAINS_START = 0.5
# The water stops a tripped pump within this time.
COASTING = 2.0
# Of the power at no flow, this much is bearings, seals and air.
DRY_POWER = 0.3
# Three phases at 400 V and a power factor of 0.9; only the reported current uses it.
WATTS_PER_AMPERE = 3**0.5 * 400 * 0.9
# A drive folds back no further than this speed.
LEAST_FOLDED = 0.3

# As `Pump.flow_curve` gives it.
Curve = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Starter:
    """How a pump is started. An output module is taken to hold its outputs for ever."""

    fixed_speed: bool = False
    reports_power: bool = True
    times_out: bool = True
    reports_current: bool = True


@dataclass(frozen=True, slots=True)
class FoldBack:
    """`current` is the most that a drive gives for long, as a share of the torque at the pump's duty point.

    Its heat follows the square of that with the time constant `heats_in`, so a cold drive gives more for a while.
    """

    current: float
    heats_in: float = 0.0


class Drive:
    """Follows its reference on a ramp, and stops when nothing has been written for `BUS_TIMEOUT`.

    `troubles` names the faults that are present; see `pumpctl.simulator.faults`. A pump that is `humped` works on the
    rising part of its curve too.
    """

    def __init__(
        self,
        pump: Pump,
        ramp_time: float,
        starter: Starter,
        no_load_current: float = 0.0,
        fold_back: FoldBack | None = None,
        humped: bool = False,
    ) -> None:
        self.pump = pump
        self.ramp_time = MAINS_START if starter.fixed_speed else ramp_time
        self._timeout = BUS_TIMEOUT if starter.times_out else float("inf")
        self.starter = starter
        self._no_load_current, self._humped = no_load_current, humped
        self._fold_back = None if starter.fixed_speed else fold_back
        self.rated_power = pump.input_power(pump.duty_flow, 1.0)
        self.speed = self.flow = self.power = self.heat = self._across = 0.0
        self._curve: Curve | None = None
        self.run = False
        self.reference = self.local_speed = self.welded_speed = 0.0
        self.speed_limit = 1.0
        self.fault_code = 0
        self.troubles: frozenset[str] = frozenset()
        self._silence = 0.0
        self._resetting = False

    def command(self, command: DriveCommand) -> None:
        if "mute" in self.troubles:
            return
        if command.reset and not self._resetting and "fault" not in self.troubles:
            self.fault_code = 0
        self.run, self.reference, self._resetting = command.run, command.speed, command.reset
        self._silence = 0.0

    def advance(self, dt: float) -> Curve | None:
        """Gives the pump's curve for this step, if it can deliver."""
        self._silence += dt
        if self._silence > self._timeout:
            self.run = False
        target = self.reference if self.run else 0.0
        if troubles := self.troubles:
            if "welded" in troubles:
                # It follows a new speed, but no stop.
                target = self.welded_speed = target or self.welded_speed
            target = 0.0 if "stuck" in troubles else self.local_speed if "local" in troubles else target
        target = 0.0 if self.fault_code else self.speed_limit if target > self.speed_limit else target
        if self._fold_back:
            target = self._folded(self._fold_back, target, dt)
        speed = self.speed
        step = dt / (self.ramp_time if target else self.ramp(self.fault_code, troubles))
        speed = self.speed = (
            speed + step if target > speed + step else speed - step if target < speed - step else target
        )
        if speed <= 0.0 or (troubles and troubles & {"dry", "blocked"}):
            self._curve = None
            return None
        s, d, k = self._curve = self.pump.flow_curve(speed)
        if self._humped and self.flow < s:
            # Short of its peak, it can lift only what it lifts at its present flow. So a check valve opens at the
            # shut-off head, and shuts only over the peak.
            self._curve = self.flow, d - (s - self.flow) ** 2, k
        return self._curve

    def _folded(self, limit: FoldBack, target: float, dt: float) -> float:
        pump, weight = self.pump, dt / (limit.heats_in + dt)
        torque = self.power / self.rated_power / max(self.speed, LEAST_FOLDED)
        self.heat += (torque * torque - self.heat) * weight
        # The torque that would bring its heat just to the limit in this step.
        allowed = sqrt(max(0.0, self.heat + (limit.current**2 - self.heat) / weight))
        allowed = max(allowed, limit.current) * self.rated_power

        def excess(speed: float) -> float:
            return pump.input_power(pump.flow(self._across, speed) if self._curve else 0.0, speed) - allowed * speed

        if target <= LEAST_FOLDED or excess(target) <= 0:
            return target
        return rising_root(excess, LEAST_FOLDED, target, self.speed)

    def ramp(self, fault_code: int, troubles: frozenset[str]) -> float:
        return min(self.ramp_time, COASTING) if fault_code or "unpowered" in troubles else self.ramp_time

    def deliver(self, head: float) -> None:
        """Work against a head. The check valve stops any flow backwards."""
        self._across, flow = head, 0.0
        if self._curve:
            s, d, k = self._curve
            if (d := d - k * head) > 0.0 and (root := sqrt(d)) > -s:
                flow = s + root if s < 2.0 * root else 3.0 * root
        self.flow = flow
        self.power = self.pump.input_power(flow, self.speed) if self.speed > 0.0 and not self.fault_code else 0.0
        if self.troubles:
            self.power *= 0.0 if "unpowered" in self.troubles else DRY_POWER if "dry" in self.troubles else 1.0

    def current(self, speed: float, power: float) -> float:
        if not (self._no_load_current and speed):
            return power / WATTS_PER_AMPERE
        # At constant flux, a magnetising current is at right angles to one that goes with the torque.
        idle, torque = self._no_load_current, power / self.rated_power / speed
        return hypot(idle, torque * sqrt(1 - idle * idle)) * self.rated_power / WATTS_PER_AMPERE
