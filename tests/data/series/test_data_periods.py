"""Times given as period numbers, as ends of hours, and as dates without a year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import read_series

CHICAGO = "America/Chicago"


def values(count):
    return [100 + (7 * at) % 31 for at in range(count)]


def table(header, stamps):
    stamps = list(stamps)
    return [f"{header},load_mw", *map("{},{}".format, stamps, values(len(stamps)))]


def days(first, step, zone=None):
    """The starts of three days' intervals."""
    start = pd.Timestamp(first)
    return pd.date_range(start, start + pd.Timedelta(days=3), freq=step, tz=zone, inclusive="left")


def check(site, times):
    assert site.start == times[0]
    repeats = (times[1] - times[0]) // pd.Timedelta("15min")
    assert site.demand.tolist() == np.repeat(values(len(times)), repeats).tolist()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,period", lambda t: f"{t:%F},{t.hour * 2 + t.minute // 30 + 1}"),
        (
            "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
            lambda t: f"{t:%d-%b-%Y},{t.hour * 2 + t.minute // 30 + 1}",
        ),
        ("date,Kennzahl", lambda t: f"{t:%F},{t.hour * 2 + t.minute // 30}"),
        ("Date,HH", lambda t: f"{t:%Y%m%d},{t.hour * 2 + t.minute // 30 + 1}"),
        ("Year,Month,Day,Period", lambda t: f"{t:%Y,%m,%d},{t.hour * 2 + t.minute // 30 + 1}"),
        (
            "Date,DeliveryHour,DeliveryInterval",
            lambda t: f"{t:%F},{t.hour + 1},{t.minute // 30 + 1}",
        ),
        ("Date,Hour,Period", lambda t: f"{t:%F},{t.hour},{t.hour * 2 + t.minute // 30 + 1}"),
        ("Date,Nr,Other", lambda t: f"{t:%F},{t.hour * 2 + t.minute // 30 + 1},0"),
        ("Date,Time", lambda t: f"{t:%F},{t + pd.Timedelta('30min'):%R}"),
        ("Date,Time", lambda t: f"{t:%F,%H%M}"),
        ("Year,DOY,Hour", lambda t: f"{t:%Y,%j},{t.hour + t.minute / 60}"),
        ("Year,Month,Day,Hour,Minute", lambda t: f"{t:%Y,%m,%d},{t.hour + 1},{t.minute + 30}"),
        ("time", lambda t: f"{t:%d %m %Y %H:%M}"),
        ("time", lambda t: f"{t:%Y %m %d %H %M}"),
    ],
)
def test_half_hours(write, run, header, form):
    times = days("2023-05-14", "30min")
    check(run(demand=write(table(header, map(form, times)))), times)


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_periods_count_through_a_clock_change(write, run, first):
    times = days(first, "30min", "Europe/London")
    numbers = pd.Series(times.date).groupby(times.date).cumcount() + 1
    path = write(table("date,period", map("{:%F},{}".format, times, numbers)))
    check(run(demand=path, timezone="Europe/London"), times)
    with pytest.raises(ValueError, match=r"make 2[35] hours.* --demand-timezone .*Europe/London"):
        run(demand=path)


def test_a_part_of_a_day_shows_no_period(write, run):
    path = write(table("date,period", (f"2023-05-14,{at}" for at in range(1, 9))))
    with pytest.raises(ValueError, match=r"counts to 8 in a day.*--demand-step"):
        run(demand=path)
    assert run(demand=path, step="30min").demand[::2].tolist() == values(8)


ENDINGS = {
    "marked": ("Hour Ending", lambda t: f"{t:%F} {t.hour + 1:02}:00{' DST' * t.fold}"),
    "flagged": ("Day,HourEnding,DSTFlag", lambda t: f"{t:%F},{t.hour + 1:02}:00,{'NY'[t.fold]}"),
    "numbered": ("Date,HE", lambda t: f"{t:%F},{t.hour + 1}{'*' * t.fold}"),
    "as 25": ("OPR_DT,OPR_HR", lambda t: f"{t:%F},{25 if t.fold else t.hour + 1}"),
    "ranges": ("Date,Hours", lambda t: f"{t:%F},{t.hour:02} - {(t.hour + 1) % 24:02}"),
    "as the clock shows": ("Interval end", lambda t: f"{t + pd.Timedelta(hours=1):%F %H:%M}"),
}


@pytest.mark.parametrize("form", ENDINGS)
@pytest.mark.parametrize("first", ["2023-03-11", "2023-11-04"])
def test_hours_ending_through_a_clock_change(write, run, form, first):
    times, (header, stamp) = days(first, "h", CHICAGO), ENDINGS[form]
    check(run(demand=write(table(header, map(stamp, times))), timezone=CHICAGO), times)


@pytest.mark.parametrize("form", ["{:%F %H:%M}", "{:%FT%H:%M%z}"])
@pytest.mark.parametrize("first", ["2023-05-14", "2023-10-28"])
def test_whole_days_from_half_past_midnight_are_ends(write, run, form, first):
    times = days(first, "30min", "Europe/Paris")
    path = write(table("time", map(form.format, times + pd.Timedelta("30min"))))
    check(run(demand=path, timezone="Europe/Paris"), times)
    late = run(demand=path, timezone="Europe/Paris", stamps="start")
    assert late.start == times[1]


def test_whole_days_from_one_o_clock_are_asked_about(write, follow):
    times = days("2023-05-14", "h")
    check(follow("--demand", write(table("time", times + pd.Timedelta("1h")))), times)


@pytest.mark.parametrize("first", ["2023-03-25", "2023-07-01"])
def test_utc_beside_local_time(write, run, first):
    times = days(first, "h", "UTC")
    stamps = map("{:%F %R},{:%F %R}".format, times, times.tz_convert("Europe/Athens"))
    path = write(table("time,local_time", stamps))
    for column in ("time", "local_time"):
        check(run(demand=path, time_column=column, timezone="Europe/Athens"), times)


def test_the_offset_that_is_advised_is_the_zone_s_own(write):
    times = days("2023-03-11", "h", "Etc/GMT+6")
    path = write(table("time", times.tz_localize(None)))
    with pytest.raises(ValueError, match=r"timezone='UTC-06:00'.* in UTC give timezone='UTC'"):
        read_series(path, timezone=CHICAGO)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date/Time", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
        ("Time", lambda t: f"{t:%b} {t.day} {t:%I:%M %p}"),
        ("Time", lambda t: f"{t.day}-{t:%b %H:%M}"),
        ("Date,Hour", lambda t: f"{t.month}/{t.day},{t.hour}"),
        ("Month,Day,Hour", lambda t: f"{t.month},{t.day},{t.hour}"),
    ],
)
@pytest.mark.parametrize("first", ["2023-01-01", "2023-12-31", "2024-02-28"])
def test_dates_without_a_year(write, run, header, form, first):
    times = days(first, "h")
    check(run(demand=write(table(header, map(form, times)))), times)


def test_design_days_are_skipped(write):
    stamps = [
        f"{day} {hour:02}:00:00"
        for day in ("12/21", "07/21", "01/01", "01/02")
        for hour in range(1, 25)
    ]
    series = read_series(write(table("Date/Time", stamps)))
    assert (series.index[0], series.tolist()) == (pd.Timestamp("2023-01-01 01:00"), values(96)[48:])


def test_a_year_from_august_keeps_its_months(write, run):
    times = pd.date_range("2022-07-31 23:00", periods=8760, freq="h")
    solar = write(
        ["month,hour,MW", *(f"{t.month},{t.hour + 1},{t.month}" for t in times)], "pv.csv"
    )
    demand = write(table("time", days("2019-01-30", "h")))
    assert_allclose(run(demand=demand, solar=solar).solar[::96], [1, 1, 2])
    means = [f"{month},{hour},1" for month in range(1, 13) for hour in range(24)]
    with pytest.raises(ValueError, match="do not fill each month"):
        run(demand=write(["month,hour,MW", *means]))


def test_rows_without_dates_must_agree_with_their_columns(write, run, follow):
    path = write(table("time", ["10:00", "10:30", "11:00"]))
    assert follow("--demand", path).demand[::2].tolist() == values(3)
    with pytest.raises(ValueError, match=r"not 1h apart.*give --demand-step 30min"):
        run(demand=path, step="1h")
    with pytest.raises(ValueError, match=r"start in month 8.*--demand-start"):
        run(demand=write(table("month", [8, 8, 8])), step="1h", strict=True)


def test_a_total_below_periods(write, run):
    times = days("2023-05-14", "h")
    rows = table("date,period", (f"{t:%F},{t.hour + 1}" for t in times))
    check(run(demand=write([*rows, "Total,900,8000"])), times)


def test_a_time_that_is_not_the_local_one(write, follow):
    times = days("2023-07-01", "h", "UTC")
    stamps = map("{:%F %R},{:%F %R}".format, times, times.tz_convert("Europe/Athens"))
    path = write(table("time,local_time", stamps))
    check(follow("--demand", path, "--time-column", "time", "--timezone", "Europe/Paris"), times)


def test_named_starts_are_not_taken_for_ends(write, run):
    times = days("2023-05-14", "30min") + pd.Timedelta("30min")
    check(run(demand=write(table("start", times))), times)


def test_months_from_different_years(write, run):
    times = pd.date_range("2023-01-01", "2023-05-31")
    stamps = (f"{1990 + 5 * t.month % 13}-{t:%m-%d}" for t in times)
    check(run(demand=write(table("date", stamps))), times)


@pytest.mark.parametrize(("first", "stamps", "shift"), [(1, "start", "1h"), (0, "end", "-1h")])
def test_stamps_overrule_the_numbering_of_hours(write, run, first, stamps, shift):
    times = days("2023-05-14", "h")
    path = write(table("date,hour", (f"{t:%F},{t.hour + first}" for t in times)))
    check(run(demand=path, stamps=stamps), times + pd.Timedelta(shift))


@pytest.mark.parametrize("night", ["0", ""])
@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_solar_keeps_its_hours_through_a_clock_change(write, run, first, night):
    times = days(first, "30min", "Europe/London")
    solar = np.where((times.hour >= 8) & (times.hour < 16), 1 + times.hour % 3, 0)
    numbers = pd.Series(times.date).groupby(times.date).cumcount() + 1
    rows = map(
        "{:%F},{},{},{}".format, times, numbers, values(len(times)), [x or night for x in solar]
    )
    path = write(["date,period,load_mw,solar_mw", *rows])
    assert_allclose(run(path, timezone="Europe/London", missing_as="zero").solar[::2], solar)
    if night:
        with pytest.raises(ValueError, match="--demand-timezone"):
            run(demand=path, column="solar")


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
def test_a_clock_change_shows_that_times_are_ends(write, run, first):
    times = days(first, "15min", "Europe/Zurich") - pd.Timedelta("15min")
    path = write(table("time", times.tz_localize(None) + pd.Timedelta("15min")))
    check(run(demand=path, timezone="Europe/Zurich"), times)


@pytest.mark.parametrize("other", ["REVISION_DATE", "Loaded"])
def test_the_day_s_one_stamp_is_not_the_time_of_its_rows(write, run, other):
    times = days("2024-01-15", "15min")
    stamps = (f"{t:%F},{t + pd.Timedelta(days=1):%F} 06:12:09,{t:%R}" for t in times)
    path = write(table(f"USAGE_DATE,{other},USAGE_START_TIME", stamps))
    if other == "Loaded":
        with pytest.raises(ValueError, match="--demand-time-column"):
            run(demand=path)
    else:
        check(run(demand=path), times)
