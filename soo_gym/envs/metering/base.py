"""What `Dispatcher` asks of any equipment, and the checks of readings that all of it shares."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import number
from soo_gym.algorithms import SafetyLayer
from soo_gym.loads import Observation

_LOAD_LIMIT = 1e6  # times the capacity; a meter's code for "no value" would wreck the ledger


class LastStep(NamedTuple):
    """A step as the ledger has it. `load` is None if there has been none, or it is not known."""

    load: float | None
    before: Any
    applied: Any
    available: Any = None


class Metering(ABC):
    """Poses each step's problem, and books the step again once readings show how it went."""

    problem: Any
    last: LastStep

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The dispatcher's arguments that describe the equipment, as plain values."""

    @abstractmethod
    def reset(self, layer: SafetyLayer) -> None:
        """Take the layer's position as the truth, with no step before it."""

    @abstractmethod
    def begin(self, layer: SafetyLayer, load: float, readings: Mapping[str, Any]) -> None:
        """Correct the ledger by the readings that were given, and pose this step's problem."""

    @abstractmethod
    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        """Keep the step just played, and return what an environment's `info` says of it."""

    @abstractmethod
    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep: ...

    def check_load(self, net_load: object) -> float:
        load = number("net_load", net_load)
        if abs(load) > _LOAD_LIMIT * self.problem.load_scale:
            raise ValueError(f"net_load {load:g} MW is over a million times the plant's capacity")
        return load

    def shown(self, layer: SafetyLayer, observation: Observation) -> Observation:
        """What the policy is to see, if the layer would show it `observation`."""
        return observation

    def state(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in self.last._asdict().items()}

    def restore(self, layer: SafetyLayer, state: Mapping[str, Any] | None) -> None:
        """Take up what `state` returned, after the layer has been restored."""
        self.reset(layer)
        if state is not None:
            saved = LastStep(*(state[name] for name in LastStep._fields))
            load = None if saved.load is None else self.check_load(saved.load)
            self.last = self._checked(saved._replace(load=load), layer)


def on_off(name: str, given: Any, assumed: Any, gaps: bool = True) -> Any:
    """0/1 per generator. With `gaps`, `assumed` stands in for None and NaN: not measured."""
    if given is None and gaps:
        return assumed
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (OverflowError, TypeError, ValueError):
        values = np.empty(0)
    if values.shape == assumed.shape:
        values = np.where(np.isnan(values) & gaps, assumed, values)
        if ((values == 0) | (values == 1)).all():
            return values.astype(np.int8)
    raise ValueError(
        f"{name} must hold 0 or 1 for each of {len(assumed)} generators, got {reprlib.repr(given)}"
    )
