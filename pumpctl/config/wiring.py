"""A station's drives, outputs and sensors in the site file, as the buses' wiring, and the checks for any bus."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pumpctl.config.site_schema import SiteSpec
from pumpctl.config.station_schema import StationSpec
from pumpctl.fieldbus.base import BusKind
from pumpctl.fieldbus.wiring import Scaling, StationWiring, WiredOutput, Wiring, place_of, place_of_output
from pumpctl.inputs.validation import Finding


def station_wiring(name: str, spec: StationSpec, kinds: Mapping[str, BusKind]) -> StationWiring:
    """`kinds` are by bus. What cannot be wired is left out, and is among their document's problems."""
    here, per_metre = ("stations", name), spec.pascal_per_metre
    drives, sensors, outputs, topics = {}, {}, {}, {}
    meters = {f"power:{key}": pump.meter for key, pump in spec.pumps.items() if pump.meter}
    for role, each in (spec.sensors.by_role() | meters).items():
        if each.bus is None:
            topics[role] = each.topic_point(per_metre)
        elif wired := kinds[each.bus].point(each.use, each, each.scaling(per_metre), (*here, *place_of(role))):
            sensors[role] = wired
    for key, pump in spec.pumps.items():
        parts = (pump.drive, pump.switch, pump.speed_output, pump.proof, pump.fault)
        kind, *others = {kinds[part.bus] for part in parts if part and part.bus}
        if others or "drive" not in kind.keys:
            message = "a pump's points must be on one kind of bus, and one that can drive a pump. Move them."
            kind.report((*here, "pumps", key), message)
        elif drive := kind.drive(pump, (*here, "pumps", key)):
            drives[key] = drive
    for key, output in spec.switched.items():
        if wired := kinds[output.bus].point("output", output, Scaling(), (*here, *place_of_output(key))):
            outputs[key] = WiredOutput(wired, output.on, output.off, repeated=key != "heartbeat")
    setpoint = None
    if spec.supervise:
        point, (low, high) = spec.supervise.setpoint, (end.head(per_metre) * per_metre for end in spec.supervise.range)
        assert point.bus
        place = (*here, "supervise", "setpoint")
        setpoint = kinds[point.bus].point(
            "setpoint", point, replace(point.scaling(per_metre), written=(low, high)), place
        )
    return Wiring(tuple(spec.pumps), drives, sensors, outputs, topics, spec.dp_is_difference, setpoint)


def check_addresses(stations: Mapping[str, StationSpec], lines: Mapping[str, object]) -> Iterator[Finding]:
    """`lines` gives each bus's address, since two names may lead to one line."""
    owners: dict[tuple[object, int], str] = {}
    for name, station in stations.items():
        for pump_name, pump in station.pumps.items():
            if pump.drive is None:
                continue
            address, this = (lines.get(pump.drive.bus, pump.drive.bus), pump.drive.device_id), f"{name}.{pump_name}"
            if owners.setdefault(address, this) != this:
                yield Finding(
                    ("stations", name, "pumps", pump_name, "drive", "device_id"),
                    f"device {address[1]} on this bus already drives {owners[address]}. Give each drive its own id.",
                )


def check_wiring(site: SiteSpec, wiring: Mapping[str, StationWiring]) -> Iterator[Finding]:
    for name, station in site.stations.items():
        watched = [drive.watched_only for drive in wiring[name].drives.values()]
        if wiring[name].topics and site.mqtt is None:
            yield Finding(("stations", name, "sensors"), "a topic needs a broker. Add the site's mqtt section.")
        if any(watched):
            message = "a drive here is only watched, since its control is an opt-in. "
            message += (
                "The station runs as a shadow, and writes nothing." if all(watched) else "Set 'control: true' on it."
            )
            yield Finding(("stations", name, "pumps"), message, warning=all(watched))
        yield from _sensor_on_a_drive(name, station, wiring[name])
        for pump, drive in wiring[name].drives.items():
            if station.on_shutdown == "hold" and drive.may_run_on:
                message = (
                    f"{pump} may have no bus timeout that stops it, and would then run on unwatched. "
                    "Make sure of it, or use stop."
                )
                yield Finding(("stations", name, "on_shutdown"), message, warning=True)


def _sensor_on_a_drive(name: str, station: StationSpec, wiring: StationWiring) -> Iterator[Finding]:
    """The standby is needed just when that drive is dead."""
    if len(station.pumps) < 2 or not station.control.kind.holds_setpoint:
        return
    for pump_name, pump in station.pumps.items():
        device = pump.drive and (pump.drive.bus, pump.drive.device_id)
        lost = {role for role, each in wiring.sensors.items() if (each.bus, each.device_id) == device}
        role = "suction_pressure" if wiring.difference and "suction_pressure" in lost else "pressure"
        if role in lost and (station.sensors.backup_pressure is None or "backup_pressure" in lost):
            message = (
                f"this is read through {pump_name}'s drive. With that drive isolated or silent, the other pumps run "
                "with no pressure reading. Wire it to an input module, or add a backup_pressure on another device."
            )
            key = "dp" if station.sensors.dp else role
            yield Finding(("stations", name, "sensors", key), message, warning=True)
