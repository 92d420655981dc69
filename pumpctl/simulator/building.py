"""A building that runs its own pumps, by a plain PI loop on its Δp sensor. A supervisor can only set its setpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, inf

from pumpctl.signals import DriveCommand, Readings, Sample, SetpointOrder, SetpointReading
from pumpctl.simulator.closed_loop import ClosedLoop
from pumpctl.simulator.faults import Fault
from pumpctl.simulator.station import LONGEST_STEP, Plant, PlantSettings

# Speed for each share of the pumps' shut-off head in error, and the integral time.
GAIN, RESET_TIME = 0.25, 6.0
# A pump joins when the others are flat out or past their duty flow. It leaves when they would be well short of both.
JOIN_SPEED, JOIN_DELAY, LEAVE_SPEED, LEAVE_FLOW, LEAVE_DELAY = 0.99, 60.0, 0.95, 0.85, 300.0
# A heartbeat that stands still for this long makes the building take its setpoint back.
HEARTBEAT_TIMEOUT = 300.0
# BACnet's priority for an operator, and its lowest.
OPERATOR, LOWEST = 8, 16


@dataclass(frozen=True, slots=True)
class OwnLoop:
    """In Pa. The supervisor writes at `priority`. Without one the setpoint is a register, where the last write wins."""

    setpoint: float
    min_speed: float
    priority: int | None = None
    resolution: float = 0.0


class BuildingPlant(Plant):
    """It begins at rest under its own setpoint. `commands` are the values at each priority that is in use."""

    def __init__(self, settings: PlantSettings, loop: OwnLoop, start: float = 0.0) -> None:
        super().__init__(settings, start)
        self.loop, self.own_setpoint = loop, loop.setpoint
        self.commands: dict[int, float] = {}
        self.starts = 0
        self._faults: dict[str, Fault] = {}
        self._undelivered: SetpointOrder | None = None
        self._beat_due, self._stage_in = start + HEARTBEAT_TIMEOUT if "heartbeat" in settings.outputs else inf, 0.0
        assert isinstance(self.water, ClosedLoop)
        head, pump = loop.setpoint / self.pascal_per_metre, settings.pumps[0]
        flow, counts = self.water.settle(head), range(1, len(self.drives) + 1)
        self._count = next((count for count in counts if self._would_do(count, flow, head)), len(self.drives))
        self._speed = self._integral = self._limited(pump.speed_for(flow / self._count, head))
        for drive in self.drives[: self._count]:
            drive.run, drive.speed, drive.reference = True, self._speed, self._speed
        super().advance(1e-3)
        self.time, self._refresh_at = start, min(self._refresh_at, start) if self._seldom else self._refresh_at
        self._measure(1e9)
        self._heed_faults()

    @property
    def setpoint(self) -> float:
        return self.commands[min(self.commands)] if self.commands else self.own_setpoint

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self.write(value, LOWEST)

    @property
    def silent(self) -> bool:
        return self.sensors["pressure"].trouble == "mute"

    def write(self, value: float | None, priority: int) -> None:
        """None relinquishes, or puts a register back to the building's own value."""
        priority = priority if self.loop.priority else LOWEST
        if value is None:
            self.commands.pop(priority, None)
        else:
            self.commands[priority] = value

    def order(self, order: SetpointOrder) -> None:
        """The supervisor's write, as a bus would carry it. It waits while the building is silent."""
        self._undelivered = order if self.silent else None
        if not self.silent:
            value, step = order.value, self.loop.resolution
            self.write(round(value / step) * step if value and step else value, self.loop.priority or LOWEST)

    def command(self, commands: Sequence[DriveCommand | None]) -> None:
        """Its drives are on no bus."""

    def switch(self, outputs: Mapping[str, bool]) -> None:
        if self.silent:
            return
        if "heartbeat" in outputs and outputs["heartbeat"] != self.water.outputs.get("heartbeat"):
            self._beat_due = self.time + HEARTBEAT_TIMEOUT
        super().switch(outputs)

    def readings(self, with_positions: bool = True) -> Readings:
        found = Readings((), super().readings(with_positions).sensors)
        if self.silent:
            found.setpoint_failure = Sample(None, problem="it does not answer", device=self.sensors["pressure"].device)
        elif ours := self.loop.priority:
            lower = [self.commands[each] for each in sorted(self.commands) if each > ours]
            outranked, own = min(self.commands, default=ours) < ours, lower[0] if lower else self.own_setpoint
            found.setpoint = SetpointReading(self.setpoint, True, ours in self.commands, outranked, own)
        else:
            found.setpoint = SetpointReading(self.setpoint, resolution=self.loop.resolution)
        return found

    def advance(self, duration: float) -> None:
        steps = max(1, ceil(duration / LONGEST_STEP))
        for _ in range(steps):
            self._control(duration / steps)
            super().advance(duration / steps)
            if self._faults or self.conditions.in_force:
                self._heed_faults()
            if self.time > self._beat_due:
                self._beat_due = inf
                self.write(None, self.loop.priority or LOWEST)
            if self._undelivered:
                self.order(self._undelivered)

    def _heed_faults(self) -> None:
        before, now = self._faults, {fault.kind: fault for fault in self.conditions.in_force}
        self._faults, override = now, now.get("setpoint_override")
        if override is not before.get("setpoint_override"):
            value = (override.value or 0.0) * self.pascal_per_metre if override else None
            self.write(value, min(OPERATOR, (self.loop.priority or LOWEST) - 1) or 1)
        if "controller_reboot" in now or "power_cut" in now:
            self.commands.clear()

    def _control(self, dt: float) -> None:
        faults = self._faults
        for drive in self.drives:
            drive.fault_code *= "fault" in drive.troubles
        sound = [drive for drive in self.drives if not drive.fault_code and "unpowered" not in drive.troubles]
        if "pumps_off" in faults or not sound:
            sound, self._count, self._speed, self._integral = [], 1, self.loop.min_speed, self.loop.min_speed
        elif hand := faults.get("loop_in_hand"):
            self._speed = self._integral = self._speed if hand.value is None else hand.value
        elif "controller_reboot" not in faults:
            self._regulate(dt)
            self._stage(dt)
        on_duty = sound[: self._count]
        for drive in self.drives:
            run = drive in on_duty
            self.starts += run and not drive.run
            drive.run, drive.reference = run, self._speed

    def _regulate(self, dt: float) -> None:
        """It shares the supervisor's sensor and that sensor's faults, but needs no network to read it."""
        per_metre = self.pascal_per_metre
        dp = self.water.head * per_metre if self.silent else self.sensors["pressure"].sample(self.time).value
        if dp is not None:
            push = GAIN * (self.setpoint - dp) / (self.settings.pumps[0].a * per_metre)
            self._integral = self._limited(self._integral + push * dt / RESET_TIME)
            self._speed = self._limited(self._integral + push)

    def _stage(self, dt: float) -> None:
        count, flow = self._count, self.pump_flow
        if count < len(self.drives) and (self._speed > JOIN_SPEED or flow > count * self.settings.pumps[0].duty_flow):
            change, delay = 1, JOIN_DELAY
        elif count > 1 and self._speed < JOIN_SPEED and self._would_do(count - 1, flow, self.water.head):
            change, delay = -1, LEAVE_DELAY
        else:
            self._stage_in = 0.0
            return
        self._stage_in += dt
        if self._stage_in >= delay:
            self._count, self._stage_in = count + change, 0.0

    def _would_do(self, count: int, flow: float, head: float) -> bool:
        pump = self.settings.pumps[0]
        return flow < LEAVE_FLOW * count * pump.duty_flow and pump.speed_for(flow / count, head) < LEAVE_SPEED

    def _limited(self, speed: float) -> float:
        return min(1.0, max(self.loop.min_speed, speed))
