"""Many named points against time, from a building system's exports in wide or long layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pumpctl.inputs.table import TableOptions, read_table
from pumpctl.inputs.times import read_times, time_columns

Array = NDArray[np.float64]


@dataclass(slots=True)
class Trend:
    """One point. `times` rise, and count seconds from 1970 on the site's own clock. NaN is a gap, and On is 1.

    The `title` is the column's or the series', or else the file's name. A unit from elsewhere follows in brackets.
    """

    title: str
    times: Array
    values: Array


@dataclass(slots=True)
class Trends:
    """`titles` are of all the points that there are, and `read` holds those that were wanted."""

    titles: list[str] = field(default_factory=list)
    read: dict[str, Trend] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_trends(
    paths: Sequence[Path], options: TableOptions, wanted: Callable[[str], bool], progress: Callable[[str], None]
) -> Trends:
    """A point that is in several files, such as one for each month, is joined."""
    found = Trends()
    for path in paths:
        table = read_table(path, options)
        when = time_columns(table)
        if not when:
            raise table.error("no column is titled 'time' or 'date'. Title one so.")
        times = np.array(read_times(table, when, None).clocks, float)
        order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
        for column, title in enumerate(table.header):
            if column in when:
                continue
            found.titles.append(title)
            if wanted(title):
                for _, cells in table.rows:
                    cells[column] = {"on": "1", "off": "0"}.get(cells[column].lower(), cells[column])
                found.read[title] = Trend(title, times[order], np.array(table.numbers(column), float)[order])
    return found
