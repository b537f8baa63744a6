"""The native batch of a `LoadEnv`: every step is a handful of array operations."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from soo_gym._support.checks import Floats, integer
from soo_gym._support.random import derive, seed_keys
from soo_gym.actions import Mask, check_actions, describe_invalid
from soo_gym.envs.base import check_options, reset_needed
from soo_gym.envs.episodes import hold_last
from soo_gym.envs.load_env import HISTORY, LoadEnv
from soo_gym.envs.tape import Tape
from soo_gym.loads import Observation, Reading


def masked(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Add the `_key` masks with which a vector environment's `info` marks who has a value."""
    return values | dict.fromkeys(["_" + key for key in values], mask)


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name, known.name.lower()):
            return known
    names = ", ".join(repr(known.value) for known in AutoresetMode)
    raise ValueError(f"autoreset_mode must be an AutoresetMode or one of {names}, got {mode!r}")


class LoadVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `single`. Under `reset(seed=s)`, copy i acts as `single` under s + i.

    `reset` takes the single environment's options, with one value for all copies or one for
    each, and "reset_mask". In same-step mode `info["final_obs"]` is one dense array.
    """

    def __init__(self, single: LoadEnv, num_envs: int, autoreset_mode: AutoresetMode | str) -> None:
        self.single = single
        self.num_envs = count = integer("num_envs", num_envs, 1)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**single.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = single.render_mode
        self.problem = single.problem.batched(count)
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, count)
        self.observation_space = batch_space(single.observation_space, count)
        self.decision = self.problem.ops.fill(self.problem.start)
        self.steps = np.zeros(count, dtype=np.intp)
        self.observation: Any = None
        self._starts = np.zeros(count, dtype=np.intp)
        self._lengths = np.zeros(count, dtype=np.intp)
        self._ended = np.zeros(count, dtype=bool)
        self._resets = np.zeros(count, dtype=np.intp)
        self._keys = seed_keys(None, count)
        self._episode_keys = self._keys.copy()
        self._history: deque[tuple[Floats, Any]] = deque(maxlen=HISTORY)
        self._tape = single.tape

    @property
    def num_episodes(self) -> int:
        """How many episodes the split holds."""
        return self.single.num_episodes

    def episode_loads(self) -> Floats:
        """The loads in MW of the split's episodes, shape (num_episodes, episode_steps)."""
        return self.single.episode_loads()

    def read_observation(self, observation: Any) -> Reading:
        """Split observations into the previous decisions and the loads in MW."""
        return self.problem.read(observation)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = check_options(options, ("episode", self.problem.load_key, "reset_mask"))
        mask = self._reset_mask(options.get("reset_mask"))
        episodes, loads = self.single.requested(options, ndim=(1, 2))
        if loads is not None and loads.ndim == 2:
            loads = loads[self._one_each(self.problem.load_key, loads, mask)]
        if np.ndim(episodes) > 0:
            picked = np.asarray(episodes)[self._one_each("episode", episodes, mask)].tolist()
            starts: Any = [self.single.episodes.start_of(episode) for episode in picked]
        else:
            starts = None if episodes is None else self.single.episodes.start_of(episodes)
        if seed is not None:
            keys = seed_keys(seed, self.num_envs)
            seeded = mask & np.not_equal(np.array(seed, dtype=object), None)  # type: ignore[call-overload]
            self._keys[seeded], self._resets[seeded] = keys[seeded], 0
            super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        self._begin(mask)
        if starts is not None:
            self._starts[mask] = starts
        if loads is not None:
            self._play(mask, loads)
        return self._next_round(), {}

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        problem, resting = self.problem, self.resting()
        checked, valid = check_actions(self.single_action_space, actions, self.num_envs)
        if valid is not True and (invalid := ~valid & ~resting).any():
            raise ValueError(describe_invalid(self.single_action_space, actions, invalid))
        decision = problem.decide(checked)
        hitting = problem.hitting_cost(decision)
        switching = problem.distance(self.decision, decision)
        if self.render_mode is not None:
            self._history.append((problem.load.copy(), decision))
        self.decision = decision
        self.steps += 1
        if np.count_nonzero(resting):
            hitting[resting] = switching[resting] = 0
            self._begin(resting)
        values = {
            "hitting_cost": hitting,
            "switching_cost": switching,
            problem.decision_key: problem.describe(decision),
            problem.load_key: problem.load,
        }
        info = masked(values, ~resting)
        truncated = self.steps == self._lengths
        self._ended = truncated.copy()
        self._next_round()
        if self.render_mode == "human":
            self.render()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = {"final_obs": self.observation, "final_info": masked(values, truncated.copy())}
            info = masked(values, ~truncated) | masked(final, truncated.copy())
            self._begin(truncated)
            self._next_round()
        terminated = np.zeros(self.num_envs, dtype=bool)
        return self.observation, -(hitting + switching), terminated, truncated, info

    def resting(self) -> Mask:
        """The environments that spend the next step on their reset. Raises if no step is due."""
        stopped = self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any()
        if self.observation is None or stopped:
            raise reset_needed(self.observation is not None)
        return self._ended

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frames = []
        for i, steps in enumerate(
            self.steps.tolist()[: 1 if self.render_mode == "human" else None]
        ):
            recent = list(self._history)[-steps:] if steps else []
            frames.append(self.single.draw(steps, [(load[i], x[i]) for load, x in recent]))
        return None if self.render_mode == "human" else tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "single"):  # Gymnasium 1.2 also closes one whose arguments were refused
            self.single.close()

    def _reset_mask(self, given: Any) -> Mask:
        mask = np.ones(self.num_envs, dtype=bool) if given is None else np.array(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise ValueError(
                f"options['reset_mask'] must hold {self.num_envs} booleans, at least one of them "
                f"true; got {mask.dtype} of shape {mask.shape}"
            )
        if self.observation is None and not mask.all():
            raise ValueError("options['reset_mask'] must select every environment at first")
        return mask

    def _one_each(self, name: str, values: Any, mask: Mask) -> Mask:
        if len(values) != self.num_envs:
            raise ValueError(
                f"options[{name!r}] must be one for all environments or one for each of "
                f"{self.num_envs}, got {len(values)}"
            )
        return mask

    def _begin(self, mask: Mask) -> None:
        """Start the selected environments on episodes drawn from the split."""
        keys = derive(self._keys[mask], self._resets[mask])
        self._episode_keys[mask] = keys
        self._resets[mask] += 1
        self._starts[mask] = self.single.episodes.draw(keys)
        self._lengths[mask] = self.single.episodes.steps
        self.steps[mask] = 0
        self.decision = self.problem.ops.where(mask, self.problem.start, self.decision)
        self._ended = self._ended & ~mask

    def _play(self, mask: Mask, loads: Floats) -> None:
        """Append given loads to the series, dropping earlier ones that nobody still plays."""
        split, series = self.single.tape.loads, self._tape.loads
        playing = self._starts >= len(split)
        kept = self._starts[playing].min(initial=len(series))
        self._starts[playing] -= kept - len(split)
        rows = np.atleast_2d(hold_last(loads, self.single.forecast_steps))
        series = np.concatenate([split, series[kept:], rows.ravel()])
        self._tape = Tape(series, self.problem, self._tape.forecaster)
        self._starts[mask] = len(series) - rows.shape[1] * np.arange(len(rows), 0, -1)
        self._lengths[mask] = loads.shape[-1]

    def _next_round(self) -> Observation:
        problem = self.problem
        places = self._starts + self.steps
        problem.load, rows = self._tape.read(places, self._episode_keys, self.steps)
        rows[:, : problem.width] = problem.features(self.decision)
        self.observation = rows
        return rows
