"""The few messages that a client needs, as bytes (ASHRAE 135, clauses 6, 20 and 21).

bacpypes3's stack takes so long over a request that 200 valves, read one property at a time, would cost more than the
daemon's 1 % of a core. Whatever decodes here raises ValueError on bytes that make no sense.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from pumpctl.fieldbus.bacnet.points import ANY, DEVICE, TYPES, ObjectId
from pumpctl.fieldbus.bacnet.wiring import Remote

# Kinds of message, services, and properties.
REQUEST, UNCONFIRMED, SIMPLE_ACK, COMPLEX_ACK, ERROR, REJECT, ABORT = 0, 1, 2, 3, 5, 6, 7
I_AM, WHO_IS, READ, READ_MULTIPLE, WRITE = 0, 8, 12, 14, 15
MAX_APDU, IDENTIFIER, OBJECT_LIST, NAME, OUT_OF_SERVICE, VALUE, PRIORITIES = 62, 75, 76, 77, 81, 85, 87
SERVICES, RELIABILITY, RELINQUISH_DEFAULT, RESOLUTION, FLAGS, UNITS = 97, 103, 104, 106, 111, 117
UNKNOWN_OBJECT, UNKNOWN_PROPERTY = 31, 32
# The bits of the status flags.
FAULT, OVERRIDDEN, OUT_OF_USE = 1, 2, 3
EVERYWHERE: Remote = (0xFFFF, b"")

_WORDS = {
    ERROR: {
        2: "it is being configured",
        3: "it is busy",
        5: "the service is not allowed",
        9: "the data type is wrong",
        26: "a password is needed",
        27: "reading is not allowed",
        29: "the request is denied",
        UNKNOWN_OBJECT: "there is no such object",
        UNKNOWN_PROPERTY: "there is no such property",
        36: "it has no objects of this type",
        37: "the value is out of range",
        40: "writing is not allowed",
        82: "it is busy",
    },
    REJECT: {9: "it does not offer the service"},
    ABORT: {4: "the answer is too long for it", 9: "it is out of resources"},
}
_PASSING = {ERROR: (2, 3, 30, 82), ABORT: (3, 8, 9, 10)}
_CHARACTERS = {0: "utf-8", 3: "utf-32-be", 4: "utf-16-be"}


class Ref(NamedTuple):
    object: ObjectId
    property: int
    element: int | None = None


class Tag(NamedTuple):
    """A context tag. It holds bytes, or the items between its opening and its closing."""

    number: int
    held: Any


@dataclass(frozen=True, slots=True)
class Refusal:
    """An error, a reject or an abort with its `code`, or a failure that has only `words`."""

    kind: int
    code: int = 0
    words: str = ""

    @property
    def passing(self) -> bool:
        """Whether the same request may succeed in a moment."""
        return bool(self.words) or self.code in _PASSING.get(self.kind, ())

    def is_error(self, code: int) -> bool:
        return (self.kind, self.code) == (ERROR, code)

    def __str__(self) -> str:
        if self.words:
            return self.words
        name = {ERROR: "error", REJECT: "reject", ABORT: "abort"}[self.kind]
        return f"{_WORDS[self.kind].get(self.code, 'it refuses')} (BACnet {name} {self.code})"


GARBLED = Refusal(ABORT, words="its answer makes no sense")


def _tagged(number: int, body: bytes, context: bool = False) -> bytes:
    first = number << 4 | 8 * context
    return (bytes([first | len(body)]) if len(body) < 5 else bytes([first | 5, len(body)])) + body


def _octets(value: int) -> bytes:
    if isinstance(value, ObjectId):
        return (value.type << 22 | value.instance).to_bytes(4)
    return value.to_bytes((value.bit_length() + 7) // 8 or 1)


def context(number: int, value: Any) -> bytes:
    """A whole number or an object."""
    return _tagged(number, _octets(value), context=True)


def enclosed(number: int, body: bytes) -> bytes:
    return bytes([number << 4 | 0xE]) + body + bytes([number << 4 | 0xF])


def encoded(kind: str, value: Any) -> bytes:
    """A value of a data type. None is NULL."""
    if value is None:
        return b"\0"
    match kind:
        case "boolean":
            return bytes([0x10 | bool(value)])
        case "real" | "double":
            return _tagged(4, struct.pack(">f", value)) if kind == "real" else _tagged(5, struct.pack(">d", value))
        case "signed":
            return _tagged(3, round(value).to_bytes(round(value).bit_length() // 8 + 1, signed=True))
        case "text":
            return _tagged(7, b"\0" + value.encode()[:250])
        case "bits":
            size = (len(value) + 7) // 8
            bits = sum(bool(bit) << 8 * size - 1 - n for n, bit in enumerate(value))
            return _tagged(8, bytes([-len(value) % 8]) + bits.to_bytes(size))
        case "object":
            return _tagged(12, _octets(value))
    return _tagged(2 if kind == "unsigned" else 9, _octets(max(0, round(value))))


def object_of(octets: bytes) -> ObjectId:
    if not isinstance(octets, bytes) or len(octets) != 4:
        raise ValueError("not an object")
    return ObjectId(*divmod(int.from_bytes(octets), 1 << 22))


def _primitive(number: int, body: bytes) -> Any:
    """A string of bits becomes the set of those that are 1. What is of no use here stays bytes."""
    if number in (2, 3, 9) and 0 < len(body) <= 8:
        return int.from_bytes(body, signed=number == 3)
    if (number, len(body)) in ((4, 4), (5, 8)):
        return struct.unpack(">f" if number == 4 else ">d", body)[0]
    if number == 7 and body:
        return body[1:].decode(_CHARACTERS.get(body[0], "latin-1"), "replace")
    if number == 8 and body:
        return frozenset(n for n in range(8 * len(body) - 8 - body[0]) if body[1 + n // 8] & 0x80 >> n % 8)
    return object_of(body) if number == 12 else None if number == 0 else body


def decoded(data: bytes) -> list[Any]:
    """Values and context tags, in their order."""
    stack, at = [Tag(-1, [])], 0
    try:
        while at < len(data):
            number, is_context, size, at = data[at] >> 4, data[at] & 8, data[at] & 7, at + 1
            if number == 15:
                number, at = data[at], at + 1
            if is_context and size == 6:
                stack[-1].held.append(opened := Tag(number, []))
                stack.append(opened)
            elif is_context and size == 7:
                if stack.pop().number != number:
                    raise IndexError
            elif number == 1 and not is_context:
                stack[-1].held.append(bool(size))
            else:
                if size == 5:
                    size, at = (data[at], at + 1) if data[at] < 254 else (int.from_bytes(data[at + 1 : at + 3]), at + 3)
                body, at = data[at : at + size], at + size
                stack[-1].held.append(Tag(number, body) if is_context else _primitive(number, body))
    except IndexError:
        raise ValueError("cut short") from None
    if at > len(data) or len(stack) > 1:
        raise ValueError("cut short")
    items: list[Any] = stack[0].held
    return items


def network_header(to: Remote | None = None, source: Remote | None = None, expects_reply: bool = False) -> bytes:
    header = bytes([1, 0x20 * bool(to) | 8 * bool(source) | 4 * expects_reply])
    for network, mac in filter(None, (to, source)):
        header += network.to_bytes(2) + bytes([len(mac)]) + mac
    return header + b"\xff" * bool(to)


def split_network(data: bytes) -> tuple[Remote | None, Remote | None, bool, bytes]:
    """Its destination and source beyond a router, whether it is a router's own message, and the rest."""
    if len(data) < 4 or data[0] != 1:
        raise ValueError("not BACnet")
    places: list[Remote | None] = [None, None]
    at = 2
    for n, bit in enumerate((0x20, 8)):
        if data[1] & bit:
            end = at + 3 + int.from_bytes(data[at + 2 : at + 3])
            places[n], at = (int.from_bytes(data[at : at + 2]), data[at + 3 : end]), end
    if len(rest := data[at + bool(places[0]) :]) < 2:
        raise ValueError("cut short")
    return places[0], places[1], bool(data[1] & 0x80), rest


def naming(ref: Ref, first: int) -> bytes:
    """A property and its element, under tags that count from `first`."""
    return context(first, ref.property) + (b"" if ref.element is None else context(first + 1, ref.element))


def read_request(ref: Ref) -> bytes:
    return context(0, ref.object) + naming(ref, 1)


def read_multiple_request(refs: Sequence[Ref]) -> bytes:
    return b"".join(
        context(0, named) + enclosed(1, b"".join(naming(ref, 0) for ref in own))
        for named, own in groupby(refs, lambda ref: ref.object)
    )


def write_request(named: ObjectId, value: float | None, priority: int) -> bytes:
    return read_request(Ref(named, VALUE)) + enclosed(3, encoded(TYPES[named.type][2], value)) + context(4, priority)


def who_is(device_id: int | None) -> bytes:
    limits = b"" if device_id is None else context(0, device_id) + context(1, device_id)
    return network_header(EVERYWHERE) + bytes([UNCONFIRMED << 4, WHO_IS]) + limits


def _error(items: list[Any]) -> Refusal:
    match items:
        case [int(), int(code)]:
            return Refusal(ERROR, code)
    return Refusal(ERROR)


def refusal_in(answer: bytes) -> Refusal | None:
    if (kind := answer[0] >> 4) in (REJECT, ABORT):
        return Refusal(kind, answer[2])
    try:
        return _error(decoded(answer[3:])) if kind == ERROR else None
    except ValueError:
        return Refusal(ERROR)


def _value(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def read_answer(body: bytes, ref: Ref) -> Any:
    """One value, or a list of several."""
    match decoded(body):
        case [Tag(0, named), Tag(1, bytes(which)), *_, Tag(3, list(items))] if int.from_bytes(which) == ref.property:
            if ref.object in (object_of(named), (DEVICE, ANY)):
                return _value(items)
    raise ValueError("not what was asked for")


def read_multiple_answer(body: bytes, refs: Sequence[Ref]) -> list[Any]:
    """A value or a refusal for each."""
    found: dict[tuple[object, ...], Any] = {}
    named = which = element = None
    for outer in decoded(body):
        match outer:
            case Tag(0, octets):
                named = object_of(octets)
            case Tag(1, list(results)):
                for inner in results:
                    match inner:
                        case Tag(2, bytes(octets)):
                            which, element = int.from_bytes(octets), None
                        case Tag(3, bytes(octets)):
                            element = int.from_bytes(octets)
                        case Tag(4 | 5, list(items)):
                            found[named, which, element] = _value(items) if inner.number == 4 else _error(items)
    if not all(ref in found for ref in refs):
        raise ValueError("not what was asked for")
    return [found[ref] for ref in refs]
