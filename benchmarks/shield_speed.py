"""Measure CostShield beside the bare plants. The exit status is 1 if a target is missed."""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import gymnasium as gym
from fleets import random_fleet
from speed import Row, batch, compare, report
from timing import Run, timed

from soo_gym import agents, wrappers

# Each plant's steps, a rule that the shield mostly follows, and the least share of the bare rate.
PLANTS = {
    "HybridMicrogrid-v0": (192, agents.CycleCharging, 0.1),
    "GridMicrogrid-v0": (672, agents.SelfConsumption, 0.2),
}


def recorded(env: Any, agent: Any, steps: int) -> list[Any]:
    """An agent's actions, or random ones."""
    rule, observation, actions = agent and agent(env), env.reset(seed=0)[0], []
    env.action_space.seed(0)
    for _ in range(steps):
        actions.append(rule.predict(observation)[0] if rule else env.action_space.sample())
        observation = env.step(actions[-1])[0]
    return actions


def replayed(env: Any, actions: list[Any]) -> Run:
    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return timed(work, len(actions))


def rows(rounds: int) -> Iterator[Row]:
    kinds: list[tuple[str, Any, Any, int]] = [
        ("one", gym.make, wrappers, 5 * rounds),
        ("1,024", partial(gym.make_vec, num_envs=1024), wrappers.vector, rounds),
    ]
    for (plant, (steps, rule, target)), (name, make, module, count) in product(
        PLANTS.items(), kinds
    ):
        for advice, agent in (("sound", rule), ("random", None)):
            actions = recorded(make(plant), agent, steps)
            runs = [replayed(env, actions) for env in (make(plant), module.CostShield(make(plant)))]
            yield Row(f"{plant}: {name}, {advice} advice, × bare", *compare(*runs, count), target)

    def fleet(size: int) -> Run:
        envs = gym.make_vec("MicrogridDispatch-v0", 256, fleet=random_fleet(size))
        return batch(wrappers.vector.CostShield(envs, baseline="merit_order"), 50)

    times = compare(fleet(14), fleet(40), rounds)
    yield Row("time under merit_order, 14 generators over 40", *times, 0, 1.5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    met = [report(row) for row in rows(parser.parse_args().rounds)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
