"""Two small families of commitments for dynamic programming: a priority list, and a group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.solvers.dynamic_programming import Graph, Indices
from soo_gym.problems.hybrid.step_model import Model, State, switch
from soo_gym.states import Cube

_MOST_MOVES = 2000  # a priority list with more moves than this ignores minimum runs and rests


def priority_list(
    model: Model, order: Indices, available: Mask, start: State, holds: bool
) -> Graph:
    """Commitment k runs the first k generators of `order` that are `available` (T, n).

    With `holds`, no generator stops while any must still run, and none starts while any rests.
    """
    usable = available[:1] if available.all() else available
    ranks = np.empty(usable.shape, np.int16)
    ranks[:, order] = usable[:, order].cumsum(axis=1)
    table = np.where(usable, ranks, model.size + 1).T[..., None]

    def commitments(part: slice) -> Mask:
        return (table if len(usable) == 1 else table[:, part]) <= np.arange(model.size + 1)

    patterns, running = np.zeros(len(available), np.intp), sum(start[: model.size])
    return Graph(commitments, *_list_moves(model, order, holds), patterns, running)


def _list_moves(model: Model, order: Indices, holds: bool) -> tuple[Indices, Indices, Floats]:
    """State h × (n + 1) + k has k running and a hold of h steps; a negative h is a rest."""
    levels, rest, run = model.size + 1, int(model.min_down.max()) - 1, int(model.min_up.max()) - 1
    if not holds or levels**2 * (rest + run + 1) > _MOST_MOVES:
        rest = run = 0
    hold = np.r_[0 : run + 1, -rest:0].repeat(levels)
    count, wanted = np.arange(len(hold)) % levels, np.arange(levels)[:, None]
    ranks = np.arange(model.size)[:, None, None]
    starts, stops = (count <= ranks) & (ranks < wanted), (wanted <= ranks) & (ranks < count)
    runs, rests, start_costs, stop_costs = (
        terms[order, None, None]
        for terms in (
            model.min_up - 1,
            model.min_down - 1,
            model.plant.start_cost,
            model.plant.stop_cost,
        )
    )
    switching = (starts * start_costs + stops * stop_costs).sum(axis=0)
    switching[(wanted - count) * hold < 0] = np.inf
    after = np.where(wanted == count, np.sign(hold), np.sign(wanted - count)) * np.maximum(
        np.abs(hold) - 1, (starts * runs + stops * rests).max(axis=0)
    )
    successors = (np.clip(after, -rest, run) * levels + wanted) % len(hold)
    return count, successors[None], switching[None]


def group_graph(
    model: Model, group: Indices, dispatch: NDArray[Any], available: Mask, start: State
) -> Graph:
    """Every schedule that the generators of `group` can keep, beside the rest of `dispatch` (T, n).

    Bit j of a commitment's number runs `group[j]`.
    """
    rest, run = model.min_down[group], model.min_up[group]
    bits = Cube(np.ones(len(group))).bits.astype(bool)
    # A generator's own state counts its holds while off, and then those while on.
    own = np.stack(np.unravel_index(np.arange((rest + run).prod()), rest + run), axis=-1)
    was = own >= rest
    usable, patterns = np.unique(available[:, group], axis=0, return_inverse=True)
    terms = run - 1, rest - 1, model.plant.start_cost[group], model.plant.stop_cost[group]
    running, held, costs = switch(
        was, own - was * rest, bits[:, None], usable[:, None, None], terms
    )
    successors = np.ravel_multi_index(tuple(np.moveaxis(held + running * rest, -1, 0)), rest + run)

    def commitments(part: slice) -> NDArray[Any]:
        table = dispatch[part].T[..., None].repeat(len(bits), axis=-1)
        table[group] = bits.T[:, None]
        return table

    rows = was @ 2 ** np.arange(len(group))
    on, left = np.reshape(start[:-1], (2, -1))[:, group]
    first = int(np.ravel_multi_index(tuple(left + on * rest), rest + run))
    return Graph(
        commitments, rows, np.asarray(successors), costs.sum(axis=-1), patterns.ravel(), first
    )
