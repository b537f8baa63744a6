"""A safety layer in terms of actions and observations, for wrappers and `Dispatcher` alike."""

import warnings
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import choice, flag
from soo_gym.actions import check_action, check_actions, describe_invalid, would_clip
from soo_gym.algorithms import CostShield, SafetyLayer
from soo_gym.algorithms.baselines import CustomBaseline
from soo_gym.algorithms.checked import checked
from soo_gym.algorithms.layer import REASONS
from soo_gym.algorithms.machine import Machine
from soo_gym.loads import LoadProblem
from soo_gym.policy import Policy
from soo_gym.problem import Decision, HasConversions, Problem, optional

_REASONS = np.array(REASONS, dtype=object)


class InvalidAdviceWarning(UserWarning):
    """A policy gave an invalid action and the baseline acted. Issued once per episode."""


class CostMismatchWarning(UserWarning):
    """A step's reward was not minus the cost that the problem describes. Once per episode."""


class Guard(Machine):
    """Checks each proposed action, runs the layer, and decides what the policy sees.

    A round is `act`, then `info`, then `show` with the next observation.
    """

    warned: Any
    starting: Any

    def __init__(
        self,
        problem: Problem,
        action_space: spaces.Space[Any],
        layer: type[SafetyLayer],
        settings: Mapping[str, Any],
        *,
        observe: str = "proposed",
        strict: bool = False,
        observe_budget: bool = False,
        text_info: bool = True,
    ) -> None:
        super().__init__(problem)
        self.action_space = action_space
        self.strict = flag("strict", strict)
        self.observe_budget = flag("observe_budget", observe_budget)
        self.text_info = flag("text_info", text_info)
        layer.refuse_state(problem)
        own = optional(problem, HasConversions)
        self._observe: Any = own.observe
        proposed = choice("observe", observe, ("proposed", "applied")) == "proposed"
        self._shows_proposal = proposed and self._observe is not None
        # A policy that sees the plant's own state proposes for that state, not for a copy's.
        self._proposes_for_plant = self.stateful is not None and not self._shows_proposal
        self._decode, self._encode = own.decode or self._check, own.encode or self._copy
        self.baseline_policy: Policy | None = None
        if not isinstance(settings.get("baseline"), str | None):
            self.baseline_policy = Policy(settings["baseline"], "baseline")
            if self.stateful is not None and self._observe is None:
                raise ValueError(
                    "a policy as baseline must see its own copy of a problem with state: give the "
                    "problem `observe(observation, state)`, or name one of its `baselines`"
                )
            own_copy = CustomBaseline(checked(problem, layer.handles_revenue), self._ask_baseline)
            self._observe_baseline = optional(own_copy.problem, HasConversions).observe
            settings = {**settings, "baseline": own_copy}
        self.layer = layer(problem, **settings)
        if observe_budget and not isinstance(self.layer, CostShield):
            raise ValueError(f"observe_budget needs CostShield; {layer.__name__} has no budget")
        self.observation: Any = None
        self.reset()

    def initial(self) -> dict[str, Any]:
        return {"warned": False, "starting": True}

    @property
    def rewrites_observations(self) -> bool:
        """Whether it needs observations exactly as the environment makes them."""
        return self._shows_proposal or None not in (self.baseline_policy, self._observe)

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        """The space of what `show` returns for observations in `space`."""
        if not self.observe_budget:
            return space
        if (
            not isinstance(space, spaces.Box)
            or len(space.shape) != 1
            or space.low.dtype.kind != "f"
        ):
            raise ValueError(f"observe_budget needs a flat Box of floats to extend, got {space}")
        low, high = np.pad(space.low, (0, 1)), np.pad(space.high, (0, 1), constant_values=1)
        return spaces.Box(low, high, dtype=low.dtype.type)

    def show(self, observation: Any) -> Any:
        """Take in the environment's observation and return the policy's."""
        if self.baseline_policy is not None:
            self.observation = self._copy(observation)  # the untrusted policy cannot write to it
        layer = self.layer
        if self._shows_proposal and layer.advice.position is not layer.applied.position:
            observation = self._observe(observation, layer.advice.position)
        if self.observe_budget:
            assert isinstance(layer, CostShield)
            share = np.asarray(layer.budget_share(), dtype=observation.dtype)
            observation = np.concatenate([observation, share[..., None]], axis=-1)
        return observation

    def act(self, action: Any, ignored: Any = False) -> Any:
        """Play one round and return the action to apply. If this raises, nothing has changed.

        `ignored` marks the episodes of a batch whose action will not be used.
        """
        advice, valid, complaint = self._read(action, ignored)
        if complaint:
            if would_clip(self.action_space, action):
                complaint += "; to clip such actions, put ClipAction above the safety layer"
            return self.refuse(ValueError(complaint), advice, valid, ignored)
        return self._play(advice, valid, "")

    def refuse(
        self, error: Exception, advice: Decision = None, valid: Any = False, ignored: Any = False
    ) -> Any:
        """Play a round whose advice is invalid because of `error`."""
        if self.strict:
            raise error
        ops = self.ops
        complaint = str(error) if type(error) is ValueError else repr(error)
        invalid = ops.negate(valid | ignored)
        if ops.any(invalid & ops.negate(self.warned)):
            message = f"the baseline acts in place of invalid advice: {complaint}"
            warnings.warn(message, InvalidAdviceWarning, stacklevel=4)
        applied = self._play(advice, valid, complaint)
        self.warned = self.warned | invalid
        return applied

    def info(self) -> dict[str, Any]:
        """What happened in the round just played, and the episode's running costs."""
        layer, single = self.layer, self.batch_size is None
        proposed = self._encode(layer.advice.decision)
        info = layer.totals()
        if not single:  # the caller may write to these
            info = {name: total.copy() for name, total in info.items()}
        if self._complaint:
            proposed = self.ops.where(self._valid, proposed, _blank(proposed))
        if self._complaint and self.text_info:
            error = self._complaint
            info["advice_error"] = error if single else np.where(self._valid, "", error).astype("O")
        info["overridden"] = layer.reason != 0
        if self.text_info:
            info["override_reason"] = REASONS[layer.reason] if single else _REASONS[layer.reason]
        else:
            info["override_reason"] = self._copy(layer.reason)
        info["proposed_action"] = proposed
        info["applied_action"] = self._encode(layer.applied.decision)
        return info

    def amend(self, position: Any, cost: float = 0.0) -> None:
        """Learn that the plant is really at `position`; see `SafetyLayer.amend`."""
        self.layer.amend(position, cost)

    def _play(self, advice: Decision, valid: Any, complaint: str) -> Any:
        decision = self.layer.step(advice, valid)
        if self._proposes_for_plant:
            self.layer.advice.position = self.layer.applied.position
        self._valid, self._complaint, self.starting = valid, complaint, self.starting & False
        return self._encode(decision)

    def _read(self, action: Any, ignored: Any = False) -> tuple[Decision, Any, str]:
        """The decision, whether it is valid, and if not what is wrong."""
        if self.batch_size is None:
            try:
                return self._decode(action), True, ""
            except ValueError as error:
                return None, False, str(error) or repr(error)
        actions, valid = check_actions(self.action_space, action, self.batch_size)
        decision = cast(LoadProblem, self.problem).decide(actions)  # as every native batch is
        if valid is True or not (invalid := ~(valid | ignored)).any():
            return decision, True, ""
        return decision, valid, describe_invalid(self.action_space, action, invalid)

    def _ask_baseline(self, previous: Decision) -> Decision:
        assert self.baseline_policy is not None
        observe = self._observe_baseline
        observation = self.observation if observe is None else observe(self.observation, previous)
        decision, _, complaint = self._read(self.baseline_policy(observation, self.starting))
        if complaint:
            raise ValueError(f"the baseline is trusted and must act validly, but its {complaint}")
        return decision

    def _check(self, action: Any) -> Decision:
        return check_action(self.action_space, action)

    @staticmethod
    def _copy(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value


def _blank(action: Any) -> Any:
    """Stands for an invalid action in the type of a valid one, so that infos can be stacked."""
    kind = np.asarray(action).dtype.kind
    if kind not in "if":
        return None
    return np.full_like(action, np.nan if kind == "f" else -1)[()]
