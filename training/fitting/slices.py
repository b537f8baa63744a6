"""A policy with a value for each generator, from the slice of the load that it serves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from soo_gym._support.checks import Floats
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.problems.microgrid.fleet import Fleet
from soo_gym.problems.microgrid.lagrangian_bound import self_schedule
from soo_gym.training.fitting.actors import Scores, carrying, exported, tensor

Order = NDArray[np.intp]
LOAD_GAIN, NEAR = 6.0, 2.5  # of the load's distance from a slice, and its limit
CHANGE_GAIN, STEEP = 30.0, 4.0  # of the change from one forecast to the next, and its limit
_PLACES = 33  # at which a slice is costed


def merit_order(fleet: Fleet) -> Order:
    return np.argsort(fleet.fuel_costs / fleet.capacities, kind="stable")


def stacking_order(fleet: Fleet, loads: Floats) -> Order:
    """The generators from the lowest slice up, such that `loads` (episodes, steps) cost little.

    Merit order is blind to size and switching costs: it puts a large machine under a small load,
    and one that is dear to start where the load comes and goes. Starting from it, neighbours
    change places while that lowers the sum of their slices' costs in hindsight.
    """
    sizes, places = fleet.capacities, np.linspace(0, fleet.capacity, _PLACES)
    off = np.zeros((len(loads), 1), np.int8)
    costs = np.empty((fleet.size, _PLACES))  # less that of serving nothing
    for i, size in enumerate(sizes):
        alone = Fleet([fleet.fuel_costs[i]], size, fleet.switching_costs[i])
        served = np.clip(loads.T[:, None] - places[:, None], 0, size).reshape(loads.shape[1], -1, 1)
        gains = self_schedule(alone, fleet.shortfall_penalty * served, off.repeat(_PLACES, axis=0))[
            0
        ]
        costs[i] = gains.reshape(_PLACES, -1).sum(axis=1)

    def pair(lower: int, upper: int, below: float) -> float:
        above = below + sizes[lower]
        return float(
            np.interp(below, places, costs[lower]) + np.interp(above, places, costs[upper])
        )

    order, changed = merit_order(fleet), True
    while changed:
        changed, below = False, 0.0
        for k in range(fleet.size - 1):
            first, second = order[k : k + 2]
            now = pair(first, second, below)
            if pair(second, first, below) < now - 1e-9 * (1 + abs(now)):
                order[k : k + 2], changed = (second, first), True
            below += sizes[order[k]]
    return order


class SliceScores(Scores):
    """`Scores` from each generator's value gap: the extra cost from now on if it runs now.

    This round's part of the gap is exact. The network gives the rest in units of the generator's
    switching cost, which bounds it. It also sees the changes from one forecast to the next,
    magnified: they are small, and tell much of the time of day and of how rough the wind is.
    """

    def __init__(
        self,
        interface: Interface,
        hidden: Sequence[int],
        sharpness: float,
        adaptive: bool = False,
        order: Order | None = None,
    ) -> None:
        fleet = interface.fleet
        order = merit_order(fleet) if order is None else order
        below = fleet.capacities[order].cumsum()[order.argsort()] - fleet.capacities
        weights, biases, limits = _features(interface, below)
        super().__init__(interface, len(limits), hidden, sharpness, adaptive)
        self.weights, self.biases, self.limits = map(tensor, (weights, biases, limits))
        # The first feature is the share of the slice that the load fills, less a half.
        saving = fleet.shortfall_penalty * fleet.capacities / self.unit
        self.at_half, self.slope = (
            tensor(fleet.fuel_costs / self.unit - saving / 2),
            tensor(-saving),
        )
        self.switch = tensor(np.maximum(fleet.switching_costs / self.unit, 1e-9))

    def features(self, shown: Tensor, generators: Any) -> Tensor:
        """The network's inputs (segments, rounds, features), with a generator for each segment."""
        values = torch.baddbmm(self.biases[generators, None], shown, self.weights[generators])
        return values.clamp_(-self.limits, self.limits)

    def hitting(self, features: Tensor, generators: Any) -> Tensor:
        """This round's part of each value gap, in units."""
        return self.at_half[generators, None] + self.slope[generators, None] * features[..., 0]

    def estimates(self, shown: Tensor) -> Any:
        features = self.features(shown.expand(self.width, -1, -1), slice(None))
        outputs = self.net(features)
        gaps = self.hitting(features, slice(None)) + self.switch[:, None] * outputs[..., 0]
        return self.mixed(torch.cat([gaps[..., None], outputs[..., 1:]], dim=2).transpose(0, 1))

    def network(self) -> Network:
        (first, offsets), *inner, (weights, biases) = exported(self.net)
        gains, shifts, limits = (
            x.double().numpy() for x in (self.weights, self.biases, self.limits)
        )
        # A clamp is relu(x + limit) − relu(x − limit) − limit.
        ramps = [
            carrying(1, np.hstack([w, w]), np.r_[b + limits, b - limits])
            for w, b in zip(gains, shifts, strict=True)
        ]
        states = np.kron(np.eye(self.width), ramps[0][0][0])
        opening = np.vstack([states, np.hstack([w[1:] for w, _ in ramps])])
        # The second unit of a block carries the share of the slice that the load fills.
        rows = np.column_stack([np.eye(len(first), 1), first])
        layers = [(opening, np.concatenate([b for _, b in ramps]))]
        layers.append(carrying(1, np.vstack([rows, -rows]), np.r_[0, offsets - limits @ first]))
        layers += [carrying(2, *layer) for layer in inner]
        scales = np.ones((self.width, len(biases)))
        scales[:, 0] = self.switch.numpy()
        last, bias = np.pad(weights, ((1, 0), (0, 0))) * scales[:, None], biases * scales
        last[:, 0, 0] = self.slope.numpy()
        bias[:, 0] += (self.at_half - self.slope / 2).numpy()
        return Network([*layers, self.last_layer(last, bias)])


def _features(interface: Interface, below: Floats) -> tuple[Floats, Floats, Floats]:
    """Each generator's features, as clamp(shown @ weights + biases, ±limits)."""
    fleet, loads = interface.fleet, 1 + interface.forecast_steps
    picks = np.eye(loads + interface.observe_budget)
    sizes, middles = (
        fleet.capacities / fleet.capacity,
        (below + fleet.capacities / 2) / fleet.capacity,
    )
    traits = np.column_stack(
        [fleet.fuel_costs / sizes, fleet.switching_costs / sizes, sizes, middles]
    )
    spans = np.maximum(np.ptp(traits, axis=0), 0.3 * traits.mean(axis=0) + 1e-12)
    groups: list[tuple[Any, Any, float]] = [
        (picks[:, :loads] / sizes[:, None, None], -(middles / sizes)[:, None], 0.5),
        (picks[:, :1] * LOAD_GAIN, -LOAD_GAIN * middles[:, None], NEAR),
        (np.diff(picks[:, :loads]) * CHANGE_GAIN, 0.0, STEEP),
        (picks[:, loads:], 0.0, STEEP),
        (np.zeros((len(picks), len(spans))), (traits - traits.mean(axis=0)) / spans, 1.0),
    ]
    weights = [np.broadcast_to(w, (fleet.size, *w.shape[-2:])) for w, _, _ in groups]
    biases = [np.broadcast_to(b, (fleet.size, w.shape[-1])) for w, b, _ in groups]
    limits = [np.full(w.shape[-1], limit) for w, _, limit in groups]
    return np.concatenate(weights, axis=2), np.hstack(biases), np.concatenate(limits)
