"""A table's columns as arrays. Of a large file only a sample is held, and numpy reads the rest block by block."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpctl.inputs.errors import InputError
from pumpctl.inputs.grid import WORKBOOKS, Row, delimited, delimiter_of
from pumpctl.inputs.table import COMMENTS, Table, TableOptions, read_table, table_of
from pumpctl.inputs.text import read_blocks

Array = NDArray[np.float64]
Codes = NDArray[np.int32]
# The line of each row, and for each column its cells in UTF-8.
Block = tuple[NDArray[np.int64], dict[int, NDArray[np.bytes_]]]

LARGE, BLOCK, SHOWN = 1 << 20, 1 << 20, 16 << 20
MAX_BYTES, MAX_LINES, MAX_VALUES = 4 << 30, 20_000_000, 120_000_000
# Sampled lines: at the start, where a report may list its points, and at the end of each block.
HEAD, TAIL = 1000, 12
WIDEST = 256


@dataclass(slots=True)
class Coded:
    """A column as its distinct texts, so that each is parsed once, and the number of each row's text."""

    texts: list[str]
    codes: Codes

    def map(self, change: Callable[[str], str]) -> "Coded":
        return _recoded([change(text) for text in self.texts], self.codes)

    def join(self, other: "Coded", form: str = "{}{}") -> "Coded":
        count = len(other.texts)
        if count == 1:
            return self.map(lambda text: form.format(text, other.texts[0]).strip())
        pairs = self.codes.astype(np.int64) * count + other.codes
        used = np.flatnonzero(np.bincount(pairs)) if count * len(self.texts) < 4e6 else np.unique(pairs)
        texts = [form.format(self.texts[pair // count], other.texts[pair % count]).strip() for pair in used.tolist()]
        return _recoded(texts, np.searchsorted(used, pairs))

    def used(self) -> "Coded":
        used = np.bincount(self.codes) > 0
        return _recoded([self.texts[code] for code in np.flatnonzero(used)], (np.cumsum(used) - 1)[self.codes])

    def first(self, text: str) -> int:
        return int(np.argmax(self.codes == self.texts.index(text)))


def _recoded(texts: list[str], codes: NDArray[Any]) -> Coded:
    known: dict[str, int] = {}
    numbers = np.array([known.setdefault(text, len(known)) for text in texts], np.int32)
    return Coded(list(known), numbers[codes])


class Coder:
    """Gathers a column from its blocks."""

    def __init__(self) -> None:
        self._known: dict[bytes, int] = {}
        self._parts: list[Codes] = []

    def add(self, cells: NDArray[np.bytes_]) -> "Coder":
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))[: len(cells)]
        runs, known = cells[starts].tolist(), self._known
        for cell in dict.fromkeys(runs):
            known.setdefault(cell, len(known))
        codes = np.fromiter(map(known.__getitem__, runs), np.int32, len(runs))
        self._parts.append(np.repeat(codes, np.diff(starts, append=len(cells))))
        return self

    def done(self) -> Coded:
        codes, self._parts = np.concatenate(self._parts), []
        return _recoded([cell.decode(errors="replace").strip(' \t"') for cell in self._known], codes)


@dataclass(slots=True)
class LargeTable(Table):
    """`rows` are only a sample, but `cells` and `lines` are of the whole file. It has at most `length` rows."""

    length: int = 0
    progress: Callable[[str], None] | None = None
    _cells: dict[int, list[str]] = field(default_factory=dict)
    _lines: NDArray[np.int64] | None = None

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            coder, lines = Coder(), []
            for numbers, block in blocks(self, [column]):
                coder.add(block[column])
                lines.append(numbers)
            coded, self._lines = coder.done(), np.concatenate(lines)
            self._cells[column] = np.array(coded.texts, object)[coded.codes].tolist()
        return self._cells[column]

    def lines(self) -> Sequence[int]:
        if self._lines is None:
            self._lines = np.concatenate([lines for lines, _ in blocks(self, [])])
        return self._lines.data

    def keep(self, column: int, text: str) -> None:
        kept = np.array(self.cells(column), object) == text
        self._lines, self._cells = np.asarray(self.lines())[kept], {}
        self.rows = [row for row in self.rows if row[1][column] == text] or self._first_rows()

    def _first_rows(self) -> list[Row]:
        lines, block = next(blocks(self, range(len(self.header))))
        rows = zip(*(cells[:HEAD].tolist() for cells in block.values()), strict=True)
        return [(int(n), [cell.decode().strip() for cell in row]) for n, row in zip(lines, rows, strict=False)]

    def blank(self, column: int, indexes: Sequence[int]) -> None:
        cells = self.cells(column)
        for index in indexes:
            cells[index] = ""


def open_table(path: Path, options: TableOptions, progress: Callable[[str], None] | None = None) -> Table:
    size = 0
    with suppress(OSError, ValueError):
        if path.stat().st_size > LARGE:
            with path.open("rb") as file:
                size = 0 if file.read(4).startswith(WORKBOOKS) else path.stat().st_size
    if not size:
        return read_table(path, options)
    if size > MAX_BYTES:
        raise too_large(path, f"{MAX_BYTES >> 30} GiB")
    pieces, length = [], 0
    for block in read_blocks(path, BLOCK):
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
        head = 0 if length else min(HEAD, count)
        tail = min(TAIL, count - head)
        pieces.append((length, b"\n".join(block.split(b"\n", head)[:head]) if head else b""))
        pieces.append((length + count - tail, b"\n".join(block.rsplit(b"\n", tail + 1)[-tail - 1 :])))
        length += count
        if length > MAX_LINES:
            raise too_large(path, f"{MAX_LINES:,} rows")
    delimiter = delimiter_of(pieces[0][1].decode())
    rows = [row for start, text in pieces for row in delimited(path, text.decode(), delimiter, start) if any(row[1])]
    sample = table_of(path, rows, delimiter, options)
    known = {each.name: getattr(sample, each.name) for each in fields(Table)}
    return LargeTable(**known, length=length, progress=progress if size > SHOWN else None)


def too_large(path: Path, limit: str) -> InputError:
    return InputError.at(path, None, f"the table is over the limit of {limit}. Export fewer points, or a shorter time.")


def blocks(table: Table, columns: Collection[int]) -> Iterator[Block]:
    if not isinstance(table, LargeTable):
        yield _from_rows(table.rows, columns)
        return
    widths = {c: min(WIDEST, 2 + max(len(cells[c].encode()) for _, cells in table.rows)) for c in columns}
    shown = 0
    for lines, rows in _lines(table):
        if (found := _loaded(table, rows, widths)) is None:
            text = "\n".join(rows).encode("latin-1").decode()
            parsed = [(int(lines[n - 1]), cells) for n, cells in delimited(table.path, text, table.delimiter)]
            lines, found = _from_rows([table.filled(row) for row in parsed], columns)
        if table._lines is not None:
            low, high = np.searchsorted(table._lines, (lines[0], lines[-1] + 1))
            kept = np.isin(lines, table._lines[low:high])
            lines, found = lines[kept], {column: cells[kept] for column, cells in found.items()}
        if len(lines):
            if table.progress and (quarters := 4 * int(lines[-1]) // table.length) > shown and quarters < 4:
                table.progress(f"{table.path.name}: {25 * quarters} % of {table.length:,} lines read")
                shown = quarters
            yield lines, found
    table.progress = None


def _from_rows(rows: list[Row], wanted: Collection[int]) -> Block:
    found = {c: np.array([cells[c][:WIDEST].encode() for _, cells in rows], np.bytes_) for c in wanted}
    return np.array([line for line, _ in rows]), found


def _lines(table: Table) -> Iterator[tuple[NDArray[np.int64], list[str]]]:
    """The lines of the table's body, as Latin-1, which numpy turns back into the same bytes."""
    start, (first, end) = 1, table.body
    clutter = {""}
    for block in read_blocks(table.path, BLOCK):
        rows = block.decode("latin-1").split("\n")[:-1]
        lines = np.arange(start, start + len(rows))
        # Exports that were pasted together repeat what stands above the first.
        clutter.update(rows[: max(0, first - start)])
        within = slice(max(0, first - start), max(0, end - start))
        start += len(rows)
        lines, rows = lines[within], rows[within]
        if not clutter.isdisjoint(rows) or b"#" in block or b"`" in block:
            kept = [n for n, row in enumerate(rows) if row not in clutter and not row.startswith(COMMENTS)]
            lines, rows = lines[kept], [rows[n] for n in kept]
        if rows:
            yield lines, rows


def _loaded(table: Table, rows: list[str], widths: dict[int, int]) -> dict[int, NDArray[np.bytes_]] | None:
    """None if the rows are ragged. A column whose cells fill its width may be cut, and is read again wider."""
    counts = Counter(re.sub(r'"[^"]*"', "", row).count(table.delimiter) + 1 for row in rows[:5])
    count = counts.most_common(1)[0][0]
    kinds = [(str(c), f"S{widths.get(c, 1)}") for c in range(count)]
    try:
        read = np.loadtxt(rows, kinds, comments=None, delimiter=table.delimiter, quotechar='"', ndmin=1)
    except (ValueError, TypeError):
        return None
    if len(read) != len(rows) or any((read[str(c)] != b"").any() for c in range(len(table.header), count)):
        return None
    found = {c: read[str(c)].copy() if c < count else np.zeros(len(read), "S1") for c in widths}
    cut = [c for c in widths if widths[c] < WIDEST and found[c].view(np.uint8)[widths[c] - 1 :: widths[c]].any()]
    widths |= {c: min(WIDEST, 2 * widths[c]) for c in cut}
    return _loaded(table, rows, widths) if cut else found
