"""Cells as points in time: written dates and clock times, Unix time and spreadsheet serials.

A long file has few different dates and few different clock times. Each stamp is therefore split
in two, and each different half is parsed once.
"""

import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, utc_offset
from soo_gym.data.series.dates import lacks_year, mixes_years, parse_days, typical_year
from soo_gym.data.site import Ints
from soo_gym.data.tables.parsing import COMPACT_STAMP, Column, bad_cell, distinct

Coded = tuple[Ints, list[str]]  # each row's place in a list of texts

DAY = 86_400
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7}
# A clock time and all that follows it, up to the dash or word of a "from - to" interval.
_CLOCK_PART = re.compile(r"(\d\d?:\d\d[\d:.,]*)(.*?)(?: (?:-|to|bis) |[–—~]|[/-]\d+[./-]\d|$)")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([AP])\.?M\.?|UHR)?(.*)")
_WITHOUT_COLON = re.compile(r"(\d{4}[- ]\d\d[- ]\d\d)[T ](\d\d)(?: (\d\d))?(Z|[+-]\d\d)?")
_UNSPACED_INTERVAL = re.compile(r"(\d\d?:\d\d(:\d\d)?)-(\d\d?:\d\d(?(2):\d\d))")
# Marks on the hour that daylight saving repeats, whose two passes the order of rows tells apart.
_REPEAT_MARK = re.compile(r"DST|[*AB]")


@dataclass(frozen=True)
class Timestamps:
    """One time for each row, in the file's order. NaT marks a row that is to be skipped."""

    times: pd.DatetimeIndex
    ends: bool = False  # they mark the end of each interval
    notes: list[str] = field(default_factory=list)
    typical: bool = False  # the year is made up
    clock: pd.DatetimeIndex | None = None  # as written, before offsets were applied
    period: timedelta | None = None  # if the rows are numbered through each day, the length of one
    numbers: Ints | None = None  # and each row's, from 0


def from_seconds(seconds: Floats) -> pd.DatetimeIndex:
    """Times without a zone, to the millisecond, from seconds since 1970."""
    return pd.DatetimeIndex((np.rint(seconds * 1000) * 1000).astype("datetime64[us]"))


def parse_text(
    cells: Column, lines: Ints, name: str, options: Options, clock: Column | None = None
) -> Timestamps:
    """Read dates, each with or without a clock time and an offset, which `clock` may hold."""
    (date_codes, dates), (clock_codes, clocks) = _halves(cells)
    if clock is not None:
        clock_codes, texts = distinct(clock)
        clocks = [split_stamp(text)[1] if re.match(r"\s*\d\d?:", text) else "?" for text in texts]

    def check(bad: NDArray[np.bool_], problem: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            shown = [distinct(x[row : row + 1])[1][0] for x in (cells, clock) if x is not None]
            raise bad_cell(lines[row], name, " ".join(shown), problem)

    dates = [text.strip().rstrip("T,_ ") for text in dates]
    days, notes = parse_days(dates, name, options)
    parsed = parse_clocks(clocks)
    days, (seconds, offsets) = days[date_codes], parsed.T.take(clock_codes, axis=1)
    check(np.isnan(days + seconds), "is not a date and time")
    if typical := lacks_year(dates[0]) or mixes_years(days):
        days, placed = typical_year(days)
        notes = [*notes, *placed]
    seconds = _late_midnights(days, seconds)
    times = written = from_seconds(days * DAY + seconds)
    local = np.isnan(offsets)
    check(local != local[0], f"has {'an' if local[0] else 'no'} offset, unlike line {lines[0]}")
    if not local[0]:  # the smallest offset is standard time
        standard = timezone(timedelta(seconds=offsets.min()))
        times = from_seconds(days * DAY + seconds - offsets).tz_localize(UTC).tz_convert(standard)
    ends = bool(seconds.max() == DAY and seconds.min() > 0)
    return Timestamps(times, ends, notes, typical, written)


def _late_midnights(days: Floats, seconds: Floats) -> Floats:
    """Take 00:00 as 24:00 if it always comes after the last time of its own date."""
    rows = np.flatnonzero((seconds[1:] == 0) & (seconds[:-1] != 0)) + 1
    late = (days[rows - 1] == days[rows]) & (seconds[rows - 1] >= DAY - 3600)
    always = seconds[0] and len(rows) and late.all()
    return np.where(seconds == 0, DAY, seconds) if always else seconds


def _halves(cells: Column) -> tuple[Coded, Coded]:
    """The dates and the clock times."""
    if cells.dtype.kind == "S" and (halves := _cut_bytes(cells)) is not None:
        return halves
    codes, texts = distinct(cells)
    if COMPACT_STAMP.match(texts[0].strip()):
        form = "{}-{}-{} {}:{}:{}"
        texts = [COMPACT_STAMP.sub(lambda m: form.format(*m.groups("00")), text) for text in texts]
    (date_codes, dates), (clock_codes, clocks) = (
        distinct(np.array(half, object)) for half in zip(*map(split_stamp, texts), strict=True)
    )
    return (date_codes[codes], dates), (clock_codes[codes], clocks)


def _cut_bytes(cells: Column) -> tuple[Coded, Coded] | None:
    """Cut all stamps at once before their hour, if each has a colon after it."""
    letters = cells.view(np.uint8).reshape(len(cells), -1)
    colons = np.array([first := cells[0].find(b":")])
    if not (letters[:, first] == ord(":")).all() or (letters[:, first - 3] == ord(":")).any():
        colons = (letters == ord(":")).argmax(axis=1)
    if colons.min() < 5 or COMPACT_STAMP.match(cells[0].decode(errors="replace").strip()):
        return None
    before = letters[np.arange(len(cells)) if len(colons) > 1 else slice(None), colons - 2].ravel()
    cuts = colons.astype(np.int16) - 1 - ((before >= ord("0")) & (before <= ord("9")))
    width = letters.shape[1]
    left, right = (
        np.empty(len(cells), f"S{-(-size // 8) * 8}") for size in (cuts.max(), width - cuts.min())
    )
    for cut in range(cuts.min(), cuts.max() + 1):
        rows = cuts == cut if np.ptp(cuts) else slice(None)
        pairs = cells.view([("left", f"S{cut}"), ("right", f"S{width - cut}")])[rows]
        left[rows], right[rows] = pairs["left"], pairs["right"]
    dates, (codes, rests) = distinct(left), distinct(right)
    clock_codes, clocks = distinct(np.array([split_stamp(rest, "?")[1] for rest in rests], object))
    return dates, (clock_codes[codes], clocks)


def split_stamp(cell: str, otherwise: str = "0:00") -> tuple[str, str]:
    """A stamp's date and clock time. It may lack minutes, as in `2024-01-31T05`, or the time."""
    if match := _CLOCK_PART.search(cell):
        return cell[: match.start()], match[1] + match[2]
    if match := _WITHOUT_COLON.fullmatch(cell.strip()):
        return match[1], f"{match[2]}:{match[3] or '00'}:00{match[4] or ''}"
    return cell, otherwise


def parse_numeric(values: Floats) -> pd.DatetimeIndex | None:
    """Read spreadsheet serials, digits such as 202401311200 or Unix time; NaT where one is not.

    None if the numbers are none of these, as with a row counter.
    """
    typical = np.nanmedian(values)
    if 20_000 < typical < 80_000:
        fitting = np.where((values > 20_000) & (values < 80_000), values, np.nan)
        return from_seconds(np.rint((fitting - 25_569) * DAY))
    for digits in (8, 10, 12, 14):
        if 1950 < typical / 10 ** (digits - 4) < 2100:
            codes, found = pd.factorize(values, use_na_sentinel=False)
            texts = pd.Index([f"{value:.0f}" for value in found])
            form = "%Y%m%d%H%M%S"[: digits - 2]
            times = pd.to_datetime(texts, format=form, errors="coerce").as_unit("us")[codes]
            if digits != 10 or np.mean(times.notna()) > 0.9:  # ten digits may be Unix time too
                return times
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < typical / per_second < 5e9:
            seconds = values / per_second
            fitting = np.where((seconds > 3e8) & (seconds < 5e9), seconds, np.nan)
            return from_seconds(fitting).tz_localize(UTC)
    return None


def parse_clocks(texts: list[str]) -> Floats:
    """Rows of (seconds after midnight, offset in seconds or NaN)."""
    # "04:45-05:00" is an interval, not an offset, if its second half moves with the first.
    halves = [match for text in texts if (match := _UNSPACED_INTERVAL.fullmatch(text.strip()))]
    if len({match[3] for match in halves}) > max(len(halves) / 2, 1):
        texts = [_UNSPACED_INTERVAL.sub(r"\1", text) for text in texts]
    clocks = np.array([_clock(text) for text in texts])
    local = np.isnan(clocks[:, 1])
    if local.any():  # some exports name the zone only where the clocks change
        named = [text.upper().rstrip(") ").endswith(tuple(_ZONES)) for text in texts]
        clocks[named, 1] = np.nan
    return clocks


def _clock(text: str) -> tuple[float, float]:
    match = _CLOCK.fullmatch(text.strip().upper())
    if match is None or (match[4] and int(match[1]) > 12):
        return np.nan, np.nan
    hour = int(match[1]) % 12 + 12 * (match[4] == "P") if match[4] else int(match[1])
    seconds = hour * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))
    zone = match[5].strip(" ()")
    zone = "" if _REPEAT_MARK.fullmatch(zone) else zone
    offset = timedelta(hours=_ZONES[zone]) if zone in _ZONES else utc_offset(zone) if zone else None
    if seconds > DAY or (zone and offset is None):
        return np.nan, np.nan
    return seconds, np.nan if offset is None else offset.total_seconds()
