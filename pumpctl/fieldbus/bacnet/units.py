"""BACnet's engineering units, against those of the site file."""

from math import isclose

from pumpctl.fieldbus.bacnet.points import Point
from pumpctl.inputs.units import Unit, find_unit

NO_UNITS = 95
_DIMENSIONS = ("pressure", "length", "flow", "power", "share", "temperature")
# By BACnet's number: the unit as a site file spells it, and its `scale` there.
SPELT: dict[int, tuple[str, float]] = {
    53: ("Pa", 1),
    54: ("kPa", 1),
    55: ("bar", 1),
    56: ("psi", 1),
    133: ("hPa", 1),
    134: ("mbar", 1),
    57: ("mH2O", 0.01),
    206: ("mH2O", 0.001),
    58: ("inH2O", 1),
    59: ("mmHg", 1),
    60: ("cmHg", 1),
    61: ("inHg", 1),
    30: ("mm", 1),
    118: ("cm", 1),
    31: ("m", 1),
    32: ("in", 1),
    33: ("ft", 1),
    85: ("m3/s", 1),
    165: ("m3/min", 1),
    135: ("m3/h", 1),
    87: ("l/s", 1),
    88: ("l/min", 1),
    136: ("l/h", 1),
    89: ("gpm", 1),
    192: ("gph", 1),
    86: ("igpm", 1),
    47: ("W", 1),
    48: ("kW", 1),
    49: ("kW", 1000),
    51: ("hp", 1),
    98: ("%", 1),
    62: ("°C", 1),
    63: ("K", 1),
    64: ("°F", 1),
}


def _worth(unit: Unit, scale: float) -> tuple[str, float, float]:
    """BACnet has no feet or metres of water, so a length stands for them."""
    if unit.dimension == "length":
        return "pressure", unit.factor * scale * 9806.65, 0.0
    return unit.dimension, unit.factor * scale, unit.zero


def agrees(point: Point, code: int) -> bool:
    """For a point that has a unit, and a code in `SPELT`."""
    theirs = find_unit(SPELT[code][0], _DIMENSIONS)
    assert point.unit and theirs
    ours, other = _worth(point.unit, point.count), _worth(theirs, SPELT[code][1])
    return ours[::2] == other[::2] and isclose(ours[1], other[1], rel_tol=0.005)


def code_of(point: Point) -> int:
    return next((code for code in SPELT if point.unit and agrees(point, code)), NO_UNITS)


def keys_for(code: int) -> str:
    name, scale = SPELT[code]
    return ('unit: "%"' if name == "%" else f"unit: {name}") + f", scale: {scale:g}" * (scale != 1)


def name_of(code: int) -> str:
    """In the standard's words, such as kilopascals."""
    from bacpypes3.basetypes import EngineeringUnits

    return str(EngineeringUnits(code))
