"""Ordinary files that resemble a special kind, and special kinds under other names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES

from soo_gym.data import DataWarning, load_site, read_series

HOUR = pd.Timedelta(hours=1)
HOURS = pd.date_range("2023-01-14", periods=48, freq="h")
LOAD = 50.0 + np.arange(48) * 7 % 11


def table(header, row, times=HOURS):
    return [header, *(row(t, x) for t, x in zip(times, np.resize(LOAD, len(times)), strict=True))]


@pytest.mark.parametrize(("name", "cell"), [("zone", "W"), ("height", "10m"), ("window", "24h")])
def test_a_label_is_no_unit_or_length(write, run, name, cell):
    path = write(table(f"time,load,{name}", lambda t, x: f"{t},{x},{cell}"))
    for site in (run(path, unit="MW"), load_site(path), load_site(pd.read_csv(path))):
        assert_allclose(site.net_load, LOAD.repeat(4))


def test_watts_in_a_column_named_unit(write):
    path = write(table("time,load,Unité", lambda t, x: f"{t},{x},W"))
    for site in (load_site(path), load_site(pd.read_csv(path))):
        assert_allclose(site.net_load, LOAD.repeat(4) / 1e6)


def test_whole_days_of_utc_on_another_clock(write, run):
    path = write(table("time,load_mw", lambda t, x: f"{t}Z,{x}"))
    assert run(path, timezone="Europe/Berlin").start == HOURS[0].tz_localize("UTC")


def test_an_outage_is_no_tariff(write, run):
    times = pd.date_range("2023-01-14", periods=240, freq="h").delete(range(50, 70))
    path = write(table("time,name,load_mw", lambda t, x: f"{t},T1,{x}\n{t},T2,{x}", times))
    assert np.isnan(run(path, where={"name": "T1"}).net_load).sum() == 80


@pytest.mark.parametrize(
    ("other", "column"),
    [("feeder {} (MW)", "feeder 3 (MW)"), ("x{}", "load_mw"), ("h{}", "load_mw")],
)
def test_a_daily_column_among_24(write, run, other, column):
    header = ",".join(["date", "load_mw", *(other.format(at + 1) for at in range(24))])
    days = pd.date_range("2023-01-14", periods=5)
    path = write(table(header, lambda t, x: f"{t:%F}" + f",{x}" * 25, days))
    assert_allclose(read_series(path, column), LOAD[:5])
    assert_allclose(run(demand=path, column=column).net_load, LOAD[:5].repeat(96))


@pytest.mark.parametrize(
    "name", ["Date de fin", "Eindtijd", "Sluttid", "Endzeit", "ENDTIME", "Intervallende"]
)
def test_ends_in_other_languages(write, run, name):
    path = write(table(f"{name};MW", lambda t, x: f"{t + HOUR};{x}", HOURS[5:]))
    assert run(demand=path).start == HOURS[5]


@pytest.mark.parametrize("names", ["Fin;Début", "Tot;Van", "Hasta;Desde", "ENDTIME;STARTTIME"])
def test_from_and_to_in_other_languages(write, names):
    stamps = table(f"{names};MW", lambda t, x: f"{t + HOUR};{t};{x}")
    clocks = table(f"Datum;{names};MW", lambda t, x: f"{t:%F};{t + HOUR:%R};{t:%R};{x}")
    for rows in (stamps, clocks):
        assert read_series(write(rows)).index.equals(HOURS)


@pytest.mark.parametrize(("early", "always"), [("1s", True), ("1min", True), ("1min", False)])
def test_days_that_end_at_23_59(write, run, early, always):
    def row(t, x):
        return f"{t + HOUR - pd.Timedelta(early if always or t.hour == 23 else 0)},{x}"

    site = run(demand=write(table("time,MWh", row)))
    assert site.start == HOURS[0]
    assert_allclose(site.net_load, LOAD.repeat(4))


def test_months_and_days_in_other_languages(write, run):
    rows = table("Année;Mois;Jour;Heure;MW", lambda t, x: f"{t:%Y;%m;%d;%H};{x}")
    assert run(demand=write(rows)).start == HOURS[0]


@pytest.mark.parametrize("names", ["Day kWh,Night kWh", "Jour,Nuit"])
def test_a_day_rate_is_no_day_of_the_month(write, names):
    with pytest.raises(ValueError, match="several columns could hold"):
        read_series(write(table(f"time,{names}", lambda t, x: f"{t},{x},1")))


def test_a_total_below_numbered_periods(write):
    rows = table("date,period,MW", lambda t, x: f"{t:%F},{t.hour + 1},{x}")
    assert read_series(write([*rows, "Total,9408,2640"])).index.equals(HOURS)


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_local_dates_written_as_utc(write, first):
    days = pd.date_range(first, periods=4, tz="Europe/London")
    times = pd.date_range(days[0], days[-1], freq="30min", inclusive="left")

    def row(t, x):
        return f"{t:%F}T00:00:00Z,{(t - t.normalize()) // (HOUR / 2) + 1},{x}"

    path = write(table("date,period,MW", row, times))
    with pytest.raises(ValueError, match="as when the clocks change"):
        read_series(path)
    assert read_series(path, timezone="Europe/London").index.equals(times)


@pytest.mark.parametrize(
    ("header", "more"),
    [
        ("HourUTC,MW", ""),
        ("time,load\nUTC,MW", ""),
        ("All times are UTC\ntime,MW", ""),
        ("Time zone,UTC\n\ntime,MW", ""),
        ("time,MW,zone", ",UTC"),
    ],
)
def test_a_zone_for_a_file_that_says_utc(write, run, header, more):
    path = write(table(header, lambda t, x: f"{t},{x}{more}"))
    assert run(demand=path, timezone="Europe/Berlin").start == HOURS[0].tz_localize("UTC")


def test_totals_that_are_corrected_now_and_then(write, run):
    totals = 9000 + LOAD.cumsum() - 80 * np.isin(np.arange(48), [10, 20, 30])
    with pytest.warns(DataWarning, match="running totals"):
        run(demand=write(["time,kWh", *(f"{t},{x}" for t, x in zip(HOURS, totals, strict=True))]))


@pytest.mark.parametrize("name", ["Load (x1000 kW)", "Load (thousand kWh)", "Load kW x 1000"])
def test_a_multiple_of_a_unit_is_not_that_unit(write, run, name):
    path = write(table(f"time,{name}", lambda t, x: f"{t},{x}"))
    with pytest.raises(ValueError, match="not in a known unit"):
        load_site(path)
    assert_allclose(run(path, unit="MW").net_load, LOAD.repeat(4))


@pytest.mark.parametrize(("fed_in", "taken"), [("B1", "E1"), ("Injection", "Offtake")])
def test_the_register_offered_as_demand(write, follow, fed_in, taken):
    rows = table("time,register,MW", lambda t, x: f"{t},{fed_in},1\n{t},{taken},{x}")
    assert_allclose(follow("--demand", write(rows)).net_load, LOAD.repeat(4))


def test_a_frame_whose_times_are_named_as_ends():
    frame = pd.DataFrame({"Hour ending": HOURS[5:] + HOUR, "load_mw": LOAD[5:]})
    for data in (frame, frame.set_index("Hour ending")):
        assert load_site(data).start == HOURS[5]


def test_a_site_file_keeps_its_parts_when_saved_again(write):
    frame = pd.read_csv(FIXTURES / "site-v1.csv")
    site = load_site(FIXTURES / "site-v1.csv")
    for data in (frame, write(frame.to_csv(sep=";", decimal=",", index=False))):
        for name in ("net_load", "demand", "wind", "solar"):
            assert_allclose(getattr(load_site(data), name), getattr(site, name))
