"""What good and bad advice keep of the possible saving under CostShield's defaults on the grid.

Advice runs on its own copy of the plant, so each is played alone once and then replayed under the
shield. Shares credit the energy left at the battery's final value. The exit status is 1 if a target
is missed.
"""

import argparse
import sys
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import soo_gym
from soo_gym import agents
from soo_gym.wrappers import vector

ID, WEEK, WEEKS = "GridMicrogrid-v0", 672, 52
LOSS, KEPT, YEAR_GAP = 0.01, 0.40, 0.05
BAD = ("idle", "random", "always charge", "always discharge", "the optimum reversed")


class Episodes:
    """All episodes of a split, as one batch."""

    def __init__(self, **settings: Any) -> None:
        self.count = gym.make(ID, forecaster="exact", **settings).unwrapped.num_episodes
        self.make = partial(gym.make_vec, ID, **settings)
        envs = self.make(self.count, forecaster="exact", forecast_steps=0)
        self.reset(envs)
        weeks = envs.unwrapped.episode_conditions()
        optima = [soo_gym.hybrid_optimum(**week) for week in weeks]
        self.plant, self.best = weeks[0]["plant"], sum(optimum.cost for optimum in optima)
        self.optimal = np.stack([optimum.actions for optimum in optima], axis=1)
        no_battery = {"plant": soo_gym.Plant(**self.plant.arguments() | {"battery": None})}
        self.without = sum(soo_gym.hybrid_optimum(**week | no_battery).cost for week in weeks)

    def reset(self, envs: Any) -> Any:
        return envs.reset(seed=0, options={"episode": np.arange(envs.num_envs) % self.count})[0]

    def actions_of(self, agent: Any, **forecasts: Any) -> Any:
        envs = self.make(self.count, **forecasts)
        policy, observations, actions = agent(envs), self.reset(envs), []
        for _ in self.optimal:
            actions.append(policy.predict(observations)[0])
            observations = envs.step(actions[-1])[0]
        return np.array(actions)

    def good_advice(self) -> dict[str, Any]:
        return {
            "the optimum": self.optimal,
            "MPC, exact forecasts": self.actions_of(agents.MPC, forecaster="exact"),
            "MPC, fitted forecasts": self.actions_of(agents.MPC),
        }

    def other_advice(self) -> dict[str, Any]:
        ones = np.ones_like(self.optimal)
        random = np.random.default_rng(0).uniform(-1, 1, ones.shape)
        bad = dict(zip(BAD, (0 * ones, random, -ones, ones, -self.optimal), strict=True))
        rule = self.actions_of(agents.SelfConsumption, forecaster="exact", forecast_steps=0)
        return {"self-consumption": rule} | bad

    def shares(self, advice: dict[str, Any], **shield: Any) -> tuple[dict[str, float], Any]:
        """Each advice's share, under a shield if that has any settings, and the guarantee."""
        actions = np.concatenate(list(advice.values()), axis=1)
        envs = self.make(actions.shape[1], forecaster="exact", forecast_steps=0)
        envs, costs = vector.CostShield(envs, **shield) if shield else envs, 0.0
        self.reset(envs)
        for row in actions:
            _, rewards, _, _, info = envs.step(row)
            costs -= rewards
        costs -= self.plant.battery.final_value * info["stored_energy"]
        saved = self.without - np.reshape(costs, (len(advice), -1)).sum(axis=1)
        shares = dict(zip(advice, saved / (self.without - self.best), strict=True))
        return shares, envs.guarantee() if shield else None


def table(episodes: Episodes, advice: dict[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    alone, (shielded, guarantee) = episodes.shares(advice)[0], episodes.shares(advice, slack=0.05)
    needed = guarantee.allowance_needed.reshape(len(advice), -1).max(axis=1)
    print("| Advice | Alone | Shielded | Allowance needed |\n|---|---:|---:|---:|")
    for name, most in zip(advice, needed, strict=True):
        print(f"| {name} | {alone[name]:.3f} | {shielded[name]:.3f} | {most:.1f} |")
    print(f"\nThe most that negative prices added: {guarantee.added.max():g}\n", flush=True)
    return alone, shielded


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test")
    weeks = Episodes(split=parser.parse_args().split)
    good = weeks.good_advice()
    alone, shielded = table(weeks, good | weeks.other_advice())
    loss = max(alone[name] - shielded[name] for name in good)
    kept = min(shielded["idle"], shielded["random"])
    year = Episodes(split="all", episode_steps=WEEKS * WEEK)
    alone, shielded = table(year, {"the optimum": year.optimal} | year.other_advice())
    gap = alone["self-consumption"] - min(shielded[name] for name in BAD)
    print(f"Good advice loses {loss:.4f} (at most {LOSS}).")
    print(f"Idle and random advice keep {kept:.3f} over single weeks (at least {KEPT}).")
    print(f"Over the year, bad advice ends {gap:.3f} below self-consumption (at most {YEAR_GAP}).")
    return int(loss > LOSS or kept < KEPT or gap > YEAR_GAP)


if __name__ == "__main__":
    sys.exit(main())
