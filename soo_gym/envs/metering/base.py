"""What `Dispatcher` asks of any equipment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, number
from soo_gym.algorithms import SafetyLayer
from soo_gym.data.site import Site
from soo_gym.data.splits import CHRONOLOGICAL
from soo_gym.envs.metering.failed_starts import FailedStarts
from soo_gym.envs.metering.readings import Readings
from soo_gym.loads import Observation

_LOAD_LIMIT = 1e6  # times the capacity; a meter's code for "no value" would wreck the ledger


class LastStep(NamedTuple):
    """A step as the ledger has it. `load` is None if there has been none, or it is not known."""

    load: float | None
    before: Any
    applied: Any
    available: Any = None
    grid: Any = None  # the import price, the export price and whether the grid was up


class Metering(ABC):
    """Poses each step's problem, and books the step again once readings show how it went.

    Its attributes are replaced and never changed in place, so that a round can be undone.
    """

    problem: Any
    last: LastStep
    starts: FailedStarts
    scheme = CHRONOLOGICAL  # of the environment on which its policies are trained
    forecast_steps = 10  # that environment's default
    missing = ""  # what this round lacks for the policy to be asked

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The dispatcher's arguments that describe the equipment, as plain values."""

    @abstractmethod
    def start_from(self, state: Mapping[str, Any] | None) -> dict[str, Any] | None:
        """Set where the layer's next reset starts, and return `state` in plain values."""

    @abstractmethod
    def reset(self, layer: SafetyLayer) -> None:
        """Take the layer's position as the truth, with no step before it."""

    @abstractmethod
    def begin(self, layer: SafetyLayer, load: float, readings: Readings) -> None:
        """Correct the ledger by the readings, and pose this step's problem."""

    @abstractmethod
    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        """Keep the step just played, and return what `info` says of it."""

    @abstractmethod
    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep: ...

    def check_load(self, net_load: object) -> float:
        load = number("net_load", net_load)
        if abs(load) > _LOAD_LIMIT * self.problem.load_scale:
            raise ValueError(f"net_load {load:g} MW is over a million times the plant's capacity")
        return load

    def observation(self, layer: SafetyLayer, forecasts: Floats) -> Observation:
        """What the environment would show."""
        problem = self.problem
        loads = problem.scale(np.r_[problem.load, forecasts])
        return np.concatenate([problem.features(layer.applied.position), loads], dtype=np.float32)

    def shown(self, layer: SafetyLayer, observation: Observation) -> Observation:
        """What the policy is to see, if the layer would show it `observation`."""
        return observation

    def orders(self, info: Mapping[str, Any]) -> Any:
        """What `dispatch` returns."""
        return np.array(info["dispatch"])

    def caveats(self) -> list[str]:
        """Sentences on how the ledger, which the guarantee bounds, may differ from the truth."""
        return []

    def prime(self, site: Site, until: int | None) -> None:  # noqa: B027
        """Learn what is of use from the steps of `site` before the next one."""

    def expect_prices(self, levels: tuple[float, float] | None, history: Site | None) -> None:
        """Before the layer is made, settle what its defaults know of prices."""
        if levels is not None:
            raise ValueError("price_levels is for a plant with a [grid] table")

    def add_prices(
        self,
        price: ArrayLike | None,
        export_price: ArrayLike | None,
        start: datetime | None,
        minutes: int | None,
    ) -> None:
        raise ValueError("prices are for a plant with a [grid] table")

    def state(self) -> dict[str, Any]:
        """Parts of the saved state, by name."""
        last = {name: np.asarray(value).tolist() for name, value in self.last._asdict().items()}
        return {"last_round": last, "readings": {"starts": self.starts.state()}}

    def restore(self, layer: SafetyLayer, saved: Mapping[str, Any]) -> None:
        """Take up what `state` returned, after the layer has been restored."""
        self.reset(layer)
        if saved["last_round"] is not None:
            last = LastStep(*(saved["last_round"][name] for name in LastStep._fields))
            load = None if last.load is None else self.check_load(last.load)
            self.last = self._checked(last._replace(load=load), layer)
        if saved["readings"] is not None:
            self.starts = self.starts.restored(saved["readings"]["starts"])
