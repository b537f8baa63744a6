"""Calling any kind of policy in one way."""

import inspect
import reprlib
import sys
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from soo_gym._support.preprocessing import as_trained


class Predictor(Protocol):
    @property
    def predict(self) -> Callable[..., object]: ...


PolicyLike: TypeAlias = Predictor | Callable[..., object]
"""An object with SB3's `predict`, a torch module, or a function from observation to action."""


class Policy:
    """Calls an object with SB3's `predict`, a torch module or a function.

    A module gets a tensor and, like a function, must return the action itself. The recurrent
    state that `predict` returns is kept here, so one object can serve several environments. An SB3
    model sees observations normalised and stacked as in the environment that it holds.
    """

    def __init__(self, policy: Any, name: str = "policy") -> None:
        policy = as_trained(policy)
        predict = getattr(policy, "predict", None)
        if inspect.isclass(policy) or not callable(predict or policy):
            raise ValueError(
                f"{name} must be a function, a torch module or an instance with a predict "
                f"method, got {reprlib.repr(policy)}"
            )
        self.policy = policy
        self.state: Any = None
        self._accepts: set[str] | None = None
        if predict:
            parameters = inspect.signature(predict).parameters
            open_ended = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
            self._accepts = {*parameters, *(["deterministic"] if open_ended else [])}

    def __call__(self, observation: Any, episode_start: Any = False) -> Any:
        if self._accepts is not None:
            if self.state is not None:
                self._forget(episode_start)
            offered = {
                "deterministic": True,
                "state": self.state,
                "episode_start": np.atleast_1d(episode_start),
            }
            options = {name: offered[name] for name in offered.keys() & self._accepts}
            result = self.policy.predict(observation, **options)
            if not (isinstance(result, tuple) and len(result) == 2):
                return result
            action, self.state = result
            return action
        torch = sys.modules.get("torch")  # whoever holds a module has imported torch already
        if torch is not None and isinstance(self.policy, torch.nn.Module):
            device = next((weights.device for weights in self.policy.parameters()), None)
            with torch.no_grad():
                return self.policy(torch.as_tensor(observation, device=device)).cpu().numpy()
        return self.policy(observation)

    def _forget(self, episode_start: Any) -> None:
        """Drop the recurrent state of episodes that have ended, unless `predict` is to do that."""
        accepts = self._accepts or ()
        if np.all(episode_start):
            self.state = None
        elif "state" in accepts and "episode_start" not in accepts and np.any(episode_start):
            warnings.warn(
                "predict takes state but not episode_start, so an episode that starts before the "
                "rest of its batch keeps the recurrent state of the one before",
                stacklevel=3,
            )


def state_to_json(state: Any) -> Any:
    """A recurrent state made of arrays, numbers and tuples, as values that JSON can hold."""
    if isinstance(state, tuple):
        return [state_to_json(part) for part in state]
    if isinstance(state, np.ndarray | np.generic) and state.dtype.kind in "biuf":
        return {"dtype": state.dtype.name, "values": state.tolist()}
    if isinstance(state, int | float | None):
        return state
    raise ValueError(
        "only a recurrent state made of NumPy arrays, numbers and tuples can be saved, "
        f"but predict returned {reprlib.repr(state)}"
    )


def state_from_json(saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(map(state_from_json, saved))
    if isinstance(saved, dict) and np.dtype(saved["dtype"]).kind in "biuf":
        return np.array(saved["values"], dtype=saved["dtype"])
    if isinstance(saved, int | float | None):
        return saved
    raise ValueError(f"a recurrent state cannot be {reprlib.repr(saved)}")
