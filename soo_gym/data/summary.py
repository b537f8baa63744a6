"""A site in a few lines of text and one picture."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.files import PathLike, atomic_path, user_path
from soo_gym._support.units import DisplayUnit, display_unit
from soo_gym.data.options import count
from soo_gym.data.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"demand": "#D55E00", "wind": "#0072B2", "solar": "#E69F00", "net load": "#222222"}
_PRICE_COLOURS = {"price": "#009E73", "export price": "#CC79A7"}


def describe(site: Site) -> list[str]:
    """The period, the long gaps and each series' range, as lines of text."""
    steps, unit = len(site.net_load), _unit(site)
    known = np.isfinite(site.net_load)
    length = f"{count(steps, 'step')} of {count(site.step_minutes, 'minute')}"
    length += f" ({steps / site.steps_per_day:.1f} days)"
    if site.start is None:
        lines = [f"{length}, without dates"]
    else:
        lines = [f"{length}, {_time(site, 0)} to {_time(site, steps)} ({_zone(site)})"]
    if site.start is not None and site.start.tzinfo not in (None, UTC):
        lines.append(f"the local clock is {site.start.tzinfo}")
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
    for series, mean, total in (
        (_series(site), unit.power, unit.energy),
        (_prices(site), "/MWh", ""),
    ):
        headings = "".join(f"{word:>12}" for word in (f"mean {mean}", "deviation", "least", "most"))
        lines += [f"{'':12}{headings}{total:>16}".rstrip()] if series else []
        for name, values in series.items():
            figures = (f(values) for f in (np.nanmean, np.nanstd, np.nanmin, np.nanmax))
            energy = f"{np.nansum(values) * site.step_hours:16,.1f}" if total else ""
            lines.append(f"{name:<12}" + "".join(f"{x:12,.3f}" for x in figures) + energy)
    lines.append(f"net load is negative in {np.mean(site.net_load[known] < 0):.1%} of steps")
    return [*lines, *_forecast_lines(site)]


def _forecast_lines(site: Site) -> list[str]:
    """How much the forecasts cover, and their error, by which a wrong unit or zone shows."""
    lines, steps, unit = [], len(site.net_load), _unit(site)
    lead = -(-60 // site.step_minutes)
    for name, forecast in site.forecasts.items():
        actual, ahead = getattr(site, name), forecast.known(steps, lead)[:-lead, -1]
        errors = (ahead - actual[lead:]) * unit.factor
        errors = errors[~np.isnan(errors)]
        share = len(errors) / max(steps - lead, 1)
        line = f"{name.replace('_', ' ')} is forecast {lead * site.step_hours:.3g} h ahead"
        line += f" for {share:.1%} of steps"
        if len(errors):
            rms = np.mean(errors**2) ** 0.5
            line += f"; mean error {errors.mean():+,.3f} {unit.power}, RMS {rms:,.3f} {unit.power}"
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
        figure = Figure(figsize=(11, 10 if _prices(site) else 7), layout="constrained")
        figure.suptitle(title, parse_math=False)
        _draw(site, figure)
        figure.savefig(scratch, dpi=110, format=user_path(path).suffix[1:] or "png")


def _draw(site: Site, figure: "Figure") -> None:
    panels = [["all"] * 3, ["days", "days", "duration"]] + [["prices"] * 3] * bool(_prices(site))
    axes = figure.subplot_mosaic(panels)  # type: ignore[arg-type]
    steps, day = len(site.net_load), site.steps_per_day
    x: NDArray[Any] = np.arange(steps) / day
    if site.start is not None:
        x = np.datetime64(_utc(site.start), "m") + np.arange(steps) * site.step_minutes
    block = day if steps > 45 * day else 1
    for name, values in (_series(site) | _prices(site)).items():
        style: dict[str, Any] = {"color": (_COLOURS | _PRICE_COLOURS)[name], "linewidth": 1.0}
        whole = axes["all" if name in _COLOURS else "prices"]
        whole.plot(x[::block], _means(values, block), label=name, **style)
        if name in _COLOURS:
            axes["days"].plot(x[: 4 * day], values[: 4 * day], **style)
    for at, (start, stop) in enumerate(_runs(np.isnan(site.net_load))[:500]):
        label = None if at else "long gap"
        axes["all"].axvspan(x[start], x[min(stop, steps - 1)], color="0.85", label=label)
    falling = np.sort(_series(site)["net load"][np.isfinite(site.net_load)])[::-1]
    axes["duration"].plot(np.linspace(0, 100, len(falling)), falling, color=_COLOURS["net load"])
    means = ", daily means" if block > 1 else ""
    titles = {"all": f"Whole period{means}", "prices": f"Prices{means}"}
    titles |= {"days": "First four days", "duration": "Net load duration"}
    for name, each in axes.items():
        each.set_title(titles[name], loc="left")
        each.set_xlabel("day" if site.start is None else f"time ({_zone(site)})")
        each.set_ylabel("per MWh" if name == "prices" else _unit(site).power)
        each.grid(alpha=0.3)
        if name in ("all", "prices"):
            each.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    axes["duration"].set_xlabel("share of steps at or above (%)")


def _unit(site: Site) -> DisplayUnit:
    powers = (site.demand, site.wind, site.solar, site.net_load)
    return display_unit(max(np.nanmax(np.abs(each)) for each in powers if each is not None))


def _series(site: Site) -> dict[str, Floats]:
    """The site's powers, in the unit in which they are shown."""
    every = zip(_COLOURS, (site.demand, site.wind, site.solar, site.net_load), strict=True)
    return {name: values * _unit(site).factor for name, values in every if values is not None}


def _prices(site: Site) -> dict[str, Floats]:
    every = zip(_PRICE_COLOURS, (site.price, site.export_price), strict=True)
    return {name: values for name, values in every if values is not None}


def _means(values: Floats, block: int) -> Floats:
    blocks = np.arange(len(values)) // block
    counts = np.bincount(blocks, np.isfinite(values))
    return np.bincount(blocks, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def _runs(flags: NDArray[np.bool_]) -> list[list[int]]:
    """The start and stop of each run of true values."""
    runs: list[list[int]] = np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2).tolist()
    return runs


def _utc(start: datetime) -> datetime:
    return start if start.tzinfo is None else start.astimezone(UTC).replace(tzinfo=None)


def _zone(site: Site) -> str:
    return "UTC" if site.start and site.start.tzinfo else "the file's own clock"


def _time(site: Site, step: int) -> str:
    time = site.time(step)
    return f"step {step:,}" if time is None else f"{_utc(time):%Y-%m-%d %H:%M}"
