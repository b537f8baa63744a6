"""Units, resampling, gaps, pairing and the output of an import."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import DataWarning, import_site


@pytest.fixture
def export(write):
    """Write a series with evenly spaced times. A value of None leaves its row out."""

    def export(name, values, step="15min", start="2024-01-31", header="value_mw"):
        times = pd.date_range(start, periods=len(values), freq=step)
        lines = [f"{t},{v}" for t, v in zip(times, values, strict=True) if v is not None]
        return write("\n".join([f"time,{header}", *lines]), f"{name}.csv")

    return export


@pytest.mark.parametrize(
    ("header", "step", "values", "expected"),
    [
        ("kW", "5min", [1000, 2000, 6000, 0, 0, 3000], [3, 1]),
        ("MW", "10min", [3, 6, 9], [4, 8]),
        ("MW", "h", [1, 2], [1, 1, 1, 1, 2, 2, 2, 2]),
        ("MWh", "15min", [1, 2], [4, 8]),
        ("kWh", "30min", [500, 1000], [1, 1, 2, 2]),
        ("Wh", "10s", [10_000] * 90, [3.6]),
    ],
)
def test_units_and_resolutions(export, run, header, step, values, expected):
    assert_allclose(run(demand=export("d", values, step, header=header)).demand, expected)


def test_energy_is_kept(export, run):
    energy = np.random.default_rng(0).uniform(0, 50, 150).round(2)
    site = run(demand=export("d", energy, "7min", header="kWh"))
    assert site.demand.sum() / 4 == pytest.approx(energy.sum() / 1000)


def test_resolution_changes_within_a_file(write, run):
    hourly = pd.date_range("2024-01-01", periods=48, freq="h")
    quarters = pd.date_range("2024-01-03", periods=192, freq="15min")
    lines = [f"{t},4" for t in hourly] + [f"{t},1" for t in quarters]
    site = run(demand=write("\n".join(["time,MWh", *lines])))
    assert_allclose(site.demand, np.full(384, 4.0))


def test_stamps_at_the_end(export, write, run):
    site = run(demand=export("d", [1, 2], "h", "2024-01-31 01:00"), stamps="end")
    assert site.start == pd.Timestamp("2024-01-31")
    lines = [f"2024-01-31,{hour},{hour}" for hour in range(1, 25)]
    site = run(demand=write("\n".join(["Date,Hour,MW", *lines])))
    assert (site.start, site.demand[3], site.demand[4]) == (pd.Timestamp("2024-01-31"), 1, 2)


def test_short_gaps_are_filled_and_long_ones_kept(export, run):
    path = export("d", [1, 1, 1, None, "", 4, 4, *[None] * 5, 7, 7, 7])
    site = run(demand=path)
    assert_allclose(site.net_load, [1, 1, 1, 2, 3, 4, 4, *[np.nan] * 5, 7, 7, 7])
    assert any("1 short gap" in note and "1 long gap" in note for note in site.notes)
    assert np.isnan(run(demand=path, max_gap="0").net_load).sum() == 7
    assert_allclose(run(demand=path, max_gap="2h").net_load[7:12], [4.5, 5, 5.5, 6, 6.5])


def test_counts_need_a_unit_or_a_peak(export, run):
    path = export("d", [10] * 3 + [40] * 6, "5min", "2024-01-31 00:04", "requests")
    with pytest.raises(ValueError, match=r"gives no unit; give --demand-unit .* --demand-peak"):
        run(demand=path)
    assert_allclose(run(demand=path, demand_peak=12).demand, [3, 9.6, 12])


def test_a_header_overrules_only_the_shared_unit(export, run):
    files = {"demand": export("d", [5, 5]), "wind": export("w", [1000, 2000], header="P")}
    assert_allclose(run(**files, unit="kw").net_load, [4, 3])
    assert_allclose(run(**files, unit="kW", demand_unit="MWh").net_load, [19, 18])


def test_wind_speed_becomes_power_before_it_is_averaged(export, write, run):
    files = {
        "demand": export("d", [10, 10]),
        "wind": export("w", [0, 0, 15, 8, 8, 8], "5min", header="speed (m/s)"),
    }
    assert_allclose(run(**files, wind_rated=6).wind, [2, 6 * 0.4731])
    curve = write("Speed (m/s);Power (kW)\n4;0\n12;3000\n25;3000\n", "curve.csv")
    assert_allclose(run(**files, wind_curve=curve).wind, [1, 1.5])
    assert_allclose(run(**files, wind_curve=[(4, 0), (12, 1), (25, 1)], wind_rated=6).wind, [2, 3])
    with pytest.raises(ValueError, match="--wind-rated MW"):
        run(**files)
    with pytest.raises(ValueError, match="rising speeds"):
        run(**files, wind_curve=[(12, 1), (4, 0)], wind_rated=6)


def test_logger_codes_are_not_taken_for_power(export, run):
    path = export("d", [1, -9999, 3])
    with pytest.raises(ValueError, match=r"line 3.*--demand-missing=-9999"):
        run(demand=path)
    assert_allclose(run(demand=path, missing=-9999).demand, [1, 2, 3])


def test_one_file_with_three_series(export, run):
    path = export("all", ["9,2000,1,20", "8,3000,0,21"], header="Load MW,Wind kW,PV MW,Temp")
    assert_allclose(run(path).net_load, [6, 5])
    with pytest.raises(ValueError, match="would be both demand and wind"):
        run(demand=(single := export("d", [1, 2])), wind=single)


def test_zones_are_paired_by_instant(export, run):
    files = {
        "demand": export("d", [10, 20, 30], "h", "2024-01-31 00:00"),
        "wind": export("w", [1, 2, 3], "h", "2024-01-31 00:00Z"),
    }
    with pytest.raises(ValueError, match="give --demand-timezone"):
        run(**files)
    site = run(**files, demand_timezone="Europe/Berlin")
    assert site.start == pd.Timestamp("2024-01-31 00:00Z")
    assert_allclose(site.net_load[::4], [19, 28])


def test_a_repeated_hour_needs_its_zone(write, run):
    lines = [f"2024-10-27 0{hour}:00,{i}" for i, hour in enumerate([1, 2, 2, 3])]
    path = write("\n".join(["time,MW", *lines]))
    with pytest.raises(ValueError, match=r"line 4: .* comes twice.*--demand-timezone"):
        run(demand=path)
    assert_allclose(run(demand=path, timezone="Europe/Berlin").demand[::4], [0, 1, 2, 3])


def test_different_years_are_paired_on_request(export, run):
    files = {
        "demand": export("d", [100] * 3, "24h", "2024-02-28"),
        "wind": export("w", [1, 2, 3, 4], "24h", "2019-02-27"),
    }
    with pytest.raises(ValueError, match=r"no time in common .* --pair calendar"):
        run(**files)
    assert_allclose(run(**files, pair="calendar").wind[::96], [2, 2, 3])
    assert_allclose(run(**files, pair="position").wind[::96], [1, 2, 3])


def test_an_srw_year_wraps_round_new_year(export, write, run):
    speeds = "\n".join(["1,15"] * 24 + ["1,0"] * 8712 + ["1,8"] * 24)
    wind = write(f"1,a,b,c,2012\nnote\npressure,speed\natm,m/s\n100,100\n{speeds}", "w.srw")
    demand = export("d", [5] * 3, "24h", "2023-12-31")
    site = run(demand=demand, wind=wind, wind_rated=1, pair="calendar")
    assert_allclose(site.wind[::96], [0.4731, 1, 0])


def test_rows_without_times(write, run):
    path = write("demand_mw,wind_mw\n,1\n5,2\n7,3\n")
    with pytest.raises(ValueError, match="--demand-step 1h"):
        run(path)
    assert_allclose(run(path, step="30min").net_load, [3, 3, 4, 4])
    site = run(path, step="30min", start="2024-01-31", timezone="UTC+01:00")
    assert site.start == pd.Timestamp("2024-01-30 23:30Z")


def test_output_is_protected(export, tmp_path):
    good, bad, output = export("d", [1, 2]), export("bad", [1, "x"]), tmp_path / "site.csv"
    with pytest.raises(ValueError, match="line 3"):
        import_site(demand=bad, output=output)
    assert sorted(tmp_path.iterdir()) == [bad, good]
    output.write_text("earlier")
    with pytest.raises(FileExistsError, match="--force"):
        import_site(demand=good, output=output)
    with pytest.raises(ValueError, match="line 3"):
        import_site(demand=bad, output=output, force=True)
    assert output.read_text() == "earlier"
    with pytest.raises(ValueError, match="is an input"):
        import_site(demand=good, output=good, force=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "hp"}, "--demand-unit .*'hp'"),
        ({"max_gap": "60"}, "--max-gap .*'60'"),
        ({"peak": -1}, "--demand-peak .*-1"),
        ({"wind_unit": "kW"}, "--wind-unit needs --wind FILE"),
        ({"wind_rated": 8}, "need --wind FILE"),
        ({"start": "2024-01-01"}, "for files without times"),
    ],
)
def test_bad_options(export, run, options, message):
    with pytest.raises(ValueError, match=message):
        run(demand=export("d", [1, 2]), **options)


@pytest.mark.parametrize(
    ("header", "options"),
    [("PV (W/kWp)", {}), ("Wh per kWp", {}), ("Ppv1k", {"solar_unit": "W/kWp"})],
)
def test_output_per_kwp(export, run, header, options):
    files = {"demand": export("d", [1, 1], "h"), "solar": export("s", [0, 800], "h", header=header)}
    assert_allclose(run(**files, solar_rated=0.25, **options).solar[::4], [0, 0.2])
    with pytest.raises(ValueError, match="--solar-peak"):
        run(**files, solar_rated=0.25, solar_peak=1)


def test_milliwatts_are_not_megawatts(export, run):
    with pytest.warns(DataWarning, match="milliwatts.*--demand-unit MW"):
        assert_allclose(run(demand=export("d", [2e6, 3e6], header="P_mW")).demand, [0.002, 0.003])
    assert_allclose(run(demand=export("d", [2e6, 2e6], header="P"), unit="mWh").demand, 0.008)
    assert_allclose(run(demand=export("d", [2, 2], header="p_mw")).demand, 2)


def test_whole_days_that_are_zeroed_are_counted(export, run):
    day = [""] * 8 + [1] * 8 + [None] * 8
    site = run(demand=export("d", day + [None] * 48 + day, "h"), missing_as="zero")
    assert any("2 whole days" in note for note in site.notes)
    assert any(
        "0 whole days" in note
        for note in run(demand=export("d", day * 3, "h"), missing_as="zero").notes
    )
