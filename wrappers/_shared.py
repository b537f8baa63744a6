"""What the single and the vector wrappers have in common."""

from __future__ import annotations

import copy
from typing import Any, Generic, Literal, TypedDict

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Space

from soo_gym._support.checks import number
from soo_gym.algorithms import SafetyLayer
from soo_gym.algorithms.guarantee import Amount, Guarantee
from soo_gym.envs.base import layers_of, transforms_observations
from soo_gym.guard import Guard
from soo_gym.problem import problem_of
from soo_gym.wrappers._step_checks import StepChecks

_CHANGES_ACTIONS = (
    "changes or repeats the actions that the safety layer chose, which voids its guarantee"
)
_CHANGES_OBSERVATIONS = (
    "changes observations, so the policy or baseline cannot be shown its own previous action "
    "(observe='applied' with a built-in baseline does not need that)"
)


OPTIONS_HELP = """
    An invalid action never reaches the environment: the baseline acts in its place. `info` gains
    "proposed_action", "applied_action", "overridden", "override_reason", the episode's running
    "total_cost", "advice_cost" and "baseline_cost", and, for invalid advice, "advice_error".

    Keyword Args:
        observe: "proposed" shows the policy its own previous proposal, so that the advice costs
            what the policy would have paid alone; "applied" shows the decision that was applied.
        strict: Raise ValueError on invalid advice, and leave the state as it was.
        override_penalty: Taken from the reward at each override, for training. No ledger sees it.
        text_info: False keeps text out of `info`, for clients that make tensors of it:
            "override_reason" is an index into `soo_gym.algorithms.layer.REASONS`, 0 for none, and
            there is no "advice_error".
    """


class LayerOptions(TypedDict, total=False):
    observe: Literal["proposed", "applied"]
    strict: bool
    observe_budget: bool
    override_penalty: float
    text_info: bool


class ChangesActions:
    """Marks a wrapper that must not stand between a safety layer and the environment."""


class Guarded(ChangesActions, gym.utils.RecordConstructorArgs, Generic[Amount]):
    """Builds a wrapper's `Guard`, and refuses a stack of wrappers under which it would be wrong."""

    def __init__(
        self,
        env: Any,
        action_space: Space[Any],
        layer: type[SafetyLayer],
        settings: dict[str, Any],
        *,
        observe: str = "proposed",
        strict: bool = False,
        observe_budget: bool = False,
        override_penalty: float = 0.0,
        text_info: bool = True,
        **unknown: Any,
    ) -> None:
        if unknown:
            known = ", ".join([*settings, *LayerOptions.__annotations__])
            raise TypeError(f"{type(self).__name__} has no {', '.join(unknown)}; it takes {known}")
        options: Any = {"observe": observe, "strict": strict, "observe_budget": observe_budget}
        options["text_info"] = text_info
        # A baseline may be a large model, so the arguments are recorded without a copy.
        super().__init__(
            _disable_deepcopy=True, override_penalty=override_penalty, **settings, **options
        )
        self.override_penalty = number("override_penalty", override_penalty, 0)
        self._problem = problem_of(env)
        self._guard = Guard(self._problem, action_space, layer, settings, **options)
        self._checks = StepChecks(self._problem, env)
        self._base = env.unwrapped
        self._seen: Any = None
        self._unsettled = False  # the ledgers have played a round that the environment has not
        for below in layers_of(env):
            if conflict := self._conflict(below):
                raise ValueError(
                    f"{type(self).__name__} cannot go above {type(below).__name__}, which "
                    f"{conflict}. Put {type(self).__name__} nearer the environment, and use one "
                    "safety layer."
                )

    def guarantee(self) -> Guarantee[Amount]:
        """The bound in force on this episode's cost, and how much of it is used."""
        guarantee = self._checks.applied_to(self._guard.layer.guarantee())
        return copy.deepcopy(guarantee)  # a batch's totals are the live arrays

    def _conflict(self, below: Any) -> str:
        acting = gym.ActionWrapper | gym.vector.VectorActionWrapper | ChangesActions
        if isinstance(below, acting) or below.action_space != below.env.action_space:
            return _CHANGES_ACTIONS
        if isinstance(below, gym.wrappers.Autoreset):
            return "starts episodes without the safety layer clearing its ledgers"
        if isinstance(below, gym.wrappers.vector.DictInfoToList):
            return "leaves no info dict to add to"
        if transforms_observations(below) or below.observation_space != below.env.observation_space:
            return _CHANGES_OBSERVATIONS if self._guard.rewrites_observations else ""
        return ""

    def _check_settled(self) -> None:
        if self._unsettled:
            raise gym.error.ResetNeeded("the previous step() failed part-way; call reset() first")

    def _check_fresh(self, steps: Any) -> None:
        if np.any(steps):
            raise RuntimeError(
                f"a wrapper below {type(self).__name__} takes steps during reset(), which the "
                "safety layer's ledgers would miss"
            )

    def _check_untouched(self) -> None:
        if self._base.observation is not self._seen:
            raise RuntimeError(
                f"the environment was stepped or reset behind {type(self).__name__}, whose "
                "ledgers no longer match it; call reset() on the outermost wrapper"
            )

    def _check_obeyed(self, obeyed: bool) -> None:
        if not obeyed:
            raise RuntimeError(f"a wrapper below {type(self).__name__} {_CHANGES_ACTIONS}")

    def _accept(self, observation: Any) -> None:
        """Note the environment's latest observation, and check that `observation` is that one."""
        made = self._base.observation
        suspect = observation is not made and self._guard.rewrites_observations
        if suspect and not np.array_equal(observation, made):
            raise RuntimeError(f"a wrapper below {type(self).__name__} {_CHANGES_OBSERVATIONS}")
        self._seen = made
