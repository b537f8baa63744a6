"""From whatever names an agent to a policy for a batch of episodes."""

import copy
import importlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from soo_gym import agents
from soo_gym._support.checks import choice
from soo_gym._support.files import user_path
from soo_gym.agents import TrainedAgent
from soo_gym.agents.descent import BalancedDescent
from soo_gym.agents.interface import Interface
from soo_gym.agents.saved import SHIPPED
from soo_gym.policy import Policy
from soo_gym.problems.microgrid.problem import ACTION_MODES
from soo_gym.training.scenario import Envs

if TYPE_CHECKING:
    from soo_gym.training.evaluation.trials import Trials

BatchPolicy = Callable[[Any, Any], Any]  # (observations, episode starts) -> actions
Builder = Callable[[Envs, "Trials"], BatchPolicy]

_FUNCTION = re.compile(r"[\w.]+:[\w.]+")
_QUICK_TABLE = 10  # the most unequal generators for which planning over all dispatches is quick


@dataclass(frozen=True)
class Contender:
    """A named agent, and what it needs of the environment that it plays in."""

    name: str
    build: Builder
    action_mode: str | None = None
    action_space: Any = None  # an SB3 model's own, which settles the mode if none is given
    observes_budget: bool = False

    def mode_in(self, trials: "Trials") -> str | None:
        """The action mode to play in; None where the environment has only one."""
        if self.action_mode is not None or trials.fleet is None:
            return self.action_mode
        if isinstance(self.action_space, spaces.Discrete):
            return "index" if self.action_space.n == 2**trials.fleet.size else "level"
        return "binary"

    def suits(self, layer: str) -> bool:
        """Whether the layer shows the agent what it expects to see."""
        return not self.observes_budget or layer.partition(":")[0] == "cost_shield"


def _problem(envs: Envs) -> Any:
    return envs.unwrapped.problem  # type: ignore[attr-defined]


def _greedy(envs: Envs, trials: "Trials") -> BatchPolicy:
    # The problem's own loads: an observation rounds them to float32, which can flip a near-tie.
    problem = _problem(envs)
    return lambda observations, starts: problem.encode(problem.minimize(()))


def _planner(kind: Callable[[Envs], Any]) -> Builder:
    return lambda envs, trials: Policy(kind(envs))


def _random(envs: Envs, trials: "Trials") -> BatchPolicy:
    space = copy.deepcopy(envs.action_space)
    space.seed(trials.seed)
    return lambda observations, starts: space.sample()


def _constant(on: bool) -> Builder:
    def build(envs: Envs, trials: "Trials") -> BatchPolicy:
        space: Any = envs.action_space
        if isinstance(space, spaces.MultiDiscrete):
            actions = (space.nvec - 1) * on
        else:
            actions = space.high if on else space.low
        return lambda observations, starts: actions.copy()

    return build


def _optimum(envs: Envs, trials: "Trials") -> BatchPolicy:
    problem, base = _problem(envs), envs.unwrapped

    def act(observations: Any, starts: Any) -> Any:
        step = base.steps[0]  # type: ignore[attr-defined]
        if trials.fleet is None:
            return problem.encode(np.array([best.decisions[step] for best in trials.optima]))
        dispatch = np.array([best.dispatch[step] for best in trials.optima])
        return problem.encode(problem.from_dispatch(dispatch))

    return act


BUILT_IN: dict[str, Builder] = {
    "greedy": _greedy,
    "work_function": _planner(agents.WorkFunction),
    "hysteresis": _planner(agents.Hysteresis),
    "mpc": _planner(agents.MPC),
    "obd": _planner(BalancedDescent),
    "random": _random,
    "off": _constant(on=False),
    "on": _constant(on=True),
    "optimum": _optimum,
}


def contender(agent: Any, action_mode: str | None = None) -> Contender:
    """Resolve a name, a path, "module:function" or an object."""
    if action_mode is not None:
        choice("action_mode", action_mode, ACTION_MODES)
    if isinstance(agent, str) and agent in BUILT_IN:
        # Levels cannot express the optimum of an unequal fleet.
        return Contender(agent, BUILT_IN[agent], None if agent == "optimum" else action_mode)
    if not isinstance(agent, str | os.PathLike):
        return _from_object(agent, getattr(agent, "__name__", type(agent).__name__), action_mode)
    name = str(agent)
    if agent in SHIPPED or user_path(name).exists():
        return _from_trained(agents.load(agent), name, action_mode)
    if _FUNCTION.fullmatch(name):
        return _from_object(_imported(name), name, action_mode)
    raise ValueError(
        f"no agent {name!r}: expected one of {', '.join([*SHIPPED, *BUILT_IN])}, an existing "
        "file or folder, or module:function"
    )


def contenders(given: Any, action_mode: str | None = None) -> list[Contender]:
    """Resolve one agent, a list, or a dict from names to agents. Names end up distinct."""
    if isinstance(given, Mapping):
        found = [replace(contender(a, action_mode), name=str(name)) for name, a in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        found = [contender(agent, action_mode) for agent in listed]
    if not found:
        raise ValueError("agents must name at least one agent")
    names = [each.name for each in found]
    for i, name in enumerate(names):
        if earlier := names[:i].count(name):
            found[i] = replace(found[i], name=f"{name} ({earlier + 1})")
    return found


def default_contenders(trials: "Trials", action_mode: str | None = None) -> list[Contender]:
    """The shipped agents and the baselines that work here, and quickly."""
    fleet = trials.fleet
    if fleet is None:
        return contenders(["optimum", "obd", "greedy", "off"], action_mode)
    if not fleet.uniform and fleet.size > _QUICK_TABLE and action_mode != "level":
        if action_mode is not None:
            return contenders("greedy", action_mode)
        action_mode = "level"
    offered = Interface.of(trials.make(action_mode))
    shipped = [name for name in SHIPPED if not agents.load(name).interface.differences(offered)]
    return contenders([*shipped, "mpc", "hysteresis", "greedy"], action_mode)


def _from_trained(agent: TrainedAgent, name: str, action_mode: str | None) -> Contender:
    def build(envs: Envs, trials: "Trials") -> BatchPolicy:
        try:
            return Policy(agent.for_env(envs))
        except ValueError as error:
            hint = "evaluate it with the --fleet, --forecast-steps and --env of its training"
            raise ValueError(f"{name}: {error}; {hint}") from None

    return Contender(name, build, action_mode, observes_budget=agent.observe_budget)


def _from_object(agent: Any, name: str, action_mode: str | None) -> Contender:
    if isinstance(agent, TrainedAgent):
        return _from_trained(agent, name, action_mode)
    Policy(agent, f"agent {name!r}")  # refuses what cannot be called
    torch = sys.modules.get("torch")
    batched = hasattr(agent, "predict") or (torch and isinstance(agent, torch.nn.Module))

    def build(envs: Envs, trials: "Trials") -> BatchPolicy:
        policy = Policy(agent)

        def act(observations: Any, starts: Any) -> Any:
            try:
                if batched:
                    return policy(observations, starts)
                return [_snapshot(agent(observation)) for observation in observations]
            except (Exception, SystemExit) as error:
                raise ValueError(f"agent {name!r} raised {_located(error)}") from error

        return act

    return Contender(name, build, action_mode, getattr(agent, "action_space", None))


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
