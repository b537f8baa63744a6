"""The site file that an import writes. Every later version reads what this one writes.

The header gives the version, and a site gets the lowest one that holds it. Version 2 adds the
column `issued`, and below the steps a row for each issue time and target step of its forecasts.
Version 3 adds prices, and a last, empty column whose name gives the step and the zone.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timezone
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym._support.files import PathLike, atomic_path
from soo_gym.data.options import MAX_ROWS, PRICES, Options
from soo_gym.data.series.stamps import parse_numeric, parse_text
from soo_gym.data.site import Forecast, Ints, Site
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.data.tables.columns import Table
from soo_gym.data.tables.headers import padded
from soo_gym.data.tables.parsing import parse_numbers
from soo_gym.data.tables.sources import open_source
from soo_gym.data.tables.text import words

_POWERS = {f"{name}_mw": name for name in ("net_load", "demand", "wind", "solar")}
_SERIES = _POWERS | {f"{name}_per_mwh": name for name in PRICES}
HEADERS = {1: ("time", *_POWERS), 2: ("time", *_POWERS, "issued"), 3: ("time", *_SERIES, "issued")}


def write_site(site: Site, path: PathLike, *, keep_zone: bool = False) -> None:
    """Write one row a step: times in UTC if their zone is known, and empty cells for no value."""
    newest = keep_zone or site.step_minutes != STEP_MINUTES or site.series().keys() & PRICES
    header = [*HEADERS[3], _settings(site)] if newest else HEADERS[2 if site.forecasts else 1]
    steps = np.arange(len(site.net_load))
    blocks = [_lines(header, site.series(), time=_times(site, steps))]
    if site.forecasts:
        if site.start is None:
            raise ValueError("a site with forecasts needs a start")
        rows = pd.concat(
            {name: pd.Series(f.values, [f.issued, f.target]) for name, f in site.forecasts.items()},
            axis=1,
        ).sort_index()
        issued, target = (_times(site, rows.index.get_level_values(at).to_numpy()) for at in (0, 1))
        values = {name: rows[name].to_numpy() for name in site.forecasts}
        if len(steps) + len(rows) >= MAX_ROWS:
            raise ValueError(
                f"{len(rows):,} forecasts are too many; give a shorter --forecast-horizon"
            )
        blocks.append(_lines(header, values, time=target, issued=issued))
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for lines in ([",".join(header)], *blocks):
            file.write("\n".join(lines) + "\n")


def read_site(path: Path) -> Site | None:
    """Read a site file that is still in the form in which it was written; None for any other."""
    source = open_source(path)
    if not source.head(100).removeprefix(b"\xef\xbb\xbf").startswith(",".join(HEADERS[1]).encode()):
        return None
    source.check_lines()
    types = dict.fromkeys(HEADERS[3], "object") | dict.fromkeys(_SERIES, "float64")
    with suppress(ValueError), source.open() as file:
        return site_from_rows(pd.read_csv(file, dtype=types))
    return None


def resaved_site(table: Table) -> Site | None:
    """Read a site file with a spreadsheet's delimiters, numbers or times; None for any other."""
    layout = table.layout
    if not _has_columns(layout.names):
        return None
    filled = (cells for line, cells in table.rows if line >= layout.first_line and cells)
    body = [padded(cells, len(layout.names)) for cells in filled]
    frame = pd.DataFrame(body, columns=layout.names, dtype=object)
    for name in _SERIES.keys() & set(layout.names):
        mark = table.decimal_mark(layout.names.index(name), Options()) or ","
        with suppress(ValueError):
            cells = frame[name].to_numpy()
            frame[name] = parse_numbers(cells, np.arange(len(cells)), name, Options(), mark)[0]
    return site_from_rows(frame.mask(frame.eq("")))


def site_from_rows(frame: pd.DataFrame) -> Site | None:
    """The site in a site file's rows. None if they are none, or edited rows of version 1."""
    if not _has_columns(frame.columns):
        return None
    try:
        return _site(frame.dropna(how="all") if frame["time"].notna().any() else frame)
    except (ValueError, TypeError) as error:
        if "issued" not in frame:
            return None
        raise ValueError(
            f"a site file that is no longer as it was written ({error}); import its sources again"
        ) from None


def _has_columns(names: Collection[str]) -> bool:
    """Whether these are a site file's names. Under others, forecasts would pass for steps."""
    if not set(HEADERS[1]) <= set(names) and set(map(words, HEADERS[2])) <= set(map(words, names)):
        raise ValueError("a site file whose header is no longer as it was written; restore it")
    return set(HEADERS[1]) <= set(names)


def _site(frame: pd.DataFrame) -> Site:
    named = (name.split() for name in frame.columns if name.startswith("step_minutes="))
    settings = dict(each.split("=") for each in next(named, []))
    if not settings and set(HEADERS[3]) <= set(frame.columns):
        raise ValueError("the header has lost its last name, which gives the step")
    minutes = check_step(int(settings.get("step_minutes", STEP_MINUTES)))
    ahead = frame["issued"].notna().to_numpy() if "issued" in frame else np.zeros(len(frame), bool)
    columns = {name: frame[at].to_numpy(np.float64) for at, name in _SERIES.items() if at in frame}
    series = {name: x[~ahead] for name, x in columns.items() if not np.isnan(x[~ahead]).all()}
    if "net_load" not in series or np.isinf(list(columns.values())).any():
        raise ValueError("it has no net load, or an infinite value")
    source = int(settings.get("source_minutes", 0)) or None
    site = Site(**series, step_minutes=minutes, source_minutes=source)  # type: ignore[arg-type]
    if frame["time"].isna().all():
        return site
    of_forecasts = [frame[at][ahead] for at in ("time", "issued") if at in frame]
    stamps = pd.concat([frame["time"][~ahead], *of_forecasts])
    start, steps = _steps(stamps, len(site.net_load), minutes)
    if zone := Options(timezone=settings.get("timezone")).zone():
        start = (start if start.tz else start.tz_localize(UTC)).tz_convert(zone)
    target, issued = np.split(steps[len(site.net_load) :], 2)
    if pd.MultiIndex.from_arrays([issued, target]).has_duplicates:
        raise ValueError("a forecast comes twice")
    forecasts = {
        name: Forecast(issued[given], target[given], values[ahead][given])
        for name, values in columns.items()
        if (given := ~np.isnan(values[ahead])).any()
    }
    return replace(site, start=start.to_pydatetime(), forecasts=forecasts)


def _steps(stamps: "pd.Series[Any]", length: int, minutes: int) -> tuple[pd.Timestamp, Ints]:
    """The first time, and the step of each. The first `length` must be one step after another."""
    with suppress(ValueError, TypeError):  # a spreadsheet's serial numbers
        serials = None if stamps.dtype.kind == "M" else parse_numeric(stamps.to_numpy(np.float64))
        stamps = stamps if serials is None else serials.round("min").to_series()
    cells, found = np.array([str(each).encode() for each in stamps.tolist()]), {}
    for order in ("day-first", "month-first")[: 1 if cells[0][:4].isdigit() else 2]:
        with suppress(ValueError):
            times = parse_text(cells, np.arange(len(cells)), "", Options(date_order=order)).times
            steps = ((times - times[0]) / pd.Timedelta(minutes=minutes)).to_numpy()
            if (steps[:length] == np.arange(length)).all() and not (steps % 1).any():
                found[times[0]] = steps.astype(np.int64)
    if len(found) != 1:
        cause = "may be day first or month first" if found else f"are not {minutes} minutes apart"
        raise ValueError(f"its times {cause}")
    return found.popitem()


def _settings(site: Site) -> str:
    """The name of version 3's last column."""
    zone = None
    if site.start is not None and (offset := site.start.utcoffset()) is not None:
        zone = getattr(site.start.tzinfo, "key", None) or timezone(offset)
    given = {"step_minutes": site.step_minutes, "source_minutes": site.source_minutes}
    pairs = [*given.items(), ("timezone", zone)]
    return " ".join(f"{key}={value}" for key, value in pairs if value)


def _lines(
    header: Collection[str], series: Mapping[str, Floats], **texts: list[str]
) -> Iterator[str]:
    numbers = cache(_numbers)  # without wind and solar, demand is the net load
    for column, name in _SERIES.items():
        if name in series:
            texts[column] = numbers(np.asarray(series[name], np.float64).tobytes())
    empty = [""] * len(texts["time"])
    return map(",".join, zip(*(texts.get(column, empty) for column in header), strict=True))


def _numbers(floats: bytes) -> list[str]:
    values = np.round(np.frombuffer(floats), 12) + 0.0
    text = ("%.12g," * len(values)) % tuple(values.tolist())
    return text.replace("nan", "").split(",")[:-1]


def _times(site: Site, steps: Ints) -> list[str]:
    if (start := site.start) is None:
        return [""] * len(steps)
    zoned = start.tzinfo is not None
    first = np.datetime64(start.astimezone(UTC).replace(tzinfo=None) if zoned else start, "s")
    days, seconds = np.divmod((first + steps * 60 * site.step_minutes).view(np.int64), 86_400)
    (day_codes, days), (clock_codes, seconds) = pd.factorize(days), pd.factorize(seconds)
    dates = np.datetime_as_string(days.astype("datetime64[D]")).astype(object)
    clocks = [f"T{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}{'Z' * zoned}" for at in seconds]
    times: list[str] = (dates[day_codes] + np.array(clocks, object)[clock_codes]).tolist()
    return times
