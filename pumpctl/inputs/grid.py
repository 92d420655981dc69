"""The cells of a CSV, TSV or xlsx file, as text, with their line numbers."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from xml.etree import ElementTree

from pumpctl.inputs.errors import InputError, quoted
from pumpctl.inputs.fields import suggestion
from pumpctl.inputs.text import decode, read_bytes

MAX_BYTES = 128 << 20
MAX_ROWS = 1_100_000
MAX_CELLS = 12_000_000
MAX_UNPACKED = 400 << 20
MAX_STYLES = 20 << 20
WORKBOOKS = _OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_STYLED = re.compile(rb"""<(?:\w+:)?c(?=[^<>]* r=["']([A-Z]+)(\d+))(?=[^<>]* s=["'](\d+))""")

Row = tuple[int, list[str]]


def read_grid(path: Path, sheet: str | None) -> tuple[list[Row], str]:
    """The rows that hold something, and the delimiter, which is empty for a workbook."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise InputError.at(
            path, None, "this is an old or locked Excel file. Save it as xlsx or CSV, with no password."
        )
    delimiter = ""
    if data.startswith(_ZIP):
        records = _workbook(path, data, sheet)
    else:
        text = decode(data, path)
        delimiter = delimiter_of(text)
        if text.count("\n") > 2 * MAX_ROWS or text.count(delimiter) > MAX_CELLS:
            raise _too_large(path)
        records = delimited(path, text, delimiter)
    rows: list[Row] = []
    cells = 0
    for row in records:
        cells += len(row[1])
        if len(rows) >= MAX_ROWS or cells > MAX_CELLS:
            raise _too_large(path)
        if any(row[1]):
            rows.append(row)
    return rows, delimiter


def _too_large(path: Path) -> InputError:
    return InputError.at(
        path,
        None,
        f"the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Save a trend as CSV.",
    )


def delimiter_of(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:50_000].split("\n")[:200] if re.search(r"\d", line)]
    # A comma may be a decimal mark, so any other mark that most lines share comes first.
    for mark in "\t;|":
        count, times = Counter(line.count(mark) for line in lines).most_common(1)[0] if lines else (0, 0)
        if count and times >= len(lines) / 2:
            return mark
    return ","


def delimited(path: Path, text: str, delimiter: str, before: int = 0) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            yield before + reader.line_num, [cell.strip() for cell in record]
    except csv.Error as error:
        raise InputError.at(
            path, before + reader.line_num, f"this is not valid CSV ({error}). Check the quotes."
        ) from None


def _workbook(path: Path, data: bytes, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_extent(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_repacked(data)))
        filled = (
            [name for name in book.sheet_names if book.get_sheet_by_name(name).height > 1] if sheet is None else [sheet]
        )
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError.at(path, None, f"there is no sheet {quoted(sheet)}. {suggestion(sheet, book.sheet_names)}")
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in filled}
        percents = _percent_cells(data, filled)
    except (KeyError, ElementTree.ParseError, CalamineError, zipfile.BadZipFile, OSError, EOFError, RuntimeError):
        raise InputError.at(path, None, "this is not a readable xlsx file. Save it again as xlsx or CSV.") from None
    if len(grids) > 1:
        # A sheet of notes has no numbers.
        grids = {
            name: grid
            for name, grid in grids.items()
            if sum(isinstance(c, float) for row in grid[:200] for c in row) > 2
        }
    if len(grids) > 1:
        raise InputError.at(
            path, None, f"several sheets hold tables: {', '.join(grids)}. Choose one with --sheet, or 'sheet:'."
        )
    for name, grid in grids.items():
        marked = percents.get(name, set())
        for number, row in enumerate(grid, 1):
            yield number, [_text(cell, (number, n) in marked) for n, cell in enumerate(row, 1)]


def _repacked(data: bytes) -> bytes:
    """Calamine refuses an archive whose index differs from its entries, if only in their dates. Excel does not."""
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(CalamineError):
        CalamineWorkbook.from_filelike(io.BytesIO(data))
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    return packed.getvalue()


def _percent_cells(data: bytes, sheets: list[str]) -> dict[str, set[tuple[int, int]]]:
    """The rows and columns of cells that show 0.5 as 50 %. Calamine gives no formats."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:

        def part(name: str) -> ElementTree.Element:
            usable = name in archive.namelist() and archive.getinfo(name).file_size < MAX_STYLES
            return ElementTree.fromstring(archive.read(name) if usable else b"<none/>")

        styles = part("xl/styles.xml")
        formats = {"9", "10"} | {
            each.get("numFmtId")
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|[\\_].', "", each.get("formatCode", ""))
        }
        wanted = {
            b"%d" % n for n, xf in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if xf.get("numFmtId") in formats
        }
        targets = {each.get("Id"): each.get("Target", "") for each in part("xl/_rels/workbook.xml.rels")}
        found = {}
        for sheet in part("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
            if wanted and (name := sheet.get("name", "")) in sheets:
                target = targets[next((value for key, value in sheet.items() if key.endswith("}id")), "")]
                cells = _STYLED.finditer(archive.read(target[1:] if target.startswith("/") else f"xl/{target}"))
                found[name] = {(int(cell[2]), _column_number(cell[1])) for cell in cells if cell[3] in wanted}
        return found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**power) for power, letter in enumerate(reversed(letters)))


def _check_extent(path: Path, data: bytes) -> None:
    """A small file can unpack to a huge one, or hold one cell so far out that the grid would fill the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED:
            raise _too_large(path)
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        for name in (name for name in archive.namelist() if name.startswith("xl/") and "sheet" in name):
            sheet = archive.read(name)
            columns = set(re.findall(rb""" r=["']([A-Z]+)\d""", sheet))
            rows = (int(place[1]) for place in re.finditer(rb""" r=["'][A-Z]+(\d+)""", sheet))
            if max(map(_column_number, columns), default=1) * max(rows, default=0) > MAX_CELLS:
                raise _too_large(path)


def _text(cell: object, percent: bool = False) -> str:
    if isinstance(cell, float) and percent:
        return f"{_text(round(100 * cell, 10))} %"
    if isinstance(cell, float):
        # An exponent marks it as a number whose point cannot be taken for a thousands mark.
        return str(int(cell)) if cell.is_integer() else f"{cell!r}e0" if "e" not in repr(cell) else repr(cell)
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, timedelta):
        return f"{round(cell.total_seconds())} s"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
