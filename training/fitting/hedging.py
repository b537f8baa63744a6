"""Policies for forecasts that err, and fitted value iteration for them.

With such forecasts the hindsight optimum is a poor teacher, since it never needs a margin. These
learners regress the cost of their own policy, by λ-returns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soo_gym._support.checks import Floats
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.problems.microgrid.fleet import Fleet
from soo_gym.training.fitting.actors import Scores, carrying, exported, tensor
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.supervised import LEAST_FORESIGHT, CostToGo, Descent, Examples

_TRACE = 0.6  # λ: how much of what happened after the next round enters a target
_LOAD_GAIN, _NEAR = 6.0, 2.5  # of the load's distance from a slice, and its limit
_CHANGE_GAIN, _STEEP = 30.0, 4.0  # of the change from one forecast to the next, and its limit
_SWITCHES = 0.05  # a step, of a generator at the margin
_SHARPNESS = 4.0  # of a fitted policy, should PPO start from it
_STRETCH, _EXAMPLES = 64, 2**15  # the rounds of one stretch, and of one set of examples


def slice_starts(fleet: Fleet, by_merit: bool) -> Floats:
    """The MW below each generator's slice. Unless `by_merit`, its switching cost counts too."""
    costs = fleet.fuel_costs + (0.0 if by_merit else _SWITCHES) * fleet.switching_costs
    order = np.argsort(costs / fleet.capacities, kind="stable")
    return (fleet.capacities[order].cumsum() - fleet.capacities[order])[order.argsort()]


class SliceScores(Scores):
    """`Scores` from each generator's lead: how much more it costs from now on if it runs now.

    This round's part of the lead is exact. The network gives the rest in units of the generator's
    switching cost, which bounds it. It also sees the changes from one forecast to the next,
    magnified: they are small, and tell much of the time of day and of how rough the wind is.
    """

    def __init__(
        self, interface: Interface, hidden: Sequence[int], sharpness: float, adaptive: bool = False
    ) -> None:
        fleet = interface.fleet
        below = slice_starts(fleet, interface.action_mode == "level")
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
        """The network's inputs (stretches, rounds, features), with a generator for each stretch."""
        values = torch.baddbmm(self.biases[generators, None], shown, self.weights[generators])
        return values.clamp_(-self.limits, self.limits)

    def hitting(self, features: Tensor, generators: Any) -> Tensor:
        """This round's part of each lead, in units."""
        return self.at_half[generators, None] + self.slope[generators, None] * features[..., 0]

    def estimates(self, shown: Tensor) -> Any:
        features = self.features(shown.expand(self.width, -1, -1), slice(None))
        outputs = self.net(features)
        leads = self.hitting(features, slice(None)) + self.switch[:, None] * outputs[..., 0]
        return self.mixed(torch.cat([leads[..., None], outputs[..., 1:]], dim=2).transpose(0, 1))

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
        (picks[:, :1] * _LOAD_GAIN, -_LOAD_GAIN * middles[:, None], _NEAR),
        (np.diff(picks[:, :loads]) * _CHANGE_GAIN, 0.0, _STEEP),
        (picks[:, loads:], 0.0, _STEEP),
        (np.zeros((len(picks), len(spans))), (traits - traits.mean(axis=0)) / spans, 1.0),
    ]
    weights = [np.broadcast_to(w, (fleet.size, *w.shape[-2:])) for w, _, _ in groups]
    biases = [np.broadcast_to(b, (fleet.size, w.shape[-1])) for w, b, _ in groups]
    limits = [np.full(w.shape[-1], limit) for w, _, limit in groups]
    return np.concatenate(weights, axis=2), np.hstack(biases), np.concatenate(limits)


class Leads(Descent):
    """Learns each generator's lead on its own slice, so the work does not grow with the fleet.

    In units of the switching cost, a generator with a lead below −1 starts, one above 1 stops, and
    any other stays. So its lead is this round's part plus the mean of the next lead, clipped to ±1.
    """

    batch, passes = 1024, 1

    def __init__(self, settings: TrainSettings, envs: Any, start: None = None) -> None:
        self.scores = SliceScores(Interface.of(envs), settings.hidden, _SHARPNESS)
        super().__init__(settings, envs, self.scores.net)

    def examples(self, wanted: int, rng: np.random.Generator) -> Examples:
        scores, steps = self.scores, min(self.env.episodes.steps, _STRETCH)
        count = -(-min(wanted, _EXAMPLES) // steps)
        shown = self.stretches(count, steps, rng, beyond=1)[1].view(steps + 1, count, -1)
        generators = torch.from_numpy(rng.integers(scores.width, size=count))
        features = scores.features(shown.transpose(0, 1), generators)
        with torch.no_grad():
            later = self.net(features)[..., 0]
        leads = scores.hitting(features, generators) / scores.switch[generators, None] + later
        clipped, undecided, targets = leads.clamp(-1, 1), leads.abs() < 1, later.clone()
        for t in range(steps, 0, -1):
            surprise = undecided[:, t] * (targets[:, t] - later[:, t])
            targets[:, t - 1] = clipped[:, t] + _TRACE * surprise
        return features[:, :-1].flatten(0, 1), targets[:, :-1].flatten()

    def rate(self, until: int) -> float:
        # Settle before each checkpoint, or validation picks one whose jitter was lucky.
        return super().rate(until) * min(
            2 * (until - self.step) / (self.settings.checkpoint_steps or 1), 1
        )

    def loss(self, *columns: Tensor) -> Tensor:
        features, targets = columns
        return nn.functional.mse_loss(self.net(features)[:, 0], targets)

    def network(self) -> Network:
        return self.scores.network()


class HedgedCostToGo(CostToGo):
    """Learns every dispatch's cost to go, for a few generators that stand in for one another."""

    actor = SliceScores

    def values(self, costs: Floats, estimates: Floats) -> Floats:
        relax, values = self.table.states.relax, costs.copy()
        values[-1] = estimates[-1]
        for t in range(len(costs) - 1, 0, -1):
            # The difference quotient is the error of the estimate that the policy would choose.
            expected = relax(estimates[t])
            informed = relax(estimates[t] + LEAST_FORESIGHT * (values[t] - estimates[t]))
            values[t - 1] += expected + _TRACE * (informed - expected) / LEAST_FORESIGHT
        return values
