"""A station that only watches: what pumpctl would do with a plant that another controller runs.

Both sides of the comparison come from the model, so its error largely cancels. They are compared at the
same flow. In a loop with fixed valves a lower head would also lower the flow, so the saving there is larger.
"""

from collections.abc import Sequence

from pumpctl.control.guard_limits import guard_limits
from pumpctl.control.modes.tank_fill import TankFill
from pumpctl.control.settings import StationSettings
from pumpctl.control.station import Station
from pumpctl.guard import Guard
from pumpctl.physics.parallel import distinct_sets, meet_duty
from pumpctl.signals import Answer, Command, Decision, Notice, Readings, ShadowStatus

COMPARE_EVERY = 2.0


class Shadow(Station):
    def __init__(self, settings: StationSettings, guard: Guard | None = None) -> None:
        super().__init__(settings, guard or Guard(guard_limits(settings), watching=True))
        self.health.watching = True
        if self.aim:
            self.aim.watching = True
        driven = [each.driven for each in settings.pumps if not each.out_of_service]
        self._sets = [[driven[i] for i in chosen] for chosen in distinct_sets(driven, settings.max_running)]
        self._compared_at: float | None = None
        self._would: tuple[int, float, float] | None = None
        # The difference so far; and the measured and the modelled energy over the time that both were known.
        self.energies = [0.0, 0.0, 0.0]

    def _control(
        self, now: float, readings: Readings, commands: Sequence[Command], notices: Sequence[Notice]
    ) -> Decision:
        decision = super()._control(now, readings, (), notices)
        if not self.health.in_touch:
            self._would = self._compared_at = None
        refusals = [Answer(False, "This station is only being watched.")] * len(commands)
        return Decision([None] * len(self.units), decision.events, refusals)

    def comparison(self) -> ShadowStatus:
        difference, measured, modelled = self.energies
        pumps, power, change = self._would or (None, None, None)
        return ShadowStatus(pumps, power, change, difference, modelled / measured - 1 if measured else None)

    def _decide(self, now: float, dt: float) -> str:
        self.target = self._setpoint(now, dt)
        if self._compared_at is None or now - self._compared_at >= COMPARE_EVERY:
            elapsed, self._compared_at = 0.0 if self._compared_at is None else now - self._compared_at, now
            known = self.senses.head is not None and all(u.reading or u.settings.out_of_service for u in self.units)
            self._would = self._compare(now, elapsed) if known else None
        return "shadow"

    def _compare(self, now: float, elapsed: float) -> tuple[int, float, float]:
        observer, units = self.observer, self.units
        if (
            observer.pumping
            and abs(observer.slope) < 0.002 * observer.head
            and all(abs(u.acceleration) < 0.003 for u in units)
        ):
            learn = observer.learn_from_power if observer.metered is None else observer.learn_from_meter
            learn(units, now)
        modelled = sum(observer.predicted_power(unit) for unit in units)
        powers = [unit.reading.power for unit in units if unit.running and unit.reading]
        measured = self.senses.values["power"] or (None if None in powers else sum(power or 0.0 for power in powers))
        pumps, power = self._choice()
        self.energies[0] += (power - modelled) * elapsed
        if measured:
            self.energies[1] += measured * elapsed
            self.energies[2] += modelled * elapsed
        return pumps, power, power - modelled

    def _choice(self) -> tuple[int, float]:
        settings, flow = self.settings, self.observer.slow_flow
        if self.resting():
            return 0, 0.0
        if isinstance(self.aim, TankFill):
            fill = self.aim.plan(self.units[: settings.max_running], 0)
            # The same water, moved at another pace.
            return (fill.pumps, fill.energy * flow) if fill else (0, 0.0)
        if self.aim and self.aim.flow:
            flow = self.aim.flow
        if self.target is None:
            count, pump = settings.pumps_at_constant_speed, self.units[0].pump
            return count, count * pump.input_power(flow / count, settings.speed)
        if settings.sleep and flow < settings.sleep.flow and self.observer.smooth_head > 0.98 * self.target:
            return 0, 0.0
        lift = self.observer.lift(self.target)
        points = [point for chosen in self._sets if (point := meet_duty(chosen, flow, lift))]
        if points:
            best = min(points, key=lambda point: point.power)
            return len(best.speeds), best.power
        flat_out = self._sets[-1] if self._sets else []
        return len(flat_out), sum(d.pump.input_power(d.pump.flow(lift, d.max_speed), d.max_speed) for d in flat_out)
