"""The native batch of a `LoadEnv`: every step is a handful of array operations."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import compress, cycle
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from soo_gym._support import limits
from soo_gym._support.checks import Floats, integer
from soo_gym._support.random import derive, seed_keys
from soo_gym.actions import Mask, check_actions, describe_invalid
from soo_gym.envs.base import check_options, reset_needed
from soo_gym.envs.episodes import Places
from soo_gym.envs.load_env import HISTORY, Given, LoadEnv
from soo_gym.envs.observations import ObservationTable, joined
from soo_gym.envs.settings import BatchFaults, BatchFaultSetting, Fixed, Shared, check_unchanged
from soo_gym.forecasts.faults import ARGUMENTS, Fault
from soo_gym.loads import LoadObservation, Observation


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
    `max_episode_steps` truncates episodes, as Gymnasium's `TimeLimit` does. A problem with state
    overrides `check_extras`, `begin` and `pose`.
    """

    forecast_noise, forecast_bias = BatchFaultSetting(), BatchFaultSetting()
    forecast_drift, forecast_freeze = BatchFaultSetting(), BatchFaultSetting()
    fault_start = BatchFaultSetting()
    site, forecaster = Shared("site"), Shared("forecaster")
    num_envs: Any = Fixed("num_envs")
    autoreset_mode: Any = Fixed("autoreset_mode")

    def __init__(
        self,
        single: LoadEnv,
        num_envs: int,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None = None,
    ) -> None:
        self.single = single
        self.num_envs = count = integer("num_envs", num_envs, 1, limits.NUM_ENVS)
        (size,) = single.observation_space.shape or ()
        limits.check_size(
            "num_envs × the size of an observation", count, size, most=limits.OBSERVED
        )
        unlimited = max_episode_steps is None or max_episode_steps == -1  # as in gym.make
        self._step_limit = 0 if unlimited else integer("max_episode_steps", max_episode_steps, 1)
        self.faults = BatchFaults(single.fault)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**single.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode, self._timed = single.render_mode, single.time_info
        self.problem = single.problem.batched(count)
        self.problem.step_minutes = single.problem.step_minutes
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, count)
        self.observation_space = batch_space(single.observation_space, count)
        self.decision = self.problem.ops.fill(self.problem.start)
        self.steps = np.zeros(count, dtype=np.intp)
        self.observation: Any = None
        self.firsts = np.zeros(count, dtype=np.intp)
        self.positions = np.zeros(count, dtype=np.intp)  # the site's steps at which they begin
        self.lengths = np.zeros(count, dtype=np.intp)
        self._ended = np.zeros(count, dtype=bool)
        self._resets = np.zeros(count, dtype=np.intp)
        self._first_turns = single.episodes.first_turns(count)
        self._keys = seed_keys(None, count)
        self.episode_keys = self._keys.copy()
        self._history: deque[tuple[Floats, Any]] = deque(maxlen=HISTORY)
        self.playing = single.observation_table

    @property
    def fault(self) -> Fault:
        """What is wrong with the forecasts. A new value applies from each copy's next reset."""
        return self.faults.wanted(self.single.fault)

    @fault.setter
    def fault(self, fault: Fault) -> None:
        self.single.fault, self.faults.own = fault, {}

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """A setting's value in each copy, as Gymnasium's own vector environments give it."""
        if name == "fault":
            return tuple(map(Fault._make, zip(*map(self.get_attr, ARGUMENTS), strict=True)))
        if name in ARGUMENTS:
            return tuple(np.broadcast_to(getattr(self, name), self.num_envs).tolist())
        return (getattr(self, name),) * len(self.steps)

    def set_attr(self, name: str, values: Any) -> None:
        """Change a fault's setting to one value, or to a list with one for each copy."""
        if name in (*ARGUMENTS, "fault"):
            setattr(self, name, values)
        else:
            listed = isinstance(values, list | tuple) and len(values) == self.num_envs
            for value in values if listed else [values]:
                check_unchanged(name, getattr(self, name), value)

    @property
    def num_episodes(self) -> int:
        """How many episodes the split holds."""
        return self.single.num_episodes

    def episode_loads(self) -> Floats:
        """The loads in MW of the split's episodes, shape (num_episodes, episode_steps)."""
        return self.single.episode_loads()

    def episode_forecasts(self) -> Floats:
        """The forecasts at each of `episode_loads`, without faults, along a third axis."""
        return self.single.episode_forecasts()

    def read_observation(self, observation: ArrayLike) -> LoadObservation:
        """Split observations into the previous decisions and the loads in MW."""
        return self.single.read_observation(observation)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = check_options(options, (*self.single.reset_options, "reset_mask"))
        mask = self._reset_mask(options.get("reset_mask"))
        key, given, length = self.single.requested(options, self.num_envs)
        where: Any = options.get(key)
        asked = [where]
        if np.ndim(where) > 0:
            asked = list(compress(where, self._one_each(key, where, mask)))
            if any(each is None for each in asked):
                raise ValueError(
                    f"options[{key!r}] must have a value for each environment, not None"
                )
        starts, positions = zip(*(self.single.located(key, x, given) for x in asked), strict=True)
        extras = self.check_extras(options, length, mask)
        own = (
            None if given is None or given.loads is None else self._appended(mask, given, positions)
        )
        if seed is not None:
            keys = seed_keys(seed, self.num_envs)
            seeded = mask & np.not_equal(np.array(seed, dtype=object), None)  # type: ignore[call-overload]
            self._keys[seeded], self._resets[seeded] = keys[seeded], 0
            super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        self._restart(mask)
        if where is not None or own is not None:
            self.positions[mask] = positions
        if given is not None:
            own = own or self._appended(mask, given, self.positions[mask].tolist())
            (self.playing, self.firsts), self.lengths[mask] = own, length
        elif where is not None:
            self.firsts[mask] = starts
        self.begin(mask, extras)
        when = masked(self.single.when(self.positions.copy()), mask.copy()) if self._timed else {}
        return self._next_round(), self._reset_info(mask) | when

    def check_extras(self, options: dict[str, Any], steps: int, mask: Mask) -> Any:
        """Check any `extra_options` for episodes of `steps`, before anything has changed."""

    def begin(self, mask: Mask, extras: Any) -> None:
        """Give these episodes their first `decision`; `extras` is None at an automatic reset."""
        self.decision = self.problem.ops.where(mask, self.problem.start, self.decision)

    def pose(self, loads: Floats) -> None:
        """Give the problem the `inputs` of the round that each environment has reached."""
        self.problem.load = loads

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        problem, resting = self.problem, self.resting()
        checked, valid = check_actions(self.single_action_space, actions, self.num_envs)
        if valid is not True and (invalid := ~valid & ~resting).any():
            raise ValueError(describe_invalid(self.single_action_space, actions, invalid))
        decision, values = problem.play_batch(self.decision, checked)
        hitting, switching = values["hitting_cost"], values["switching_cost"]
        if self.render_mode is not None:
            self._history.append((problem.load.copy(), self.single.traced(decision, values)))
        if self._timed:
            values |= self.single.when(self.positions + self.steps)
        self.decision = decision
        self.steps += 1
        info = masked(values, ~resting)
        if np.count_nonzero(resting):
            hitting[resting] = switching[resting] = 0
            info |= self._autoreset(resting)
        truncated = self.steps == self.lengths
        if self._step_limit:
            truncated |= self.steps == self._step_limit
        self._ended = truncated.copy()
        self._next_round()
        if self.render_mode == "human":
            self.render()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = {"final_obs": self.observation, "final_info": masked(values, truncated.copy())}
            info = masked(values, ~truncated) | masked(final, truncated.copy())
            info |= self._autoreset(truncated)
            self._next_round()
        elif self.autoreset_mode is AutoresetMode.SAME_STEP:
            # Masked out, but present: TorchRL learns the keys of `info` from the first steps.
            info |= masked({"episode_index": np.zeros_like(self.firsts)}, truncated.copy())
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

    def _reset_info(self, mask: Mask) -> dict[str, Any]:
        index = np.where(mask, self.single.episodes.index_of(self.firsts), 0)
        return masked({"episode_index": index}, mask.copy())

    def _autoreset(self, mask: Mask) -> dict[str, Any]:
        self._restart(mask)
        self.begin(mask, None)
        return self._reset_info(mask)

    def _restart(self, mask: Mask) -> None:
        """Start the selected environments on their next episodes of the split."""
        episodes, resets = self.single.episodes, self._resets[mask]
        self.episode_keys[mask] = keys = derive(self._keys[mask], resets)
        self.firsts[mask] = episodes.choose(keys, self._first_turns[mask] + resets)
        self.positions[mask] = episodes.positions[self.firsts[mask]]
        self._resets[mask] += 1
        self.lengths[mask] = episodes.steps
        self.faults.renew(mask, self.single.fault)
        self.steps[mask] = 0
        self._ended = self._ended & ~mask

    def _appended(
        self, mask: Mask, given: Given, positions: Sequence[int]
    ) -> tuple[ObservationTable, Places]:
        """A table with given series at its end, without earlier ones that nobody still plays.

        Returns it with every environment's starting point in it.
        """
        split, ahead = self.single.observation_table.series, self.single.forecast_steps
        rows = np.flatnonzero(mask).tolist()
        series = [*given.others.values(), *([] if given.loads is None else [given.loads])]
        rows = rows if max(map(len, (*series, positions))) > 1 else rows[:1]  # else all share one
        pieces = [self.single.series_of(given, *each) for each in zip(rows, cycle(positions))]
        playing = (self.firsts >= len(split.loads)) & ~mask
        kept = self.firsts[playing].min(initial=len(self.playing.loads))
        whole = joined([split, self.playing.series.part(slice(kept, None)), *pieces], ahead)
        firsts = self.firsts - playing * (kept - len(split.loads))
        firsts[mask] = len(whole.loads) - len(pieces[0].loads) * np.arange(len(pieces), 0, -1)
        return ObservationTable(whole, self.problem, ahead), firsts

    def _next_round(self) -> Observation:
        problem, places = self.problem, self.firsts + self.steps
        loads, rows = self.playing.read(places, self.episode_keys, self.steps, self.faults.running)
        self.pose(loads)
        rows[:, : problem.width] = problem.features(self.decision)
        self.observation = rows
        return rows
