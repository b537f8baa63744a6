"""From whatever names an agent to a policy for a batch of episodes."""

import copy
import importlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from soo_gym import agents
from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike, user_path
from soo_gym._support.preprocessing import check_spaces, is_sb3, record_of_training
from soo_gym.agents import TrainedAgent
from soo_gym.agents.interface import Interface
from soo_gym.agents.saved import SHIPPED
from soo_gym.envs.descriptions import described
from soo_gym.envs.descriptions.base import Description
from soo_gym.forecasts import FORECASTERS
from soo_gym.policy import Policy
from soo_gym.training.scenario import Envs


class EvaluatorLike(Protocol):
    """What building a policy may ask of the `Evaluator`, whose module imports this one."""

    description: Description
    problem: Any
    seed: int
    forecaster: str

    @property
    def optima(self) -> list[Any]: ...

    def make(self, action_mode: str | None = None) -> Envs: ...


class Predictor(Protocol):
    """An object with Stable-Baselines3's `predict`."""

    def predict(self, observation: Any, /) -> Any: ...


Agent = PathLike | Predictor | Callable[..., Any]  # text may also be a name or "module:function"
Agents = Agent | Sequence[Agent] | Mapping[str, Agent]
BatchPolicy = Callable[[Any, Any], Any]  # (observations, episode starts) -> actions
Builder = Callable[[Envs, EvaluatorLike], BatchPolicy]

_FUNCTION = re.compile(r"[\w.]+:[\w.]+")


@dataclass(frozen=True)
class NamedAgent:
    """A named agent, and what it needs of the environment that it plays in."""

    name: str
    build: Builder
    action_mode: str | None = None
    action_space: Any = None  # an SB3 model's own, which settles the mode if none is given
    forecaster: str | None = None  # the kind that it was trained on, if that is known
    interface: Interface | None = None  # the environment that it was trained in

    @property
    def observes_budget(self) -> bool:
        return self.interface is not None and self.interface.observe_budget

    def mode_in(self, evaluator: EvaluatorLike) -> str | None:
        """The action mode to play in; None where the environment has only one."""
        description = evaluator.description
        if self.action_mode is not None or len(description.modes) == 1:
            return self.action_mode
        return (
            description.mode_for(self.action_space, evaluator.problem.width) or description.modes[0]
        )

    def suits(self, layer: str) -> bool:
        """Whether the layer shows the agent what it expects to see."""
        return not self.observes_budget or layer.partition(":")[0] == "cost_shield"


def _greedy(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
    # The problem's own loads: an observation rounds them to float32, which can flip a near-tie.
    problem = envs.unwrapped.problem  # type: ignore[attr-defined]
    return lambda observations, starts: problem.encode(problem.minimize(()))


def _reference(name: str, default: Builder | str) -> Builder:
    """The environment's own agent of this name, if it has one."""

    def build(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
        own = evaluator.description.references.get(name, default)
        return Policy(resolve_name(own)(envs)) if isinstance(own, str) else own(envs, evaluator)

    return build


def _random(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
    space = copy.deepcopy(envs.action_space)
    space.seed(evaluator.seed)
    return lambda observations, starts: space.sample()


def _constant(on: bool) -> Builder:
    def build(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
        space: Any = envs.action_space
        if isinstance(space, spaces.MultiDiscrete):
            actions = (space.nvec - 1) * on
        else:
            actions = space.high if on else space.low
        return lambda observations, starts: actions.copy()

    return build


def _optimum(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
    base: Any = envs.unwrapped
    replay = evaluator.description.replay
    return lambda observations, starts: replay(base.problem, evaluator.optima, base.steps[0])


def built_in() -> dict[str, Builder | str]:
    """The agents that have a name and need no training, on any of the environments."""
    own = {name: entry for each in described() for name, entry in each.references.items()}
    constant = {"off": _constant(on=False), "on": _constant(on=True)}
    return {**own, "greedy": _greedy, "random": _random, **constant, "optimum": _optimum}


def resolve_agent(agent: Agent, action_mode: str | None = None) -> NamedAgent:
    """Resolve a name, a path, "module:function" or an object."""
    if action_mode is not None:
        choice("action_mode", action_mode, {x: None for e in described() for x in e.modes})
    if isinstance(agent, str) and agent in (known := built_in()):
        # Levels cannot express the optimum of an unequal fleet.
        mode = None if agent == "optimum" else action_mode
        return NamedAgent(agent, _reference(agent, known[agent]), mode)
    if not isinstance(agent, str | os.PathLike):
        return _from_object(agent, getattr(agent, "__name__", type(agent).__name__), action_mode)
    name = str(agent)
    if agent in SHIPPED or user_path(name).exists():
        return _from_trained(agents.load(agent), name, action_mode)
    if _FUNCTION.fullmatch(name):
        return _from_object(_imported(name), name, action_mode)
    raise ValueError(
        f"no agent {name!r}: expected one of {', '.join([*SHIPPED, *built_in()])}, an existing "
        "file or folder, or module:function"
    )


def resolve_agents(
    given: Agents | None, action_mode: str | None = None, normalize: PathLike | bool | None = None
) -> list[NamedAgent]:
    """Resolve one agent, a list, or a dict from names to agents. Names end up distinct."""
    named = given if isinstance(given, Mapping) else {}
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    listed = list(named.values()) if named is given else listed
    zips = [
        x for x in listed if isinstance(x, str | os.PathLike) and str(x).lower().endswith(".zip")
    ]
    if normalize is not None and len(zips) != 1:
        raise ValueError(
            f"normalize holds the statistics of one SB3 .zip, and the agents have {len(zips)}; "
            "in Python, give each as agents.load(path, normalize=...)"
        )
    found = [
        _from_trained(agents.load(agent, normalize=normalize), str(agent), action_mode)
        if normalize is not None and agent is zips[0]
        else resolve_agent(agent, action_mode)
        for agent in listed
    ]
    for i, name in enumerate(named):
        found[i] = replace(found[i], name=str(name))
    if not found:
        raise ValueError("agents must name at least one agent")
    names = [each.name for each in found]
    for i, name in enumerate(names):
        if earlier := names[:i].count(name):
            found[i] = replace(found[i], name=f"{name} ({earlier + 1})")
    return found


def shared_forecaster(resolved: list[NamedAgent]) -> str | None:
    """The kind of forecasts that the trained agents all learnt on, if it can be made again."""
    kinds = {each.forecaster for each in resolved} - {None}
    return kinds.pop() if len(kinds) == 1 and kinds <= set(FORECASTERS) else None


def default_agents(evaluator: EvaluatorLike, action_mode: str | None = None) -> list[NamedAgent]:
    """The shipped agents and the baselines that work here, and quickly."""
    names, action_mode = evaluator.description.usual(evaluator.problem, action_mode)
    if evaluator.forecaster != "exact":  # the others have seen the true future
        names = [f"{name}-fitted" if f"{name}-fitted" in SHIPPED else name for name in names]
    offered = Interface.of(evaluator.make(action_mode))
    unfit = [x for x in names if x in SHIPPED and agents.load(x).interface.differences(offered)]
    return resolve_agents([name for name in names if name not in unfit], action_mode)


def _from_trained(agent: TrainedAgent, name: str, action_mode: str | None) -> NamedAgent:
    def build(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
        try:
            return Policy(agent.for_env(envs))
        except ValueError as error:
            hint = "give the --env, --fleet or --plant, --step-minutes and --forecast-steps it had"
            raise ValueError(f"{name}: {error}; {hint}") from None

    kind = None if agent.forecaster is None else agent.forecaster.name
    return NamedAgent(name, build, action_mode, None, kind, agent.interface)


def _from_object(agent: Any, name: str, action_mode: str | None) -> NamedAgent:
    if is_sb3(agent) and "DiscreteDispatch" in dict(record_of_training(agent)):
        agent = agents.load(agent)  # which can make the choices again
    if isinstance(agent, TrainedAgent):
        return _from_trained(agent, name, action_mode)
    Policy(agent, f"agent {name!r}")  # refuses what cannot be called
    torch = sys.modules.get("torch")
    batched = hasattr(agent, "predict") or (torch and isinstance(agent, torch.nn.Module))

    def build(envs: Envs, evaluator: EvaluatorLike) -> BatchPolicy:
        check_spaces(agent, envs)
        policy = Policy(agent)

        def act(observations: Any, starts: Any) -> Any:
            try:
                if batched:
                    return policy(observations, starts)
                return [_snapshot(agent(observation)) for observation in observations]
            except (Exception, SystemExit) as error:
                raise ValueError(f"agent {name!r} raised {_located(error)}") from error

        return act

    return NamedAgent(name, build, action_mode, getattr(agent, "action_space", None))


def _snapshot(action: Any) -> Any:
    """A copy, in case a function fills and returns the same array every time."""
    return action.copy() if isinstance(action, np.ndarray | list) else action


def _imported(name: str) -> Any:
    """The object that "module:attribute" names, looking in the current folder first."""
    module, _, attributes = name.partition(":")
    here = str(Path.cwd())
    if here not in sys.path:
        sys.path.insert(0, here)  # it stays, for imports that the function makes when called
    importlib.invalidate_caches()
    try:
        found: Any = importlib.import_module(module.removesuffix(".py"))
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import agent {name!r}: {_located(error)}") from error
    return found


def _located(error: BaseException) -> str:
    """An error from the user's code, with the last line of that code that it passed."""
    libraries = map(sysconfig.get_path, ("stdlib", "purelib"))
    others = (__file__, inspect.getfile(Policy), *libraries, "<")
    passed = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in passed if not frame.filename.startswith(others)]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"
