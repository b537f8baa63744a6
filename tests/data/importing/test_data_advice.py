"""The options that a message advises lead to the right site, and a doubt only warns."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from soo_gym.data import DataWarning, load_site
from soo_gym.training.cli import main

HOUR = pd.Timedelta(hours=1)
HOURS = pd.date_range("2023-03-25", periods=72, freq="h")  # Europe's clocks change on the 26th
USE = 1 + np.arange(72) * 7 % 31 / 8  # the MW of each hour, in every file below
SPEEDS = 4 + 8 * USE / 5  # which give USE on CURVE
CURVE = ["m/s,MW", "4,0", "12,5"]


def table(header, form=lambda t, x: f"{t},{x}", times=HOURS, values=USE):
    return [header, *(form(t, x) for t, x in zip(times, values, strict=True))]


def quarters(form):
    return lambda t, x: "\n".join(form(t + at * HOUR / 4, x, at) for at in range(4))


def last_series(site):
    """The one that a case is about: all but demand come with `load.csv` as demand."""
    return next(x for x in (site.price, site.solar, site.wind, site.demand) if x is not None)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write(table("time,load_mw"), "load.csv")
    write(table("time,load_mw", lambda t, x: f"{t}Z,{x}"), "utc.csv")
    write(CURVE, "curve.csv")
    write(UNDATED, "undated.csv")


PLAIN, UNDATED = table("time,MW"), ["MW", *map(str, USE)]
BERLIN = pd.date_range("2023-03-25", periods=72, freq="h", tz="Europe/Berlin")
AUTUMN = pd.date_range("2023-10-28", periods=72, freq="h", tz="Europe/Berlin")
AUTUMN_CLOCK = table("time,MW", lambda t, x: f"{t:%F %R},{x}", AUTUMN)
TOTALS = [*table("time,MWh", values=500 + np.cumsum(USE) - USE), f"2023-03-28,{500 + USE.sum()}"]
START = f"--start {HOURS[0]:%F}"
WIND, SOLAR, PRICE = (f"--demand load.csv --{role} f.csv" for role in ("wind", "solar", "price"))
AHEAD = "--demand load.csv --demand-forecast f.csv"
ISSUED = table("issued,time,MW", lambda t, x: f"{t - 2.5 * HOUR},{t},{x}")
RATES = ("Day", "Night")
NODES = table("time,node,$/MWh", lambda t, x: f"{t},N,{x}\n{t},S,9")
WIDE = [
    ",".join(["date", *(f"{name}_{hour + 1}" for name in ("load", "other") for hour in range(24))]),
    *(",".join([f"{HOURS[at]:%F}", *map(str, USE[at : at + 24]), *"0" * 24]) for at in (0, 24, 48)),
]

# The file, the command's words and the advice to follow, if it is not the first or needs a value.
# Words after a bar are a mistake, which the advice takes the place of.
CASES = {
    "columns": (table("time,a MW,b MW", lambda t, x: f"{t},0,{x}"), "", "--demand-column b"),
    "no such column": (PLAIN, "--column power", "--demand-column MW"),
    "two fit": (
        table("time,P a,P b", lambda t, x: f"{t},{x},0"),
        "--unit MW --column P",
        "--demand-column a",
    ),
    "no demand": (PLAIN, "f.csv", "--demand-column MW"),
    "sites": (table("time,site,MW", lambda t, x: f"{t},A,{x}\n{t},B,9"), "", None),
    "channels": (table("time,kind,MW", lambda t, x: f"{t},Export,9\n{t},Use,{x}"), "", None),
    "tariffs": (
        table("time,rate,MW", lambda t, x: f"{t},{RATES[t.hour < 7]},{x}"),
        "--where rate=Day",
        None,
    ),
    "units": (table("time,value,unit", lambda t, x: f"{t},9,kvarh\n{t},{x},MWh"), "", None),
    "no unit": (table("time,load"), "", "--demand-unit MW"),
    "no unit but a peak": (table("time,load", values=3 * USE), "", f"--demand-peak {USE.max()}"),
    "milliwatts": (table("time,mW"), "", None),
    "parts without a unit": (
        table("time,a MW,b", lambda t, x: f"{t},{x},0"),
        "--column a --column b",
        "--unit MW",
    ),
    "a part with gaps": (
        table("time,a MW,b MW", lambda t, x: f"{t},{x},{'0' * (t < HOURS[9])}"),
        "--column a --column b",
        None,
    ),
    "decimal": (table("time;kW", lambda t, x: f"{t};{x:.3f}"), "", "--demand-decimal ,"),
    "one column": (
        [f"{x}".replace(".", ",") for x in USE],
        f"--unit MW --step 1h {START}",
        "--demand-decimal ,",
    ),
    "a word": ([*PLAIN, "2023-03-28 00:00:00,Err"], "", None),
    "a code": ([*PLAIN, "2023-03-28 00:00:00,-999"], "", "--demand-missing -999"),
    "date order": (
        table("time,MW", lambda t, x: f"{t:%m/%d/%Y %R},{x}", HOURS - 20 * 24 * HOUR),
        "",
        "--demand-date-order month-first",
    ),
    "time columns": (
        table("a,b,MW", lambda t, x: f"{t + HOUR},{t},{x}"),
        "",
        "--demand-time-column b",
    ),
    "unread hours": (
        table("date,x,MW", lambda t, x: f"{t:%F},Stunde Nr. {t.hour},{x}"),
        "",
        f"--demand-time-column none --demand-step 1h --demand-{START[2:]}",
    ),
    "no times": (UNDATED, START, None),
    "clock only": (table("time,MW", lambda t, x: f"{t:%R},{x}"), START, None),
    "another step": (table("time,MW", lambda t, x: f"{t:%R},{x}"), f"{START} --step 30min", None),
    "a month only": (
        table("month,MW", lambda t, x: f"3,{x}"),
        "--step 1h",
        f"--demand-{START[2:]}",
    ),
    "ends": (table("time,MW", times=HOURS + HOUR), "", None),
    "a repeated hour": (AUTUMN_CLOCK, "", "--demand-timezone Europe/Berlin"),
    "a short day": (
        table(
            "date,period,MW", lambda t, x: f"{t:%F},{(t - t.normalize()) // HOUR + 1},{x}", BERLIN
        ),
        "",
        "--demand-timezone Europe/Berlin",
    ),
    "standard time": (PLAIN, "--timezone Europe/Berlin", None),
    "UTC": (
        table("time,local_time,MW", lambda t, x: f"{t},{t + 5 * HOUR},{x}"),
        "--time-column time --timezone Asia/Tokyo",
        None,
    ),
    "duplicates": ([*PLAIN, f"{HOURS[3]},9"], "", None),
    "halves": (
        table("time,MW", lambda t, x: f"{t},{x - 0.25}\n{t},0.25"),
        "",
        "--demand-duplicates sum",
    ),
    "stacked": ([*PLAIN, *table("time,MW", values=2 * USE)], "", None),
    "totals": (TOTALS, "", None),
    "totals of power": (["time,MW", *TOTALS[1:]], "--cumulative", "--demand-unit MWh"),
    "an hour's energy": (table("time,MWh", quarters(lambda t, x, _: f"{t},{x}")), "", None),
    "split evenly": (
        table("time,MWh", quarters(lambda t, x, _: f"{t},{x / 4}")),
        "",
        "--demand-step 15min",
    ),
    "said to overlap": (
        table("time,MW,length", quarters(lambda t, x, _: f"{t},{x},60min")),
        "",
        None,
    ),
    "calm wind": (
        table("time,WS10m", values=SPEEDS),
        WIND + " --wind-curve curve.csv",
        "--wind-unit m/s",
    ),
    "wind power": (table("time,wind"), WIND + " --unit MW", "--wind-unit MW"),
    "no wind speed": (
        [*table("time,m/s", values=SPEEDS), "2023-03-28,999"],
        WIND + " --wind-curve curve.csv",
        "--wind-missing 999",
    ),
    "one zone": (table("time,MW", lambda t, x: f"{t}Z,{x}"), WIND, "--demand-timezone UTC"),
    "another year": (table("time,MW", times=HOURS - pd.DateOffset(years=2)), WIND, None),
    "one undated": (UNDATED, WIND + " --wind-step 1h", f"--wind-{START[2:]}"),
    "in order": (UNDATED, WIND + " --wind-step 1h", "--pair position"),
    "per kWp": (table("time,pv", values=200 * USE), SOLAR + " --unit kW --solar-rated 5", None),
    "nodes": (table("time,node,$/MWh", lambda t, x: f"{t},N,{x}\n{t},S,9"), PRICE, None),
    "a price's unit": (table("time,price"), PRICE, None),
    "when issued": (PLAIN, AHEAD, "--demand-forecast-issued 2h"),
    "issue column": (["run,start,MW", *ISSUED[1:]], AHEAD, "--demand-forecast-issue-column run"),
    "forecasts' zone": (
        PLAIN,
        AHEAD + " --issued 2h --demand-forecast-timezone UTC",
        "--demand-timezone UTC",
    ),
    "undated forecasts": (
        UNDATED,
        AHEAD + " --issued 2h --demand-forecast-step 1h",
        f"--demand-forecast-{START[2:]}",
    ),
    "few periods": (
        table("date,period,MW", lambda t, x: f"{t:%F},{t.hour + 1},{x}")[:9],
        "",
        "--demand-step 1h",
    ),
    "long periods": (
        table("date,period,MW", lambda t, x: f"{t:%F},{t.hour + 1},{x}"),
        "|--step 2h",
        "--demand-step 1h",
    ),
    "one row": (PLAIN[:2], "", "--demand-step 1h"),
    "a day's series": (WIDE, "--unit MW", "--demand-column load"),
    "a day's column": (WIDE, "--unit MW|--column load_3", "--demand-column load"),
    "a short header": (
        ["time,MW", f"{HOURS[0]},1,2", "time,MW,x", *(f"{row},0" for row in PLAIN[1:])],
        "--column MW|--header-line 1",
        "--demand-header-line 3",
    ),
    "two meters' totals": (
        ["time,meter,MWh", *(f"{x.replace(',', n)}" for x in TOTALS[1:] for n in (",A,", ",B,1"))],
        "--cumulative",
        "--demand-where meter=A",
    ),
    "one column for two": (
        table("time,load_mw,x_mw", lambda t, x: f"{t},9,{x}"),
        "--demand f.csv --wind f.csv",
        "--wind-column x",
    ),
    "undated parts": (
        ["id,MW", *(f"{n},{x}" for x in USE for n in "AB")],
        "--step 1h|--where id=A --where id=B",
        "--demand-where id=A",
    ),
    "rated power": (PLAIN, WIND + "|--wind-rated 3", f"--wind-peak {USE.max()}"),
    "two zones": (
        table("time,a $/MWh,b $/MWh", lambda t, x: f"{t},{x},9"),
        PRICE + "|--price-column a --price-column b",
        "--price-column a",
    ),
    "two nodes": (
        NODES,
        PRICE + "|--price-where node=N --price-where node=S",
        "--price-where node=N",
    ),
    "a sum of nodes": (NODES, PRICE + "|--price-duplicates sum", "--price-where node=N"),
    "no price": ([*table("time,$/MWh"), "2023-03-28,-9999"], PRICE, "--price-missing -9999"),
    "issues' zone": (
        table("issued,time,MW", lambda t, x: f"{t - 2 * HOUR}Z,{t},{x}"),
        AHEAD.replace("load.csv", "utc.csv"),
        "--demand-forecast-timezone UTC",
    ),
    "one target": (ISSUED[:2], AHEAD, "--demand-forecast-step 1h"),
    "a speed": (table("time,m/s", values=np.full(72, 15)), WIND, "--wind-rated 2"),
    "two speeds": (
        table("time,a m/s,b m/s", lambda t, x: f"{t},15,20"),
        WIND + " --wind-column a|--wind-column b",
        "--wind-rated 2",
    ),
    "falling totals": (
        ["meter,MWh", *(f"1,{x}\n2,{x + 90}" for x in 500 + np.r_[0, np.cumsum(USE)])],
        f"--column MWh --cumulative --step 1h {START}",
        "--demand-where meter=1",
    ),
    "one column twice": (
        table("time,load_mw,x_mw", lambda t, x: f"{t},{x},{x}"),
        "f.csv --issued 2h|--demand-forecast-column load",
        "--demand-forecast-column x",
    ),
    "no such node": (NODES, PRICE + "|--price-where node=W", "--price-where node=N"),
    "the site's zone": (PLAIN, "--site-timezone Europe/Berlin", "--timezone UTC"),
    "longer, undated": ([*UNDATED, "9"], "--demand undated.csv --wind f.csv --step 1h", None),
    "forecasts of undated rows": (
        PLAIN,
        "--demand undated.csv --demand-step 1h --demand-forecast f.csv --issued 2h",
        f"--demand-{START[2:]}",
    ),
    "forecasts without a unit": (
        table("time,x"),
        f"{AHEAD} --issued 2h --peak {USE.max()}",
        "--unit MW",
    ),
    "issue hours": (
        table(
            "time,x,MW",
            lambda t, x: f"{t},{t - 9 * HOUR:%Y%m%d%H},9\n{t},{t - 2 * HOUR:%Y%m%d%H},{x}",
        ),
        AHEAD + " --demand-forecast-column MW --forecast-horizon 1h",
        "--demand-forecast-issue-column x",
    ),
    "a day's value": (
        [
            ",".join(["date", *"abcdefghijklmnopqrstuvwx"]),
            *(f"{t:%F}{',2' * 24}" for t in HOURS[::24]),
        ],
        "--column a --unit MW",
        None,
    ),
    "a market's clock": (
        table("SETTLEMENTDATE,$/MWh", times=HOURS + 11 * HOUR),
        "--demand utc.csv --price f.csv --timezone Australia/Sydney",
        None,
    ),
}
FLAT = ("a speed", "two speeds", "a day's value")  # at 2 MW
HOURS_COVERED = {"few periods": 8, "one row": 1, "one target": 1}
STARTS = {
    "date order": pd.Timestamp("2023-03-05"),
    "a repeated hour": AUTUMN[0],
    "a short day": BERLIN[0],
    "standard time": BERLIN[0],
    **dict.fromkeys(("undated parts", "longer, undated")),
    **dict.fromkeys(("the site's zone", "a market's clock"), HOURS[0].tz_localize("UTC")),
    **dict.fromkeys(
        ("UTC", "one zone", "forecasts' zone", "issues' zone"), HOURS[0].tz_localize("UTC")
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_advice(write, follow, case):
    lines, words, advice = CASES[case]
    write(lines, "f.csv")
    words, _, mistake = words.partition("|")
    site = follow(
        *shlex.split(words if "f.csv" in words else f"--demand f.csv {words}"),
        advice=advice,
        mistake=mistake,
    )
    assert site.start == STARTS.get(case, HOURS[0])
    expected = 2 if case in FLAT else USE[: HOURS_COVERED.get(case, 72)].repeat(4)
    if site.forecasts:
        ahead = site.supplied_forecasts(1)[:, 0]
        assert_allclose(ahead[~np.isnan(ahead)], expected[1:])
    else:
        assert_allclose(last_series(site), expected)


def test_advice_on_sheets(follow):
    book = Workbook()
    for sheet, size in ((book.active, 2), (book.create_sheet("Load"), 1)):
        for row in [("time", "MW"), *zip(HOURS, size * USE, strict=True)]:
            sheet.append(row)
    book.save("f.xlsx")
    assert_allclose(follow("--demand", "f.xlsx", advice="--demand-sheet Load").demand[::4], USE)


@pytest.mark.filterwarnings("error::soo_gym.data.DataWarning")
@pytest.mark.parametrize(
    ("lines", "advice", "given"),
    [
        (table("time,load_kva"), "--unit", {"unit": "MW"}),
        (table("time,load,unit", lambda t, x: f"{t},{x},Mega"), "--unit", {"unit": "MW"}),
        ([",".join(row.split(",")[:25]) for row in WIDE], "--unit", {"unit": "MWh"}),
        (
            table("time,load_mw,wind m/s", lambda t, x: f"{t},{x + 2},15"),
            "--wind-rated",
            {"wind_rated": 2},
        ),
        (
            table("time,load_mw,wind", lambda t, x: f"{t},{x + 99},{24 if t.hour > 20 else 14}"),
            "--wind-unit m/s",
            {"wind_rated": 99, "wind_unit": "m/s"},
        ),
    ],
)
def test_advice_to_import_a_simple_file(write, run, lines, advice, given):
    with pytest.raises((ValueError, DataWarning), match=f"{advice}.*data import"):
        load_site(write(lines))
    assert_allclose(run("export.csv", **given, strict=True).net_load, USE.repeat(4))


OFFICE = (HOURS.hour >= 8) & (HOURS.hour < 18)
KEPT = np.arange(72) % 4 != 2
RISING = np.sort(1 + np.random.default_rng(0).random(72))
DOUBTS = {  # the file, further words, the option in the warning, and the MW of each hour
    "days of UTC": (table("time,MW", lambda t, x: f"{t + HOUR}+01:00,{x}"), "", "stamps", USE),
    "from 01:00": (table("time,MW", times=HOURS + HOUR), "", "stamps", USE),
    "split evenly": (CASES["split evenly"][0], "", "step", USE),
    "office hours": (
        table("time,MW", times=HOURS[OFFICE], values=USE[OFFICE]),
        "",
        "missing-as",
        np.where(OFFICE, USE, np.nan)[8:-6],
    ),
    "rows missing": (
        table("time,MWh", times=HOURS[KEPT], values=[2] * 54),
        "",
        "missing-as",
        [2] * 72,
    ),
    "rising": (table("time,MWh", values=RISING), "", "cumulative", RISING),
    "wind": (table("time,wind"), WIND + " --unit MW", "wind-unit", USE),
    "mid-month": (
        table("month,hour,MW", lambda t, x: f"6,{t.hour},{x}"),
        "--step 1h",
        "start",
        USE,
    ),
}


@pytest.mark.filterwarnings("always::soo_gym.data.DataWarning")
@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_warns_and_strict_stops(write, capsys, tmp_path, case):
    lines, words, option, expected = DOUBTS[case]
    write(lines, "f.csv")
    words = words if "f.csv" in words else f"--demand f.csv {words}"
    words = ["data", "import", *words.split(), "-o", "site.csv"]
    assert main([*words, "--strict"]) == 1
    assert f"-{option}" in capsys.readouterr().err
    assert not (tmp_path / "site.csv").exists()
    assert main(words) == 0
    for text in capsys.readouterr():  # the summary, and the warning
        assert any("warning: f.csv" in line and f"-{option}" in line for line in text.splitlines())
    assert_allclose(last_series(load_site("site.csv"))[::4], expected)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("another step", {"step": "30min"}),
        ("said to overlap", {}),
        ("stacked", {}),
        ("UTC", {"time_column": "time", "timezone": "Asia/Tokyo"}),
    ],
)
def test_a_reading_that_the_file_disproves_always_stops(write, run, case, options):
    with pytest.raises(ValueError, match="--demand-"):
        run(demand=write(CASES[case][0]), **options)


def test_totals_by_name_and_june_as_january_always_stop(write, run):
    with pytest.raises(ValueError, match="--demand-cumulative"):
        run(demand=write(["time,Cumulative MWh", *TOTALS[1:]]))
    files = {"demand": write(DOUBTS["mid-month"][0]), "solar": write(UNDATED, "pv.csv")}
    with pytest.raises(ValueError, match=r"month 6.*--demand-start"):
        run(**files, step="1h", pair="calendar")
    with pytest.warns(DataWarning, match="month 6"):
        assert_allclose(run(**files, step="1h").net_load, 0)
