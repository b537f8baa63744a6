"""A site in a few lines of text and one picture."""

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.files import PathLike, atomic_path, user_path
from soo_gym.data.options import count
from soo_gym.data.site import STEP_HOURS, Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS_A_DAY = round(24 / STEP_HOURS)
_COLOURS = {"demand": "#D55E00", "wind": "#0072B2", "solar": "#E69F00", "net load": "#222222"}


def describe(site: Site) -> list[str]:
    """The period, the long gaps and each series' range, as lines of text."""
    steps = len(site.net_load)
    known = np.isfinite(site.net_load)
    length = f"{count(steps, 'step')} of 15 minutes ({steps / _STEPS_A_DAY:.1f} days)"
    if site.start is None:
        lines = [f"{length}, without dates"]
    else:
        lines = [f"{length}, {_time(site, 0)} to {_time(site, steps)} ({_zone(site)})"]
    gaps = _runs(~known)
    longest = max(stop - start for start, stop in _runs(known))
    lines.append(
        f"{count(len(gaps), 'long gap')} ({count(steps - int(known.sum()), 'step')}); "
        f"the longest stretch without one has {count(longest, 'step')}"
        if gaps
        else "no long gaps"
    )
    lines += [f"  {_time(site, start)} to {_time(site, stop)}" for start, stop in gaps[:5]]
    lines += [f"  and {len(gaps) - 5:,} more"] if len(gaps) > 5 else []
    headings = ("mean MW", "deviation", "least", "most")
    lines.append(" " * 8 + "".join(f"{word:>12}" for word in headings) + f"{'MWh':>16}")
    for name, values in _series(site).items():
        figures = (f(values) for f in (np.nanmean, np.nanstd, np.nanmin, np.nanmax))
        energy = np.nansum(values) * STEP_HOURS
        lines.append(f"{name:<8}" + "".join(f"{x:12,.3f}" for x in figures) + f"{energy:16,.1f}")
    lines.append(f"net load is negative in {np.mean(site.net_load[known] < 0):.1%} of steps")
    return [*lines, *_forecast_lines(site)]


def _forecast_lines(site: Site) -> list[str]:
    """How much the forecasts cover, and their error, by which a wrong unit or zone shows."""
    lines, steps = [], len(site.net_load)
    for name, forecast in site.forecasts.items():
        actual, ahead = getattr(site, name), forecast.known(steps, 4)[:-4, -1]
        errors = ahead - actual[4:]
        errors = errors[~np.isnan(errors)]
        share = len(errors) / max(steps - 4, 1)
        line = f"{name.replace('_', ' ')} is forecast 1 h ahead for {share:.1%} of steps"
        if len(errors):
            rms = np.mean(errors**2) ** 0.5
            line += f"; mean error {errors.mean():+,.3f} MW, RMS {rms:,.3f} MW"
        lines.append(line)
    held = [name for name in _series(site) if name not in (*site.forecasts, "net load")]
    if site.forecasts and held and "net_load" not in site.forecasts:
        lines.append(f"without forecasts, and so held at the present value: {', '.join(held)}")
    return lines


def plot(site: Site, path: PathLike, title: str) -> None:
    """Draw the whole period, the first four days and the net load's duration curve."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"date.converter": "concise"}), atomic_path(path) as scratch:
        figure = Figure(figsize=(11, 7), layout="constrained")
        figure.suptitle(title, parse_math=False)
        _draw(site, figure)
        figure.savefig(scratch, dpi=110, format=user_path(path).suffix[1:] or "png")


def _draw(site: Site, figure: "Figure") -> None:
    axes = figure.subplot_mosaic([["all"] * 3, ["days", "days", "duration"]])
    steps = len(site.net_load)
    x: NDArray[Any] = np.arange(steps) / _STEPS_A_DAY
    if site.start is not None:
        x = np.datetime64(_start(site.start), "m") + np.arange(steps) * np.timedelta64(15, "m")
    block = _STEPS_A_DAY if steps > 45 * _STEPS_A_DAY else 1
    shown = slice(4 * _STEPS_A_DAY)
    for name, values in _series(site).items():
        style: dict[str, Any] = {"color": _COLOURS[name], "linewidth": 1.0}
        axes["all"].plot(x[::block], _means(values, block), label=name, **style)
        axes["days"].plot(x[shown], values[shown], **style)
    for at, (start, stop) in enumerate(_runs(np.isnan(site.net_load))[:500]):
        label = None if at else "long gap"
        axes["all"].axvspan(x[start], x[min(stop, steps - 1)], color="0.85", label=label)
    axes["all"].set_title("Whole period" + (", daily means" if block > 1 else ""), loc="left")
    axes["all"].legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    axes["days"].set_title("First four days", loc="left")
    for name in ("all", "days"):
        axes[name].set_xlabel("day" if site.start is None else f"time ({_zone(site)})")
    falling = np.sort(site.net_load[np.isfinite(site.net_load)])[::-1]
    axes["duration"].plot(np.linspace(0, 100, len(falling)), falling, color=_COLOURS["net load"])
    axes["duration"].set_title("Net load duration", loc="left")
    axes["duration"].set_xlabel("share of steps at or above (%)")
    for each in axes.values():
        each.set_ylabel("MW")
        each.grid(alpha=0.3)


def _series(site: Site) -> dict[str, Floats]:
    every = zip(_COLOURS, (site.demand, site.wind, site.solar, site.net_load), strict=True)
    return {name: values for name, values in every if values is not None}


def _means(values: Floats, block: int) -> Floats:
    blocks = np.arange(len(values)) // block
    counts = np.bincount(blocks, np.isfinite(values))
    return np.bincount(blocks, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def _runs(flags: NDArray[np.bool_]) -> list[list[int]]:
    """The start and stop of each run of true values."""
    runs: list[list[int]] = np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2).tolist()
    return runs


def _start(start: datetime) -> datetime:
    return start if start.tzinfo is None else start.astimezone(UTC).replace(tzinfo=None)


def _zone(site: Site) -> str:
    return "UTC" if site.start and site.start.tzinfo else "the file's own clock"


def _time(site: Site, step: int) -> str:
    if site.start is None:
        return f"step {step:,}"
    return f"{_start(site.start) + timedelta(hours=step * STEP_HOURS):%Y-%m-%d %H:%M}"
