"""Playing every episode of a split as one batch, beside the optimum's and a reference's costs."""

import math
import reprlib
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, integer, number
from soo_gym.actions import check_action, check_actions, rows_of
from soo_gym.algorithms.layer import Guarantee
from soo_gym.envs.descriptions.base import Records
from soo_gym.forecasts import Fault, forecaster_name
from soo_gym.guard import InvalidAdviceWarning
from soo_gym.problems.hybrid.starting import StateLike
from soo_gym.problems.lagrangian import relative_gap
from soo_gym.training.evaluation.policies import NamedAgent, resolve_agent
from soo_gym.training.evaluation.scores import ratio, ratio_scores, share_scores
from soo_gym.training.scenario import Envs, Scenario, wrap

TIME_LIMIT = 5.0  # seconds for each episode's optimum, where that is a MILP
NO_FAULT = Fault()


@dataclass(frozen=True, eq=False)
class Rollout:
    """What happened in each episode.

    `records` has "hitting", "switching", "overridden", "invalid" and the environment's own, by
    episode and step; the first decision or state as "start"; and any "demand" of the site.
    """

    records: Records
    final_credit: Floats | float
    guarantee: Guarantee | None  # the safety layer's, at the end

    @property
    def costs(self) -> Floats:
        """Each episode's total, less the credit for what it leaves."""
        paid = (self.records["hitting"] + self.records["switching"]).sum(axis=1)
        return np.asarray(paid - self.final_credit)


def check_fault(fault: Fault, episode_steps: int) -> None:
    """Refuse a fault that no episode would meet."""
    if fault.start >= episode_steps:
        raise ValueError(f"the fault {fault.text} starts after the episode's {episode_steps} steps")


class Evaluator:
    """The episodes of one split. Every agent and layer meets the same loads and the same noise."""

    def __init__(
        self,
        scenario: Scenario,
        split: str = "test",
        seed: int = 0,
        time_limit: float = TIME_LIMIT,
        state: StateLike | None = None,
    ) -> None:
        self.scenario, self.split, self.state = scenario, split, plain_state(state)
        self.seed = integer("seed", seed, 0)
        self.time_limit = number("time_limit", time_limit, 0, above=True)
        base: Any = scenario.make(1, split).unwrapped
        self.loads: Floats = base.episode_loads()
        self.problem, self.site = base.single.problem, base.single.site
        self.forecast_steps, episodes = base.single.forecast_steps, base.single.episodes
        self._positions = episodes.positions[episodes.places()]
        self.description = scenario.for_equipment()
        self.forecaster = forecaster_name(scenario.forecasts)
        if self.state is not None:
            if "state" not in base.single.reset_options:
                raise ValueError(f"{scenario.env} takes no starting state")
            self._started()  # refuses a state that the plant cannot be in

    @cached_property
    def optima(self) -> list[Any]:
        """Each episode's hindsight optimum, or the best solution found within the time limit."""
        return self.description.optima(self._started(), self.loads, self.time_limit)

    @cached_property
    def optimum(self) -> Floats:
        """The costs of `optima`."""
        return np.array([best.cost for best in self.optima])

    @property
    def proved(self) -> bool:
        """Whether every one of `optima` is proved optimal."""
        return all(getattr(best, "optimal", True) for best in self.optima)

    @cached_property
    def lower_bound(self) -> Floats:
        """What each episode's true optimum is proved to cost at least."""
        return self.optimum if self.proved else np.array([x.lower_bound for x in self.optima])

    @cached_property
    def reference_costs(self) -> Floats:
        """Each episode's cost under what savings are measured against."""
        if (costs := self.description.reference_costs(self._started())) is not None:
            return costs
        return self.play(resolve_agent(str(self.description.saving_reference))).costs

    @cached_property
    def greedy(self) -> Rollout:
        """Following each round's minimiser over all decisions."""
        return self.play(resolve_agent("greedy"))

    def make(self, action_mode: str | None = None, fault: Fault = NO_FAULT) -> Envs:
        """A batch with one environment for each episode."""
        return self.scenario.make(
            len(self.loads),
            self.split,
            **fault.arguments(),
            **({} if action_mode is None else {"action_mode": action_mode}),
        )

    def prepare(self, agent: NamedAgent, layer: str, fault: Fault = NO_FAULT) -> tuple[Envs, Any]:
        """The wrapped batch and the agent's policy in it. Raises if they do not go together."""
        if not agent.suits(layer):
            raise ValueError(
                f"agent {agent.name!r} observes CostShield's budget, so its only layer is "
                f"cost_shield, not {layer!r}"
            )
        options = {"observe_budget": True} if agent.observes_budget else {}
        envs = wrap(self.make(agent.mode_in(self), fault), layer, **options)
        return envs, agent.build(envs, self)

    def play(self, agent: NamedAgent, layer: str = "none", fault: Fault = NO_FAULT) -> Rollout:
        """Run all episodes to their end."""
        envs, policy = self.prepare(agent, layer, fault)
        count, steps = self.loads.shape
        observations, kept = self._start(envs), defaultdict(list)
        records = {"start": np.array(envs.unwrapped.decision)}  # type: ignore[attr-defined]
        with warnings.catch_warnings(action="ignore", category=InvalidAdviceWarning):  # counted
            for t in range(steps):
                actions = policy(observations, np.full(count, t == 0))
                if layer == "none":
                    _check(agent, envs, actions, t, len(self.description.modes) > 1)
                observations, _, _, _, info = envs.step(actions)
                values = {name: info[f"{name}_cost"] for name in ("hitting", "switching")}
                values["overridden"] = info.get("overridden", False)
                values["invalid"] = info.get("advice_error", "") != ""
                for name, value in (values | self.description.record(self.problem, info)).items():
                    kept[name].append(np.full(np.shape(value) or count, value, dtype=float))
        envs.close()
        guarantee = envs.guarantee() if hasattr(envs, "guarantee") else None
        records |= {name: np.stack(rows, axis=1) for name, rows in kept.items()}
        if self.site.demand is not None:
            records["demand"] = self.site.demand[self._positions]
        return Rollout(records, self.description.final_credit(self.problem, info), guarantee)

    def _start(self, envs: Envs) -> Any:
        options: dict[str, Any] = {"state": self.state} if self.state else {}
        options["episode"] = np.arange(len(self.loads))
        return envs.reset(seed=self.seed, options=options)[0]

    def _started(self) -> Envs:
        """A bare batch at the start of its episodes."""
        self._start(envs := self.make())
        return envs.unwrapped

    def measure(self, rollout: Rollout) -> dict[str, Any]:
        """A rollout as one row of figures. Costs and energy are means per episode."""
        costs, records, description = rollout.costs, rollout.records, self.description
        row: dict[str, Any] = {"cost": costs.mean()}
        # A credit that takes most of an island's cost leaves too little to divide by.
        credit = np.mean(rollout.final_credit)
        divided = costs + (np.nan if credit > max(self.optimum.mean(), 0) else 0)
        if description.on_grid:
            row |= share_scores(costs, self.reference_costs, self.optimum)
        else:
            row |= ratio_scores(divided, self.optimum, self.greedy.costs)
        row |= {
            "hitting": records["hitting"].sum(axis=1).mean(),
            "fuel": math.nan,  # these two have a column in every table
            "switching": records["switching"].sum(axis=1).mean(),
            "unserved_mwh": math.nan,
            "overridden": records["overridden"].mean(),
            "invalid": records["invalid"].mean(),
            "optimum_proved": self.proved,
        } | description.figures(self.problem, self.loads, records)
        row["optimum_gap"] = relative_gap(self.optimum.sum(), self.lower_bound.sum())
        if name := description.saving_reference:
            if not description.on_grid:
                row[f"vs_{name}"] = ratio(divided.sum(), self.reference_costs.sum())
            row["saving"] = (self.reference_costs - costs).mean()
        if rollout.guarantee is None or (needed := rollout.guarantee.allowance_needed) is None:
            needed = np.full(1, np.nan)
        row |= {"allowance_needed": np.max(needed), "allowance_needed_median": np.median(needed)}
        return {name: np.asarray(value).item() for name, value in row.items()}

    def conditions(self) -> dict[str, Any]:
        """What the figures were measured on, as plain values."""
        if self.description.on_grid:
            name, costs = self.description.saving_reference, self.reference_costs
        else:
            name, costs = "greedy", self.greedy.costs
        return {
            "env": self.scenario.env,
            "site": self.scenario.site_name,
            "fleet": None,
            **{name: each.arguments() for name, each in self.scenario.equipment().items()},
            "split": self.split,
            "episodes": len(self.loads),
            "episode_steps": self.loads.shape[1],
            "step_minutes": self.site.step_minutes,
            "forecast_steps": self.forecast_steps,
            "forecaster": self.forecaster,
            "state": self.state,
            "seed": self.seed,
            "peak_mw": float(np.abs(self.loads).max()),
            "optimum_cost": float(self.optimum.mean()),
            "optimum_lower_bound": float(self.lower_bound.mean()),
            f"{name}_cost": float(costs.mean()),
            "optimum_proved": self.proved,
        }


def plain_state(state: StateLike | None) -> dict[str, Any] | None:
    """A starting state in values that JSON can hold. The environment checks them."""
    if not isinstance(state, Mapping | None):
        raise ValueError(f"state must be a dict such as {{'stored_energy': 4}}, got {state!r}")
    return {key: _plain(value) for key, value in state.items()} if state else None


def _plain(value: object) -> object:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return [*map(_plain, value)] if isinstance(value, list | tuple) else value


def _check(agent: NamedAgent, envs: Envs, actions: Any, step: int, modes: bool) -> None:
    """Name the agent whose action is invalid; the environment would not."""
    space, count = envs.single_action_space, envs.num_envs
    valid = np.asarray(check_actions(space, actions, count)[1])
    if valid.all():
        return
    place = f"agent {agent.name!r} at step {step}"
    if rows_of(actions, count) is not actions:
        raise ValueError(
            f"{place}: got {reprlib.repr(actions)} for a batch of {count} observations"
        )
    try:
        check_action(space, actions[valid.argmin()])
    except ValueError as error:
        hint = "; if it acts in another mode, give --action-mode" if modes and not step else ""
        raise ValueError(f"{place}: {error}{hint}") from None
