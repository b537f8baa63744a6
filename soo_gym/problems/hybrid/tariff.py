"""What a MWh from or to the grid costs: a number, a time-of-use schedule, or a market price."""

import calendar
import re
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, check_keys, number
from soo_gym.actions import Mask
from soo_gym.data.steps import DAY_MINUTES
from soo_gym.problems.hybrid import units

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_GROUPS = {"weekdays": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun"}
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d))? ?(am|pm)?")
_MOST_PERIODS = 4096  # more than every hour of the week in every month


class Period(NamedTuple):
    """One line of a time-of-use schedule. What it leaves empty is not restricted."""

    price: float
    hours: str = ""
    days: str = ""
    months: str = ""

    def covers(self) -> tuple[Mask, Mask, Mask]:
        """Its months, weekdays and minutes of the day."""
        days = re.sub("|".join(_GROUPS), lambda group: _GROUPS[group[0]], self.days.lower())
        return (
            _selected("months", self.months, 12, _month, "jun-sep"),
            _selected("days", days, 7, lambda text: _named(text, _DAYS), "mon-fri"),
            _selected("hours", self.hours, DAY_MINUTES, _minute, "16:00-21:00"),
        )


@dataclass(frozen=True)
class Tariff:
    """`market` times the site's price, `plus` a fee that is fixed or follows a schedule."""

    market: float = 0.0
    plus: float | tuple[Period, ...] = 0.0

    @property
    def scheduled(self) -> bool:
        return isinstance(self.plus, tuple)

    @property
    def fees(self) -> list[float]:
        """Every value that `plus` names."""
        return [x.price for x in self.plus] if isinstance(self.plus, tuple) else [self.plus]

    def arguments(self) -> Any:
        """Its form in a plant's description, as plain values."""
        plus: Any = self.plus
        if self.scheduled:
            plus = [{k: x for k, x in each._asdict().items() if x != ""} for each in plus]
        return {"market": self.market, "plus": plus} if self.market else plus

    @cached_property
    def _by_minute(self) -> Floats:
        """The fee by month, weekday and minute; the first period that covers a time prices it."""
        table = np.full((12, 7, DAY_MINUTES), np.nan if self.scheduled else self.plus)
        for period in reversed(self.plus if isinstance(self.plus, tuple) else ()):
            table[np.ix_(*period.covers())] = period.price
        return table

    def fees_at(self, times: NDArray[np.datetime64], step_minutes: int) -> Floats:
        """The fee in each step that begins at these local times: its mean over the step."""
        if not self.scheduled:
            return np.full(len(times), self.plus)
        minutes = times.astype("datetime64[m]")[:, None] + np.arange(step_minutes)
        days, minute = np.divmod(minutes.astype(np.int64), DAY_MINUTES)
        months = minutes.astype("datetime64[M]").astype(np.int64) % 12
        fees = self._by_minute[months, (days + calendar.THURSDAY) % 7, minute]  # as 1970 began
        return np.asarray(fees[:, 0] + (fees - fees[:, :1]).mean(axis=1))


def read_tariff(name: str, given: Any) -> Tariff:
    """A price as a plant's description gives it. An error starts with `name`."""
    if isinstance(given, Tariff):
        return given
    if not isinstance(given, Mapping) or "price" in given or not given:
        return _complete(name, Tariff(0.0, _read_fee(name, given)))
    try:
        check_keys(given, ("market", "plus"))
    except ValueError as error:
        raise ValueError(f"{name}: {error}, or a list of periods that each have a price") from None
    market = number(f"{name}'s market", given.get("market", 0)) + 0.0
    return _complete(name, Tariff(market, _read_fee(f"{name}'s plus", given.get("plus", 0))))


def _complete(name: str, tariff: Tariff) -> Tariff:
    for month, day, minute in np.argwhere(np.isnan(tariff._by_minute))[:1]:
        raise ValueError(
            f"{name} has no price for {minute // 60:02}:{minute % 60:02} on {_DAYS[day].title()}s "
            f"in {_MONTHS[month].title()}; end the schedule with a period that has only a price, "
            "for all other times"
        )
    return tariff


def _read_fee(name: str, given: Any) -> float | tuple[Period, ...]:
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple):
        return number(name, units.convert(name, given, units.PRICE)) + 0.0
    if not 0 < len(tables) <= _MOST_PERIODS:
        raise ValueError(f"{name} must have from 1 to {_MOST_PERIODS} periods, got {len(tables)}")
    periods, priced = [], np.zeros((12, 7, DAY_MINUTES), dtype=bool)
    for place, table in enumerate(tables, 1):
        try:
            periods.append(period := _read_period(table))
            if priced[covered := np.ix_(*period.covers())].all():
                raise ValueError("earlier periods price all of its times; put it before them")
            priced[covered] = True
        except ValueError as error:
            raise ValueError(f"{name}, period {place}: {error}") from None
    return tuple(periods)


def _read_period(table: Any) -> Period:
    if not isinstance(table, Mapping) or "price" not in table:
        raise ValueError(
            f'expected a table such as {{price = 300, hours = "16-21"}}, got {reprlib.repr(table)}'
            "; prices for each step belong in the data, or in the options of reset"
        )
    check_keys(table, Period._fields)
    for key in Period._fields[1:]:
        if key in table and not str(table[key]).strip("[]() ,'"):
            raise ValueError(f"{key} is empty; leave it out to mean all")
    times = (table.get(key, "") for key in Period._fields[1:])
    texts = (", ".join(map(str, x)) if isinstance(x, list | tuple) else str(x) for x in times)
    return Period(number("price", units.convert("price", table["price"], units.PRICE)), *texts)


def _selected(key: str, text: str, size: int, read: Callable[[str], int], example: str) -> Mask:
    """What ranges such as "7-11, 22-2" select. That of hours ends before its last value."""
    chosen, clock = np.full(size, not text.strip()), size == DAY_MINUTES
    for part in filter(None, map(str.strip, text.lower().split(","))):
        try:
            ends = [read(end.strip()) for end in re.split("[-–]| to ", part)]
            halves = len(re.findall("[ap]m", part)) if clock else 0
            if not 1 + clock <= len(ends) <= 2 or halves == 1 or (clock and ends[0] == ends[1]):
                raise ValueError
        except ValueError:
            raise ValueError(f'{key} must be ranges such as "{example}", got {part!r}') from None
        length = (ends[-1] - ends[0] - clock) % size + 1
        chosen[(ends[0] + np.arange(length)) % size] = True
    return chosen


def _named(text: str, names: tuple[str, ...]) -> int:
    return [len(text) >= 3 and name.startswith(text) for name in names].index(True)


def _month(text: str) -> int:
    return range(1, 13).index(int(text)) if text.isdigit() else _named(text, _MONTHS)


def _minute(text: str) -> int:
    if (parts := _CLOCK.fullmatch(text)) is None:
        raise ValueError
    hour, half = int(parts[1]), parts[3]
    if half:
        hour = (range(1, 13).index(hour) + 1) % 12 + 12 * (half == "pm")
    return range(DAY_MINUTES + 1).index(60 * hour + int(parts[2] or 0))
