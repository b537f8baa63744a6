"""An agent that was fitted to one environment, acting in any of its action modes."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from soo_gym._support.archive import write_archive
from soo_gym._support.files import PathLike
from soo_gym.agents.interface import AnyEnv, Interface, Memory, Prediction, single_env
from soo_gym.agents.network import Network
from soo_gym.envs.base import check_readable
from soo_gym.forecasts import Forecaster, ForecasterLike, forecaster_name
from soo_gym.problems.microgrid.fleet import Fleet

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from soo_gym.loads import LoadProblem
    from soo_gym.problems.hybrid.plant import Plant

VERSION = 3  # of an agent's file. Before 3 a step had 15 minutes, and in 1 forecasts were exact.


class ForecasterWarning(UserWarning):
    """An agent is given another kind of forecasts than it was trained on."""


class TrainedAgent:
    """What `agents.load` and `training.train` return.

    Attributes:
        model: A `Network`, or the model of an SB3 zip.
        interface: The environment as it was in training, with the action mode of that time.
        details: How it was trained: the method, seed, step and validation cost.
        action_mode: The mode in which `predict` answers.
        forecaster: The one that it was trained on, with anything that this has learnt; None if
            that is unknown, as for an SB3 model.
    """

    def __init__(
        self,
        model: Network | BaseAlgorithm,
        interface: Interface,
        details: dict[str, Any] | None = None,
        acting: Interface | None = None,
        *,
        forecaster: Forecaster | None = None,
    ) -> None:
        sizes = (interface.observation_size, interface.outputs)
        if isinstance(model, Network) and (model.inputs, model.outputs) != sizes:
            raise ValueError(
                f"the network maps {model.inputs} values to {model.outputs}, "
                f"but its environment needs {sizes[0]} to {sizes[1]}"
            )
        if forecaster is not None and forecaster.steps != interface.forecast_steps:
            raise ValueError(
                f"the forecaster looks {forecaster.steps} steps ahead, "
                f"but its environment shows {interface.forecast_steps}"
            )
        if forecaster is not None and interface.step_minutes is not None:
            forecaster.require_step(interface.step_minutes)
        self.model: Any = model
        self.interface, self.details, self.forecaster = interface, details or {}, forecaster
        self._warned_of: set[str] = set()  # shared with the copies that `for_env` makes
        if acting is None:
            acting = (
                interface.in_mode(interface.description.modes[0]) if interface.terms else interface
            )
        self._answer_in(acting)

    def _answer_in(self, acting: Interface) -> None:
        interface, self._acting = self.interface, acting
        self.action_mode = acting.action_mode
        self._problems = None
        if acting.action_mode != interface.action_mode:
            pair = acting.in_mode(interface.action_mode), acting
            self._problems = [each.problem.batched(1) for each in pair]

    @property
    def observe_budget(self) -> bool:
        """Whether it needs `CostShield(env, observe_budget=True)`."""
        return self.interface.observe_budget

    @property
    def forecast_steps(self) -> int:
        """How many forecasts it needs."""
        return self.interface.forecast_steps

    @property
    def step_minutes(self) -> int | None:
        """The length of the steps that it was trained on; an SB3 zip does not record one."""
        return self.interface.step_minutes

    @property
    def fleet(self) -> Fleet | None:
        """The fleet that it was trained for; an SB3 zip does not record one."""
        fleet: Fleet | None = self.interface.fleet
        return fleet

    @property
    def plant(self) -> Plant | None:
        """The `Plant` that it was trained for, if any; an SB3 zip does not record one."""
        return self.interface.problem.plant if "plant" in self.interface.terms else None

    @property
    def action_space(self) -> spaces.Space[Any]:
        """The space of the actions that `predict` returns."""
        space: spaces.Space[Any] = self._acting.action_space
        return space

    def for_env(self, env: AnyEnv) -> Self:
        """The same agent, acting in the action mode of `env`. Raises if it does not fit.

        It reads the forecasts of `env`, and warns if they are not of the kind that it knows.
        """
        offered = Interface.of(env)
        if isinstance(self.model, Network):  # an SB3 model may have been trained on changed ones
            check_readable(env)
        agent = self._adapted(offered)
        self._compare(single_env(env).forecaster)
        return agent

    def for_problem(
        self, problem: LoadProblem, *, forecast_steps: int, observe_budget: bool = False
    ) -> Self:
        """`for_env` for a caller that makes the observations itself, as `Dispatcher` does."""
        return self._adapted(Interface.on(problem, forecast_steps, observe_budget))

    def check_forecaster(self, forecaster: ForecasterLike) -> None:
        """Warn, once for each kind, if it was trained on another kind of forecaster."""
        self._compare(forecaster)

    def _compare(self, forecaster: ForecasterLike) -> None:
        ours, name = self.forecaster, forecaster_name(forecaster)
        if ours is None or not ours.steps or name in (ours.name, *self._warned_of):
            return
        self._warned_of.add(name)
        given = getattr(forecaster, "description", f"{name} forecasts")
        warnings.warn(
            f"the agent was trained on {ours.description} and is given {given}; one that is "
            "trained on those usually costs less",
            ForecasterWarning,
            stacklevel=3,
        )

    def _adapted(self, offered: Interface) -> Self:
        agent, ours = copy.copy(self), self.interface
        other = isinstance(self.model, Network) and ours.terms != offered.terms
        if other and (model := self.model.transferred(offered.problem)):
            agent.model, agent.interface = model, replace(ours, terms=offered.terms)
        if differences := agent.interface.differences(offered):
            raise ValueError(f"the agent does not fit the environment: {'; '.join(differences)}")
        agent._answer_in(offered)
        return agent

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        **options: Any,
    ) -> Prediction:
        """The action for one observation, or the actions for a batch, as in SB3.

        Only an SB3 model can have a `state`, sample when `deterministic` is false, or take
        MaskablePPO's `action_masks` among the `options`.
        """
        batch, size = np.atleast_2d(observation), self.interface.observation_size
        if batch.ndim != 2 or batch.shape[1] != size:
            raise ValueError(
                f"observation must have {size} values, got shape {np.shape(observation)}; "
                "agents.load(agent, env) says how the agent and an environment differ"
            )
        if batch.dtype.kind not in "biuf" or not np.isfinite(batch).all():
            raise ValueError("observation must hold finite numbers")
        actions, state = self._act(batch, state, episode_start, deterministic, **options)
        if self._problems is not None:
            actions = self.interface.description.convert(actions, *self._problems)
        actions = actions.astype(np.int8) if self.action_mode == "binary" else actions
        return (actions if np.ndim(observation) == 2 else actions[0]), state

    def _act(self, batch: Any, state: Any, starts: Any, deterministic: bool) -> tuple[Any, Any]:
        if isinstance(self.model, Network):
            return self._choose(self.model(batch)), None
        return self.model.predict(batch, deterministic=deterministic)[0], None

    def save(self, path: PathLike) -> None:
        """Write the agent as an .npz file of weights and JSON."""
        if not isinstance(self.model, Network):
            raise ValueError("this agent is an SB3 model; save it with agent.model.save(path)")
        if str(path).lower().endswith(".zip"):
            raise ValueError(f"{path}: .zip marks SB3's format; name the file .npz")
        shape, arrays = self.model.stored()
        header: dict[str, Any] = {"interface": self.interface.stored(), "network": shape}
        header["details"] = self.details
        header["forecaster"] = None if self.forecaster is None else self.forecaster.to_json()
        write_archive(path, "agent", header, arrays, VERSION)

    def _choose(self, outputs: NDArray[Any]) -> Any:
        if self.interface.action_mode == "box":
            return outputs.clip(-1, 1).astype(np.float32)
        return outputs > 0 if self.interface.action_mode == "binary" else outputs.argmax(axis=1)
