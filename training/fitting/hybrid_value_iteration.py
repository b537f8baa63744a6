"""The plant's `supervised` agent: fitted value iteration on its aggregated model."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._support.random import seed_keys
from soo_gym.agents.hybrid_networks import ValueNetwork
from soo_gym.agents.plant_encoding import encoding_for
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.lookahead import inputs_shown
from soo_gym.problems.hybrid.water_values import inputs_of
from soo_gym.training.fitting.actors import exported, ignore_last, perceptron, tensor
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.supervised import Examples, GradientDescent
from soo_gym.training.fitting.targets import lambda_returns

_LEAST_FORESIGHT = 0.05
_LEVEL_WEIGHT = 0.05


class PlantValueIteration(GradientDescent):
    """Labels days of training loads by dynamic programming, and descends on the error.

    The first labels are the hindsight optimum's, which make waiting look cheap. Later ones are
    what the network's own choices go on to cost.
    """

    batch = 256
    trace = 0.9  # λ per 15 minutes: the weight of what followed, against the network's estimate
    table_entries = 2**21  # of one set of examples

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        self.encoding = encoding_for(envs.single.problem, envs.single.forecast_steps)
        inputs, outputs = ValueNetwork.ends(self.encoding)
        net = perceptron([inputs, *settings.hidden, outputs])
        with torch.no_grad():
            net[-1].get_parameter("weight").mul_(0.1)
        ignore_last(net[0], self.encoding.outages)
        super().__init__(settings, envs, net)
        self.discount = 1 - 1 / self.env.episodes.steps  # nothing has a value after an episode

    @property
    def foresight(self) -> float:
        return max(self.share_left**16, _LEAST_FORESIGHT)

    def loss(self, *columns: Tensor) -> Tensor:
        """A choice is between neighbouring states, so their differences matter the most."""
        inputs, labels = columns
        errors: Tensor = self.net(inputs) - labels
        table = errors.view(-1, *self.encoding.aggregated.shape)
        steps = table.diff(dim=3).square().mean() * 4
        steps = steps + table.diff(dim=1).square().mean() if table.shape[1] > 1 else steps
        return steps + _LEVEL_WEIGHT * errors.square().mean()

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        env, encoding, model = self.env, self.encoding, self.encoding.aggregated
        steps, size = min(env.episodes.steps, env.site.steps_per_day), env.plant.size
        count = -(-min(wanted, self.table_entries // model.usual.size) // steps)
        loads, shown = self.segments(count, steps, rng, beyond=1)
        keys = seed_keys(rng.integers(2**62), count)
        up = np.vstack(list(outages.draw(env.problem.model, keys, steps + 1).swapaxes(0, 1)))
        # Observations of an idle plant: only what is available matters, the grid coming last.
        state = np.insert(np.pad(up, ((0, 0), (2 * size, 0))), 3 * size, False, axis=1)
        view = encoding.view(np.hstack([state, shown.numpy()]))
        inputs = tensor(view.inputs)
        with torch.no_grad():
            estimates = np.split(encoding.table(view, self.net(inputs).numpy()), steps + 1, -1)
        given = inputs_shown(view.seen)._replace(load=loads)
        missing = model.missing(view.seen.available)

        def backup(step: int) -> Any:
            rows = slice(step * count, (step + 1) * count)
            return partial(model.relax, model.transitions(inputs_of(given, rows), missing[rows]))

        trace = max(self.trace ** (env.step_minutes / STEP_MINUTES), self.foresight)
        values = lambda_returns(
            backup, estimates, lambda t, x: (x - x[0, 0, 0]) * self.discount, self.foresight, trace
        )
        return inputs[:-count], tensor(encoding.outputs(view, values[:-1]))

    def network(self) -> ValueNetwork:
        return ValueNetwork(exported(self.net.children()), self.encoding)


class GridValueIteration(PlantValueIteration):
    """On a grid the prior is a plan already, so labels are the network's own from the start."""

    trace, passes, table_entries = 0.95, 4, 2**19
    foresight = _LEAST_FORESIGHT

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        super().__init__(settings, envs, start)
        self.discount = 1.0  # a site goes on after an episode

    def loss(self, *columns: Tensor) -> Tensor:
        """Huber's, so that a spike that no price gave notice of does not outweigh a whole year."""
        inputs, labels = columns
        return nn.functional.huber_loss(self.net(inputs), labels, delta=5.0)
