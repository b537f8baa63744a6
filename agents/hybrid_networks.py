"""Networks that run the plant: they value the future, and the model costs the present."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.archive import Arrays
from soo_gym._support.checks import flag, integer
from soo_gym._support.limits import FORECAST_STEPS
from soo_gym.agents.network import Layer, Network
from soo_gym.agents.plant_encoding import Encoding, encoding_for
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.problems.hybrid.lookahead import in_pieces
from soo_gym.problems.hybrid.problem import HybridProblem


class PlantNetwork(Network):
    """Maps observations to actions, as any `Network` does, by way of an `Encoding`."""

    kind: str

    def __init__(self, layers: Iterable[Layer], encoding: Encoding) -> None:
        self.core, self.encoding = Network(layers), encoding
        self.layers = self.core.layers
        if (found := (self.core.inputs, self.core.outputs)) != (needed := self.ends(encoding)):
            raise ValueError(
                f"the network's two ends have {found} values; its plant needs {needed}"
            )
        self.inputs, self.outputs = encoding.blank.size, encoding.plant.size + 1

    @staticmethod
    def ends(encoding: Encoding) -> tuple[int, int]:
        """How many values go into the layers, and how many come out."""
        raise NotImplementedError

    def act(self, observations: Any) -> NDArray[np.float32]:
        raise NotImplementedError

    def __call__(self, inputs: Any) -> Any:
        return in_pieces(self.act, self.encoding.plant, np.asarray(inputs))

    def transferred(self, problem: Any) -> Self | None:
        """One lone battery on a grid is like another, once `GridEncoding` has scaled it."""
        ours = self.encoding
        plants = ours.plant, getattr(problem, "plant", None)
        if not all(each and each.grid and each.has_battery and not each.size for each in plants):
            return None
        encoding = encoding_for(problem, ours.forecast_steps, ours.observe_budget)
        return type(self)(self.layers, encoding)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        (shape, arrays), encoding = self.core.stored(), self.encoding
        shape |= {"kind": self.kind, "plant": encoding.plant.arguments()}
        shape |= {name: getattr(encoding, name) for name in ("forecast_steps", "observe_budget")}
        return shape | {"step_minutes": encoding.problem.step_minutes}, arrays

    @classmethod
    def restored(cls, shape: dict[str, Any], arrays: Arrays) -> "PlantNetwork":
        core = Network.restored({"layers": shape["layers"]}, arrays)
        steps = integer("forecast_steps", shape["forecast_steps"], 0, FORECAST_STEPS)
        budget = flag("observe_budget", shape["observe_budget"])
        minutes = check_step(shape.get("step_minutes", STEP_MINUTES))
        problem = HybridProblem(dict(shape["plant"]), None, minutes)
        return cls(core.layers, encoding_for(problem, steps, budget))


class ValueNetwork(PlantNetwork):
    """From loads and prices alone, estimates the cost to go of each aggregated state."""

    kind = "plant_values"

    @staticmethod
    def ends(encoding: Encoding) -> tuple[int, int]:
        return encoding.view(encoding.blank).inputs.size, encoding.aggregated.usual.size

    def act(self, observations: Any) -> NDArray[np.float32]:
        encoding, view = self.encoding, self.encoding.view(observations)
        return encoding.aggregated.best(view.seen, encoding.table(view, self.core(view.inputs)))


class MarginalValueNetwork(PlantNetwork):
    """From the state too, values stored energy (its water value) and a running generator."""

    kind = "plant_prices"

    @staticmethod
    def ends(encoding: Encoding) -> tuple[int, int]:
        inputs = encoding.state_inputs(encoding.blank, encoding.view(encoding.blank))
        return inputs.size, encoding.marginal_values

    def act(self, observations: Any) -> NDArray[np.float32]:
        encoding, view = self.encoding, self.encoding.view(observations)
        outputs = self.core(encoding.state_inputs(observations, view))
        return encoding.at_values(view, np.tanh(outputs))
