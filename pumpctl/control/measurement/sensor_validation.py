"""From sensors' samples to the values that control uses, with an alarm for each that has failed."""

from collections.abc import Callable, Sequence
from functools import partial

from pumpctl.control.alarms import OFF_DELAY, Alarms
from pumpctl.control.blocks import Delay
from pumpctl.control.measurement.circuit_flow import CircuitFlow
from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.measurement.frozen import DRIFT, FrozenWatch
from pumpctl.control.pump import ControlledPump
from pumpctl.control.settings import StationSettings
from pumpctl.signals import MEASURES, Sample, kind_of

# Most important first: sensors that fail with one device share the alarm of the first.
ROLES = tuple(MEASURES)
FALLBACKS = {
    "pressure": "The pumps run from the model",
    "flow": "The setpoint stays at its design value",
    "power": "The pumps' own figures are used",
    "backup_pressure": "The main sensor has no backup",
    **dict.fromkeys(["remote", "valve", "requests"], "The setpoint stays on or over the local curve"),
    "call": "The generator is taken to call",
    **dict.fromkeys(
        ["generator_load", "supply_temperature", "return_temperature"], "A flow that depends on it is raised"
    ),
    "outside_temperature": "Frost protection is on",
    "secondary_flow": "It is not compared with the primary flow",
    **dict.fromkeys(
        ["fill_level", "overflow_float", "high_float", "low_float"], "Only what still shows the level fills the tank"
    ),
}
MISSING = Sample(None, problem="it has not been read")
FROZEN = Sample(None, problem="its value stays put while it should move")
TOO_HIGH = Sample(None, problem="it reads far more than the pumps should give in the design circuit")
ALARM_DELAY = 2.0
# After a change of sensor, the difference between the two fades over this time.
HANDOVER = 60.0
# A level that has not moved at all after this much filling is frozen.
STILL_LEVEL = 600.0


class SensorValidation:
    """`values` holds None for what is unknown now; `last_known` is what switches and levels fall back on.

    `head` is what is controlled. It is the sensor's `gauge`, unless the mode sets a flow in a circuit.
    It takes a new value every `refresh_period` seconds, which is 0 for a fast sensor. It stays `fresh` in between.
    """

    SNAPSHOT = """values last_known samples head gauge fresh refresh_period inlet circuit_flow _circuit _frozen
        _disagree _lost_since _alarmed _wary_until _source _bias _difference _now _pumped_for"""

    def __init__(
        self, settings: StationSettings, pumps: Sequence[ControlledPump], estimator: Estimator, alarms: Alarms
    ) -> None:
        self._settings = settings
        self._pumps = pumps
        self._estimator = estimator
        self._alarms = alarms
        self._roles = sorted(settings.sensors, key=lambda role: (ROLES.index(kind_of(role)), role))
        self._circuit = CircuitFlow(settings.circuit, pumps) if settings.circuit else None
        self._guards_flow = settings.own.generator() is not None
        self._residuals = {role: residual for role in self._roles if (residual := self._residual_for(role))}
        self._frozen = {role: FrozenWatch(2.0 if "pressure" in kind_of(role) else 10.0) for role in self._residuals}
        self._lost_since: dict[str, float] = {}
        self._alarmed: set[str] = set()
        self._wary_until: dict[str, float] = {}
        self._disagree = Delay(30.0)
        self._source = "pressure"
        self._bias = self._difference = self._now = self._pumped_for = self.circuit_flow = 0.0
        self.pascal_per_metre = settings.pascal_per_metre
        self.values: dict[str, float | None] = dict.fromkeys([*ROLES, *self._roles])
        self.samples: dict[str, Sample] = {}
        self.last_known: dict[str, float] = {}
        self.head: float | None = None
        self.gauge: float | None = None
        self.fresh = False
        self.refresh_period = 0.0
        self.inlet = settings.inlet_head

    @property
    def frozen(self) -> bool:
        return "pressure" in self._frozen and self._frozen["pressure"].frozen

    def lost_for(self, role: str, now: float) -> float:
        return now - self._lost_since.get(role, now)

    def step(self, sensors: dict[str, Sample], now: float, dt: float, in_touch: bool) -> None:
        values, running, self._now = self.values, self._estimator.pumping, now
        self.samples = sensors
        failed: dict[str, Sample] = {}
        lively = True
        for role in self._roles:
            sample = sensors.get(role, MISSING)
            watch = self._frozen.get(role)
            if watch and sample.value is not None and in_touch:
                # A value that is only waiting for its next read has not repeated itself.
                is_new = sample.age <= dt
                if watch.step(sample.value, running, self._residuals[role], now) if is_new else watch.frozen:
                    sample = FROZEN
                elif now - watch.since > 20 and role in ROLES[:3]:
                    lively = False
            if self._guards_flow and role == "flow" and self._circuit and sample.value is not None:
                sample = TOO_HIGH if self._circuit.doubts(sample.value, now) else sample
            values[role] = value = sample.value
            if value is None:
                failed[role] = sample
            else:
                self.last_known[role] = value
        self._estimator.lively = lively and not self._estimator.suspect
        if failed or self._lost_since:
            self._annunciate(failed, now, in_touch)
        self._choose_head(sensors, now, dt)
        self.gauge = self.head
        if self._circuit:
            self._pumped_for += dt * running
            self.circuit_flow = self._circuit.step(values["flow"], self._estimator.settled and lively, dt)
            self.head, self.fresh = self._circuit.curve.head(self.circuit_flow), True
        suction = values["suction_pressure"]
        if suction is not None and self._settings.curve.boosts:
            self.inlet = suction / self.pascal_per_metre

    def _choose_head(self, sensors: dict[str, Sample], now: float, dt: float) -> None:
        main, backup, per_metre = self.values["pressure"], self.values["backup_pressure"], self.pascal_per_metre
        pressure, source = (backup, "backup_pressure") if main is None else (main, "pressure")
        if pressure is None:
            self.head = None
            return
        if main is not None and backup is not None:
            self._compare(main - backup, now, dt)
        if source != self._source:
            self._source = source
            most = 0.05 * self._settings.curve.design_head * per_metre
            self._bias += max(-most, min(most, self._difference if main is None else -self._difference))
        elif self._bias:
            self._bias = self._bias * HANDOVER / (HANDOVER + dt) if abs(self._bias) > 1 else 0.0
        self.head, self._estimator.blended = (pressure + self._bias) / per_metre, self._bias != 0
        self.fresh = sensors[source].age <= 2 * dt + 0.25

    def _compare(self, difference: float, now: float, dt: float) -> None:
        self._difference += (difference - self._difference) * dt / (10.0 + dt)
        apart = abs(self._difference) / self.pascal_per_metre / self._settings.curve.design_head
        if self._disagree.step(apart > 0.1, now):
            self._alarms.set("sensors_disagree", "The two pressure sensors disagree. Check both against a gauge.")
        elif apart < 0.07:
            self._alarms.clear("sensors_disagree")

    def _residual_for(self, role: str) -> Callable[[float], float | None] | None:
        """What shows that a sensor is frozen; see FrozenWatch. Temperatures are judged by their noise alone."""
        kind = kind_of(role)
        if kind == "flow":
            return self._circuit_residual if self._circuit else self._flow_residual
        if kind == "fill_level":
            return self._level_residual
        if kind == "remote":
            return partial(self._remote_residual, role)
        if MEASURES[kind] == "temperature" or (self._circuit and kind in ROLES[:2]):
            return lambda _: None
        return self._head_residual if kind in ROLES[:2] else None

    def _circuit_residual(self, flow: float) -> float | None:
        # A meter at zero is believed, or a generator could be let run with no flow.
        design = self._settings.curve.design_flow
        if self._circuit is None or flow < 0.1 * design:
            return None
        return (self._circuit.modelled() - flow) / design

    def _level_residual(self, level: float) -> float | None:
        return 1 + DRIFT * self._pumped_for / STILL_LEVEL if level > 0 else None

    def _remote_residual(self, role: str, pressure: float) -> float | None:
        estimator, curve = self._estimator, self._settings.curve
        setpoint = self._settings.own.remote_setpoints().get(role)
        if setpoint is None or not estimator.pumping or self.head is None:
            return None
        mains = (curve.design_head - setpoint) * (estimator.flow / curve.design_flow) ** 2
        # A sensor that is held at its setpoint may well repeat itself, so the model must be twice as far out.
        return (estimator.smooth_head - mains - pressure / self.pascal_per_metre) / curve.design_head / 2

    def _head_residual(self, pressure: float) -> float | None:
        estimator, head = self._estimator, pressure / self.pascal_per_metre
        if not estimator.pumping or any(
            estimator.looks_dry(u) or (u.running and u.problem == "dry_run") for u in self._pumps
        ):
            return None
        if any(pump.reading is None and self._now - pump.failed_at < 15 for pump in self._pumps):
            # A drive that has gone silent runs on until its own timeout, unseen by the model.
            return None
        metered = self.values["flow"]
        flow = estimator.settled_flow if metered is None else max(0.0, metered)
        miss = estimator.modelled_head(self._pumps, flow) - head
        if miss < 0 and self._settings.curve.boosts and (metered or 0.0) < 0.1 * self._pumps[0].model.duty_flow:
            # Check valves can hold any pressure that is above the pumps'.
            return 0.0
        return miss / self._settings.curve.design_head

    def _flow_residual(self, flow: float) -> float | None:
        # Away from a steady setpoint a meter at zero more likely tells the truth: a valve is shut, or water gone.
        estimator = self._estimator
        if self.head is None or not estimator.pumping or not estimator.settled:
            return None
        pumped = max(0.0, flow - estimator.tank_outflow())
        miss = estimator.modelled_head(self._pumps, pumped) - estimator.smooth_head
        return miss / self._settings.curve.design_head

    def _annunciate(self, failed: dict[str, Sample], now: float, in_touch: bool) -> None:
        # While no drive answers, the link's own alarm covers the sensors too.
        self._lost_since = {role: self._lost_since.get(role, now) if in_touch else now for role in failed}
        groups: dict[str, list[str]] = {}
        for role, sample in failed.items():
            groups.setdefault(sample.device or role, []).append(role)
        alarmed: set[str] = set()
        for first, *others in groups.values():
            # One that has only just come back gets no second grace, or it would raise alarm after alarm.
            if (
                self.lost_for(first, now) < ALARM_DELAY
                and first not in self._alarmed
                and now > self._wary_until.get(first, -1)
            ):
                continue
            # Sensors of one kind share an alarm, which names the first.
            kind, told = kind_of(first), {kind_of(role) for role in alarmed}
            alarmed.add(first)
            if not in_touch or kind in told:
                continue
            names = " and ".join(_spoken(role) for role in (first, *others[:3])) + " and more" * (len(others) > 3)
            fallback, covered = self._fallback(kind)
            suspect = f"{device} and its wiring" if (device := failed[first].device) else "sensor and its connection"
            message = f"No {names} reading: {failed[first].problem}. {fallback}. Check the {suspect}."
            self._alarms.set(f"{kind}_sensor", message, severity="warning" if covered else None)
        for role in self._alarmed - alarmed:
            if all(kind_of(role) != kind_of(other) for other in alarmed):
                self._alarms.clear(f"{kind_of(role)}_sensor")
            self._wary_until[role] = now + OFF_DELAY
        self._alarmed = alarmed

    def _fallback(self, kind: str) -> tuple[str, bool]:
        """What is done without that sensor, and whether it is well covered."""
        if kind == "pressure" and self.values["backup_pressure"] is not None:
            return "The backup sensor is in use", True
        if kind == "pressure" and self._circuit:
            return "Control does not need it, but max_pressure is not watched", True
        if kind == "flow" and not self._settings.follows_curve:
            return "The pump model stands in for it", False
        if kind == "flow" and any(pump.deviation for pump in self._pumps):
            return "The setpoint follows an estimate, from the calibrated curves", False
        if kind in FALLBACKS:
            return FALLBACKS[kind], False
        if kind in self.last_known:
            return "Its last value stands", False
        return "The pumps stay off until there is one" if kind == "enable" else "It has no last value", False


def _spoken(role: str) -> str:
    kind, _, name = role.partition(":")
    return f"{kind.replace('_', ' ')} {name}".strip()
