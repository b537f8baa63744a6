"""The experiment of the paper's section 4: one agent under ever worse forecasts."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from soo_gym._support.checks import number
from soo_gym._support.files import write_text
from soo_gym.forecasts import Fault
from soo_gym.training.evaluation import export, plots, tables
from soo_gym.training.evaluation.comparison import compare
from soo_gym.training.evaluation.evaluator import NO_FAULT, Evaluator
from soo_gym.training.evaluation.policies import NamedAgent, resolve_agent
from soo_gym.training.evaluation.report import Block, Heading, Plot, write_report
from soo_gym.training.evaluation.tables import Table
from soo_gym.training.paper import tradeoffs
from soo_gym.training.scenario import repeated_rows_note

_SWEPT = {"noise": "noise σ (MW)", "bias": "bias μ (MW)"}
PICTURES = ("dispatch", "noise", "bias", "feasible-region", "tradeoff")
FILES = ("report.html", "results.csv", *(f"{name}.png" for name in PICTURES))


def reproduce(
    evaluator: Evaluator,
    agent: NamedAgent,
    folder: Path,
    *,
    deltas: Sequence[float],
    noises: Sequence[float],
    biases: Sequence[float],
    progress: bool = False,
) -> list[Table | str]:
    """Write `FILES` into `folder`, and return the main results for printing."""
    deltas = sorted({number("delta", delta, 0, above=True) for delta in deltas})
    faults = [NO_FAULT, *(Fault(noise=number("noise", noise, 0)) for noise in noises)]
    faults += [Fault(bias=number("bias", bias)) for bias in biases]
    names = {"none": "alone", "ftp": "FtP"}
    names |= {f"aos:delta={delta!r}": f"AOS δ={delta:g}" for delta in deltas}
    names |= {"cost_shield": "CostShield"}
    frame = compare(evaluator, [agent], list(names), list(dict.fromkeys(faults)), progress)
    by_kind = {swept: _table(frame, swept, names) for swept in _SWEPT}
    points = tradeoffs.measure(evaluator, deltas)
    pictures = {
        "dispatch": plots.canvas(8, 3.4),
        "noise": _curves(frame, "noise", names),
        "bias": _curves(frame, "bias", names),
        "feasible-region": tradeoffs.feasible_region(evaluator, deltas),
        "tradeoff": tradeoffs.draw(points, tables.reference_name(frame)),
    }
    plots.draw_episode(pictures["dispatch"], evaluator, agent)

    def blocks() -> Iterator[Block]:
        yield (
            "The figures of Rutten, Christianson, Mukherjee and Wierman, “Smoothed Online "
            "Optimization with Unreliable Predictions”, drawn again. The demand is not the "
            "paper's, whose DNS trace is not available. AOS runs with γ = δ."
        )
        yield f"Agent: {agent.name}. " + " ".join(tables.heading(frame.attrs))
        yield Heading("Dispatch")
        yield Plot(pictures["dispatch"], "The episode of median cost, with no fault.")
        plain = compare(
            evaluator,
            [agent, resolve_agent("greedy"), resolve_agent("optimum")],
            "none",
            [NO_FAULT],
        )
        yield from tables.result_tables(plain)
        for swept, heading in (("noise", "Noisy forecasts"), ("bias", "Biased forecasts")):
            yield Heading(heading)
            yield Plot(pictures[swept], "Total cost. Bands are 95% bootstrap intervals.")
            yield by_kind[swept]
        yield Heading("Where AOS is robust")
        yield Plot(pictures["feasible-region"], tradeoffs.REGION_CAPTION)
        yield Heading("Consistency against robustness")
        yield Plot(pictures["tradeoff"], tradeoffs.TRADEOFF_CAPTION)
        yield tradeoffs.table(points)

    for name, picture in pictures.items():
        plots.save(picture, folder / f"{name}.png")
    write_text(folder / "results.csv", export.to_csv(frame))
    write_report(folder / "report.html", "The paper's experiment", blocks())
    greedy = f"Greedy, at {tables.format_ratio(tables.greedy_ratio(frame))}, uses no forecasts."
    notes = filter(None, [repeated_rows_note(evaluator.site)])
    return [*tables.heading(frame.attrs), *notes, *by_kind.values(), "", greedy]


def _along(frame: pd.DataFrame, swept: str) -> pd.DataFrame:
    """The rows in which only `swept` is faulty, in its order."""
    other = "bias" if swept == "noise" else "noise"
    return frame[frame[other] == 0].sort_values(swept, kind="stable")


def _table(frame: pd.DataFrame, swept: str, names: dict[str, str]) -> Table:
    rows = [
        [f"{own[swept].iloc[0]:g}", *map(tables.format_ratio, own["vs_optimum"])]
        for _, own in _along(frame, swept).groupby(swept)
    ]
    title = f"{frame['agent'].iloc[0]}: total cost vs {tables.reference_name(frame)}"
    title += f" (forecasts: {frame.attrs['forecaster']})"
    return Table(title, [_SWEPT[swept], *names.values()], [rows], labels=0)


def _curves(frame: pd.DataFrame, swept: str, names: dict[str, str]) -> Figure:
    figure, rows = plots.canvas(7.5, 3.8), _along(frame, swept)
    axes, greedy = figure.subplots(), tables.greedy_ratio(frame)
    drawn = [layer for layer in names if layer != "ftp"]  # on the paper's fleet it hides "alone"
    for layer, style in plots.layer_styles(drawn).items():
        own = rows[rows["layer"] == layer]
        size = 7 if layer == "none" else 3.5  # it shows from behind the layers that agree with it
        axes.plot(own[swept], own["vs_optimum"], ms=size, label=names[layer], **style)
        band = own[swept], own["vs_optimum_low"], own["vs_optimum_high"]
        axes.fill_between(*band, color=style["color"], alpha=0.1, lw=0)
    if np.isfinite(greedy):
        axes.axhline(greedy, color=plots.GREY, ls="--", lw=1.2, label="greedy")
    title = f"{plots.label(frame['agent'].iloc[0])} (forecasts: {frame.attrs['forecaster']})"
    plots.tidy(axes, f"forecast {_SWEPT[swept]}", f"cost / {tables.reference_name(frame)}", title)
    plots.ratio_axis(axes, "y", plots.largest_finite([*rows["vs_optimum"], greedy]))
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
