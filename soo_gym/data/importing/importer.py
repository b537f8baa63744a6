"""From a user's files to one site file: what `soo-gym data import` does."""

from __future__ import annotations

import os
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from numpy.typing import ArrayLike

from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.importing.converting import StepSeries, to_steps
from soo_gym.data.importing.forecasts import ForecastRows, to_forecast_rows
from soo_gym.data.importing.inputs import options_for, paths_for
from soo_gym.data.importing.pairing import make_site
from soo_gym.data.importing.site_file import write_site
from soo_gym.data.importing.turbine import make_turbine
from soo_gym.data.options import (
    FORECASTS,
    HORIZON,
    MAX_GAP,
    PAIRINGS,
    ROLES,
    Options,
    as_flag,
    duration,
    located,
    settings,
    several,
)
from soo_gym.data.series.parts import read_parts
from soo_gym.data.series.raw import RawSeries
from soo_gym.data.site import Site
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import names_day_ahead, names_forecast, role_of
from soo_gym.data.tables.opening import Opened, open_table
from soo_gym.data.tables.text import listing

_ALLOWED = {f"{role}_{name}" for role in (*ROLES, *FORECASTS) for name in settings(role)}
_ALLOWED |= set(settings(None))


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
    demand_forecast: PathLike | None = None,
    wind_forecast: PathLike | None = None,
    solar_forecast: PathLike | None = None,
    net_load_forecast: PathLike | None = None,
    forecast_horizon: str | timedelta = HORIZON,
    **options: object,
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
        demand_forecast, wind_forecast, solar_forecast, net_load_forecast: a file of that series'
            forecasts. For a column beside the series, `demand_forecast_column` and so on suffice.
        forecast_horizon: how far ahead of each step forecasts are kept.
        options: those of `read_series`, and `unit`, `peak`, `step`, `start`, `stamps`,
            `cumulative` and `missing_as`; for forecasts, `issue_column` and `issued`. Each applies
            to all series (`timezone="UTC"`) or to one (`wind_timezone`, `wind_forecast_timezone`).
    """
    if unknown := sorted(set(options) - _ALLOWED):
        raise TypeError(f"import_site() got an unexpected keyword argument {unknown[0]!r}")
    options = {name: value for name, value in options.items() if value is not None}
    choice("--pair", pair, PAIRINGS)
    longest = duration("--max-gap", max_gap)
    horizon = duration("--forecast-horizon", forecast_horizon)
    if horizon < timedelta(minutes=15):
        raise ValueError(f"--forecast-horizon must be 15min or more, got {forecast_horizon!r}")
    files = (demand, wind, solar, net_load)
    files_ahead = (demand_forecast, wind_forecast, solar_forecast, net_load_forecast)
    given = dict(zip((*ROLES, *FORECASTS), (*files, *files_ahead), strict=True))
    target = user_path(output)
    if os.fspath(output).endswith(("/", os.sep)) or target.suffix.lower() in (".xlsx", ".xls"):
        raise ValueError(f"the output is a CSV file, so name it like site.csv, not {output}")
    _check_output(target, [file, wind_curve, *given.values()], force)
    turbine = make_turbine(wind_rated, wind_curve)
    opened: Opened = {}
    paths = paths_for(file, given, options, opened)
    if "wind" not in paths and (wind_rated is not None or wind_curve is not None):
        raise ValueError("--wind-rated and --wind-curve need --wind FILE or --wind-column")
    series: dict[str, StepSeries] = {}
    issues: dict[str, ForecastRows] = {}
    peaks: dict[str, float] = {}
    unitless: dict[str, bool] = {}
    taken: dict[object, str] = {}
    pending = list(paths.items())
    for role, path in pending:
        name = role.removesuffix("_forecast")
        own = options_for(role, options, beside=user_path(path) == user_path(paths[name]))
        own = replace(own, peak=peaks.get(name, own.peak))
        with located(path):
            table = open_table(user_path(path), own, opened)
            parts = read_parts(table, own, role)
            source = _claim(taken, role, path, parts, own)
            machine = turbine if name == "wind" else None
            lacks_unit = not (own.shared_unit or parts[0].unit)
            if unitless.setdefault(name, lacks_unit) != lacks_unit and own.peak is not None:
                raise ValueError(f"of {name} and its forecasts, only one has a unit; give --unit")
            if role in FORECASTS:
                read = to_forecast_rows(parts, own, horizon, machine)
                issues[name] = replace(read, notes=[source, *read.notes])
                continue
            power = to_steps(parts, own, longest, machine)
        notes = [source, *power.notes]
        if f"{role}_forecast" not in paths and (
            beside := _forecasts_beside(table.layout, role, parts)
        ):
            day_ahead = [each for each in beside if names_day_ahead(each) and role_of(each) == role]
            if len(day_ahead) == 1 and own.column is None:  # which the names alone settle
                options[f"{role}_forecast_column"] = day_ahead[0]
                pending.append((f"{role}_forecast", path))
            else:
                notes.append(f"left {listing(beside)}, which {own.flag('forecast_column')} imports")
        series[role] = replace(power, notes=notes)
        if own.peak is not None:
            peaks[role] = own.peak
    if not issues and (unused := options.keys() & {"issued", "issue_column"}):
        raise ValueError(f"{as_flag(min(unused))} needs forecasts, as in --demand-forecast-column")
    site = make_site(series, pair, peaks, issues, Options())
    write_site(site, target)
    return site


def _claim(
    taken: dict[object, str], role: str, path: PathLike, parts: list[RawSeries], options: Options
) -> str:
    """Say where a series comes from, unless the same cells have been taken for another."""
    names = list(dict.fromkeys(part.name for part in parts))
    for name in names:
        cells = (
            user_path(path).resolve(),
            options.sheet,
            options.header_line,
            name,
            str(options.where),
        )
        if taken.setdefault(cells, role) != role and (options.column is None or role in FORECASTS):
            raise ValueError(
                f"column {name!r} would be both {taken[cells]} and {role.replace('_', ' ')}; "
                f"give {'another ' * bool(options.column)}{options.flag('column')}"
            )
    conditions = (options.where or {}).items()
    rows = "".join(
        f", where {name} is {' or '.join(map(str, several(value)))}" for name, value in conditions
    )
    return f"{path}, column {' + '.join(map(repr, names))}{rows}"


def _forecasts_beside(layout: Layout, role: str, parts: list[RawSeries]) -> list[str]:
    """The other columns that are named like forecasts of this series, or of nothing else."""
    read = {part.name for part in parts}
    return [
        name
        for name, held in zip(layout.names, layout.kinds, strict=True)
        if held == "number"
        and name not in read
        and names_forecast(name)
        and role_of(name) in (role, None)
    ]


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
