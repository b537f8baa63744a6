"""What a trained agent expects of an environment."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import choice, integer, number
from soo_gym.loads import LoadProblem
from soo_gym.problems.microgrid.fleet import Fleet, as_fleet
from soo_gym.problems.microgrid.problem import ACTION_MODES, DispatchProblem

MICROGRID, SERVERS = "MicrogridDispatch-v0", "ServerScaling-v0"
_PRICES = ("idle_cost", "shortfall_penalty", "switching_cost")


@dataclass(frozen=True)
class Interface:
    """The observations and actions of an environment.

    Attributes:
        env: The environment's name.
        width: How many values of the observation show the previous decision.
        forecast_steps: How many forecasts follow the load.
        observe_budget: Whether CostShield's budget ends the observation.
        action_mode: "binary", "index" or "level"; "box" for a continuous decision.
        fleet: The generators, where there are some and they are known.
        prices: The costs per MW of ServerScaling-v0, if known. Its capacity only sets the scale.
    """

    env: str
    width: int
    forecast_steps: int
    observe_budget: bool
    action_mode: str
    fleet: Fleet | None = None
    prices: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, env: Any) -> "Interface":
        """Describe an environment: single or vector, wrapped or not, Gymnasium's or SB3's."""
        base = _single(env)
        problem = getattr(base, "problem", None)
        if not isinstance(problem, LoadProblem):
            raise ValueError(f"env must be {MICROGRID} or {SERVERS} from gym.make, got {base!r}")
        shown = getattr(env, "single_observation_space", env.observation_space)
        (size,) = base.observation_space.shape
        if shown.shape not in ((size,), (size + 1,)):
            raise ValueError(
                f"a wrapper changes the observation's shape from ({size},) to {shown.shape}; "
                "a trained agent needs the environment's own observations"
            )
        sizes = (problem.width, base.forecast_steps, shown.shape != (size,))
        if isinstance(problem, DispatchProblem):
            return cls(MICROGRID, *sizes, problem.action_mode, problem.fleet)
        return cls(SERVERS, *sizes, "box", None, {name: getattr(problem, name) for name in _PRICES})

    @property
    def observation_size(self) -> int:
        return self.width + 1 + self.forecast_steps + self.observe_budget

    @property
    def action_space(self) -> spaces.Space[Any]:
        if self.action_mode == "box":
            return spaces.Box(-1, 1, (self.width,), np.float32)
        binary = self.action_mode == "binary"
        return spaces.MultiBinary(self.width) if binary else spaces.Discrete(self.outputs)

    @property
    def outputs(self) -> int:
        """How many numbers a network gives to choose one action."""
        counts: dict[str, int] = {"level": self.width + 1, "index": 2**self.width}
        return counts.get(self.action_mode, self.width)

    def differences(self, offered: "Interface") -> list[str]:
        """Why an agent trained with this interface cannot act in the `offered` one."""
        if self.env != offered.env:
            return [f"it was trained on {self.env}, not {offered.env}"]
        found = []
        if self.width != offered.width:
            found.append(f"it was trained for {self.width} generators, not {offered.width}")
        else:
            theirs = offered._costs()
            found += [
                f"it was trained with {name}={value}, not {theirs[name]}"
                for name, value in self._costs().items()
                if value != theirs[name]
            ]
        if self.forecast_steps != offered.forecast_steps:
            ours, other = self.forecast_steps, offered.forecast_steps
            found.append(f"it was trained with forecast_steps={ours}, not {other}")
        if self.observe_budget and not offered.observe_budget:
            found.append("it needs the budget that CostShield(env, observe_budget=True) shows")
        if offered.observe_budget and not self.observe_budget:
            found.append("it was trained without the budget that observe_budget=True shows")
        unequal = offered.fleet is not None and not offered.fleet.uniform
        if unequal and offered.action_mode == "level" != self.action_mode:
            found.append(
                "it chooses among all dispatches, which action_mode='level' cannot express for "
                "unequal generators; use 'binary'"
            )
        return found

    def _costs(self) -> dict[str, Any]:
        return self.prices if self.fleet is None else self.fleet.arguments()

    def stored(self) -> dict[str, Any]:
        """The interface as JSON."""
        return vars(self) | {"fleet": None if self.fleet is None else self.fleet.arguments()}

    @classmethod
    def restored(cls, values: dict[str, Any]) -> "Interface":
        """The inverse of `stored`, with every value checked."""
        microgrid = choice("env", values["env"], (MICROGRID, SERVERS)) == MICROGRID
        fleet = as_fleet(dict(values["fleet"])) if microgrid else None
        width = 1 if fleet is None else fleet.size
        return cls(
            values["env"],
            integer("width", values["width"], width, width),
            integer("forecast_steps", values["forecast_steps"], 0),
            bool(values["observe_budget"]),
            choice("action_mode", values["action_mode"], ACTION_MODES if microgrid else ("box",)),
            fleet,
            {name: number(name, values["prices"][name]) for name in _PRICES if not microgrid},
        )


def _single(env: Any) -> Any:
    """One bare environment of the kind that `env` plays."""
    base = getattr(env, "unwrapped", env)
    for name in ("get_attr", "call"):  # a batch of separate environments, or SB3's adapter
        if hasattr(base, name):
            base = getattr(base, name)("unwrapped")[0]
            break
    return getattr(base, "single", base)
