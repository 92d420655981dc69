"""A column of dates and times, as loggers and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cache
from itertools import pairwise
from statistics import median

from pumpctl.inputs.errors import quoted
from pumpctl.inputs.table import NULLS, Table, option, words_of
from pumpctl.inputs.units import parse_duration

DAY = 86_400
# Some of these names are used in two parts of the world. It does no harm: only the step from winter to
# summer time matters, and the local clock is read as it is written.
_WINTER_AND_SUMMER = {
    ("wet", "west"): 0,
    ("gmt", "bst"): 0,
    ("cet", "cest"): 1,
    ("mez", "mesz"): 1,
    ("eet", "eest"): 2,
    ("ast", "adt"): -4,
    ("est", "edt"): -5,
    ("cst", "cdt"): -6,
    ("mst", "mdt"): -7,
    ("pst", "pdt"): -8,
    ("akst", "akdt"): -9,
    ("acst", "acdt"): 9.5,
    ("aest", "aedt"): 10,
    ("nzst", "nzdt"): 12,
}
_ZONES = {name: hours + summer for names, hours in _WINTER_AND_SUMMER.items() for summer, name in enumerate(names)}
_ZONES |= {"utc": 0, "z": 0}
_CLOCK = re.compile(r"(?i)(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\b\.?)?\s*(.*)")
_SPLIT = re.compile(r"(.*?)[\sT,@_]*(?<![\d:])(\d{1,4}:\d\d.*)")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d\d)\.?")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)?\s*([-+])(\d{1,2}):?(\d\d)?")
_EXCEL_EPOCH = 25_569
_SHORT_DATE = re.compile(r"(\d\d)([./-])(\d\d?|[^\W\d]{3,9})\2(\d\d)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[T _-]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?(Z|[-+]\d\d:?\d\d)?)?"
)
_TIME_WORDS = "time timestamp times datetime date changed updated ts zeit zeitstempel datum fecha hora t"
_HOUR_WORDS = ("hour", "hours", "hr", "heure", "hora", "ora", "uur", "stunde")
_HOUR_FILLERS = ("of", "the", "day", "ending", "beginning", "start", "h", "local")
_SPAN_WORDS = {"duration", "run", "running", "operating", "on"}
_HALF_DAY = r"(?i)[ap]\.? ?m\.?"
_BARE_CLOCK = r"(?i)\d{1,4}|\d\d?(\.\d\d|h\d*| ?[ap]\.?m\.?)"
# German, French, Spanish, Italian, Portuguese and Dutch, without accents. A name may be cut to three letters.
_MONTHS = {
    "Jan": "januar janner janvier enero gennaio janeiro januari",
    "Feb": "februar fevrier febrero febbraio fevereiro februari",
    "Mar": "marz maerz mrz mars marzo marco maart mrt",
    "Apr": "april avril abril aprile",
    "May": "mai mayo maggio maio mei",
    "Jun": "juni juin junio giugno junho",
    "Jul": "juli juillet julio luglio julho",
    "Aug": "august aout agosto augustus",
    "Sep": "september septembre septiembre settembre setembro",
    "Oct": "oktober octobre octubre ottobre outubro",
    "Nov": "november novembre noviembre novembro",
    "Dec": "dezember decembre diciembre dicembre dezembro december",
}


@dataclass(slots=True)
class Times:
    """`moments` give order and spacing, and are None for a null. `clocks` are the same on the local clock.

    Both count seconds from 1970 if `dated`, or else from the start of the day or the run.
    """

    moments: list[float | None]
    clocks: list[float | None]
    dated: bool


def time_columns(table: Table) -> list[int]:
    """The column of times, then any that complete it: the time of day or the hour, the minute, AM or PM."""

    def holding(pattern: str, columns: Iterable[int]) -> list[int]:
        samples = {column: table.sample(column) for column in columns}
        return [c for c, cells in samples.items() if cells and all(re.fullmatch(pattern, cell) for cell in cells)]

    every = range(len(table.header))
    dates = table.columns("date", "datum", "fecha") or holding(r"\d+[-/.]\w+[-/.]\d+", every)
    # "Run hours" is a reading, and no time of day.
    words = [set(words_of(title)) for title in table.header]
    usable = [c for c in every if not words[c] & _SPAN_WORDS]
    hours = [c for c in table.columns(*_HOUR_WORDS) if c in usable and words[c] <= {*_HOUR_WORDS, *_HOUR_FILLERS}]
    found = table.columns(*_TIME_WORDS.split())[:1] or dates[:1] or hours[:1]
    if dates and not any(re.search(r"\d:\d\d", cell.removesuffix(" 00:00:00")) for cell in table.sample(dates[0])):
        titled = [c for c in table.columns("time", "zeit", "uhrzeit") + hours if c != dates[0] and c in usable]
        clocks = holding(r"\d\d?:\d\d.*", titled + usable) or holding(_BARE_CLOCK, titled)
        if clocks:
            found = [dates[0], clocks[0]]
    if found and holding(r"\d\d?", found[-1:]):
        found += [c for c in every if c not in found and _is_minutes(table.header[c])][:1]
    return found and found + holding(_HALF_DAY, every)[:1]


def _is_minutes(title: str) -> bool:
    return title.lower() in ("minute", "minutes", "min")


def _joined(table: Table, columns: list[int]) -> list[str]:
    """The cells of a time that is spread over several columns, as one text for each row."""
    parts = [table.cells(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    halves = parts.pop() if re.fullmatch(_HALF_DAY, table.sample(columns[-1])[0]) else None
    if len(parts) > 1 and _is_minutes(table.header[columns[len(parts) - 1]]):
        minutes = parts.pop()
        parts[-1] = [f"{hour}:{minute:0>2}" for hour, minute in zip(parts[-1], minutes, strict=True)]
    distinct = set(parts[-1])
    numbers = {int(cell) for cell in distinct if cell.isdecimal() and len(cell) < 5}
    # Hours 1 to 24 are named by their ends.
    ending = 24 in numbers and 0 not in numbers and max(numbers) == 24
    if ending:
        table.notes.append("hours 1 to 24 are taken to end at that time")
    clocks = {cell: _as_clock(cell, max(numbers, default=0) > 24, ending) for cell in distinct}
    parts[-1] = [clocks[cell] for cell in parts[-1]]
    if len(parts) > 1:
        parts[0] = [day.removesuffix(" 00:00:00") for day in parts[0]]
    return [" ".join(row).strip() for row in zip(*parts, *([halves] if halves else []), strict=True)]


def _as_clock(cell: str, with_minutes: bool, ending: bool) -> str:
    """`8`, `830`, `8h30`, `8.30` and `8 PM`, with a colon."""
    if cell.isdecimal() and len(cell) < 5:
        return f"{int(cell) // 100}:{int(cell) % 100:02d}" if with_minutes else f"{int(cell) - ending}:00"
    match = re.fullmatch(r"(?i)(\d\d?)(?:[h.](\d\d)?)?( ?[ap]\.?m\.?)?", cell)
    return f"{match[1]}:{match[2] or '00'}{match[3] or ''}" if match else cell


def read_times(table: Table, columns: list[int], zone: tzinfo | None) -> Times:
    """`columns` are from `time_columns`. `zone` is the site's, for times that are in UTC."""
    cells = _joined(table, columns)
    # As Unix time, digits that all spell dates would lie in the 1970s or after 2030.
    if all(_COMPACT.fullmatch(cell) or cell.lower() in NULLS for cell in cells):
        cells = [
            "{}-{}-{} {}:{}:{}".format(*match.groups("00")[:6]) + (match[7] or "")
            if (match := _COMPACT.fullmatch(cell))
            else cell
            for cell in cells
        ]
    first = next((cell for cell in cells if cell.lower() not in NULLS), "")
    if re.fullmatch(r"\d+([.,]\d+)?(e[-+]?\d+)?", first):
        return _numeric(table, columns[0], zone)
    parts = [match.groups() if (match := _SPLIT.fullmatch(cell)) else (cell, "") for cell in cells]
    # A year of rows has few distinct days and times of day, so each is parsed once.
    days = _days(table, [day for day, _ in parts])
    clocks = {clock: _clock(clock) for clock in {clock for _, clock in parts}}
    dated = any(day is not None and day[1] for day in days.values())
    unknown = {each[2] for each in clocks.values() if each and each[2]}
    if unknown and len({each[1:] for each in clocks.values() if each}) > 1:
        raise table.error(
            f"the time zone {quoted(min(unknown))} is not known. Export the times with offsets, or in UTC."
        )
    times = Times([], [], dated)
    for index, (day_text, clock_text) in enumerate(parts):
        day, clock = days[day_text], clocks[clock_text]
        if cells[index].lower() in NULLS:
            times.moments.append(None)
            times.clocks.append(None)
        elif day is None or clock is None or day[1] != dated:
            message = f"{quoted(cells[index])} is not a time like the others. Write it like 2025-03-01 06:30, or 06:30."
            raise table.error(message, table.rows[index][0])
        else:
            local = day[0] + clock[0]
            times.moments.append(local - (clock[1] or 0.0))
            times.clocks.append(local + _shift(zone, local // 900) if clock[1] == 0 and dated else local)
    return times


@cache
def _shift(zone: tzinfo | None, quarter_hour: float) -> float:
    offset = datetime.fromtimestamp(quarter_hour * 900, zone).utcoffset() if zone else None
    return offset.total_seconds() if offset else 0.0


def _numeric(table: Table, column: int, zone: tzinfo | None) -> Times:
    unit, numbers = table.unit(column, ("time",)), table.numbers(column)
    least = min(number for number in numbers if number is not None)
    if 1e8 < least < 1e10 or 1e11 < least < 1e13:
        moments = [number and number / (1000 if least > 1e11 else 1) for number in numbers]
        return Times(moments, [each and each + _shift(zone, each // 900) for each in moments], True)
    in_hours = column in table.columns(*_HOUR_WORDS)
    if unit or in_hours:
        factor = unit.factor if unit and not in_hours else 3600.0
        # Hours 1 to 24 are named by their ends.
        start = 1 if factor == 3600 and set(numbers) == set(range(1, 25)) else 0
        moments = [number and (number - start) * factor for number in numbers]
        return Times(moments, moments, False)
    if 30_000 < least < 80_000:
        moments = [number and float(round((number - _EXCEL_EPOCH) * DAY)) for number in numbers]
        return Times(moments, moments, True)
    raise table.error(
        f"the times under {quoted(table.header[column])} are bare numbers. "
        "Put their unit in the title, as in 'time (s)'."
    )


def _clock(text: str) -> tuple[float, float | None, str] | None:
    """Seconds into the day, the zone's offset, and the zone's name if it is not known."""
    if not text:
        return 0.0, None, ""
    match = _CLOCK.fullmatch(text)
    if match is None or int(match[2]) > 59 or (match[4] and not 0 < int(match[1]) <= 12):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    seconds = 3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
    zone = match[5].strip("() ").lower()
    if offset := _OFFSET.match(zone):
        return seconds, (3600 * int(offset[2]) + 60 * int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1), ""
    if zone in _ZONES:
        return seconds, 3600.0 * _ZONES[zone], ""
    return (seconds, None, zone) if re.fullmatch(r"[a-z/_]*", zone) else None


def _days(table: Table, texts: list[str]) -> dict[str, tuple[float, bool] | None]:
    """For each distinct text: its seconds, and whether it is a date and not a time since the start."""
    from dateutil.parser import parse

    distinct = list(dict.fromkeys(texts))
    year_first = _year_first(table, distinct, texts)
    day_first = not year_first and _day_first(table, distinct, texts)
    days: dict[str, tuple[float, bool] | None] = {"": (0.0, False)}
    for text in filter(None, distinct):
        try:
            days[text] = (parse_duration(text), False)
            continue
        except ValueError:
            days[text] = None
        if len(days) > 40_000:
            raise table.error("this column does not hold dates that can be read, or holds over 100 years of them.")
        try:
            short = _SHORT_DATE.fullmatch(text) if year_first else None
            numeric = None if short else _NUMERIC_DATE.fullmatch(text)
            english = _in_english(f"20{short[1]}-{short[3]}-{short[4]}" if short else text[:60])
            # Parsing twice shows any part that the text left for the default to fill.
            first, second = (
                parse(
                    english,
                    default=datetime(year, year % 4 + 1, year % 4 + 1),
                    dayfirst=day_first and bool(numeric),
                    ignoretz=True,
                )
                for year in (2000, 2005)
            )
            if first == second and not (numeric and first.day != int(numeric[1 if day_first else 3])):
                days[text] = (first.replace(tzinfo=UTC).timestamp(), True)
        except (ValueError, OverflowError):
            continue
    return days


def _in_english(text: str) -> str:
    def month(word: re.Match[str]) -> str:
        name = word[1].lower()
        found = [each for each, names in _MONTHS.items() if len(name) > 2 and f" {name}" in f" {names}"]
        return found[0] if len(found) == 1 else "" if name in ("de", "del", "um", "a") else word[0]

    plain = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    return re.sub(r"([a-zA-Z]+)\.?", month, plain)


def _year_first(table: Table, distinct: list[str], texts: list[str]) -> bool:
    """In `25-03-10` the year is at the end that does not change from one day to the next."""
    if table.options.dates:
        return table.options.dates == "ymd"
    short = [match for text in distinct if (match := _SHORT_DATE.fullmatch(text))]
    if not short or any(not 0 < int(m[4]) <= 31 or (m[3].isdecimal() and int(m[3]) > 12) for m in short):
        return False
    first, last = (
        median([later[part] != earlier[part] for earlier, later in pairwise(short)] or [0]) for part in (1, 4)
    )
    if last > 0.5 > first:
        table.notes.append(f"{quoted(short[0][0])} is taken to begin with its year")
        return True
    # Only with hyphens is the year commonly put first.
    if first > last or short[0][2] != "-" or not short[0][3].isdecimal():
        return False
    raise table.error(
        f"{quoted(short[0][0])} may have the day, the month or the year first. "
        f"Say dmy, mdy or ymd with {option('dates')}.",
        table.rows[texts.index(short[0][0])][0],
    )


def _day_first(table: Table, distinct: list[str], texts: list[str]) -> bool:
    if table.options.dates:
        return table.options.dates == "dmy"
    numeric = [match for text in distinct if (match := _NUMERIC_DATE.fullmatch(text))]
    first_over, second_over = (any(int(match[part]) > 12 for match in numeric) for part in (1, 3))
    if first_over or second_over:
        return first_over
    # Nobody puts the month first with dots.
    doubtful = next((match[0] for match in numeric if int(match[1]) != int(match[3]) and match[2] != "."), None)
    if doubtful is None:
        return True
    raise table.error(
        f"{quoted(doubtful)} may have the day or the month first. Say dmy or mdy with {option('dates')}.",
        table.rows[texts.index(doubtful)][0],
    )
