"""Large neighbourhood search (fix and optimise): a few generators at a time, solved exactly."""

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.problems.microgrid.fleet import Dispatch, Fleet
from soo_gym.states import Cube

_GROUP = 6
_WINDOWS = 12, 160  # the fewest and the most steps that are planned again at once


class LocalSearch:
    """A local search from `dispatch` (B, T, n) in which no sweep raises the cost.

    A sweep cuts the steps into windows, with one fixed step between neighbours, and plans a group
    of generators again in each. Groups favour the generators that `shares` leave in doubt.
    """

    def __init__(
        self, fleet: Fleet, loads: Floats, previous: Dispatch, dispatch: Dispatch, shares: Floats
    ) -> None:
        self._fleet, self._loads, self._shares = fleet, loads, shares
        # With the dispatch before the first step, and a spare row after the last.
        self._rows = np.concatenate([previous[:, None], dispatch, dispatch[:, -1:]], axis=1)
        self._bits = Cube(np.ones(min(_GROUP, fleet.size))).bits
        self._random = np.random.default_rng(0)

    @property
    def dispatch(self) -> Dispatch:
        return self._rows[:, 1:-1].astype(np.int8)

    def sweep(self) -> None:
        fleet, bits, random = self._fleet, self._bits, self._random
        episodes, steps = self._loads.shape
        length = min(round(np.exp(random.uniform(*np.log(_WINDOWS)))), steps)
        firsts = np.arange(0, steps - length + 1, length + 1)
        spare = steps - length - firsts[-1]
        firsts += random.choice([0, spare, random.integers(spare + 1)])
        luck = np.tile(random.exponential(size=(len(firsts), fleet.size)), (episodes, 1))
        episode, first = np.arange(episodes).repeat(len(firsts)), np.tile(firsts, episodes)
        times = first + np.arange(length)[:, None]  # (length, windows)

        running, shares = self._rows[episode, times + 1], self._shares[episode, times]
        doubt = (np.abs(running - shares) + shares * (1 - shares)).mean(axis=0)
        edges = np.ptp(running, axis=0)
        group = (luck / (doubt + 0.03 * edges + 0.003)).argsort(axis=1)[:, : bits.shape[1]].T
        others = running @ fleet.capacities
        others -= (self._rows[episode, times[:, None] + 1, group] * fleet.capacities[group]).sum(1)
        left = (self._loads[episode, times] - others)[:, None]
        shortfall = np.maximum(left - bits @ fleet.capacities[group], 0)
        values = bits @ fleet.fuel_costs[group] + fleet.shortfall_penalty * shortfall

        switching = fleet.switching_costs[group]
        norms, numbers = bits @ switching, np.arange(len(bits))[:, None]
        powers, windows = 2 ** np.arange(len(group)), np.arange(len(first))

        def distances(state: np.ndarray) -> Floats:
            return np.asarray(norms[numbers ^ state, windows])

        following = powers @ self._rows[episode, first + length + 1, group]
        values[-1] += distances(following) * (first + length < steps)
        for t in range(length - 1, 0, -1):
            later = values[t].copy()
            for bit, cost in enumerate(switching):
                pairs = later.reshape(-1, 2, 1 << bit, len(windows))
                np.minimum(pairs, pairs[:, ::-1] + cost, out=pairs)
            values[t - 1] += later
        path = [powers @ self._rows[episode, first, group]]
        for row in values:
            path.append((row + distances(path[-1])).argmin(axis=0))
        self._rows[episode, times[:, None] + 1, group] = bits[np.array(path[1:])].swapaxes(1, 2)
