"""The properties of each kind of object, encoded. An array is a list."""

from collections.abc import Sequence
from math import nan
from zlib import crc32

from bacpypes3.basetypes import PropertyIdentifier as Id

from pumpctl import __version__
from pumpctl.bacnet.encoding import NULL, bits, boolean, enumerated, identifier, real, text, unsigned
from pumpctl.bacnet.point import TYPES, Point, Reading, Value
from pumpctl.bacnet.stack import LONGEST_APDU

Properties = dict[int, bytes | list[bytes]]

DEVICE = 8
VENDOR = 999  # pumpctl has none of its own, and this is bacpypes3's default.
NO_SEGMENTATION = 3
APDU_TIMEOUT_MS, APDU_RETRIES = 3000, 2
OPTIONAL = {
    *(Id.description, Id.reliability, Id.covIncrement, Id.minPresValue, Id.maxPresValue),
    *(Id.activeText, Id.inactiveText, Id.stateText, Id.activeCovSubscriptions),
}
_SERVICES = 5, 12, 14, 15, 33, 34  # SubscribeCOV, ReadProperty, its multiple, WriteProperty, Who-Has and Who-Is.
_FAULT, _OVERRIDDEN = 1, 2
_UNRELIABLE = 7


def present(point: Point, value: Value | None) -> bytes:
    """Only an analog object can say in its value that it has none. For the others there is the fault flag."""
    if point.kind.startswith("analog"):
        return real(nan if value is None else float(value))
    if point.kind.startswith("binary"):
        return enumerated(bool(value))
    return unsigned(int(value or 1)) if point.states else text(str(value or ""))


def status_flags(reading: Reading) -> bytes:
    return bits(4, [_FAULT] * (reading.value is None) + [_OVERRIDDEN] * reading.overridden)


def of_point(point: Point, reading: Reading) -> Properties:
    found: Properties = {
        Id.presentValue: present(point, reading.value),
        Id.description: text(point.description),
        Id.statusFlags: status_flags(reading),
        Id.eventState: enumerated(0),
        Id.reliability: enumerated(_UNRELIABLE * (reading.value is None)),
        Id.outOfService: boolean(False),
    }
    if point.unit:
        found |= {Id.units: enumerated(point.unit.code), Id.covIncrement: real(point.unit.step)}
    if point.limits:
        found |= {Id.minPresValue: real(point.limits[0]), Id.maxPresValue: real(point.limits[1])}
    if point.kind == "binary-input":
        found[Id.polarity] = enumerated(0)
    if point.kind.startswith("binary"):
        found |= {Id.inactiveText: text(point.states[0]), Id.activeText: text(point.states[1])}
    elif point.states:
        found |= {Id.numberOfStates: unsigned(len(point.states)), Id.stateText: [text(each) for each in point.states]}
    if point.commandable:
        held = reading.priorities
        found[Id.priorityArray] = [present(point, held[n]) if n in held else NULL for n in range(1, 17)]
        found[Id.relinquishDefault] = present(point, reading.default)
    return _named(point.identifier, point.name, found)


def of_device(number: int, name: str, description: str, points: Sequence[Point]) -> Properties:
    """Revision 14 is the last that needs no network port object."""
    objects = [identifier((DEVICE, number)), *(identifier(point.identifier) for point in points)]
    found: Properties = {
        Id.description: text(description),
        Id.systemStatus: enumerated(0),
        Id.vendorName: text("pumpctl"),
        Id.vendorIdentifier: unsigned(VENDOR),
        Id.modelName: text("pumpctl"),
        Id.firmwareRevision: text(__version__),
        Id.applicationSoftwareVersion: text(__version__),
        Id.protocolVersion: unsigned(1),
        Id.protocolRevision: unsigned(14),
        Id.protocolServicesSupported: bits(41, _SERVICES),
        Id.protocolObjectTypesSupported: bits(55, [DEVICE, *TYPES.values()]),
        Id.objectList: objects,
        Id.maxApduLengthAccepted: unsigned(LONGEST_APDU),
        Id.segmentationSupported: enumerated(NO_SEGMENTATION),
        Id.apduTimeout: unsigned(APDU_TIMEOUT_MS),
        Id.numberOfApduRetries: unsigned(APDU_RETRIES),
        Id.deviceAddressBinding: b"",
        Id.databaseRevision: unsigned(crc32(b"".join(objects) + "".join([name, *(p.name for p in points)]).encode())),
        Id.activeCovSubscriptions: b"",
    }
    return _named((DEVICE, number), name, found)


def _named(of: tuple[int, int], name: str, others: Properties) -> Properties:
    named: Properties = {
        Id.objectIdentifier: identifier(of),
        Id.objectName: text(name),
        Id.objectType: enumerated(of[0]),
    }
    return named | others | {Id.propertyList: [enumerated(each) for each in others]}
