"""The native batch of HybridMicrogrid-v0 and GridMicrogrid-v0."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from soo_gym._support import limits
from soo_gym._support.checks import Floats, integer
from soo_gym.actions import Mask
from soo_gym.envs.base import reset_needed
from soo_gym.envs.plant_env import DRAWN, Extras, HybridMicrogridEnv
from soo_gym.envs.settings import settings_of
from soo_gym.envs.vector import LoadVectorEnv
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.step_model import Inputs


@settings_of(HybridMicrogridEnv)
class HybridMicrogridVectorEnv(LoadVectorEnv):
    """What `gym.make_vec` builds; it takes every argument of the single environment.

    Each option of `reset`, and each entry of its "state", is one for all copies or one for each.
    """

    plant: Plant
    random_energy: bool
    single: HybridMicrogridEnv
    problem: HybridProblem

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        single = HybridMicrogridEnv(**arguments)
        sizes = integer("num_envs", num_envs, 1, limits.NUM_ENVS), single.plant.size + 4
        limits.check_size("num_envs × (the generators + 4)", *sizes, most=limits.PLANT_BATCH)
        super().__init__(single, num_envs, autoreset_mode, max_episode_steps)
        self._size = self.plant.size
        self._drawn: Mask = np.ones((self._size + self.problem.on_grid, num_envs), dtype=bool).T
        self._drawn_at = self.steps.copy()
        self._given: dict[int, NDArray[np.int8]] = {}  # by copy, for the episodes under way

    def check_extras(self, options: dict[str, Any], steps: int, mask: Mask) -> Extras:
        return self.single.check_extras(options, steps, self.num_envs)

    def begin(self, mask: Mask, extras: Extras | None) -> None:
        extras, problem, single = extras or Extras(), self.problem, self.single
        self._given = {i: table for i, table in self._given.items() if not mask[i]}
        if extras.available is not None:
            self._given |= {i: extras.available[i] for i in np.flatnonzero(mask).tolist()}
        problem.grid_may_fail = np.full(self.num_envs, single.grid_may_fail(None))
        problem.grid_may_fail[[*self._given]] = [*map(single.grid_may_fail, self._given.values())]
        if extras.states is not None or self.random_energy or isinstance(problem.start, np.ndarray):
            states = single.first_states(extras, self.episode_keys)
            problem.start = np.where(mask[:, None], states, problem.start)
        super().begin(mask, extras)

    def pose(self, loads: Floats) -> None:
        model, steps, table = self.problem.model, self.steps, self.playing.series.prices
        available = model.all_available
        up: Any = True
        if self.single.has_outages:
            # A step's draws can flip a state, so they must not be applied twice.
            moved = (steps != self._drawn_at) | (steps == 0)
            drawn = outages.advance(model, self.episode_keys, steps, self._drawn)
            self._drawn = drawn if moved.all() else np.where(moved[:, None], drawn, self._drawn)
            self._drawn_at = steps.copy()
        if self.single.has_outages or self._given:
            parts = self._drawn.copy(order="K")
            for i, given in self._given.items():
                row = given[min(steps[i], len(given) - 1)]
                parts[i] = np.where(row == DRAWN, parts[i], row)
            available, up = parts[:, : self._size], table is None or parts[:, -1]
        if table is None:
            self.problem.inputs = Inputs(loads, available)
        else:
            places = self.firsts + steps
            prices = table[places, 0], table[places, 1]
            self.problem.inputs = Inputs(loads, available, *prices, up, table, places)

    def episode_availability(self) -> Mask:
        """Which generators are available in each copy's episode, shape (num_envs, steps, n).

        The steps are those of the longest episode.
        """
        return np.array(self._availability())[..., : self._size]

    def episode_conditions(self) -> list[dict[str, Any]]:
        """For each copy's episode, the keyword arguments of `soo_gym.hybrid_optimum`."""
        starts = self.problem.ops.fill(self.problem.start)
        episodes = zip(self.firsts, self.lengths, self._availability(), starts, strict=True)
        return [
            self.single.conditions(self.playing.series.part(slice(t, t + n)), available[:n], start)
            for t, n, available, start in episodes
        ]

    def _availability(self) -> list[Mask]:
        if self.observation is None:
            raise reset_needed(False)
        steps, keys = int(self.lengths.max()), self.episode_keys[:, None]
        return [self.single.availability(x, steps, self._given.get(i)) for i, x in enumerate(keys)]
