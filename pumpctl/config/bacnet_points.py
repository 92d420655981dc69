"""The objects of a site's BACnet device, with their numbers, and the checks of its section.

Each station, pump and remote sensor has a block of a hundred numbers, which follows from its name alone. So nothing
is stored, and nothing else in the file moves it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from hashlib import sha256
from ipaddress import IPv4Address
from itertools import count
from typing import TYPE_CHECKING

from pumpctl.bacnet.point import Point
from pumpctl.config.site_schema import LAST_BLOCK
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.fields import suggestion
from pumpctl.inputs.validation import Finding
from pumpctl.signals import kind_of
from pumpctl.telemetry.points import ACTIONS, ALARMS, PUMP, STATION, UNITS, Row, remote

if TYPE_CHECKING:
    from pumpctl.config.site import Site

BLOCK = 100


def _block(name: str, attempt: int = 0) -> int:
    return 1 + int.from_bytes(sha256(f"{attempt} {name}".encode()).digest()[:8]) % LAST_BLOCK


def _tables(site: Site) -> Iterator[tuple[str, str, str | None, Sequence[Row]]]:
    """The name of each block, its station and pump, and its rows."""
    for station, spec in site.spec.stations.items():
        yield station, station, None, STATION
        yield station, station, None, ALARMS
        for name in spec.sensors.remote:
            yield f"{station}.remote_{name}", station, None, [remote(name)]
        for pump in spec.pumps:
            yield f"{station}.{pump}", station, pump, PUMP


def _blocks(site: Site) -> dict[str, int]:
    """Names that would share a block all leave it, so that a number never comes to mean another pump."""
    names = sorted({name for name, *_ in _tables(site)})
    stated = site.spec.bacnet.blocks if site.spec.bacnet else {}
    found = {name: stated.get(name) or _block(name) for name in names}
    uses = Counter(found.values())
    for name in names:
        if uses[found[name]] > 1 and name not in stated:
            found[name] = next(block for attempt in count(1) if (block := _block(name, attempt)) not in uses)
            uses[found[name]] = 1
    return found


def _features(site: Site, station: str) -> set[str]:
    """What the rows may need."""
    spec, settings = site.spec.stations[station], site.settings(station)
    mode, driven = spec.control.kind, station in site.stations
    has = {
        "": True,
        "pumps": driven,
        "supervise": not driven,
        "energy": driven or "power" in settings.sensors,
        "setpoint": mode.holds_setpoint or "setpoint" in settings.commands.actions,
        "flow_setpoint": mode.sets_flow,
        "tank": "fill_level" in mode.points,
        "generator": "permit" in mode.points,
        "disinfection": "disinfect" in mode.points,
        "valve": "valves" in mode.points,
        "outputs": bool(settings.outputs),
    }
    found = {key for key, present in has.items() if present} | settings.outputs | settings.sensors
    found |= {kind_of(role) for role in settings.sensors}
    return found | {f"allow:{action}" for action in settings.commands.actions if settings.commands.over_bacnet}


def site_points(site: Site) -> list[tuple[Point, Row]]:
    blocks, units, found = _blocks(site), UNITS[site.spec.units], []
    features = {station: _features(site, station) for station in site.spec.stations}
    reports = {station: site.reports(station) for station in site.stations}
    for name, station, pump, rows in _tables(site):
        settings, has = site.settings(station), features[station]
        if pump:
            has = has | reports[station][pump]
        for place, row in enumerate(rows):
            if row.needs not in has:
                continue
            unit, states = (units[row.form], ()) if isinstance(row.form, str) else (None, row.form)
            writable, limits = f"allow:{ACTIONS.get(row.key)}" in has, None
            if unit and writable and (bounds := settings.commands.setpoints):
                limits = (bounds[0] * (factor := settings.pascal_per_metre * unit.factor), bounds[1] * factor)
            if unit and row.key == "heartbeat":
                unit = unit._replace(step=float(round(10 / settings.cycle)))
            full_name = f"{name if pump else station}.{row.key}"
            about = full_name, row.kind, blocks[name] * BLOCK + place, row.description, station, pump, row.key
            found.append((Point(*about, unit, states, row.key in ACTIONS, writable, limits), row))
    return found


def device_name(site: Site) -> str:
    return (site.spec.bacnet and site.spec.bacnet.name) or f"pumpctl-{site.name}"


def check_bacnet(site: Site) -> Iterator[Finding]:
    keys = site.spec.bacnet
    commanded = [name for name in site.spec.stations if site.settings(name).commands.over_bacnet]
    if keys is None:
        for name in commanded:
            message = "this needs a BACnet device. Add 'bacnet: {listen: ..., device_id: ...}' at the top of the file."
            yield Finding(("stations", name, "commands", "over_bacnet"), message)
        return
    if commanded and not keys.commands_from and not IPv4Address(keys.listen.host).is_loopback:
        message = (
            f"BACnet has no passwords, so whoever reaches it can command {', '.join(commanded)}. Add commands_from."
        )
        yield Finding(("bacnet", "listen"), message, warning=True)
    if keys.bbmd and keys.bbmd.prefix is not None:
        yield Finding(("bacnet", "bbmd"), "a BBMD's address takes no prefix. Write HOST:PORT.")
    blocks, stated = _blocks(site), Counter(keys.blocks.values())
    for name, block in keys.blocks.items():
        if name not in blocks:
            message = f"{quoted(name)} is no station, station.pump or remote sensor. {suggestion(name, blocks)}"
            yield Finding(("bacnet", "blocks", name), message)
        elif stated[block] > 1:
            yield Finding(("bacnet", "blocks", name), "another name has this block too. Give each its own.")
    for name, block in blocks.items():
        if name not in keys.blocks and block != (usual := _block(name)):
            message = (
                f"the BACnet numbers of {name} have moved, since another name has block {usual} too. "
                f"If the building already uses them, add 'blocks: {{\"{name}\": {usual}}}'."
            )
            if usual not in stated:
                yield Finding(("bacnet",), message, warning=True)
    points = [point for point, _ in site_points(site)]
    names = Counter([device_name(site), *(point.name for point in points)])
    numbers = Counter(point.identifier for point in points)
    if twice := [point.name for point in points if names[point.name] > 1 or numbers[point.identifier] > 1]:
        yield Finding(("bacnet",), f"{quoted(twice[0])} would clash with another object. Rename a station or a pump.")
