"""The same three readings in the encodings, layouts and number formats of real exports."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from soo_gym.data import read_series
from soo_gym.data.tables import sources

TIMES = pd.date_range("2024-01-31", periods=3, freq="15min")
VALUES = [1234.5, -20.25, 300.0]
CLEAN = "time,Größe\n2024-01-31 00:00,1234.5\n2024-01-31 00:15,-20.25\n2024-01-31 00:30,300\n"
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def check(series):
    assert series.tolist() == VALUES
    assert list(series.index) == list(TIMES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, end):
    series = read_series(write(CLEAN.replace("\n", end), encoding=encoding))
    check(series)
    assert series.name == "Größe"


@pytest.mark.parametrize(("name", "page"), [("Obciążenie", "cp1250"), ("Нагрузка", "cp1251")])
def test_the_name_asked_for_settles_the_code_page(write, name, page):
    check(read_series(write(CLEAN.replace("Größe", name), encoding=page), name))


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "brackets for minus": CLEAN.replace("-20.25", "(20.25)"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "padded header": f" TIME , GRÖSSE \n{BODY}",
    "title": f"Load report, 2024\n\n{CLEAN}",
    "site rows": f"Site,1234\nExported,2024-02-05\n{CLEAN}",
    "separator line": f"sep=;\n{GERMAN}",
    "unit row": f"{HEADER}\n,kW\n{BODY}",
    "unit row with a clock": f"{HEADER}\nlocal time,[kW]\n{BODY}",
    "unit row of dashes": f"{HEADER}\n,-\n{BODY}",
    "logger rows": f"TOA5,mast\n{HEADER}\n,kW\n,Avg\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "trailing fields": CLEAN.replace("\n", ",,,\n"),
    "total": f"{CLEAN}Total,1514.25\nSource: the meter\n",
    "joined exports": CLEAN + CLEAN,
    "newest first": "\n".join([HEADER, *reversed(BODY.splitlines())]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_like_the_clean_file(write, form):
    check(read_series(write(FORMS[form]), "größe"))


def test_file_without_a_header(write):
    check(read_series(write(BODY)))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Load [MWh] total", "MWh"),
        ("load_kw", "kW"),
        ("LoadMW", "MW"),
        ("Load (K W)", "kW"),
        ("Use in kilowatt hours", "kWh"),
        ("kWh/15min", "kWh"),
        ("Farm 50 MW (kW)", "kW"),
        ("Farm 50 MW", None),
        ("Sun (W/m2)", None),
        ("EUR/MWh", None),
    ],
)
def test_unit_in_the_header(write, header, unit):
    assert read_series(write(f"time,{header}\n{BODY}")).attrs["unit"] == unit


def test_wind_toolkit_layout(write):
    path = write(
        "SiteID,7,Site Timezone,-5,Longitude,-78.4\n"
        "Year,Month,Day,Hour,Minute,wind speed at 10m (m/s),wind speed at 100m (m/s),other\n"
        "2014,1,1,0,30,4.5,5.5,N/A\n2014,1,1,1,30,4.6,N/A,N/A\n2014,1,1,2,30,4.7,6.5,N/A\n"
    )
    series = read_series(path, "speed at 100m")
    np.testing.assert_equal(series.to_numpy(), [5.5, np.nan, 6.5])
    assert series.index[1] == pd.Timestamp("2014-01-01 01:30")
    with pytest.raises(ValueError, match="'wind speed' fits several columns"):
        read_series(path, "wind speed")


@pytest.mark.parametrize("name", ["mast.srw", "mast.csv"])
def test_srw_names_repeated_columns_by_height(write, name):
    path = write(
        "1,city,state,USA,2012,39.7,-105.1,0,1,8760\nmade for a test,,,\n"
        "Temperature,Speed,Speed,,\nC,m/s,m/s,,\n80,80,100,,\n-2.5,4.0,5.0,,\n-2.4,6.0,7.0,,\n",
        name,
    )
    assert read_series(path, "speed 100m").to_dict() == {0: 5.0, 1: 7.0}


def test_repeated_names_are_numbered(write):
    path = write("time,P,P\n2024-01-31 00:00,1,2\n2024-01-31 00:15,3,4\n")
    with pytest.raises(ValueError, match="set column to one of 'P #1', 'P #2'"):
        read_series(path, "P")
    assert read_series(path, "P #2").tolist() == [2, 4]


@pytest.mark.parametrize("text", ["time,a,b", "time,min,max"])
def test_several_value_columns_are_ambiguous(write, text):
    with pytest.raises(ValueError, match=r"several columns .* set column"):
        read_series(write(f"{text}\n2024-01-31 00:00,1,2\n2024-01-31 00:15,3,4\n"))


@pytest.mark.parametrize("label", ["Name", "Zone"])
def test_long_table(write, label):
    lines = [
        f"{site},{t},{v * k}"
        for t, v in zip(TIMES, VALUES, strict=True)
        for site, k in zip("BA", (2, 1), strict=True)
    ]
    path = write("\n".join([f"{label},time,P", *lines]))
    check(read_series(path, where={label.lower(): "A"}))
    with pytest.raises(ValueError, match=rf"where=\{{'{label}': 'B'\}}"):
        read_series(path)
    with pytest.raises(ValueError, match=r"no row matches .* the file has 'B', 'A'"):
        read_series(path, where={label: "C"})


def test_one_point_two_three_four(write):
    text = "time;load\n2024-01-31 00:00;1.234\n2024-01-31 00:15;987\n"
    with pytest.raises(ValueError, match=r"line 2.*1\.234 with decimal='\.' and 1234 with"):
        read_series(write(text))
    assert read_series(write(text), decimal=",").tolist() == [1234, 987]
    assert read_series(write(text.replace("987", "0.987"))).tolist() == [1.234, 0.987]
    assert read_series(write(text.replace(";", ","))).tolist() == [1.234, 987]


def test_single_column_with_decimal_commas(write):
    assert read_series(write("load\n1,5\n2\n-3,25\n")).tolist() == [1.5, 2, -3.25]
    with pytest.raises(ValueError, match="one number or two columns"):
        read_series(write("1,5\n2,5\n"))
    assert read_series(write("1,5\n2,5\n"), decimal=",").tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-20.25", "about 20"), "line 3, column 'Größe': 'about 20'"),
        ("Title\n\n" + CLEAN.replace("1234.5", "#DIV/0!"), "line 4, column 'Größe'"),
        (CLEAN.replace("300", "1e999"), "line 4, column 'Größe'"),
        (CLEAN.replace("2024-01-31 00:00", "soon"), "line 2, column 'time': 'soon'"),
        (CLEAN.replace("-20.25", "-20,25"), "line 3 .*3 fields.* 2"),
        (CLEAN.replace("-20.25", '"-20.25'), "line 3: .*quotation mark"),
        (CLEAN + "2024-01-31 00:15,7\n", "different values on line 3 and line 5"),
        ("load\noops\n1\n2\n", "line 2, column 'load': 'oops'"),
        ("value\noops\n1\n2\n", "line 2, column 'value': 'oops'"),
        ("time,load\nx,y\n" + BODY, "line 2, column 'load': 'y'"),
        (HEADER, "no rows of data"),
        ("", "the file is empty"),
        ("PK\x03\x04 cut short", "damaged"),
        ("\x00\x01\x02binary\x03 and more of it", "not a text file"),
    ],
)
def test_bad_files_name_the_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_series(write(text))


def test_missing_codes(write):
    path = write("load\n1\n-999.0\nerr\nn/a\n5\n")
    values = read_series(path, missing=[-999, "ERR"]).to_numpy()
    np.testing.assert_equal(values, [1, np.nan, np.nan, np.nan, 5])


def test_size_limits(write, monkeypatch):
    assert sources.MAX_ROWS > 10 * 366 * 24 * 60
    with pytest.raises(ValueError, match="6,000,000 lines"):
        read_series(write("1\n" * 6_000_001))
    monkeypatch.setattr(sources, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match=r"limit .* GiB"):
        read_series(write(CLEAN))


def test_workbook(tmp_path):
    book, path = Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me: exported in", 2024])
    sheet = book.create_sheet("Meter")
    for row in (["Meter 7"], [], ["Date", "Time", "Load"], [None, None, "kW"]):
        sheet.append(row)
    for minute, value in zip((0, 15, 30), (1234.5, "-20,25", 300), strict=True):
        sheet.append([datetime(2024, 1, 31), time(0, minute), value])
    book.save(path)
    check(read_series(path))
    book.copy_worksheet(sheet)["C6"] = "#REF!"
    book.save(path)
    with pytest.raises(ValueError, match="several sheets hold data"):
        read_series(path)
    check(read_series(path, sheet="meter"))
    with pytest.raises(ValueError, match="line 6, column 'Load': '#REF!'"):
        read_series(path, sheet="Meter Copy")
