"""The hybrid plant's hindsight optimum: a plan, and a proof of how good it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._support.checks import Floats, choice, number, numbers
from soo_gym._support.clock import Clock, Stall
from soo_gym._support.limits import check_size
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.problems.hybrid.outages import check_available, check_grid_available
from soo_gym.problems.hybrid.plant import PlantLike, as_plant
from soo_gym.problems.hybrid.prices import PRICES, given_prices
from soo_gym.problems.hybrid.solvers.battery_dispatch import step_costs
from soo_gym.problems.hybrid.solvers.lagrangian_bound import lagrangian_bound
from soo_gym.problems.hybrid.solvers.schedules import Episode, Schedule, cheaper
from soo_gym.problems.hybrid.solvers.unit_commitment_milp import (
    TOLERANCE,
    money_unit,
    solve_plant,
    solve_relaxed,
)
from soo_gym.problems.hybrid.starting import StateLike, starting_state
from soo_gym.problems.hybrid.step_model import Inputs, Model
from soo_gym.problems.lagrangian import relative_gap

DEFAULT_TIME_LIMIT, _EPISODE = 10.0, 384  # seconds, for up to so many steps
DEFAULT_GAP = 0.02
# The default is to prove the optimum up to so many steps × pools, or more of a short series.
_SMALL, _SHORT, _SMALL_IF_SHORT = 100, 48, 500
_LONG, _STEPS_A_SECOND = 110_000, 2000  # a longer series needs a time limit to match
_FEW_POOLS = 6  # up to which the linear program is quicker than Lagrangian relaxation
_GOOD = 0.003  # a gap at which further dynamic programs are not worth their time
_PROVED = 1e-5  # the most that is put down to rounding, however large some cost is
_LONG_HOLD = 8  # steps; a priority list may ignore longer holds, and lose to a simple rule
_DUAL_ROUNDS, _REPLANS = 200, 12


@dataclass(frozen=True, eq=False)
class HybridOptimum:
    """A plan, and a `lower_bound` below which no policy's cost can fall.

    `cost` is what the environment charges for `actions`, of shape (steps, generators + 1), less the
    battery's `final_value` for the energy that they leave. Both may be negative on a grid.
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
    stall_time: float | None = None,
    step_minutes: int = STEP_MINUTES,
    state: StateLike | None = None,
    import_price: ArrayLike | None = None,
    export_price: ArrayLike | None = None,
    grid_available: ArrayLike | None = None,
) -> HybridOptimum:
    """The cheapest plan found for an episode that is known in advance, and a bound on the best.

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
        stall_time: Also stop searching once the gap has not closed by a twentieth of itself for
            this many seconds. None may use the whole time limit.
        step_minutes: How long each step lasts: a divisor of a day, from 1 to 60.
        state: How the plant starts, with any of "stored_energy" (MWh), "running" (0 or 1 for each
            generator) and "held" (the steps for which each must yet stay as it is).
        import_price, export_price: Per MWh, one for each step. None is the grid's own, if that is
            a fixed number.
        grid_available: 0 or 1 for each step. None is no outages.

    >>> best = hybrid_optimum([3.0, 1.0, -2.0, 1.0])
    >>> round(best.cost, 2), best.optimal, best.dispatch.sum(axis=1).tolist()
    (932.5, True, [2, 2, 2, 2])
    """
    loads, plant = numbers("net_load", net_load), as_plant(plant, on_grid=None)
    check_size("steps × generators", len(loads), plant.size)
    usual = DEFAULT_TIME_LIMIT * max(len(loads) / _EPISODE, 1)
    clock = Clock(usual if time_limit is None else time_limit)
    choice("method", method, ("auto", "dp", "milp"))
    if len(loads) > _LONG and clock.left < (needed := len(loads) / _STEPS_A_SECOND):
        raise ValueError(
            f"a series of over {_LONG:,} steps needs a time_limit of a second for every "
            f"{_STEPS_A_SECOND:,}: at least {math.ceil(needed)} for these {len(loads):,}"
        )
    patience = math.inf if stall_time is None else number("stall_time", stall_time, 0, above=True)
    model = Model(plant, None, check_step(step_minutes))
    inputs = _inputs(model, loads, available, (import_price, export_price), grid_available)
    episode = Episode(model, inputs, starting_state(model, state))
    episode.clock = clock
    small = _SMALL_IF_SHORT if len(loads) <= _SHORT else _SMALL
    exact = method == "milp" or len(loads) * len(episode.pools) <= small
    enough = (0.0 if exact else DEFAULT_GAP) if gap is None else number("gap", gap, 0)
    if not plant.size:
        return _without_generators(episode)
    # What HiGHS's tolerance, and a battery request in float32, can leave between cost and bound.
    rounding = 2 * TOLERANCE * money_unit(model)
    rounding += (
        1e-7 * max(plant.marginal_cost.max(), np.abs(inputs[2:4]).max()) * plant.battery.power
    )

    full = model.full_cost
    least_step = float(full[full > 0].min()) if full.any() else money_unit(model)

    def within(share: float) -> bool:
        excused = _PROVED * max(abs(bound), least_step)
        return bool(best.cost <= bound + (share + TOLERANCE) * abs(bound) + min(rounding, excused))

    best = episode.by_priority(plant.order, holds=False)
    clock.reserve(clock.spent)  # no later piece of work takes much longer than that one
    strained = plant.has_battery and not episode.convex
    floor = episode.bound_without_commitment() if strained else -math.inf
    bound, shares = _relax(episode, best.cost, clock.part(0.6))
    bound = max(bound, floor)
    for improve in _improvements(episode, shares):
        if within(_GOOD if gap is None else gap) or clock.left <= 0:
            break
        best = improve(best)
    searched = method == "milp" or (method == "auto" and not within(enough) and clock.left > 0)
    if searched:
        found, proved = solve_plant(episode, best, clock, enough, Stall(patience, best.cost, bound))
        best, bound = cheaper(best, found or best), max(bound, proved)
    bound = min(bound, best.cost)
    return HybridOptimum(*best, bound, within(0), "milp" if searched else "dp")


def _inputs(
    model: Model, loads: Floats, available: Any, given: tuple[Any, Any], grid_available: Any
) -> Inputs:
    """What `hybrid_optimum` was told of each step, checked."""
    plant, steps = model.plant, len(loads)
    usable, up, prices = np.ones((steps, plant.size), bool), np.ones(steps, bool), []
    if available is not None:
        usable = check_available("available", available, usable.shape)
    if grid_available is not None:
        up = check_grid_available("grid_available", grid_available, model, steps)
    for name, values in zip(PRICES, given, strict=True):
        if values is None and (tariff := getattr(plant.grid, name, None)) is not None:
            if tariff.market or tariff.scheduled:
                raise ValueError(
                    f"the grid's {name} varies, so give {name}= with one for each step; "
                    "env.unwrapped.episode_conditions() has every argument for an episode"
                )
            values = tariff.plus
        prices.append(0 * loads if values is None else given_prices(name, values, plant, steps)[0])
    return Inputs(loads, usable, prices[0], prices[1], up)


def _without_generators(episode: Episode) -> HybridOptimum:
    """With nothing to commit, dynamic programming on the stored energy is exact."""
    best, bound = episode.with_battery(np.zeros(episode.available.shape, np.int8), thorough=True)
    # A request is float32, so each step's cost can miss the plan's by a millionth of its range.
    ranges = np.ptp(step_costs(episode.arrays, episode.columns, best.dispatch).costs, axis=1)
    excused = _PROVED * max(abs(bound), np.sqrt(len(ranges)) * ranges.min())
    proved = bool(best.cost - bound <= min(TOLERANCE * (ranges.sum() + abs(bound)), excused))
    return HybridOptimum(*best, min(bound, best.cost), proved, "dp")


def _relax(episode: Episode, cost: float, clock: Clock) -> tuple[float, Floats]:
    """A lower bound, and how much each generator runs (T, n) in the relaxation that gives it."""
    solved = solve_relaxed(episode, clock.part(0.8)) if len(episode.pools) <= _FEW_POOLS else None
    if solved is None:
        dual = lagrangian_bound(episode, cost, _DUAL_ROUNDS, clock)
        solved = float(dual.bound[0]), episode.counts(dual.shares[0])
    earns = episode.plant.grid is not None or episode.plant.battery.final_value > 0
    return solved[0] if earns else max(solved[0], 0.0), episode.shares(solved[1])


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
