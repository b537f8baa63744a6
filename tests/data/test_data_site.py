"""What `data=` accepts."""

import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES

from soo_gym.data import load_site
from soo_gym.data.importing.site_file import write_site

VERSION_1 = FIXTURES / "site-v1.csv"
HALF_HOURS = pd.date_range("2024-01-31", periods=2, freq="30min")


def test_version_1_site_file_opens():
    site = load_site(VERSION_1)
    day, hour = np.divmod(np.arange(6 * 96) // 4, 24)
    gap = np.where((day == 4) & (hour >= 12) & (hour < 18), np.nan, 0)
    demand, wind, solar = 4 + hour / 4, day + 1, 1.5 * ((hour >= 10) & (hour < 14))
    assert site.start == datetime(2024, 6, 1, tzinfo=UTC)
    assert_allclose(site.demand, demand + gap)
    assert_allclose(site.wind, wind + gap)
    assert_allclose(site.solar, solar + gap)
    assert_allclose(site.net_load, demand - wind - solar + gap)


def test_the_format_is_still_version_1(tmp_path):
    write_site(load_site(VERSION_1), tmp_path / "site.csv")
    assert (tmp_path / "site.csv").read_text() == VERSION_1.read_text()


def test_a_site_file_survives_pandas_and_a_spreadsheet(tmp_path):
    expected, frame = load_site(VERSION_1).net_load, pd.read_csv(VERSION_1)
    assert_allclose(load_site(frame).net_load, expected)
    frame.assign(solar_mw=None).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    assert_allclose(load_site(tmp_path / "a.csv").net_load, expected)
    frame.dropna().to_csv(tmp_path / "b.csv", index=False)
    assert_allclose(load_site(tmp_path / "b.csv").net_load, expected)


@pytest.mark.parametrize(
    "text",
    [
        "3\n3\n-1.5\n-1.5\n",
        "0,3.0\n1,3.0\n2,-1.5\n3,-1.5\n",
        "value\n3\n3\n-1,5\n-1,5\n",
        ",NetLoad\n0,3\n1,3\n2,-1.5\n3,-1.5\n",
        "Demand;Wind\n4;1\n5;2\n0,5;2\n1;2,5\n",
        "time,load_kw,wind_kw,solar_mw\n2024-01-31 00:00,5000,1000,1\n2024-01-31 00:30,500,2000,0",
        "time\tnet load (MWh)\tprice\n2024-01-31 00:00\t1.5\t40\n2024-01-31 00:30\t-0.75\t41",
    ],
)
def test_simple_files(write, text):
    assert_allclose(load_site(str(write(text, encoding="utf-16"))).net_load, [3, 3, -1.5, -1.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4", "one column of net load"),
        ("demand,generation\n1,2\n3,4", "but found 'demand', 'generation'"),
        ("wind\n1\n3", "one column of net load"),
        ("demand,wind speed\n1,2\n3,4", "is a speed.*soo-gym data import"),
        ("demand,solar (W/m2)\n1,2\n3,4", "not in a known unit"),
        ("demand,wind\n1,2 MW\n3,4 MW", "line 2, column 'wind'"),
        ("demand,wind\n1,2\nx,y\n3,4", "line 3, column 'demand'"),
        ("demand,wind\n1,2\n3,4\nx,y", "line 4, column 'demand'"),
        ("hour,net_load\n0,2\n1,4", "no dates in 'hour'.*--step"),
    ],
)
def test_files_that_need_an_import(write, text, message):
    with pytest.raises(ValueError, match=message):
        load_site(write(text))


def test_a_file_is_read_again_only_when_it_changes(write):
    path = write("1\n2\n")
    site = load_site(path)
    assert load_site(str(path)) is site is load_site(site)
    assert not site.net_load.flags.writeable
    assert load_site(write("1\n2\n3\n")).net_load.tolist() == [1, 2, 3]
    with pytest.raises(FileNotFoundError, match="no such file"):
        load_site(path.with_name("other.csv"))


@pytest.mark.parametrize(
    "data",
    [
        [3, 3, -1, -1],
        pd.Series([3, 3, -1, -1], dtype="Int64"),
        pd.Series([3, -1], HALF_HOURS),
        pd.Series([-1, 3], HALF_HOURS.tz_localize("Asia/Tokyo")[::-1], name="anything"),
        pd.Series([3000, -1000], HALF_HOURS.to_period(), name="net_kw"),
        pd.DataFrame([3, 3, -1, -1]),
        pd.DataFrame({"demand": [5, 1], "wind": [1, 2], "solar": [1, 0]}, HALF_HOURS),
        pd.DataFrame({"when": HALF_HOURS, "net_load": [3, -1], "site": "A"}),
    ],
)
def test_arrays_and_pandas(data):
    assert_allclose(load_site(data).net_load, [3, 3, -1, -1])


def test_nan_is_a_gap_only_where_there_are_times():
    values = [1, np.nan, 3, *[np.nan] * 5, 4]
    series = pd.Series(values, pd.date_range("2024-01-31", periods=9, freq="15min"))
    assert_allclose(load_site(series).net_load, [1, 2, *values[2:]])
    for data in (values, np.array(values), pd.Series(values)):
        with pytest.raises(ValueError, match=r"data .*nan .*\[1\]"):
            load_site(data)


@pytest.mark.parametrize(
    "data",
    [
        pd.Series([], dtype=float),
        pd.Series(["a", "b"]),
        pd.Series([1, np.inf], HALF_HOURS),
        pd.Series([1, 2], HALF_HOURS[[0, 0]]),
        pd.DataFrame({"a": [1], "b": [2]}),
        pd.DataFrame({"hour": [0, 1], "net_load": [1, 2]}),
    ],
)
def test_bad_pandas_objects_name_the_argument(data):
    with pytest.raises(ValueError, match=r"^data\b"):
        load_site(data)


def test_arrays_load_no_heavy_library():
    code = (
        "import sys, soo_gym.data as d; d.load_site(); d.load_site([1.0]);"
        "print(sorted({'pandas', 'matplotlib', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
