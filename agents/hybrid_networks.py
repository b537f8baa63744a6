"""Networks that run the hybrid plant: they value the future, and the plant prices the present."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.archive import Arrays
from soo_gym._support.checks import Floats, flag, integer
from soo_gym.agents.network import Layer, Network
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel, Table
from soo_gym.problems.hybrid.lookahead import energy_price, idle_cost, in_pieces
from soo_gym.problems.hybrid.plant import Plant, as_plant
from soo_gym.problems.hybrid.problem import HybridProblem, PlantObservation

_LOAD_GAIN, _CHANGE_GAIN = 4.0, 10.0  # bring loads and their changes to a spread of about one
_PRICE_RANGE = 0.3  # around the usual price of stored energy


class Outlook:
    """What a plant's networks are shown, and what their outputs mean."""

    def __init__(self, plant: Plant, forecast_steps: int, observe_budget: bool = False) -> None:
        self.problem, self.sketch = HybridProblem(plant), AggregatedModel(plant)
        self.forecast_steps, self.observe_budget = forecast_steps, observe_budget
        self.size = self.problem.width + 1 + forecast_steps  # of an observation without the budget
        self.blank = np.zeros((1, self.size + observe_budget), dtype=np.float32)
        count = self.sketch.missing(np.ones(plant.size, dtype=bool)).size
        self.outage_inputs = slice(-count, None)  # they come last

    def read(self, observations: Any) -> PlantObservation:
        return self.problem.read(observations[:, : self.size])

    def loads(self, shown: Any, missing: Floats) -> Floats:
        """Inputs that no action changes, from the loads as observed and the shares that are out."""
        now = shown[:, :1]
        changes = (shown[:, 1:] - now).clip(-1, 1)
        return np.hstack([_LOAD_GAIN * now.clip(-1.5, 1.5), _CHANGE_GAIN * changes, 4 * missing])

    def situation(self, observations: Any) -> Floats:
        """`loads`, and the plant's state in a few numbers however many generators it has."""
        plant, seen, width = self.problem.plant, self.read(observations), self.problem.width
        shares = plant.capacity / plant.total_capacity
        running, full = seen.dispatch @ shares, observations[:, width - 1]
        held = observations[:, plant.size : 2 * plant.size]
        spare = (running - observations[:, width]) * plant.size
        state = [4 * running, running > 0, spare.clip(-3, 3), 4 * full - 2, np.minimum(8 * full, 2)]
        state += [(held * seen.dispatch).max(axis=1), (held * (1 - seen.dispatch)).max(axis=1)]
        loads = self.loads(observations[:, width : self.size], self.sketch.missing(seen.available))
        return np.column_stack([*state, observations[:, self.size :], loads])

    def table(self, outputs: Any) -> Table:
        """Costs to go, from outputs (episodes, states) that say how they differ from the usual."""
        departures = np.asarray(outputs, dtype=np.float32).T.reshape(*self.sketch.shape, -1)
        return np.asarray(self.sketch.usual + np.float32(self.problem.cost_unit) * departures)

    def at_prices(self, observations: Any, outputs: Any) -> NDArray[np.float32]:
        """The cheapest actions at two prices in ±1: of stored energy and a running generator."""
        plant, (energy, running) = self.problem.plant, np.transpose(outputs)
        # At 0 a generator stops when it can; at the cost of a start and a step, it starts unasked.
        keeping = (plant.start_cost + plant.stop_cost + idle_cost(plant))[:, None] / 2
        return self.sketch.lookahead.at_prices(
            self.read(observations),
            energy_price(plant) * (1 + _PRICE_RANGE * energy),
            keeping * (running + 0.5) - plant.stop_cost[:, None],
        )


class PlantNetwork(Network):
    """Maps observations to actions, as any `Network` does, by way of `Outlook`."""

    kind: str

    def __init__(self, layers: Iterable[Layer], outlook: Outlook) -> None:
        self.core, self.outlook = Network(layers), outlook
        self.layers = self.core.layers
        if (self.core.inputs, self.core.outputs) != (needed := self.ends(outlook)):
            found = self.core.inputs, self.core.outputs
            raise ValueError(
                f"the network's two ends have {found} values; its plant needs {needed}"
            )
        self.inputs, self.outputs = outlook.blank.size, outlook.problem.plant.size + 1

    @staticmethod
    def ends(outlook: Outlook) -> tuple[int, int]:
        """How many values go into the layers, and how many come out."""
        raise NotImplementedError

    def act(self, observations: Any) -> NDArray[np.float32]:
        raise NotImplementedError

    def __call__(self, inputs: Any) -> Any:
        return in_pieces(self.act, self.outlook.problem.plant, np.asarray(inputs))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        (shape, arrays), outlook = self.core.stored(), self.outlook
        shape |= {"kind": self.kind, "plant": outlook.problem.plant.arguments()}
        shape |= {name: getattr(outlook, name) for name in ("forecast_steps", "observe_budget")}
        return shape, arrays

    @classmethod
    def restored(cls, shape: dict[str, Any], arrays: Arrays) -> "PlantNetwork":
        core = Network.restored({"layers": shape["layers"]}, arrays)
        steps = integer("forecast_steps", shape["forecast_steps"], 0, core.inputs)
        budget = flag("observe_budget", shape["observe_budget"])
        return cls(core.layers, Outlook(as_plant(dict(shape["plant"])), steps, budget))


class ValueNetwork(PlantNetwork):
    """From the loads alone, estimates the cost to go of every state of the plant's sketch."""

    kind = "plant_values"

    @staticmethod
    def ends(outlook: Outlook) -> tuple[int, int]:
        return 1 + outlook.forecast_steps - outlook.outage_inputs.start, outlook.sketch.usual.size

    def act(self, observations: Any) -> NDArray[np.float32]:
        outlook, sketch = self.outlook, self.outlook.sketch
        seen, shown = outlook.read(observations), observations[:, outlook.problem.width :]
        table = outlook.table(self.core(outlook.loads(shown, sketch.missing(seen.available))))
        return sketch.best(seen, table)


class PriceNetwork(PlantNetwork):
    """From the state and the loads, sets a price on stored energy and on a running generator."""

    kind = "plant_prices"

    @staticmethod
    def ends(outlook: Outlook) -> tuple[int, int]:
        return outlook.situation(outlook.blank).size, 2

    def act(self, observations: Any) -> NDArray[np.float32]:
        outlook = self.outlook
        return outlook.at_prices(observations, np.tanh(self.core(outlook.situation(observations))))
