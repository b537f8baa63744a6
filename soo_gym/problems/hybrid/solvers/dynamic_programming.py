"""Dynamic programming over commitments (which generators run) and levels of stored energy.

Values between levels are interpolated, so they guide plans and bound nothing.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.problems.hybrid.solvers.battery_dispatch import energy_gain, flow_costs
from soo_gym.problems.hybrid.step_model import Inputs, Model

Indices = NDArray[np.intp]
_CHUNK_ENTRIES = 2**19  # bounds the (generators, steps, commitments) table
_BLOCK, _OVERLAP = 1536, 192  # a longer series is planned in blocks, each looking into the next


class Graph(NamedTuple):
    """The states that a plan may pass through. It begins in the state `first`.

    In a step of pattern p, choice w leads from state s to `successors[p, w, s]`, for
    `switching[p, w, s]`; the step is then served by the commitment `rows[successor]`.
    """

    commitments: Callable[[slice], NDArray[Any]]  # for some steps: (n, steps or 1, K)
    rows: Indices
    successors: Indices
    switching: Floats
    patterns: Indices  # (T,)
    first: int


class _Values:
    """The least cost from each of `steps` on, by state and by the energy stored before it."""

    def __init__(self, model: Model, graph: Graph, inputs: Inputs, steps: slice) -> None:
        self.plant, self.graph, self._model = model.plant, graph, model
        battery = model.plant.battery
        take, give = self._model.limits(0.0)[0], self._model.limits(battery.energy)[1]
        reach = max(-float(energy_gain(model, give)), float(energy_gain(model, -take)))
        # About four cells for a step at full power.
        self._cells = min(max(math.ceil(4 * battery.energy / reach), 8), 48) if reach else 0
        self._cell = battery.energy / self._cells if reach else 1.0
        self._pad = math.ceil(reach / self._cell) + 1
        moves = np.arange(-self._pad, self._pad + 1)
        flows = self._model.flow_to(0.0, moves * self._cell)
        allowed = (flows >= -take * (1 + 1e-9)) & (flows <= give * (1 + 1e-9))
        self._moves, self._flows, self._range = moves[allowed], flows[allowed], (-take, give)

        size = max(_CHUNK_ENTRIES // (model.size * (int(graph.rows.max()) + 1)), 1)
        firsts = range(steps.start, steps.stop, size)
        parts = [self._options(inputs, slice(t, min(t + size, steps.stop))) for t in firsts]
        self._costs, self._shifts = map(np.concatenate, zip(*parts, strict=True))
        self._patterns = graph.patterns[steps]
        length, points = len(self._patterns), self._cells + 1
        self.table = np.empty((length + 1, len(graph.rows), points + 2 * self._pad))
        self._store(length, -battery.final_value * self._cell * np.arange(points, dtype=float))
        self._fill()

    def _options(self, inputs: Inputs, steps: slice) -> tuple[Floats, Floats]:
        """The hitting cost and the cells gained (T, A, K) of moves between levels, then of
        the flows at which the generators, and any grid, are at a limit."""
        curve = self._model.supply_curve(self.graph.commitments(steps)[:, :, None].astype(float))
        inputs = Inputs._make(x[steps, None] if np.ndim(x) else x for x in inputs)
        ends: Any = [inputs.load - curve.highest, inputs.load - curve.lowest]
        if self.plant.grid is not None:
            bought, sold = self._model.grid_limits(inputs)
            ends += [ends[0] - bought, ends[1] + sold, ends[0] + sold, ends[1] - bought]
        ends = np.clip(np.hstack(ends), *self._range)
        shape = (len(ends), len(self._flows), *ends.shape[2:])
        flows = np.hstack([np.broadcast_to(self._flows[:, None], shape), ends])
        shifts = energy_gain(self._model, flows) / self._cell
        return flow_costs(self._model, curve, inputs, flows), shifts

    def _store(self, step: int, values: Floats) -> None:
        """Beyond the levels, energy that does not fit is lost, and what lacks is unserved."""
        pad, row = self._pad, self.table[step]
        lost = self.plant.value_of_lost_load * self.plant.battery.discharge_efficiency
        row[..., pad:-pad], row[..., -pad:] = values, values[..., -1:]
        row[..., :pad] = values[..., :1] + lost * self._cell * np.arange(pad, 0, -1)

    def _fill(self) -> None:
        graph, pad, points, count = self.graph, self._pad, self._cells + 1, len(self._moves)
        first = pad + self._moves[0]
        along = sliding_window_view(self.table, points, axis=-1)[..., first : first + count, :]
        along = along.swapaxes(1, 2)  # (T + 1, moves, states, points)
        runs = sliding_window_view(self.table.reshape(len(self.table), -1), points + 1, axis=-1)
        starts = np.arange(pad, self.table[0].size, self.table.shape[-1])
        for t in reversed(range(len(self._patterns))):
            costs, shifts = self._costs[t][..., graph.rows, None], self._shifts[t, count:]
            best = (along[t + 1] + costs[:count]).min(axis=0)
            if self._cells:
                whole, part = np.divmod(shifts[..., graph.rows], 1)
                near = runs[t + 1][starts + whole.astype(np.intp)]
                ends = near[..., :-1] + costs[count:]
                ends += part[..., None] * (near[..., 1:] - near[..., :-1])
                np.minimum(best, np.minimum.reduce(ends), out=best)
            pattern = self._patterns[t]
            choices = best[graph.successors[pattern]]
            choices += graph.switching[pattern, ..., None]
            self._store(t, choices.min(axis=0))

    def _between(self, step: int, states: Indices, cells: Floats) -> Floats:
        whole, part = np.divmod(cells + self._pad, 1)
        below, row = whole.astype(np.intp), self.table[step]
        return np.asarray((1 - part) * row[states, below] + part * row[states, below + 1])

    def follow(self, state: int, stored: float, steps: int) -> tuple[list[int], float]:
        """The best states for `steps`, and the energy then stored."""
        graph, path = self.graph, []
        cells = stored / self._cell if self._cells else 0.0
        for t, pattern in enumerate(self._patterns[:steps]):
            states = graph.successors[pattern, :, state]
            rows = graph.rows[states]
            after = cells + self._shifts[t].take(rows, axis=1)
            totals = self._costs[t].take(rows, axis=1) + graph.switching[pattern, :, state]
            best = (totals + self._between(t + 1, states, after)).argmin()
            state, cells = states[best % len(states)], min(max(after.flat[best], 0), self._cells)
            path.append(state)
        return path, cells * self._cell


def best_commitments(model: Model, graph: Graph, inputs: Inputs, stored: float) -> Indices:
    """The row of `graph`'s commitments at each step of its best path, for `inputs` (T, 1)."""
    path, count = [graph.first], len(inputs.load)
    for first in range(0, count, _BLOCK):
        steps = slice(first, min(first + _BLOCK + _OVERLAP, count))
        states, stored = _Values(model, graph, inputs, steps).follow(path[-1], stored, _BLOCK)
        path += states
    return np.asarray(graph.rows[path[1:]])
