"""A flow or a load against time, from a trend export in wide or long layout."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from itertools import accumulate, pairwise
from math import isclose
from statistics import median

from pumpctl.inputs.choice import DIMENSIONS, choose_series, drop_bad_values, value_column
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.table import Table, option, unit_in, words_of
from pumpctl.inputs.times import DAY, Times, read_times, time_columns
from pumpctl.inputs.units import Unit, parse_unit, unit_examples
from pumpctl.inputs.volumes import Sample, as_flows

# In a regular series, a longer silence than this many steps is a gap and not a value that held.
GAP = 4


@dataclass(slots=True)
class Series:
    """Each value holds for its `spans` seconds from its time. `dimension` is flow or share."""

    times: list[float]
    clocks: list[float]
    values: list[float]
    spans: list[float]
    dimension: str
    dated: bool


def read_series(table: Table, zone: tzinfo | None = None) -> Series:
    when = time_columns(table)
    if not when:
        raise table.error("no column is titled 'time' or 'date'. Title one so.")
    name, named = choose_series(table, when)
    column = value_column(table, when + named)
    drop_bad_values(table, column)
    values, dimension = read_values(table, column, name)
    times = read_times(table, when, zone)
    if dimension == "flow" and (duration := table.column("duration")) is not None:
        samples, regular = _from_draws(times, values, table.quantities(duration, ("time",))[0]), False
    else:
        samples, regular = _in_order(table, times, values, dimension), True
    steps = [later[0] - earlier[0] for earlier, later in pairwise(samples)]
    usual = median(steps) if steps else DAY
    # A log of changes has no usual step, and each of its values holds until the next.
    regular = regular and times.dated and sum(abs(step - usual) < 0.1 * usual for step in steps) > 0.5 * len(steps)
    if not times.dated and DAY / 2 <= samples[-1][0] < DAY:
        last = DAY - samples[-1][0]
    else:
        last = usual if regular or not steps else steps[-1]
    spans = [usual if regular and step > GAP * usual else step for step in steps] + [last]
    if dimension == "volume":
        samples, spans = as_flows(table, f"{name} {table.header[column]}".strip(), samples, spans)
    kept = [(*sample, span) for sample, span in zip(samples, spans, strict=True) if sample[2] is not None]
    if not kept:
        raise table.error(f"the column {quoted(table.header[column])} holds no values.")
    missing = 1 - sum(each[3] for each in kept) / (samples[-1][0] - samples[0][0] + spans[-1])
    if missing > 1e-6:
        table.notes.append(f"{min(99, 100 * missing):.2g} % of the time has no value, and is left out")
    moments, clocks, known, lengths = map(list, zip(*kept, strict=True))
    return Series(moments, clocks, known, lengths, "flow" if dimension == "volume" else dimension, times.dated)


def read_values(table: Table, column: int, series: str = "") -> tuple[list[float | None], str]:
    stated, title = table.options.unit, table.header[column]
    try:
        unit = Unit("share", 1.0) if stated == "fraction" else parse_unit(stated, DIMENSIONS) if stated else None
    except ValueError as error:
        raise table.error(f"{option('unit')}: {error}") from None
    unit = unit or table.unit(column, DIMENSIONS) or unit_in(series, DIMENSIONS) or _unit_column(table)
    unit = unit or (Unit("share", 0.01) if "load" in words_of(title) and "(" not in title else None)
    cells = table.cells(column)
    if unit is None and not any(cell[-1:].isalpha() or cell.endswith("%") for cell in cells[:50] if cell[:1].isdigit()):
        raise table.error(
            f"the column {quoted(title)} names no unit of flow or load. Give one with {option('unit')}: "
            f"{unit_examples(DIMENSIONS)}."
        )
    values, dimension = table.quantities(column, DIMENSIONS, unit)
    highest = max((value for value in values if value is not None), default=0.0)
    if (
        dimension == "share"
        and not stated
        and _like_fractions(values)
        and not any("%" in c for c in table.sample(column))
    ):
        raise table.error(
            f"the values under {quoted(title)} are hardly over 1, so they may be fractions. "
            f"Say % or fraction with {option('unit')}."
        )
    if dimension == "flow" and highest:
        _refuse_error_code(table, column, values, highest)
    for index, value in enumerate(values):
        # A meter at rest reads a little either side of zero.
        if value is not None and (value < -0.02 * highest or (dimension == "share" and value > 1.05)):
            raise table.error(
                f"{quoted(cells[index])} is out of range for a flow or a load. Correct it, or leave it empty.",
                table.rows[index][0],
            )
    return [value if value is None or value > 0 else 0.0 for value in values], dimension


def _refuse_error_code(table: Table, column: int, values: list[float | None], highest: float) -> None:
    """Loggers write a number such as 9999 where they have no reading."""
    line, cells = table.rows[values.index(highest)]
    if re.match(r"(9{4,}|32767|65535)(?!\d)", cells[column]) and highest > 5 * max(
        (value for value in values if value is not None and value < highest), default=highest
    ):
        raise table.error(f"{quoted(cells[column])} looks like an error code. Correct it, or leave it empty.", line)


def _like_fractions(shares: list[float | None]) -> bool:
    """An overload or a spike may take the odd fraction over 1."""
    ordered = sorted(share for share in shares if share and share > 0)
    return bool(ordered) and ordered[int(0.9 * (len(ordered) - 1))] <= 0.015


def _unit_column(table: Table) -> Unit | None:
    units = {cell for column in table.columns("unit", "units")[:1] for cell in table.cells(column) if cell}
    return unit_in(f"({units.pop()})", DIMENSIONS) if len(units) == 1 else None


def _in_order(table: Table, times: Times, values: list[float | None], dimension: str) -> list[Sample]:
    """Sorted, with rows of one moment averaged, as in the hour that a clock change repeats."""
    merged: dict[float, list[float]] = {}
    clashes: list[tuple[float, int]] = []
    for (line, _), moment, clock, value in zip(table.rows, times.moments, times.clocks, values, strict=True):
        if moment is not None and clock is not None:
            entry = merged.setdefault(moment, [clock, 0.0, 0])
            if value is not None:
                # A row that is merely written twice does no harm.
                if entry[2] and (not isclose(entry[1], value * entry[2]) or (dimension == "volume" and entry[2] > 1)):
                    clashes.append((moment, line))
                entry[1] += value
                entry[2] += 1
    if not merged:
        raise table.error("no row has a time.")
    if len(clashes) > 0.05 * len(merged):
        within_an_hour = max(clashes)[0] - min(clashes)[0] < 3600 < max(merged) - min(merged)
        if not within_an_hour or len(clashes) > len({moment for moment, _ in clashes}):
            raise table.error(
                f"this row and {len(clashes) - 1} more repeat a time with another value. Put the date and the whole "
                f"time of day in one column; or, if these are several meters, name them in a column 'series' and "
                f"choose one with {option('series')}.",
                clashes[0][1],
            )
    if repeats := sum(moment is not None for moment in times.moments) - len(merged):
        table.notes.append(f"{repeats} rows repeat a time, and are averaged")
    return [
        (moment, clock, total / count if count else None) for moment, (clock, total, count) in sorted(merged.items())
    ]


def _from_draws(times: Times, flows: list[float | None], durations: list[float | None]) -> list[Sample]:
    """Each row is one draw, with its start and its length. Draws that overlap add up."""
    changes: dict[tuple[float, float], float] = {}
    for moment, clock, flow, duration in zip(times.moments, times.clocks, flows, durations, strict=True):
        if moment is not None and clock is not None and flow and duration:
            for key, change in (((moment, clock), flow), ((moment + duration, clock + duration), -flow)):
                changes[key] = changes.get(key, 0.0) + change
    keys = sorted(changes)
    return [
        (*key, max(0.0, round(flow, 12)))
        for key, flow in zip(keys, accumulate(changes[key] for key in keys), strict=True)
    ] or [(0.0, 0.0, None)]
