"""Simple files and pandas objects as a site, without an import. No unit means MW."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats, numbers
from soo_gym.data.importing.checks import looks_like_wind_speed
from soo_gym.data.importing.converting import StepSeries, to_steps
from soo_gym.data.importing.pairing import make_site
from soo_gym.data.importing.prices import read_prices
from soo_gym.data.importing.site_file import HEADERS, read_site, resaved_site, site_from_rows
from soo_gym.data.options import MAX_GAP, PRICES, ROLES, DataWarning, Options, duration
from soo_gym.data.series.choosing import describes, numeric_columns, value_columns
from soo_gym.data.series.order import put_in_order, settle_ends
from soo_gym.data.series.parts import read_parts
from soo_gym.data.series.raw import RawSeries
from soo_gym.data.series.stamps import parse_numeric, parse_text
from soo_gym.data.site import Site
from soo_gym.data.tables.names import names_end, names_speed, names_time, role_of, time_part
from soo_gym.data.tables.opening import open_table
from soo_gym.data.tables.parsing import kind
from soo_gym.data.tables.price_units import price_role, price_unit_in
from soo_gym.data.tables.text import has_word, listing, words
from soo_gym.data.tables.units import SPEED, UNIT_WORDS, as_unit, names_other_unit, unit_in

_IMPORT = "`soo-gym data import`"


def site_from_file(path: Path, step_minutes: int) -> Site:
    """Read a site file or a simple file, once for as long as it stays unchanged."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    with _advising_import(path):
        site, doubts = _read_file(path.resolve(), version, step_minutes)
    _warn(path, doubts)
    return site


@lru_cache(maxsize=8)
def _read_file(path: Path, version: tuple[int, ...], step_minutes: int) -> tuple[Site, list[str]]:
    options = _options(step_minutes)
    return (read_site(path) or _read_simple(path, options)).read_only(), options.doubts or []


def _options(step_minutes: int) -> Options:
    return Options(prefix="--", site_step=timedelta(minutes=step_minutes), doubts=[], lenient=True)


def _read_simple(path: Path, options: Options) -> Site:
    table = open_table(path, options)
    layout = table.layout
    if (site := resaved_site(table)) is not None:
        return site
    free = value_columns(table, options)
    # A column that is named like a series but holds text is read too, so that it is reported.
    columns = {*numeric_columns(layout, free), *(at for at in free if role_of(layout.names[at]))}
    roles = {at: role_of(layout.names[at]) for at in sorted(columns)}
    if "net_load" in roles.values():  # which makes the others optional
        roles = {at: role for at, role in roles.items() if role == "net_load" or layout.cells(at)}
    names = [layout.names[at] for at in roles]
    names, prices = _split_prices(names, [layout.names[at] for at in free])
    raws = {
        role: read_parts(table, replace(options, column=name, role=role))[0]
        for role, name in _roles(names, layout.names).items()
    }
    if any(each.unit is None for each in raws.values()):
        if layout.periods:
            options.doubt("a row a day is taken as MW, but often holds energy; if so, give --unit")
        for name in (name for name in layout.names if has_word(name, "^(?:units?|uom)$")):
            options.doubt(f"values are taken as MW, as {name!r} has no known unit; give --unit")

    def read_price(name: str, own: Options) -> RawSeries:
        return read_prices(table, replace(own, column=name), _price_unit(name))

    return _site(raws, options, prices, read_price)


def site_from_pandas(data: "pd.Series[Any] | pd.DataFrame", step_minutes: int) -> Site:
    """Take the time from the index or from a column. Without any, each row is one step."""
    if isinstance(data, pd.Series):
        name = str(data.name) if data.name is not None and unit_in(str(data.name)) else "net load"
        frame = data.to_frame(name)
    else:
        frame = data.set_axis([str(name) for name in data.columns], axis="columns")
    with _advising_import("data"):
        if frame.empty or frame.columns.has_duplicates:
            raise ValueError("must have rows, and columns with different names")
        indexed = frame.index.name == "time" and "time" not in frame
        if (site := site_from_rows(frame.reset_index() if indexed else frame)) is not None:
            return site
        times, frame = _split_time(frame)
        if isinstance(data, pd.Series):
            roles, prices = {"net_load": name}, list[str]()
        else:
            filled = [name for name in frame.columns if frame[name].notna().any()]
            numeric = frame.select_dtypes("number").columns
            names = [name for name in filled if name in numeric or role_of(name)]
            names, prices = _split_prices(names, list(frame.columns))
            roles = _roles(names, list(frame.columns))
    options, raws = _options(step_minutes), {}
    ends = times is not None and names_end(str(times.name))

    def in_order(name: str, unit: str | None, values: Floats, own: Options) -> RawSeries:
        raw = RawSeries(name, unit, values, times, np.arange(len(frame)), ends=ends, row_word="row")
        return put_in_order(settle_ends(raw, None, own), own, lambda *_: None)

    def read_price(name: str, own: Options) -> RawSeries:
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if (unit := price_unit_in(name) or _price_unit(name)) is None:
            raise ValueError(f"column {name!r} is not in a known unit, such as EUR/MWh or ct/kWh")
        return in_order(name, unit, np.where(np.isinf(values), np.nan, values), own)

    for role, name in roles.items():
        values = _values(frame[name], gaps=times is not None or "net_load_mw" in frame)
        unit = unit_in(name) or (data.attrs.get("unit") if isinstance(data, pd.Series) else None)
        unit = unit or (_unit_column(frame) if len(roles) == 1 else None)
        with _advising_import("data"):
            raws[role] = in_order(name, unit, values, options)
    with _advising_import("data"):
        site = _site(raws, options, prices, read_price)
    _warn("data", options.doubts or [])
    return site


def _unit_column(frame: pd.DataFrame) -> str | None:
    """The unit that one column of text gives on every row."""
    for name in frame.select_dtypes(exclude="number"):
        cells = frame[name].dropna().astype(str).unique().tolist()
        if len(cells) == 1 and describes(str(name), cells, as_unit, UNIT_WORDS):
            return as_unit(cells[0])
    return None


def _split_prices(names: list[str], header: list[str]) -> tuple[list[str], list[str]]:
    """The columns of power among `names`, and those of prices. A lone column is power."""
    powers = [name for name in names if not price_role(name)]
    return (powers, list(filter(price_role, header))) if powers else (names, [])


def _price_unit(name: str) -> str | None:
    """Prices are per MWh, unless their name says something else."""
    return None if has_word(name, "[kg]?wh|cents?|ct|pence") else "per MWh"


def _warn(source: object, doubts: list[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(_whose_options(source, doubt), DataWarning, stacklevel=4)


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
    timed = {name: times.rename(name) for name, times in found.items() if times is not None}
    named = [name for name in frame.columns if names_time(name) or time_part(name)]
    unread = [name for name in named if name not in timed and frame[name].notna().any()]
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
    cells = np.array(list(map(str, column)), object)
    return parse_text(cells, lines, name, Options(prefix="--")).times


def _roles(names: Sequence[str], header: Sequence[str]) -> dict[str, str]:
    """The column of each series among `names`, if they leave no doubt."""
    found: dict[str | None, list[str]] = {}
    for name in names:
        found.setdefault(role_of(name), []).append(name)
    if len(names) == 1 and not found.keys() & {"wind", "solar", "demand"}:
        return {"net_load": names[0]}
    single = {role: own[0] for role, own in found.items() if role and len(own) == 1}
    if "net_load" in single:
        # A site file keeps its wind and solar, also once a spreadsheet or pandas has had it.
        resaved = set(map(words, HEADERS[1][1:])) <= set(map(words, header))
        parts = ROLES[:3] if resaved else ROLES[:1]
        return {role: single[role] for role in ("net_load", *parts) if role in single}
    complete = len(single) == len(found.keys() - {None}) and (len(single) > 1 or None not in found)
    if "demand" in single and complete:
        return {"demand": single["demand"]} | single
    raise ValueError(
        "expected one column of net load, or one each of demand and wind (and solar), "
        f"but found {listing(names) or 'no numbers'}; rename them, or pick columns with {_IMPORT}"
    )


def _site(
    raws: dict[str, RawSeries],
    options: Options,
    prices: list[str],
    read_price: Callable[[str, Options], RawSeries],
) -> Site:
    max_gap = duration("max_gap", MAX_GAP)
    series: dict[str, StepSeries] = {}
    for role, raw in raws.items():
        if raw.unit in SPEED or (raw.unit is None and names_speed(raw.name)):
            raise ValueError(f"column {raw.name!r} is a speed, which needs --wind-rated MW")
        if raw.unit is None and names_other_unit(raw.name):
            raise ValueError(f"column {raw.name!r} is not in a known unit; give --unit")
        step = options.site_step if raw.times is None or len(raw.values) == 1 else None
        power = to_steps([raw], replace(options, shared_unit="MW", step=step), max_gap)
        assumed = "" if raw.unit else ", which gives no unit and is taken as MW"
        series[role] = replace(power, notes=[f"column {raw.name!r}{assumed}", *power.notes])
    if "wind" in raws and (wind := raws["wind"]).unit is None and looks_like_wind_speed(wind):
        # A few MW of wind are usual here, so the demand must be out of proportion too.
        ratio = np.nanmean(series["demand"].values) / np.nanmean(wind.values)
        if not 0.25 < ratio < 5:
            options.doubt(
                f"column {wind.name!r} is taken as MW, but may be wind speed; if it is, give "
                "--wind-unit m/s and --wind-rated MW, and if not, put MW in its name"
            )
    untimed = next(iter(raws.values())).times is None
    left = []
    for role in PRICES:  # a fault in them stops only a plant that needs them: see `checked_price`
        own = replace(options, step=step, doubts=[], role=role)
        try:
            if len(names := [name for name in prices if price_role(name) == role]) > 1:
                raise ValueError(f"several columns could hold it ({listing(names)}); keep one")
            for name in names:
                raw = read_price(name, own)
                steps = to_steps([raw], own, max_gap * (not np.isnan(raw.values).any()))
                series[role] = replace(steps, notes=[f"column {name!r}", *steps.notes])
        except ValueError as error:
            left.append(f"{role} was left out, as {error}")
    site = make_site(series, "position" if untimed else "time", {}, options)
    return replace(site, notes=(*site.notes, *left))


@contextmanager
def _advising_import(source: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(_whose_options(source, str(error))) from None


def _whose_options(source: object, message: str) -> str:
    """`data=` takes no options, so say whose they are when a message names some."""
    whose = f" (options of {_IMPORT}, whose output `data=` accepts)" if " --" in message else ""
    return f"{source}: {message}{whose}"
