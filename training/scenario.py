"""Which environment a command works on, and the safety layers that it can put around it."""

from __future__ import annotations

import hashlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
from gymnasium.vector import VectorEnv

from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike
from soo_gym.algorithms import LAYERS
from soo_gym.data import Site, load_site
from soo_gym.data.loading import SiteData
from soo_gym.envs.descriptions import MICROGRID, describe, described
from soo_gym.envs.descriptions.base import Description
from soo_gym.envs.settings import EPISODE_STEPS, FORECAST_STEPS, steps_or
from soo_gym.forecasts.choosing import ForecasterLike
from soo_gym.problems.hybrid.plant import PlantLike
from soo_gym.problems.microgrid.fleet import FleetLike
from soo_gym.wrappers import vector

Envs = VectorEnv[Any, Any, Any]


@dataclass(frozen=True)
class Scenario:
    """An environment and its site.

    Attributes:
        env: MicrogridDispatch-v0, HybridMicrogrid-v0, GridMicrogrid-v0 or ServerScaling-v0.
        data: A file of the site's loads, and of any prices; the bundled site if not given.
        fleet: A TOML file that describes the generators; the paper's fleet if not given.
        episode_steps: The steps in an episode; four days' if not given, or a week's on the grid.
        forecast_steps: How many future loads the agent sees; 10 if not given, or 12 hours' on
            the grid.
        forecaster: Where forecasts come from: exact (the true future), persistence, fitted (learnt
            from the training split) or supplied (imported with the site). If not given, it is
            fitted on the hybrid and grid plants and exact elsewhere; evaluation takes its agents'
            own.
        plant: A TOML file that describes a hybrid or grid plant; the default plant if not given.
        step_minutes: The length of a step, a divisor of a day from 1 to 60; the data's own if not
            given, which is usually 15.
    """

    env: str = MICROGRID
    data: SiteData | None = None
    fleet: FleetLike = None
    episode_steps: int = EPISODE_STEPS
    forecast_steps: int = FORECAST_STEPS
    forecaster: ForecasterLike | None = field(default=None, kw_only=True)
    plant: PlantLike = field(default=None, kw_only=True)
    step_minutes: int | None = field(default=None, kw_only=True)

    @property
    def description(self) -> Description:
        """What the environment says of itself."""
        return describe(self.env)

    @property
    def forecasts(self) -> ForecasterLike:
        """`forecaster`, or the environment's own if none is given."""
        return self.description.forecaster if self.forecaster is None else self.forecaster

    def site(self) -> Site:
        """The data, or the environment's own site, at the scenario's step."""
        data = self.description.site() if self.data is None else self.data
        return load_site(data, self.step_minutes)

    def filled(self) -> Self:
        """The same with the step, and the lengths that follow from it, as plain numbers."""
        step = self.step_minutes or self.site().step_minutes
        episode, ahead = self.description.lengths(step)
        episode, ahead = steps_or(self.episode_steps, episode), steps_or(self.forecast_steps, ahead)
        return replace(self, step_minutes=step, episode_steps=episode, forecast_steps=ahead)

    def for_equipment(self) -> Description:
        """The description that suits the equipment: any plant may have a grid."""
        return self.description.for_equipment(next(iter(self.equipment().values()), None))

    def prices_digest(self) -> str | None:
        """A digest of the site's prices and clock, if the environment reads them."""
        if not self.for_equipment().on_grid:
            return None
        site = self.site()
        parts = [
            b"" if x is None else x.astype("<f8").tobytes() for x in (site.price, site.export_price)
        ]
        parts.append(f"{site.start} {site.start and site.start.tzinfo}".encode())
        return hashlib.sha256(b"".join(hashlib.sha256(x).digest() for x in parts)).hexdigest()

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
        return self.description.site_name if self.data is None else "the given loads"

    def scale_note(self) -> str:
        """A warning if the fleet is so ill-sized for the loads that all agents cost the same."""
        for equipment in self.equipment().values():
            return self.description.scale_note(equipment, self.site().net_load)
        return ""

    def make(self, num_envs: int, split: str, **arguments: Any) -> Envs:
        """A native vector environment; `arguments` are further ones of the environment."""
        self.check_applicable(vars(self) | arguments)
        if self.forecaster is not None:
            arguments.setdefault("forecaster", self.forecaster)
        envs = gym.make_vec(
            self.env,
            num_envs,
            data=self.data if self.step_minutes is None else self.site(),
            split=split,
            episode_steps=self.episode_steps,
            forecast_steps=self.forecast_steps,
            **self.equipment() | arguments,
        )
        played = envs.unwrapped.single.step_minutes  # type: ignore[attr-defined]
        if self.step_minutes not in (None, played):
            raise ValueError(
                f"{self.env} takes steps of {played} minutes, whatever step_minutes is"
            )
        return envs


def repeated_rows_note(site: Site) -> str:
    """A warning if the site's rows are longer than its steps."""
    if (minutes := site.repeated_minutes) is None:
        return ""
    advice = f"; --step-minutes {minutes} avoids that" * (minutes <= 60)
    return (
        f"note: the site's data has rows of {minutes} minutes, repeated over steps of "
        f"{site.step_minutes}. That flatters the forecasts, and agents that use them{advice}."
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
