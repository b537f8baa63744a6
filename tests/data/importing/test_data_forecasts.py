"""Forecasts that are imported with a site, and never used before their issue time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES

from soo_gym.data import Forecast, Site, load_site
from soo_gym.data.importing.site_file import write_site
from soo_gym.training.cli import main

VERSION_2 = FIXTURES / "site-v2.csv"
HOURS = pd.date_range("2023-10-28", periods=73, freq="h", tz="Europe/Berlin")
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def day_ahead(write):
    """The load in hour h is 100 + h, give or take, and its forecast is 200 + h."""
    rows = [
        f'"{t:%d.%m.%Y %R} - {t + HOUR:%d.%m.%Y %R}","{200 + h}","{100 + h % 2 * h}"'
        for h, t in enumerate(HOURS)
    ]
    return write(
        ['"Time (CET/CEST)","Day-ahead Total Load Forecast [MW]","Actual Total Load [MW]"', *rows]
    )


@pytest.fixture
def flat(write):
    def flat(name, value, times=HOURS):
        return write([f"time,{name}", *(f"{t},{value}" for t in times)], f"{name}.csv")

    return flat


def test_a_day_ahead_column_is_known_from_six_in_the_evening(day_ahead, run, tmp_path):
    site = run(day_ahead, timezone="Europe/Berlin")
    table = site.supplied_forecasts(40)
    assert_allclose(table[0], 200 + np.arange(1, 41) // 4)
    for evening, midnight in ((18 * 4, 24 * 4), (43 * 4, 49 * 4)):  # the second day has 25 hours
        assert np.isnan(table[evening - 1, midnight - evening :]).all()
        assert table[evening, midnight - evening - 1] == 200 + midnight // 4
    assert_allclose(load_site(tmp_path / "site.csv").supplied_forecasts(40), table)
    assert not run(day_ahead, timezone="Europe/Berlin", demand_column="Actual").forecasts
    assert (
        (tmp_path / "site.csv")
        .read_text()
        .startswith("time,net_load_mw,demand_mw,wind_mw,solar_mw\n")
    )


def test_a_day_ahead_column_in_utc_waits_for_the_market_s_day(write, run):
    path = write(["time,load_mw,day_ahead_load_mw", *(f"{t},1,2" for t in HOURS.tz_convert("UTC"))])
    table = run(path).supplied_forecasts(96)
    assert np.isnan(table[: 18 * 4, -1]).all()  # the second local day, before 18:00 on the first


def test_other_columns_must_say_when_they_were_issued(write, run):
    path = write(["time,load_mw,forecast_mw", *(f"{t},1,2" for t in HOURS)])
    assert any("'forecast_mw'" in n and "-forecast-column" in n for n in run(path).notes)
    with pytest.raises(ValueError, match=r"nothing says when .* --demand-forecast-issued"):
        run(path, demand_forecast_column="forecast")
    table = run(path, demand_forecast_column="forecast", issued="1h").supplied_forecasts(8)
    assert_allclose(table[0], [2] * 7 + [np.nan])
    with pytest.raises(ValueError, match="demand and demand forecast"):
        run(path, demand_forecast_column="load", issued="1h")


def test_rows_of_issue_and_target_times(write, run, flat):
    """Each hour at half past, for the last hour and the next five: 1000 × issue + target."""
    hours = pd.date_range("2023-11-04 20:00", periods=20, freq="h", tz="America/Chicago")
    rows = [
        f"{hours[i] + HOUR / 2:%FT%T%z},{hours[t]:%m/%d/%Y},{hours[t].hour + 1}:00,{1000 * i + t},0"
        for i in range(1, 14)
        for t in range(i - 1, i + 6)
    ]
    path = write(["postedDatetime,DeliveryDate,HourEnding,SystemTotal,Coast", *rows])
    site = run(
        demand=flat("load_mw", 1, hours),
        demand_forecast=path,
        demand_forecast_column="SystemTotal",
        demand_timezone="America/Chicago",
        date_order="month-first",
        unit="MW",
    )
    now, target = np.arange(80)[:, None], (np.arange(80)[:, None] + np.arange(1, 25)) // 4
    issue = np.minimum((now - 2) // 4, 13)
    expected = np.where((issue >= 1) & (target <= issue + 5), 1000 * issue + target, np.nan)
    assert_allclose(site.supplied_forecasts(24), expected)


@pytest.mark.parametrize(
    ("issue", "first"),
    [("2023-10-29 01:20", 6), ("2023-10-29 02:30", 14), ("2023-10-28", 0)],  # 02:30 comes twice
)
def test_a_doubtful_issue_time_is_taken_as_late(write, run, flat, issue, first):
    path = write(["issued,time,MW", *(f"{issue},{t:%F %R},5" for t in HOURS[30:34])])
    site = run(demand=flat("load_mw", 1), demand_forecast=path, timezone="Europe/Berlin")
    assert np.isnan(site.supplied_forecasts(60)).all(axis=1).argmin() == 96 + first


def test_a_part_without_forecasts_is_held_and_forecasts_follow_their_series(write, run, flat):
    earlier = pd.date_range("2019-10-27", periods=120, freq="h", tz="UTC")
    wind = write(["time,wind_kw,wind day-ahead (kW)", *(f"{t},500,250" for t in earlier)], "w.csv")
    demand = write(["time,load_mw", *(f"{t},{10 + h % 5}" for h, t in enumerate(HOURS))])
    site = run(demand=demand, wind=wind, wind_peak=4, pair="calendar")
    assert_allclose(site.supplied_forecasts(8)[:-8], np.repeat(site.demand[:-8, None] - 2, 8, 1))
    with pytest.raises(ValueError, match="no forecasts of demand"):
        site.supplied_forecasts(8, "demand")


def test_changing_the_future_changes_no_earlier_row():
    random = np.random.default_rng(0)
    for now in random.integers(0, 50, 20):
        issued = random.integers(-5, 50, 300)
        target, guesses = issued + random.integers(-2, 9, 300), random.random(300)
        series, tables = random.random((3, 50)), []
        for change in (0, 9):
            demand, wind, solar = series + change * (np.arange(50) > now) * [[1], [2], [3]]
            forecasts = {"wind": Forecast(issued, target, guesses + change * (issued > now))}
            site = Site(demand - wind - solar, demand, wind, solar, forecasts=forecasts)
            tables.append(site.supplied_forecasts(6)[: now + 1])
        assert_allclose(*tables, rtol=0)


def test_the_horizon_drops_only_what_is_further_ahead(write, run, flat, tmp_path):
    rows = [f"{HOURS[i]},{HOURS[t]},{i * t}" for i in range(40) for t in range(i, i + 30)]
    files = {"demand": flat("load_mw", 1), "demand_forecast": write(["issue,target,MW", *rows])}
    whole, near = run(**files), run(**files, forecast_horizon="2h")
    assert_allclose(near.supplied_forecasts(8), whole.supplied_forecasts(8))
    assert len(near.forecasts["demand"].values) < len(whole.forecasts["demand"].values) / 4


def test_version_2_site_file(tmp_path, capsys):
    site = load_site(VERSION_2)
    expected = [[3, 1.5], [2, 5], [4, np.nan], [np.nan, np.nan]]
    assert_allclose(site.supplied_forecasts(2), expected)
    assert_allclose(load_site(pd.read_csv(VERSION_2)).supplied_forecasts(2), expected)
    write_site(site, tmp_path / "site.csv")
    assert (tmp_path / "site.csv").read_bytes() == VERSION_2.read_bytes()
    assert main(["data", "show", "--no-plot", str(VERSION_2)]) == 0
    assert "wind is forecast" in capsys.readouterr().out
    pd.read_csv(VERSION_2).drop(1).to_csv(tmp_path / "edited.csv", index=False)
    with pytest.raises(ValueError, match="no longer as it was written"):
        load_site(tmp_path / "edited.csv")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["2023-10-29T00:00Z,2023-10-28T00:00Z,1"], {"step": "1h"}, "issued before the step"),
        (["2020-01-01T00:00Z,2020-01-02T00:00Z,1"], {"step": "1h"}, "in the site's period"),
        (["2023-10-28 01:00,2023-10-28 05:00,1"], {"step": "1h"}, "--demand-forecast-timezone"),
        (["2023-10-28 00:00,2023-10-28T05:00Z,1"], {"step": "1h"}, "only one has a zone"),
        (["2023-10-28T00:00Z,2023-10-28T05:00Z,1"], {}, "--demand-forecast-step"),
        (["2023-10-28T00:00Z,2023-10-28T05:00Z,1"], {"issued": "1h"}, "without issue times"),
        (["2023-10-28T00:00Z,2023-10-28T05:00Z,1"], {"wind_forecast": "w.csv"}, "--wind FILE"),
    ],
)
def test_bad_forecasts(write, run, flat, rows, options, message):
    with pytest.raises(ValueError, match=message):
        run(demand=flat("load_mw", 1), demand_forecast=write(["issued,time,MW", *rows]), **options)


def test_two_issues_in_the_repeated_hour(write, run, flat):
    rows = [f"2023-10-29 02:30,{t:%F %R},{value}" for value in (5, 6) for t in HOURS[30:34]]
    files = {"demand": flat("load_mw", 1), "demand_forecast": write(["issued,time,MW", *rows])}
    table = run(**files, timezone="Europe/Berlin").supplied_forecasts(12)
    assert_allclose(table[109:112, -1], [np.nan, 5, 6])


def test_an_issue_column_of_another_name_is_asked_for(write, run, flat):
    rows = [f"{HOURS[i]},{HOURS[i + k]},{i}" for i in (1, 2) for k in (2, 3)]
    files = {"demand": flat("load_mw", 1), "demand_forecast": write(["run,start,MW", *rows])}
    with pytest.raises(ValueError, match="--demand-forecast-issue-column to the one of 'run', 's"):
        run(**files)
    table = run(**files, issue_column="run").supplied_forecasts(12)
    assert_allclose(table[[3, 7, 8], [-1, -1, -2]], [np.nan, 1, 2])


def test_an_issue_date_stored_as_midnight_is_a_date(write, run, flat):
    path = write(["issued,time,MW", *(f"2023-10-28 00:00:00,{t:%F %R},5" for t in HOURS[12:26])])
    site = run(demand=flat("load_mw", 1), demand_forecast=path, timezone="Europe/Berlin")
    assert site.forecasts["demand"].issued.min() == 96


@pytest.mark.parametrize("header", ["created_utc,valid_time", "created_at,valid_utc"])
def test_an_issue_column_in_utc_is_asked_for(write, run, flat, header):
    rows = [f"{HOURS[i]},{HOURS[i + 2]},{i}" for i in range(9)]
    path = write([f"{header},Day-ahead MW", *rows])
    with pytest.raises(ValueError, match="issue-column to the one of 'created_"):
        run(demand=flat("load_mw", 1), demand_forecast=path)


@pytest.mark.parametrize(
    ("issue", "column"), [("publishTime", None), ("evaluated_at", "evaluated_at_utc")]
)
def test_issue_times_on_two_clocks(write, run, flat, issue, column):
    utc = HOURS.tz_convert("UTC")
    rows = [f"{HOURS[i]:%F %R},{utc[i]:%F %R},{utc[i + k]},{i}" for i in (1, 2) for k in (2, 3)]
    path = write([f"{issue}_local,{issue}_utc,time,MW", *rows])
    site = run(demand=flat("load_mw", 1), demand_forecast=path, issue_column=column)
    assert_allclose(site.supplied_forecasts(12)[[3, 7, 8], [-1, -1, -2]], [np.nan, 1, 2])


def test_issues_are_not_called_duplicates(write, run, flat):
    rows = [f"2023-10-28,{i},{HOURS[i + k]},{i}" for i in range(9) for k in (1, 2, 3)]
    files = {"demand": flat("load_mw", 1), "demand_forecast": write(["issued,Hour,time,MW", *rows])}
    with pytest.raises(ValueError, match=r'issue-column "DATE,HOUR"$'):
        run(**files, timezone="Europe/Berlin")
    site = run(**files, timezone="Europe/Berlin", issue_column="issued,Hour")
    assert site.forecasts["demand"].issued.min() == 4


def test_leads_in_place_of_target_times(write, run, flat):
    path = write(["issued,lead,MW", *(f"{t},{k},5" for t in HOURS[:4] for k in (1, 2))])
    with pytest.raises(ValueError, match="which time it is for"):
        run(demand=flat("load_mw", 1), demand_forecast=path, demand_forecast_column="MW")


def test_a_forecast_is_not_taken_for_the_actual(write, run):
    path = write(["time,Day-ahead load MW,Actual MW", *(f"{t},2,1" for t in HOURS)])
    with pytest.raises(ValueError, match="--demand-column to one of 'Actual MW', 'Day-ahead"):
        run(path)
