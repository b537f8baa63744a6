"""The site file that an import writes. Every later version reads what this one writes.

The header gives the version. Version 2, for sites with forecasts only, adds the column `issued`,
and below the steps a row for each issue time and target step.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym._support.files import PathLike, atomic_path
from soo_gym.data.options import MAX_ROWS
from soo_gym.data.site import Forecast, Ints, Site
from soo_gym.data.tables.sources import open_source

_SERIES = {f"{name}_mw": name for name in ("net_load", "demand", "wind", "solar")}
HEADERS = {1: ("time", *_SERIES), 2: ("time", *_SERIES, "issued")}
_STEP = np.timedelta64(15, "m")


def write_site(site: Site, path: PathLike) -> None:
    """Write one row a step: times in UTC if their zone is known, and empty cells for no value."""
    assert site.step_minutes == 15
    steps = np.arange(len(site.net_load))
    series = {name: getattr(site, name) for name in _SERIES.values()}
    blocks = [_lines(site.start, steps, series, *([[""] * len(steps)] if site.forecasts else []))]
    if site.forecasts:
        if site.start is None:
            raise ValueError("a site with forecasts needs a start")
        rows = pd.concat(
            {
                name: pd.Series(each.values, [each.issued, each.target])
                for name, each in site.forecasts.items()
            },
            axis=1,
        ).sort_index()
        if len(steps) + len(rows) >= MAX_ROWS:
            raise ValueError(
                f"{len(rows):,} forecasts are too many; give a shorter --forecast-horizon"
            )
        issued, target = (rows.index.get_level_values(level).to_numpy() for level in (0, 1))
        values = {name: rows[name].to_numpy() if name in rows else None for name in series}
        blocks.append(_lines(site.start, target, values, _times(site.start, issued)))
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(HEADERS[len(blocks)]) + "\n")
        for lines in blocks:
            file.write("\n".join(lines) + "\n")


def read_site(path: Path) -> Site | None:
    """Read a site file. None for any other file, and for one whose rows have been edited."""
    source = open_source(path)
    header = source.head(100).removeprefix(b"\xef\xbb\xbf").split(b"\n")[0].rstrip()
    if header not in (",".join(names).encode() for names in HEADERS.values()):
        return None
    source.check_lines()
    types = dict.fromkeys(HEADERS[2], "object") | dict.fromkeys(_SERIES, "float64")
    try:
        with source.open() as file:
            frame = pd.read_csv(file, dtype=types)
    except ValueError:
        return None
    return site_from_rows(frame)


def site_from_rows(frame: pd.DataFrame) -> Site | None:
    """The site in the rows of a site file, if they are still as they were written."""
    forecasts = frame[frame["issued"].notna()] if "issued" in frame else frame[:0]
    steps = frame.drop(forecasts.index)
    try:
        times = steps["time"].fillna("").tolist()
        start = pd.Timestamp(times[0]).to_pydatetime() if times[0] else None
        series = {name: steps[column].to_numpy(np.float64) for column, name in _SERIES.items()}
    except (ValueError, IndexError):
        return None
    net_load, demand, wind, solar = (None if np.isnan(v).all() else v for v in series.values())
    if net_load is None or np.isinf(list(series.values())).any():
        return None
    if times != _times(start, np.arange(len(times))):
        return None
    site = Site(net_load, demand, wind, solar, start)
    if forecasts.empty:
        return site
    issued, target = (_steps(start, forecasts[name]) for name in ("issued", "time"))
    if issued is None or target is None or forecasts.duplicated(["issued", "time"]).any():
        return None
    found = {}
    for column, name in _SERIES.items():
        if (given := forecasts[column].notna().to_numpy()).any():
            found[name] = Forecast(
                issued[given], target[given], forecasts[column].to_numpy()[given]
            )
    return replace(site, forecasts=found)


def _lines(
    start: datetime | None, steps: Ints, series: Mapping[str, Floats | None], *issued: list[str]
) -> Iterator[str]:
    numbers = cache(_numbers)  # without wind and solar, demand is the net load
    columns = [
        [""] * len(steps) if each is None else numbers(np.asarray(each, np.float64).tobytes())
        for each in series.values()
    ]
    return map(",".join, zip(_times(start, steps), *columns, *issued, strict=True))


def _numbers(floats: bytes) -> list[str]:
    values = np.round(np.frombuffer(floats), 12) + 0.0
    text = ("%.12g," * len(values)) % tuple(values.tolist())
    return text.replace("nan", "").split(",")[:-1]


def _times(start: datetime | None, steps: Ints) -> list[str]:
    if start is None:
        return [""] * len(steps)
    zoned = start.tzinfo is not None
    first = np.datetime64(start.astimezone(UTC).replace(tzinfo=None) if zoned else start, "s")
    days, seconds = np.divmod((first + steps * _STEP).view(np.int64), 86_400)
    (day_codes, days), (clock_codes, seconds) = pd.factorize(days), pd.factorize(seconds)
    dates = np.datetime_as_string(days.astype("datetime64[D]")).astype(object)
    clocks = [f"T{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}{'Z' * zoned}" for at in seconds]
    times: list[str] = (dates[day_codes] + np.array(clocks, object)[clock_codes]).tolist()
    return times


def _steps(start: datetime | None, times: "pd.Series[str]") -> Ints | None:
    """The step at each time, or None if one is not written as `_times` would write it."""
    codes, texts = pd.factorize(times, use_na_sentinel=False)
    try:
        steps = (
            (pd.to_datetime(texts, format="ISO8601") - pd.Timestamp(start or "")) // _STEP
        ).to_numpy(np.int64)
    except (ValueError, TypeError):
        return None
    return steps[codes] if _times(start, steps) == texts.tolist() else None
