"""Pictures of evaluations. They need no screen and leave pyplot's state alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from soo_gym._support.files import PathLike, atomic_path
from soo_gym.forecasts import Fault
from soo_gym.training.evaluation.evaluator import NO_FAULT, Evaluator
from soo_gym.training.evaluation.policies import NamedAgent
from soo_gym.training.evaluation.tables import (
    SHARE,
    by_forecasts,
    forecasts_name,
    greedy_ratio,
    layer_name,
    printable,
    reference_name,
    unit_of,
)

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "0.4"
_KINDS = {
    "none": (COLOURS[0], "o"),
    "aos": (COLOURS[1], "s"),
    "cost_shield": (COLOURS[2], "D"),
    "aobd": (COLOURS[4], "^"),
    "dart": (COLOURS[5], "P"),
}
_LONGEST = 36  # characters of a name in a picture


def label(name: str) -> str:
    """A user's name as a label: never mathematics, hidden from a legend, or too long to fit."""
    text = printable(name)
    if len(text) > _LONGEST:
        text = "…" + text[1 - _LONGEST :]
    # The bundled font lacks most scripts beyond Latin, Greek and Cyrillic.
    text = "".join(c if c < "\u0500" or c == "…" else ascii(c)[1:-1] for c in text)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def save(figure: Figure, path: PathLike, dpi: int = 100) -> None:
    """Write a figure atomically, in the format that the suffix names."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=dpi, format=Path(path).suffix[1:] or "png")


def canvas(width: float, height: float) -> Figure:
    """An empty figure of this size in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def tidy(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label a panel and give it the common look."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def ratio_axis(axes: Axes, which: str, largest: float) -> None:
    """A logarithmic scale with plain numbers, so that one bad row does not flatten the rest."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    if largest < 4:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if largest < 300 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def largest_finite(values: Any) -> float:
    """The largest finite value, and at least 1."""
    array = np.asarray(values, dtype=float)
    return float(array[np.isfinite(array)].max(initial=1))


def layer_styles(layers: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each layer. AOS is blue and CostShield green in every picture."""
    kinds = [layer.partition(":")[0] for layer in layers]
    styles = {}
    for index, (layer, kind) in enumerate(zip(layers, kinds, strict=True)):
        colour, marker = _KINDS.get(kind, (COLOURS[3], "v"))
        count, earlier = kinds.count(kind), kinds[:index].count(kind)
        tint = 0.5 - earlier / (count - 1) if count > 1 else 0  # from lighter to darker
        mixed = np.array(to_rgb(colour)) * (1 - abs(tint)) + max(tint, 0)
        styles[layer] = {"color": tuple(mixed), "marker": marker}
    return styles


def draw_episode(
    figure: FigureBase,
    evaluator: Evaluator,
    agent: NamedAgent,
    layer: str = "none",
    fault: Fault = NO_FAULT,
) -> str:
    """Draw an agent in the episode whose optimum has the median cost, and return a caption."""
    episode = int(np.argsort(evaluator.optimum, kind="stable")[len(evaluator.optimum) // 2])
    records = {key: x[episode] for key, x in evaluator.play(agent, layer, fault).records.items()}
    loads, unit = evaluator.loads[episode], unit_of(evaluator.conditions())
    forecasts = forecasts_name(evaluator.forecaster, fault, unit)
    name = label(agent.name) + ("" if layer == "none" else f" in {label(layer)}")
    title = f"Episode {episode} of the {evaluator.split} split (forecasts: {forecasts})"
    if caption := evaluator.description.draw(figure, evaluator.problem, loads, records):
        figure.suptitle(f"{name}. {title}", fontsize="medium")
        return caption
    axes = figure.subplots()
    days = np.arange(len(loads) + 1) * evaluator.problem.step_hours / 24
    axes.stairs(loads * unit.factor, days, fill=True, color="0.88", label="load")
    supply = records["supply"] * unit.factor
    axes.stairs(supply, days, baseline=None, color=COLOURS[0], lw=2, label=name)
    greedy = evaluator.greedy.records["supply"][episode] * unit.factor
    axes.stairs(greedy, days, baseline=None, color=GREY, lw=0.9, label="greedy")
    tidy(axes, "day", unit.power, title)
    axes.margins(x=0)
    figure.legend(ncols=3, frameon=False, loc="outside lower center")
    return "Load and supply in the episode of median cost."


def draw_scores(figure: FigureBase, frame: pd.DataFrame) -> None:
    """A panel for each fault: every agent's and layer's score, with its interval."""
    agents, layers = (list(frame[name].unique()) for name in ("agent", "layer"))
    faults, by_share = list(by_forecasts(frame)), "share" in frame
    score, mark, marked = (
        ("share", 0.0, "no battery") if by_share else ("vs_optimum", greedy_ratio(frame), "greedy")
    )
    columns = min(len(faults), 3)
    grid = figure.subplots(-(-len(faults) // columns), columns, sharex=True, sharey=True)
    panels = list(np.ravel(grid))
    for axes in panels[len(faults) :]:
        axes.set_visible(False)
    for axes, (forecasts, rows) in zip(panels, faults, strict=False):
        for index, (layer, style) in enumerate(layer_styles(layers).items()):
            own = rows[rows["layer"] == layer]
            y = own["agent"].map(agents.index) + 0.7 * ((index + 0.5) / len(layers) - 0.5)
            name = label(layer_name(layer))
            axes.hlines(y, own[f"{score}_low"], own[f"{score}_high"], color=style["color"])
            axes.plot(own[score], y, ls="", ms=4.5, label=name, **style)
        axes.axvline(1, color="black", lw=0.8)
        if np.isfinite(mark):
            axes.axvline(mark, color=GREY, ls="--", lw=1, label=marked)
        tidy(axes, SHARE if by_share else f"cost / {reference_name(frame)}", title=forecasts)
        axes.tick_params(labelbottom=True)
        axes.grid(visible=False, axis="y")
        axes.set_yticks(np.arange(len(agents) - 1) + 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(which="minor", axis="y", alpha=0.4)
    if not by_share:
        ratio_axis(panels[0], "x", largest_finite([*frame[score], mark]))
    panels[0].set_yticks(range(len(agents)), [label(name) for name in agents])
    panels[0].set_ylim(len(agents) - 0.5, -0.5)
    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(
        handles, names, ncols=min(len(names), 5), frameon=False, loc="outside lower center"
    )


def scores_height(frame: pd.DataFrame) -> float:
    """The inches that `draw_scores` needs."""
    panel_rows = -(-len(list(by_forecasts(frame))) // 3)
    each = 0.12 + 0.13 * frame["layer"].nunique()
    return 0.5 + panel_rows * (0.9 + max(each * frame["agent"].nunique(), 0.8))
