"""Single-period unit commitment as a knapsack problem, without listing all 2^n dispatches.

Weighted L1 distances to fixed points are linear in the dispatch, so every minimisation has the
form  costs · x + penalty · max(load − capacities · x, 0).
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.problems.microgrid.fleet import Dispatch, Fleet

_FRONTIER_LIMIT = 20_000
_MOST_LISTED = 3000  # generators; listing their undominated dispatches would take minutes


def _undominated(cost: Floats, capacity: Floats) -> NDArray[np.intp]:
    """The entries that no other matches in capacity at no higher cost, by rising capacity."""
    order = np.lexsort((cost, -capacity.round(9)))
    cheapest_so_far = np.minimum.accumulate(cost[order])
    return order[np.r_[True, cost[order][1:] < cheapest_so_far[:-1]]][::-1]


def frontier(costs: Floats, capacities: Floats) -> Dispatch:
    """The undominated dispatches (Nemhauser and Ullmann).

    If costs are all but proportional to capacities, nearly every dispatch is undominated and
    the choice is a subset-sum problem. Then the cheapest is kept in each of `_FRONTIER_LIMIT`
    bands of capacity, which loses at most one band per generator.
    """
    if len(set(capacities)) == 1:  # the k cheapest, for each k
        return np.tri(len(costs) + 1, k=-1, dtype=np.int8)[
            :, costs.argsort(kind="stable").argsort()
        ]
    if len(costs) > _MOST_LISTED:
        raise ValueError(
            f"a round's cheapest dispatch is sought among at most {_MOST_LISTED:,} generators of "
            f"unequal capacity, not {len(costs):,}; use action_mode='level', or CostShield with "
            "baseline='merit_order'"
        )
    dispatches = np.zeros((1, len(costs)), dtype=np.int8)
    cost, capacity = np.zeros(1), np.zeros(1)
    for i in range(len(costs)):
        count = len(cost)
        cost, capacity = np.r_[cost, cost + costs[i]], np.r_[capacity, capacity + capacities[i]]
        kept = _undominated(cost, capacity)
        if len(kept) > _FRONTIER_LIMIT:
            bands = capacity[kept] * (_FRONTIER_LIMIT / capacity.max())
            kept = kept[np.unique(bands.astype(int), return_index=True)[1]]
        cost, capacity, dispatches = cost[kept], capacity[kept], dispatches[kept % count]
        dispatches[:, i] = kept >= count
    return dispatches


class GreedyRule:
    """Which of some candidates has the least hitting cost, as a step function of the load."""

    def __init__(self, fleet: Fleet, candidates: Dispatch) -> None:
        fuel, capacity = candidates @ fleet.fuel_costs, candidates @ fleet.capacities
        kept = _undominated(fuel, capacity)
        # A larger dispatch is ever chosen only if it is the cheaper one while both fall short.
        when_short = fuel[kept] - fleet.shortfall_penalty * capacity[kept]
        kept = kept[np.r_[True, when_short[1:] < np.minimum.accumulate(when_short)[:-1]]]
        self.choices = kept
        self.thresholds = capacity[kept[:-1]] + np.diff(fuel[kept]) / fleet.shortfall_penalty
        self._lists = self.choices.tolist(), self.thresholds.tolist()

    def __call__(self, load: Any) -> Any:
        if isinstance(load, float):
            return self._lists[0][bisect_left(self._lists[1], load)]
        return self.choices[self.thresholds.searchsorted(load)]


def cheapest_cover(fleet: Fleet, costs: Floats, loads: Floats) -> Dispatch:
    """Minimise for costs (batch, size) of either sign and loads (batch,)."""
    if np.ptp(fleet.capacities) > 0:
        return np.array([_cover_one(fleet, *pair) for pair in zip(costs, loads, strict=True)])
    # With equal capacities, take generators by cost while each saves more than it costs.
    capacity = fleet.capacities[0]
    rank = costs.argsort(axis=1, kind="stable").argsort(axis=1)
    served = np.clip(loads[:, None] - rank * capacity, 0, capacity)
    return np.asarray(costs < fleet.shortfall_penalty * served, dtype=np.int8)


def _cover_one(fleet: Fleet, costs: Floats, load: float) -> Dispatch:
    penalty = fleet.shortfall_penalty
    dispatch = (costs <= 0).astype(np.int8)
    left = load - dispatch @ fleet.capacities
    free = (costs > 0) & (costs < penalty * np.minimum(fleet.capacities, left))
    costs, capacities = costs[free], fleet.capacities[free]
    candidates = frontier(costs, capacities)
    totals = candidates @ costs + penalty * np.maximum(left - candidates @ capacities, 0)
    dispatch[free] = candidates[totals.argmin()]
    return dispatch
