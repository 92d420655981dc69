"""Each layout of a building system's export gives the same points, whether the file is small or large."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from openpyxl import Workbook
from pytest import approx

from pumpctl.inputs import columns, trends
from pumpctl.inputs.errors import InputError
from pumpctl.inputs.series import read_series
from pumpctl.inputs.table import TableOptions
from pumpctl.inputs.trends import read_trends

TIMES = [datetime(2025, 3, 12, 22) + timedelta(minutes=15 * n) for n in range(300)]
SECONDS = [(time - datetime(1970, 1, 1)).total_seconds() for time in TIMES]
FLOWS = [900.25 + n for n in range(300)]
RUNS = [n // 7 % 2 for n in range(300)]
HEADER, ROW = "Time,Flow (gpm),Pump status", "{t},{q},{s}"


@pytest.fixture(autouse=True, params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        for name, value in {"LARGE": 0, "BLOCK": 2000, "HEAD": 20, "TAIL": 3, "SHOWN": 0}.items():
            monkeypatch.setattr(columns, name, value)
    return request.param


def text(header=HEADER, row=ROW, rows=slice(None)):
    lines = [
        row.format(t=t, q=q, c=str(q).replace(".", ","), g=f"{q:,}", s=s, w=("Off", "On")[s], unix=int(unix))
        for t, q, s, unix in zip(TIMES, FLOWS, RUNS, SECONDS, strict=True)
    ]
    return "\n".join([header, *lines[rows]])


@pytest.fixture
def read(tmp_path):
    def read(*texts, wanted=bool, progress=len, zone=None, encoding="utf-8", **named):
        files = {f"log{n}": each for n, each in enumerate(texts)} | named
        for name, each in files.items():
            (tmp_path / f"{name}.csv").write_bytes(each.encode(encoding))
        return read_trends([tmp_path / f"{name}.csv" for name in files], TableOptions(), wanted, progress, zone)

    return read


def assert_clean(found):
    assert list(found.read) == ["Flow (gpm)", "Pump status"]
    flow, status = found.read.values()
    assert (flow.times.tolist(), flow.values.tolist(), status.values.tolist()) == (SECONDS, FLOWS, RUNS)
    assert flow.times is status.times


SIEMENS = '"Key Name:Suffix"\n"Point_1:","Flow (gpm)","","COV"\n"Point_2:","Pump status","","15 minutes"\n""\n'
FORMS = {
    "clean": text(),
    "states": text(row="{t},{q},{w}"),
    "semicolons": text(HEADER.replace(",", ";"), "{t:%d.%m.%Y %H:%M};{c};{w}"),
    "quoted decimal commas": text(row='{t},"{c}",{s}'),
    "thousands": text(row='"{t}","{g}","{s}"'),
    "spaces": text(row='{t}, "{g}", {w}'),
    "US dates": text(row="{t:%m/%d/%Y %I:%M:%S %p} CDT,{q},{s}"),
    "time before date": text(row="{t:%I:%M %p %d-%m-%Y},{q},{s}"),
    "year last": text(row="{t:%a %b %d %H:%M:%S CET %Y},{q},{s}"),
    "bare midnight": text(row="{t:%m/%d/%Y %H:%M},{q},{s}").replace(" 00:00", ""),
    "full-width digits": text().replace("900.25", "９００．２５"),
    "exponents": text(row="{t},{q:.6e},{s:.12f}"),
    "Unix time": text(row="{unix},{q},{s}"),
    "untitled times": text(HEADER.removeprefix("Time")),
    "newest first": text(rows=slice(None, None, -1)),
    "clutter": text(f"Plant room\n\n{HEADER}", ROW + ",\n,,,\n") + "\nTotal,1,2\n",
    "pasted": text("Time,Flow,Pump status\n,gpm,", rows=slice(99)) + text("\nTime,Flow,Pump status\n,gpm,"),
    "units in cells": text("Time,Flow,Pump status", "{t},{q} gpm {{ok}},{w} {{ok}}"),
    "long": text("Time,Point,Value,Units,Quality", "{t},Flow,{q},gpm,Good\n{t},Pump status,{w},,Good"),
    "long with units in cells": text("Name,Time,Value", "Flow,{t},{q} gpm\nPump status,{t},{w}"),
    "own times": text("Time,Flow (gpm),Time,Pump status", "{t},{q},{t:%d.%m.%Y %H:%M},{s}"),
    "own times after": text("Flow (gpm),Time,Pump status,Time", "{q},{t},{s},{t}"),
    "names above": text("Flow (gpm),,,Pump status,\nTime,Value,,Time,Value", "{t},{q},,{t},{w}"),
    "keys above": text(SIEMENS + '"<>Date","Time","Point_1","Point_2"', '"{t:%m/%d/%Y}","{t:%T}","{q}","{w}"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_reads_like_the_clean_one(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
def test_encodings(read, encoding, newline):
    found = read(text("Time,Flow,Pump status", "{t},{q} m³/h,{w}").replace("\n", newline), encoding=encoding)
    assert found.read["Flow (m³/h)"].values.tolist() == FLOWS


def test_a_workbook(tmp_path):
    book = Workbook()
    for row in (["Trend"], HEADER.split(","), *zip(TIMES, FLOWS, map(bool, RUNS), strict=True)):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_clean(read_trends([tmp_path / "log.xlsx"], TableOptions(), bool, len))


def test_files_are_joined_in_any_order_and_named_points_by_their_files(read):
    assert_clean(read(text(rows=slice(120, None)), text(rows=slice(150))))
    flow, status = "Timestamp,Trend Flags,Status,Value (gpm)", text("Timestamp,Value", "{t},{w}")
    first, second = (text(flow, "{t},{{ }},{{ok}},{q}", rows) for rows in (slice(100), slice(100, None)))
    assert_clean(read(**{"Flow_2025-04": second, "Flow_2025-03": first, "Pump status": status}))


def test_only_what_is_wanted_is_read_and_a_repeated_title_stays_distinct(read):
    found = read(text("Time,Flow (gpm),Flow (gpm),Other", "{t},{q},{s},1"), wanted=lambda title: "Flow" in title)
    assert found.titles == ["Flow (gpm)", "Flow #2 (gpm)", "Other"]
    assert [each.values.tolist() for each in found.read.values()] == [FLOWS, RUNS]


@pytest.mark.parametrize("word", ["No Data", "Comm Fail", "???", "0.0 {fault}", "a longer word than any in the sample"])
def test_a_word_is_a_gap_and_an_empty_cell_is_no_sample(read, word):
    found = read(text().replace("1000.25", word).replace("1100.25", ""))
    flow = found.read["Flow (gpm)"]
    assert flow.times.tolist() == SECONDS[:200] + SECONDS[201:]
    assert np.flatnonzero(np.isnan(flow.values)).tolist() == [100]
    assert word.removeprefix("0.0 ") in found.notes[0]


@pytest.mark.parametrize(
    ("header", "row", "titles"),
    [
        ("Time,Equipment,Point,Value", "{t},P1,Speed,{q}\n{t},P2,Speed,{q}", ["P1 Speed", "P2 Speed"]),
        ("Time,Pump,Hz,Status", "{t},P1,{q},{w}\n{t},P2,{q},{w}", ["P1 Hz", "P1 Status", "P2 Hz", "P2 Status"]),
        ("Time,Object Name,Object Value,Reliability", "{t},DP,{q} psi,Reliable", ["DP (psi)"]),
        ("Time,Flow,Sensor mode,DP", "{t},{q},Mode{w},3", ["Flow", "Sensor mode", "DP"]),
        ("Time,Flow,Flow Status,Air Quality", "{t},{q},OK,400", ["Flow", "Air Quality"]),
        ("Time,Flow,Unit,DP,Unit", "{t},{q},gpm,3,psi", ["Flow (gpm)", "DP (psi)"]),
        (",P1,,P2,\nTime,Speed,Run,Speed,Run", "{t},1,0,3,1", ["P1 Speed", "P1 Run", "P2 Speed", "P2 Run"]),
        ("Time,3F Valve (%)", "{t},{q}", ["3F Valve (%)"]),
    ],
)
def test_titles(read, header, row, titles):
    assert read(text(header, row)).titles == titles


def test_values_of_bad_quality_are_gaps(read):
    found = read(text("Time,Tag,Value,Quality", "{t},A,{q},Good\n{t},B,{s},Good").replace("1000.25,Good", "0,Bad"))
    assert [np.isnan(each.values).sum() for each in found.read.values()] == [1, 0]


def test_times_rise_through_a_change_of_clocks_and_utc_follows_the_other_file(read):
    moments = [datetime(2025, 11, 2, tzinfo=ZoneInfo("UTC")) + timedelta(minutes=20 * n) for n in range(40)]
    zone = ZoneInfo("America/Chicago")
    local = "time,A\n" + "".join(f"{t.astimezone(zone):%F %I:%M %p %Z},{n}\n" for n, t in enumerate(moments))
    utc = "time,B\n" + "".join(f"{t:%FT%TZ},{n}\n" for n, t in enumerate(moments))
    bare = local.replace(" CDT", "").replace(" CST", "")
    for found in (read(utc, local), read(utc, bare, zone=zone)):
        one, other = found.read.values()
        assert one.times is other.times and set(np.diff(one.times)) == {1200} and one.times[0] % 86400 == 19 * 3600
        assert one.values.tolist() == other.values.tolist() == [*range(21), *range(24, 40)]
    assert "hours apart" in read(utc, bare).notes[0]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (text().replace("2025-03-14 01:15:00", "soon"), r":111: 'soon' is not a time"),
        (text().replace("1009.25", "1009,25"), ":111: this row has more cells"),
        (text(row="{t:%m/%d/%Y %H:%M},{q},{s}", rows=slice(8)), "--dates"),
        (text(row="{t:%F %I:%M},{q},{s}"), "repeat a time with another value"),
        (text("Flow,Status", "{q},{s}"), "no column is titled 'time'"),
    ],
    ids=["time", "cells", "dates", "no AM or PM", "no times"],
)
def test_a_refusal_names_the_cause(read, log, message):
    with pytest.raises(InputError, match=message):
        read(log)


def test_too_many_values_are_refused_before_they_are_read(read, monkeypatch):
    monkeypatch.setattr(trends, "MAX_VALUES", 500)
    monkeypatch.setattr(trends, "blocks", None)
    with pytest.raises(InputError, match="over the limit"):
        read(text())


def test_only_a_large_file_shows_progress(read, size):
    said = []
    read(text(), progress=said.append)
    assert len(said) == (3 if size == "large" else 0)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "names above"])
def test_a_load_is_read_from_the_same_layouts(tmp_path, form):
    (tmp_path / "log.csv").write_text(FORMS[form])
    found = read_series(columns.open_table(tmp_path / "log.csv", TableOptions()))
    assert (found.clocks, found.values) == (SECONDS, approx([flow * 6.30902e-5 for flow in FLOWS]))
