"""The hybrid plant's supervised agent: a regression of the costs to go of its sketch."""

import numpy as np
import torch
from torch import Tensor

from soo_gym._support.archive import Arrays
from soo_gym._support.checks import Floats
from soo_gym._support.random import seed_keys
from soo_gym.agents.hybrid_networks import Outlook, ValueNetwork
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.sketch import Table
from soo_gym.training.fitting.actors import exported, perceptron, tensor
from soo_gym.training.fitting.learner import Report, restore_torch, torch_state
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.scenario import Envs

_BATCH = 256
_PASSES = 2  # over each set of examples, before new ones are drawn
_STRETCH = 96  # the steps of one stretch of loads
_TABLE_ENTRIES = 2**21  # of one set of examples
_LEAST_FORESIGHT = 0.05
_TRACE = 0.9  # the weight of what followed, against the network's own estimate of it
_LEVEL_WEIGHT = 0.05


class PlantValues:
    """Labels stretches of training loads by dynamic programming, and descends on the error.

    The first labels are the hindsight optimum's, which make waiting look cheap. Like the
    microgrid's `CostToGo`, later ones are what the network's own choices go on to cost.
    """

    def __init__(self, settings: TrainSettings, envs: Envs, start: None = None) -> None:
        self.settings, self.step = settings, 0
        self.env = env = envs.single  # type: ignore[attr-defined]
        self.outlook = Outlook(env.plant, env.forecast_steps)
        inputs, outputs = ValueNetwork.ends(self.outlook)
        self.net = perceptron([inputs, *settings.hidden, outputs])
        with torch.no_grad():
            self.net[-1].get_parameter("weight").mul_(0.1)
            # Outages that training never shows must have no influence.
            self.net[0].get_parameter("weight")[:, self.outlook.outage_inputs] = 0
        self.optimizer = torch.optim.Adam(self.net.parameters(), fused=True)

    @property
    def share_left(self) -> float:
        return 1 - self.step / (self.settings.steps or 1)

    def advance(self, until: int, seed: int, report: Report) -> float:
        rng, losses, rate = np.random.default_rng(seed), [], self.settings.learning_rate or 0
        while self.step < until:
            inputs, labels = self._examples(-(-(until - self.step) // _PASSES), rng)
            order = torch.cat([torch.randperm(len(inputs)) for _ in range(_PASSES)])
            for rows in torch.split(order[: until - self.step], _BATCH):
                self.optimizer.param_groups[0]["lr"] = rate * self.share_left
                loss = self._loss(self.net(inputs[rows]) - labels[rows])
                self.optimizer.zero_grad()
                torch.autograd.backward(loss)
                self.optimizer.step()
                losses.append(loss.item())
                self.step += len(rows)
                report(self.step)
        return float(np.mean(losses))

    def _loss(self, errors: Tensor) -> Tensor:
        """A choice is between neighbouring states, so it is their differences that must be right."""
        table = errors.view(-1, *self.outlook.sketch.shape)
        steps = table.diff(dim=3).square().mean() * 4 + table.diff(dim=1).square().mean()
        return steps + _LEVEL_WEIGHT * errors.square().mean()

    def _examples(self, wanted: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """About `wanted` inputs, and the outputs to learn for them."""
        env, outlook, sketch = self.env, self.outlook, self.outlook.sketch
        steps = min(env.episodes.steps, _STRETCH)
        count = -(-min(wanted, _TABLE_ENTRIES // sketch.usual.size) // steps)
        keys = seed_keys(rng.integers(2**62), count)
        starts = env.episodes.draw(keys) + rng.integers(env.episodes.steps - steps + 1, size=count)
        times = np.arange(steps + 1).repeat(count)  # the last only prices what follows the others
        places = np.tile(starts, steps + 1) + times
        loads, shown = env.tape.read(places, np.tile(keys, steps + 1), times, env.fault)
        missing = sketch.missing(outages.draw(env.plant, keys, steps + 1).swapaxes(0, 1))
        shown = shown[:, outlook.problem.width :]
        inputs = tensor(outlook.loads(shown, missing.reshape(len(shown), -1)))
        with torch.no_grad():
            outputs = self.net(inputs).view(steps + 1, count, -1).numpy()
        estimates = [outlook.table(row) for row in outputs]
        values = self._values(loads.reshape(steps + 1, count), missing, estimates)
        labels = (values - sketch.usual).reshape(steps, -1, count).swapaxes(1, 2)
        labels = (labels - labels.mean(axis=2, keepdims=True)) / outlook.problem.cost_unit
        return inputs[:-count], tensor(labels.reshape(steps * count, -1))

    def _values(self, loads: Floats, missing: Floats, estimates: list[Table]) -> Table:
        """The costs to go after each step but the last, for a policy with some foresight."""
        sketch, foresight = self.outlook.sketch, max(self.share_left**16, _LEAST_FORESIGHT)
        lasting = 1 - 1 / self.env.episodes.steps  # nothing is worth anything after an episode
        values = [estimates[-1]]
        for t in range(len(loads) - 1, 0, -1):
            stage, surprise = sketch.stage(loads[t], missing[t]), values[-1] - estimates[t]
            expected = sketch.relax(stage, estimates[t])
            informed = sketch.relax(stage, estimates[t] + foresight * surprise)
            table = expected + (informed - expected) * (max(_TRACE, foresight) / foresight)
            values.append((table - table[0, 0, 0]) * lasting)
        return np.stack(values[:0:-1])

    def network(self) -> ValueNetwork:
        return ValueNetwork(exported(self.net.children()), self.outlook)

    def state(self) -> Arrays:
        return torch_state({"net": self.net, "optimizer": self.optimizer})

    def restore(self, state: Arrays) -> None:
        restore_torch({"net": self.net, "optimizer": self.optimizer}, state)
