"""Fitted value iteration, for forecasts that err.

With such forecasts the hindsight optimum is a poor teacher, since it never needs a margin. These
learners regress the cost of their own policy, by λ-returns.
"""

from abc import ABC
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._support.checks import Floats
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.problems.microgrid.dispatches import full_table
from soo_gym.training.fitting.actors import carrying, exported, perceptron, tensor
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.slices import (
    CHANGE_GAIN,
    LOAD_GAIN,
    STEEP,
    SliceScores,
    stacking_order,
)
from soo_gym.training.fitting.supervised import Examples, GradientDescent
from soo_gym.training.fitting.targets import lambda_returns

_TRACE = 0.6  # λ: how much of what happened after the next round enters a target
_SHARPNESS = 4.0  # of a fitted policy, should PPO start from it
_SEGMENT, _EXAMPLES = 64, 2**15  # the rounds of one segment, and of one set of examples
_ORDER_STEPS = 2**14  # of the training loads, by which the slices are stacked
_TABLE_ENTRIES = 2**20  # of one set of examples
_KNOTS = 128  # the most capacities at which a network computes the shortfall
_FORESIGHT = 0.01


class FittedValueIteration(GradientDescent, ABC):
    """Draws new examples for every pass, since their targets follow the network."""

    passes = 1

    def rate(self, until: int) -> float:
        # Settle before each checkpoint, or validation picks one whose jitter was lucky.
        left = (until - self.step) / (self.settings.checkpoint_steps or 1)
        return super().rate(until) * min(2 * left, 1)


class SliceValueIteration(FittedValueIteration):
    """Learns each generator's value gap on its own slice, so the work is that of one generator.

    The gap is its cost to go if it runs, less that if it rests. In units of the switching cost, one
    with a gap below −1 starts, one above 1 stops, and any other stays. So a gap is this round's
    part plus the mean of the next gap, clipped to ±1: `lambda_returns` in closed form.
    """

    batch = 1024

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        order = None
        if settings.action_mode != "level":
            loads = envs.episode_loads()
            order = stacking_order(
                envs.fleet, loads[:: -(-loads.size // _ORDER_STEPS), :_ORDER_STEPS]
            )
        self.scores = SliceScores(Interface.of(envs), settings.hidden, _SHARPNESS, order=order)
        super().__init__(settings, envs, self.scores.net)

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        scores, steps = self.scores, min(self.env.episodes.steps, _SEGMENT)
        count = -(-min(wanted, _EXAMPLES) // steps)
        shown = self.segments(count, steps, rng, beyond=1)[1].view(steps + 1, count, -1)
        generators = torch.from_numpy(rng.integers(scores.width, size=count))
        features = scores.features(shown.transpose(0, 1), generators)
        with torch.no_grad():
            later = self.net(features)[..., 0]
        gaps = scores.hitting(features, generators) / scores.switch[generators, None] + later
        clipped, undecided, targets = gaps.clamp(-1, 1), gaps.abs() < 1, later.clone()
        for t in range(steps, 0, -1):
            surprise = undecided[:, t] * (targets[:, t] - later[:, t])
            targets[:, t - 1] = clipped[:, t] + _TRACE * surprise
        return features[:, :-1].flatten(0, 1), targets[:, :-1].flatten()

    def loss(self, *columns: Tensor) -> Tensor:
        features, targets = columns
        return nn.functional.mse_loss(self.net(features)[:, 0], targets)

    def network(self) -> Network:
        return self.scores.network()


class TableValueIteration(FittedValueIteration):
    """Learns every dispatch's cost after this round, for a few generators of very unequal size.

    Such generators stand in for one another, which a value for each cannot express.
    """

    batch = 256

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        self.fleet, self.table = envs.fleet, full_table(envs.fleet)
        self.unit = (
            float(max(self.fleet.switching_costs.mean(), self.fleet.fuel_costs.mean())) or 1.0
        )
        picks = np.eye(1 + envs.single.forecast_steps)
        # The inputs are clamp(shown @ gains + shifts, ±STEEP): the loads, and their changes.
        self.gains = np.hstack([LOAD_GAIN * picks, CHANGE_GAIN * np.diff(picks)])
        self.shifts = -0.5 * self.gains.sum(axis=0)
        widths = len(self.shifts), *settings.hidden, len(self.table.fuel)
        super().__init__(settings, envs, perceptron(widths))

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        steps, size = min(self.env.episodes.steps, _SEGMENT), len(self.table.fuel)
        count = -(-min(wanted, _EXAMPLES // 4, _TABLE_ENTRIES // size) // steps)
        loads, shown = self.segments(count, steps, rng, beyond=1)
        inputs = (shown @ tensor(self.gains) + tensor(self.shifts)).clamp(-STEEP, STEEP)
        with torch.no_grad():
            later = self.unit * self.net(inputs).double().numpy().T.reshape(size, -1, count)
        costs, relax = self.table.costs(loads.reshape(-1, count)), self.table.states.relax
        targets = lambda_returns(
            lambda t: lambda values: relax(costs[:, t] + values),
            later.swapaxes(0, 1),
            lambda t, values: values - values.mean(axis=0),  # only differences matter
            _FORESIGHT,
            _TRACE,
        ).swapaxes(0, 1)
        return inputs[:-count], tensor(targets[:, :-1].reshape(size, -1).T / self.unit).contiguous()

    def loss(self, *columns: Tensor) -> Tensor:
        inputs, targets = columns
        return nn.functional.mse_loss(self.net(inputs), targets)

    def network(self) -> Network:
        """Minus each dispatch's whole cost. The first units carry the dispatch and shortfalls."""
        fleet, table, runs = self.fleet, self.table, self.table.dispatches
        (first, offsets), *inner, (weights, biases) = exported(self.net.children())
        knots, shortfalls = _shortfalls(table.capacity / fleet.capacity)
        gains = np.hstack(
            [np.eye(len(self.gains), 1).repeat(len(knots), axis=1), self.gains, self.gains]
        )
        shifts = np.r_[-knots, self.shifts + STEEP, self.shifts - STEEP]
        clamped = np.vstack([first, -first]), offsets - STEEP * first.sum(axis=0)
        layers = [carrying(fleet.size, gains, shifts)]
        layers += [carrying(fleet.size + len(knots), *layer) for layer in (clamped, *inner)]
        moving = (fleet.switching_costs * (1 - 2 * runs)).T
        last = np.vstack([moving, table.penalty * fleet.capacity * shortfalls, self.unit * weights])
        bias = runs @ fleet.switching_costs + table.fuel + self.unit * biases
        scale = -_SHARPNESS / self.unit
        return Network([*layers, (scale * last, scale * bias)])


def _shortfalls(capacities: Floats) -> tuple[Floats, Floats]:
    """Knots, and weights that make relu(load − capacity) of relu(load − knot): exactly, if few."""
    knots = np.unique(capacities)
    knots = knots if len(knots) <= _KNOTS else np.linspace(0, 1, _KNOTS)
    return knots, np.array([np.interp(capacities, knots, row) for row in np.eye(len(knots))])
