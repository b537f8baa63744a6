"""Two small families of commitments for dynamic programming: a ladder, and a group."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.model import switch
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.values import Graph, Indices, Values
from soo_gym.states import Cube

_LADDER_MOVES = 2000  # a ladder with more moves than this ignores minimum runs and rests


def ladder(plant: Plant, order: Indices, available: Mask, steps: int, holds: bool = True) -> Graph:
    """Commitment k runs the first k generators of `order` that are `available` (B, T or 1, n).

    With `holds`, no generator stops while any must still run, and none starts while any rests.
    """
    if available.all():
        available = available[:1, :1]
    ranks = np.empty(available.shape, np.int16)
    ranks[..., order] = available[..., order].cumsum(axis=-1)
    ranks = np.where(available, ranks, plant.size + 1).T[..., None]

    def commitments(part: slice) -> Mask:
        return np.asarray((ranks if ranks.shape[1] == 1 else ranks[:, part]) <= counts)

    counts = np.arange(plant.size + 1)
    return Graph(commitments, *_rungs(plant, tuple(order), holds), np.zeros(steps, np.intp))


def _hold_range(plant: Plant, holds: bool) -> tuple[int, int]:
    """The longest rest and run that a ladder's states count down."""
    rest, run = int(plant.min_down.max()) - 1, int(plant.min_up.max()) - 1
    fits = (plant.size + 1) ** 2 * (rest + run + 1) <= _LADDER_MOVES
    return (rest, run) if holds and fits else (0, 0)


@lru_cache(maxsize=8)
def _rungs(plant: Plant, order: tuple[int, ...], holds: bool) -> tuple[Indices, Indices, Floats]:
    """State h × (n + 1) + k has k running and a hold of h steps; a negative h is a rest."""
    rest, run = _hold_range(plant, holds)
    levels, ranked = plant.size + 1, list(order)
    hold = np.r_[0 : run + 1, -rest:0].repeat(levels)
    count, wanted = np.arange(len(hold)) % levels, np.arange(levels)[:, None]
    ranks = np.arange(plant.size)[:, None, None]
    starts, stops = (count <= ranks) & (ranks < wanted), (wanted <= ranks) & (ranks < count)
    runs, rests, start_costs, stop_costs = (
        terms[ranked, None, None]
        for terms in (plant.min_up - 1, plant.min_down - 1, plant.start_cost, plant.stop_cost)
    )
    switching = (starts * start_costs + stops * stop_costs).sum(axis=0)
    switching[(wanted - count) * hold < 0] = np.inf
    after = np.where(wanted == count, np.sign(hold), np.sign(wanted - count)) * np.maximum(
        np.abs(hold) - 1, (starts * runs + stops * rests).max(axis=0)
    )
    successors = (np.clip(after, -rest, run) * levels + wanted) % len(hold)
    return count, successors[None], switching[None]


class LadderValues(Values):
    """Costs to go when the generators that are cheapest at full output run first."""

    def at(self, step: Any, count: Any, held: Any, stored: Any) -> Floats:
        """The least cost from `step` on, for a plant that before it has `count` generators
        running, one of them held on for `held` more steps, and `stored` MWh.

        The arguments broadcast, and their last axis is the episode.
        """
        hold = np.minimum(held, _hold_range(self.plant, True)[1])
        state = np.asarray(hold * (self.plant.size + 1) + count).astype(np.intp)
        return self.value(step, np.arange(self.table.shape[1]), state, stored)


def ladder_values(
    plant: Plant,
    loads: Floats,
    available: Mask | None = None,
    *,
    energy_value: float = 0.0,
    running_value: float = 0.0,
) -> LadderValues:
    """Costs to go for loads (B, T) and availability (B, T or 1, n).

    After the last step, `energy_value` is credited per MWh and `running_value` per generator.
    """
    usable = np.ones((1, 1, plant.size), bool) if available is None else available.astype(bool)
    steps = loads.shape[1]
    graph = ladder(plant, plant.order, usable, steps)
    final = -running_value * graph.rows
    return LadderValues(plant, graph, loads, slice(0, steps), final, energy_value)


def group_graph(plant: Plant, group: Indices, dispatch: NDArray[Any], available: Mask) -> Graph:
    """Every schedule that the generators of `group` can keep, beside the rest of `dispatch` (T, n).

    Bit j of a commitment's number runs `group[j]`.
    """
    rest, run = plant.min_down[group], plant.min_up[group]
    bits = Cube(np.ones(len(group))).bits.astype(bool)
    # A generator's own state counts its holds while off, and then those while on.
    own = np.stack(np.unravel_index(np.arange((rest + run).prod()), rest + run), axis=-1)
    was = own >= rest
    usable, patterns = np.unique(available[:, group], axis=0, return_inverse=True)
    terms = run - 1, rest - 1, plant.start_cost[group], plant.stop_cost[group]
    running, held, costs = switch(
        was, own - was * rest, bits[:, None], usable[:, None, None], terms
    )
    successors = np.ravel_multi_index(tuple(np.moveaxis(held + running * rest, -1, 0)), rest + run)

    def commitments(part: slice) -> NDArray[Any]:
        table = dispatch[part].T[..., None, None].repeat(len(bits), axis=-1)
        table[group] = bits.T[:, None, None]
        return table

    rows = was @ 2 ** np.arange(len(group))
    return Graph(commitments, rows, np.asarray(successors), costs.sum(axis=-1), patterns.ravel())
