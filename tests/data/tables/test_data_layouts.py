"""The same two days in layouts other than a row for each time below one header."""

import gzip
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from soo_gym._support import extras
from soo_gym.data import load_site, read_series
from soo_gym.data.tables import columns, sources

START = datetime(2023, 5, 14)
PLAIN = "time,load_kw\n2023-05-14 00:00,1000\n2023-05-14 00:15,3000\n"


def values(count, first=0):
    return [100 + (7 * at) % 31 for at in range(first, first + count)]


def line(*cells):
    return ",".join(map(str, cells))


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


NAMES = {
    "starts": lambda at, step: clock(at * step),
    "ends": lambda at, step: clock((at + 1) * step),
    "ends to 0:00": lambda at, step: clock((at + 1) * step % 1440).removeprefix("0"),
    "ranges": lambda at, step: f"{clock(at * step)} - {clock((at + 1) * step % 1440)}",
    "AM and PM": lambda at, step: f"{START + timedelta(minutes=(at + 1) * step):%I:%M %p}",
    "digits": lambda at, step: "kWh_" + clock((at + 1) * step).replace(":", ""),
    "numbers": lambda at, step: at + 1,
    "numbers from 0": lambda at, step: at,
    "prefixed": lambda at, step: f"H{at + 1:02}",
}


@pytest.mark.parametrize(
    ("names", "count"), [*((name, 48) for name in NAMES), ("ends", 24), ("numbers", 96)]
)
def test_a_row_a_day(write, run, names, count):
    header = [NAMES[names](at, 1440 // count) for at in range(count)]
    days = [values(count, count * day) for day in (0, 1)]
    rows = [line(7, f"{14 + at}/05/2023", *day, sum(day)) for at, day in enumerate(days)]
    site = run(demand=write([line("Meter", "Date", *header, "Total"), *rows]), unit="kWh")
    assert site.start == START
    assert_allclose(site.demand, np.repeat(values(2 * count), 96 // count) * count / 24 / 1000)


@pytest.mark.parametrize(
    ("header", "date"),
    [([line("Year", "Month", "Day", *range(1, 25))], "2023,5,{}"), ([], "202305{}")],
)
def test_a_row_a_day_with_other_dates(write, run, header, date):
    rows = [line(date.format(14 + day), *values(24, 24 * day)) for day in (0, 1)]
    site = run(demand=write([*header, *rows]), unit="MW")
    assert (site.start, site.demand[::4].tolist()) == (START, values(48))


def test_a_row_a_day_in_a_workbook(tmp_path, run):
    book = Workbook()
    book.active.append(["Date", *map(time, range(1, 24)), datetime(1900, 1, 1)])
    for day in (0, 1):
        book.active.append([START + timedelta(day), *values(24, 24 * day)])
    book.save(tmp_path / "book.xlsx")
    site = run(demand=tmp_path / "book.xlsx", unit="MW")
    assert (site.start, site.demand[::4].tolist()) == (START, values(48))


def test_a_row_a_day_for_each_channel(write, follow):
    rows = [
        line(f"2023-05-{14 + day}", channel, "kWh", *np.multiply(values(24, 24 * day), size))
        for day in (0, 1)
        for channel, size in (("GC", 1), ("GG", 3))
    ]
    path = write([line("date", "Category", "UOM", *range(1, 25)), *rows])
    assert_allclose(follow("--demand", path).demand[::4] * 1000, values(48))


HOURS = [clock(60 * hour) for hour in range(24)]
CHANGES = {  # the header, and the cells of a usual, a short and a long day
    "25 columns": (range(1, 26), lambda v: [*v, *[""] * (25 - len(v))]),
    "25 columns with zeros": (range(1, 26), lambda v: [*v, *[0] * (25 - len(v))]),
    "longer and shorter rows": (HOURS, lambda v: v),
    "an hour twice": (
        [*HOURS[:3], *HOURS[2:]],
        lambda v: [*v[: 2 + (len(v) > 23)], *[""] * (25 - len(v)), *v[2 + (len(v) > 23) :]],
    ),
    "3A and 3B": (
        [1, 2, "3A", "3B", *range(4, 25)],
        lambda v: [*v[: 2 + (len(v) > 23)], *[""] * (25 - len(v)), *v[2 + (len(v) > 23) :]],
    ),
}


@pytest.mark.parametrize("form", CHANGES)
@pytest.mark.parametrize(("first", "hours"), [("2023-03-25", 23), ("2023-10-28", 25)])
def test_a_row_a_day_when_the_clocks_change(write, run, form, first, hours):
    header, cells = CHANGES[form]
    days = [values(24), values(hours, 24), values(24, 24 + hours)]
    rows = [
        line(f"{date:%d.%m.%Y}", *cells(day))
        for date, day in zip(pd.date_range(first, periods=3), days, strict=True)
    ]
    path = write([line("Datum", *header), *rows])
    site = run(demand=path, unit="MW", timezone="Europe/Rome")
    assert site.start == pd.Timestamp(first, tz="Europe/Rome")
    assert site.demand[::4].tolist() == values(48 + hours)
    if hours == 25:
        with pytest.raises(ValueError, match=r"--demand-timezone .* Europe/Berlin"):
            run(demand=path, unit="MW")


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/Rome"])
@pytest.mark.parametrize("by_clock", [True, False])
def test_spring_shows_whether_hour_25_is_the_repeated_hour_or_the_last(write, run, zone, by_clock):
    times = pd.date_range("2023-03-01", "2023-11-08", freq="h", tz=zone, inclusive="left")
    loads, days = 2 + np.arange(len(times)) % 37 / 8, {}
    for start, load in zip(times, loads, strict=True):
        day = days.setdefault(start.date(), {})
        number = start.hour + 1 if by_clock else len(day) + 1
        day[25 if number in day else number] = load
    rows = [line(date, *(day.get(n, "") for n in range(1, 26))) for date, day in days.items()]
    header = line("Date", *(f"HE{n}" for n in range(1, 26)))
    site = run(demand=write([header, *rows]), unit="MW", timezone=zone)
    assert site.demand[::4].tolist() == loads.tolist()
    assert any("period 25" in note and "2023-1" in note for note in site.notes)


def test_columns_of_meters_are_no_times_of_day(write):
    rows = [line(f"2023-05-{day}", *values(24, day)) for day in (14, 15)]
    path = write([line("Date", *(f"Meter {at}" for at in range(1, 25))), *rows])
    assert read_series(path, "Meter 1").tolist() == values(2, 14)


def test_days_that_start_at_six_are_refused(write):
    path = write([line("Date", *HOURS[6:], *HOURS[:6]), line("2023-05-14", *values(24))])
    with pytest.raises(ValueError, match="named after times of day"):
        read_series(path)


def test_nem12(write, run, follow):
    path = write(
        [
            "100,NEM12,202305170000,FROM,TO",
            "200,4000000001,E1B1,1,E1,N1,7,KWH,30,",
            line(300, 20230514, *values(48), "A", "", "", 20230516000000, ""),
            "200,4000000001,E1B1,2,B1,N2,7,KWH,30,",
            line(300, 20230514, *[1] * 48, "A", "", "", 20230516000000, ""),
            "200,4000000001,E1B1,1,E1,N1,7,WH,15,",
            line(300, 20230515, *[5000] * 88, *[0] * 8, "V", "", "", 20230516000000, ""),
            "400,1,88,A,,",
            "400,89,96,N,,",
            "900",
        ]
    )
    site = follow("--demand", path)
    assert site.start == START
    assert_allclose(site.demand * 500, [*np.repeat(values(48), 2), *[10] * 88])
    site = run(demand=path, where={"Suffix": "E1"}, timezone="Australia/Adelaide")
    assert site.start == pd.Timestamp("2023-05-14 00:00+10:00")
    with pytest.raises(ValueError, match=r"line 3: .*48 values"):
        read_series(write(path.read_text().replace("20230514,100,", "20230514,")))


HEADERS = {
    "logger": ["TOA5,mast", "TIMESTAMP,P", "TS,kW", ",Avg"],
    "inverter": [",SN 1", ",SB 3000", ",2130", ",P", ",Analog", "dd.MM.yyyy HH:mm,[kW]"],
    "pandas": ["site,A", "variable,P", "unit,kW", "timestamp,"],
    "subtitle": ["Time,P", ",Building A", ",Kilowatts"],
    "unit above": ["Unit,kW", "Time,P"],
    "unit in a site row": ["Meter,Unit,Step", "7,kW,15", "Time,P"],
    "unit in a title": ["Load profile (kW)", "", "Time,P"],
    "unit in a remark": ['"# time in local time, P in kW"', "time,P"],
}


@pytest.mark.parametrize("form", HEADERS)
def test_several_header_rows_over_two_columns(write, form):
    series = read_series(write([*HEADERS[form], *PLAIN.splitlines()[1:]]), "P")
    assert (series.tolist(), series.attrs["unit"]) == ([1000, 3000], "kW")


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Import T1 kWh", "kWh"),
        ("Tariff 2 kWh", "kWh"),
        ("Power in Watts", "W"),
        ("Use (watt-hours)", "Wh"),
        ("Kilowattstunden", "kWh"),
        ("Facility [J](Hourly)", "J"),
        ("Heat (megajoules)", "MJ"),
        ("Building J", None),
        ("Sun (MJ/m2)", None),
        ("Sun (watts/m2)", None),
        ("Speed (Metres/Second)", "m/s"),
        ("Speed in meters per second", "m/s"),
        ("ws [m s-1]", "m/s"),
        ("Speed (miles per hour)", "mph"),
    ],
)
def test_units_spelled_out(write, name, unit):
    assert read_series(write(PLAIN.replace("load_kw", name))).attrs["unit"] == unit


def test_units_in_a_column(write, run, follow):
    path = write("time,unit,value\n2023-05-14 00:00,kWh,500\n2023-05-14 00:15,Wh,250000")
    assert_allclose(run(demand=path, unit="MW").demand, [2, 1])
    path = write([path.read_text(), "2023-05-14 00:30,kvarh,3"])
    with pytest.raises(ValueError, match=r"several kinds of unit .* --demand-where unit=kWh"):
        run(demand=path)


def test_names_match_across_unicode_forms(write):
    path = write("Ze\u0301it,Za\u0308hler,Gro\u0308\u00adße,x\n2023-05-14 00:00,Su\u0308d,1,2")
    series = read_series(path, "größe", {"Zähler": "Süd"}, time_column="Zéit")
    assert series.tolist() == [1]


def test_a_height_may_be_asked_for_in_words(write):
    path = write("1,a,b,c,2012\nnote\nSpeed,Speed\nm/s,m/s\n50,100\n4,5\n6,7\n", "mast.srw")
    assert read_series(path, "speed at 100m").tolist() == [5, 7]


def test_stacked_tables_lined_up_with_tabs(write, run):
    first = [f"\t{hour + 1}\t\t9\t\t{value}\t\t0" for hour, value in enumerate(values(24))]
    second = [f"\t{hour + 1}\t\t{value}\t\t8\t\t8" for hour, value in enumerate(values(24, 5))]
    head = ["05/14/23\t\tRenewables (MW)", "\tHour\t\tGEOTHERMAL\tWIND TOTAL\tSOLAR\t\t"]
    path = write(
        [*head, *first, "", "\t\tOthers (MW)", "\tHour\t\tNUCLEAR\t\tGAS\t\tHYDRO", *second]
    )
    site = run(demand=path, column="wind total")
    assert (site.start, site.demand[::4].tolist()) == (START, values(24))
    assert run(demand=path, column="nuclear", step="1h").demand[::4].tolist() == values(24, 5)


@pytest.mark.parametrize("rows", [8, 400])
def test_a_second_table_is_never_appended(write, run, follow, rows):
    times = pd.date_range(START, periods=2 * rows, freq="15min")
    body = list(map(line, times, values(2 * rows)))
    path = write(["time,load_mw", *body[:rows], "time,load_kw", *body[rows:]])
    assert follow("--demand", path).demand.tolist() == values(rows)
    assert_allclose(run(demand=path, header_line=rows + 2).demand * 1000, values(rows, rows))
    with pytest.warns(UserWarning, match=f"another table starts at line {rows + 2}"):
        assert len(load_site(write(path.read_text().replace("load_mw", "load"))).net_load) == rows


def test_a_summary_above_the_table(write):
    body = map(line, pd.date_range(START, periods=30, freq="h"), values(30))
    path = write(["Month,Peak,Mean", "1,5,3", "2,6,3", "3,7,4", "", "time,load", *body])
    assert read_series(path).tolist() == values(30)


def test_archives_of_one_file(tmp_path, monkeypatch):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(PLAIN.encode("utf-16")))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("export/load.csv", PLAIN)
        archive.writestr("__MACOSX/export/._load.csv", "x")
    for name in ("a.csv.gz", "a.zip"):
        assert load_site(tmp_path / name).net_load.tolist() == [1, 3]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("other.csv", PLAIN)
    with pytest.raises(ValueError, match=r"an archive of 'export/load.csv', 'other.csv'"):
        read_series(tmp_path / "a.zip")
    (tmp_path / "b.gz").write_bytes(gzip.compress(PLAIN.encode())[:-9])
    with pytest.raises(ValueError, match="damaged"):
        read_series(tmp_path / "b.gz")
    (tmp_path / "c.gz").write_bytes(gzip.compress(PLAIN.encode() * 1000))
    monkeypatch.setattr(sources, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="over the limit"):
        read_series(tmp_path / "c.gz")


def test_parquet(tmp_path, run):
    pytest.importorskip("pyarrow")
    times = pd.date_range("2023-10-29", periods=24, freq="15min", tz="Europe/Berlin")
    load = np.array([np.nan, *values(23)], np.float32) + np.float32(0.1)
    pd.DataFrame({"load_mw": load, "tags": [[1]] * 24}, times).to_parquet(tmp_path / "a.parquet")
    site = run(tmp_path / "a.parquet")
    assert site.start == times[1]
    assert_allclose(site.demand, np.add(values(23), 0.1), rtol=1e-12)
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:200])
    with pytest.raises(ValueError, match="not a readable Parquet file"):
        read_series(tmp_path / "b.parquet")


def test_parquet_names_its_extra(write, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="needs the parquet extra"):
        read_series(write("PAR1\x15\x04"))


TIMES = pd.date_range("2023-01-09", periods=400, freq="7min")
LONG = [line(f"{t:%Y-%m-%d %H:%M}", "A", v / 8) for t, v in zip(TIMES, values(400), strict=True)]
CLEAN = {
    "plain": LONG,
    "quoted": ['"' + row.replace(",", '","') + '"' for row in LONG],
    "trailing delimiters": [f"{row}," for row in LONG],
    "unpadded": [row.replace("-0", "-").replace(" 0", " ") for row in LONG],
    "empty cells": [*LONG[:350], LONG[350].rpartition(",")[0] + ",N/A", *LONG[351:], "", ""],
}
ODD = {
    "empty line": "",
    "header": "time,site,kW",
    "long row": f"{TIMES[350]},A,1,5",
    "longer row": f"{TIMES[350]},A,1,,5",
    "word": f"{TIMES[350]},A,True",
    "infinite": f"{TIMES[350]},A,1e999",
    "thousands": f'{TIMES[350]},A,"1,234.5"',
    "long label": f"{TIMES[350]},A and much more,1",
    "no time": ",A,1",
    "open quote": f'{TIMES[350]},"A,1',
}


@pytest.mark.parametrize("form", [*CLEAN, *ODD, "total"])
def test_pandas_reads_what_the_rows_say(write, monkeypatch, form):
    rows = CLEAN.get(form) or (
        [*LONG[:350], ODD[form], *LONG[351:]] if form in ODD else [*LONG, "Total,A,9"]
    )
    path = write(["time,site,kW", *rows])

    def outcome():
        try:
            return read_series(path, where={"site": "A"}).to_csv()
        except ValueError as error:
            return str(error)

    with monkeypatch.context() as patch:
        if form in CLEAN:
            patch.delattr(columns.Table, "kept")
        quick = outcome()
    monkeypatch.setattr(columns, "read_in_bulk", lambda *_: None)
    assert quick == outcome()


def test_dates_among_the_site_rows(write):
    above = ["From,5/14/2023 00:00", "To,5/14/2023 00:15", "Days,1", "Sum,4", "Kind,E", "UOM,kWh"]
    rows = [f"5,5/14/2023,12:{15 * at:02} AM,15,{at + 1},0" for at in range(4)]
    series = read_series(write([*above, "Meter,Date,Start Time,Length,Use,Solar", *rows]), "Use")
    assert (series.tolist(), series.attrs["unit"]) == ([1, 2, 3, 4], "kWh")


def test_the_middle_one_of_three_tables_with_one_header(write):
    times = pd.date_range(START, periods=10, freq="h")
    blocks = [["Readings", "time,kW", *map(line, times, values(10, at)), ""] for at in range(3)]
    path = write([row for block in blocks for row in block])
    assert read_series(path, header_line=15).tolist() == values(10, 1)
    later = map(line, times + pd.Timedelta(hours=10), values(10, 10))
    path = write([*blocks[0], "time,kW", *later])  # but joined exports are one table
    assert read_series(path, header_line=2).tolist() == values(20)
