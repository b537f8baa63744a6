"""Supervised learning from the hindsight optimum: behaviour cloning and value regression."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._support.archive import Arrays
from soo_gym._support.checks import Floats
from soo_gym._support.random import seed_keys
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.envs.descriptions.microgrid import suits_full_table
from soo_gym.problems.microgrid.dispatches import full_table, level_table
from soo_gym.states import costs_to_go
from soo_gym.training.fitting.actors import DispatchScores, exported, perceptron, tensor
from soo_gym.training.fitting.learner import Report, restore_torch, torch_state
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.targets import lambda_returns

Examples = tuple[Tensor, ...]
_TABLE_ENTRIES = 2**23  # bounds the memory of one set, with many dispatches or generators
_LOAD_GAIN = 4.0  # brings observed loads to a spread of about one
_SHARPNESS = 8.0
_SQUARED_ERROR = 0.1  # its weight in the loss
_LEAST_FORESIGHT = 0.02


class GradientDescent(ABC):
    """Draws sets of examples, and descends on a subclass's loss at a falling rate."""

    batch, passes = 512, 2  # passes over each set of examples, before new ones are drawn

    def __init__(self, settings: TrainSettings, envs: Any, net: nn.Module) -> None:
        self.settings, self.env, self.net, self.step = settings, envs.single, net, 0
        self.optimizer = torch.optim.Adam(net.parameters(), fused=True)

    @abstractmethod
    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        """Columns of about `wanted` rows, or fewer if memory is short."""

    @abstractmethod
    def loss(self, *columns: Tensor) -> Tensor: ...

    @abstractmethod
    def network(self) -> Network: ...

    @property
    def share_left(self) -> float:
        return 1 - self.step / (self.settings.steps or 1)

    def rate(self, until: int) -> float:
        """The learning rate now, with the next checkpoint at step `until`."""
        return (self.settings.learning_rate or 0) * self.share_left

    def advance(self, until: int, seed: int, report: Report) -> float:
        rng, losses = np.random.default_rng(seed), []
        while self.step < until:
            examples = self.examples(-(-(until - self.step) // self.passes), rng)
            order = torch.cat([torch.randperm(len(examples[0])) for _ in range(self.passes)])
            for rows in torch.split(order[: until - self.step], self.batch):
                self.optimizer.param_groups[0]["lr"] = self.rate(until)
                loss = self.loss(*(column.index_select(0, rows) for column in examples))
                self.optimizer.zero_grad()
                torch.autograd.backward(loss)
                self.optimizer.step()
                losses.append(loss.item())
                self.step += len(rows)
                report(self.step)
        return float(np.mean(losses))

    def segments(
        self, count: int, steps: int, rng: np.random.Generator, beyond: int = 0
    ) -> tuple[Floats, Tensor]:
        """The loads of `count` random segments, and what observations show after the decision.

        Rows are in order of step, then segment. `beyond` may add the step after each one's last.
        """
        episodes = self.env.episodes
        starts = episodes.draw(seed_keys(rng.integers(2**62), count))
        starts += rng.integers(episodes.steps - steps + 1, size=count)
        places = (np.arange(steps + beyond)[:, None] + starts).ravel()
        loads, shown = self.env.observation_table.read(
            places, seed_keys(rng.integers(2**62), len(places)), 0
        )
        return loads, tensor(shown[:, self.env.problem.width :])

    def state(self) -> Arrays:
        return torch_state({"net": self.net, "optimizer": self.optimizer})

    def restore(self, state: Arrays) -> None:
        restore_torch({"net": self.net, "optimizer": self.optimizer}, state)


class Supervised(GradientDescent):
    """Has a subclass label the rounds of episodes, from the costs of a table of dispatches."""

    def __init__(self, settings: TrainSettings, envs: Any, net: nn.Module) -> None:
        super().__init__(settings, envs, net)
        mode = settings.action_mode
        listed = mode == "index" or (mode == "binary" and suits_full_table(envs.fleet))
        self.table = full_table(envs.fleet) if listed else level_table(envs.fleet)
        self.dispatches = tensor(self.table.dispatches)

    @abstractmethod
    def label(self, loads: Tensor, costs: Floats, rng: np.random.Generator) -> Examples:
        """Columns with a row for each round, from its observed `loads` and its hitting costs.

        `costs` has shape (steps, states, episodes); rows are in order of step, then episode.
        """

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        most = _TABLE_ENTRIES // max(len(self.dispatches), 32 * self.env.fleet.size)
        steps = min(self.env.episodes.steps, most)
        count = -(-min(wanted, most) // steps)
        loads, shown = self.segments(count, steps, rng)
        costs = self.table.costs(loads.reshape(steps, count)).swapaxes(0, 1)
        return self.label(shown, np.ascontiguousarray(costs), rng)

    def path(self, values: Floats) -> Any:
        """The states, from the start on, of always moving to the least value plus distance."""
        states = self.table.states
        path = np.full((len(values) + 1, values.shape[2]), states.start)
        for t, row in enumerate(values):
            path[t + 1] = (row + states.distances(path[t])).argmin(axis=0)
        return path


class Imitation(Supervised):
    """Behaviour cloning, the paper's method: from dispatch and loads to the optimum's dispatch."""

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        widths = (Interface.of(envs).observation_size, *settings.hidden, envs.fleet.size)
        super().__init__(settings, envs, perceptron(widths))

    def label(self, loads: Tensor, costs: Floats, rng: np.random.Generator) -> Examples:
        best = self.dispatches[self.path(costs_to_go(self.table.states, costs))]
        inputs = torch.cat([best[:-1].flatten(0, 1), _LOAD_GAIN * loads], dim=1)
        return inputs, best[1:].flatten(0, 1)

    def loss(self, *columns: Tensor) -> Tensor:
        inputs, best = columns
        return nn.functional.binary_cross_entropy_with_logits(self.net(inputs), best)

    def network(self) -> Network:
        layers = exported(self.net.children())
        layers[0][0][self.env.fleet.size :] *= _LOAD_GAIN
        return Network(layers)


class CostToGo(Supervised):
    """Regresses each dispatch's cost to go, as dynamic programming computes it."""

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        self.scores = DispatchScores(Interface.of(envs), settings.hidden, _SHARPNESS)
        super().__init__(settings, envs, self.scores)

    def label(self, loads: Tensor, costs: Floats, rng: np.random.Generator) -> Examples:
        steps, size, count = costs.shape
        with torch.no_grad():
            rows = self.scores.estimates(loads).double().numpy() * self.scores.unit
        estimates = np.ascontiguousarray(rows.reshape(steps, count, size).swapaxes(1, 2))
        values = self._values(costs, estimates)
        values -= values.min(axis=1, keepdims=True)
        # The network learns in the states that it reaches itself, and in some that it does not.
        previous = self.path(estimates)[:-1].ravel()
        astray = rng.random(len(previous))
        previous = np.where(astray < 0.2, rng.permutation(previous), previous)
        previous = np.where(astray < 0.05, rng.integers(size, size=len(previous)), previous)
        targets = tensor(values.swapaxes(1, 2) / self.scores.unit).reshape(-1, size)
        return loads, self.dispatches[previous], targets

    def _values(self, costs: Floats, estimates: Floats) -> Floats:
        """The costs to go of a policy that moves from the optimum to the network's own."""
        foresight, relax = max(self.share_left**8, _LEAST_FORESIGHT), self.table.states.relax
        # An episode's last round is followed by more loads, which only the network can value.
        last = costs[-1] + (1 - foresight) * (estimates[-1] - costs[-1])
        return lambda_returns(
            lambda t: relax, estimates, lambda t, later: costs[t] + later, foresight, 1.0, last
        )

    def loss(self, *columns: Tensor) -> Tensor:
        """The expected regret of a soft choice, which spends the network on close decisions,
        plus a squared error, which keeps the estimates sound where the choice is clear.
        """
        loads, previous, values = columns
        estimates, switching = self.scores.estimates(loads), self.scores.switching(previous)
        regrets = values + switching
        regrets -= regrets.amin(dim=1, keepdim=True)
        logits = -_SHARPNESS * (estimates + switching)
        # The floor keeps denormal numbers, which are very slow, out of the gradients.
        choice = (logits - logits.detach().amax(dim=1, keepdim=True)).clamp(min=-30).softmax(dim=1)
        errors = estimates - values
        spread = (errors - errors.mean(dim=1, keepdim=True)).square().mean()
        regret = (choice * regrets).sum(dim=1).mean()
        loss: Tensor = regret + _SQUARED_ERROR / self.scores.width * spread
        return loss

    def network(self) -> Network:
        return self.scores.network()
