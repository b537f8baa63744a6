"""The plant's controllers that need no training, each from a read observation to actions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.lookahead import Lookahead, in_pieces
from soo_gym.problems.hybrid.problem import HybridProblem, PlantObservation
from soo_gym.problems.hybrid.rules import Rules

Controller = Callable[[PlantObservation], Any]


def load_following(problem: HybridProblem) -> Controller:
    return partial(_apply, Rules(problem.model, observed=True).load_following)


def cycle_charging(problem: HybridProblem) -> Controller:
    return partial(_apply, Rules(problem.model, observed=True).cycle_charging)


def greedy(problem: HybridProblem) -> Controller:
    return partial(in_pieces, Lookahead(problem.plant).cheapest, problem.plant)


def mpc(problem: HybridProblem, horizon: int, milp: object) -> Controller:
    plan = partial(AggregatedModel(problem.plant).plan, horizon=horizon)
    return partial(in_pieces, plan, problem.plant)


def _apply(rule: Callable[..., Any], seen: PlantObservation) -> Any:
    state = np.column_stack([seen.dispatch, seen.held, seen.stored_energy])
    return rule(state, seen.net_load, seen.available)
