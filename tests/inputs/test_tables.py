"""Each way of saving a trend gives the same series as the clean file, or a message that settles the doubt."""

import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook
from pytest import approx

from pumpctl.config.loads import read_load
from pumpctl.inputs.errors import InputError
from pumpctl.inputs.series import read_series
from pumpctl.inputs.table import TableOptions, read_table

TIMES = [datetime(2025, 3, 12, 11) + timedelta(hours=6.5 * n) for n in range(6)]
FLOWS = [1.5, 22.25, 1234.5, 0.0, 8.125, 3.0]


def series(path, zone=None, **options):
    return read_series(read_table(path, TableOptions(**options)), zone)


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "trend.csv").write_bytes(text.encode(encoding))
    return tmp_path / "trend.csv"


def table(header="time,flow (m3/h)", row="{t:%Y-%m-%d %H:%M},{q}", order=1, before="", after=""):
    cells = [
        {"t": t, "q": q, "c": str(q).replace(".", ","), "g": f"{q:,}", "s": (t - datetime(1970, 1, 1)).total_seconds()}
        for t, q in zip(TIMES, FLOWS, strict=True)
    ]
    return before + "\n".join([header, *(row.format(**each) for each in cells[::order])]) + after


FORMS = {
    "clean": table(),
    "semicolons and decimal commas": table("Zeit;Durchfluss [m³/h]", "{t:%d.%m.%Y %H:%M};{c}"),
    "tabs": table("TIME\tFLOW_M3H", "{t:%Y/%m/%d %H:%M:%S}\t{q}"),
    "titles, blanks and a total": table(before="Plant room 2\nExported,2025-04-01\n\n", after="\n\nTotal,1269\n"),
    "a row of units": table("time,flow\n,m3/h"),
    "US dates with AM and PM": table(row="{t:%m/%d/%Y %I:%M %p},{q}"),
    "European dates": table(row="{t:%d/%m/%y %H:%M},{q}"),
    "month names and a zone": table("Timestamp,Value (m3/h)", "{t:%d-%b-%y %I:%M:%S %p} CDT,{q}"),
    "ISO with an offset": table(row="{t:%Y-%m-%dT%H:%M:%S}.000+02:00,{q}"),
    "date and time apart": table("Date,Time,Flow m3/h", "{t:%Y-%m-%d},{t:%H:%M},{q}"),
    "Unix seconds": table(row="{s:.0f},{q}"),
    "newest first": table(order=-1),
    "quoted thousands": table(row='"{t:%Y-%m-%d %H:%M}","{g}"'),
    "units in the cells": table("time,flow", "{t:%Y-%m-%d %H:%M},{q} m³/h"),
    "wide": table("time,temperature (°C),pump_flow_m3h,status", "{t:%Y-%m-%d %H:%M},n/a,{q},ON"),
    "long": table("Series;Time;Value", "temp;{t:%Y-%m-%d %H:%M};null\nflow (m3/h);{t:%Y-%m-%d %H:%M};{q}"),
    "sep line": table("time|flow (m3/h)", "{t:%Y-%m-%d %H:%M}|{q}", before="sep=|\n"),
}


def assert_clean(found):
    assert [3600 * value for value in found.values] == approx(FLOWS)
    assert found.clocks == [(time - datetime(1970, 1, 1)).total_seconds() for time in TIMES]
    assert found.spans == [6.5 * 3600] * 6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(tmp_path, form, encoding):
    assert_clean(series(written(tmp_path, FORMS[form].replace("\n", "\r\n"), encoding)))


def test_a_workbook_with_a_sheet_of_notes(tmp_path):
    book = Workbook()
    for line in ("About", "this", "export"):
        book.active.append([line])
    sheet = book.create_sheet("Data")
    for row in (["Trend"], [], ["Time", "Flow (m³/h)"], *zip(TIMES, FLOWS, strict=True)):
        sheet.append(row)
    book.save(tmp_path / "trend.xlsx")
    assert_clean(series(tmp_path / "trend.xlsx"))
    sheet["XFD1000000"] = 1
    book.save(tmp_path / "trend.xlsx")
    with pytest.raises(InputError, match="over the limit"):
        series(tmp_path / "trend.xlsx")


def test_a_zip_that_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "trend.xlsx", "w") as archive:
        archive.writestr("readme.txt", "hello")
    with pytest.raises(InputError, match="not a readable xlsx"):
        series(tmp_path / "trend.xlsx")


@pytest.mark.parametrize(
    ("text", "flag", "choice", "values"),
    [
        ("time,flow (l/s)\n01/02/2025 10:00,1\n02/01/2025 11:00,2", "dates", "dmy", [0.002, 0.001]),
        ('time,flow (l/s)\n10:00,"1,500"\n11:00,"2,250"', "decimal", "comma", [0.0015, 0.00225]),
        ("time,flow\n10:00,1\n11:00,2", "unit", "l/s", [0.001, 0.002]),
        ("time,load\n10:00,0.5\n11:00,1", "unit", "fraction", [0.5, 1]),
        ("time,flow a (l/s),flow b (l/s)\n10:00,1,2\n11:00,3,4", "column", "FLOW B (l/s)", [0.002, 0.004]),
        ("tag,time,value (l/s)\na,10:00,1\nb,10:00,2\na,11:00,3\nb,11:00,4", "series", "b", [0.002, 0.004]),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(tmp_path, text, flag, choice, values):
    path = written(tmp_path, text)
    with pytest.raises(InputError, match=f"--{flag}"):
        series(path)
    assert series(path, **{flag: choice}).values == approx(values)


@pytest.mark.parametrize("cell", ["about 3", "1.2.3", "inf", "3 bar", "-900", "1_0"])
def test_a_bad_cell_is_refused_at_its_line(tmp_path, cell):
    with pytest.raises(InputError, match=r"trend\.csv:3: "):
        series(written(tmp_path, table().replace("22.25", cell)))


def test_nulls_and_gaps_are_left_out_and_never_taken_for_zero(tmp_path):
    minutes = [*range(10), *range(40, 50)]
    rows = [f"2025-01-01 00:{minute:02d},{'null' if minute == 5 else 2}" for minute in minutes]
    found = read_series(source := read_table(written(tmp_path, "\n".join(["time,flow (l/s)", *rows]))))
    assert (set(found.values), sum(found.spans), "62 %" in source.notes[0]) == ({0.002}, 19 * 60, True)


def test_a_change_of_clocks_adds_no_hour_and_utc_becomes_local_time(tmp_path):
    found = series(written(tmp_path, "time,flow (l/s)\n09-Mar-25 1:30:00 AM CST,1\n09-Mar-25 3:30:00 AM CDT,2"))
    assert found.spans[0] == 3600
    found = series(
        written(tmp_path, "time,flow (l/s)\n2025-07-01T10:00:00Z,1\n2025-07-01T11:00:00Z,2"), ZoneInfo("Europe/Madrid")
    )
    assert found.clocks[0] % 86400 == 12 * 3600


@pytest.mark.parametrize(
    ("text", "litres"),
    [
        ("time,water usage dl\n00:00,90\n00:15,0\n00:30,45\n00:45,5", 14),
        ("time (min),usage (l)\n" + "".join(f"{n},{7 * (n == 200)}\n" for n in range(400)), 7),
        ("time,meter (m3)\n00:00,100.0\n00:15,100.5\n00:30,100.5\n00:45,101.25", 1250),
        (
            "StartTime,Duration(min),Flowrate(l/min)\n2025-01-01 08:00,2,6\n2025-01-01 08:01,3,1\n2025-01-01 20:00,1,5",
            20,
        ),
    ],
)
def test_volumes_running_totals_and_single_draws_become_flows(tmp_path, text, litres):
    found = series(written(tmp_path, text))
    assert 1000 * sum(value * span for value, span in zip(found.values, found.spans, strict=True)) == approx(litres)


def trend(header, row, hours=48):
    """Hourly from 10 March 2025, at 10 until noon and 30 after."""
    times = [datetime(2025, 3, 10) + timedelta(hours=n) for n in range(hours)]
    rows = [row.format(t=t, q=10 if t.hour < 12 else 30, end=t.hour + 1) for t in times]
    return "\n".join([header, *rows])


PLAIN = trend("time,flow (m3/h)", "{t},{q}")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour,Flow (m3/h)", "{t:%F},{t:%H:%M},{q}"),
        ("Date,Hour,Flow (m3/h)", "{t:%F},{t.hour},{q}"),
        ("Date,Hour ending,Flow (m3/h)", "{t:%F},{end},{q}"),
        ("Date,Hour,Minute,Flow (m3/h)", "{t:%F},{t.hour},0,{q}"),
        ("Date,Time,Flow (m3/h)", "{t:%Y%m%d},{t:%H%M},{q}"),
        ("Jour,Heure,Volume (m3)", "{t:%F},{t:%Hh%M},{q}"),
        ("Date,Time,AM/PM,Flow (m3/h)", "{t:%F},{t:%I:%M,%p},{q}"),
        ("Timestamp,Half,Flow (m3/h)", "{t:%F %I:%M,%p},{q}"),
        ("time,flow (m3/h)", "{t:%Y%m%d%H},{q}"),
        ("time,flow (m3/h)", "{t:%Y%m%dT%H%M%S},{q}"),
        ("time,flow (m3/h)", "{t:%y-%m-%d %H:%M},{q}"),
        ("time,flow (m3/h)", "{t:%y/%m/%d %H:%M},{q}"),
        ("Zeit;Durchfluss (m3/h)", "{t.day}. Mär 2025 {t:%H:%M};{q}"),
        ("Fecha;Caudal (m3/h)", "{t.day} de marzo de 2025 {t:%H:%M};{q}"),
        ("time,flow (m3/h)\n-,-", "{t},{q}"),
        ("time,flow (m3/h)\n,[-]", "{t},{q}"),
        ("time,Flow M3 Per H", "{t},{q}"),
        ("time,Motor load (%),Q (m3/h)", "{t},80,{q}"),
        ("time,Flow setpoint (m3/h),FT101 (m3/h)", "{t},50,{q}"),
        ("time,Flow temperature (°C),Load (%),FT101", "{t},60,80,{q} m3/h"),
        ("time,name,value,unit", "{t},Flow temperature,60,°C\n{t},FT101,{q},m3/h"),
        ("time,flow (m3/h)", "{t},{q}\n{t},{q}"),
    ],
)
def test_more_forms_read_like_the_plain_one(tmp_path, header, row):
    plain, found = series(written(tmp_path, PLAIN)), series(written(tmp_path, trend(header, row)))
    assert (found.clocks, found.spans, found.values) == (plain.clocks, plain.spans, approx(plain.values))


@pytest.mark.parametrize(
    ("text", "flag", "choice", "values"),
    [
        ("Zeit;Durchfluss (l/s)\n10:00;30.250\n11:00;1.000\n12:00;none", "decimal", "comma", [30.25, 1]),
        ("time\tflow (l/s)\n10:00\t950\n11:00\t1.250", "decimal", "comma", [0.95, 1.25]),
        ("time,Valve position (%),FT101\n10:00,80,1\n11:00,80,2", "unit", "l/s", [0.001, 0.002]),
        ("time,Motor load (%)\n10:00,80\n11:00,60", "column", "motor load (%)", [0.8, 0.6]),
        ("time,tag,flow (l/s)\n10:00,A,1\n10:00,B,2\n11:00,A,3\n11:00,B,4", "series", "A", [0.001, 0.003]),
        ("time,riser,flow (l/s)\n10:00,A,1\n10:00,B,2\n11:00,A,3\n11:00,B,4", "series", "A", [0.001, 0.003]),
        ("time,meter,flow (l/s)\n10:00,7,1\n10:00,8,2\n11:00,7,3\n11:00,8,4", "series", "8", [0.002, 0.004]),
        ("time,flow (l/s)\n25-03-10 10:00,1\n25-03-10 11:00,2", "dates", "ymd", [0.001, 0.002]),
        ("time,load\n10:00,0.5\n11:00,1.02", "unit", "fraction", [0.5, 1.02]),
        ("time (s),consumption (m3)\n0,9\n1,10\n2,12\n3,15", "volumes", "amounts", [9, 10, 12, 15]),
        ("time (s),consumption (m3)\n0,9\n1,10\n2,12\n3,15", "volumes", "total", [1, 2, 3]),
    ],
)
def test_more_doubts_name_their_flags(tmp_path, text, flag, choice, values):
    test_a_doubt_names_the_flag_that_settles_it(tmp_path, text, flag, choice, values)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (trend("date,flow (m3/h)", "{t:%F},{q}"), {}, "repeat a time"),
        (trend("time,flow (m3/h)", "{t},{q}\n{t},2"), {}, "repeat a time"),
        (trend("time,flow (m3/h)\n-,l/s", "{t},{q}"), {}, "another unit under it"),
        (PLAIN, {"series": "A"}, "no column names the series"),
        (PLAIN + "\n2025-03-12 00:00,9999", {}, ":50: .* error code"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        series(written(tmp_path, text), **options)


def test_the_hour_that_a_clock_change_repeats_is_averaged(tmp_path):
    rows = [f"2025-10-26 {hour:02d}:{m:02d},{n}" for n, hour in enumerate((1, 2, 2, 3)) for m in (0, 15, 30, 45)]
    assert series(written(tmp_path, "\n".join(["time,flow (l/s)", *rows]))).values[4] == approx(0.0015)


def test_the_chosen_column_is_named_and_bad_values_are_left_out(tmp_path):
    text = "time,Q (l/s),quality,Valve (%)\n10:00,1,Good,5\n11:00,-9999,Bad,5\n12:00,3,Good,5"
    source = read_table(written(tmp_path, text))
    assert read_series(source).values == approx([0.001, 0.003])
    assert source.notes[:2] == ["the column 'Q (l/s)' is read", "1 values marked 'Bad' are left out"]


@pytest.mark.parametrize(
    ("readings", "litres"),
    [
        ([*range(500, 520), 0, 0, 0, *range(523, 540)], 39),
        ([reading * (reading % 3 > 0) for reading in range(500, 540)], 39),
        ([0, 0, *range(500, 520), 0, 0], 19),
        ([*range(500, 520), 90_000, *range(521, 540)], 39),
        ([*range(500, 520), *range(600)], 19 + 599),
        ([*range(24)] * 3, 3 * 23),
    ],
    ids=["dropout", "many dropouts", "at both ends", "spike", "reset", "daily reset"],
)
def test_a_total_that_drops_out_or_is_reset(tmp_path, readings, litres):
    rows = [f"{minute},{reading}" for minute, reading in enumerate(readings)]
    found = series(written(tmp_path, "\n".join(["time (min),water (l)", *rows])))
    assert 1000 * sum(value * span for value, span in zip(found.values, found.spans, strict=True)) == approx(litres)


@pytest.mark.parametrize(("style", "scale"), [("0%", 1), ("0.0%", 1), ('0" %"', 100)])
def test_cells_formatted_as_per_cent(tmp_path, style, scale):
    book = Workbook()
    for row in (["time", "load (%)"], [TIMES[0], 0.505 * scale], [TIMES[1], 1.02 * scale]):
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = style
    book.save(tmp_path / "trend.xlsx")
    assert series(tmp_path / "trend.xlsx").values == approx([0.505, 1.02])


@pytest.mark.parametrize(
    ("title", "low", "high"),
    [
        ("Hours", 6570, 2190),
        ("Hours (%)", 75, 25),
        ("Time (%)", 75, 25),
        ("Share of time", "75 %", "25 %"),
        ("Hours per day", 18, 6),
        ("Hours/week", 126, 42),
        ("Hours", 18, 6),
    ],
)
def test_a_histogram_covers_a_year(tmp_path, title, low, high):
    load = read_load(written(tmp_path, f"Load (%),{title}\n25,{low}\n100,{high}"), TableOptions(), None)
    assert load.hours == approx({0.25: 6570, 1.0: 2190})


@pytest.mark.parametrize("title", ["Hours", "Hour", "Hours of the day"])
@pytest.mark.parametrize("hour", ["{t.hour}", "{end}", "{t:%H:%M}"])
def test_hours_of_the_day_are_no_histogram(tmp_path, title, hour):
    load = read_load(written(tmp_path, trend(f"{title},Flow (m3/h)", hour + ",{q}", 24)), TableOptions(), None)
    assert load.series.times == [3600 * n for n in range(24)]


def test_in_a_log_of_changes_a_value_holds_through_the_night(tmp_path):
    day = [(6 * 60 + 15 * n, 90 + n % 2) for n in range(48)] + [(18 * 60, 20)]
    rows = [f"2025-06-{d} {minute // 60}:{minute % 60:02d},{flow}" for d in (16, 17) for minute, flow in day]
    found = series(written(tmp_path, "\n".join(["time,flow (m3/h)", *rows, "2025-06-18 6:00,90"])))
    assert (found.spans[48], found.spans[-1]) == (12 * 3600, 900)


def test_a_pump_that_is_offline_does_not_disown_the_flow(tmp_path):
    text = trend("time,flow (m3/h),Pump status", "{t},{q},On").replace("On", "Offline", 5)
    assert len(series(written(tmp_path, text)).values) == 48


def test_a_report_with_keys_and_words_for_gaps(tmp_path):
    head = '"Point_1:","OAT","","1 hour"\n"Point_2:","CHW.FT","","1 hour"\n"<>Date","Time","Point_1","Point_2"'
    text = trend(head, "{t:%F},{t:%T},No Data,{q}").replace(",10", ",Comm Fail", 1)
    assert len(series(written(tmp_path, text), column="Point_2", unit="gpm").values) == 47


def test_a_meter_named_m3_is_not_taken_for_its_unit(tmp_path):
    with pytest.raises(InputError, match=r"'m1', 'm2', 'm3'\. Name it with --column"):
        series(written(tmp_path, trend("time,m1,m2,m3", "{t},1,2,{q}")))


@pytest.mark.parametrize("row", ["{t},{q}", "{t:%F;%T};{q}"])
def test_a_table_with_no_header_needs_only_its_unit(tmp_path, row):
    plain, path = series(written(tmp_path, PLAIN)), written(tmp_path, trend("", row))
    with pytest.raises(InputError, match="--unit"):
        series(path)
    assert series(path, unit="m3/h") == plain


def test_a_workbook_whose_index_has_other_dates_than_its_entries(tmp_path):
    book = Workbook()
    for row in (["Time", "Flow (m³/h)"], *zip(TIMES, FLOWS, strict=True)):
        book.active.append(row)
    book.save(path := tmp_path / "trend.xlsx")
    data = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            data[entry.header_offset + 10 : entry.header_offset + 14] = b"\0\x60\x21\x5a"
    path.write_bytes(data)
    assert_clean(series(path))
