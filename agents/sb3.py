"""A model of Stable-Baselines3 or sb3-contrib as one of our agents."""

import copy
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from soo_gym._support import preprocessing
from soo_gym._support.preprocessing import Change, Preprocessed, Stack
from soo_gym._support.wrapper_stack import record_of, wrappers_of
from soo_gym.agents.interface import Interface
from soo_gym.agents.sb3_files import read_model, read_statistics, statistics_beside
from soo_gym.agents.trained import TrainedAgent
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions import described, description_of
from soo_gym.envs.descriptions.base import Description
from soo_gym.loads import LOAD_LIMIT


class SB3Agent(TrainedAgent):
    """Takes the environment's own observations, and keeps any memory in the `state` of `predict`.

    Args:
        predictor: The model behind the preprocessing of its training.
        choices: The discrete actions that it learnt in place of the environment's, if known.
        needs_masks: Whether it is MaskablePPO, and was neither given masks nor told to do without.
    """

    def __init__(
        self, predictor: Preprocessed, interface: Interface, choices: Any, needs_masks: bool
    ) -> None:
        self._predictor, self._choices, self._needs_masks = predictor, choices, needs_masks
        record = dict(preprocessing.record_of_training(predictor.model))
        self._discrete = record.get("DiscreteDispatch", {})  # the wrapper's arguments
        details = {"agent": type(predictor.model).__name__.lower()}
        super().__init__(predictor.model, interface, details, interface)

    def for_env(self, env: Any) -> Self:
        normalized = any(not isinstance(step, Stack) for step in self._predictor.steps)
        if normalized and _normalizes_observations(env):
            raise ValueError(
                "the agent normalises observations itself, so give it the environment without "
                "VecNormalize"
            )
        agent, given = copy.copy(self), dict(record_of(env))
        own, choices = self.model.action_space, preprocessing.choices_of(env)
        if choices:
            if own != spaces.Discrete(choices.n):
                raise ValueError(
                    f"the model acts in {own}, and the wrapper has {choices.n} actions"
                )
            if self._discrete and self._discrete != given.get("DiscreteDispatch"):
                preprocessing.warn(f"the model learnt other discrete actions: {self._discrete}")
            agent._choices = choices
        agent = super(SB3Agent, agent).for_env(env)
        if choices:
            agent._answer_in(replace(agent._acting, action_space=own))
        if "Frugal" in given:  # the environment holds the actions itself
            agent._acts = replace(agent._acts, hold=None)
        return agent

    def _answer_in(self, acting: Interface) -> None:
        super()._answer_in(acting)
        own, choices, predictor = self.model.action_space, self._choices, self._predictor
        if isinstance(own, spaces.Discrete) and isinstance(acting.action_space, spaces.Box):
            choices = choices or acting.description.choices(acting.problem, **self._discrete)
            if choices.n != own.n:
                raise ValueError(
                    f"the model has {own.n} actions, not the usual {choices.n}; load it for the "
                    "environment in the discrete wrapper of its training first"
                )
            predictor = replace(predictor, actions=choices.actions)
        if choices and self._needs_masks:
            predictor = replace(predictor, masks=choices.masks)
        self._acts = predictor

    def _act(
        self, batch: Any, state: Any, starts: Any, deterministic: bool, action_masks: Any = None
    ) -> tuple[Any, Any]:
        if self._needs_masks and action_masks is None and self._acts.masks is None:
            preprocessing.warn(preprocessing.UNMASKED)
        starts = None if starts is None else np.broadcast_to(starts, len(batch)).copy()
        return self._acts.predict(batch, state, starts, deterministic, action_masks)


def open_sb3(source: Any, env: Any, normalize: Any, action_masks: Any) -> SB3Agent:
    """The agent for a model or its zip, acting in its own action space. See `agents.load`."""
    zipped = isinstance(source, Path)
    model, name = (read_model(source), str(source)) if zipped else (source, "the model")
    trained_in = model.get_env()
    steps = preprocessing.steps_of(trained_in)
    interface = _of_env(model, steps)
    if interface is None:
        interface, stack = _of_spaces(model, name)
        if stack and not any(isinstance(step, Stack) for step in steps):
            steps.insert(0, stack)

    if normalize not in (None, False):
        if _normalizes_observations(trained_in):
            raise ValueError("the model brings its own VecNormalize, so leave normalize out")
        steps = _normalized(steps, normalize, interface, model)
    elif normalize is None and not any(map(preprocessing.normalizes, (trained_in, env))):
        latest = math.prod(model.observation_space.shape) - interface.observation_size
        if zipped and (file := statistics_beside(source)):
            preprocessing.warn(f"{name}: {preprocessing.UNNORMALIZED}. {file} may be that file")
        elif preprocessing.looks_normalized(model, slice(latest, latest + interface.width)):
            preprocessing.warn(f"{name}: " * zipped + preprocessing.UNNORMALIZED)

    maskable = preprocessing.is_maskable(model)
    if action_masks not in (None, False) and not (maskable and callable(action_masks)):
        raise ValueError("action_masks must be a function or False, and is for MaskablePPO only")
    masks = partial(np.apply_along_axis, action_masks, -1) if action_masks else None
    choices = preprocessing.choices_of(trained_in)
    needs_masks = maskable and action_masks is None
    hold = preprocessing.hold_of(preprocessing.record_of_training(model))
    return SB3Agent(Preprocessed(model, steps, masks, hold=hold), interface, choices, needs_masks)


def _normalizes_observations(env: Any) -> bool:
    return any(vars(layer).get("norm_obs") for layer in wrappers_of(env))


def _normalized(
    steps: list[Change | Stack], normalize: Any, interface: Interface, model: Any
) -> list[Change | Stack]:
    """`steps` with a VecNormalize below or above any stack, as its shape says."""
    if isinstance(normalize, str | os.PathLike):
        normalize = read_statistics(normalize)
    elif not hasattr(normalize, "normalize_obs"):
        raise ValueError(f"normalize must be a VecNormalize, its file or False, got {normalize!r}")
    if not normalize.norm_obs:
        return steps
    shape, seen = normalize.observation_space.shape, model.observation_space.shape
    if shape == (interface.observation_size,):
        return [normalize.normalize_obs, *steps]
    if shape != seen:
        raise ValueError(f"normalize is for observations of shape {shape}, not the model's {seen}")
    return [*steps, partial(preprocessing.normalize_stack, normalize)]


def _of_env(model: Any, steps: list[Change | Stack]) -> Interface | None:
    """The interface of the environment that a live model has, if that is within reach."""
    *_, base = None, *wrappers_of(model.get_env())
    base = getattr(base, "single", base)
    if description_of(getattr(base, "problem", None)) is None:
        return None
    frames = math.prod(step.count for step in steps if isinstance(step, Stack))
    own = Interface.on(base.problem, base.forecast_steps, False)
    extra = math.prod(model.observation_space.shape) / frames - own.observation_size
    if extra not in (0, 1):
        return None
    return replace(own, observe_budget=bool(extra), action_space=model.action_space)


def _of_spaces(model: Any, name: str) -> tuple[Interface, Stack | None]:
    """Work the environment out from the spaces and their record: the loads can be negative."""
    seen, actions, found = model.observation_space, model.action_space, []
    record = dict(preprocessing.record_of_training(model)).get("environment")
    minutes, context = (
        (record["step_minutes"], record["layout"][2]) if record else (STEP_MINUTES, 0)
    )

    def may_be(kind: Description, width: int, forecast_steps: int) -> bool:
        if not record:  # then it is from before plants with a grid or without generators
            return kind.size(width) > 0 and not kind.on_grid
        same = record["decision"] == kind.problem_type.decision_key
        same = same and record["action_mode"] in kind.modes
        return bool(same and record["layout"][:2] == [width, forecast_steps])

    for low, stack in _frames(seen.low) if isinstance(seen, spaces.Box) else ():
        budget = bool(low[-1] == 0)
        loads = np.flatnonzero(low[: len(low) - context - budget] == -LOAD_LIMIT).tolist()
        if loads and loads[0] > 0 and loads[-1] == loads[0] + len(loads) - 1:
            width, ahead = loads[0], len(loads) - 1
            guesses = [
                Interface(kind.name, width, ahead, budget, mode, actions, {}, minutes, context)
                for kind in described()
                if may_be(kind, width, ahead) and (mode := kind.mode_for(actions, width))
            ]
            found += [(guess, stack) for guess in guesses if guess.observation_size == len(low)][:1]
    if len(found) == 1 or (found and found[0][1] is None):  # if it fits unstacked, it is
        return found[0]
    names = " or ".join(each.name for each in described())
    verdict = (
        "fits more than one setting" if found else "was not trained on the observations and actions"
    )
    raise ValueError(
        f"{name} {verdict} of {names}: it takes shape {seen.shape} and acts in {actions}. If a "
        "wrapper changed those, load the model with its environment and pass the object"
    )


def _frames(low: Any) -> Iterator[tuple[Any, Stack | None]]:
    """Each way to read an observation space's bounds as those of a stack of frames."""
    if low.ndim == 2:  # Gymnasium's stack, which by default starts full of the first observation
        yield low[0], Stack(len(low), None)
    if low.ndim != 1:
        return
    yield low, None
    for count in range(2, len(low) // 2 + 1):
        if np.array_equal(low, np.repeat(low[::count], count)):  # as VecFrameStack has them
            yield low[::count], Stack(count)
        if np.array_equal(low, np.tile(low[: len(low) // count], count)):
            yield low[: len(low) // count], Stack(count, None)
