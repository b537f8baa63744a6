"""Showing an SB3 model its observations as the wrappers of its training did."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

Change = Callable[[Any], Any]  # of one observation or a batch

UNNORMALIZED = (
    "the model seems to have been trained under VecNormalize, and its costs will be wrong without "
    "those statistics; give them as agents.load(model, normalize=FILE) or --normalize FILE, or "
    "pass normalize=False if it needs none"
)
UNMASKED = (
    "MaskablePPO acts without action masks here, so it may take actions that it never learnt; give "
    "agents.load(model, action_masks=...) a function of the observation, or False if it needs none"
)
_CONVINCING = 32  # so many normalised values are never all within [0, 1]
_NORMALIZERS = wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation
_CHANGERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


@dataclass(frozen=True)
class Stack:
    """The last `count` observations, oldest first, in one row.

    Before an episode's start they are `padding`, or its first observation if that is None.
    """

    count: int
    padding: Any = 0.0

    def push(self, frames: Any, observation: Any, starts: Any) -> Any:
        latest = observation[..., None, :]
        blank = np.empty((*observation.shape[:-1], self.count, latest.shape[-1]), latest.dtype)
        blank[...] = latest if self.padding is None else self.padding
        if frames is not None and np.shape(frames) != blank.shape:
            raise ValueError(f"state holds frames of shape {np.shape(frames)}, not {blank.shape}")
        restarted = np.reshape(starts, (-1, 1, 1) if observation.ndim > 1 else ())
        kept = blank if frames is None else np.where(restarted, blank, frames)
        return np.concatenate([kept[..., 1:, :], latest], axis=-2)


@dataclass(frozen=True)
class Preprocessed:
    """An SB3 model whose `predict` takes the environment's own observations.

    Attributes:
        steps: What was done to an observation, innermost first.
        masks: Gives MaskablePPO the actions allowed at an observation.
        actions: Turns an observation and the model's choice into the environment's action.
    """

    model: Any
    steps: Sequence[Change | Stack] = ()
    masks: Change | None = None
    actions: Callable[[Any, Any], Any] | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """As in SB3. With stacks, `state` holds the frames of each and then the model's own."""
        stacks = sum(isinstance(step, Stack) for step in self.steps)
        *before, own = (state or [None] * (stacks + 1)) if stacks else [state]
        shown, after = observation, []
        for step in self.steps:
            if isinstance(step, Stack):
                starts = False if episode_start is None else episode_start
                after.append(step.push(before.pop(0), np.asarray(shown), starts))
                shown = after[-1].reshape(*np.shape(shown)[:-1], -1)
            else:
                shown = step(shown)
        if stacks:
            shown = shown.reshape(*shown.shape[:-1], *self.model.observation_space.shape)
        if action_masks is None and self.masks is not None:
            action_masks = self.masks(observation)
        options = {} if action_masks is None else {"action_masks": action_masks}
        action, own = self.model.predict(
            shown, state=own, episode_start=episode_start, deterministic=deterministic, **options
        )
        if self.actions is not None:
            action = self.actions(observation, action)
        return action, (*after, own) if stacks else own


def is_sb3(policy: Any) -> bool:
    """Whether `policy` is a model of SB3 or of a package built on it."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def is_maskable(model: Any) -> bool:
    return any(kind.__name__ == "MaskablePPO" for kind in type(model).__mro__)


def wrappers_of(env: Any) -> Iterator[Any]:
    """SB3's wrappers, then those of its first environment, then that one, as far as reachable."""
    while isinstance(env, gym.Env | gym.vector.VectorEnv) or hasattr(env, "step_wait"):
        yield env
        if isinstance(env, gym.Env) and not isinstance(env, gym.Wrapper):
            return
        own = vars(env)  # SB3's wrappers pass unknown attributes on
        below = own.get("venv", own.get("env", own.get("envs")))
        env = below[0] if isinstance(below, list) else below


def steps_of(env: Any) -> list[Change | Stack]:
    """What the wrappers of `env` do to observations. Warns of any that it cannot redo.

    Around a user's own environment, a safety layer is given what Gymnasium's wrappers below it
    have made, so only SB3's count.
    """
    from stable_baselines3.common import vec_env

    layers = list(wrappers_of(env))[::-1]
    ours = bool(layers) and hasattr(layers[0], "read_observation")
    steps: list[Change | Stack] = []
    unknown = []
    for layer in layers:
        if isinstance(layer, vec_env.VecNormalize):
            stacked = any(isinstance(step, Stack) for step in steps)
            change = partial(normalize_stack, layer) if stacked else layer.normalize_obs
            steps += [change] if layer.norm_obs else []
        elif isinstance(layer, vec_env.VecFrameStack) and _flat(layer.venv):
            steps.append(Stack(layer.stacked_obs.n_stack))
        elif isinstance(layer, vec_env.VecEnvWrapper):
            unknown += [type(layer).__name__] * _changes_spaces(layer, layer.venv)
        elif isinstance(layer, vec_env.SubprocVecEnv) and not layer.closed:
            kinds: Any = (gym.ObservationWrapper, wrappers.FrameStackObservation)
            unknown += ["a wrapper in SubprocVecEnv"] * layer.env_is_wrapped(kinds, 0)[0]
        elif not ours or isinstance(layer, wrappers.FlattenObservation):
            continue
        elif isinstance(layer, _NORMALIZERS):
            steps.append(partial(_normalize, layer))
        elif isinstance(layer, wrappers.FrameStackObservation) and _flat(layer.env):
            padding = None if layer.padding_type == "reset" else layer.padding_value
            steps.append(Stack(layer.stack_size, padding))
        elif isinstance(layer, _CHANGERS):
            unknown.append(type(layer).__name__)
    if unknown:
        warn(
            f"the model was trained behind {', '.join(unknown)}, which soo-gym cannot redo, so its "
            "costs may be wrong; pass a function that makes the same changes around model.predict"
        )
    return steps


def choices_of(env: Any) -> Any:
    """The `choices` of a wrapper that offers a few discrete actions, if `env` has one."""
    found = (vars(layer).get("choices") for layer in wrappers_of(env))
    return next((choices for choices in found if hasattr(choices, "masks")), None)


def normalizes(env: Any) -> bool:
    """Whether `env` has a VecNormalize, whatever that is set to normalise."""
    return any(hasattr(type(layer), "normalize_obs") for layer in wrappers_of(env))


def looks_normalized(model: Any, shown: slice | None = None) -> bool:
    """Whether what a model keeps of its training suggests normalised observations.

    Ours show the previous decision within [0, 1], where normalised values seldom stay. `shown`
    says where that is in an observation, if not at the start.
    """
    # SB3 keeps the original observation for VecNormalize, but also for any replay buffer.
    if model._last_original_obs is None:
        return False
    last, space = model._last_obs, model.observation_space
    if isinstance(last, np.ndarray) and isinstance(space, gym.spaces.Box):
        shown = shown or slice(int(((space.low == 0) & (space.high == 1)).argmin()))
        values = last.reshape(len(last), -1)[:, shown]
        if ((values < 0) | (values > 1)).any():
            return True
        if values.size >= _CONVINCING or (values.size and np.isin(values, (0, 1)).all()):
            return False
    return not hasattr(model, "replay_buffer")


def as_trained(policy: Any) -> Any:
    """A live SB3 model behind the preprocessing of its own environment; anything else as it is."""
    if not is_sb3(policy):
        return policy
    env = policy.get_env()
    steps, choices, maskable = steps_of(env), choices_of(env), is_maskable(policy)
    if not normalizes(env) and looks_normalized(policy):
        warn(UNNORMALIZED)
    if maskable and not choices and (env is None or not policy.rollout_buffer.action_masks.all()):
        warn(UNMASKED)
    if choices:
        return Preprocessed(policy, steps, choices.masks if maskable else None, choices.actions)
    return Preprocessed(policy, steps) if steps else policy


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def normalize_stack(statistics: Any, row: Any) -> Any:
    """Apply a VecNormalize to stacked frames, which it may know as a table and not as one row."""
    table = row.reshape(*row.shape[:-1], *statistics.observation_space.shape)
    return statistics.normalize_obs(table).reshape(row.shape)


def _normalize(wrapper: Any, observation: Any) -> Any:
    mean, variance = wrapper.obs_rms.mean.ravel(), wrapper.obs_rms.var.ravel()
    return ((observation - mean) / np.sqrt(variance + wrapper.epsilon)).astype(np.float32)


def _flat(env: Any) -> bool:
    return len(env.observation_space.shape or ()) == 1


def _changes_spaces(wrapper: Any, below: Any) -> bool:
    spaces = [(each.observation_space, each.action_space) for each in (wrapper, below)]
    return spaces[0] != spaces[1]
