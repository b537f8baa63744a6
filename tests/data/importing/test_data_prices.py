"""Prices in the forms in which markets and suppliers publish them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import DataWarning, load_site
from soo_gym.data.tables.price_units import price_unit_in

HOUR = pd.Timedelta(hours=1)
HOURS = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Oslo")
PRICES = np.arange(73) * 7 % 31 * 2.5 - 10


def rows(form):
    return [form(time, price) for time, price in zip(HOURS, PRICES, strict=True)]


def comma(number):
    return f"{number:.2f}".replace(".", ",")


@pytest.fixture
def load(write):
    return write(["time,load_kw", *rows(lambda t, x: f"{t},{50 + x}")], "load.csv")


def aest(time):
    return f"{time.tz_convert('Etc/GMT-10'):%Y/%m/%d %T}"


def elexon(t, x, form="{day:%F},{period},{utc:%FT%TZ},{x},99"):
    day = t.tz_convert("Europe/London")
    first = (day - day.normalize()) // (HOUR / 2) + 1
    return "\n".join(
        form.format(day=day, period=first + half, utc=t.tz_convert("UTC") + half * HOUR / 2, x=x)
        for half in (0, 1)
    )


MARKETS = {
    "ENTSO-E": (
        [
            '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
            *rows(lambda t, x: f'"{t:%d/%m/%Y %T} - {t + HOUR:%d/%m/%Y %T}","BZN|NO1","{x}",""'),
        ],
        {},
    ),
    "SMARD": (
        [
            "Datum von;Datum bis;Belgien [€/MWh];Norwegen 2 [€/MWh]",
            *rows(lambda t, x: f"{t:%d.%m.%Y %R};{t + HOUR:%d.%m.%Y %R};-;{comma(x)}"),
        ],
        {"price_column": "Norwegen"},
    ),
    "Nord Pool's year": (
        [
            "Elspot Prices in EUR/MWh",
            "Data was last updated 30-10-2024",
            ";Hours;SYS;Oslo",
            *rows(lambda t, x: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};9;{comma(x)}"),
        ],
        {"price_column": "Oslo"},
    ),
    "Nord Pool's portal": (
        [
            "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
            *rows(lambda t, x: f"{t:%d.%m.%Y %T};{t + HOUR:%d.%m.%Y %T};{x}"),
        ],
        {"price_unit": "EUR/MWh"},
    ),
    "Nord Pool's workbook": (
        [
            "Delivery Start (CET);Delivery End (CET);NO1;NO2",
            ";;Price (EUR);Price (EUR)",
            *rows(lambda t, x: f"{t:%d.%m.%Y %T};{t + HOUR:%d.%m.%Y %T};{x};9"),
        ],
        {"price_unit": "EUR/MWh", "price_column": "NO1"},
    ),
    "ERCOT": (
        [
            "Delivery Date,Hour Ending,Settlement Point,Settlement Point Price",
            *rows(lambda t, x: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HUB,1"),
            *rows(lambda t, x: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,WEST,{x}"),
        ],
        {"price_unit": "$/MWh", "price_where": {"Settlement Point": "WEST"}},
    ),
    "AEMO": (
        [
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
            *rows(lambda t, x: f"SA1,{aest(t + HOUR)},9,{x},TRADE"),
        ],
        {"price_unit": "AUD/MWh", "price_timezone": "UTC+10:00"},
    ),
    "AEMO's archive": (
        [
            "C,NEMP.WORLD,DVD_TRADINGPRICE,AEMO,PUBLIC,2024/11/08,14:00:05",
            "I,TRADING,PRICE,3,SETTLEMENTDATE,RUNNO,REGIONID,RRP,LASTCHANGED,PRICE_STATUS",
            *rows(
                lambda t, x: (
                    f'D,TRADING,PRICE,3,"{aest(t + HOUR)}",1,SA1,{x},"{aest(t + HOUR / 7)}",FIRM'
                )
            ),
            'C,"END OF REPORT",76',
        ],
        {"price_unit": "AUD/MWh", "price_timezone": "Australia/Brisbane"},
    ),
    "Elexon's index": (
        [
            "Settlement Date,Settlement Period,Provider Id,Volume(MWh),Market Index Price(£/MWh)",
            *rows(lambda t, x: elexon(t, x, "{day:%d %B %Y},{period},APXMIDP,700,{x}")),
            *rows(lambda t, x: elexon(t, x, "{day:%d %B %Y},{period},N2EXMIDP,0,0")),
        ],
        {"price_where": {"Provider": "APXMIDP"}, "price_timezone": "Europe/London"},
    ),
    "Elexon": (
        ["settlementDate,settlementPeriod,startTime,systemBuyPrice,systemSellPrice", *rows(elexon)],
        {"price_unit": "£/MWh"},
    ),
    "Octopus": (
        [
            "value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method",
            *rows(lambda t, x: f"0,{x / 10},{t.isoformat()},{(t + HOUR).isoformat()},")[::-1],
        ],
        {"price_unit": "p/kWh", "price_column": "inc vat"},
    ),
    "currency cells": (
        ["time,Price ($/MWh)", *rows(lambda t, x: f"{t},{'-' * int(x < 0)}${abs(x)}")],
        {},
    ),
    "a unit row": (["time,Price", ",NOK/kWh", *rows(lambda t, x: f"{t},{x / 1000}")], {}),
    "a unit column": (["time,value,unit", *rows(lambda t, x: f"{t},{x / 10},ct/kWh")], {}),
}


@pytest.mark.parametrize("market", MARKETS)
def test_markets(write, run, load, market):
    lines, options = MARKETS[market]
    site = run(demand=load, price=write(lines), timezone="Europe/Oslo", strict=True, **options)
    assert site.start == HOURS[0]
    assert_allclose(site.price, PRICES.repeat(4))


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        ("per MWh", ["EUR/MWh", "Zone C [€/MWh]", "price_per_mwh", "PriceUSD_MWh", "R$/MWh"]),
        ("per kWh", ["SEK/kWh", "Price (£ per kWh)", "zone_c_eur_kwh", "zł/kWh"]),
        ("cents per kWh", ["ct/kWh", "Rate (p/kWh)", "¢/kWh", "c€/kWh", "öre/kWh", "GBp/kWh"]),
        ("cents per kWh", ["EUR ct/kWh", "Eurocent/kWh", "US cents per kWh", "p inc VAT/kWh"]),
        (None, ["Price (EUR)", "load_kwh", "MWh", "mills/kWh", "kg/MWh", "gCO2/kWh", "price_kwh"]),
    ],
)
def test_units(unit, names):
    assert {name: price_unit_in(name) for name in names} == dict.fromkeys(names, unit)


def test_a_market_keeps_its_own_clock(write, run, load):
    path = write(MARKETS["Nord Pool's portal"][0][:13])
    files = {"demand": load, "price": path, "price_unit": "EUR/MWh", "timezone": "Europe/Helsinki"}
    with pytest.raises(ValueError, match=r"CET.*--price-timezone Europe/Berlin"):
        run(**files)
    assert_allclose(run(**files, price_timezone="Europe/Berlin").price[::4], PRICES[:12])
    assert_allclose(run(**files, price_timezone="Europe/Helsinki").price[::4], PRICES[1:12])
    with pytest.warns(DataWarning, match="--demand-timezone Europe/Berlin"):
        run(demand=path, unit="MW", timezone="Europe/Helsinki")


def test_a_row_for_each_change_of_price(write, run, load):
    changes = [f"{HOURS[at]},{at}" for at in (0, 5, 24, 29, 48, 53)]
    site = run(demand=load, price=write(["valid_from,£/MWh", *changes]), price_step="24h")
    assert (
        site.price[::4].tolist()
        == np.repeat([0, 5, 24, 29, 48, 53], [5, 19, 5, 19, 5, 20]).tolist()
    )


def test_options_for_power_leave_prices_alone(write, run, load):
    path = write(["time,Price", *rows(lambda t, x: f"{t},{'' if t == HOURS[5] else x}")])
    with pytest.raises(ValueError, match=r"'Price' gives no unit.*--price-unit"):
        run(demand=load, price=path, unit="kW")
    site = run(demand=load, price=path, price_unit="EUR/MWh", peak=3, missing_as="zero")
    assert_allclose(site.price[16:28], PRICES[[4, 4, 6]].repeat(4))  # held, not interpolated
    with pytest.raises(ValueError, match=r"--price-unit .*'kW'"):
        run(demand=load, price=path, price_unit="kW")


def test_prices_are_averaged_and_long_gaps_stay(write, run, load):
    times = pd.date_range(HOURS[0], periods=60, freq="5min")
    lines = [f"{t},{at}" for at, t in enumerate(times) if not 12 <= at < 36]
    site = run(demand=load, price=write(["time,$/MWh", *lines]), step_minutes=60)
    assert_allclose(site.price, [5.5, np.nan, np.nan, 41.5, 53.5])
    assert np.isnan(site.net_load).tolist() == np.isnan(site.checked_price()).tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"price_column": ["a", "b"], "price_where": {"node": "N"}}, "do not add up"),
        ({"price_column": "a", "price_where": {"node": ["N", "S"]}}, "do not add up"),
        ({"price_column": "a", "price_duplicates": "sum"}, "do not add up"),
        ({"price_column": "a", "duplicates": "mean"}, "--price-where node=N$"),
    ],
)
def test_nodes_are_never_added(write, run, load, options, cause):
    path = write(["time,node,a,b", *rows(lambda t, x: f"{t},N,{x},1\n{t},S,2,3")])
    with pytest.raises(ValueError, match=cause):
        run(demand=load, price=path, price_unit="EUR/MWh", **options)


def test_import_and_export_prices_beside_the_load(write, run):
    header = "time,load_kw,Import price (p/kWh),Export price (p/kWh)"
    path = write([header, *rows(lambda t, x: f"{t},1,{x},{x / 2}")])
    plain = run(path)
    assert plain.price is None
    assert any("'Import price (p/kWh)'" in note and "unused" in note for note in plain.notes)
    both = run(path, price=path, export_price_column="export")
    assert not any("unused" in note for note in both.notes)
    for site in (both, load_site(path), load_site(pd.read_csv(path))):
        assert_allclose([site.price, site.export_price], np.outer([10, 5], PRICES.repeat(4)))


def test_a_frame_with_prices():
    frame = pd.DataFrame({"demand": 3.0, "solar": 1.0, "price": PRICES}, HOURS)
    site = load_site(frame, 60)
    assert (site.checked_price().tolist(), site.start.tzinfo) == (PRICES.tolist(), HOURS.tz)
    assert_allclose(site.net_load, 2)
    assert_allclose(load_site(frame[["demand", "price"]].reset_index(drop=True)).price, PRICES)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        ({"price": np.where(np.arange(73) == 3, np.nan, PRICES)}, r"missing .*2024-10-26 03:00"),
        ({"price": np.where(np.arange(73) == 0, np.inf, PRICES)}, r"not finite .*step 0"),
        ({"price": "high"}, "'price' has no values"),
        ({"price A": 1, "price B": 2}, "'price A', 'price B'"),
        ({"price (mills/kWh)": 1}, "unit"),
    ],
)
def test_bad_prices_stop_only_those_who_need_them(prices, cause):
    site = load_site(pd.DataFrame({"net_load": 1.0, **prices}, HOURS))
    assert site.net_load.tolist() == [1] * 292
    with pytest.raises(ValueError, match=cause):
        site.checked_price()


def test_a_price_below_every_floor(write, run, load):
    path = write(["time,$/MWh", *rows(lambda t, x: f"{t},{-9999 if t == HOURS[2] else -999}")])
    with pytest.warns(DataWarning, match="line 4.*--price-missing=-9999"):
        run(demand=load, price=path)
    assert_allclose(run(demand=load, price=path, price_missing=-9999).price, -999)
