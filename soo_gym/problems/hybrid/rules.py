"""Rules that need no forecast, for one episode or a batch."""

from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym.problems.hybrid.step_model import Amount, Model, State, columns

_FLOAT32 = np.dtype(np.float32)
FULL_ENOUGH = 0.8  # the share of its energy to which cycle charging fills the battery
_ROUNDING = (1e-13, 1.2e-7)  # of the plant's power: a shortfall that starts no generator


def as_action(wanted: Any, share: Amount) -> NDArray[np.float32]:
    """The action that wants these generators (the first axis) and this share of battery power."""
    if isinstance(share, float) and not len(wanted):
        return np.array((share,), _FLOAT32)
    if isinstance(share, float) and isinstance(wanted[0], int):
        return np.array([1.0 if on else -1.0 for on in wanted] + [share], dtype=np.float32)
    signs = np.asarray(wanted, dtype=np.float32)
    signs = signs if len(signs) else signs.reshape(0, *np.shape(share))
    action = np.empty((len(signs) + 1, *signs.shape[1:]), dtype=np.float32)
    action[:-1], action[-1] = 2 * signs - 1, share
    return action.T if action.ndim == 2 else np.moveaxis(action, 0, -1)


class Rules:
    """Each rule takes a state, the load, and whether each generator and the grid are available.

    If these are `observed`, they have been rounded to single precision.
    """

    def __init__(self, model: Model, observed: bool = False) -> None:
        self.model = model
        plant = model.plant
        self._units = list(
            zip(plant.order.tolist(), plant.capacity[plant.order].tolist(), strict=True)
        )
        self._minima = plant.min_output.tolist()
        self._rounding = _ROUNDING[observed] * (plant.total_capacity + plant.battery.power)

    def load_following(
        self, state: State, load: Amount, available: Any, grid: Any = True
    ) -> NDArray[np.float32]:
        """Use the battery first, and the fewest generators that cover the rest."""
        wanted = self._wanted(columns(state), load - self._imports(grid), columns(available), 0.0)
        return as_action(wanted, 0 * load + 1.0)

    def cycle_charging(
        self, state: State, load: Amount, available: Any, grid: Any = True
    ) -> NDArray[np.float32]:
        """Charge whenever generators run, and keep them until the battery is nearly full."""
        state, rest = columns(state), load - self._imports(grid)
        low = state[-1] < FULL_ENOUGH * self.model.plant.battery.energy
        return as_action(self._wanted(state, rest, columns(available), low * rest), 0 * load - 1.0)

    def self_consumption(
        self, state: State, load: Amount, available: Any, grid: Any = True
    ) -> NDArray[np.float32]:
        """Store a surplus and cover the site's own load; generators run only if they must."""
        if not self._units:
            return as_action((), self.model.share(load))
        wanted = self._wanted(columns(state), load - self._imports(grid), columns(available), 0.0)
        return as_action(wanted, self.model.share(load - sum(map(mul, wanted, self._minima))))

    def _imports(self, grid_available: Any) -> Amount:
        grid = self.model.plant.grid
        return 0.0 if grid is None else grid.import_limit * grid_available

    def _wanted(self, state: Any, load: Amount, available: Any, keep: Amount) -> list[Any]:
        """The held generators, then running and then idle ones until the load is covered.

        Running ones are also kept until they cover `keep`.
        """
        size, units = self.model.size, self._units
        need = load - self.model.limits(state[-1])[1] - self._rounding
        keep = self.model.ops.maximum(need, keep - self._rounding)
        wanted: list[Any] = [False] * size
        covered: Amount = 0.0
        running, idle = [], []
        for i, capacity in units:
            on, free = state[i] > 0, state[size + i] == 0
            wanted[i] = held = (on > free) & available[i]
            covered = covered + held * capacity
            running.append((i, capacity, on & free & available[i]))
            idle.append((i, capacity, (free > on) & available[i]))
        for group, target in ((running, keep), (idle, need)):
            for i, capacity, eligible in group:
                taken = eligible & (covered < target)
                wanted[i] = wanted[i] | taken
                covered = covered + taken * capacity
        return wanted
