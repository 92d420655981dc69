"""Mistakes in the addresses: devices and registers claimed twice, and what a serial line cannot carry."""

import os
from collections.abc import Iterator, Mapping

from pumpctl.config.sensor_schema import place_of
from pumpctl.config.site_schema import SiteSpec
from pumpctl.config.station_schema import StationSpec
from pumpctl.control.settings import StationSettings
from pumpctl.fieldbus.modbus.points import Point
from pumpctl.fieldbus.modbus.profile_file import ProfileSpec
from pumpctl.fieldbus.modbus.schedule import cycle_time
from pumpctl.fieldbus.modbus.wiring import BusSettings, Place, StationWiring, Wired
from pumpctl.inputs.validation import Finding

LAST_RTU_ADDRESS = 247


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


def check_registers(stations: Mapping[str, StationWiring]) -> Iterator[Finding]:
    """Stations may share a sensor, and switches a register. Any other overlap is a slip."""
    owners: dict[Place, tuple[str, str, Point | None]] = {}
    written: dict[Place, str] = {}
    for name, wiring in stations.items():
        for pump, drive in wiring.drives.items():
            for key, wired in drive.points.items():
                this = (name, f"{pump}'s {key}", None)
                for place in wired.places:
                    if key in drive.profile.written and place in written:
                        yield Finding(
                            ("stations", name, "pumps", pump),
                            f"this output already works {written[place]}. Give each its own.",
                        )
                    elif key in drive.profile.written:
                        written[place] = this[1]
                    owners.setdefault(place, this)
    for name, wiring in stations.items():
        for key, output in wiring.outputs.items():
            (place,) = output.wired.places
            if place in written:
                message = f"this output already works {written[place]}. Give each its own."
                yield Finding(("stations", name, "outputs", key), message)
            written[place] = f"{name}'s {key}"
    for name, wiring in stations.items():
        for role, sensor in wiring.sensors.items():
            point = sensor.point
            for place in sensor.places:
                station, owner, other = owners.setdefault(place, (name, role, point))
                if other is point or (point.mask and (other is None or (other.mask and not other.mask & point.mask))):
                    continue
                if other is None or station == name or (other.address, other.type) != (point.address, point.type):
                    message = (
                        f"{role} and {station}'s {owner} both read {point.table} {place[3]} of device "
                        f"{sensor.device_id}. Correct the address; a {point.type} takes {point.count}."
                    )
                    yield Finding(("stations", name, *place_of(role)), message)
                    break


def check_bus_load(
    buses: Mapping[str, BusSettings], wiring: Mapping[str, StationWiring], stations: Mapping[str, StationSettings]
) -> Iterator[Finding]:
    yield from _check_serial_lines(buses, wiring)
    for name, bus in buses.items():
        if bus.address.scheme == "rtu":
            load = sum(cycle_time(wiring[key], bus) / station.cycle for key, station in stations.items())
            if load > 0.8:
                message = (
                    f"at {bus.address.baud} baud, the requests take about {load:.0%} of the time, so cycles may "
                    "overrun. Raise the baud rate or the cycle."
                )
                yield Finding(("buses", name, "url"), message, warning=True)


def _check_serial_lines(buses: Mapping[str, BusSettings], stations: Mapping[str, StationWiring]) -> Iterator[Finding]:
    devices: dict[tuple[str, int], tuple[str, ...]] = {}
    for name, wiring in stations.items():
        for place, wired in _points(wiring):
            devices.setdefault((wired.bus, wired.device_id), ("stations", name, *place))
    owners: dict[str, str] = {}
    for name, bus in buses.items():
        # A bus that nothing is on is never opened.
        if bus.address.scheme != "tcp" and any(name == used for used, _ in devices):
            local = bus.address.scheme == "rtu"
            port = os.path.realpath(bus.address.target) if local else str(bus.address)
            if owners.setdefault(port, name) != name:
                message = f"bus {owners[port]} already uses the serial port {port}. Put all its devices on one bus."
                # A local port opens only once. Some serial servers can keep two clients apart.
                yield Finding(("buses", name, "url"), message, warning=not local)
    for (name, device_id), place in devices.items():
        if device_id > LAST_RTU_ADDRESS and buses[name].address.scheme != "tcp":
            message = (
                f"device_id {device_id} is reserved on an RTU line, and most devices never answer to it. "
                f"Give the device an address from 1 to {LAST_RTU_ADDRESS}."
            )
            # Some do answer, and a site that works must not be refused.
            yield Finding(place, message, warning=True)


def _points(wiring: StationWiring) -> Iterator[tuple[tuple[str, ...], Wired]]:
    """Each with its place under the station."""
    for pump, drive in wiring.drives.items():
        yield from ((("pumps", pump), wired) for wired in drive.points.values())
    yield from ((place_of(role), wired) for role, wired in wiring.sensors.items())
    yield from ((("outputs", key), output.wired) for key, output in wiring.outputs.items())


def check_drives(
    site: SiteSpec, wiring: Mapping[str, StationWiring], profiles: Mapping[str, ProfileSpec | None]
) -> Iterator[Finding]:
    told: set[tuple[str, str]] = set()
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
        for pump_name, pump in station.pumps.items():
            if station.on_shutdown == "hold" and (
                pump.switch or wiring[name].drives[pump_name].profile.watchdog.never_stops
            ):
                message = (
                    f"{pump_name} may have no bus timeout that stops it, and would then run on unwatched. "
                    "Make sure of it, or use stop."
                )
                yield Finding(("stations", name, "on_shutdown"), message, warning=True)
            spec = profiles.get(pump.drive.profile) if pump.drive else None
            if pump.drive is None or spec is None:
                continue
            notes = []
            if spec.maturity == "experimental":
                notes.append(
                    "this profile is experimental. Check it against the drive's manual before it moves a motor."
                )
            if spec.points["speed"].unit == "Hz" and pump.drive.rated_frequency is None:
                notes.append("this profile works in Hz, and 50 Hz is taken as rated speed. State 'rated_frequency'.")
            for note in notes:
                if (pump.drive.profile, note) not in told:
                    told.add((pump.drive.profile, note))
                    yield Finding(("stations", name, "pumps", pump_name, "drive"), note, warning=True)
            if (station.cycle or 0) > 2 and pump.drive.profile != "generic" and ("cycle", name) not in told:
                told.add(("cycle", name))
                yield Finding(
                    ("stations", name, "cycle"),
                    "a drive's bus timeout may be as short as 3 s. Set it well over this.",
                    warning=True,
                )
