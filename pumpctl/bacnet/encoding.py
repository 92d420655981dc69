"""The device's answers as octets (clause 20.2). Through bacpypes3's classes, a long one would delay a cycle."""

import struct
from collections.abc import Collection

NULL = b"\0"


def _tagged(number: int, data: bytes, context: int | None = None) -> bytes:
    head = number << 4 if context is None else context << 4 | 8
    if len(data) < 5:
        return bytes([head | len(data)]) + data
    return (bytes([head | 5, len(data)]) if len(data) < 254 else struct.pack("!BBH", head | 5, 254, len(data))) + data


def _octets(number: int) -> bytes:
    return int(number).to_bytes(max(1, (int(number).bit_length() + 7) // 8))


def boolean(value: bool, context: int | None = None) -> bytes:
    return bytes([0x10 | value]) if context is None else _tagged(1, bytes([value]), context)


def unsigned(value: int, context: int | None = None) -> bytes:
    return _tagged(2, _octets(value), context)


def real(value: float) -> bytes:
    return _tagged(4, struct.pack("!f", value if abs(value) < 3e38 else float("nan")))


def octets(value: bytes) -> bytes:
    return _tagged(6, value)


def text(value: str) -> bytes:
    return _tagged(7, b"\0" + value.encode(errors="replace"))


def bits(count: int, set_bits: Collection[int]) -> bytes:
    size = (count + 7) // 8
    return _tagged(8, bytes([8 * size - count]) + sum(1 << 8 * size - 1 - each for each in set_bits).to_bytes(size))


def enumerated(value: int) -> bytes:
    return _tagged(9, _octets(value))


def identifier(of: tuple[int, int], context: int | None = None) -> bytes:
    return _tagged(12, (of[0] << 22 | of[1]).to_bytes(4), context)


def within(context: int, *parts: bytes) -> bytes:
    return b"".join([bytes([context << 4 | 14]), *parts, bytes([context << 4 | 15])])
