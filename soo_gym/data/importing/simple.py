"""Simple files and pandas objects as a site, without an import. No unit means MW."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats, numbers
from soo_gym.data.importing.pairing import make_site
from soo_gym.data.importing.power import to_power
from soo_gym.data.importing.site_file import read_site
from soo_gym.data.options import MAX_GAP, Options, duration, located
from soo_gym.data.series.order import Reading, put_in_order
from soo_gym.data.series.reading import numeric_columns, read_column, value_columns
from soo_gym.data.series.stamps import parse_numeric, parse_text
from soo_gym.data.series.time_columns import time_like
from soo_gym.data.site import Site
from soo_gym.data.tables.columns import open_table
from soo_gym.data.tables.names import (
    SPEED,
    listing,
    names_other_unit,
    names_speed,
    names_time,
    role_of,
    time_part,
    unit_in,
)
from soo_gym.data.tables.parsing import kind

_OPTIONS = Options(prefix="--")
_IMPORT = "`soo-gym data import`"


def site_from_file(path: Path) -> Site:
    """Read a site file or a simple file, once for as long as it stays unchanged."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    with located(path), _advising_import():
        return _read_file(path.resolve(), version)


@lru_cache(maxsize=8)
def _read_file(path: Path, version: tuple[int, ...]) -> Site:
    site = read_site(path) or _read_simple(path)
    for values in (site.net_load, site.demand, site.wind, site.solar):
        if values is not None:
            values.flags.writeable = False  # environments share them
    return site


def _read_simple(path: Path) -> Site:
    table = open_table(path, _OPTIONS)
    layout = table.layout
    free = value_columns(table, _OPTIONS)
    # A column that is named like a series but holds text is read too, so that it is reported.
    columns = {*numeric_columns(layout, free), *(at for at in free if role_of(layout.names[at]))}
    names = [layout.names[at] for at in sorted(columns)]
    if any(role_of(name) == "net_load" for name in names):  # which makes the others optional
        names = [
            name
            for name in names
            if role_of(name) == "net_load" or layout.cells(layout.names.index(name))
        ]
    readings = {
        role: read_column(table, replace(_OPTIONS, column=name))
        for role, name in _roles(names).items()
    }
    unread = [layout.names[at] for at in time_like(layout)]
    if unread and all(reading.times is None for reading in readings.values()):
        raise ValueError(
            f"found no dates in {listing(unread)}; give the length of a row with --step, or remove "
            "the column if each row is 15 minutes"
        )
    return _site(readings)


def site_from_pandas(data: "pd.Series[Any] | pd.DataFrame") -> Site:
    """Take the time from the index or from a column. Without any, each row is one step."""
    if isinstance(data, pd.Series):
        name = str(data.name) if data.name is not None and unit_in(str(data.name)) else "net load"
        frame = data.to_frame(name)
    else:
        frame = data.set_axis([str(name) for name in data.columns], axis="columns")
    with located("data"), _advising_import():
        if frame.empty or frame.columns.has_duplicates:
            raise ValueError("must have rows, and columns with different names")
        times, frame = _split_time(frame)
        if isinstance(data, pd.Series):
            roles = {"net_load": name}
        else:
            filled = [name for name in frame.columns if frame[name].notna().any()]
            numeric = frame.select_dtypes("number").columns
            roles = _roles([name for name in filled if name in numeric or role_of(name)])
    readings = {}
    for role, name in roles.items():
        values = _values(frame[name], gaps=times is not None or "net_load_mw" in frame)
        unit = unit_in(name) or (data.attrs.get("unit") if isinstance(data, pd.Series) else None)
        readings[role] = Reading(name, unit, values, times, np.arange(len(values)), row_word="row")
    with located("data"), _advising_import():
        return _site({role: _in_order(each) for role, each in readings.items()})


def _in_order(reading: Reading) -> Reading:
    return put_in_order(reading, _OPTIONS, lambda *rows: "keep one row for each time")


def _values(column: "pd.Series[Any]", *, gaps: bool) -> Floats:
    missing = column.isna().to_numpy()
    if column.dtype.kind in "mM" or missing.all():
        raise ValueError(f"data must hold real numbers, and column {column.name!r} has none")
    values = numbers("data", np.where(missing, 0 if gaps else np.nan, column.to_numpy()))
    return np.where(missing, np.nan, values)


def _split_time(frame: pd.DataFrame) -> tuple[pd.DatetimeIndex | None, pd.DataFrame]:
    """The times, if the index or one column has them, and the columns that are not time."""
    index = frame.index
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    found = {name: _as_times(frame[name], name) for name in frame.columns}
    timed = {name: times for name, times in found.items() if times is not None}
    unread = [
        name
        for name in frame.columns
        if (names_time(name) or time_part(name)) and name not in timed and frame[name].notna().any()
    ]
    times = _as_times(index.to_series(), str(index.name or "index"))
    if times is None and (len(timed) > 1 or isinstance(index, pd.TimedeltaIndex)):
        raise ValueError("cannot tell which the time is; give it a DatetimeIndex")
    if times is None and timed:
        (times,) = timed.values()
    if times is None and unread:
        raise ValueError(f"cannot read {listing(unread)} as times; give it a DatetimeIndex")
    if times is not None and times.hasnans:
        raise ValueError(f"row {times.isna().argmax()} has no time")
    return times, frame.drop(columns=[*timed, *unread])


def _as_times(column: "pd.Series[Any]", name: str) -> pd.DatetimeIndex | None:
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    if column.isna().all():
        return None
    if column.dtype.kind in "iuf":
        return parse_numeric(column.to_numpy(np.float64)) if names_time(name) else None
    if kind(str(column.iloc[0])) != "date":
        return None
    # Lines are counted as in the CSV that the frame would be written to.
    lines = np.arange(len(column)) + 2
    return parse_text([str(cell) for cell in column], lines, name, _OPTIONS).times


def _roles(names: Sequence[str]) -> dict[str, str]:
    """The column of each series, if the names leave no doubt."""
    found: dict[str | None, list[str]] = {}
    for name in names:
        found.setdefault(role_of(name), []).append(name)
    if len(names) == 1 and not found.keys() & {"wind", "solar", "demand"}:
        return {"net_load": names[0]}
    single = {role: own[0] for role, own in found.items() if role and len(own) == 1}
    if "net_load" in single:
        return {role: single[role] for role in ("net_load", "demand") if role in single}
    complete = len(single) == len(found.keys() - {None}) and (len(single) > 1 or None not in found)
    if "demand" in single and complete:
        return {"demand": single["demand"]} | single
    raise ValueError(
        "expected one column of net load, or one each of demand and wind (and solar), "
        f"but found {listing(names) or 'no numbers'}; rename them, or pick columns with {_IMPORT}"
    )


def _site(readings: dict[str, Reading]) -> Site:
    max_gap = duration("max_gap", MAX_GAP)
    series = {}
    for role, reading in readings.items():
        if reading.unit in SPEED or (reading.unit is None and names_speed(reading.name)):
            raise ValueError(f"column {reading.name!r} is a speed, which needs --wind-rated MW")
        if reading.unit is None and names_other_unit(reading.name):
            raise ValueError(f"column {reading.name!r} is not in a known unit; give --unit")
        step = "15min" if reading.times is None or len(reading.values) == 1 else None
        options = replace(_OPTIONS, unit=reading.unit or "MW", step=step)
        power = to_power(reading, options, max_gap)
        assumed = "" if reading.unit else ", which gives no unit and is taken as MW"
        series[role] = replace(power, notes=[f"column {reading.name!r}{assumed}", *power.notes])
    untimed = next(iter(readings.values())).times is None
    return make_site(series, "position" if untimed else "time", {})


@contextmanager
def _advising_import() -> Iterator[None]:
    """`data=` takes no options, so say whose they are when a message names some."""
    try:
        yield
    except ValueError as error:
        if " --" not in str(error):
            raise
        raise ValueError(f"{error} (options of {_IMPORT}, whose output `data=` accepts)") from None
