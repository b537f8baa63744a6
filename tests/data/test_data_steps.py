"""A site at another step, its clock and its prices."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import DataWarning, Forecast, Site, grid_site, load_site

PAIRS = [(15, 60), (60, 15), (60, 45), (20, 30), (15, 16), (15, 1)]
NOISE = np.random.default_rng(0).random(96)


@pytest.mark.parametrize(("old", "new"), PAIRS)
def test_each_new_step_is_the_mean_of_its_minutes(old, new):
    load = np.where(np.arange(96) == 40, np.nan, NOISE)
    site = load_site(Site(load, load, price=100 * NOISE - 20, step_minutes=old), new)
    for values, original in ((site.net_load, load), (site.price, 100 * NOISE - 20)):
        assert_allclose(values, original.repeat(old).reshape(-1, new).mean(axis=1))
    assert (site.step_minutes, site.step_hours) == (new, new / 60)
    assert site.repeated_minutes == (old if old > new else None)


@pytest.mark.parametrize(("old", "new"), PAIRS)
def test_forecasts_are_averaged_and_never_known_earlier(old, new):
    random = np.random.default_rng(1)
    issued, target = np.divmod(random.permutation(24 * 24)[:200], 24)
    issued, values = issued - 3, random.random(200)
    forecasts = {"net_load": Forecast(issued, target, values)}
    start = datetime(2024, 1, 1, *divmod(old, 60))
    site = Site(np.ones(24), start=start, forecasts=forecasts, step_minutes=old).resampled(new)
    skip = (site.start - start).seconds // 60
    table = site.supplied_forecasts(3)
    for now in range(0, len(table) - 3, 1 + len(table) // 30):
        latest = np.full(24, np.nan)
        for row in np.argsort(issued):
            if issued[row] * old <= skip + now * new:
                latest[target[row]] = values[row]
        ahead = np.ma.masked_invalid(latest.repeat(old)[skip + (now + 1) * new :][: 3 * new])
        ahead = ahead.reshape(3, new)
        expected = np.where(ahead.count(1) >= new / 2, ahead.mean(1).filled(np.nan), np.nan)
        assert_allclose(table[now], expected)
    assert np.isfinite(table).any()


def test_longer_steps_line_up_with_the_local_clock():
    zone = ZoneInfo("Asia/Kolkata")
    site = Site(np.arange(10.0), start=datetime(2024, 1, 1, 0, 15, tzinfo=zone)).resampled(60)
    assert (site.start, site.net_load.tolist()) == (datetime(2024, 1, 1, 1, tzinfo=zone), [4.5])
    hours = pd.date_range("2024-01-01", periods=3, freq="h", tz=zone)
    site = load_site(pd.Series([1, 5, 2], hours), 60)
    assert (site.start, site.net_load.tolist()) == (hours[0], [1, 5, 2])


def test_rows_without_times_have_the_step_that_is_given(write):
    for data in ([2, 4], pd.Series([2, 4]), write("2\n4\n"), write("MWh\n1\n2\n", "energy.csv")):
        site = load_site(data, 30)
        assert (site.net_load.tolist(), site.step_minutes) == ([2, 4], 30)
    assert load_site(site) is site


def test_rows_with_times_keep_their_detail():
    series = pd.Series(NOISE, pd.date_range("2024-01-01", periods=96, freq="5min"))
    assert_allclose(load_site(series, 5).net_load, NOISE)
    assert load_site(series).step_minutes == 15


def test_repeated_rows_are_noticed():
    hourly = pd.Series(NOISE, pd.date_range("2024-01-01", periods=96, freq="h"))
    assert [load_site(hourly, step).repeated_minutes for step in (15, 45, 60)] == [60, 60, None]
    assert load_site(NOISE.repeat(4)).repeated_minutes == 60
    assert load_site().repeated_minutes is grid_site().repeated_minutes is None
    assert load_site(None, 5).repeated_minutes == 15


@pytest.mark.parametrize("step", [0, 7, 90, 7.5, "15", True, np.nan])
def test_impossible_steps(step):
    with pytest.raises(ValueError, match=rf"step_minutes .*divides a day.*{step}"):
        load_site(None, step)


def test_a_site_shorter_than_a_step():
    with pytest.raises(ValueError, match="60 minutes"):
        load_site(Site(np.ones(3)), 60)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Adelaide", None])
def test_the_local_clock_follows_daylight_saving(zone):
    times = pd.date_range("2024-03-29 07:00", "2024-11-01", freq="30min", tz=zone)
    site = Site(np.ones(len(times)), start=times[0].to_pydatetime(), step_minutes=30)
    assert (site.local_times() == times.tz_localize(None)).all()
    assert site.time(5000) == times[5000]


def test_a_local_clock_that_is_not_known():
    with pytest.raises(ValueError, match="no times"):
        Site(NOISE).local_times()
    with pytest.warns(DataWarning, match="--site-timezone"):
        Site(NOISE, start=datetime(2024, 1, 1, tzinfo=UTC)).local_times()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_price_is_needed_in_every_step_with_a_load(bad):
    with pytest.raises(ValueError, match=r"price is missing or not finite.* step 1"):
        Site(np.ones(3), price=[1, bad, 3]).checked_price()
    assert Site(np.array([1, np.nan]), price=[-4, bad]).checked_price()[0] == -4
    with pytest.raises(ValueError, match=r"no export_price.*--export-price"):
        grid_site().checked_price("export_price")
    with pytest.raises(ValueError, match=r"price .* 3 steps"):
        Site(np.ones(3), price=[1, 2])


def test_the_bundled_grid_site():
    site = grid_site()
    means = [site.demand.mean() * 1000, site.solar.mean() * 1000, site.checked_price().mean()]
    assert_allclose(means, [15.134693, 23.079602, 42.734591], atol=1e-6)
    assert_allclose(load_site(site, 60).price, site.price[::4])
    assert load_site(site, 60) is load_site(site, 60)
