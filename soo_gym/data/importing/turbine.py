"""The turbine that an import uses to turn wind speed into power."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, number, numbers
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.options import Options, located
from soo_gym.data.series.parts import read_parts
from soo_gym.data.tables.names import names_speed
from soo_gym.data.tables.opening import open_table
from soo_gym.data.tables.units import POWER, SPEED
from soo_gym.data.wind import IEC_CLASS_2


@dataclass(frozen=True)
class Turbine:
    """Rated power in MW, if known, and rows of (speed in m/s, share of rated power)."""

    rated: float | None
    curve: ArrayLike = IEC_CLASS_2
    name: str = "the IEC class 2 curve"


def make_turbine(rated: float | None, curve: PathLike | ArrayLike | None) -> Turbine:
    """Scale a curve, or a file of one, to `rated`; a file in kW or MW gives its own rated power."""
    rated = None if rated is None else number("--wind-rated", rated, 0, above=True)
    if curve is None:
        return Turbine(rated)
    if isinstance(curve, str | os.PathLike):
        name = f"the curve in {curve}"
        with located(curve):
            points, megawatts = _read_curve(user_path(curve))
    else:
        name, points, megawatts = "the given curve", numbers("wind_curve", curve, (2,)), None
    if points.shape[1] != 2 or len(points) < 2 or not (np.diff(points[:, 0]) > 0).all():
        raise ValueError(f"{name} must be two or more rows of speed and power, with rising speeds")
    most = points[:, 1].max()
    if not most > 0:
        raise ValueError(f"{name} must have a power at every speed, and some above zero")
    if rated is None and megawatts is not None:
        rated = float(most * megawatts)
    return Turbine(rated, points / [1, most], name)


def _read_curve(path: Path) -> tuple[Floats, float | None]:
    """The points, with speed in m/s, and the size in MW of the power column's unit."""
    options = Options(time_column="none", prefix="--")
    table = open_table(path, options)
    layout = table.layout
    columns = layout.of_kind("number")
    named = [at for at in columns if layout.units[at] in SPEED or names_speed(layout.names[at])]
    speeds = named or columns[:1]
    others = [at for at in columns if at not in speeds]
    powers = [at for at in others if layout.units[at] in POWER] or others
    if len(speeds) != 1 or len(powers) != 1:
        raise ValueError("a power curve needs one column of speeds and one of powers")
    speed, power = (
        read_parts(table, replace(options, column=layout.names[at]))[0] for at in speeds + powers
    )
    points = np.column_stack([speed.values * SPEED.get(speed.unit or "", 1.0), power.values])
    return points, POWER.get(power.unit or "")
