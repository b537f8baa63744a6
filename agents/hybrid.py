"""The plant's controllers that need no training, each from a read observation to actions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import integer
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.lookahead import Lookahead, Observed, in_pieces
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.rules import Rules

Controller = Callable[[Observed], Any]


def load_following(problem: HybridProblem) -> Controller:
    return partial(_apply, Rules(problem.model, observed=True).load_following)


def cycle_charging(problem: HybridProblem) -> Controller:
    return partial(_apply, Rules(problem.model, observed=True).cycle_charging)


def self_consumption(problem: HybridProblem) -> Controller:
    return partial(_apply, Rules(problem.model, observed=True).self_consumption)


def greedy(problem: HybridProblem) -> Controller:
    lookahead = Lookahead(problem.plant, step_minutes=problem.step_minutes)
    return partial(in_pieces, lookahead.cheapest, problem.plant)


def mpc(problem: HybridProblem, horizon: int, milp: object, smooth: bool) -> Controller:
    integer("horizon, by default forecast_steps,", horizon, 0, limits.PLANT_HORIZON)
    plan = AggregatedModel(problem.plant, problem.step_minutes).plan
    return partial(in_pieces, partial(plan, horizon=horizon, smooth=smooth), problem.plant)


def _apply(rule: Callable[..., Any], seen: Observed) -> Any:
    state = np.column_stack([seen.dispatch, seen.held, seen.stored_energy])
    return rule(state, seen.net_load, seen.available, getattr(seen, "grid_available", True))
