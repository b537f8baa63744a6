"""Playing every episode of a split as one batch, beside the optimum's and greedy's costs."""

import math
import reprlib
import warnings
from collections import defaultdict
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
from soo_gym.training.evaluation.policies import NamedAgent, resolve_agent
from soo_gym.training.scenario import Envs, Scenario, wrap

TIME_LIMIT = 5.0  # seconds for each episode's optimum, where that is a MILP
_RESAMPLES = 2000


NO_FAULT = Fault()


@dataclass(frozen=True, eq=False)
class Rollout:
    """What happened at each step of each episode, in arrays of shape (episodes, steps)."""

    records: Records  # "hitting", "switching", "overridden", "invalid" and the environment's own
    guarantee: Guarantee | None  # the safety layer's, at the end

    @property
    def costs(self) -> Floats:
        """Each episode's total."""
        return np.asarray((self.records["hitting"] + self.records["switching"]).sum(axis=1))


def ratio(cost: Any, reference: Any) -> Floats:
    """`cost / reference`, where paying nothing for what is free counts as 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.equal(cost, reference), 1.0, np.divide(cost, reference))


def interval(costs: Floats, references: Floats) -> tuple[float, float]:
    """A 95% bootstrap interval for a ratio of totals, with episodes resampled in pairs."""
    count = len(costs)
    if count < 2:
        return math.nan, math.nan
    generator = np.random.default_rng(0)
    draws = (generator.integers(count, size=(100, count)) for _ in range(_RESAMPLES // 100))
    ratios = np.concatenate([ratio(costs[d].sum(1), references[d].sum(1)) for d in draws])
    low, high = np.quantile(ratios, [0.025, 0.975], method="nearest")  # no ∞ − ∞
    return float(low), float(high)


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
    ) -> None:
        self.scenario, self.split = scenario, split
        self.seed = integer("seed", seed, 0)
        self.time_limit = number("time_limit", time_limit, 0, above=True)
        base: Any = scenario.make(1, split).unwrapped
        self.loads: Floats = base.episode_loads()
        self.problem = base.single.problem
        self.description = scenario.description
        self.forecaster = forecaster_name(scenario.forecasts)

    @cached_property
    def optima(self) -> list[Any]:
        """Each episode's hindsight optimum, or the best solution found within the time limit."""
        envs = self.make()
        self._start(envs)
        return self.description.optima(envs.unwrapped, self.loads, self.time_limit)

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
        """Each episode's cost under the rule that sites run today."""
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
        return Rollout({name: np.stack(rows, axis=1) for name, rows in kept.items()}, guarantee)

    def _start(self, envs: Envs) -> Any:
        return envs.reset(seed=self.seed, options={"episode": np.arange(len(self.loads))})[0]

    def measure(self, rollout: Rollout) -> dict[str, Any]:
        """A rollout as one row of figures. Costs and energy are means per episode."""
        costs, records = rollout.costs, rollout.records
        row: dict[str, Any] = {"cost": costs.mean()}
        for name, reference in (("optimum", self.optimum), ("greedy", self.greedy.costs)):
            row[f"vs_{name}"] = ratio(costs.sum(), reference.sum())
            row[f"vs_{name}_low"], row[f"vs_{name}_high"] = interval(costs, reference)
        each = ratio(costs, self.optimum)
        worst = np.lexsort((costs, each))[-1]
        row |= {
            "worst_episode": worst,
            "worst_vs_optimum": each[worst],
            "hitting": records["hitting"].sum(axis=1).mean(),
            "fuel": math.nan,  # these two have a column in every table
            "switching": records["switching"].sum(axis=1).mean(),
            "unserved_mwh": math.nan,
            "overridden": records["overridden"].mean(),
            "invalid": records["invalid"].mean(),
            "optimum_proved": self.proved,
        } | self.description.figures(self.problem, self.loads, records)
        row["optimum_gap"] = 1 - ratio(self.lower_bound.sum(), self.optimum.sum())
        if name := self.description.saving_reference or "":
            row[f"vs_{name}"] = ratio(costs.sum(), self.reference_costs.sum())
            row["saving"] = (self.reference_costs - costs).mean()
        return {name: np.asarray(value).item() for name, value in row.items()}

    def conditions(self) -> dict[str, Any]:
        """What the figures were measured on, as plain values."""
        return {
            "env": self.scenario.env,
            "site": self.scenario.site_name,
            "fleet": None,
            **{name: each.arguments() for name, each in self.scenario.equipment().items()},
            "split": self.split,
            "episodes": len(self.loads),
            "episode_steps": self.scenario.episode_steps,
            "forecast_steps": self.scenario.forecast_steps,
            "forecaster": self.forecaster,
            "seed": self.seed,
            "optimum_cost": float(self.optimum.mean()),
            "optimum_lower_bound": float(self.lower_bound.mean()),
            "greedy_cost": float(self.greedy.costs.mean()),
            "optimum_proved": self.proved,
        }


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
