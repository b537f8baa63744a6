"""The site file: its versions, its step and zone, and what a spreadsheet makes of it."""

from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES

from soo_gym.data import Site, load_site
from soo_gym.data.importing.site_file import write_site

HOURS = pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin")
LOAD = 1 + np.arange(72) * 7 % 31 / 8


@pytest.fixture
def hourly(write):
    rows = (f"{t:%F %R},{x},{x + 1}" for t, x in zip(HOURS, LOAD, strict=True))
    return write(["time,load_mw,day-ahead load (MW)", *rows])


def assert_same(site, expected):
    assert (site.step_minutes, site.source_minutes) == (
        expected.step_minutes,
        expected.source_minutes,
    )
    assert site.series().keys() == expected.series().keys()
    for name, values in expected.series().items():
        assert_allclose(getattr(site, name), values)
    if expected.forecasts:
        assert_allclose(site.supplied_forecasts(3), expected.supplied_forecasts(3))


@pytest.mark.parametrize("step", [5, 45, 60])
def test_a_site_keeps_the_step_of_its_import(hourly, run, tmp_path, step):
    imported = run(hourly, timezone="Europe/Berlin", step_minutes=step)
    stored = load_site(tmp_path / "site.csv")
    assert_same(stored, imported)
    assert_allclose(stored.demand, LOAD.repeat(60).reshape(-1, step).mean(axis=1))
    assert (stored.start.tzinfo, stored.repeated_minutes) == (HOURS.tz, 60 if step < 60 else None)
    assert_allclose(stored.supplied_forecasts(1)[:9, 0], stored.demand[1:10] + 1)
    assert len(load_site(tmp_path / "site.csv", 15).net_load) == 288


def test_the_zone_is_stored_on_request(hourly, run, tmp_path):
    for zone, expected in ((None, UTC), ("Europe/Athens", ZoneInfo("Europe/Athens"))):
        run(hourly, timezone="Europe/Berlin", demand_column="load_mw", site_timezone=zone)
        stored = load_site(tmp_path / "site.csv")
        assert (stored.start, stored.start.tzinfo) == (HOURS[0], expected)
        assert stored.repeated_minutes == 60
    with pytest.raises(ValueError, match="--timezone"):
        run(hourly, site_timezone="Europe/Berlin")


def test_version_3_site_file(tmp_path):
    site = load_site(FIXTURES / "site-v3.csv")
    assert (site.step_minutes, site.source_minutes) == (30, 60)
    assert site.start.isoformat() == "2024-02-01T00:30:00+01:00"
    assert_allclose(site.net_load, [0.003, np.nan, -0.001, 0.002])
    assert_allclose([site.price, site.export_price], [[80.5, np.nan, -4, 60], [7, np.nan, 0, 6]])
    assert_allclose(site.supplied_forecasts(1, "demand")[:, 0], [np.nan, np.nan, 0.005, np.nan])
    write_site(site, tmp_path / "site.csv")
    assert (tmp_path / "site.csv").read_bytes() == (FIXTURES / "site-v3.csv").read_bytes()


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "serial", "xlsx"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_that_a_spreadsheet_saved_again(tmp_path, version, form):
    original = FIXTURES / f"site-v{version}.csv"
    frame, path = pd.read_csv(original), tmp_path / f"again.{'xlsx' if form == 'xlsx' else 'csv'}"
    for name in {"time", "issued"} & set(frame):
        frame[name] = pd.to_datetime(frame[name]).dt.tz_localize(None)
        if form == "serial":
            frame[name] = (frame[name] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    if form == "xlsx":
        frame.to_excel(path, index=False)
    else:
        marks = {"sep": ";", "decimal": ","} if "." in form else {}
        frame.to_csv(path, index=False, date_format=form, encoding="utf-8-sig", **marks)
    site, expected = load_site(path), load_site(original)
    assert_same(site, expected)
    assert site.start == (expected.start if version == 3 else expected.start.replace(tzinfo=None))


def test_a_file_without_times_keeps_its_gaps_when_saved_again(tmp_path, write):
    site = Site(np.array([1.234, np.nan, 2.5]), step_minutes=60)
    write_site(site, path := tmp_path / "site.csv")
    assert_same(load_site(write(path.read_text().replace(",", ";").replace(".", ","))), site)


def test_a_file_that_has_lost_its_step():
    with pytest.raises(ValueError, match="gives the step"):
        load_site(pd.read_csv(FIXTURES / "site-v3.csv").iloc[:, :-1])
