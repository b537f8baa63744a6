"""The paper's theory as pictures: where AOS is robust, and what consistency costs."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soo_gym import algorithms, theory
from soo_gym.problems import ExponentialAdversary, LineAdversary
from soo_gym.training.evaluation import plots, tables
from soo_gym.training.evaluation.evaluator import Evaluator
from soo_gym.training.evaluation.plots import COLOURS, GREY
from soo_gym.training.evaluation.policies import resolve_agents
from soo_gym.training.evaluation.scores import ratio

ALPHA = 0.5  # of the hard instance for AOS
_AOS_DELTAS = (0.36, 0.4, 0.5, 0.7, 1.0)
_AOBD_DELTAS = (0.05, 0.1, 0.2, 0.3, 0.45)
_SLACK = 0.05
_BAD_ADVICE = ("off", "on", "random")
_PAST_THE_TIE = 1e-9  # at equal δ every test of AOS on the hard instance is a tie

REGION_CAPTION = (
    "AOS is proved robust above the curve α + δ + 2·sqrt(2αδ) = 2. Below it, no deterministic "
    "algorithm that always pays less than 1 + δ times the advice's total is robust. The crosses "
    "are this experiment's δ at the largest α that its fleet allows."
)
TRADEOFF_CAPTION = (
    "Left and middle: each algorithm on a hard instance, between its own guarantee and the "
    "lower bound for any deterministic algorithm that is as consistent. Right: totals on the "
    "microgrid, with the optimum as advice against the worst of all off, all on and random "
    "advice; points are labelled with δ or slack."
)


class Point(NamedTuple):
    """One setting's ratios to the optimum, on good and on bad advice, with their bounds."""

    algorithm: str
    instance: str
    setting: float  # δ, or CostShield's slack
    consistency: float  # NaN on a hard instance, whose advice is not optimal
    consistency_bound: float
    robustness: float
    robustness_bound: float
    lower_bound: float = math.nan


def measure(evaluator: Evaluator, deltas: Sequence[float]) -> list[Point]:
    """Play the two hard instances, and the microgrid with the best and the worst advice."""
    return [*_on_hard_instances(), *_on_microgrid(evaluator, deltas)]


def _largest_l(delta: float) -> float:
    return theory.lower_bound_lp(ALPHA, delta, math.inf, method="recurrence")


def _aos_bounds(delta: float) -> tuple[float, float, float]:
    least = max(_largest_l(2 * delta), 1)  # for any algorithm as consistent as 1 + δ + γ
    return theory.aos_consistency(delta, delta), theory.aos_robustness(ALPHA, delta, delta), least


def _aobd_bounds(delta: float) -> tuple[float, float, float]:
    least = theory.one_dimensional_lower_bound(delta)
    return theory.aobd_consistency(delta), theory.aobd_robustness(delta), least


def _on_hard_instances() -> Iterator[Point]:
    for delta in _AOS_DELTAS:
        adversary = ExponentialAdversary(ALPHA, delta + _PAST_THE_TIE)
        paid = adversary.play(partial(algorithms.AdaptiveOnlineSwitching, delta=delta)).ratio
        consistent, robust, least = _aos_bounds(delta)
        yield Point("AOS", "exponential", delta, math.nan, consistent, paid, robust, least)
    for delta in _AOBD_DELTAS:
        layer = partial(algorithms.AdaptiveOnlineBalancedDescent, delta=delta)
        paid = LineAdversary(delta).play(layer).ratio
        consistent, robust, least = _aobd_bounds(delta)
        yield Point("AOBD", "line", delta, math.nan, consistent, paid, robust, least)


def _on_microgrid(evaluator: Evaluator, deltas: Sequence[float]) -> Iterator[Point]:
    advisers, optimum = resolve_agents(["optimum", *_BAD_ADVICE]), evaluator.optimum.sum()

    def play(layer: str) -> tuple[float, float, float]:
        """The ratio on the optimum's advice, the worst on bad advice, and the layer's bound."""
        good, *bad = (evaluator.play(adviser, layer) for adviser in advisers)
        assert good.guarantee is not None
        totals = good.costs.sum(), max(each.costs.sum() for each in bad), good.guarantee.bound.sum()
        best, worst, bound = ratio(totals, optimum).tolist()
        return best, worst, bound

    for delta in deltas:
        best, worst, _ = play(f"aos:delta={delta!r}")
        consistent = theory.aos_consistency(delta, delta)
        yield Point("AOS", "microgrid", delta, best, consistent, worst, math.inf)
    best, worst, bound = play(f"cost_shield:slack={_SLACK}")
    yield Point("CostShield", "microgrid", _SLACK, best, bound, worst, bound)


def table(points: Sequence[Point]) -> tables.Table:
    """The points as a table."""
    sections: dict[Any, list[list[str]]] = {}
    for algorithm, instance, setting, *ratios in points:
        row = [algorithm, instance, f"{setting:g}", *map(tables.format_ratio, ratios)]
        sections.setdefault((algorithm, instance), []).append(row)
    header = ["layer", "instance", "δ or slack", "good advice", "at most", "bad advice", "at most"]
    return tables.Table("Cost ratios and their bounds", [*header, "at least"], [*sections.values()])


def feasible_region(evaluator: Evaluator, deltas: Sequence[float]) -> Figure:
    """The paper's figure of the feasible (α, δ), with the experiment's own settings."""
    figure = plots.canvas(4.8, 4.2)
    axes, alphas = figure.subplots(), np.linspace(0.001, 1, 400) ** 2
    boundary = [theory.smallest_feasible_delta(alpha) for alpha in alphas]
    axes.fill_between(alphas, boundary, 2, color=COLOURS[1], alpha=0.2, lw=0)
    axes.plot(alphas, boundary, color=COLOURS[1])
    axes.text(0.65, 0.7, "feasible", ha="center", color=COLOURS[1], size="large")
    axes.text(0.25, 0.2, "infeasible", ha="center", color=GREY, size="large")
    alpha = evaluator.problem.alpha_limit
    if shown := [delta for delta in deltas if max(alpha, delta) <= 1]:
        style: Any = {"color": COLOURS[0], "clip_on": False, "zorder": 3, "mew": 2}
        axes.plot([alpha] * len(shown), shown, "x", label=f"this fleet: α ≤ {alpha:.3g}", **style)
        figure.legend(frameon=False, loc="outside lower center")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    plots.tidy(axes, "α", "δ")
    return figure


def draw(points: Sequence[Point], reference: str = "optimum") -> Figure:
    """Robustness against consistency: the bounds as curves and the measurements as points."""
    figure = plots.canvas(11, 4.1)
    left, middle, right = figure.subplots(1, 3)
    deltas = np.geomspace(_AOS_DELTAS[0], _AOS_DELTAS[-1], 40)
    aos = [_aos_bounds(delta) for delta in deltas]
    aobd = [_aobd_bounds(delta) for delta in np.geomspace(0.04, 0.5, 40)]
    _draw_hard(left, aos, [p for p in points if p.instance == "exponential"], "1 + δ + γ")
    left.plot(1 + 2 * deltas, [*map(_largest_l, deltas)], ":", c=COLOURS[0], label="L(∞) at δ")
    left.set_title(f"AOS, α = {ALPHA:g} and γ = δ", loc="left", fontsize="medium")
    _draw_hard(middle, aobd, [p for p in points if p.instance == "line"], "1 + δ")
    middle.set_title("AOBD, convex costs on a line", loc="left", fontsize="medium")
    _draw_microgrid(right, [p for p in points if p.instance == "microgrid"], reference)
    for axes in (left, middle, right):
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    return figure


def _draw_hard(axes: Axes, bounds: Any, points: Sequence[Point], consistency: str) -> None:
    consistent, robust, least = np.transpose(bounds)
    axes.plot(consistent, robust, color=COLOURS[1], label="guarantee")
    axes.plot(consistent, least, color=GREY, ls="--", label="lower bound")
    measured = [p.consistency_bound for p in points], [p.robustness for p in points]
    axes.plot(*measured, "o", color=COLOURS[0], label="measured")
    plots.tidy(axes, f"guaranteed consistency, {consistency}", "robustness: cost / optimum")
    plots.ratio_axis(axes, "y", robust.max())


def _draw_microgrid(axes: Axes, points: Sequence[Point], reference: str) -> None:
    for name, colour, marker in (("AOS", COLOURS[1], "s"), ("CostShield", COLOURS[2], "D")):
        own = [point for point in points if point.algorithm == name]
        good, bad = [p.consistency for p in own], [p.robustness for p in own]
        axes.plot(good, bad, marker, color=colour, label=name)
        for point, x, y in zip(own, good, bad, strict=True):
            axes.annotate(f"{point.setting:g}", (x, y), (6, 2), textcoords="offset points", size=8)
    bounds = [p.robustness_bound for p in own]
    axes.vlines(good, bad, bounds, color=colour, lw=0.8)
    axes.plot(good, bounds, "_", color=colour, ms=12, mew=2, label="CostShield's bound")
    labels = f"optimal advice: cost / {reference}", f"bad advice: cost / {reference}"
    plots.tidy(axes, *labels, "Microgrid: no robustness bound for AOS")
    axes.margins(0.12)
