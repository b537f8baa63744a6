"""Scores of episodes' costs against a reference's, with bootstrap intervals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats

_RESAMPLES = 2000
_ROUNDING = 1e-6  # of a cost: the optimum is proved no more closely


def ratio(cost: Any, reference: Any) -> Floats:
    """`cost / reference`: 1 for paying nothing for what is free, and NaN if either is negative."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(np.equal(cost, reference), 1.0, np.divide(cost, reference))
    return np.where(np.minimum(cost, reference) < 0, np.nan, ratios)


def share(cost: Any, without: Any, optimum: Any) -> Floats:
    """The share of the possible saving on the cost `without`; NaN if none is possible."""
    possible = np.subtract(without, optimum)
    some = possible > _ROUNDING * np.abs(without)
    return np.where(some, np.subtract(without, cost) / np.where(some, possible, 1), np.nan)


def interval(*costs: Floats, score: Callable[..., Floats] = ratio) -> tuple[float, float]:
    """A 95% bootstrap interval for a score of totals. An episode is drawn with all its `costs`."""
    count = len(costs[0])
    if count < 2:
        return math.nan, math.nan
    generator = np.random.default_rng(0)
    draws = (generator.integers(count, size=(100, count)) for _ in range(_RESAMPLES // 100))
    scores = np.concatenate([score(*(each[d].sum(1) for each in costs)) for d in draws])
    low, high = np.quantile(scores, [0.025, 0.975], method="nearest")  # no ∞ − ∞
    return float(low), float(high)


def _with_interval(name: str, score: Callable[..., Floats], *costs: Floats) -> dict[str, Any]:
    low, high = interval(*costs, score=score)
    return {name: score(*map(np.sum, costs)), f"{name}_low": low, f"{name}_high": high}


def ratio_scores(costs: Floats, optimum: Floats, greedy: Floats) -> dict[str, Any]:
    """The columns that score costs which cannot be negative."""
    each = ratio(costs, optimum)
    worst = np.lexsort((costs, np.nan_to_num(each, nan=0, posinf=np.inf)))[-1]
    return {
        **_with_interval("vs_optimum", ratio, costs, optimum),
        **_with_interval("vs_greedy", ratio, costs, greedy),
        "worst_episode": worst,
        "worst_vs_optimum": each[worst],
    }


def share_scores(costs: Floats, without: Floats, optimum: Floats) -> dict[str, Any]:
    """The columns that score costs of either sign."""
    each = share(costs, without, optimum)
    worst = np.lexsort((without - costs, each))[0]  # NaN sorts last
    scores = _with_interval("share", share, costs, without, optimum)
    return scores | {"worst_episode": worst, "worst_share": each[worst]}
