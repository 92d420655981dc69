"""Plays a site's BACnet devices from its simulated plants.

The first device of a bus is at the URL itself. It is also the router to the others, and a BBMD's work is not played.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from math import isfinite
from typing import Any

from pumpctl.bacnet import Endpoint
from pumpctl.bacnet.link import Link, Peer
from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.frames import Ref, Tag, context, enclosed, encoded
from pumpctl.fieldbus.bacnet.points import ANY, DEVICE, TYPES, ObjectId, Point
from pumpctl.fieldbus.bacnet.port import resolved
from pumpctl.fieldbus.bacnet.units import code_of
from pumpctl.fieldbus.bacnet.wiring import BusSettings, Remote, StationWiring, WiredOutput
from pumpctl.fieldbus.base import ServedBuilding, ServedStation
from pumpctl.signals import Readings, Sample

log = logging.getLogger("pumpctl")

LONGEST, VIRTUAL_NETWORK = 480, 65000
_OBJECT_TYPE, _BAD_TYPE, _OUT_OF_RANGE, _WRITE_DENIED, _BAD_INDEX, _NO_ARRAY = 79, 9, 37, 40, 42, 50
_UNRELIABLE, _NO_SEGMENTS, _UNKNOWN_SERVICE, _BAD_TAG = 7, 3, 9, 4
# A property's value, or the values of an array.
Properties = dict[int, bytes | list[bytes]]


class Refused(Exception):
    def __init__(self, code: int) -> None:
        self.body = encoded("enumerated", 1 if code == frames.UNKNOWN_OBJECT else 2) + encoded("enumerated", code)


class Played:
    """An object that shows a sample. While that has no value, the last one stands under a fault flag."""

    def __init__(self, name: str, point: Point, shows: Callable[[], Sample]) -> None:
        self.name, self.point, self.shows = name, point, shows
        self._kind, self._raw = TYPES[point.object.type][2], 0.0

    def properties(self) -> Properties:
        value = self.shows().value
        self._raw = self._raw if value is None else self.point.encode(value)
        units = {frames.UNITS: encoded("enumerated", code_of(self.point))} if self.point.object.analog else {}
        return {
            frames.VALUE: encoded(self._kind, self._raw),
            frames.FLAGS: encoded("bits", (False, value is None, False, False)),
            frames.RELIABILITY: encoded("enumerated", _UNRELIABLE * (value is None)),
            frames.OUT_OF_SERVICE: encoded("boolean", False),
            **units,
        }

    def write(self, raw: Any, priority: int) -> None:
        raise Refused(_WRITE_DENIED)


class Commandable(Played):
    """`commands` are the values by priority, and `default` holds without any. `apply` is given the one in force."""

    def __init__(
        self,
        name: str,
        point: Point,
        health: Callable[[], Sample | None],
        commands: dict[int, float],
        default: float,
        apply: Callable[[float], None] = lambda value: None,
    ) -> None:
        super().__init__(name, point, lambda: health() or Sample(self._in_force()))
        self._commands, self._default, self._apply = commands, default, apply

    def _in_force(self) -> float:
        return self._commands[min(self._commands)] if self._commands else self._default

    def properties(self) -> Properties:
        values = [*map(self._commands.get, range(1, 17)), self._default]
        *slots, default = (encoded(self._kind, each if each is None else self.point.encode(each)) for each in values)
        return super().properties() | {frames.PRIORITIES: slots, frames.RELINQUISH_DEFAULT: default}

    def write(self, raw: Any, priority: int) -> None:
        if raw is not None and type(raw) is not (float if self._kind in ("real", "double") else int):
            raise Refused(_BAD_TYPE)
        most = 1 if self.point.object.binary else 1e9
        if not 1 <= priority <= 16 or (raw is not None and not (isfinite(raw) and 0 <= raw <= most)):
            raise Refused(_OUT_OF_RANGE)
        if raw is None:
            self._commands.pop(priority, None)
        else:
            self._commands[priority] = raw * self.point.scale + self.point.offset
        self._apply(self._in_force())


class PlayedDevice:
    def __init__(self, device_id: int) -> None:
        self.named = ObjectId(DEVICE, device_id)
        self.objects: dict[ObjectId, Played] = {}

    @property
    def mute(self) -> bool:
        return any(each.shows().device for each in self.objects.values())

    def i_am(self) -> bytes:
        about = encoded("unsigned", LONGEST) + encoded("enumerated", _NO_SEGMENTS) + encoded("unsigned", 0)
        return bytes([frames.UNCONFIRMED << 4, frames.I_AM]) + encoded("object", self.named) + about

    def answer(self, request: bytes) -> bytes:
        invoke_id, service = request[2:4]
        try:
            if request[0] & 8 or service not in (frames.READ, frames.READ_MULTIPLE, frames.WRITE):
                return bytes([frames.REJECT << 4, invoke_id, _UNKNOWN_SERVICE])
            body = self._carry_out(service, frames.decoded(request[4:]))
        except Refused as refusal:
            return bytes([frames.ERROR << 4, invoke_id, service]) + refusal.body
        except (ValueError, LookupError, TypeError, AttributeError):
            return bytes([frames.REJECT << 4, invoke_id, _BAD_TAG])
        if len(body) + 3 > LONGEST:
            return bytes([frames.ABORT << 4 | 1, invoke_id, 4])
        return bytes([(frames.COMPLEX_ACK if body else frames.SIMPLE_ACK) << 4, invoke_id, service]) + body

    def _carry_out(self, service: int, tags: list[Tag]) -> bytes:
        if service == frames.READ_MULTIPLE:
            pairs = zip(tags[::2], tags[1::2], strict=True)
            return b"".join(self._results(self._named(named.held), listed.held) for named, listed in pairs)
        given = {tag.number: tag.held for tag in tags}
        ref = Ref(self._named(given[0]), int.from_bytes(given[1]), int.from_bytes(given[2]) if 2 in given else None)
        value = self._read(ref)
        if service == frames.READ:
            return frames.read_request(ref) + enclosed(3, value)
        if ref.property != frames.VALUE:
            raise Refused(_WRITE_DENIED)
        (raw,) = given[3]
        self.objects[ref.object].write(raw, int.from_bytes(given.get(4, b"\x10")))
        return b""

    def _named(self, octets: bytes) -> ObjectId:
        named = frames.object_of(octets)
        return self.named if named == (DEVICE, ANY) else named

    def _results(self, named: ObjectId, listed: list[Tag]) -> bytes:
        refs: list[Ref] = []
        for tag in listed:
            number = int.from_bytes(tag.held)
            refs.append(refs.pop()._replace(element=number) if tag.number else Ref(named, number))
        results = b""
        for ref in refs:
            try:
                results += frames.naming(ref, 2) + enclosed(4, self._read(ref))
            except Refused as refusal:
                results += frames.naming(ref, 2) + enclosed(5, refusal.body)
        return context(0, named) + enclosed(1, results)

    def _read(self, ref: Ref) -> bytes:
        if (value := self._properties(ref.object).get(ref.property)) is None:
            raise Refused(frames.UNKNOWN_PROPERTY)
        if ref.element is None:
            return value if isinstance(value, bytes) else b"".join(value)
        if isinstance(value, bytes) or ref.element > len(value):
            raise Refused(_NO_ARRAY if isinstance(value, bytes) else _BAD_INDEX)
        return value[ref.element - 1] if ref.element else encoded("unsigned", len(value))

    def _properties(self, named: ObjectId) -> Properties:
        own: Properties = {frames.IDENTIFIER: encoded("object", named), _OBJECT_TYPE: encoded("enumerated", named.type)}
        if played := self.objects.get(named):
            return own | {frames.NAME: encoded("text", played.name)} | played.properties()
        if named != self.named:
            raise Refused(frames.UNKNOWN_OBJECT)
        offered = [n in (frames.READ, frames.READ_MULTIPLE, frames.WRITE, 34) for n in range(41)]
        return own | {
            frames.NAME: encoded("text", f"simulated {named.instance}"),
            frames.MAX_APDU: encoded("unsigned", LONGEST),
            frames.SERVICES: encoded("bits", offered),
            frames.OBJECT_LIST: [encoded("object", each) for each in (named, *self.objects)],
        }


class PlayedBus:
    def __init__(self, link: Link, devices: Mapping[int, PlayedDevice], remotes: Mapping[int, Remote]) -> None:
        self._link, link.client = link, self
        self._at: dict[Remote | None, PlayedDevice] = {}
        for device_id, device in devices.items():
            virtual = (VIRTUAL_NETWORK, device_id.to_bytes(3)) if None in self._at else None
            self._at[remotes.get(device_id, virtual)] = device

    def hear(self, npdu: bytes, source: Peer) -> bool:
        to, origin, from_router, body = frames.split_network(npdu)
        if from_router:
            return True
        if body[:2] == bytes([frames.UNCONFIRMED << 4, frames.WHO_IS]):
            low, high = [int.from_bytes(tag.held) for tag in frames.decoded(body[2:])] or (0, ANY)
            for place, each in self._at.items():
                if low <= each.named.instance <= high and not each.mute:
                    self._link.send(frames.network_header(origin, place) + each.i_am(), source)
        elif body[0] >> 4 == frames.REQUEST and (device := self._at.get(to)) and not device.mute:
            self._link.send(frames.network_header(origin, to) + device.answer(body), source)
        return True


def _one_look(plant: ServedStation) -> Callable[[], Readings]:
    """The plant is read once for a request, and not once for each of a device's hundreds of objects."""
    kept: list[Readings] = []

    def readings() -> Readings:
        if not kept:
            kept.append(plant.readings())
            asyncio.get_running_loop().call_soon(kept.clear)
        return kept[0]

    return readings


def _output(name: str, key: str, output: WiredOutput, plant: ServedStation) -> Played:
    def switch(raw: float) -> None:
        plant.switch({key: raw == output.on})

    return Commandable(f"{name}.{key}", output.wired.point, lambda: None, {}, output.off, switch)


def _setpoint(name: str, point: Point, building: ServedBuilding, look: Callable[[], Readings]) -> Played:
    return Commandable(
        f"{name}.setpoint", point, lambda: look().setpoint_failure, building.commands, building.own_setpoint
    )


def _shown(wiring: StationWiring, role: str, look: Callable[[], Readings]) -> Sample:
    return wiring.simulated(role, look())


@asynccontextmanager
async def serve(
    buses: Mapping[str, BusSettings], stations: Mapping[str, StationWiring], plants: Mapping[str, ServedStation]
) -> AsyncIterator[None]:
    devices: dict[str, dict[int, PlayedDevice]] = {}
    for name, plant in plants.items():
        wiring, look = stations[name], _one_look(plant)
        played = [
            (each, Played(f"{name}.{role.replace(':', '.')}", each.point, partial(_shown, wiring, role, look)))
            for role, each in wiring.sensors.items()
        ]
        played += [(each.wired, _output(name, key, each, plant)) for key, each in wiring.outputs.items()]
        if wiring.setpoint and isinstance(plant, ServedBuilding):
            played.append((wiring.setpoint, _setpoint(name, wiring.setpoint.point, plant, look)))
        for wired, each in played:
            device = devices.setdefault(wired.bus, {}).setdefault(wired.device_id, PlayedDevice(wired.device_id))
            device.objects[wired.point.object] = each
    with ExitStack() as links:
        for name, own in devices.items():
            bus, link = buses[name], None
            with suppress(OSError):
                link = Link(Endpoint(*await resolved(bus.address)))
            if link is None:
                raise OSError(
                    f"bus {name} cannot listen on {bus.address}: it is in use, or not this machine's. Try --rehearse."
                )
            links.callback(link.close)
            PlayedBus(link, own, bus.remotes)
            log.info("simulated plant: bus %s is served on %s", name, bus.address)
        yield
