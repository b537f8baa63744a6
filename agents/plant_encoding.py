"""What a plant's networks are shown, and what their outputs mean.

A network never values a state from nothing. It corrects a prior: on an island a fixed value of
stored energy, and on a grid the values that MPC plans with.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel, Table
from soo_gym.problems.hybrid.lookahead import energy_value
from soo_gym.problems.hybrid.problem import HybridProblem

_LOAD_GAIN, _CHANGE_GAIN = 4.0, 10.0  # bring loads and their changes to a spread of about one
_VALUE_RANGE = 0.3  # of a correction to the value of stored energy, as a share of a usual one
_BINS = 12  # in which a grid's network sees the horizon, however many steps that has
_PARTS = 8  # of the battery, whose values it sees


class View(NamedTuple):
    """A batch of observations, prepared once for a network and for the choice of actions."""

    seen: Any  # read back in MW and MWh
    inputs: Floats  # those that no action changes; the last `outages` of them tell what is out
    prior: Table
    price: Any = None  # on a grid, the spread of the prices shown, per MWh for each episode

    def rows(self, rows: Any) -> "View":
        seen, inputs, prior, price = self
        if price is not None:
            prior, price = prior[..., rows], price[rows]
        return View(seen._make(each[rows] for each in seen), inputs[rows], prior, price)


def encoding_for(problem: HybridProblem, forecast_steps: int, budget: bool = False) -> "Encoding":
    kind = GridEncoding if problem.on_grid else Encoding
    return kind(problem.batched(1), forecast_steps, budget)


class Encoding:
    """For an island. `marginal_values` counts the outputs that `at_values` takes."""

    marginal_values = 2

    def __init__(self, problem: HybridProblem, forecast_steps: int, observe_budget: bool) -> None:
        self.problem, self.plant = problem, problem.plant
        self.aggregated = AggregatedModel(self.plant, problem.step_minutes)
        self.forecast_steps, self.observe_budget = forecast_steps, observe_budget
        (self.size,) = problem.observation_space(forecast_steps).shape  # without the budget
        self.blank = np.zeros((1, self.size + observe_budget), dtype=np.float32)
        kinds = self.aggregated.missing(np.ones(self.plant.size, dtype=bool)).size
        self.outages = kinds + problem.on_grid
        # At 0 a generator stops when it can; at the cost of a start and a step, it starts unasked.
        self._keeping = (self.plant.start_cost + self.plant.stop_cost + problem.model.idle_cost) / 2

    def view(self, observations: Any) -> View:
        seen = self.problem.read(observations[:, : self.size])
        shown = observations[:, self.problem.width : self.size]
        now, missing = shown[:, :1], self.aggregated.missing(seen.available)
        changes = (shown[:, 1:] - now).clip(-1, 1)
        inputs = [_LOAD_GAIN * now.clip(-1.5, 1.5), _CHANGE_GAIN * changes, 4 * missing]
        return View(seen, np.hstack(inputs), self.aggregated.usual)

    def state_inputs(self, observations: Any, view: View) -> Floats:
        """The plant's state in a few numbers however many generators it has, and `view.inputs`."""
        plant, on = self.plant, view.seen.dispatch
        running, full = (
            on @ (plant.capacity / plant.total_capacity),
            observations[:, 3 * plant.size],
        )
        held = observations[:, plant.size : 2 * plant.size]
        spare = (running - observations[:, self.problem.width]) * plant.size
        state = [4 * running, running > 0, spare.clip(-3, 3), 4 * full - 2, np.minimum(8 * full, 2)]
        state += [(held * each).max(axis=1, initial=0) for each in (on, 1 - on)]
        return np.column_stack([*state, observations[:, self.size :], view.inputs])

    def table(self, view: View, outputs: Any) -> Table:
        """Costs to go, from outputs (episodes, states) that correct the prior."""
        departures = np.asarray(outputs, dtype=np.float32).T.reshape(*self.aggregated.shape, -1)
        return np.asarray(view.prior + self._costs(view, departures))

    def _costs(self, view: View, departures: Table) -> Any:
        return np.float32(self.problem.cost_unit) * departures

    def outputs(self, view: View, values: Table) -> Table:
        """The inverse of `table`, up to a constant, for `values` (steps, *states, episodes)."""
        steps, count = len(values), values.shape[-1]
        rows = (values - view.prior).reshape(steps, -1, count).swapaxes(1, 2)
        rows = (rows - rows.mean(axis=2, keepdims=True)) / self.problem.cost_unit
        return np.asarray(rows.reshape(steps * count, -1))

    def at_values(self, view: View, outputs: Any) -> NDArray[np.float32]:
        """The best actions at marginal values in ±1 of stored energy and a running generator."""
        energy, running = np.transpose(outputs)
        return self.aggregated.lookahead.at_values(
            view.seen,
            energy_value(self.plant) * (1 + _VALUE_RANGE * energy),
            self._keeping[:, None] * (running + 0.5) - self.plant.stop_cost[:, None],
        )


class GridEncoding(Encoding):
    """For a grid. Energy is in units of the battery and money in units of the prices shown, so a
    network means the same at a site of any size, in any currency.
    """

    def __init__(self, problem: HybridProblem, forecast_steps: int, observe_budget: bool) -> None:
        super().__init__(problem, forecast_steps, observe_budget)
        self.marginal_values = 1 + bool(self.plant.size)
        # The share of each bin that each step fills; nearer bins are shorter.
        steps, edges = np.arange(1 + forecast_steps)[:, None], np.linspace(0, 1, _BINS + 1) ** 1.5
        filled = np.diff((edges * len(steps) - steps).clip(0, 1))
        self._bins = filled / filled.sum(axis=0)
        self._energy = self.plant.battery.energy or problem.load_scale
        self._cell = self._energy / (len(self.aggregated.levels) - 1)

    def view(self, observations: Any) -> View:
        seen: Any = self.problem.read(observations[:, : self.size])
        loads = np.column_stack([seen.net_load, seen.forecasts]) / self._energy
        buying, selling = seen.import_prices, seen.export_prices
        shown = np.hstack([buying, selling])
        middle = shown.mean(axis=1, keepdims=True)
        # What a battery can earn is a difference of prices, whatever their level.
        price = 2 * shown.std(axis=1, keepdims=True) + 0.1 * np.abs(middle) + 1e-9
        prior = self.aggregated.prior(seen, self.forecast_steps)
        prior = self.aggregated.smoothed(prior, seen, self.forecast_steps)
        prior = np.broadcast_to(prior, (*self.aggregated.shape, len(loads)))
        edges = np.linspace(0, prior.shape[2] - 1, _PARTS + 1).astype(np.intp)
        values = -np.diff(prior[0, 0, edges], axis=0).T * (_PARTS / self._energy)
        binned, angle = loads @ self._bins, seen.hour * (np.pi / 12)
        spread = [
            8 * binned,
            0.3 * loads.cumsum(axis=1) @ self._bins * (12 * self.problem.step_hours),
            4 * (buying @ self._bins - middle) / price - 1.5,
            4 * (selling @ self._bins - middle) / price + 1.5,
            3 * (values - middle) / price + 1,
        ]
        missing = self.aggregated.missing(seen.available)
        inputs = [*map(np.arcsinh, spread), np.sin(angle), np.cos(angle), 4 * missing]
        return View(seen, np.column_stack([*inputs, ~seen.grid_available]), prior, price[:, 0])

    def _units(self, view: View) -> Table:
        """An output gives the cost to go of an empty battery, or its rise to the next level."""
        units = np.tile(_VALUE_RANGE * self._cell * view.price, (self.aggregated.shape[2], 1))
        units[0] = self.problem.cost_unit
        return units.astype(np.float32)

    def _costs(self, view: View, departures: Table) -> Any:
        return (self._units(view) * departures).cumsum(axis=2)

    def outputs(self, view: View, values: Table) -> Table:
        table = np.concatenate(list(values), axis=-1)
        count = table.shape[-1]
        rises = np.diff(table - view.prior[..., :count], axis=2, prepend=np.float32(0))
        rises[:, :, 0] -= rises[:, :, 0].mean(axis=(0, 1))
        return np.asarray((rises / self._units(view)[:, :count]).reshape(-1, count).T)

    def at_values(self, view: View, outputs: Any) -> NDArray[np.float32]:
        model = self.aggregated
        energy = _VALUE_RANGE * view.price * outputs[:, 0] * model.levels[:, None]
        running = (self._keeping @ model.running)[:, None, None, None] * outputs[:, -1]
        return model.best(view.seen, view.prior - energy - running)
