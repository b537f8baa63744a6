"""The options that settle how one series is read, and the limits on a file's size."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from soo_gym._support.checks import choice, flag, integer, number
from soo_gym.data.steps import STEP_MINUTES

MAX_ROWS = 6_000_000  # ten years of one-minute rows are 5.26 million
MAX_BYTES = 2 * 2**30

MAX_GAP = "1h"  # the longest gap that is filled, unless the user says otherwise
PAIRINGS = ("time", "calendar", "position")
HORIZON = "24h"  # how far ahead forecasts are kept, unless the user says otherwise
ROLES = ("demand", "wind", "solar", "net_load")
PRICES = ("price", "export_price")
FORECASTS = tuple(f"{role}_forecast" for role in ROLES)
EVERY_ROLE = (*ROLES, *PRICES, *FORECASTS)
CHOICES = {
    "date_order": ("day-first", "month-first", "year-first"),
    "decimal": (".", ","),
    "stamps": ("start", "middle", "end"),
    "duplicates": ("first", "last", "mean", "sum", "gap"),
    "missing_as": ("zero", "gap"),
}
_SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hour": 3600, "d": 86400, "day": 86400}


class DataWarning(UserWarning):
    """Data that was accepted, although it may have been misread."""


@dataclass(frozen=True)
class Options:
    """What the user said about one series. `soo-gym data import --help` describes each field."""

    column: str | Sequence[str] | None = None
    where: Mapping[str, object] | None = None
    timezone: str | tzinfo | None = None
    time_column: str | Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: str | float | Sequence[str | float] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    unit: str | None = None
    peak: float | None = None
    step: str | timedelta | None = None
    start: str | datetime | None = None
    stamps: str | None = None
    cumulative: bool | None = None
    duplicates: str | None = None
    missing_as: str | None = None
    issue_column: str | Sequence[str] | None = None
    issued: str | timedelta | None = None
    # The rest is the caller's, not the user's.
    prefix: str | None = None  # of the command's flags, such as "--wind-"; None in `read_series`
    role: str = ""  # in a site, such as "wind" or "wind_forecast"
    shares_zone: bool = False  # `timezone` was given for all series, and not for this one
    shared_unit: str | None = None  # for a column that gives none, where `unit` overrules
    site_step: timedelta = timedelta(minutes=STEP_MINUTES)
    site_zone: tzinfo | None = None  # with whose midnight steps line up, if not the series' own
    kilowatts: float | None = None  # the size of a solar plant whose values are per kWp
    doubts: list[str] | None = None  # collects warnings; without it, a doubt stops the reading
    lenient: bool = False  # for `data=`, which has no options to settle anything with

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) is not None:
                choice(self.flag(name), getattr(self, name), allowed)
        if self.where is not None and not isinstance(self.where, Mapping):
            raise ValueError(f"where must map column names to values, got {self.where!r}")
        if self.header_line is not None:
            integer(self.flag("header_line"), self.header_line, 0)
        if self.peak is not None:
            number(self.flag("peak"), self.peak, 0, above=True)
        if self.cumulative is not None:
            flag(self.flag("cumulative"), self.cumulative)
        self.zone()
        self.row_length()

    def doubt(self, message: str, *, proven: bool = False) -> None:
        """Note that the file may be misread. If it is `proven` to be, an import stops."""
        if self.doubts is None or (proven and not self.lenient):
            raise ValueError(message)
        self.doubts.append(message)

    def inferred(self, note: str) -> str:
        """Return a note on what was worked out. `data=` shows no notes, so there it warns."""
        if self.lenient:
            self.doubt(note)
        return note

    def row_length(self) -> timedelta | None:
        """The length that `step` names."""
        step = None if self.step is None else duration(self.flag("step"), self.step)
        if step is not None and not timedelta(seconds=1) <= step <= timedelta(days=1):
            raise ValueError(f"{self.flag('step')} must be from 1s to 24h, got {self.step!r}")
        return step

    def flag(self, name: str, example: object = None) -> str:
        """Spell an option, and a value for it, the way that this caller would type them."""
        if self.prefix is None:
            return name if example is None else f"{name}={example!r}"
        if isinstance(example, dict):
            pairs = (f"{key}={each}" for key, value in example.items() for each in several(value))
            return " ".join(self.flag(name, pair) for pair in pairs)
        if isinstance(example, timedelta):
            example = spell_duration(example).replace(" ", "")
        value = "" if example is None else f" {example}"
        if re.search(r"[^\w./=:+-]", value[1:]):
            value = f' "{example}"'
        return f"{self.prefix}{name.replace('_', '-')}{value}"

    def zone(self) -> tzinfo | None:
        """The time zone that `timezone` names."""
        if self.timezone is None or isinstance(self.timezone, tzinfo):
            return self.timezone
        try:
            offset = utc_offset(self.timezone)
            return ZoneInfo(self.timezone) if offset is None else timezone(offset)
        except (KeyError, ValueError, OSError, TypeError):
            raise ValueError(
                f"{self.flag('timezone')} must be a zone such as Europe/Berlin, UTC or UTC-05:00, "
                f"got {self.timezone!r}"
            ) from None


def settings(role: str | None) -> list[str]:
    """The options that a series or a forecast takes, or with None those that all may share."""
    names = [each.name for each in fields(Options)]
    unfit = ["peak", "cumulative"] if role in (*FORECASTS, *PRICES) else []
    unfit += ["missing_as"] if role in FORECASTS else ["issue_column", "issued"]
    return [name for name in names[: names.index("prefix")] if role is None or name not in unfit]


def as_flag(name: str) -> str:
    """The command's spelling of a keyword: `net_load` gives `--net-load`."""
    return f"--{name.replace('_', '-')}"


def several(value: object) -> list[Any]:
    """An option that takes one value or many, as a list."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def utc_offset(text: str) -> timedelta | None:
    """Read `Z`, `UTC`, `UTC-5`, `+0100` or `+05:30`; None for anything else."""
    text = text.strip().upper()
    if text in ("Z", "UTC", "GMT"):
        return timedelta(0)
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", text)
    if match is None:
        return None
    size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return -size if match[1] == "-" else size


def duration(name: str, value: str | timedelta) -> timedelta:
    """Read a length of time such as `10min` or `1.5h`. Only zero may go without a unit."""
    if isinstance(value, timedelta) and value >= timedelta(0):
        return value
    text = str(value).strip().lower()
    if text == "0":
        return timedelta(0)
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) *([a-z]+?)s?", text)
    if match is None or match[2] not in _SECONDS or text.endswith("ms"):
        raise ValueError(f"{name} must be a length of time such as 30s, 10min or 1h, got {value!r}")
    return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])


def spell_duration(length: timedelta) -> str:
    """Write a length of time in the largest unit that divides it."""
    seconds = length.total_seconds()
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


def count(amount: int, noun: str) -> str:
    """`1 gap`, `2 gaps`."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


@contextmanager
def located(source: object) -> Iterator[None]:
    """Put the name of the file or argument before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
