"""What good and bad advice cost under CostShield's defaults on five hybrid plants.

Advice runs on its own copy of the plant, whatever the shield does. So each is played alone once,
and then all are replayed under the shield as one batch. Exits with 1 if a target is missed,
as that for good advice is without a battery: no plan meets both it and that for unserved load.
"""

import argparse
import itertools
import sys
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import soo_gym
from soo_gym import Plant, agents
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.wrappers import vector

ID = "HybridMicrogrid-v0"
GOOD, ANY, UNSERVED = 1.005, 1.03, 1.0
MIDWAY = 192
LIMITS = {"The default": (5, 1, 0), "With a minimum rest": (20, 5, 1)}  # of `max_unserved`
FORECASTS: dict[str, dict[str, Any]] = {
    "exact": {"forecaster": "exact"},
    "fitted": {},
    "noise 4": {"forecast_noise": 4},
    "bias -4": {"forecast_bias": -4},
    "bias +4": {"forecast_bias": 4},
    "bias -4 midway": {"forecast_bias": -4, "fault_start": MIDWAY},
    "bias +4 midway": {"forecast_bias": 4, "fault_start": MIDWAY},
    "frozen midway": {"forecast_freeze": True, "fault_start": MIDWAY},
}
GOOD_ADVICE = ("optimum", "MPC, exact", "MPC, fitted")


def plants() -> dict[str, Plant]:
    default = Plant().arguments()
    (diesel,), battery = default["generator"], default["battery"]
    keys = "count", "capacity", "min_output", "no_load_cost", "marginal_cost", "start_cost"
    sizes = [(1, 4, 1.6, 260, 225, 260), (3, 2, 0.6, 160, 250, 100), (2, 1, 0.2, 95, 290, 35)]
    holds = [{"min_up_hours": 2, "stop_cost": 40}, {"min_up_hours": 1}, {"min_up_hours": 0.5}]
    unequal = [dict(zip(keys, x, strict=True)) | hold for x, hold in zip(sizes, holds, strict=True)]
    return {
        "The default": Plant(),
        "Unequal": Plant(unequal, battery | {"energy": 5, "power": 3}),
        "With outages": Plant(diesel | {"outage_rate": 0.1, "repair_hours": 12}, battery),
        "With a minimum rest": Plant(diesel | {"min_down_hours": 4}, battery),
        "Without a battery": Plant(diesel),
    }


class Episodes(NamedTuple):
    plant: Plant
    split: str
    loads: Any
    available: Any


def episodes_of(plant: Plant, split: str) -> Episodes:
    loads = gym.make(ID, plant=plant, split=split).unwrapped.episode_loads()
    envs = gym.make_vec(ID, len(loads), plant=plant, split=split)
    envs.reset(seed=0)
    return Episodes(plant, split, loads, envs.unwrapped.episode_availability())


def actions_of(agent: Any, episodes: Episodes, **forecasts: Any) -> Any:
    """An agent's actions alone, shape (steps, episodes, n + 1)."""
    count, steps = episodes.loads.shape
    envs = gym.make_vec(ID, count, plant=episodes.plant, split=episodes.split, **forecasts)
    options = {"episode": np.arange(count), "available": episodes.available}
    policy, observations, actions = agent(envs), envs.reset(seed=0, options=options)[0], []
    for _ in range(steps):
        actions.append(policy.predict(observations)[0])
        observations = envs.step(actions[-1])[0]
    return np.array(actions)


def all_advice(episodes: Episodes) -> dict[str, Any]:
    pairs = zip(episodes.loads, episodes.available, strict=True)
    best = [soo_gym.hybrid_optimum(x, episodes.plant, up, gap=0.1).actions for x, up in pairs]
    advice = {"optimum": np.stack(best, axis=1)}
    for name, forecasts in FORECASTS.items():
        advice[f"MPC, {name}"] = actions_of(agents.MPC, episodes, **forecasts)
    advice["load following"] = actions_of(agents.LoadFollowing, episodes)
    advice["cycle charging"] = actions_of(agents.CycleCharging, episodes)
    sound = advice["MPC, fitted"]
    on, steps = np.ones_like(sound), np.arange(len(sound))[:, None, None]
    off, random = on.copy(), np.random.default_rng(0).uniform(-1, 1, sound.shape)
    off[..., :-1] = -1
    for name, broken in {"all off": off, "all on": on, "random": random}.items():
        advice[name] = broken
        advice[f"{name} midway"] = np.where(steps < MIDWAY, sound, broken)
        advice[f"{name} every other day"] = np.where(steps // 96 % 2, sound, broken)
    advice["all off once a day"] = np.where(steps % 96 == 72, off, sound)
    return advice


def replay(episodes: Episodes, advice: dict[str, Any], **shield: Any) -> dict[str, Any]:
    """Each advice's total cost and unserved MWh, under a shield if that has any settings."""
    actions = np.concatenate(list(advice.values()), axis=1)
    envs = gym.make_vec(ID, actions.shape[1], plant=episodes.plant, forecaster="exact")
    envs = vector.CostShield(envs, **shield) if shield else envs
    loads, available = (np.concatenate([x] * len(advice)) for x in episodes[2:])
    envs.reset(options={"net_load": loads, "available": available})
    totals = np.zeros((2, envs.num_envs))
    for row in actions:
        _, rewards, _, _, info = envs.step(row)
        totals += -rewards, STEP_MINUTES / 60 * info["unserved"]
    return dict(zip(advice, totals.reshape(2, len(advice), -1).sum(axis=2).T, strict=True))


def worst_cases(alone: dict[str, Any], shielded: dict[str, Any]) -> list[tuple[float, str]]:
    """The price of good advice, the regret of any, and the MWh unserved beyond the baseline's."""
    cost, unserved = alone["load following"]
    return [
        max((shielded[name][0] / alone[name][0], name) for name in GOOD_ADVICE),
        max((shielded[name][0] / min(alone[name][0], cost), name) for name in alone),
        max((shielded[name][1] - unserved, name) for name in alone),
    ]


def least_with_lights_on(episodes: Episodes) -> float:
    """A lower bound on any plan that sheds at most `UNSERVED`, for equal generators alone.

    It is the exact optimum with lost load at three times its value, less that surcharge on
    `UNSERVED`. A state is how many generators run, and how many started in each recent step.
    """
    (unit,), plant = episodes.plant.kinds, episodes.plant
    counts, price = np.arange(plant.size + 1)[:, None], 3 * plant.value_of_lost_load
    every = itertools.product(range(plant.size + 1), repeat=plant.min_up[0])
    states = {x: i for i, x in enumerate(x for x in every if sum(x[1:]) <= x[0])}
    after = np.zeros((len(states), len(counts)), dtype=int)
    starting = np.full((*after.shape, 1), np.inf)
    for (running, *recent), i in states.items():
        for count in range(sum(recent), plant.size + 1):
            starts = max(count - running, 0)
            after[i, count] = states[count, starts, *recent[:-1]]
            starting[i, count] = starts * unit.start_cost
    values = np.zeros((len(states), len(episodes.loads)))
    for load in episodes.loads.T[::-1]:
        made = load.clip(counts * unit.min_output, counts * unit.capacity)
        hourly = (
            counts * unit.no_load_cost + unit.marginal_cost * made + price * (load - made).clip(0)
        )
        values = (starting + STEP_MINUTES / 60 * hourly + values[after]).min(axis=1)
    return float(values[0].sum() - (price - plant.value_of_lost_load) * UNSERVED)


def show(name: str, allowance: float, worst: list[tuple[float, str]]) -> None:
    (good, best), (regret, culprit), (unserved, _) = worst
    figures = f"{good:.4f} ({best}) | {regret:.3f} ({culprit}) | {unserved:.2f}"
    print(f"| {name} | {allowance:,.0f} | {figures} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test")
    split, missed = parser.parse_args().split, False
    print("| Plant | Allowance | Good advice | Any advice | MWh unserved beyond the baseline's |")
    print(f"|---|---:|---|---|---|\n| Target | | {GOOD} | {ANY} | {UNSERVED:g} |")
    for name, plant in plants().items():
        episodes = episodes_of(plant, split)
        advice = all_advice(episodes)
        alone = replay(episodes, advice)
        allowance = gym.make(ID, plant=plant).unwrapped.problem.allowance
        worst = worst_cases(alone, replay(episodes, advice, lights_on=True))
        show(name, allowance, worst)
        if name != "With a minimum rest":  # the targets are against a baseline with the same limits
            targets = zip(worst, (GOOD, ANY, UNSERVED), strict=True)
            missed |= any(x > most for (x, _), most in targets)
        for limit in LIMITS.get(name, ()):
            worst = worst_cases(alone, replay(episodes, advice, max_unserved=limit))
            show(f"The same, `max_unserved={limit}`", allowance, worst)
        if not plant.has_battery:  # here good advice sheds load on purpose
            worst = worst_cases(alone, replay(episodes, advice, lights_on=False))
            show("The same, `lights_on=False`", allowance, worst)
            least = least_with_lights_on(episodes) / alone["MPC, exact"][0]
            print(
                f"\nIn hindsight, shedding {UNSERVED:g} MWh at most takes {least:.4f} × exact MPC."
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
