"""From a user's files to one site file: what `soo-gym data import` does."""

from __future__ import annotations

import os
import warnings
from datetime import UTC, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from numpy.typing import ArrayLike

from soo_gym._support.checks import choice, flag, number
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.importing.inputs import paths_for
from soo_gym.data.importing.reader import SiteReader
from soo_gym.data.importing.site_file import write_site
from soo_gym.data.importing.turbine import make_turbine
from soo_gym.data.options import (
    EVERY_ROLE,
    HORIZON,
    MAX_GAP,
    PAIRINGS,
    DataWarning,
    Options,
    duration,
    settings,
)
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.data.tables.opening import Opened

_ALLOWED = {f"{role}_{name}" for role in EVERY_ROLE for name in settings(role)}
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
    price: PathLike | None = None,
    export_price: PathLike | None = None,
    solar_rated: float | None = None,
    step_minutes: int = STEP_MINUTES,
    site_timezone: str | tzinfo | None = None,
    strict: bool = False,
    **options: object,
) -> Site:
    """Read a site's exports, resample them to one step and write one CSV for `data=`.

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
        price: a file of the market's prices, or of those for importing. `price_column` suffices
            for a column of `file`.
        export_price: a file of the prices for exporting, if they are a series of their own.
        solar_rated: the plant's size in MW (MWp), for solar output that is given per kWp.
        step_minutes: the length of the site's steps: a divisor of a day, from 1 to 60.
        site_timezone: the local clock, by which tariffs go. By default it is that of the demand.
        strict: raise a ValueError at a doubt, where otherwise a `DataWarning` is given.
        options: each applies to all series (`timezone="UTC"`) or to one (`wind_timezone`,
            `wind_forecast_timezone`). Where the values are: `sheet`, `header_line`, `column`,
            `where`. How they are written: `delimiter`, `encoding`, `decimal`, `missing`. What they
            mean: `unit`, `peak`, `cumulative`, `missing_as`. Their times: `time_column`,
            `timezone`, `date_order`, `step`, `start`, `stamps`, `duplicates`. For forecasts:
            `issue_column`, `issued`. `soo-gym data import --help` explains each.
    """
    if unknown := sorted(set(options) - _ALLOWED):
        raise TypeError(f"import_site() got an unexpected keyword argument {unknown[0]!r}")
    options = {name: value for name, value in options.items() if value is not None}
    choice("--pair", pair, PAIRINGS)
    longest = duration("--max-gap", max_gap)
    horizon = duration("--forecast-horizon", forecast_horizon)
    step = timedelta(minutes=check_step(step_minutes, "--step-minutes"))
    if horizon < step:
        raise ValueError(f"--forecast-horizon must be a step or more, got {forecast_horizon!r}")
    zone = Options(timezone=site_timezone, prefix="--site-").zone()
    zone = ZoneInfo("Etc/UTC") if zone is UTC else zone  # plain UTC means that it is not known
    size = None if solar_rated is None else number("--solar-rated", solar_rated, 0, above=True)
    files = (demand, wind, solar, net_load, price, export_price)
    files_ahead = (demand_forecast, wind_forecast, solar_forecast, net_load_forecast)
    given = dict(zip(EVERY_ROLE, (*files, *files_ahead), strict=True))
    target = user_path(output)
    if os.fspath(output).endswith(("/", os.sep)) or target.suffix.lower() in (".xlsx", ".xls"):
        raise ValueError(f"the output is a CSV file, so name it like site.csv, not {output}")
    _check_output(target, [file, wind_curve, *given.values()], force)
    turbine = make_turbine(wind_rated, wind_curve)
    opened: Opened = {}
    paths = paths_for(file, given, options, opened)
    if "wind" not in paths and (wind_rated is not None or wind_curve is not None):
        raise ValueError("--wind-rated and --wind-curve need --wind FILE or --wind-column")
    if size and ("solar" not in paths or options.keys() & {"peak", "solar_peak"}):
        raise ValueError("--solar-rated needs --solar FILE or --solar-column, and no --solar-peak")
    reader = SiteReader(paths, options, opened, turbine, size, longest, horizon)
    common = Options(site_step=step, site_zone=zone, doubts=None if flag("strict", strict) else [])
    site = reader.site(common, pair)
    for doubt in reader.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    write_site(site, target, keep_zone=zone is not None)
    return site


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
