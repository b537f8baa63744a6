"""Trying a short list of actions on the true plant, to take the best for what follows."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.loads import STEP_MINUTES
from soo_gym.problems.hybrid.discrete_actions import BARRED, standing
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import GridObservation, PlantObservation
from soo_gym.problems.hybrid.rules import as_action
from soo_gym.problems.hybrid.step_model import Inputs, Model, SupplyCurve, switch

Observed = PlantObservation | GridObservation
_MOST_MIXES = 256
_SETTINGS = (1.0, 0.5, 0.0, -0.5, -1.0)  # of the battery
_GRID_SETTINGS = np.linspace(1, -1, 9)
_ENTRIES = 2**13  # bounds the generators × episodes that are looked at together


def energy_value(plant: Plant) -> float:
    """What a stored MWh is usually worth: between the fuel that it takes and the fuel it saves.

    Generators early in the merit order weigh the most, as they are the ones that usually run.
    """
    if not plant.size:
        return 0.0
    battery, order = plant.battery, plant.order
    later = 1 - np.append(0, plant.capacity[order].cumsum()) / plant.total_capacity
    shares = -np.diff(later**4)
    takes = float(shares @ plant.marginal_cost[order]) / battery.charge_efficiency
    saved = min(float(shares @ plant.full_load_cost[order]), plant.value_of_lost_load)
    saves = max(saved - battery.wear_cost, 0.0) * battery.discharge_efficiency
    return min(saves, 0.75 * takes + 0.25 * saves)


def inputs_shown(seen: Observed, steps: int | slice = 0) -> Inputs:
    """The inputs that a batch of observations shows for its step 0 or later ones, step first.

    The grid is taken to stay up, or down, as it is now.
    """
    loads = np.vstack([seen.net_load, seen.forecasts.T])[steps]
    if not isinstance(seen, GridObservation):
        return Inputs(loads)
    prices = seen.import_prices.T[steps], seen.export_prices.T[steps]
    return Inputs(loads, None, *prices, seen.grid_available)


def in_pieces(act: Callable[[Any], Any], plant: Plant, batch: Any) -> Any:
    """`act` on observations or their reading, a few at a time, so as to need little memory."""
    size, whole = _ENTRIES // max(plant.size, 32), isinstance(batch, Observed)
    parts = [slice(i, i + size) for i in range(0, len(batch.net_load if whole else batch), size)]
    pieces = (batch._make(x[part] for x in batch) if whole else batch[part] for part in parts)
    return np.concatenate([act(piece) for piece in pieces])


class Mixes:
    """The numbers of each kind of generator that are worth telling apart.

    These are all combinations if there are at most `most`, and otherwise the merit order.

    Attributes:
        kind: The kind of each generator. Equal generators are of one kind, whatever their tables.
        counts: Shape (mixes, kinds). The first mix runs nothing.
        complete: Whether every combination is listed.
    """

    def __init__(self, plant: Plant, most: int = _MOST_MIXES) -> None:
        traits = [kind.model for kind in plant.kinds for _ in range(kind.count)]
        distinct = list(dict.fromkeys(traits))
        self.kind = np.array([distinct.index(each) for each in traits], dtype=np.intp)
        self.members = self.kind == np.arange(len(distinct))[:, None]
        self.sizes = self.members.sum(axis=1)
        self.complete = len(distinct) == 1 or np.prod(self.sizes + 1.0) <= most
        if self.complete:
            self.counts = np.array(
                list(product(*(range(size + 1) for size in self.sizes))), np.intp
            )
        else:
            self.counts = np.pad(self.members.T[plant.order].cumsum(axis=0), ((1, 0), (0, 0)))

    def wanted(self, priority: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Who makes up each mix, lowest `priority` (episodes, n) first: (n, mixes, episodes)."""
        firsts = self.sizes.cumsum() - self.sizes
        places = np.argsort(
            priority + self.kind * (priority.max(initial=0) + 1), kind="stable"
        ).argsort()
        ranks = (places - firsts[self.kind]).T
        return np.asarray(ranks[:, None] < self.counts.T[self.kind][..., None])


class Options(NamedTuple):
    """What each action would come to, along the axes (battery setting, generators, episode)."""

    cost: Floats
    stored: Floats
    share: Floats  # the action's last entry
    running: NDArray[np.bool_]  # these two have each generator in place of the battery settings
    held: NDArray[Any]


class Lookahead:
    """Plays every mix of generators with every battery setting, for a batch of observations."""

    def __init__(
        self, plant: Plant, most: int = _MOST_MIXES, step_minutes: int = STEP_MINUTES
    ) -> None:
        self.plant, self.mixes = plant, Mixes(plant, most)
        self.model = Model(plant, 1, step_minutes)
        settings = _SETTINGS if plant.grid is None else _GRID_SETTINGS
        self._settings = np.array(settings if plant.has_battery else [0.0])
        self._terms = [each[..., None] for each in self.model.terms]

    def shares(self, settings: Floats, curve: SupplyCurve, load: Floats) -> Floats:
        """The battery's `settings` along a new first axis, and on a grid those that trade nothing.

        An island needs none such, as its battery balances the load unasked.
        """
        shares = settings.reshape(-1, *[1] * np.ndim(curve.lowest))
        if self.plant.grid is None or not self.plant.has_battery:
            return shares
        outputs = (curve.lowest, curve.highest) if self.plant.size else (curve.lowest,)
        own = [self.model.share(load - output) for output in outputs]
        return np.stack(np.broadcast_arrays(*own, *shares))

    def options(self, seen: Observed) -> Options:
        plant, model, groups = self.plant, self.model, standing(seen)
        wanted = self.mixes.wanted(groups)
        if not self.mixes.complete:  # also the mixes that keep whoever runs now
            ranks = (groups * plant.size + np.argsort(plant.order)).argsort().argsort().T
            keeping = ranks[:, None] < np.arange(1, plant.size)[:, None]
            wanted = np.concatenate([wanted, keeping & (groups != BARRED).T[:, None]], axis=1)
        before = [x.T[:, None] for x in (seen.dispatch > 0.5, seen.held, seen.available)]
        running, held, switching = switch(before[0], before[1], wanted, before[2], self._terms)
        curve = model.supply_curve(running)
        shares = self.shares(self._settings, curve, seen.net_load)
        served = model.serve(curve, inputs_shown(seen), model.request(shares), seen.stored_energy)
        return Options(served.hitting + switching.sum(axis=0), served.state, shares, running, held)

    def best(self, options: Options, future: Any = 0.0) -> NDArray[np.float32]:
        """The actions with the least cost plus `future` cost."""
        totals = options.cost + future
        count = totals.shape[-1]
        setting, mix = np.divmod(totals.reshape(-1, count).argmin(axis=0), totals.shape[1])
        shares = np.broadcast_to(options.share, totals.shape)
        return as_action(
            options.running[:, mix, np.arange(count)], shares[setting, mix, np.arange(count)]
        )

    def cheapest(self, seen: Observed) -> NDArray[np.float32]:
        """The actions that make this step cheapest."""
        return self.best(self.options(seen))

    def at_values(self, seen: Observed, energy: Any, running: Any) -> NDArray[np.float32]:
        """The best actions if a stored MWh is worth `energy` and a generator `running` (n, ...)."""
        options = self.options(seen)
        kept = (options.running * running[:, None]).sum(axis=0)
        return self.best(options, -energy * options.stored - kept)
