"""The plant's `supervised` agent: fitted value iteration on its aggregated model."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from soo_gym._support.checks import Floats
from soo_gym._support.random import seed_keys
from soo_gym.agents.hybrid_networks import PlantEncoding, ValueNetwork
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.aggregated_model import Table
from soo_gym.training.fitting.actors import exported, perceptron, tensor
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.supervised import Examples, GradientDescent
from soo_gym.training.fitting.targets import lambda_returns

_SEGMENT = 96  # the steps of one segment of loads
_TABLE_ENTRIES = 2**21  # of one set of examples
_LEAST_FORESIGHT = 0.05
_TRACE = 0.9  # the weight of what followed, against the network's own estimate of it
_LEVEL_WEIGHT = 0.05


class PlantValueIteration(GradientDescent):
    """Labels segments of training loads by dynamic programming, and descends on the error.

    The first labels are the hindsight optimum's, which make waiting look cheap. Like the
    microgrid's `CostToGo`, later ones are what the network's own choices go on to cost.
    """

    batch = 256

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        self.encoding = PlantEncoding(envs.plant, envs.single.forecast_steps)
        inputs, outputs = ValueNetwork.ends(self.encoding)
        net = perceptron([inputs, *settings.hidden, outputs])
        with torch.no_grad():
            net[-1].get_parameter("weight").mul_(0.1)
            # Outages that training never shows must have no influence.
            net[0].get_parameter("weight")[:, self.encoding.outage_inputs] = 0
        super().__init__(settings, envs, net)

    def loss(self, *columns: Tensor) -> Tensor:
        """A choice is between neighbouring states, so their differences matter the most."""
        inputs, labels = columns
        errors: Tensor = self.net(inputs) - labels
        table = errors.view(-1, *self.encoding.aggregated.shape)
        steps = table.diff(dim=3).square().mean() * 4 + table.diff(dim=1).square().mean()
        return steps + _LEVEL_WEIGHT * errors.square().mean()

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        env, encoding, aggregated = self.env, self.encoding, self.encoding.aggregated
        steps = min(env.episodes.steps, _SEGMENT)
        count = -(-min(wanted, _TABLE_ENTRIES // aggregated.usual.size) // steps)
        loads, shown = self.segments(count, steps, rng, beyond=1)
        keys = seed_keys(rng.integers(2**62), count)
        missing = aggregated.missing(
            outages.draw(env.problem.model, keys, steps + 1).swapaxes(0, 1)
        )
        inputs = tensor(encoding.loads(shown.numpy(), missing.reshape(len(shown), -1)))
        with torch.no_grad():
            outputs = self.net(inputs).view(steps + 1, count, -1).numpy()
        estimates = [encoding.table(row) for row in outputs]
        values = self._values(loads.reshape(steps + 1, count), missing, estimates)
        labels = (values - aggregated.usual).reshape(steps, -1, count).swapaxes(1, 2)
        labels = (labels - labels.mean(axis=2, keepdims=True)) / encoding.problem.cost_unit
        return inputs[:-count], tensor(labels.reshape(steps * count, -1))

    def _values(self, loads: Floats, missing: Floats, estimates: list[Table]) -> Table:
        """The costs to go after each step but the last, for a policy with some foresight."""
        model, foresight = self.encoding.aggregated, max(self.share_left**16, _LEAST_FORESIGHT)
        discount = 1 - 1 / self.env.episodes.steps  # nothing has a value after an episode
        return lambda_returns(
            lambda t: partial(model.relax, model.transitions(loads[t], missing[t])),
            estimates,
            lambda t, table: (table - table[0, 0, 0]) * discount,
            foresight,
            max(_TRACE, foresight),
        )[:-1]

    def network(self) -> ValueNetwork:
        return ValueNetwork(exported(self.net.children()), self.encoding)
