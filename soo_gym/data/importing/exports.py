"""From a site's exports to one site file: what `soo-gym data import` does."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.importing.pairing import make_site
from soo_gym.data.importing.power import Power, known_unit, to_power
from soo_gym.data.importing.site_file import write_site
from soo_gym.data.importing.turbine import make_turbine
from soo_gym.data.options import MAX_GAP, PAIRINGS, ROLES, Options, duration, located
from soo_gym.data.series.reading import read_column, value_columns
from soo_gym.data.site import Site
from soo_gym.data.tables.columns import Table, open_table
from soo_gym.data.tables.names import listing, role_of

_SETTINGS = [field.name for field in fields(Options) if field.name != "prefix"]


def import_site(
    file: PathLike | None = None,
    *,
    output: PathLike,
    demand: PathLike | None = None,
    wind: PathLike | None = None,
    solar: PathLike | None = None,
    net_load: PathLike | None = None,
    wind_rated: float | None = None,
    wind_curve: PathLike | ArrayLike | None = None,
    pair: str = "time",
    max_gap: str | timedelta = MAX_GAP,
    force: bool = False,
    **options: Any,
) -> Site:
    """Read a site's exports, resample them to 15 minutes and write one CSV for `data=`.

    The arguments are the flags of `soo-gym data import`, with underscores. The site that is
    returned lists in `notes` the columns, units and periods taken and the gaps filled.

    Args:
        file: a file with several series, found by their headers or by `demand_column` and so on.
        output: the CSV to write. It is written whole or not at all.
        demand, wind, solar, net_load: a file for one series. Give demand or net load.
        wind_rated: rated power in MW, for wind that is given as speed.
        wind_curve: rows of (speed in m/s, power), or a file of them; IEC class 2 by default.
        pair: "time", or for series from different years "calendar" or "position".
        max_gap: the longest gap to fill. Longer ones stay empty.
        force: replace `output` if it exists. An input is never replaced.
        options: those of `read_series`, and `unit`, `peak`, `step`, `start` and `stamps`. Each
            applies to all series (`timezone="UTC"`) or to one (`wind_timezone="UTC"`).
    """
    allowed = {f"{role}_{name}" for role in ROLES for name in _SETTINGS} | set(_SETTINGS)
    if unknown := sorted(set(options) - allowed):
        raise TypeError(f"import_site() got an unexpected keyword argument {unknown[0]!r}")
    options = {name: value for name, value in options.items() if value is not None}
    choice("--pair", pair, PAIRINGS)
    longest = duration("--max-gap", max_gap)
    given = dict(zip(ROLES, (demand, wind, solar, net_load), strict=True))
    target = user_path(output)
    if os.fspath(output).endswith(("/", os.sep)) or target.suffix.lower() in (".xlsx", ".xls"):
        raise ValueError(f"the output is a CSV file, so name it like site.csv, not {output}")
    _check_output(target, [file, wind_curve, *given.values()], force)
    turbine = make_turbine(wind_rated, wind_curve)
    tables: dict[object, Table] = {}
    paths = _paths(file, given, options, tables)
    if "wind" not in paths and (wind_rated is not None or wind_curve is not None):
        raise ValueError("--wind-rated and --wind-curve need --wind FILE or --wind-column")
    series: dict[str, Power] = {}
    peaks: dict[str, float] = {}
    taken: dict[object, str] = {}
    for role, path in paths.items():
        own = _options_for(role, options)
        with located(path):
            table = _open_once(tables, path, own)
            reading = read_column(table, own, role)
            column = (id(table), reading.name, str(own.where))
            if own.column is None and taken.setdefault(column, role) != role:
                raise ValueError(
                    f"column {reading.name!r} would be both {taken[column]} and {role}; "
                    f"give {own.flag('column')}"
                )
            if f"{role}_unit" not in options and reading.unit is not None:
                own = replace(own, unit=None)  # the shared unit is for columns that give none
            power = to_power(reading, own, longest, turbine if role == "wind" else None)
        rows = "".join(f", where {name} is {value}" for name, value in (own.where or {}).items())
        series[role] = replace(
            power, notes=[f"{path}, column {reading.name!r}{rows}", *power.notes]
        )
        if own.peak is not None:
            peaks[role] = own.peak
    site = make_site(series, pair, peaks)
    write_site(site, target)
    return site


def _open_once(tables: dict[object, Table], path: PathLike, options: Options) -> Table:
    file = user_path(path)
    key = (file, options.sheet, options.encoding, options.delimiter, options.header_line)
    if key not in tables:
        tables[key] = open_table(file, options)
    return tables[key]


def _options_for(role: str | None, options: Mapping[str, Any]) -> Options:
    values = {name: options.get(f"{role}_{name}", options.get(name)) for name in _SETTINGS}
    own = Options(**values, prefix="--" if role is None else f"--{role.replace('_', '-')}-")
    return own if own.unit is None else replace(own, unit=known_unit(own.flag("unit"), own.unit))


def _check_output(target: Path, inputs: list[object], force: bool) -> None:
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; expected the name of a file to write")
    if not target.exists():
        return
    for each in inputs:
        path = user_path(each) if isinstance(each, str | os.PathLike) else None
        if path is not None and path.exists() and path.samefile(target):
            raise ValueError(f"{target} is an input; choose another name for the output")
    if not target.is_file():
        raise ValueError(f"{target} is not a regular file; choose another name for the output")
    if not force:
        raise FileExistsError(f"{target} exists; give --force to replace it")


def _paths(
    file: PathLike | None,
    given: Mapping[str, PathLike | None],
    options: Mapping[str, Any],
    tables: dict[object, Table],
) -> dict[str, PathLike]:
    """The file of each series, the one that sets the period first."""
    paths = {role: path for role, path in given.items() if path is not None}
    if file is not None:
        paths = {role: file for role in ROLES if f"{role}_column" in options} | paths
        shared = _options_for(None, options)
        with located(file):
            table = _open_once(tables, file, shared)
            names = [table.layout.names[at] for at in value_columns(table, shared)]
        named = {role: file for role in ROLES if role in map(role_of, names)}
        if "net_load" in paths or ("net_load" in named and not paths):
            named = {"net_load": file} | ({"demand": file} if "demand" in named else {})
        else:
            named.pop("net_load", None)
        paths = named | paths
        if not paths.keys() & {"demand", "net_load"}:
            raise ValueError(
                f"{file}: no column is named like demand or net load; set --demand-column or "
                f"--net-load-column to one of {listing(names)}"
            )
    if not paths.keys() & {"demand", "net_load"}:
        raise ValueError("give --demand FILE, --net-load FILE, or one file with several series")
    if "net_load" in paths and paths.keys() & {"wind", "solar"}:
        raise ValueError("net load already counts wind and solar; give them with demand instead")
    for name in options:
        role = next((role for role in ROLES if name.startswith(f"{role}_")), None)
        if role is not None and role not in paths:
            flag, source = name.replace("_", "-"), role.replace("_", "-")
            raise ValueError(f"--{flag} needs --{source} FILE or --{source}-column")
    return {role: paths[role] for role in ("net_load", *ROLES) if role in paths}
