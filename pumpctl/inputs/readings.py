"""A trend's cells as values: numbers, numbers with units, states such as On, and the words that mark a gap."""

import math
import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from pumpctl.inputs.columns import Array, Coder
from pumpctl.inputs.errors import quoted
from pumpctl.inputs.table import NULLS, Table, number_in, option
from pumpctl.inputs.units import ALL_DIMENSIONS, find_unit

_ON = "on true active running run started start yes enabled enable open occupied ein an marche encendido aan acceso"
_OFF = "off false inactive stopped stop no disabled disable closed unoccupied aus arrêt apagado uit spento idle standby"
_STATES = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys([*_OFF.split(), "not running"], 0.0)
# The numbers of the first labels. Each other label is the unit in a cell, or the word that stands for its value.
_PLAIN, _EMPTY, _MOST_LABELS = 0, 1, 250
_LONGEST = 24
_POWERS = 10.0 ** np.arange(_LONGEST + 1)


def state_in(cell: str) -> float | None:
    return _STATES.get(re.sub(r"(?i)\s*\{(ok|overridden|alarm|unackedAlarm|,)*\}.*", "", cell).lower())


def _decimals(cells: NDArray[np.bytes_], comma: bool) -> tuple[Array, NDArray[np.bool_]]:
    """The values of cells such as -12.5, and which cells are something else."""
    # A digit at a time, for all cells at once: numpy's own conversion is slower, and stops at the first word.
    letters = cells.view(np.uint8).reshape(len(cells), -1).T.copy()
    letters = letters[: max(1, np.count_nonzero(letters.any(axis=1)))]
    digits = letters - np.uint8(ord("0"))
    is_digit, is_mark, negative = digits < 10, letters == ord("," if comma else "."), letters[0] == ord("-")
    usual = is_digit | is_mark | (letters == 0)
    usual[0] |= negative | (letters[0] == ord(" "))
    count = is_digit.sum(axis=0, dtype=np.uint8)
    other = ~usual.all(axis=0) | (is_mark.sum(axis=0, dtype=np.uint8) > 1) | (count == 0) | (count > _LONGEST - 3)
    whole, places, marked = np.zeros(len(cells)), np.zeros(len(cells), np.uint8), np.zeros(len(cells), bool)
    if other.all():
        return whole, other
    tens, digits = is_digit * np.uint8(9) + np.uint8(1), digits * is_digit
    for place in range(min(len(letters), _LONGEST)):
        whole *= tens[place]
        whole += digits[place]
        places += marked & is_digit[place]
        marked |= is_mark[place]
    whole /= _POWERS.take(places)
    return np.where(negative, -whole, whole), other


class Readings:
    """Gathers a column from its blocks."""

    def __init__(self, table: Table, length: int, comma: bool) -> None:
        self._table, self._comma, self._length = table, comma, 0
        self._values, self._marks = np.empty(length), np.zeros(length, np.uint8)
        self._labels = {"": _PLAIN, " ": _EMPTY}
        self._parsed: dict[str, tuple[float, int]] = {}

    def add(self, lines: NDArray[np.int64], cells: NDArray[np.bytes_]) -> None:
        rows = slice(self._length, self._length + len(cells))
        values, marks, self._length = self._values[rows], self._marks[rows], rows.stop
        values[:], rest = _decimals(cells, self._comma)
        if not self._comma and rest.any():
            # Numbers with exponents are too many to parse one by one.
            with suppress(ValueError):
                values[rest], rest = cells[rest].astype(float), np.zeros_like(rest)
        if rest.any():
            coded = Coder().add(cells[rest]).done()
            self._parsed = self._parsed if len(self._parsed) < 20_000 else {}
            for text in [text for text in coded.texts if text not in self._parsed]:
                self._parsed[text] = number, _ = self._parse(text)
                if math.isnan(number) and re.fullmatch(r"-?\d+[.,]\d+", text):
                    message = f"{quoted(text)} has another decimal mark than the rest. Correct it, or say point or"
                    line = int(lines[rest][coded.first(text)])
                    raise self._table.error(f"{message} comma with {option('decimal')}.", line)
            parsed = np.array([self._parsed[text] for text in coded.texts])
            values[rest], marks[rest] = parsed[coded.codes].T
        values[np.abs(values) > 1e15] = np.nan

    def _parse(self, cell: str) -> tuple[float, int]:
        if (state := state_in(cell)) is not None:
            return state, _PLAIN
        number, label = number_in(cell, self._comma)
        if math.isnan(number):
            label = " " if not cell else "" if cell.lower() in NULLS else re.sub(r".*(?=\{)", "", cell)
        if label not in self._labels and len(self._labels) >= _MOST_LABELS:
            number, label = math.nan, "other words"
        return number, self._labels.setdefault(label, len(self._labels))

    def point(self, title: str, rows: NDArray[np.intp] | None = None) -> tuple[Array, NDArray[np.bool_], str]:
        """The values of these rows, which of them are samples and not empty cells, and the unit in their cells."""
        chosen = slice(self._length) if rows is None else rows
        values, marks = self._values[chosen], self._marks[chosen]
        counts, labels = np.bincount(marks, minlength=2), list(self._labels)
        unit, words = "", {}
        for mark in [int(mark) for mark in np.argsort(-counts, kind="stable") if mark > _EMPTY and counts[mark]]:
            these, label = marks == mark, labels[mark]
            own, usual = find_unit(label, ALL_DIMENSIONS), find_unit(unit, ALL_DIMENSIONS) if unit else None
            if not unit and np.isfinite(values[these]).any() and (own or counts[mark] > counts[_PLAIN]):
                unit = label
            elif own and usual and own.dimension == usual.dimension:
                values[these] = (values[these] * own.factor + own.zero - usual.zero) / usual.factor
            else:
                values[these], words[label] = np.nan, counts[mark]
        if words:
            examples = ", ".join(map(quoted, list(words)[:3]))
            self._table.notes.append(f"{sum(words.values()):,} cell(s) of {title} say {examples}, and are gaps")
        return values, marks != _EMPTY, unit
