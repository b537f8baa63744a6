"""The questions that an environment answers about itself, with the answers that suit most."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import Floats
from soo_gym.data import Site, load_site
from soo_gym.data.splits import episode_steps
from soo_gym.envs.metering.base import Metering
from soo_gym.envs.settings import FORECAST_STEPS
from soo_gym.loads import LoadProblem

Terms = dict[str, dict[str, Any]]
Records = Mapping[str, Floats]  # each of shape (episodes, steps, ...)
Inventory = list[tuple[str, list[str], list[list[str]]] | str]
FITTING = "soo_gym.training.fitting"


class Recipe(NamedTuple):
    """A method of training and its defaults. Code is named as "module:name", as it needs torch."""

    steps: int
    learning_rate: float
    num_envs: int | None  # None if it plays no episodes
    hidden: tuple[int, ...] = (32, 32)
    learner: str = f"{FITTING}.reinforcement:Reinforcement"  # of (settings, envs, start)
    actor: str = f"{FITTING}.actors:Plain"  # of (interface, hidden, the cost of one reward)
    modes: tuple[str, ...] = ()  # the action modes that it can learn, if not all
    action_mode: str | None = None
    augment: int | None = None
    effort: float = 1.0  # how many times longer a step takes than usual; it gets fewer


class Description(ABC):
    """Subclass it for a `LoadEnv` with a native batch, and `register` the subclass."""

    name: str
    problem_type: type[LoadProblem]

    # Its settings
    settings: tuple[str, ...] = ()  # which it takes of those that only some environments take
    equipment: str | None = None  # the one of them that a TOML file can hold
    modes: tuple[str, ...] = ("box",)  # of acting, from the default to the one of fewest actions
    forecaster = "exact"  # its default
    site_name = "the bundled year"
    on_grid = (
        False  # if so it reads prices, costs may be negative, and scores are shares of savings
    )

    def site(self) -> Site:
        """The site that it plays unless it is given data."""
        return load_site()

    def lengths(self, step_minutes: int) -> tuple[int, int]:
        """Its default `episode_steps` and `forecast_steps`."""
        return episode_steps(step_minutes), int(FORECAST_STEPS)

    def for_equipment(self, equipment: Any) -> "Description":
        """The description that suits this equipment, where that is not this one."""
        return self

    def read_equipment(self, given: Any) -> Any:
        """The equipment as an object with `arguments()`, from whatever its setting takes."""
        return None

    def scale_note(self, equipment: Any, loads: Floats) -> str:
        """A warning if the equipment is so ill-sized that all agents cost the same."""
        return ""

    def metering(
        self, equipment: Any, step_minutes: int, action_mode: str | None, usual: str | None
    ) -> Metering:
        """The equipment for `Dispatcher`, in the mode that was asked for, or else in `usual`."""
        raise ValueError(f"Dispatcher cannot run {self.name}")

    # What a saved agent must match
    parts = "generators"  # what `size` counts
    free_terms: tuple[str, ...] = ()  # keys within `terms` on which no action depends

    def size(self, width: int) -> int:
        """How many parts an observation shows with `width` features."""
        return width

    @abstractmethod
    def terms(self, problem: Any) -> Terms:
        """Named groups of the values that make `problem` what it is, for JSON."""

    @abstractmethod
    def problem(self, terms: Mapping[str, Any], action_mode: str) -> LoadProblem:
        """The inverse of `terms`, with every value checked. They also hold "step_minutes"."""

    def mode_of(self, problem: Any) -> str:
        return self.modes[0]

    def mode_for(self, actions: spaces.Space[Any], width: int) -> str | None:
        """The mode of acting in `actions`, if they can go with `width` observed features."""
        return self.modes[0] if actions == spaces.Box(-1, 1, (width,), np.float32) else None

    def misfit(self, action_mode: str, offered: Any) -> list[str]:
        """Why an agent that learnt in `action_mode` cannot act on the `offered` problem."""
        return []

    def convert(self, actions: Any, source: Any, target: Any) -> Any:
        """A batch of actions for one problem as actions for the same one in another mode."""
        return actions

    def choices(self, problem: Any, **options: Any) -> Any:
        """What `DiscreteDispatch(env, **options)` offers, if anything: `n`, `masks`, `actions`."""
        return None

    # Its learners
    recipes: Mapping[str, Recipe] = {}
    unsuited = "{agent} does not suit {env}; use agent {agents}"

    def recipe(self, agent: str, equipment: Any, action_mode: str | None) -> Recipe:
        """One of `recipes`, fitted to the equipment."""
        return self.recipes[agent]

    def inexact_recipe(self, agent: str, equipment: Any, action_mode: str | None) -> Recipe:
        """`recipe` for forecasts that are not exact."""
        return self.recipe(agent, equipment, action_mode)

    def hedging_recipe(self, agent: str, equipment: Any, action_mode: str | None) -> Recipe:
        """An alias of `inexact_recipe`; a subclass may override either."""
        return self.inexact_recipe(agent, equipment, action_mode)

    def shares(self, problem: Any) -> Any:
        """The share of `load_scale` that each observed feature of the decision supplies."""
        return np.zeros(problem.width)

    def training_note(self, problem: Any) -> str:
        """What to tell whoever has trained an agent on `problem`."""
        return ""

    # Its references and its optimum
    references: Mapping[str, str] = {}  # agents that need no training: "module:name" of (envs)
    # What those agents run here: "module:name" of (problem), from a read observation to a decision
    controllers: Mapping[str, str] = {}
    layers: tuple[str, ...] = ("none", "cost_shield")
    saving_reference: str | None = None  # the reference that "saving" is measured against

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        """The agents to evaluate if none is named, where they fit, and their action mode."""
        return [*self.references, "greedy"], action_mode

    def optima(self, envs: Any, loads: Floats, time_limit: float) -> list[Any]:
        """For a batch at the start of its episodes: a plan for each, with a `cost`.

        One that may fall short of the optimum also has `optimal` and `lower_bound`.
        """
        return [envs.single.problem.optimum(row) for row in loads]

    def replay(self, problem: Any, plans: Sequence[Any], step: int) -> Any:
        """The batch of actions that `optima` take at a step."""
        return problem.encode(np.array([plan.decisions[step] for plan in plans]))

    def reference_costs(self, envs: Any) -> Floats | None:
        """For such a batch: each episode's cost under `saving_reference`, if that is no agent."""
        return None

    def final_credit(self, problem: Any, info: Mapping[str, Any]) -> Floats | float:
        """What is taken off each episode's cost for what it leaves, from its last `info`."""
        return 0.0

    # Its figures
    columns: Mapping[str, str] = {
        "hitting": "hitting",
        "switching": "switching",
        "unserved_mwh": "MWh short",
    }

    def shown_columns(self, conditions: Mapping[str, Any]) -> Mapping[str, str]:
        """Those of `columns` that mean something for an evaluation's equipment."""
        return self.columns

    def record(self, problem: Any, info: Mapping[str, Any]) -> dict[str, Any]:
        """What to keep of a batch's step; "supply" is in MW."""
        return {"supply": np.ravel(info[problem.decision_key])}

    def figures(self, problem: Any, loads: Floats, records: Records) -> dict[str, Any]:
        """Means per episode; `columns` heads those that tables show."""
        shortfall = np.maximum(loads - records["supply"], 0)
        return {"unserved_mwh": shortfall.sum(axis=1).mean() * problem.step_hours}

    def draw(self, figure: Any, problem: Any, loads: Floats, records: Records) -> str:
        """Draw one episode, whose `records` have shape (steps,), and return a caption.

        Without a caption, a report shows the load and the supply.
        """
        return ""

    def summary(self, conditions: Mapping[str, Any]) -> tuple[str, list[str]]:
        """For an evaluation's heading: a clause on the equipment, and any remarks."""
        return "", []

    def inventory(self, problem: Any) -> Inventory:
        """For a report: the equipment, as tables (title, header, rows) and sentences."""
        return []
