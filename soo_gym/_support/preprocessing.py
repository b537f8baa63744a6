"""Showing an SB3 model its observations as the wrappers of its training did."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from soo_gym._support.wrapper_stack import Hidden, Record, is_transparent, record_of, wrappers_of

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
UNREPEATABLE = (
    "the model was trained behind {}. Its costs may be wrong, since soo-gym cannot repeat what "
    "that does to observations or actions; pass a function that does the same around model.predict"
)
_CONVINCING = 32  # so many normalised values are never all within [0, 1]
_NORMALIZERS = wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation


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
class Hold:
    """Action repeat, as `Frugal` does it: the model decides once in `rounds`.

    Attributes:
        stacks: How many frame stacks are below it, and so get a frame in every round.
        choice: Whether it holds a discrete choice, which becomes an action anew in each round.
    """

    rounds: int
    stacks: int
    choice: bool


@dataclass(frozen=True)
class Preprocessed:
    """An SB3 model whose `predict` takes the environment's own observations, in every round.

    Attributes:
        steps: What was done to an observation, innermost first.
        masks: Gives MaskablePPO the actions allowed at an observation.
        actions: Turns an observation and the model's choice into the environment's action.
        hold: For how long an action was held.
    """

    model: Any
    steps: Sequence[Change | Stack] = ()
    masks: Change | None = None
    actions: Callable[[Any, Any], Any] | None = None
    hold: Hold | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """As in SB3. `state` has any stacks' frames, any held action, and the model's own."""
        hold, stacks = self.hold, sum(isinstance(step, Stack) for step in self.steps)
        parts = stacks + (hold is not None)
        *before, own = (state or [None] * (parts + 1)) if parts else [state]
        left, held = (before.pop() if hold else None) or (0, None)
        starts = False if episode_start is None else episode_start
        due = np.logical_or(starts, left == 0)
        shown, after = observation, list[Any]()
        for step in self.steps:
            if isinstance(step, Stack):
                old, below = before.pop(0), hold is not None and len(after) < hold.stacks
                after.append(_renewed(due | below, step.push(old, np.asarray(shown), starts), old))
                shown = after[-1].reshape(*np.shape(shown)[:-1], -1)
            else:
                shown = step(shown)
        if stacks:
            shown = shown.reshape(*shown.shape[:-1], *self.model.observation_space.shape)
        if action_masks is None and self.masks is not None:
            action_masks = self.masks(observation)
        options = {} if action_masks is None else {"action_masks": action_masks}
        action, memory = self.model.predict(
            shown, state=own, episode_start=episode_start, deterministic=deterministic, **options
        )
        convert: Change = partial(self.actions, observation) if self.actions else lambda same: same
        if hold:
            held = _renewed(due, action if hold.choice else convert(action), held)
            action = convert(held.copy()) if hold.choice else held.copy()
            after.append((np.where(due, hold.rounds, left) - 1, held))
            memory = tuple(map(partial(_renewed, due, axis=1), memory, own)) if own else memory
        else:
            action = convert(action)
        return action, (*after, memory) if parts else memory


def _renewed(due: Any, new: Any, old: Any, axis: int = 0) -> Any:
    """`new` for the episodes, along `axis`, in which a decision is due, and `old` for the rest."""
    if old is None or due.all() or not due.any():
        return new if due.any() else old
    return np.where(due.reshape(-1, *[1] * (new.ndim - axis - 1)), new, old)


def is_sb3(policy: Any) -> bool:
    """Whether `policy` is a model of SB3 or of a package built on it."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def is_maskable(model: Any) -> bool:
    return any(kind.__name__ == "MaskablePPO" for kind in type(model).__mro__)


def steps_of(env: Any) -> list[Change | Stack]:
    """What the wrappers of `env` do to observations. Warns of any that it cannot see or repeat.

    Around a user's own environment, a safety layer is given what Gymnasium's wrappers below it
    have made, so only SB3's count.
    """
    from stable_baselines3.common import vec_env

    layers = list(wrappers_of(env))[::-1]
    ours = layers and (
        isinstance(layers[0], Hidden) or getattr(layers[0], "read_observation", None)
    )
    steps: list[Change | Stack] = []
    unknown: list[str] = []
    flat = True  # whether Gymnasium's wrappers so far leave an observation as one row
    for layer in layers:
        kind = type(layer)
        if isinstance(layer, vec_env.VecNormalize):
            stacked = any(isinstance(step, Stack) for step in steps)
            change = partial(normalize_stack, layer) if stacked else layer.normalize_obs
            steps += [change] if layer.norm_obs else []
        elif kind is vec_env.VecFrameStack and len(layer.venv.observation_space.shape or ()) == 1:
            steps.append(Stack(layer.stacked_obs.n_stack))
        elif not (isinstance(layer, vec_env.VecEnvWrapper) or ours):
            continue
        elif isinstance(layer, Hidden):
            unknown.append(layer)
        elif kind is wrappers.FlattenObservation:
            flat = True
        elif kind in _NORMALIZERS:
            steps.append(partial(_normalize, layer))
        elif kind is wrappers.FrameStackObservation and flat:
            padding = None if layer.padding_type == "reset" else layer.padding_value
            steps.append(Stack(layer.stack_size, padding))
            flat = False
        elif isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper | vec_env.VecEnvWrapper):
            unknown += [] if is_transparent(kind) else [kind.__name__]
    if unknown:
        warn(UNREPEATABLE.format(", ".join(unknown)))
    return steps


def record_of_training(model: Any) -> Record:
    """Our wrappers in the environment that a model has, or else in the one that it was made for."""
    return record_of(model if model.get_env() is None else model.get_env())


def hold_of(record: Record) -> Hold | None:
    """How the wrappers of a record held actions, if they did."""
    names, holds = [name for name, _ in record], [x for name, x in record if name == "Frugal"]
    if len(holds) > 1:
        warn(UNREPEATABLE.format("more than one Frugal"))
    if len(holds) != 1:
        return None
    choice = "DiscreteDispatch" in names[: names.index("Frugal")]
    return Hold(holds[0]["k"], holds[0]["stacks"], choice)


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
    record = record_of_training(policy)
    if "DiscreteDispatch" in dict(record) and not choices:
        raise ValueError(
            "the model chooses among the actions of a DiscreteDispatch that it no longer has; "
            "pass agents.load(model)"
        )
    masks = choices.masks if choices and maskable else None
    actions, hold = choices.actions if choices else None, hold_of(record)
    return Preprocessed(policy, steps, masks, actions, hold) if steps or choices or hold else policy


def check_spaces(policy: Any, envs: Any) -> None:
    """Refuse a model of another step, and warn if wrappers that it has lost changed its spaces."""
    if not is_sb3(policy):
        return
    ours, given = (
        dict(record).get("environment", {}).get("step_minutes")
        for record in (record_of_training(policy), record_of(envs))
    )
    if ours not in (None, given):
        raise ValueError(f"the model was trained with step_minutes={ours}, not {given}")
    if policy.get_env() is not None:
        return
    acts = isinstance(policy.action_space, gym.spaces.Box)  # else it may be another action mode
    if policy.observation_space != envs.single_observation_space or (
        acts and policy.action_space != envs.single_action_space
    ):
        warn(UNREPEATABLE.format("a wrapper that changed its spaces"))


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def normalize_stack(statistics: Any, row: Any) -> Any:
    """Apply a VecNormalize to stacked frames, which it may know as a table and not as one row."""
    table = row.reshape(*row.shape[:-1], *statistics.observation_space.shape)
    return statistics.normalize_obs(table).reshape(row.shape)


def _normalize(wrapper: Any, observation: Any) -> Any:
    mean, variance = wrapper.obs_rms.mean.ravel(), wrapper.obs_rms.var.ravel()
    return ((observation - mean) / np.sqrt(variance + wrapper.epsilon)).astype(np.float32)
