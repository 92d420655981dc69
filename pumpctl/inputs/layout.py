"""Which columns of a building system's export hold its times, its points' names, and their values."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pumpctl.inputs.choice import is_verdict, name_column
from pumpctl.inputs.readings import state_in
from pumpctl.inputs.table import Table, words_of
from pumpctl.inputs.times import DATED, NO_TIMES, time_columns

# A title of only these words names no point.
_NAMELESS = {"value", "values", "val", "state", "present", "reading", "data", "y", "wert", "valor", "valeur"}
_FLAGS = {"status", "quality", "qualität", "flags", "flag", "trend", "valid", "reliability"}
_UNITS = {"unit", "units", "uom", "einheit", "unidad", "unité"}
_OWNERS = {"equipment", "equip", "device", "asset", "controller", "system", "object", "point", "pump"}


@dataclass(slots=True)
class Layout:
    """Columns that share their times. `titles` and `flags` are by the column of values. A long one has `names`."""

    when: list[int]
    titles: dict[int, str] = field(default_factory=dict)
    flags: dict[int, list[int]] = field(default_factory=dict)
    names: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)


def layouts(table: Table) -> list[Layout]:
    """One, or one for each column of times where the points have their own."""
    width = len(table.header)
    dated = [c for c in range(width) if (cells := table.sample(c)) and all(map(DATED.search, cells))]
    starts = [c for c in dated if c - 1 not in dated]
    if len(starts) > 1 and dated[-1] == width - 1 and starts[0]:
        # Each time follows its value. Or else this is a single point, with a second time at the end.
        starts = [c + 1 for c in dated if c + 1 not in dated][:-1]
    else:
        starts = [c for c in starts[1:] if set(range(c, width)) - set(dated)]
    edges = [0, *starts, width]
    return [_layout(table, start, end, dated) for start, end in pairwise(edges)]


def _layout(whole: Table, start: int, end: int, dated: list[int]) -> Layout:
    def within(cells: list[str]) -> list[str]:
        return [cell if start <= c < end else "" for c, cell in enumerate(cells)]

    table = whole
    if end - start < len(whole.header):
        table = replace(whole, header=within(whole.header), rows=[(n, within(cells)) for n, cells in whole.rows[:200]])
    found = Layout(time_columns(table))
    if not found.when:
        raise table.error(NO_TIMES)
    words = {c: set(words_of(re.sub(r"[(\[].*", "", table.header[c]))) for c in range(start, end)}
    rest = [c for c in words if c not in found.when + dated and (table.header[c] or table.sample(c))]
    found.units = [c for c in rest if words[c] & _UNITS and words[c] <= {*_UNITS, "engineering", "of", "measurement"}]
    states = [c for c in rest if any(state_in(cell) is not None for cell in table.sample(c))]
    plain = [c for c in rest if words[c] & _NAMELESS and words[c] <= {*_NAMELESS, "object", "point"}]
    flags = [c for c in rest if c not in plain and _is_flag(table, c, words, c in states, bool(plain))]
    rest = [c for c in rest if c not in flags + found.units]
    labels = [c for c in rest if table.sample(c) and c not in states + plain and not table.is_numeric(c)]
    modes = [c for c in labels if words[c] & {"mode", "status", "command", "alarm", "comment", "note", "notes"}]
    varied = [c for c in labels if c not in modes and len(set(table.cells(c))) > 1]
    name = name_column(table, found.when + flags + states + modes)
    name = varied[0] if name is None and plain and varied else name
    if name is not None and (plain or len(set(table.cells(name))) > 1 or len(rest) == 2):
        # A point that is called "Speed" needs its equipment.
        owners = [c for c in varied if words[c] & _OWNERS]
        found.names = sorted({name, *owners, *(c for c in labels if plain and words[c] == {"point"})})
    values = plain[:1] if plain and found.names else [c for c in rest if c not in found.names + labels]
    repeated = len({table.header[c] for c in values}) < len(values) and not plain
    # A column of unknown words, or of numbers with an unknown unit, is still a point.
    for column in sorted(values + labels * (not found.names and not plain)):
        title = table.header[column]
        if column in plain or not title:
            unit = "".join(re.findall(r"\s*[(\[].*", title))
            title = ("" if found.names else _name_elsewhere(whole, found.when[0], column, start, end)) + unit
        elif repeated and whole.above and sum(map(bool, above := whole.above[-1])) > 1 and ":" not in above[0]:
            # A header of two rows, whose upper cells may be merged.
            title = f"{next(filter(None, above[column::-1]), '')} {title}".strip()
        found.titles[column] = title
        own = [c for c in flags if c == column + 1]
        found.flags[column] = flags if len(values) == 1 else own or [c for c in flags if words[c] <= _FLAGS][:1]
        if len(flags) > 1 and len(values) > 1:
            found.flags[column] = own
    return found


def _is_flag(table: Table, column: int, words: dict[int, set[str]], has_states: bool, nameless: bool) -> bool:
    """Whether it judges another column's values, and is no point of its own as a pump's status is."""
    own = words[column]
    before = words[column - 1] if column - 1 in words and not words[column - 1] & _FLAGS else set()
    if not own & _FLAGS or not own <= {*_FLAGS, *_NAMELESS, "point", "object", *before}:
        return False
    if own & {"quality", "qualität", "flags", "reliability", "valid"} or (nameless and own <= _FLAGS):
        return True
    return not has_states and not table.is_numeric(column) and any(map(is_verdict, filter(None, table.cells(column))))


def _name_elsewhere(table: Table, when: int, column: int, start: int, end: int) -> str:
    """Of a column that is titled only `Value`: the name above it, or else the file's without its date."""
    above = table.above[-1] if table.above else []
    if sum(map(bool, above)) > 1 and not above[0].endswith(":") and end - start < len(table.header):
        return next(filter(None, above[column : column + 1] + above[start:end]), table.header[when])
    history = next((m[1] for cells in table.above if (m := re.match(r"history:/?(?:[^/]*/)?(.+)", cells[0]))), None)
    return history or re.sub(r"(?<=.)([ _-]+20\d\d[-_]?\d\d([-_]?\d\d)?| \(\d+\))+$", "", table.path.stem)
