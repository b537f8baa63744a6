"""Torch policies that build in the structure of the problem, and their export to NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._support.checks import Floats
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Layer, Network
from soo_gym.problems.microgrid.dispatches import full_table

_RANGES = ((0.0, 1.0), (-2.0, 3.0))  # of the load, in slices: what is served, and what is near
_BAND_UNIT = 0.1  # a typical change of load within the forecasts, as a share of capacity
_CORRECTIONS = 8  # outputs for each generator that the correction of a dispatch draws on


def tensor(values: Any) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)


def perceptron(widths: Sequence[int]) -> nn.Sequential:
    """Linear layers from `widths[0]` inputs to `widths[-1]` outputs, with ReLUs between."""
    pairs = [(nn.Linear(*pair), nn.ReLU()) for pair in pairwise(widths)]
    return nn.Sequential(*[part for pair in pairs for part in pair][:-1])


def ignore_last(layer: nn.Module, count: int) -> None:
    """Give the last `count` inputs no influence at first, in case training never varies them."""
    weights = layer.get_parameter("weight").data
    weights[:, weights.shape[1] - count :] = 0


def exported(modules: Iterable[nn.Module]) -> list[Layer]:
    """Copies of the linear layers among `modules`, as `Network` takes them."""
    linear = [part for part in modules if isinstance(part, nn.Linear)]
    return [
        (x.weight.detach().double().numpy().T, x.bias.detach().double().numpy()) for x in linear
    ]


def carrying(count: int, weights: Floats, biases: Floats) -> Layer:
    """The layer with `count` more units in front, which pass values that are not negative."""
    widened = np.pad(weights, (count, 0))
    widened[:count, :count] = np.eye(count)
    return widened, np.pad(biases, (count, 0))


class Scores(nn.Module, ABC):
    """Scores an action by minus (its estimated cost to go + the exact cost of switching to it).

    The best policy has this form, with estimates that depend on the loads alone. Each generator
    serves one slice of the load, and one small network, shared by all, estimates from that slice
    what running the generator is worth. For a uniform fleet the optimum splits in just this way.
    In index mode a further layer corrects the sum for each dispatch. In binary mode a score is
    that of running a generator against not running it.

    Args:
        inputs: How many values the shared network reads.
        sharpness: The score of one `unit` of cost, which is about the cost of one switch.
        adaptive: Whether the sharpness is learnt too.
    """

    def __init__(
        self,
        interface: Interface,
        inputs: int,
        hidden: Sequence[int],
        sharpness: float,
        adaptive: bool,
    ) -> None:
        super().__init__()
        fleet, mode = interface.fleet, interface.action_mode
        assert fleet is not None
        self.width, self.loads = fleet.size, 1 + interface.forecast_steps
        self.unit = float(max(fleet.switching_costs.mean(), fleet.fuel_costs.mean())) or 1.0
        switching = fleet.switching_costs / self.unit
        runs: Any
        if mode == "binary":
            runs = shares = np.eye(self.width)
            moving = -2 * np.diag(switching)
        else:
            runs = fleet.levels if mode == "level" else full_table(fleet).dispatches
            # For bits, |x − y| = x + y (1 − 2x): the switching cost is linear in the previous y.
            shares, moving = runs.T - 0.5, (switching * (1 - 2 * runs)).T
        self.shares, self.moving, self.starting = map(tensor, (shares, moving, runs @ switching))
        extras = _CORRECTIONS if mode == "index" else 0
        self.net = perceptron([inputs, *hidden, 1 + extras])
        self.correction = nn.Parameter(torch.zeros(self.width * extras, len(runs)))
        self.log_sharpness = nn.Parameter(tensor(sharpness).log(), requires_grad=adaptive)

    @abstractmethod
    def estimates(self, shown: Tensor) -> Any:
        """Each action's cost to go in units, from what follows the dispatch in an observation."""

    @abstractmethod
    def network(self) -> Network:
        """The same function as linear layers and ReLUs, with a block of units for each generator.

        A block's first unit carries the generator's previous state through unchanged.
        """

    def switching(self, previous: Tensor) -> Tensor:
        """The cost in units of each action after the `previous` dispatch."""
        return self.starting + previous @ self.moving

    def forward(self, observations: Tensor) -> Any:
        previous, shown = observations[:, : self.width], observations[:, self.width :]
        return -self.log_sharpness.exp() * (self.estimates(shown) + self.switching(previous))

    def mixed(self, outputs: Tensor) -> Any:
        """The estimates, from outputs (batch, generators, 1 + corrections)."""
        return outputs[:, :, 0] @ self.shares + outputs[:, :, 1:].flatten(1) @ self.correction

    def last_layer(self, weights: Floats, biases: Floats) -> Layer:
        """From the blocks to the scores, given the layer from a block to the input of `mixed`."""
        count = biases.shape[-1] - 1
        correction = self.correction.detach().view(self.width, count, len(self.starting))
        mixing = torch.cat([self.shares[:, None], correction], dim=1).double().numpy()
        last = np.concatenate([self.moving.numpy()[:, None], weights @ mixing], axis=1)
        bias = self.starting.numpy() + (biases[..., None, :] @ mixing).sum(axis=(0, 1))
        scale = -self.log_sharpness.exp().item()
        return scale * last.reshape(-1, len(bias)), scale * bias


class DispatchScores(Scores):
    """`Scores` for exact forecasts, with slices in merit order."""

    def __init__(
        self, interface: Interface, hidden: Sequence[int], sharpness: float, adaptive: bool = False
    ) -> None:
        fleet = interface.fleet
        traits = np.column_stack([fleet.fuel_costs, fleet.capacities, fleet.switching_costs])
        inputs = len(_RANGES) * (1 + interface.forecast_steps) + interface.observe_budget
        super().__init__(interface, inputs + len(traits.T), hidden, sharpness, adaptive)
        # gain × load + offset is 0 where a generator's slice begins and 1 where it ends.
        below = fleet.levels[fleet.levels.argmax(axis=0) - 1] @ fleet.capacities
        self.gain = tensor(fleet.capacity / fleet.capacities)[:, None]
        self.offset = tensor(-below / fleet.capacities)[:, None]
        self.traits = tensor(traits / np.maximum(traits.max(axis=0), 1e-12))

    def estimates(self, shown: Tensor) -> Any:
        slices = torch.addcmul(self.offset, self.gain, shown[:, None, : self.loads])
        inputs = [(slices.clamp(low, high) - 0.5) / (high - low) for low, high in _RANGES]
        inputs.append(shown[:, None, self.loads :].expand(-1, self.width, -1))
        inputs.append(self.traits.expand(len(shown), -1, -1))
        return self.mixed(self.net(torch.cat(inputs, dim=2)))

    def network(self) -> Network:
        (first, offsets), *inner, (weights, biases) = exported(self.net)
        # A clamp is low + relu(x − low) − relu(x − high), and `_ramps` supplies those ReLUs.
        rows = []
        for low, high in _RANGES:
            part, first = first[: self.loads] / (high - low), first[self.loads :]
            rows += [part, -part]
            offsets = offsets + (low - 0.5) * part.sum(axis=0)
        layers = [self._ramps(len(first) - self.traits.shape[1])]
        layers += [carrying(1, *layer) for layer in [(np.vstack([*rows, first]), offsets), *inner]]
        return Network([*layers, self.last_layer(weights, biases)])

    def _ramps(self, budgets: int) -> Layer:
        """For each generator: its state, its slices less each limit, any budget, and its traits."""
        size = self.width + self.loads + budgets
        picks = np.split(np.eye(size), [self.width, self.width + self.loads], axis=1)
        limits = np.repeat(_RANGES, self.loads)
        weights, biases = [], []
        for i, traits in enumerate(self.traits.numpy()):
            slices = np.tile(picks[1] * self.gain[i].item(), 2 * len(_RANGES))
            weights += [picks[0][:, [i]], slices, picks[2], np.zeros((size, len(traits)))]
            biases += [np.zeros(1), self.offset[i].item() - limits, np.zeros(budgets), traits]
        return np.hstack(weights), np.concatenate(biases)


class Plain(nn.Module):
    """A perceptron from the observation to the action, for an environment that names no better."""

    def __init__(self, interface: Interface, hidden: Sequence[int], unit: float = 1.0) -> None:
        super().__init__()
        self.net = perceptron([interface.observation_size, *hidden, interface.outputs])

    def forward(self, observations: Tensor) -> Any:
        return self.net(observations)

    def network(self) -> Network:
        return Network(exported(self.net))


class Pretrained(nn.Module):
    """A saved network to train further. Inputs beyond its own start with no influence."""

    def __init__(self, start: Network, inputs: int) -> None:
        super().__init__()
        (first, biases), *rest = start.layers
        layers = [(np.pad(first, ((0, inputs - len(first)), (0, 0))), biases), *rest]
        self.layers: Any = nn.ModuleList(nn.Linear(*weights.shape) for weights, _ in layers)
        for layer, (weights, biases) in zip(self.layers, layers, strict=True):
            layer.load_state_dict({"weight": tensor(weights.T), "bias": tensor(biases)})

    def forward(self, values: Tensor) -> Tensor:
        for i, layer in enumerate(self.layers):
            blocks = (values.relu() if i else values).reshape(len(values), -1, layer.in_features)
            values = layer(blocks)
        return values.flatten(1)

    def network(self) -> Network:
        return Network(exported(self.layers))


class Dueling(nn.Module):
    """Q-values: the value of the observation, less each action's disadvantage by `scores`."""

    def __init__(self, scores: Scores, value: nn.Module) -> None:
        super().__init__()
        self.scores, self.value = scores, value

    def forward(self, observations: Tensor) -> Any:
        scores = self.scores(observations)
        return self.value(observations) + scores - scores.amax(dim=1, keepdim=True)

    def network(self) -> Network:
        return self.scores.network()


class Band(nn.Module):
    """A continuous action that stays where it is, unless that lies outside a band.

    The best policy for a convex problem on a line has this form. The network places the band's two
    ends relative to the load, from how the forecasts differ from it.
    """

    def __init__(self, interface: Interface, hidden: Sequence[int], unit: float = 1.0) -> None:
        super().__init__()
        size = interface.observation_size
        forecasts = slice(2, 2 + interface.forecast_steps)
        changes = np.eye(size)
        changes[1, forecasts] = -1
        changes[:, forecasts] /= _BAND_UNIT
        self.changes = tensor(changes[:, 1:])
        self.net = perceptron([size - 1, *hidden, 2])
        self.net[-1].get_parameter("bias").data = tensor([-0.2, 0.2])

    def forward(self, observations: Tensor) -> Any:
        previous, load = observations[:, :1], observations[:, 1:2].relu()
        ends = load + _BAND_UNIT * self.net(observations @ self.changes)
        return (
            2 * (previous + (ends[:, :1] - previous).relu() - (previous - ends[:, 1:]).relu()) - 1
        )

    def network(self) -> Network:
        """The same function as linear layers and ReLUs."""
        (first, offsets), *inner, (weights, biases) = exported(self.net)
        opening = np.hstack([np.eye(len(self.changes), 2), self.changes.numpy() @ first])
        layers = [(opening, np.pad(offsets, (2, 0))), *(carrying(2, *layer) for layer in inner)]
        # From the previous decision, the load and the hidden units to the three terms of `forward`.
        signs = _BAND_UNIT * np.array([[0, 1, 0], [0, 0, -1]])
        terms = np.vstack([[1, -1, 1], [0, 1, -1], weights @ signs])
        action = np.array([[2.0], [2.0], [-2.0]]), np.array([-1.0])
        return Network([*layers, (terms, biases @ signs), action])
