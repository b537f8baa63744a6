"""The settings of a training run: one dataclass for Python, TOML and flags."""

from __future__ import annotations

import dataclasses
import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from soo_gym._support.checks import choice, flag, integer, number
from soo_gym._support.files import PathLike, read_toml, user_path
from soo_gym.agents.saved import SHIPPED
from soo_gym.data.steps import check_step
from soo_gym.envs.descriptions import described
from soo_gym.envs.descriptions.base import Recipe
from soo_gym.envs.settings import Default
from soo_gym.forecasts import forecaster_name
from soo_gym.training.scenario import Scenario
from soo_gym.wrappers.regret import LEARN_FROM

_BETWEEN_CHECKPOINTS = 384  # steps of each environment


@dataclass(frozen=True)
class TrainSettings(Scenario):
    """How to fit an agent. A setting left as None takes a value that suits the agent.

    In Python, `data` may be an array or a Site too, and `fleet` a Fleet or a dict.

    Attributes:
        agent: supervised (learns the optimum's cost to go), imitation (the paper's network, which
            copies the optimum's dispatch), ppo, a2c, dqn, or sac (not on MicrogridDispatch-v0).
        seed: Seeds everything; the same settings and seed give the same agent.
        steps: How long to train, in examples or environment steps.
        checkpoint_steps: The steps between checkpoints, each of which is validated.
        forecast_noise: The deviation in MW of noise on the forecasts, in training and validation.
        augment: How many varied copies of the training loads to add, so that the agent carries
            over to other seasons and sites; 0 for none.
        layer: Train inside a safety layer, such as cost_shield or aos:delta=0.1.
        observe_budget: Show the agent the unspent budget of cost_shield.
        override_penalty: A charge in training for each action that the layer overrides.
        start_from: Start ppo or a2c from this network: supervised, a saved agent or a run.
        action_mode: The actions to learn: binary, index or level. A saved agent converts them.
        hidden: The widths of the policy's hidden layers.
        learning_rate: The rate at the start; it falls linearly over the run.
        discount: The discount of future rewards in reinforcement learning, per 15 minutes.
        num_envs: How many episodes reinforcement learning plays at once.
        learn_from: Inside a layer, whose cost to learn from: advice (what the agent's own actions
            would have cost; the default) or applied (what was paid, which alone teaches little).
        random_energy: Start each episode of reinforcement learning with a random share of the
            battery full, so that the agent learns in every state; off if not given.
    """

    agent: str = "supervised"
    seed: int = 0
    steps: int | None = None
    checkpoint_steps: int | None = None
    forecast_noise: float = 0.0
    augment: int | None = None
    layer: str = "none"
    observe_budget: bool = False
    override_penalty: float = 0.0
    start_from: str | None = None
    action_mode: str | None = None
    hidden: tuple[int, ...] = ()
    learning_rate: float | None = None
    discount: float = 0.96
    num_envs: int | None = None
    learn_from: str | None = None
    random_energy: bool | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        description = self.description
        choice("agent", self.agent, {name: None for each in described() for name in each.recipes})
        if self.agent not in description.recipes:
            names = {"agent": self.agent, "env": self.env, "agents": _either(description.recipes)}
            raise ValueError(description.unsuited.format(**names))
        if not isinstance(self.hidden, list | tuple):
            raise ValueError(f"hidden must be a list of widths, got {self.hidden!r}")
        plain: dict[str, Any] = {"hidden": tuple(integer("hidden", n, 1) for n in self.hidden)}
        forecaster_name(self.forecasts)
        plain["env"] = description.name  # without any module
        for name, least in (("seed", 0), ("forecast_steps", 0), ("episode_steps", 1)):
            if not isinstance(value := getattr(self, name), Default):
                plain[name] = integer(name, value, least)
        if self.step_minutes is not None:
            plain["step_minutes"] = check_step(self.step_minutes)
        for name in ("steps", "checkpoint_steps", "num_envs", "augment"):
            if (value := getattr(self, name)) is not None:
                whole = isinstance(value, float) and value.is_integer()  # such as 2e6
                plain[name] = integer(name, int(value) if whole else value, int(name != "augment"))
        for name in ("forecast_noise", "override_penalty", "discount"):
            plain[name] = number(name, getattr(self, name), 0)
        if self.learning_rate is not None:
            plain["learning_rate"] = number("learning_rate", self.learning_rate, 0, above=True)
        if self.discount > 1:
            raise ValueError(f"discount must be from 0 to 1, got {self.discount}")
        if isinstance(self.data, int | float | dict):
            raise ValueError(f"data must be a file's path or a series of loads, got {self.data!r}")
        if not isinstance(self.layer, str):
            raise ValueError(f"layer must be text such as 'cost_shield', got {self.layer!r}")
        if not isinstance(self.observe_budget, bool):
            raise ValueError(f"observe_budget must be true or false, got {self.observe_budget!r}")
        if self.random_energy is not None:  # off is stored as None, as in released sweep keys
            plain["random_energy"] = flag("random_energy", self.random_energy) or None
        if self.start_from is not None:
            if not isinstance(self.start_from, str | os.PathLike):
                raise ValueError(f"start_from must be a name or a path, got {self.start_from!r}")
            plain["start_from"] = os.fspath(self.start_from)
        vars(self).update(plain)
        self._check_combination()

    def _check_combination(self) -> None:
        agent, recipes = self.agent, self.description.recipes
        self.check_applicable(vars(self))
        if recipes[agent].num_envs is None and (self.layer != "none" or self.num_envs):
            raise ValueError(
                f"{agent} learns from the optimum and plays no episodes, so layer and num_envs do "
                f"not apply; use {_either(name for name in recipes if recipes[name].num_envs)}"
            )
        if self.observe_budget and self.layer.partition(":")[0] != "cost_shield":
            raise ValueError("observe_budget needs layer cost_shield; no other has a budget")
        if self.override_penalty and self.layer == "none":
            raise ValueError("override_penalty needs a layer, such as cost_shield")
        if self.learn_from is not None:
            choice("learn_from", self.learn_from, LEARN_FROM)
        if self.start_from is not None and agent not in ("ppo", "a2c"):
            raise ValueError("start_from applies to ppo and a2c only")
        if self.action_mode is not None:
            mode = choice("action_mode", self.action_mode, self.description.modes)
            if mode not in (modes := recipes[agent].modes or (mode,)):
                raise ValueError(f"{agent} cannot learn {mode}; use action_mode {_either(modes)}")

    @classmethod
    def from_toml(cls, path: PathLike, **changes: Any) -> TrainSettings:
        """Read a file that sets fields by name; `changes` take precedence over it."""
        return cls(**(read_settings(path) | changes))

    def forecast_note(self) -> str:
        """What it means to train on exact forecasts, if these are the user's own loads."""
        if forecaster_name(self.forecasts) != "exact" or not self.forecast_steps:
            return ""
        if np.array_equal(
            self.site().net_load, dataclasses.replace(self, data=None).site().net_load
        ):
            return ""
        return (
            "note: training on exact forecasts, the true future, which no running site has; for "
            "an agent that works from measurements, give --forecaster fitted"
        )

    def recipe(self) -> Recipe:
        """The method and its defaults, as the environment gives them."""
        equipment = next(iter(self.equipment().values()), None)
        description, exact = self.for_equipment(), forecaster_name(self.forecasts) == "exact"
        recipe = description.recipe if exact else description.hedging_recipe
        return recipe(self.agent, equipment, self.action_mode)

    def resolved(self) -> TrainSettings:
        """The same settings with the equipment read and every default filled in."""
        recipe = self.recipe()
        defaults = {name: each for name, each in recipe._asdict().items() if name in vars(self)}
        defaults["steps"] = int(round(recipe.steps / recipe.effort, -3))
        if recipe.num_envs is None:
            defaults["checkpoint_steps"] = defaults["steps"] // 10
        else:
            defaults["num_envs"] = self.num_envs or max(int(recipe.num_envs / recipe.effort), 16)
            defaults["checkpoint_steps"] = defaults["num_envs"] * _BETWEEN_CHECKPOINTS
        if self.start_from is not None:
            defaults["learning_rate"] /= 10
        if self.layer != "none":  # the advice's cost is of no use to one who cannot see its path
            hidden = "observe=applied" in self.layer.replace(" ", "")
            defaults["learn_from"] = "applied" if hidden else "advice"
        unset = {name: each for name, each in defaults.items() if getattr(self, name) in (None, ())}
        if self.layer == "none":  # the two costs are one
            unset["learn_from"] = None
        return dataclasses.replace(self.filled(), **self.equipment(), **unset)


def _either(names: Iterable[str]) -> str:
    return " or ".join(", ".join(names).rsplit(", ", 1))


def check_names(values: Mapping[str, Any]) -> None:
    """Refuse a key that is not a field of `TrainSettings`."""
    names = [field.name for field in dataclasses.fields(TrainSettings)]
    for key in values:
        if key not in names:
            close = difflib.get_close_matches(key.lower(), names, 1, 0.75)
            hint = f"did you mean {close[0]!r}?" if close else f"expected {', '.join(names)}"
            raise ValueError(f"unknown setting {key!r}; {hint}")


def read_settings(path: PathLike) -> dict[str, Any]:
    """The fields that a TOML file sets. A path in it is relative to the file's folder."""
    table = read_toml(path)
    values = {key.replace("-", "_"): value for key, value in table.items()}
    try:
        if not values:
            raise ValueError("the file holds no settings")
        if len(values) < len(table):
            raise ValueError("a setting is given twice, with - and with _")
        check_names(values)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for name in ("data", "start_from", *filter(None, (each.equipment for each in described()))):
        value = values.get(name)
        if isinstance(value, str) and not (name == "start_from" and value in SHIPPED):
            values[name] = str(Path(path).absolute().parent / user_path(value))
    return values
