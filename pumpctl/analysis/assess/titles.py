"""What a point's title says that it is, in the words and abbreviations that building systems use."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from pumpctl.inputs.units import Unit, find_unit

# The dimensions in which each kind of point may be logged.
DIMENSIONS = {
    "flow": ("flow",),
    **dict.fromkeys(["dp", "setpoint", "supply_pressure", "return_pressure"], ("pressure", "length")),
    "speed": ("share", "frequency", "rotation"),
    "status": (),
    "power": ("power",),
    "energy": ("energy",),
    "valve": ("share",),
    **dict.fromkeys(["supply", "return", "delta_t", "outside"], ("temperature",)),
}
SYSTEMS = ("chilled", "heating", "condenser")
SIDES = ("secondary", "primary")
_ENERGY = {"wh": 3600.0, "kwh": 3.6e6, "mwh": 3.6e9}

_SPELLINGS = {
    "chilled": "chw chilled cooling clg cc ccv chiller kaltwasser fría fria",
    "heating": "hw hhw lthw lphw heating htg hc hcv reheat boiler heizung calefacción",
    "condenser": "cw cdw cond condenser cnd",
    "secondary": "sec secondary distribution sekundär secundario",
    "primary": "pri prim primary primär primario",
    "pump": "pump pumps pmp pumpe bomba pompe pompa circulator",
    "drive": "vfd vsd afd drive inverter motor",
    "flow": "flow flw flo flowrate caudal durchfluss volumenstrom débit debit portata",
    "dp": "dp dpt diffpress differenzdruck head",
    "delta": "delta diff differential diferencial",
    "pressure": "p press pres pressure prs druck presión presion pression",
    "setpoint": "sp spt stpt setpt setpoint set sollwert soll consigna consigne target",
    "speed": "speed spd freq frequency frequenz drehzahl velocidad frecuencia vitesse",
    "status": "status sts stat state run running proof betrieb estado marcha",
    "command": "cmd command ref reference out output ao signal enable ena ss start",
    "power": "power pwr leistung potencia puissance electrical electric elec input",
    "valve": "valve vlv cv ccv hcv ventil válvula valvula vanne",
    "temperature": "t temp tmp temperature temperatur temperatura température",
    "supply": "supply sup sply leaving lwt swt vorlauf impulsión discharge disch",
    "return": "return ret rtn entering ewt rwt rücklauf retorno suction suct",
    "outside": "oat oa osa outside outdoor ambient außen exterior",
    "unit": "ahu fcu vav coil crah rtu doas zone room floor",
    "other": "fan sf rf ef tower ct compressor comp wind air duct static damper filter strainer baro barometric gas "
    "steam makeup dhw domestic wb wbt dew bulb alarm fault hours runtime limit min max minimum maximum design rated",
    "bypass": "bypass byp isolation iso mixing",
    "thermal": "load thermal heat btu tons rt capacity",
}
_MEANS = {
    word: [meaning for meaning, words in _SPELLINGS.items() if word in words.split()]
    for word in " ".join(_SPELLINGS.values()).split()
}
# Names that run a system together with a part of it.
_JOINED = re.compile(r"([ps]?)(chw|hhw|hw|cdw|cw)(.*)")
_PARTS = {"p": "pump", "s": "supply t", "st": "supply t", "r": "return t", "rt": "return t", "v": "valve", "f": "flow"}
_WHOLE = {"chp": "chw pump", "chs": "sec chw pump", "cdp": "cw pump", "cds": "cw pump", "dt": "delta t"}
_WHOLE |= {"dpsp": "dp sp", "deltap": "dp", "deltat": "delta t"}


@dataclass(frozen=True, slots=True)
class Point:
    """`which` names the pump or the valve. Of two points for one role, that with the higher `rank` is the likelier."""

    title: str
    kind: str
    which: str = ""
    system: str | None = None
    side: str | None = None
    rank: int = 0
    unit: Unit | None = None
    unit_name: str = ""

    @property
    def role(self) -> str:
        return f"{self.kind}.{self.which}" if self.which else self.kind


def unit_for(text: str, kind: str) -> Unit | None:
    if kind == "energy":
        factor = _ENERGY.get(text.strip().lower())
        return Unit("energy", factor) if factor else None
    return find_unit(text.replace("/w", "w"), DIMENSIONS[kind]) if DIMENSIONS[kind] and len(text) < 20 else None


def as_kind(title: str, kind: str, which: str = "") -> Point:
    """With the unit that its title names, in brackets or as a word."""
    pieces = [each for each in re.split(r"[\s_,:.()\[\]-]+", title[:200]) if each]
    pairs = ["/".join(pieces[n : n + 2]) for n in range(len(pieces) - 1)]
    # A lone letter is a unit only at the end. Inches are a barometer's, or a duct's.
    words = [each for each in reversed(pieces) if len(each) > 1 or each in ("%", pieces[-1])]
    for text in (*re.findall(r"[(\[]([^()\[\]]*)[)\]]", title[:200]), *pairs, *words):
        if text.lower() != "in" and (unit := unit_for(text, kind)):
            return Point(title, kind, which, unit=unit, unit_name=text.strip())
    return Point(title, kind, which)


def _words(title: str) -> list[str]:
    text = re.sub(r"[Δ∆]", " delta ", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", _unless_unit, title[:200]))
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text
    ).lower()
    words: list[str] = []
    for word in re.findall(r"\d+[a-z]?(?![a-z])|\d+|[^\W\d_]+", text):
        if joined := _JOINED.fullmatch(word):
            side, system, rest = joined.groups()
            rest = f"pump {rest[1:]}" if rest[:1] == "p" and rest[1:] in _MEANS and rest not in _MEANS else rest
            word = f"{ {'p': 'pri', 's': 'sec'}.get(side, '') } {system} {_PARTS.get(rest) or _WHOLE.get(rest, rest)}"
        words += _WHOLE.get(word, word).split()
    return words


def _unless_unit(bracket: re.Match[str]) -> str:
    return " " if any(unit_for(bracket[0][1:-1], kind) for kind in DIMENSIONS) else bracket[0]


def _pump_name(words: list[str]) -> str | None:
    """Empty for the pumps together, and None if the title names no pump."""
    for word, after in zip(words, [*words[1:], ""], strict=True):
        numbered = after[:1].isdigit()
        if (word == "p" and numbered) or word in _SPELLINGS["pump"].split():
            return "p" + (after.lstrip("0") or after) if numbered or after in ("a", "b", "c", "d") else ""
    for word, after in zip(words, [*words[1:], ""], strict=True):
        if "drive" in _MEANS.get(word, ()):
            return "p" + (after.lstrip("0") or after) if after[:1].isdigit() else ""
    return None


@lru_cache(4096)
def point_of(title: str) -> Point | None:
    words = _words(title)
    pump = _pump_name(words)
    numbered = {n for n, word in enumerate(words[1:]) if word[:1].isdigit()}
    said = {
        each for n, word in enumerate(words) for each in _MEANS.get(word, ()) if not (word == "p" and n in numbered)
    }
    found = _kind(title, words, said, pump)
    if found is None:
        return None
    kind, rank = found
    which = (pump or "") if kind in ("speed", "status", "power", "energy") else ""
    if kind == "valve":
        which = re.sub(r"\s*[(\[].*", "", title).strip() or title
    # A plant's own point comes before that of one chiller, pump or coil.
    rank -= 2 * ("unit" in said) + bool(numbered and not which)
    system = "condenser" if "cooling" in words and "water" in words else None
    system = next((each for each in reversed(SYSTEMS) if each in said and (each != "chilled" or not system)), system)
    system = system or ("heating" if "hot" in words and "water" in words else None)
    side = next((each for each in SIDES if each in said), None)
    return replace(as_kind(title, kind, which), system=system, side=side, rank=rank)


def _kind(title: str, words: list[str], said: set[str], pump: str | None) -> tuple[str, int] | None:
    def has(kind: str, *dimensions: str) -> bool:
        unit = as_kind(title, kind).unit
        return unit is not None and (not dimensions or unit.dimension in dimensions)

    if "outside" in said and ("temperature" in said or "oat" in words or has("outside")):
        return None if said & {"setpoint", "valve"} or {"wb", "bulb", "dew"} & set(words) else ("outside", 0)
    if said & {"other", "bypass"}:
        return None
    if "valve" in said:
        return None if said & {"setpoint", "status"} else ("valve", 0)
    differential = "dp" in said or {"delta", "pressure"} <= said
    if differential or (has("dp") and said & {"pressure", "setpoint"}):
        if "setpoint" in said:
            return "setpoint", differential
        if not differential and (end := said & {"supply", "return"}):
            return f"{min(end)}_pressure", 0
        return "dp", 2 * differential - ("chiller" in words or "evap" in words)
    if "setpoint" in said and "speed" not in said:
        return None
    if has("flow") or ("flow" in said and not said & {"status", "temperature"} and not has("supply")):
        return None if {"cfm", "switch", "total"} & set(words) and not has("flow") else ("flow", has("flow"))
    plain = set(words) <= {"value", "total", "kw", "w", "kwh", "energy", *_SPELLINGS["power"].split()}
    if (pump is not None or plain) and "thermal" not in said - ({"thermal"} if "load" in words else set()):
        if has("energy"):
            return "energy", int(pump is not None)
        if has("power") or (
            {"power", "leistung", "potencia"} & set(words) and not has("valve") and "factor" not in words
        ):
            return "power", int(pump is not None)
    driven = "drive" in said and has("speed") and not {"load", "torque", "current", "power"} & set(words)
    if (
        "speed" in said
        or has("speed", "frequency", "rotation")
        or driven
        or (pump is not None and _is_output(said, has("speed")))
    ):
        if pump is None and ("unit" in said or "chiller" in words or {"mph", "line", "mains", "grid"} & set(words)):
            return None
        return "speed", 2 * (pump is not None) - bool(said & {"command", "setpoint"})
    if pump is not None and said & {"status", "command"}:
        return "status", int("command" not in said)
    if "delta" in said and (said & {"temperature", *SYSTEMS} or has("delta_t")):
        return "delta_t", 0
    ends = said & {"supply", "return"} or ({"supply"} if "flow" in said else set())
    if (
        len(ends) == 1
        and "unit" not in said
        and ("temperature" in said or has("supply") or {"lwt", "ewt"} & set(words))
    ):
        return min(ends), 0
    return None


def _is_output(said: set[str], has_unit: bool) -> bool:
    return has_unit and "command" in said
