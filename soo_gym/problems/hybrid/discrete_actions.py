"""A short list of actions: how many generators run, and what is asked of the battery."""

from collections.abc import Sequence
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._support.checks import Floats, numbers
from soo_gym.actions import Mask
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.problems.hybrid.plant import PlantLike
from soo_gym.problems.hybrid.problem import GridObservation, HybridProblem, PlantObservation
from soo_gym.problems.hybrid.rules import as_action

SETTINGS = (-1.0, 0.0, 1.0)  # charge, only balance, discharge
OWN_LOAD = "load"  # cover the net load or store the surplus, so that nothing is bought or sold
Requests = ArrayLike | Sequence[float | str] | EllipsisType
HELD_ON, RUNNING, IDLE, BARRED = range(4)


def standing(seen: PlantObservation | GridObservation) -> NDArray[np.intp]:
    """For each generator, the first of `HELD_ON`, `RUNNING`, `IDLE` and `BARRED` that it is."""
    on, held = seen.dispatch > 0.5, seen.held > 0
    free = np.where(on, np.where(held, HELD_ON, RUNNING), np.where(held, BARRED, IDLE))
    return np.where(seen.available, free, BARRED)


class DiscreteActions:
    """Choice k × len(battery) + j runs k generators and requests battery[j] of its power.

    Held generators count first, then those that run, then idle ones; within each group the
    cheapest per MWh at full output. Both methods read one observation or a batch, and no more.

    Attributes:
        n: How many choices there are.
        battery: The requests, as shares of the battery's power, with NaN for `OWN_LOAD`; just 0 if
            there is no battery.
    """

    def __init__(
        self, plant: PlantLike = None, battery: Requests = ..., step_minutes: int = STEP_MINUTES
    ) -> None:
        self._problem = HybridProblem(plant, 1, step_minutes)
        self.plant = plant = self._problem.plant
        if battery is ...:
            battery = SETTINGS if plant.grid is None else (*SETTINGS, OWN_LOAD)
        shares = _shares(battery)
        self.battery: Floats = shares if plant.has_battery else np.zeros(1)
        self.n = (plant.size + 1) * len(self.battery)
        self._places = np.argsort(plant.order)

    @property
    def requests(self) -> list[float | str]:
        """`battery` as the constructor takes it."""
        return [OWN_LOAD if np.isnan(share) else share for share in self.battery.tolist()]

    def masks(self, observations: Any) -> Mask:
        """Which choices ask for a number of generators that holds and outages allow."""
        groups = standing(self._problem.read(observations))
        counts = np.arange(self.n) // len(self.battery)
        fewest = (groups == HELD_ON).sum(axis=-1, keepdims=True)
        most = (groups != BARRED).sum(axis=-1, keepdims=True)
        return np.asarray((fewest <= counts) & (counts <= most))

    def actions(self, observations: Any, choices: Any) -> NDArray[np.float32]:
        """The plant's actions. A masked choice acts as the nearest one that is allowed."""
        groups = standing(seen := self._problem.read(observations))
        counts, settings = np.divmod(choices, len(self.battery))
        ranks = (groups * self.plant.size + self._places).argsort(axis=-1).argsort(axis=-1)
        wanted = (ranks < np.expand_dims(counts, -1)) & (groups != BARRED) | (groups == HELD_ON)
        shares = self.battery[settings]
        if np.isnan(shares).any():
            rest = self._problem.model.share(seen.net_load - wanted @ self.plant.min_output)
            shares = np.where(np.isnan(shares), rest, shares)
        return as_action(np.moveaxis(wanted, -1, 0), shares)

    def index(self, observations: Any, dispatch: Any, request: Any) -> NDArray[np.intp]:
        """The choice that runs `dispatch` and makes this request of the battery, or else -1."""
        first = dispatch.sum(axis=-1, dtype=np.intp) * len(self.battery)
        found = np.full(first.shape, -1)
        for setting in reversed(range(len(self.battery))):
            action = self.actions(observations, first + setting)
            same = ((action[..., :-1] > 0) == dispatch).all(axis=-1)
            asked = (abs(action[..., -1] - request) < 1e-5) | (not self.plant.has_battery)
            found = np.where(same & asked, first + setting, found)
        return found


def _shares(battery: Any) -> Floats:
    listed = battery if isinstance(battery, list | tuple) else ()
    own = [isinstance(each, str) and each == OWN_LOAD for each in listed]
    plain = [0 if named else each for each, named in zip(listed, own, strict=True)]
    shares = numbers(f"battery, besides {OWN_LOAD!r},", plain or battery)
    if np.abs(shares).max() > 1:
        raise ValueError(f"battery must hold shares from -1 to 1, got {shares.tolist()}")
    return np.where(own or False, np.nan, shares)
