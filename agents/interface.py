"""What a trained agent expects of an environment."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from soo_gym._support.checks import choice, integer
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.envs.descriptions import describe, described, description_of
from soo_gym.envs.descriptions.base import Description, Terms

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

AnyEnv: TypeAlias = "Env[Any, Any] | VectorEnv[Any, Any, Any] | VecEnv"
Memory: TypeAlias = tuple[Any, ...] | None  # what `predict` takes and returns as `state`
Prediction: TypeAlias = tuple[NDArray[Any], Memory]


@dataclass(frozen=True)
class Interface:
    """The observations and actions of an environment.

    Attributes:
        env: The environment's name.
        width: How many values of the observation show the previous decision.
        forecast_steps: How many forecasts follow the load.
        observe_budget: Whether CostShield's budget ends the observation.
        action_mode: One of the description's `modes`.
        terms: The equipment and prices, where they are known; an SB3 zip records none.
        step_minutes: The length of a step, likewise.
        context: How many values, such as prices, follow the forecasts.
    """

    env: str
    width: int
    forecast_steps: int
    observe_budget: bool
    action_mode: str
    action_space: Any = field(compare=False)
    terms: Terms = field(default_factory=dict)
    step_minutes: int | None = None
    context: int = 0

    @classmethod
    def of(cls, env: Any) -> "Interface":
        """Describe an environment: single or vector, wrapped or not, Gymnasium's or SB3's."""
        base = single_env(env)
        if description_of(getattr(base, "problem", None)) is None:
            names = " or ".join(each.name for each in described())
            raise ValueError(f"env must be {names} from gym.make, got {base!r}")
        shown = getattr(env, "single_observation_space", env.observation_space)
        (size,) = base.observation_space.shape
        if shown.shape not in ((size,), (size + 1,)):
            raise ValueError(
                f"a wrapper changes the observation's shape from ({size},) to {shown.shape}; "
                "a trained agent needs the environment's own observations"
            )
        return cls.on(base.problem, base.forecast_steps, shown.shape != (size,))

    @classmethod
    def on(cls, problem: Any, forecast_steps: int, observe_budget: bool) -> "Interface":
        """Describe the environment that poses `problem`."""
        description = description_of(problem)
        assert description is not None
        sizes = problem.width, forecast_steps, observe_budget
        acting = description.mode_of(problem), problem.action_space
        context = problem.observation_space(forecast_steps).shape[0] - sum(sizes[:2]) - 1
        terms = description.terms(problem)
        return cls(description.name, *sizes, *acting, terms, problem.step_minutes, context)

    @cached_property
    def description(self) -> Description:
        return describe(self.env)

    @cached_property
    def problem(self) -> Any:
        """A problem of its own with these `terms`, which must be known."""
        return _problem(self.description, self.terms, self.action_mode, self.step_minutes)

    @property
    def fleet(self) -> Any:
        """The `Fleet`, where there is one and it is known."""
        return self.problem.fleet if "fleet" in self.terms else None

    @property
    def prices(self) -> dict[str, float]:
        """The costs per MW of ServerScaling-v0, if known."""
        return self.terms.get("prices", {})

    def in_mode(self, action_mode: str) -> "Interface":
        """The same environment in another action mode."""
        problem = _problem(self.description, self.terms, action_mode, self.step_minutes)
        return self.on(problem, self.forecast_steps, self.observe_budget)

    @property
    def observation_size(self) -> int:
        return self.width + 1 + self.forecast_steps + self.context + self.observe_budget

    @property
    def outputs(self) -> int:
        """How many numbers a network gives to choose one action."""
        space = self.action_space
        return int(space.n if isinstance(space, spaces.Discrete) else space.shape[0])

    def differences(self, offered: "Interface") -> list[str]:
        """Why an agent trained with this interface cannot act in the `offered` one."""
        if self.env != offered.env:
            return [f"it was trained on {self.env}, not {offered.env}"]
        found = []
        ours: object
        other: object
        if self.width != offered.width:
            ours, other = map(self.description.size, (self.width, offered.width))
            found.append(f"it was trained for {ours} {self.description.parts}, not {other}")
        else:
            found += [f"it was trained with {change}" for change in self.changed_terms(offered)]
        if self.step_minutes not in (None, offered.step_minutes):
            ours, other = self.step_minutes, offered.step_minutes
            found.append(f"it was trained with step_minutes={ours}, not {other}")
        if self.forecast_steps != offered.forecast_steps:
            ours, other = self.forecast_steps, offered.forecast_steps
            found.append(f"it was trained with forecast_steps={ours}, not {other}")
        if self.observe_budget and not offered.observe_budget:
            found.append("it needs the budget that CostShield(env, observe_budget=True) shows")
        if offered.observe_budget and not self.observe_budget:
            found.append("it was trained without the budget that observe_budget=True shows")
        return found + self.description.misfit(self.action_mode, offered.problem)

    def changed_terms(self, offered: "Interface") -> list[str]:
        """How the equipment that is `offered` differs, where that matters to an agent."""
        free = self.description.free_terms
        return [
            change
            for group, values in self.terms.items()
            for change in _changes("", values, offered.terms[group], free)
        ]

    def stored(self) -> dict[str, Any]:
        """The interface as JSON."""
        names = ("env", "width", "forecast_steps", "observe_budget", "action_mode", "step_minutes")
        plain = {name: getattr(self, name) for name in names}
        return plain | {"fleet": None, "prices": {}} | self.terms

    @classmethod
    def restored(cls, values: dict[str, Any]) -> "Interface":
        """The inverse of `stored`, with every value checked."""
        # Only a registered name: "module:name" would let a file import code.
        description = describe(choice("env", values["env"], [each.name for each in described()]))
        mode = choice("action_mode", values["action_mode"], description.modes)
        problem = _problem(description, values, mode, values.get("step_minutes"))
        integer("width", values["width"], problem.width, problem.width)
        steps = integer("forecast_steps", values["forecast_steps"], 0)
        return cls.on(problem, steps, bool(values["observe_budget"]))


def single_env(env: Any) -> Any:
    """One bare environment of the kind that `env` plays."""
    base = getattr(env, "unwrapped", env)
    for name in ("get_attr", "call"):  # a batch of separate environments, or SB3's adapter
        if hasattr(base, name):
            base = getattr(base, name)("unwrapped")[0]
            break
    return getattr(base, "single", base)


def _problem(description: Description, terms: Terms, mode: str, step_minutes: int | None) -> Any:
    minutes = STEP_MINUTES if step_minutes is None else check_step(step_minutes)
    problem = description.problem({**terms, "step_minutes": minutes}, mode)
    problem.step_minutes = minutes
    return problem


def _changes(name: str, ours: Any, other: Any, free: tuple[str, ...]) -> list[str]:
    """Where two settings differ. Tables, and lists of them, are compared key by key."""
    if ours == other:
        return []
    if isinstance(ours, dict) and isinstance(other, dict):
        keys = [key for key in ours | other if key not in free]
        parts = [(f"{name}.{key}".lstrip("."), ours.get(key), other.get(key)) for key in keys]
    elif (
        isinstance(ours, list) and isinstance(other, list) and isinstance([*ours, *other][0], dict)
    ):
        if len(ours) != len(other):
            return [f"{len(ours)} kind{'s' * (len(ours) != 1)} of {name}, not {len(other)}"]
        parts = [(f"{name}[{i}]", *pair) for i, pair in enumerate(zip(ours, other, strict=True))]
    else:
        return [f"{name}={ours}, not {other}"]
    return [change for part in parts for change in _changes(*part, free)]
