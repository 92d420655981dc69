"""A station as an operator sees it, with the reason for what it does.

This is worked out when somebody asks, so that a cycle does not pay for words that nobody reads.
"""

from pumpctl.control.health import PumpWatch
from pumpctl.control.insight.observation import Observation
from pumpctl.control.insight.watch import Insight
from pumpctl.control.protections import TRIPS
from pumpctl.control.shadow import Shadow
from pumpctl.control.station import HELD_OFF, Station
from pumpctl.control.unit import PumpUnit
from pumpctl.signals import ModeStatus, PumpStatus, Status


def status(station: Station, insight: Insight | None = None) -> Status:
    senses, per_metre = station.senses, station.senses.pascal_per_metre
    pumps = {unit.name: _pump_status(station, unit) for unit in station.units}
    for n, pump in enumerate(pumps.values()):
        pump.calibration = insight.curves.status(n) if insight else None
    metered = senses.values["power"]
    estimate = insight.flow(Observation.of(station)) if insight and station.health.in_touch else None
    flow = senses.values["flow"]
    # A meter beyond a tank reads another flow for as long as the pressure moves.
    steady = station.observer.pumping and abs(station.observer.slope) < 0.002 * station.observer.head
    slack = 0.02 * station.settings.law.design_flow
    regulated = station.target is not None and not station.settings.circuit and station.state != "standby"
    return Status(
        state=station.state,
        reason=reason(station),
        mode=station.overrides.law.mode,
        setpoint=(station.target or 0.0) * per_metre if regulated else None,
        pressure=None if senses.gauge is None else senses.gauge * per_metre,
        flow=senses.values["flow"],
        estimated_flow=estimate.flow if estimate else None,
        power=_total([pump.power for pump in pumps.values()]) if metered is None else metered,
        power_estimated=metered is None and any(pump.power_estimated for pump in pumps.values()),
        predicted_power=_total([pump.predicted_power for pump in pumps.values()]),
        energy=sum(pump.energy for pump in pumps.values()) + station.metered_energy,
        pumps=pumps,
        alarms=station.alarms.status(),
        overrides=station.overrides.status(station.now),
        shadow=station.comparison() if isinstance(station, Shadow) else None,
        sensors=_sensors(station),
        own=_own(station),
        flow_bar=estimate.bar if estimate else None,
        meter_agrees=abs(flow - estimate.flow) <= estimate.bar + slack
        if estimate and steady and flow is not None
        else None,
        diagnoses=insight.diagnoses() if insight else (),
        unguarded=dict(station.cannot_tell.unguarded),
    )


def _own(station: Station) -> ModeStatus:
    own = station.aim.status() if station.aim else ModeStatus()
    if station.state not in ("running", "shadow") or station.aim is not station.active_aim:
        own.flow_setpoint = own.held_by = None
    own.outputs = {name: on for name, on in station.guard.outputs.items() if name in station.settings.outputs}
    return own


def _sensors(station: Station) -> dict[str, float | None]:
    values = {
        role: station.senses.values[role] for role in sorted(station.settings.sensors - {"pressure", "flow", "power"})
    }
    for role, (empty, full) in station.settings.level_ranges.items():
        if (level := values.get(role)) is not None:
            values[role] = (level - empty) / (full - empty)
    return values


def _total(powers: list[float | None]) -> float | None:
    known = [power for power in powers if power is not None]
    return sum(known) if len(known) == len(powers) else None


def _pump_status(station: Station, unit: PumpUnit) -> PumpStatus:
    reading = unit.reading
    blind = station.senses.head is None and "pressure" in station.settings.sensors and unit.running
    predicted = station.observer.predicted_power(unit, calibrated=True) if reading and not blind else None
    return PumpStatus(
        running=unit.running if reading else None,
        speed=reading.speed if reading else None,
        speed_reference=unit.reference,
        power=reading.power if reading and reading.power is not None else predicted,
        power_estimated=reading is not None and reading.power is None,
        predicted_power=predicted,
        current=reading.current if reading else None,
        energy=unit.totals.energy,
        run_time=unit.totals.run_time,
        starts=unit.totals.starts,
        available=reading is not None and unit.problem is None and unit.mode in ("auto", "hand"),
        mode=unit.mode,
    )


def reason(station: Station) -> str:
    """One sentence: what the station does and why, then whatever it is waiting for."""
    text = "; ".join(_clauses(station))
    return f"{text[0].upper()}{text[1:]}."


def _kpa(station: Station, head: float | None) -> str:
    return f"{(head or 0.0) * station.senses.pascal_per_metre / 1000:.0f} kPa"


def _clauses(station: Station) -> list[str]:
    state, now = station.state, station.now
    if state == "starting":
        return ["waiting for the first answer from the drives"]
    if state == "offline":
        return ["no drive answers, so no pump is run until one does"]
    if isinstance(station, Shadow):
        return ["watching, and writing nothing", _would(station)]
    if state in ("tripped", "disabled"):
        stuck = [_aside(watch, now) for watch in station.health.watches if watch.unit.problem == "fail_to_stop"]
        return [*_stopped(station), *filter(None, stuck)]
    aside = [clause for watch in station.health.watches if (clause := _aside(watch, now))]
    if station.guard.shutting_down:
        aside.append(f"pumpctl shuts down after a run-on of {station.guard.run_on_left(now):.0f} s more")
    if station.roster.frost:
        aside.append("frost protection keeps the water moving")
    elif station.setpoint.law != station.overrides.law:
        aside.append(f"the setpoint is set back until {station.roster.until()}")
    return [*(_running(station) if state == "running" else [_doing(station)]), *aside]


def _stopped(station: Station) -> list[str]:
    guard, now = station.guard, station.now
    if code := station.protections.stopped_by:
        return [f"stopped because {TRIPS[code][0]}", station.protections.trips[code].outlook(now)]
    code = guard.stopped_by or "no_decision"
    if code == "enable" and code not in guard.known:
        return ["stopped because the enable input has not been read"]
    interlock = guard.interlocks.get(code)
    if interlock and interlock.hold:
        what = "the enable input" if code == "enable" else f"the cause of {code}"
        return [f"stopped because {what} comes and goes", f"it must be steady for {interlock.hold:.0f} s"]
    return [f"stopped because {HELD_OFF.get(code) or TRIPS[code][0]}"]


def _would(station: Shadow) -> str:
    would = station.comparison()
    if would.pumps is None or would.power_difference is None:
        return "nothing can be compared until the pressure and every drive are read"
    change = f"about {abs(would.power_difference):.0f} W {'less' if would.power_difference < 0 else 'more'}"
    aim = "run" if station.target is None or station.settings.circuit else f"hold {_kpa(station, station.target)} with"
    return f"pumpctl would {f'{aim} {would.pumps} pump(s)' if would.pumps else 'sleep'}, and take {change}"


def _doing(station: Station) -> str:
    state, units = station.state, station.units
    if state == "waiting":
        wait = min([unit.wait(station.now) for unit in units if not unit.problem and unit.mode == "auto"], default=0.0)
        if wait <= 0:
            return "a pump is needed, but none may start while the cause of a trip is present"
        return f"a pump is needed, and starts in {wait:.0f} s, when its rest time and starts per hour allow"
    if state == "sleeping" and station.sleeper:
        wake = station.sleeper.wake_head(station.target or 0.0)
        return f"asleep because there is no demand, until the pressure nears {_kpa(station, wake)}"
    if state == "standby":
        return f"stopped because {station.resting()}" + (
            f", until {station.roster.until()}" if station.roster.closed else ""
        )
    if state == "sleeping" and station.no_flow:
        return (
            f"stopped because nothing flows; the next check for demand is in {station.no_flow.wait(station.now):.0f} s"
        )
    if state in ("sleeping", "switching") and station.aim and station.settings.law.boosts:
        doing = "stopped" if state == "sleeping" else f"running {_speeds(units)}"
        return f"{doing} until {station.aim.purpose(station.now)}"
    return {
        "no_pump": "no pump is available",
        "switching": "no pump on a drive is available, so those on mains are switched about the setpoint",
        "manual": "the pumps are run by hand"
        if all(unit.problem != "fail_to_stop" for unit in units)
        else "a pump that cannot be controlled carries the load",
        "holding": "the pressure reading is late, so the pumps stay as they are",
        "fallback": f"the pressure is unknown, so the pump model sets the speed: {_speeds(units)}",
        "filling": f"filling empty pipes gently, with {_speeds(units)}",
        "boosting": (
            f"there is no demand, so the tank is being filled before sleep, now to {_kpa(station, station.target)}"
        ),
    }[state]


def _speeds(units: list[PumpUnit]) -> str:
    duty = [f"{unit.name} at {unit.reference:.0%}" for unit in units if unit.role == "duty"]
    return " + ".join(duty) or "a pump that is starting"


def _aside(watch: PumpWatch, now: float) -> str | None:
    unit = watch.unit
    if unit.problem == "fail_to_stop":
        return f"{unit.name} runs although it is told to stop"
    if unit.mode in ("off", "out_of_service"):
        return f"{unit.name} is {unit.mode.replace('_', ' ')}"
    if unit.problem:
        trip = watch.trips().get(unit.problem)
        return f"{unit.name} is out because {watch.why(unit.problem)}" + (f" ({trip.outlook(now)})" if trip else "")
    if unit.held_until > now and unit.role == "off":
        return f"{unit.name} is out for {unit.held_until - now:.0f} s more, since its drive's trouble comes and goes"
    if unit.role == "exercise":
        return f"{unit.name} has its anti-seize run"
    return f"{unit.name} is in hand at {unit.reference:.0%}" if unit.mode == "hand" else None


def _running(station: Station) -> list[str]:
    law, now, sleeper = station.overrides.law, station.now, station.sleeper
    duty = [unit for unit in station.units if unit.role == "duty"]
    pumps = _speeds(duty)
    if station.target is None:
        return [f"running {pumps} because the mode is constant speed"]
    setpoint = _kpa(station, station.target)
    if sleeper and sleeper.phase == "probing":
        return [f"dipping to {setpoint} with {pumps}, to see whether any water is being drawn"]
    aim = station.active_aim
    if aim and aim.flow is not None:
        about = "an estimated " * (station.senses.values["flow"] is None)
        setpoint = f"{about}{aim.flow * 3600:.3g} m³/h"
    if aim:
        origin = aim.purpose(now)
    elif law.zero_flow_head == law.design_head:
        origin = "the setpoint"
    elif station.setpoint.cautious:
        origin = "the setpoint for full load, since the flow is unknown"
    else:
        about = "an estimated " if station.observer.metered is None else ""
        origin = f"the setpoint for {about}{station.observer.wanted_flow * 3600:.1f} m³/h"
    error = 1 - station.observer.smooth_head / station.target
    verb = "holding" if abs(error) < 0.05 else "rising to" if error > 0 else "falling to"
    clauses = [f"{verb} {setpoint}, {origin}, with {pumps}"]
    moving = [unit for unit in station.units if unit.role in ("joining", "leaving")]
    clauses += [f"{unit.name} is {unit.role} because {unit.because}" for unit in moving]
    if error > 0.02 and station.regulator.saturated and not moving:
        clauses.append("the running pumps are at full speed")
    elif error < -0.02 and all(unit.reference <= unit.driven.min_speed for unit in duty):
        clauses.append("the pumps are at their least speed")
    waits = (station.stager.waiting(now), sleeper.waiting(now) if sleeper else None)
    if station.no_flow and (wait_for := station.no_flow.wait(now)) is not None:
        clauses.append(
            f"nothing flows, so they stop {f'in {wait_for:.0f} s' if wait_for else 'after the minimum run time'}"
        )
    return clauses + [wait for wait in waits if wait]
