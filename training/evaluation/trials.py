"""Playing every episode of a split as one batch, beside the optimum's and greedy's costs."""

import math
import reprlib
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats, integer, number
from soo_gym.actions import check_action, check_actions, rows_of
from soo_gym.algorithms.layer import Guarantee
from soo_gym.envs.descriptions.base import Records
from soo_gym.guard import InvalidAdviceWarning
from soo_gym.training.evaluation.contenders import Contender, contender
from soo_gym.training.scenario import Envs, Scenario, wrap

TIME_LIMIT = 5.0  # seconds for each episode's optimum, where that is a MILP
_RESAMPLES = 2000


class Fault(NamedTuple):
    """What is wrong with the forecasts: the deviation of their noise and their bias, in MW."""

    noise: float = 0.0
    bias: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """Read "exact", "noise=2", "bias=-4" or "noise=1,bias=2"."""
        if text == "exact":
            return cls()
        try:
            pairs = [part.split("=") for part in text.split(",")]
            fault = cls(**{name.strip(): float(value) for name, value in pairs})
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                f"a fault must be exact, noise=MW, bias=MW or noise=MW,bias=MW, got {text!r}"
            ) from None
        return cls(number("noise", fault.noise, 0), number("bias", fault.bias))

    def __str__(self) -> str:
        parts = [f"noise {self.noise:g} MW"] * bool(self.noise)
        parts += [f"bias {self.bias:+g} MW"] * bool(self.bias)
        return ", ".join(parts) or "exact"


EXACT = Fault()


@dataclass(frozen=True, eq=False)
class Outcome:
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


class Trials:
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
    def greedy(self) -> Outcome:
        """Following each round's minimiser over all decisions."""
        return self.play(contender("greedy"))

    def make(self, action_mode: str | None = None, fault: Fault = EXACT) -> Envs:
        """A batch with one environment for each episode."""
        return self.scenario.make(
            len(self.loads),
            self.split,
            forecast_noise=fault.noise,
            forecast_bias=fault.bias,
            **({} if action_mode is None else {"action_mode": action_mode}),
        )

    def prepare(self, agent: Contender, layer: str, fault: Fault = EXACT) -> tuple[Envs, Any]:
        """The wrapped batch and the agent's policy in it. Raises if they do not go together."""
        if not agent.suits(layer):
            raise ValueError(
                f"agent {agent.name!r} observes CostShield's budget, so its only layer is "
                f"cost_shield, not {layer!r}"
            )
        options = {"observe_budget": True} if agent.observes_budget else {}
        envs = wrap(self.make(agent.mode_in(self), fault), layer, **options)
        return envs, agent.build(envs, self)

    def play(self, agent: Contender, layer: str = "none", fault: Fault = EXACT) -> Outcome:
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
                    kept[name].append(np.full(count, value, dtype=float))
        envs.close()
        guarantee = envs.guarantee() if hasattr(envs, "guarantee") else None
        return Outcome({name: np.stack(rows, axis=1) for name, rows in kept.items()}, guarantee)

    def _start(self, envs: Envs) -> Any:
        return envs.reset(seed=self.seed, options={"episode": np.arange(len(self.loads))})[0]

    def measure(self, outcome: Outcome) -> dict[str, Any]:
        """An outcome as one row of figures. Costs and energy are means per episode."""
        costs, records = outcome.costs, outcome.records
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
        return {name: np.asarray(value).item() for name, value in row.items()}

    def conditions(self) -> dict[str, Any]:
        """What the figures were measured on, as plain values."""
        bounds = self.optimum if self.proved else [best.lower_bound for best in self.optima]
        return {
            "env": self.scenario.env,
            "site": self.scenario.site_name,
            "fleet": None,
            **{name: each.arguments() for name, each in self.scenario.equipment().items()},
            "split": self.split,
            "episodes": len(self.loads),
            "episode_steps": self.scenario.episode_steps,
            "forecast_steps": self.scenario.forecast_steps,
            "seed": self.seed,
            "optimum_cost": float(self.optimum.mean()),
            "optimum_lower_bound": float(np.mean(bounds)),
            "greedy_cost": float(self.greedy.costs.mean()),
            "optimum_proved": self.proved,
        }


def _check(agent: Contender, envs: Envs, actions: Any, step: int, modes: bool) -> None:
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
