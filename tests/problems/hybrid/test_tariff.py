"""Time-of-use schedules, and quantities typed with units."""

import numpy as np
import pytest

from soo_gym import Plant
from soo_gym.problems.hybrid import units
from soo_gym.problems.hybrid.tariff import read_tariff

BILL = [
    {"price": "0.45/kWh", "hours": "4pm-9pm", "days": "weekdays", "months": "June to September"},
    {"price": "12 ct/kWh", "hours": ["22:00–06:00", "12-13"]},
    {"price": -10, "days": "sun", "months": [12, 1]},
    {"price": 250},
]


@pytest.mark.parametrize(
    ("time", "price"),
    [
        ("2025-07-04T15:45", 250),
        ("2025-07-04T16:00", 450),
        ("2025-07-04T20:45", 450),
        ("2025-07-04T21:00", 250),
        ("2025-07-05T17:00", 250),  # a Saturday
        ("2025-10-01T17:00", 250),
        ("2025-07-05T05:45", 120),
        ("2025-07-05T12:30", 120),
        ("2025-07-05T05:50", (10 * 120 + 5 * 250) / 15),
        ("2026-01-04T09:00", -10),
        ("2026-01-04T23:00", 120),
    ],
)
def test_the_first_period_that_covers_a_minute_prices_it(time, price):
    tariff = read_tariff("import_price", BILL)
    assert tariff.fees_at(np.array([time], "datetime64[s]"), 15) == pytest.approx([price])
    assert read_tariff("import_price", tariff.arguments()) == tariff


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (BILL[:3], "no price for 06:00 on Mondays in January"),
        ([{"price": 1}, {"price": 2, "days": "sat"}], "period 2: earlier periods price all"),
        ([{"price": 1, "hours": "4-9pm"}], "hours must be ranges .* '4-9pm'"),
        ([{"price": 1, "hours": "16"}], "hours must be ranges"),
        ([{"price": 1, "hours": "7-25"}], "hours must be ranges"),
        ([{"price": 1, "days": "1-5"}], "days must be ranges"),
        ([{"price": 1, "months": "0-3"}], "months must be ranges"),
        ([{"price": 1, "hour": "1-2"}], "did you mean 'hours'"),
        ({}, "expected a table"),
        ([{"price": 1, "months": []}], "months is empty"),
        ("3 GBX/kWh", "with its unit"),
        ("3 CTS/kWh", "with its unit"),
        ([50, 60], "prices for each step belong in the data"),
        ({"markt": 1}, "did you mean 'market'"),
        (np.nan, "must be a finite number"),
    ],
)
def test_an_error_names_the_price_and_the_period(price, message):
    with pytest.raises(ValueError, match=r"^\[grid\]: import_price.*" + message):
        Plant(grid={"import_price": price})


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("13.5 kWh", units.ENERGY, 0.0135),
        ("5000W", units.POWER, 0.005),
        ("1e3 kW", units.POWER, 1),
        ("0.07/kWh", units.PRICE, 70),
        ("$0.25 per kWh", units.PRICE, 250),
        ("-12.5 EUR / MWh", units.PRICE, -12.5),
        ("24.5p/kWh", units.PRICE, 245),
        ("160 €/h", units.HOURLY_COST, 160),
        ("£100", units.COST, 100),
        ("90 min", units.DURATION, 1.5),
        ("95%", units.SHARE, 0.95),
    ],
)
def test_units(text, dimension, value):
    assert units.convert("it", text, dimension) == value


@pytest.mark.parametrize(
    "text", ["2 mW", "2 kWh", "2 KW", "2", "1,5 kW", "1,500 kW", "$2 kW", "kW", "2 kVA", "nan kW"]
)
def test_a_wrong_unit_is_named(text):
    with pytest.raises(ValueError, match=r"\[battery\]: power .*W, kW, MW, GW.*got"):
        Plant([], {"energy": 1, "power": text})
