"""The default island as it might really be, simulated without the product's model.

benchmarks/dispatcher.py runs it too.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np

from soo_gym import Dispatcher, Plant, agents
from soo_gym.data import load_site

HOURS, DAY = 0.25, 96
FIRST = 228 * DAY  # where the bundled year's validation split begins


@dataclass
class Island:
    """It starts what it is told to, asks the battery for its share, and balances the rest."""

    efficiency: float = 0.95
    energy: float = 8.0
    dead: dict = field(default_factory=dict)  # by generator: the rounds in which it cannot run
    stored: float = 0.0
    cost: float = 0.0
    shed: float = 0.0
    running: np.ndarray = field(default_factory=lambda: np.zeros(6, dtype=bool))
    flow: float = 0.0

    def step(self, now, load, orders, share):
        plant, battery = DESCRIBED, DESCRIBED.battery
        able = np.array([now not in self.dead.get(i, ()) for i in range(6)])
        on = (orders == 1) & able
        self.cost += (on > self.running) @ plant.start_cost
        self.cost += ((self.running > on) & able) @ plant.stop_cost
        take = min(battery.power, (self.energy - self.stored) / self.efficiency / HOURS)
        give = min(battery.power, self.stored * self.efficiency / HOURS)
        wish = min(max(float(share) * battery.power, -take), give)
        output = min(max(load - wish, on @ plant.min_output), on @ plant.capacity)
        flow = min(max(load - output, -take), give)
        short, left = max(load - output - flow, 0.0), output - on @ plant.min_output
        hourly = on @ (plant.no_load_cost + plant.marginal_cost * plant.min_output)
        for i in np.argsort(plant.marginal_cost):
            made = min(left, on[i] * (plant.capacity[i] - plant.min_output[i]))
            hourly, left = hourly + made * plant.marginal_cost[i], left - made
        hourly += battery.wear_cost * max(flow, 0.0) + plant.value_of_lost_load * short
        self.stored -= HOURS * flow * (1 / self.efficiency if flow > 0 else self.efficiency)
        self.cost, self.shed = self.cost + HOURS * hourly, self.shed + HOURS * short
        self.running, self.flow = on, flow


DESCRIBED = Plant()


def run(
    island,
    days,
    noise=0.0,
    missing=0.0,
    every=1,
    flow_noise=None,
    percent=False,
    advice=None,
    **settings,
):
    """Dispatch `island`, with a restart each day. Returns the dispatcher and its warnings.

    `noise` is the level meter's deviation as a share of the battery, `missing` the share of
    readings that are lost or absurd, and the level is read in `every` so many rounds. With
    `percent`, the meter shows whole percents from 0 to 100.
    """
    rng, site, agent = (
        np.random.default_rng(settings.pop("seed", 0)),
        load_site(),
        agents.load("hybrid"),
    )
    table = agent.forecaster.predict(site, FIRST, FIRST + days * DAY + 1)

    def policy(observation):
        return agent.predict(observation)[0] if advice is None else advice(rng)

    dispatcher = Dispatcher(policy, plant=DESCRIBED, **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for now, forecasts in enumerate(table):
            level = island.stored + 8 * noise * rng.normal() if now % every == 0 else None
            if level is not None and percent:
                level = round(min(max(level / 8, 0), 1), 2) * 8
            readings = {"stored_energy": level, "running": island.running * 1.0}
            if flow_noise is not None:
                readings["flows"] = {"battery_flow": island.flow + 4 * flow_noise * rng.normal()}
            if rng.random() < missing:
                readings["stored_energy"] = rng.choice([np.nan, -9999.0])
            if rng.random() < missing:
                readings["running"][rng.integers(6)] = np.nan
            load = site.net_load[FIRST + now]
            orders = dispatcher.dispatch(load, forecasts, **readings)
            island.step(now, load, orders, dispatcher.info["applied_action"][-1])
            if now % DAY == DAY // 2:
                dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
    return dispatcher, [str(each.message) for each in caught]
