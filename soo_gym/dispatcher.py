"""A policy inside a safety layer, for callers that have no simulator loop."""

import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import choice, integer, number, numbers
from soo_gym._support.files import PathLike, read_text, write_text
from soo_gym.algorithms import LAYERS
from soo_gym.algorithms.layer import Guarantee
from soo_gym.guard import Guard
from soo_gym.policy import Policy, state_from_json, state_to_json
from soo_gym.problems.microgrid.fleet import Dispatch, FleetLike, as_fleet
from soo_gym.problems.microgrid.problem import dispatch_problem

FORMAT, VERSION = "soo-gym dispatcher", 1


class Dispatcher:
    """Give it each round's load and forecasts; it asks the policy and returns a safe dispatch.

    The policy sees what it would see in a wrapped `MicrogridDispatch-v0`. If it raises an
    exception or returns an invalid action, the baseline acts.

    Args:
        policy: An object with SB3's `predict`, a torch module or a function.
        layer: "cost_shield", "aos", "dart" or "ftp".
        fleet: A `Fleet`, a dict of its arguments or a TOML file's path; None is the default fleet.
        forecast_steps, action_mode: As in the environment for which the policy was made.
        observe, strict, observe_budget: As in the wrappers.
        settings: The layer's own arguments, such as `slack` and `baseline`.

    >>> dispatcher = Dispatcher(lambda observation: [1, 1, 0, 0, 0, 0], forecast_steps=2)
    >>> dispatcher.dispatch(3.9, [4.1, 4.4]).tolist()
    [1, 1, 0, 0, 0, 0]
    >>> dispatcher.info["total_cost"]
    18.2
    """

    def __init__(
        self,
        policy: Any,
        layer: str = "cost_shield",
        *,
        fleet: FleetLike = None,
        forecast_steps: int = 10,
        action_mode: str = "binary",
        observe: str = "proposed",
        strict: bool = False,
        observe_budget: bool = False,
        **settings: Any,
    ) -> None:
        self._policy = Policy(policy)
        self._problem = problem = dispatch_problem(as_fleet(fleet), action_mode)
        self._forecast_steps = integer("forecast_steps", forecast_steps, 0)
        options: Any = {"observe": observe, "strict": strict, "observe_budget": observe_budget}
        algorithm = LAYERS[choice("layer", layer, LAYERS)]
        self._guard = Guard(problem, problem.action_space, algorithm, settings, **options)
        # Defaults are saved as they were resolved, so that a later release continues alike.
        self._arguments = {
            "layer": layer,
            "fleet": problem.fleet.arguments(),
            "forecast_steps": self._forecast_steps,
            "action_mode": action_mode,
            **options,
            **self._guard.layer.settings(),
        }
        self.info: dict[str, Any] = {}
        """The latest round, with the keys that a wrapped environment gives."""

    def dispatch(self, net_load: float, forecasts: ArrayLike = ()) -> Dispatch:
        """This round's dispatch, 0/1 per generator, for a load and forecasts in MW."""
        problem, guard = self._problem, self._guard
        load = number("net_load", net_load)
        ahead = numbers("forecasts", forecasts) if np.size(forecasts) else np.empty(0)
        if len(ahead) != self._forecast_steps:
            raise ValueError(f"forecasts must hold {self._forecast_steps} loads, got {len(ahead)}")
        problem.load, applied = load, guard.layer.applied
        parts = [problem.features(applied.position), problem.scale(np.r_[load, ahead])]
        observation = guard.show(np.concatenate(parts, dtype=np.float32))
        try:
            action = self._policy(observation, guard.starting)
        except Exception as error:
            guard.refuse(error)
        else:
            guard.act(action)
        self.info = guard.info() | {
            "hitting_cost": applied.hitting,
            "switching_cost": problem.distance(applied.previous, applied.position),
            "dispatch": problem.describe(applied.position),
            "net_load": load,
        }
        return np.asarray(problem.describe(applied.position))

    def reset(self) -> None:
        """Clear the ledgers and start again with all generators off."""
        self._guard.reset()
        self.info = {}

    def guarantee(self) -> Guarantee:
        """The bound in force and how much of it is used."""
        return self._guard.layer.guarantee()

    def _policies(self) -> list[Policy]:
        return [policy for policy in (self._policy, self._guard.baseline_policy) if policy]

    def to_json(self) -> str:
        """The settings and the state, with any recurrent state that `predict` has returned.

        The policy and a custom baseline are not included.
        """
        recurrent = [state_to_json(policy.state) for policy in self._policies()]
        saved = {"arguments": self._arguments, "state": self._guard.state(), "recurrent": recurrent}
        return json.dumps({"format": FORMAT, "version": VERSION, **saved}, indent=1)

    def save(self, path: PathLike) -> None:
        """Write `to_json` to a file, atomically."""
        write_text(path, self.to_json() + "\n")

    @classmethod
    def from_json(cls, text: str, policy: Any, baseline: Any = None) -> "Dispatcher":
        """Continue a saved run with `policy`, and with `baseline` if that was a custom one."""
        Policy(policy)  # a bad policy is not the file's fault
        try:
            saved = json.loads(text)
        except json.JSONDecodeError as error:
            raise ValueError(f"the dispatcher's state is not valid JSON: {error}") from None
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise ValueError("this is not a dispatcher's state")
        if saved.get("version") != VERSION:
            raise ValueError(
                f"the dispatcher's state has format version {saved.get('version')!r}, and this "
                f"release reads {VERSION}; upgrade soo-gym"
            )
        arguments = saved.get("arguments")
        custom = isinstance(arguments, dict) and arguments.get("baseline") == "custom"
        if custom != (baseline is not None):
            raise ValueError("pass baseline= if, and only if, the saved run had a custom baseline")
        try:
            dispatcher = cls(
                policy, **saved["arguments"] | ({"baseline": baseline} if custom else {})
            )
            if missing := dispatcher._arguments.keys() - saved["arguments"].keys():
                raise KeyError(*sorted(missing))
            dispatcher._guard.restore(saved["state"])
            for each, state in zip(dispatcher._policies(), saved["recurrent"], strict=True):
                each.state = state_from_json(state)
        except (KeyError, IndexError, OverflowError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the dispatcher's state is damaged: {cause}") from None
        return dispatcher

    @classmethod
    def load(cls, path: PathLike, policy: Any, baseline: Any = None) -> "Dispatcher":
        """`from_json` for a file that `save` wrote."""
        text = read_text(path)
        try:
            return cls.from_json(text, policy, baseline)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
