"""Time stamps: spellings, day and month order, zones and daylight saving."""

import pandas as pd
import pytest

from soo_gym.data import read_series

TIMES = pd.date_range("2024-01-31 23:00", periods=4, freq="30min")
LATER = TIMES + pd.Timedelta(minutes=30)


def table(header, stamps):
    return "\n".join([f"{header};load", *(f"{stamp};{i}" for i, stamp in enumerate(stamps))])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "{0:%Y-%m-%dT%H:%M:%S}.000"),
        ("time", "{0:%Y/%m/%d %H:%M}"),
        ("time", "{0:%d.%m.%Y %H:%M}"),
        ("time", "{0:%d/%m/%y %H:%M}"),
        ("time", "{0.month}/{0.day}/{0.year} {0:%I:%M %p}"),
        ("time", "{0:%d %b %Y, %H:%M}"),
        ("time", "{0:%Y%m%d:%H%M}"),
        ("time", "{0:%Y%m%d%H%M}"),
        ("period", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"),
        ("period", "{0:%Y-%m-%dT%H:%M}/{1:%Y-%m-%dT%H:%M}"),
        ("Date;Time", "{0:%d.%m.%Y;%H:%M}"),
        ("Date;Time", "{0:%Y%m%d;%H:%M}"),
        ("Date;Period", "{0:%Y-%m-%d;%H:%M}-{1:%H:%M}"),
        ("Date;To;From", "{0:%Y-%m-%d};{1:%H:%M};{0:%H:%M}"),
        ("Datum bis;Datum von", "{1:%d.%m.%Y %H:%M};{0:%d.%m.%Y %H:%M}"),
        ("Date;Hour;Minute", "{0:%Y-%m-%d;%H;%M}"),
        ("YEAR;MO;DY;HR;MIN", "{0:%Y;%m;%d;%H;%M}"),
    ],
)
def test_spellings(write, header, form):
    series = read_series(write(table(header, map(form.format, TIMES, LATER))))
    assert series.to_dict() == dict(zip(TIMES, range(4), strict=True))


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", [int(t.timestamp()) for t in TIMES]),
        ("when", [int(t.timestamp()) for t in TIMES]),
        ("timestamp", [int(t.timestamp()) * 1000 for t in TIMES]),
        ("time", [f"{t:%Y-%m-%dT%H:%M}Z" for t in TIMES]),
        ("time", [t.tz_localize("UTC").tz_convert("Asia/Kolkata") for t in TIMES]),
        ("time", [f"{t - pd.Timedelta(hours=5):%Y-%m-%d %H:%M}-05:00" for t in TIMES]),
        ("Time (UTC)", TIMES),
    ],
)
def test_instants(write, header, stamps):
    series = read_series(write(table(header, stamps)), timezone="Europe/Berlin")
    assert list(series.index) == list(TIMES.tz_localize("UTC"))
    assert series.index[0].hour == 0


def test_spreadsheet_serials_and_hour_24(write):
    assert list(read_series(write(table("date", [45322.75, 45323]))).index) == list(
        pd.to_datetime(["2024-01-31 18:00", "2024-02-01 00:00"])
    )
    series = read_series(write(table("time", ["2024-01-31 23:00", "2024-01-31 24:00"])))
    assert series.index[1] == pd.Timestamp("2024-02-01")


def test_day_or_month_first(write):
    path = write(table("time", ["01/02/2024 00:00", "01/02/2024 01:00"]))
    with pytest.raises(ValueError, match="date_order='day-first' or date_order='month-first'"):
        read_series(path)
    assert read_series(path, date_order="day-first").index[0] == pd.Timestamp("2024-02-01")
    assert read_series(path, date_order="month-first").index[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("frequency", ["15min", "h"])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_daylight_saving(write, day, frequency, newest_first):
    times = pd.date_range(day, periods=20, freq=frequency, tz="Europe/Berlin")
    header, *lines = table("time", times.strftime("%d.%m.%Y %H:%M")).splitlines()
    path = write("\n".join([header, *(reversed(lines) if newest_first else lines)]))
    zoned, as_written = read_series(path, timezone="Europe/Berlin"), read_series(path)
    assert zoned.tolist() == as_written.tolist() == list(range(20))
    assert list(zoned.index.tz_convert("UTC")) == list(times.tz_convert("UTC"))
    assert list(as_written.index) == list(times.tz_localize(None))


def test_a_time_that_the_clocks_skip(write):
    text = table("time", ["2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 03:00"])
    with pytest.raises(ValueError, match=r"line 3: .* does not exist in Europe/Berlin"):
        read_series(write(text), timezone="Europe/Berlin")
    assert len(read_series(write(text), timezone="UTC+01:00")) == 3
    assert read_series(write(text.replace(";1", ";")), timezone="Europe/Berlin").tolist() == [0, 2]


@pytest.mark.parametrize(
    ("header", "stamps", "message"),
    [
        ("time", ["2024-02-28 00:00", "2024-02-30 00:00"], "line 3, column 'time'"),
        ("time", ["2024-02-28 00:00", "2024-02-28 25:00"], "line 3, column 'time'"),
        ("time", ["2024-02-28 00:00Z", "2024-02-28 01:00"], "line 3.* no offset, unlike line 2"),
        ("date;time", ["2024-02-28;00:00", "2024-02-28;"], "line 3"),
        ("a;b", ["2024-02-27;2024-03-01", "2024-02-28;2024-03-02"], "pick one with time_column"),
    ],
)
def test_bad_times(write, header, stamps, message):
    with pytest.raises(ValueError, match=message):
        read_series(write(table(header, stamps)))


def test_unknown_zone(write):
    with pytest.raises(ValueError, match="timezone must be a zone such as"):
        read_series(write(table("time", TIMES)), timezone="Berlin")
