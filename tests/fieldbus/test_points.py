import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpctl.fieldbus.modbus.points import BadValue, Point

LOOP = Point("input", 0, scale=62.5, offset=-250_000, limits=(4000, 20000))


def float_words(value):
    return list(struct.unpack(">HH", struct.pack(">f", value)))


@pytest.mark.parametrize(
    ("point", "words"),
    [
        *((LOOP, [raw]) for raw in (0, 3500, 21100, 0x8000, 0xFFFF)),
        (Point("input", 0), [0xFFFF]),
        (Point("input", 0), [0x8000]),
        (Point("input", 0, "int16"), [0x8000]),
        (Point("input", 0, "uint32"), [0xFFFF, 0xFFFF]),
        (Point("input", 0, "float32"), float_words(math.nan)),
        (Point("input", 0, "float32"), float_words(math.inf)),
    ],
)
def test_no_data_is_unknown_and_never_zero(point, words):
    with pytest.raises(BadValue):
        point.decode(words)


def test_a_code_inside_the_range_is_a_value():
    assert Point("input", 0, limits=(0, 65535)).decode([0x8000]) == 32768
    assert LOOP.decode([3900]) == approx(-6250)


def test_swapped_words_are_bad_with_a_hint():
    with pytest.raises(BadValue, match="word_order"):
        Point("input", 0, "float32", limits=(0, 10)).decode(float_words(4.5)[::-1])
    assert Point("input", 0, "float32", low_word_first=True).decode(float_words(4.5)[::-1]) == 4.5


def test_values_are_rounded_and_refused_if_they_do_not_fit():
    tenths = Point("holding", 0, scale=0.1)
    assert tenths.encode(40.3) == [403]
    for value in (6553.6, -0.1, math.nan):
        with pytest.raises(BadValue):
            tenths.encode(value)


@given(
    st.sampled_from(["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 30000),
    st.floats(1e-3, 1e3),
)
def test_values_survive_the_wire(kind, swapped, bytes_swapped, raw, scale):
    point = Point("input", 0, kind, swapped, scale, 5.0, low_byte_first=bytes_swapped)
    assert point.decode(point.encode(5 + raw * scale)) == approx(5 + raw * scale, rel=1e-6)
