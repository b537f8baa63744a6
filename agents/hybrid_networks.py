"""Networks that run the hybrid plant: they value the future, and the model costs the present."""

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
_VALUE_RANGE = 0.3  # around the usual value of stored energy


class PlantEncoding:
    """What a plant's networks are shown, and what their outputs mean."""

    def __init__(self, plant: Plant, forecast_steps: int, observe_budget: bool = False) -> None:
        self.problem, self.aggregated = HybridProblem(plant), AggregatedModel(plant)
        self.forecast_steps, self.observe_budget = forecast_steps, observe_budget
        self.size = self.problem.width + 1 + forecast_steps  # of an observation without the budget
        self.blank = np.zeros((1, self.size + observe_budget), dtype=np.float32)
        count = self.aggregated.missing(np.ones(plant.size, dtype=bool)).size
        self.outage_inputs = slice(-count, None)  # they come last

    def read(self, observations: Any) -> PlantObservation:
        return self.problem.read(observations[:, : self.size])

    def loads(self, shown: Any, missing: Floats) -> Floats:
        """Inputs that no action changes, from the loads as observed and the shares that are out."""
        now = shown[:, :1]
        changes = (shown[:, 1:] - now).clip(-1, 1)
        return np.hstack([_LOAD_GAIN * now.clip(-1.5, 1.5), _CHANGE_GAIN * changes, 4 * missing])

    def state_inputs(self, observations: Any) -> Floats:
        """`loads`, and the plant's state in a few numbers however many generators it has."""
        plant, seen, width = self.problem.plant, self.read(observations), self.problem.width
        shares = plant.capacity / plant.total_capacity
        running, full = seen.dispatch @ shares, observations[:, width - 1]
        held = observations[:, plant.size : 2 * plant.size]
        spare = (running - observations[:, width]) * plant.size
        state = [4 * running, running > 0, spare.clip(-3, 3), 4 * full - 2, np.minimum(8 * full, 2)]
        state += [(held * seen.dispatch).max(axis=1), (held * (1 - seen.dispatch)).max(axis=1)]
        loads = self.loads(
            observations[:, width : self.size], self.aggregated.missing(seen.available)
        )
        return np.column_stack([*state, observations[:, self.size :], loads])

    def table(self, outputs: Any) -> Table:
        """Costs to go, from outputs (episodes, states) that say how they differ from the usual."""
        departures = np.asarray(outputs, dtype=np.float32).T.reshape(*self.aggregated.shape, -1)
        return np.asarray(self.aggregated.usual + np.float32(self.problem.cost_unit) * departures)

    def at_values(self, observations: Any, outputs: Any) -> NDArray[np.float32]:
        """The best actions at marginal values in ±1 of stored energy and a running generator."""
        plant, (energy, running) = self.problem.plant, np.transpose(outputs)
        # At 0 a generator stops when it can; at the cost of a start and a step, it starts unasked.
        keeping = (plant.start_cost + plant.stop_cost + idle_cost(plant))[:, None] / 2
        return self.aggregated.lookahead.at_prices(
            self.read(observations),
            energy_price(plant) * (1 + _VALUE_RANGE * energy),
            keeping * (running + 0.5) - plant.stop_cost[:, None],
        )


class PlantNetwork(Network):
    """Maps observations to actions, as any `Network` does, by way of `PlantEncoding`."""

    kind: str

    def __init__(self, layers: Iterable[Layer], encoding: PlantEncoding) -> None:
        self.core, self.encoding = Network(layers), encoding
        self.layers = self.core.layers
        if (self.core.inputs, self.core.outputs) != (needed := self.ends(encoding)):
            found = self.core.inputs, self.core.outputs
            raise ValueError(
                f"the network's two ends have {found} values; its plant needs {needed}"
            )
        self.inputs, self.outputs = encoding.blank.size, encoding.problem.plant.size + 1

    @staticmethod
    def ends(encoding: PlantEncoding) -> tuple[int, int]:
        """How many values go into the layers, and how many come out."""
        raise NotImplementedError

    def act(self, observations: Any) -> NDArray[np.float32]:
        raise NotImplementedError

    def __call__(self, inputs: Any) -> Any:
        return in_pieces(self.act, self.encoding.problem.plant, np.asarray(inputs))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        (shape, arrays), encoding = self.core.stored(), self.encoding
        shape |= {"kind": self.kind, "plant": encoding.problem.plant.arguments()}
        shape |= {name: getattr(encoding, name) for name in ("forecast_steps", "observe_budget")}
        return shape, arrays

    @classmethod
    def restored(cls, shape: dict[str, Any], arrays: Arrays) -> "PlantNetwork":
        core = Network.restored({"layers": shape["layers"]}, arrays)
        steps = integer("forecast_steps", shape["forecast_steps"], 0, core.inputs)
        budget = flag("observe_budget", shape["observe_budget"])
        return cls(core.layers, PlantEncoding(as_plant(dict(shape["plant"])), steps, budget))


class ValueNetwork(PlantNetwork):
    """From the loads alone, estimates the cost to go of every state of the aggregated model."""

    kind = "plant_values"

    @staticmethod
    def ends(encoding: PlantEncoding) -> tuple[int, int]:
        return (
            1 + encoding.forecast_steps - encoding.outage_inputs.start,
            encoding.aggregated.usual.size,
        )

    def act(self, observations: Any) -> NDArray[np.float32]:
        encoding, aggregated = self.encoding, self.encoding.aggregated
        seen, shown = encoding.read(observations), observations[:, encoding.problem.width :]
        table = encoding.table(self.core(encoding.loads(shown, aggregated.missing(seen.available))))
        return aggregated.best(seen, table)


class MarginalValueNetwork(PlantNetwork):
    """Given state and loads, values stored energy (its water value) and a running generator."""

    kind = "plant_prices"

    @staticmethod
    def ends(encoding: PlantEncoding) -> tuple[int, int]:
        return encoding.state_inputs(encoding.blank).size, 2

    def act(self, observations: Any) -> NDArray[np.float32]:
        encoding = self.encoding
        return encoding.at_values(
            observations, np.tanh(self.core(encoding.state_inputs(observations)))
        )
