"""pumpctl discover"""

import asyncio
import json
import re
from collections.abc import Iterator
from typing import Any

from pumpctl.cli.options import Given
from pumpctl.cli.output import print_json
from pumpctl.config.addresses import parse_bus_url
from pumpctl.fieldbus.bacnet.discover import Discovery, Found, discover
from pumpctl.fieldbus.bacnet.points import ANY
from pumpctl.fieldbus.bacnet.port import Route
from pumpctl.fieldbus.bacnet.units import NO_UNITS, SPELT, keys_for, name_of
from pumpctl.fieldbus.bacnet.wiring import BusAddress, BusSettings, mac_text, parse_mac
from pumpctl.inputs.errors import InputError, Problem, printable, quoted
from pumpctl.inputs.fields import parse_integer, parse_name


def run(given: Given) -> None:
    settings, device_id = _settings(given)
    found = asyncio.run(discover(settings, device_id))
    lines = dict(zip(found.objects, _lines(found, settings.name), strict=True))
    if given["as_json"]:
        devices = [{"device_id": each, **_place(route)} for each, route in found.devices.items()]
        objects = [_described(each) | {"line": line} for each, line in lines.items()]
        about = {"device_id": found.device_id, "name": found.name, "left_out": found.left_out}
        print_json(about | {"devices": devices, "objects": objects})
        return
    if found.device_id is not None:
        print(printable(f"# Device {found.device_id}, {quoted(found.name)}, is at {found.devices[found.device_id]}."))
    for each, line in lines.items():
        print(printable(f"{line}   # {_remark(each)}"))
    if found.left_out:
        print(f"# Left out, as objects that pumpctl cannot read: {found.left_out}.")
    for other, route in found.devices.items():
        if other != found.device_id:
            print(f"# Device {other} is at {route}. Give its id to list its objects.")


def _settings(given: Given) -> tuple[BusSettings, int | None]:
    try:
        address = parse_bus_url(given["url"] if "://" in given["url"] else f"bacnet://{given['url']}")
        if not isinstance(address, BusAddress):
            raise ValueError("only BACnet devices list their objects. Write bacnet://host:port.")
        device_id = parse_integer(given["device_id"]) if "device_id" in given else None
        if not 0 <= (device_id or 0) < ANY:
            raise ValueError(f"{quoted(device_id)} is not a device's id. Use 0 to {ANY - 1}.")
    except ValueError as error:
        raise InputError(Problem(str(error))) from None
    remotes = {}
    if "network" in given or "mac" in given:
        if device_id is None:
            raise given.refusal("network", "this needs the device's id. Give it after the URL.")
        network = int(given.within("network", given.parsed("network", parse_integer), 1, 65534))
        remotes[device_id] = network, given.parsed("mac", parse_mac)
    timeout = given.time("timeout", "20 ms", "3 s")
    return BusSettings(given.parsed("bus", parse_name), address, timeout, remotes), device_id


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d]\w*", text) and text.lower() not in (
        "null",
        "true",
        "false",
        "yes",
        "no",
        "on",
        "off",
    )
    return text if plain else json.dumps(text, ensure_ascii=False)


def _place(route: Route) -> dict[str, Any]:
    network, mac = route.remote or (None, b"")
    return {"address": str(Route(route.peer)), "network": network, "mac": mac_text(mac) if mac else None}


def _lines(found: Discovery, bus: str) -> Iterator[str]:
    taken: set[str] = set()
    for each in found.objects:
        key = re.sub(r"[\W_]+", "_", each.name.lower()).strip("_")[:30]
        while not key or key in taken:
            key = f"{key}_{each.object}".replace(",", "_").replace("-", "_").strip("_")
        taken.add(key)
        keys = [f"bus: {_scalar(bus)}", f"device_id: {found.device_id}", f'object: "{each.object}"']
        if found.device_id is not None and (remote := found.devices[found.device_id].remote):
            keys += [f"network: {remote[0]}", f"mac: {mac_text(remote[1])}"]
        keys += [keys_for(each.units)] if each.units in SPELT else []
        yield f"{_scalar(key)}: {{{', '.join(keys)}}}"


def _described(each: Found) -> dict[str, Any]:
    unit = None if each.units in (None, NO_UNITS) else name_of(each.units or 0)
    return {
        "object": str(each.object),
        "name": each.name,
        "value": each.value,
        "unit": unit,
        "problem": each.problem or None,
    }


def _remark(each: Found) -> str:
    if each.value is None:
        value = each.problem
    elif each.object.analog:
        value = f"{each.value:.5g} {_described(each)['unit'] or '(no unit)'}"
    else:
        value = f"state {each.value:g}" if each.object.multi_state else "on" if each.value else "off"
    return f"{each.name[:120] or each.object}: {value}"
