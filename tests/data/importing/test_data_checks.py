"""Files that contradict their first reading, and the operations that settle them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import DataWarning, load_site, read_series
from soo_gym.data.importing import resampling
from soo_gym.training.cli import main

HOURS = pd.date_range("2023-05-14", periods=72, freq="h")
QUARTERS = pd.date_range("2023-05-14", periods=4 * 72, freq="15min")
USE = 1 + (7 * np.arange(72) % 31) / 31  # in each hour
TOTALS = 500 + np.r_[0, np.cumsum(USE)[:-1]]


def table(header, *columns):
    return [header, *(",".join(map(str, cells)) for cells in zip(*columns, strict=True))]


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("options", [{}, {"step": "1h"}])
def test_hourly_energy_in_quarter_hour_rows(write, run, place, options):
    cells = [use if at == place else "-" for use in USE for at in range(4)]
    site = run(demand=write(table("time,MWh", QUARTERS, cells)), **options)
    assert site.start == HOURS[0]
    assert_allclose(site.demand, np.repeat(USE, 4))


def test_a_column_of_lengths(write, run):
    path = write(table("time,MWh,Interval", HOURS, USE, ["PT30M"] * 72))
    assert_allclose(run(demand=path, missing_as="gap").demand[::4], 2 * USE)
    path = write(table("time,MWh,Interval", QUARTERS, np.repeat(USE, 4), ["60min"] * 288))
    with pytest.raises(ValueError, match=r"line 2 .*1 h.*15min"):
        run(demand=path)


def test_filling_gaps_does_not_invent_energy(write, follow):
    cells = [use if at == 0 or hour > 40 else "" for hour, use in enumerate(USE) for at in range(4)]
    site = follow("--demand", write(table("time,MWh", QUARTERS, cells)))
    assert site.demand.sum() / 4 == pytest.approx(sum(filter(None, cells)))


def test_energy_that_resampling_loses_is_noticed(write, run, monkeypatch):
    path, resample = write(table("time,MWh", HOURS, USE)), resampling.resample
    assert any(f"{USE.sum():.6g} MWh read, 0 filled in" in note for note in run(demand=path).notes)
    monkeypatch.setattr(
        resampling, "resample", lambda a, b, p, *rest, **k: resample(a, b, p * 0.99, *rest, **k)
    )
    with pytest.raises(ValueError, match="rows overlap"):
        run(demand=path)


def test_totals_are_differenced_on_request(write, run, follow):
    path = write(table("time,MWh", HOURS, TOTALS))
    assert_allclose(follow("--demand", path).demand[::4], USE[:-1])
    assert_allclose(run(demand=path, cumulative=False).demand[::4], TOTALS)
    with pytest.warns(DataWarning, match="running totals"):
        assert_allclose(load_site(path).net_load[::4], TOTALS)
    with pytest.warns(DataWarning, match="running totals"):
        load_site(pd.Series(TOTALS, HOURS))
    with pytest.raises(ValueError, match="holds no running total"):
        run(demand=write(table("time,MWh", HOURS, USE)), cumulative=True)
    with pytest.raises(ValueError, match="is for totals of energy"):
        run(demand=write(table("time,MW", HOURS, TOTALS)), cumulative=True)


LATER = np.arange(72) >= 30
BREAKS = {  # the totals, and the hours whose energy can only be estimated
    "reset": (TOTALS - LATER * TOTALS[29], []),
    "reset at the reading": (TOTALS - LATER * TOTALS[30], [29]),
    "lower meter": (TOTALS - LATER * 200, [29]),
    "higher meter": (TOTALS + LATER * 9000, [29]),
    "no reply": (np.where(np.arange(72) == 30, 0, TOTALS), [29, 30]),
    "each day": (TOTALS - np.repeat([TOTALS[0], TOTALS[23], TOTALS[47]], 24), []),
}


@pytest.mark.parametrize("form", BREAKS)
def test_totals_survive_resets_and_new_meters(write, follow, form):
    totals, estimated = BREAKS[form]
    hourly = (
        follow("--demand", write(table("time,MWh", HOURS, totals))).demand.reshape(-1, 4).mean(1)
    )
    assert_allclose(np.delete(hourly, estimated), np.delete(USE[:-1], estimated))
    assert ((hourly[estimated] >= 1) & (hourly[estimated] <= 2)).all()


def test_totals_leave_a_long_gap_empty(write, run):
    kept = np.r_[:10, 20:72]
    site = run(demand=write(table("time,MWh", HOURS[kept], TOTALS[kept])), cumulative=True)
    assert_allclose(site.demand[::4], np.r_[USE[:9], [np.nan] * 11, USE[20:-1]])


def test_wind_that_may_be_a_speed(write, run):
    speeds = 7 * np.random.default_rng(0).weibull(2, 72)
    path = write(table("time,Load,Wind", HOURS, 600 * USE, speeds))
    for options in ({"unit": "kW"}, {"demand_unit": "kW"}, {"demand_unit": "kW", "wind_peak": 1}):
        with pytest.raises(ValueError, match=r"--wind-unit m/s and --wind-rated.*--wind-unit kW"):
            run(path, strict=True, **options)
    assert_allclose(run(path, unit="kW", wind_unit="kW").wind[::4], speeds / 1000)
    with pytest.warns(DataWarning, match="may be wind speed"):
        load_site(path)
    power = np.clip((speeds - 3) / 9, 0, 1) ** 2 * 12
    assert_allclose(
        run(write(table("time,Load,Wind", HOURS, USE, power)), unit="MW").wind[::4], power
    )


@pytest.mark.parametrize("night", ["NaN", None])
def test_an_inverter_at_night(write, run, follow, night):
    day = (HOURS.hour >= 6) & (HOURS.hour < 20)
    rows = table(
        "time,MW", HOURS, [use if lit else night for use, lit in zip(USE, day, strict=True)]
    )
    path = write([row for row in rows if "None" not in row])
    expected = (USE * day)[slice(None) if night else slice(6, -4)]
    assert_allclose(follow("--demand", path).demand[::4], expected)
    assert np.isnan(run(demand=path, missing_as="gap").demand).sum() == 80


def test_repeated_columns_add_up(write, run, tmp_path):
    path = write(table("time,a (MW),b (kWh),c", HOURS, USE, 3000 * USE, USE))
    columns = ["--demand-column", "a", "--demand-column", "b"]
    assert main(["data", "import", str(path), *columns, "-o", str(tmp_path / "sum.csv")]) == 0
    assert_allclose(load_site(tmp_path / "sum.csv").demand[::4], 4 * USE)
    for wrong, message in ((["a", "A"], "a column twice"), (["a", "c"], "'c' gives no unit")):
        with pytest.raises(ValueError, match=message):
            run(demand=path, column=wrong)
    path = write(table("time,T1 kWh,T2 kWh", HOURS, TOTALS, TOTALS - LATER * TOTALS[29]))
    assert_allclose(
        run(demand=path, column=["T1", "T2"], cumulative=True).demand[::4], USE[:-1] / 500
    )
    assert_allclose(read_series(path, ["T1", "T2"])[:30], 2 * TOTALS[:30])


def test_registers_that_take_turns(write, follow):
    rates = np.where((HOURS.hour >= 7) & (HOURS.hour < 22), "Day", "Night")
    rows = [
        f"{time},{way} {rate},{use * size}"
        for time, rate, use in zip(HOURS, rates, USE, strict=True)
        for way, size in (("Offtake", 1), ("Injection", 0.1))
    ]
    path = write(["time,Register,MWh", *rows])
    assert_allclose(follow("--demand", path).demand[::4], USE)
    assert_allclose(follow("--demand", path, "--where", "Register=Offtake Day").demand[::4], USE)


def test_meters_that_are_picked_add_up(write, run):
    rows = [f"{t},{m},{use}" for t, use in zip(HOURS, USE, strict=True) for m in "ABC"]
    path = write(["time,meter,MW", *rows[:30], *rows[39:]])
    assert_allclose(run(demand=path, where={"meter": ["A", "B"]}).demand[:40:4], 2 * USE[:10])
    with pytest.raises(ValueError, match="no row matches 'd' of"):
        run(demand=path, where={"meter": ["A", "D"]})
    staggered = [f"{t},{'AB'[at % 2]},1" for at, t in enumerate(QUARTERS)]
    assert_allclose(
        run(demand=write(["time,meter,MW", *staggered]), where={"meter": ["A", "B"]}).demand, 2
    )


def test_conflicting_duplicates(write, run):
    rows = table("time,MW,quality", HOURS, [1] * 72, ["actual"] * 72)
    path = write([*rows, f"{HOURS[3]},5,estimated", f"{HOURS[9]},3,estimated"])
    with pytest.raises(ValueError, match=r"line 5 and line 74 .* line 11 and line 75") as error:
        run(demand=path)
    assert "--demand-duplicates first" in str(error.value)
    assert "where" not in str(error.value)
    for rule, value in {"first": 1, "last": 5, "mean": 3, "sum": 6, "gap": np.nan}.items():
        assert_allclose(
            run(demand=path, duplicates=rule, max_gap="0").demand[8:20:4], [1, value, 1]
        )


def test_an_hour_s_energy_in_each_of_its_rows(write, run):
    path = write(table("time,MWh", QUARTERS, np.repeat(USE, 4)))
    with pytest.raises(ValueError, match=r"--demand-unit MW .* --demand-step 15min"):
        run(demand=path, strict=True)
    assert_allclose(run(demand=path, demand_unit="MW").demand[::4], USE)
    assert_allclose(run(demand=path, step="15min").demand[::4], 4 * USE)


def test_a_column_of_ends_gives_the_length(write, run):
    path = write(table("start,end,MWh", HOURS, QUARTERS[1::4], USE))
    assert_allclose(run(demand=path, missing_as="gap").demand[::4], 4 * USE)


@pytest.mark.parametrize("top", [["time,P", ",kW"], ["Generation", "time,P", ",MW"]])
def test_a_repeated_header_with_another_unit_or_title(write, follow, top):
    rows = table("", HOURS, USE)[1:]
    path = write(["Use", "time,P", ",MW", *rows, *top, *table("", HOURS, 2 * USE)[1:]])
    assert_allclose(follow("--demand", path).demand[::4], USE)


def test_unnamed_hours_are_not_taken_for_days(write, run):
    rows = [",".join(map(str, [f"2023-05-{day}", *USE[:24]])) for day in (14, 15)]
    path = write([",".join(["date", *"abcdefghijklmnopqrstuvwx"]), *rows])
    with pytest.raises(ValueError, match="each date has 24 numbers"):
        run(demand=path, column="a", strict=True)


def test_an_unknown_unit_in_a_column_is_not_taken_for_megawatts(write):
    with pytest.warns(DataWarning, match="'Units' has no known unit"):
        load_site(write(table("time,Usage,Units", HOURS, USE, ["therms"] * 72)))
