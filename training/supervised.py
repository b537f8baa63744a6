"""Networks that learn from the hindsight optimum of the training loads."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._random import seed_keys
from soo_gym.agents.archive import Arrays
from soo_gym.agents.network import Layer, Network
from soo_gym.microgrid.tables import full_table, level_table
from soo_gym.states import costs_to_go
from soo_gym.training.learner import Report, exported, linear_layers, restore_torch, torch_state
from soo_gym.training.settings import TrainSettings, worth_listing

_BATCH = 512
_PASSES = 2  # over each set of examples, before new ones are drawn
_TABLE_ENTRIES = 2**24  # bounds the costs to go that are held at once
_LOAD_GAIN = 4.0  # brings observed loads to a spread of about one
_SHARPNESS = 8.0  # logits per mean switching cost


class Examples(NamedTuple):
    """Rounds of solved episodes. States are rows of a dispatch table."""

    loads: Tensor  # the load and the forecasts, as observed
    previous: Tensor  # the optimum's state before the round
    best: Tensor  # and in it
    recent: Tensor  # a state that an imperfect policy might be in instead of `previous`
    values: Tensor  # the least cost from this round on, in each state


class Supervised(ABC):
    """Draws episodes, solves them by dynamic programming, and descends on a subclass's loss."""

    def __init__(self, settings: TrainSettings, envs: Any) -> None:
        self.settings, self.env, self.step = settings, envs.single, 0
        self.fleet = fleet = envs.fleet
        mode = settings.action_mode
        listed = mode == "index" or (mode == "binary" and worth_listing(fleet))
        self.table = full_table(fleet) if listed else level_table(fleet)
        self.dispatches = torch.tensor(self.table.dispatches, dtype=torch.float32)
        inputs, outputs = self.sizes()
        layers = [nn.Linear(*pair) for pair in pairwise((inputs, *settings.hidden, outputs))]
        self.net = nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])
        self.optimizer = torch.optim.Adam(self.net.parameters(), fused=True)

    @abstractmethod
    def sizes(self) -> tuple[int, int]:
        """How many inputs and outputs the network has."""

    @abstractmethod
    def loss(self, batch: Examples) -> Tensor: ...

    @abstractmethod
    def network(self) -> Network: ...

    def advance(self, until: int, seed: int, report: Report) -> float:
        assert self.settings.learning_rate is not None and self.settings.steps is not None
        rng, losses = np.random.default_rng(seed), []
        while self.step < until:
            examples = self._examples(-(-(until - self.step) // _PASSES), rng)
            order = torch.cat([torch.randperm(len(examples.best)) for _ in range(_PASSES)])
            for rows in order[: until - self.step].split(_BATCH):
                left = 1 - self.step / self.settings.steps
                self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * left
                loss = self.loss(Examples(*(column.index_select(0, rows) for column in examples)))
                self.optimizer.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                self.optimizer.step()
                losses.append(loss.item())
                self.step += len(rows)
                report(self.step)
        return float(np.mean(losses))

    def _examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        episodes, states, ahead = self.env.episodes, self.table.states, self.env.forecast_steps
        most = _TABLE_ENTRIES // max(len(states.decisions), 64)
        steps = min(episodes.steps, most)
        count = -(-min(wanted, most) // steps)
        starts = episodes.draw(seed_keys(rng.integers(2**62), count))
        starts += rng.integers(episodes.steps - steps + 1, size=count)
        places = np.arange(steps + ahead)[:, None] + starts
        costs = self.table.costs(episodes.series[places]).swapaxes(0, 1)
        values = costs_to_go(states, costs)[:steps]
        path = np.full((steps + 1, count), states.start)
        for t in range(steps):
            path[t + 1] = (values[t] + states.distances(path[t])).argmin(axis=0)
        lagged = np.arange(steps)[:, None] + 1 - rng.geometric(0.15, (steps, count))
        recent = np.take_along_axis(path, lagged.clip(0), axis=0)
        astray = rng.random(recent.shape) < 0.2
        recent[astray] = rng.choice(path.ravel(), astray.sum())
        lost = rng.random(recent.shape) < 0.05
        recent[lost] = rng.integers(len(states.decisions), size=lost.sum())
        noise_keys = seed_keys(rng.integers(2**62), steps * count)
        _, observed = self.env.tape.read(places[:steps].ravel(), noise_keys, 0)
        values -= values.min(axis=1, keepdims=True)
        columns = (
            observed[:, self.fleet.size :],
            *(rows.ravel() for rows in (path[:-1], path[1:], recent)),
            values.swapaxes(1, 2).astype(np.float32, order="C").reshape(steps * count, -1),
        )
        return Examples(*map(torch.from_numpy, columns))

    def state(self) -> Arrays:
        return torch_state({"net": self.net, "optimizer": self.optimizer})

    def restore(self, state: Arrays) -> None:
        restore_torch({"net": self.net, "optimizer": self.optimizer}, state)


class Imitation(Supervised):
    """The paper's network: from the previous dispatch and the loads to the optimum's dispatch."""

    def sizes(self) -> tuple[int, int]:
        return self.fleet.size + 1 + self.env.forecast_steps, self.fleet.size

    def loss(self, batch: Examples) -> Tensor:
        logits = self.net(torch.cat([self.dispatches[batch.previous], _LOAD_GAIN * batch.loads], 1))
        return nn.functional.binary_cross_entropy_with_logits(logits, self.dispatches[batch.best])

    def network(self) -> Network:
        layers = exported(linear_layers(self.net))
        layers[0][0][self.fleet.size :] *= _LOAD_GAIN
        return Network(layers, "relu")


class CostToGo(Supervised):
    """Estimates each dispatch's cost to go from the loads; the switching cost is added exactly.

    The loss is the expected regret of a soft choice by those estimates, which spends the network
    on close decisions. A squared error keeps the estimates sound where the choice is clear.
    """

    def __init__(self, settings: TrainSettings, envs: Any) -> None:
        super().__init__(settings, envs)
        fleet, dispatches = self.fleet, self.table.dispatches
        self.unit = float(max(fleet.switching_costs.mean(), fleet.fuel_costs.mean())) or 1.0
        # An output for each generator's share of the cost, and one for each dispatch's remainder.
        self.shares = dispatches.T - 0.5
        # For bits, |x − y| = x + y (1 − 2x): the switching cost is linear in the previous dispatch.
        self.starting = dispatches @ fleet.switching_costs / self.unit
        self.moving = (fleet.switching_costs * (1 - 2 * dispatches)).T / self.unit
        self._shares, self._starting, self._moving = (
            torch.tensor(each, dtype=torch.float32)
            for each in (self.shares, self.starting, self.moving)
        )

    def sizes(self) -> tuple[int, int]:
        return 1 + self.env.forecast_steps, self.fleet.size + len(self.dispatches)

    def loss(self, batch: Examples) -> Tensor:
        outputs, size = self.net(_LOAD_GAIN * batch.loads), self.fleet.size
        estimates = outputs[:, :size] @ self._shares + outputs[:, size:]
        values = batch.values / self.unit
        switching = self._starting + self.dispatches[batch.recent] @ self._moving
        regrets = values + switching
        regrets -= regrets.amin(dim=1, keepdim=True)
        # The floor keeps denormal numbers, which are very slow, out of the gradients.
        logits = -_SHARPNESS * (estimates + switching)
        choice = (logits - logits.detach().amax(dim=1, keepdim=True)).clamp(min=-30).softmax(dim=1)
        errors = estimates - values
        spread = (errors - errors.mean(dim=1, keepdim=True)).square().mean()
        return (choice * regrets).sum(dim=1).mean() + MSE / size * spread

    def network(self) -> Network:
        """One plain network whose outputs are logits, as PPO's policy has them.

        The previous dispatch passes through the hidden layers unchanged, in units of its own.
        """
        size = self.fleet.size
        *hidden, (weights, biases) = exported(linear_layers(self.net))
        hidden[0] = (_LOAD_GAIN * hidden[0][0], hidden[0][1])
        layers: list[Layer] = []
        for inner, offsets in hidden:
            widened = np.pad(inner, (size, 0))
            widened[:size, :size] = np.eye(size)
            layers.append((widened, np.pad(offsets, (size, 0))))
        weights = np.vstack([self.moving, weights[:, :size] @ self.shares + weights[:, size:]])
        biases = self.starting + biases[:size] @ self.shares + biases[size:]
        return Network([*layers, (-_SHARPNESS * weights, -_SHARPNESS * biases)], "relu")


MSE = 0.1
