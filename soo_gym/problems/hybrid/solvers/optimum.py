"""The hybrid plant's hindsight optimum: a plan, and a proof of how good it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._support.checks import Floats, choice, number, numbers
from soo_gym._support.clock import Clock
from soo_gym._support.limits import check_size
from soo_gym.problems.hybrid.outages import check_available
from soo_gym.problems.hybrid.plant import PlantLike, as_plant
from soo_gym.problems.hybrid.solvers.lagrangian_bound import lagrangian_bound
from soo_gym.problems.hybrid.solvers.schedules import Episode, Schedule, cheaper
from soo_gym.problems.hybrid.solvers.unit_commitment_milp import (
    TOLERANCE,
    money_unit,
    solve_plant,
    solve_relaxed,
)
from soo_gym.problems.hybrid.step_model import Model
from soo_gym.problems.lagrangian import relative_gap

DEFAULT_TIME_LIMIT, _EPISODE = 10.0, 384  # seconds, for up to so many steps
DEFAULT_GAP = 0.02
_SMALL = 100  # steps × pools, up to which the default is to prove the optimum
_FEW_POOLS = 6  # up to which the linear program is quicker than Lagrangian relaxation
_GOOD = 0.003  # a gap at which further dynamic programs are not worth their time
_PROVED = 1e-5  # the most that is put down to rounding, however large some cost is
_LONG_HOLD = 8  # steps; a priority list may ignore longer holds, and lose to a simple rule
_DUAL_ROUNDS, _REPLANS = 200, 12


@dataclass(frozen=True, eq=False)
class HybridOptimum:
    """A plan, and a `lower_bound` below which no policy's cost can fall.

    `cost` is what the environment charges for `actions`, of shape (steps, generators + 1), and
    `dispatch` (steps, generators) shows who then runs. `optimal` is True only if the bound meets
    the cost, to about one part in a million. `method` is "milp" if HiGHS searched, else "dp".
    """

    cost: float
    actions: NDArray[np.float32]
    dispatch: NDArray[np.int8]
    lower_bound: float
    optimal: bool
    method: str

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of the optimum."""
        return 0.0 if self.optimal else relative_gap(self.cost, self.lower_bound)


def hybrid_optimum(
    net_load: ArrayLike,
    plant: PlantLike = None,
    available: ArrayLike | None = None,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
) -> HybridOptimum:
    """The cheapest plan found for loads and outages known in advance, with a bound on the best.

    Args:
        net_load: One load in MW per step.
        plant: A Plant, a dict or a TOML file's path; None is the default plant.
        available: Zeros and ones of shape (steps, generators). None is no outages, whatever the
            plant's outage rates.
        method: All begin with dynamic programming and a bound, and "dp" ends there. "auto" goes
            on to search the MILP while the gap is above `gap`; "milp" always searches it.
        time_limit: The most seconds to take, though the first plan is always finished. None is
            10, or 10 for every 384 steps of a longer series; `math.inf` is no limit.
        gap: Stop once the cost is proved within this share of the optimum. None is 0 for "milp"
            and for small cases, and otherwise 0.02.

    >>> best = hybrid_optimum([3.0, 1.0, -2.0, 1.0])
    >>> round(best.cost, 2), best.optimal, best.dispatch.sum(axis=1).tolist()
    (932.5, True, [2, 2, 2, 2])
    """
    loads, plant = numbers("net_load", net_load), as_plant(plant)
    check_size("steps × generators", len(loads), plant.size)
    usual = DEFAULT_TIME_LIMIT * max(len(loads) / _EPISODE, 1)
    clock = Clock(usual if time_limit is None else time_limit)
    choice("method", method, ("auto", "dp", "milp"))
    usable = np.ones((len(loads), plant.size), bool)
    if available is not None:
        usable = check_available("available", available, *usable.shape)
    model = Model(plant)
    episode = Episode(model, loads, usable)
    exact = method == "milp" or len(loads) * len(episode.pools) <= _SMALL
    enough = (0.0 if exact else DEFAULT_GAP) if gap is None else number("gap", gap, 0)
    # What HiGHS's tolerance, and a battery request in float32, can leave between cost and bound.
    rounding = 2 * TOLERANCE * money_unit(model)
    rounding += 1e-7 * float(plant.marginal_cost.max()) * plant.battery.power

    full = model.full_cost
    least_step = float(full[full > 0].min()) if full.any() else money_unit(model)

    def within(share: float) -> bool:
        excused = _PROVED * max(bound, least_step)
        return best.cost <= (1 + share + TOLERANCE) * bound + min(rounding, excused)

    best = episode.by_priority(plant.order, holds=False)
    clock.reserve(clock.spent)  # no later piece of work takes much longer than that one
    bound, shares = _relax(episode, best.cost, clock.part(0.6))
    for improve in _improvements(episode, shares):
        if within(_GOOD if gap is None else gap) or clock.left <= 0:
            break
        best = improve(best)
    searched = method == "milp" or (method == "auto" and not within(enough) and clock.left > 0)
    if searched:
        found, proved = solve_plant(episode, best, clock, enough)
        best, bound = cheaper(best, found or best), max(bound, proved)
    bound = min(bound, best.cost)
    return HybridOptimum(*best, bound, within(0), "milp" if searched else "dp")


def _relax(episode: Episode, cost: float, clock: Clock) -> tuple[float, Floats]:
    """A lower bound, and how much each generator runs (T, n) in the relaxation that gives it."""
    solved = solve_relaxed(episode, clock.part(0.8)) if len(episode.pools) <= _FEW_POOLS else None
    if solved is None:
        dual = lagrangian_bound(episode, cost, _DUAL_ROUNDS, clock)
        solved = float(dual.bound[0]), episode.counts(dual.shares[0])
    return max(solved[0], 0.0), episode.shares(solved[1])


def _improvements(episode: Episode, shares: Floats) -> Iterator[Callable[[Schedule], Schedule]]:
    """Steps that never raise a schedule's cost, the most promising first."""
    plant, random = episode.plant, np.random.default_rng(0)
    order = plant.order[np.argsort(-shares.mean(axis=0)[plant.order], kind="stable")]

    def replan(best: Schedule) -> Schedule:
        doubt = (np.abs(best.dispatch - shares) + shares * (1 - shares)).mean(axis=0) + 0.003
        return episode.replanned(best, (random.exponential(size=plant.size) / doubt).argsort())

    yield lambda best: cheaper(best, episode.by_priority(order))
    if max(episode.model.min_up.max(), episode.model.min_down.max()) > _LONG_HOLD:
        yield lambda best: cheaper(best, episode.by_rules())
    if not plant.uniform:
        yield lambda best: cheaper(best, episode.by_priority(order, holds=False))
    if len(episode.pools) > 1 or plant.size == 1:  # a priority list plans one pool as a whole
        yield from [replan] * min(_REPLANS, plant.size**2)
