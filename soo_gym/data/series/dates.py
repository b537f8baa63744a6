"""Written dates as days since 1970: the order of day and month, and dates without a year."""

import re
from datetime import date

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, count
from soo_gym.data.tables.parsing import MONTHS, NAMED_DATE, NUMERIC_DATE

LEAP_YEAR = 2024  # dates without a year are first read in this one
_TYPICAL_YEARS = (2023, 2022, 2024, 2021)  # 2023 starts on a Sunday, as simulated years often do
_TWO_NUMBERS = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\.?")
_DAY_AND_NAME = re.compile(r"(\d\d?)\.?[ /-]?([a-z]+)\.?|([a-z]+)\.?[ /-]+(\d\d?)", re.IGNORECASE)
_EPOCH = date(1970, 1, 1)


def lacks_year(text: str) -> bool:
    """Whether a date has only a day and a month."""
    return bool(_TWO_NUMBERS.fullmatch(text) or _DAY_AND_NAME.fullmatch(text))


def month_number(name: str) -> int | None:
    """The month, from 1, that has this English name."""
    return next((at for at, form in enumerate(MONTHS, 1) if re.fullmatch(form, name.lower())), None)


def parse_days(texts: list[str], name: str, options: Options) -> tuple[Floats, list[str]]:
    """Days since 1970, NaN for what is no date, in the one order of day and month that fits."""
    written, yearless = texts, lacks_year(texts[0])
    if yearless:
        texts = [_with_year(text) for text in texts]
    matches = (NUMERIC_DATE.fullmatch(text) for text in texts)
    example = next((match for match in matches if match and len(match[1]) < 4), None)
    if example is None:
        return np.array([_day(text, "year-first") for text in texts]), []
    orders = ["day-first", "month-first"]
    if example[2] == "-" and len(example[4]) < 4:
        orders.append("year-first")
    readings = {
        order: np.array([_day(text, order) for text in texts])
        for order in ([options.date_order] if options.date_order else orders)
    }
    fewest = min(np.isnan(days).sum() for days in readings.values())
    (order, days), *rivals = [(o, d) for o, d in readings.items() if np.isnan(d).sum() == fewest]
    if yearless and rivals and len(days) > 1:  # a simulated year has no days missing
        steady = [(o, d) for o, d in [(order, days), *rivals] if (np.diff(d) == 1).mean() > 0.5]
        (order, days), *rivals = steady or [(order, days), *rivals]
    for rival, other in rivals:
        # No country writes month.day.year with points.
        if not fewest and example[2] != "." and (days != other).any():
            raise ValueError(
                f"column {name!r}: dates such as {written[int((days != other).argmax())]!r} may be "
                f"{order.replace('-', ' ')} or {rival.replace('-', ' ')}; give "
                f"{options.flag('date_order', order)} or {options.flag('date_order', rival)}"
            )
    return days, [f"dates are {order.replace('-', ' ')}"]


def mixes_years(days: Floats) -> bool:
    """Whether each month comes from a year of its own, as in a typical meteorological year."""
    leaps = np.flatnonzero(np.abs(np.diff(days)) > 300)
    before, after = (
        pd.DatetimeIndex(days[at].astype("datetime64[D]")) for at in (leaps, leaps + 1)
    )
    return len(leaps) > 2 and bool(((after.month - before.month == 1) & (after.day == 1)).all())


def typical_year(days: Floats) -> tuple[Floats, list[str]]:
    """Move the rows' days into one year, or from December on into the next.

    Single days before the run proper, as EnergyPlus puts its design days, become NaN.
    """
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    month, day = dates.month.to_numpy(), dates.day.to_numpy()
    in_leap_year = np.datetime64(f"{LEAP_YEAR}-01") + (month - 1).astype("timedelta64[M]")
    steps = np.diff(in_leap_year.astype("datetime64[D]").view(np.int64) + day)
    forwards = 1 if (steps == 1).sum() >= (steps == -1).sum() else -1
    changes = np.flatnonzero(steps) + 1
    jumps = changes[~np.isin(steps[changes - 1] * forwards, (1, 2, -365))]
    leading = 0 < len(jumps) < len(changes) and np.array_equal(jumps, changes[: len(jumps)])
    first = jumps[-1] if leading and forwards > 0 and (steps < 0).any() else 0
    kept = np.arange(len(days)) >= first
    later = np.r_[0, np.cumsum((steps * forwards < -300) & kept[:-1])] * forwards
    later -= later.min()

    def placed(year: int) -> Floats:
        months = ((year - 1970 + later) * 12 + month - 1).astype("datetime64[M]")
        moved = months.astype("datetime64[D]") + (day - 1)
        exists = moved.astype("datetime64[M]") == months
        return np.where(kept & exists, moved.view(np.int64), np.nan)

    def misfit(year: int) -> tuple[int, float]:
        moved = placed(year)
        return np.isnan(moved).sum(), np.nanmax(moved, initial=0) - np.nanmin(moved, initial=1e6)

    year = min(_TYPICAL_YEARS, key=misfit)
    notes = [f"the dates are of no one year, so they are read as a typical year, in {year}"]
    if not kept.all():
        notes.append(f"skipped {count(len(jumps), 'design day')} before the run")
    return placed(year), notes


def _with_year(text: str) -> str:
    if match := _TWO_NUMBERS.fullmatch(text):
        return f"{match[1]}{match[2]}{match[3]}{match[2]}{LEAP_YEAR}"
    if (match := _DAY_AND_NAME.fullmatch(text)) and (month := month_number(match[2] or match[3])):
        return f"{LEAP_YEAR}-{month}-{match[1] or match[4]}"
    return ""


def _day(text: str, order: str) -> float:
    try:
        if match := NUMERIC_DATE.fullmatch(text):
            first, second, third = int(match[1]), int(match[3]), int(match[4])
            if len(match[1]) == 4 or order == "year-first":
                year, month, day = first, second, third
            else:
                year = third
                month, day = (second, first) if order == "day-first" else (first, second)
            found = date(year if year > 99 else year + (2000 if year < 70 else 1900), month, day)
        elif NAMED_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text):
            found = pd.Timestamp(text).date()
        else:
            return np.nan
    except ValueError:
        return np.nan
    return (found - _EPOCH).days if 1800 < found.year < 2200 else np.nan
