"""What a set of pumps would take and could give, by the model and what has been learned since."""

from pumpctl.control.pump import ControlledPump
from pumpctl.control.sequencing.measured_power import Corrections
from pumpctl.physics.parallel import meet_duty

Pumps = tuple[ControlledPump, ...]


def power_of(pumps: Pumps, flow: float, lift: float, measured: Corrections | None = None) -> float | None:
    """None if the duty is beyond them."""
    point = meet_duty([pump.driven for pump in pumps], flow, lift)
    if point is None or (not measured and all(pump.power_factor == 1 for pump in pumps)):
        return None if point is None else point.power
    power = 0.0
    for pump, speed in zip(pumps, point.speeds, strict=True):
        model = pump.model
        own = model.flow(lift, speed)
        if measured and speed > 0:
            power += model.input_power(own, speed) * measured[pump.name].at(own / (speed * model.duty_flow))
        else:
            power += pump.power_at(own, speed)
    return power


def capacity_of(pumps: Pumps, duty: Pumps, lift: float) -> float:
    """`lift` already allows for the strength of those on `duty`, so only the others' difference from them counts."""
    known = [pump.strength for pump in duty if pump.deviation]
    usual = sum(known) / len(known) if known else None
    lifts = [lift * usual / pump.strength if usual and pump.deviation else lift for pump in pumps]
    return sum([pump.model.flow(each, pump.driven.max_speed) for pump, each in zip(pumps, lifts, strict=True)])


def conductance_of(pumps: Pumps) -> float:
    return sum([pump.conductance for pump in pumps])


def fixed_flow(pumps: Pumps, lift: float) -> float:
    return sum([pump.model.flow(lift, 1.0) for pump in pumps if pump.fixed])


def names_of(pumps: Pumps) -> str:
    return " + ".join(pump.name for pump in pumps)
