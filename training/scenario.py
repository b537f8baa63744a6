"""Which environment a command works on, and the safety layers that it can put around it."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike
from soo_gym.algorithms import LAYERS
from soo_gym.data import load_site
from soo_gym.data.loading import SiteData
from soo_gym.envs.descriptions import MICROGRID, describe, described
from soo_gym.envs.descriptions.base import Description
from soo_gym.forecasts.choosing import ForecasterLike
from soo_gym.problems.hybrid.plant import PlantLike
from soo_gym.problems.microgrid.fleet import FleetLike
from soo_gym.wrappers import vector

Envs = VectorEnv[Any, Any, Any]


@dataclass(frozen=True)
class Scenario:
    """An environment and its site.

    Attributes:
        env: MicrogridDispatch-v0, HybridMicrogrid-v0 or ServerScaling-v0.
        data: A file of the site's loads; the bundled year if not given.
        fleet: A TOML file that describes the generators; the paper's fleet if not given.
        episode_steps: The length of an episode, in steps of 15 minutes.
        forecast_steps: How many future loads the agent sees.
        forecaster: Where forecasts come from: exact (the true future), persistence, fitted (learnt
            from the training split) or supplied (imported with the site). If not given, it is
            fitted on HybridMicrogrid-v0 and exact elsewhere; evaluation takes its agents' own.
        plant: A TOML file that describes the hybrid plant; the default plant if not given.
    """

    env: str = MICROGRID
    data: SiteData | None = None
    fleet: FleetLike = None
    episode_steps: int = 384
    forecast_steps: int = 10
    forecaster: ForecasterLike | None = field(default=None, kw_only=True)
    plant: PlantLike = field(default=None, kw_only=True)

    @property
    def description(self) -> Description:
        """What the environment says of itself."""
        return describe(self.env)

    @property
    def forecasts(self) -> ForecasterLike:
        """`forecaster`, or the environment's own if none is given."""
        return self.description.forecaster if self.forecaster is None else self.forecaster

    def equipment(self) -> dict[str, Any]:
        """The setting that holds the environment's equipment, if it has one, read and checked."""
        name = self.description.equipment
        return {} if name is None else {name: self.description.read_equipment(getattr(self, name))}

    def plain(self) -> dict[str, Any]:
        """The settings, with the equipment as values that JSON can hold."""
        return vars(self) | {name: each.arguments() for name, each in self.equipment().items()}

    def check_applicable(self, values: Mapping[str, Any]) -> None:
        """Refuse a value for a setting that only other environments take."""
        for name, value in values.items():
            takers = [each.name for each in described() if name in each.settings]
            unset = value is None or (type(value) is int and value == 0)
            if takers and not unset and self.description.name not in takers:
                raise ValueError(
                    f"{name} applies to {' and '.join(takers)} only, not to {self.env}"
                )

    @property
    def files(self) -> list[PathLike]:
        """The files that the settings name."""
        named = self.data, self.fleet, self.plant
        return [each for each in named if isinstance(each, str | os.PathLike)]

    @property
    def site_name(self) -> str:
        """What to call the site in a table or a report."""
        if isinstance(self.data, str | os.PathLike):
            return Path(self.data).name
        return "the bundled year" if self.data is None else "the given loads"

    def scale_note(self) -> str:
        """A warning if the fleet is so ill-sized for the loads that all agents cost the same."""
        for equipment in self.equipment().values():
            return self.description.scale_note(equipment, load_site(self.data).net_load)
        return ""

    def make(self, num_envs: int, split: str, **arguments: Any) -> Envs:
        """A native vector environment; `arguments` are further ones of the environment."""
        self.check_applicable(vars(self) | arguments)
        if self.forecaster is not None:
            arguments.setdefault("forecaster", self.forecaster)
        return gym.make_vec(
            self.env,
            num_envs,
            data=self.data,
            split=split,
            episode_steps=self.episode_steps,
            forecast_steps=self.forecast_steps,
            **self.equipment() | arguments,
        )


def wrap(envs: Envs, layer: str, **options: Any) -> Envs:
    """Wrap `envs` as text such as "none", "cost_shield" or "aos:delta=0.01,gamma=0.1" says."""
    name, _, listed = layer.partition(":")
    if choice("layer", name, ("none", *LAYERS)) == "none":
        if listed:
            raise ValueError(f"layer 'none' takes no settings, got {listed!r}")
        return envs
    known = list(inspect.signature(LAYERS[name]).parameters)[1:]
    for setting in filter(None, listed.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key not in (*known, "observe"):
            raise ValueError(
                f"layer {layer!r}: expected NAME=VALUE with a name among "
                f"{', '.join([*known, 'observe'])}, got {setting!r}"
            )
        options[key] = _value(value)
    wrapped: Envs = getattr(vector, LAYERS[name].__name__)(envs, **options)
    return wrapped


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
