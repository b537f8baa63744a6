"""Small SB3 models, and their costs as SB3 measures them and as we do."""

import gymnasium as gym
import numpy as np
import pytest
from support import ID

from soo_gym import Dispatcher, training

sb3 = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")
torch = pytest.importorskip("torch")
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402

SERVERS, HYBRID = "ServerScaling-v0", "HybridMicrogrid-v0"
LOADS = 6 + 5 * np.sin(np.arange(100) / 2)
SITE = {"data": LOADS, "episode_steps": 12, "forecast_steps": 2}
ON_FLEET = ["PPO", "A2C", "DQN", "QRDQN", "TRPO", "RecurrentPPO", "MaskablePPO"]
ON_SERVERS = ["SAC", "TD3", "DDPG", "TQC", "CrossQ", "ARS"]


def single(name=ID, **arguments):
    mode = {"action_mode": "level"} if name == ID else {}
    return gym.make(name, split="test", in_order=True, **SITE | mode | arguments)


def untrained(algorithm, envs):
    """A model with large random weights, so that all of its input and its memory matter."""
    kind = getattr(sb3, algorithm, None) or getattr(contrib, algorithm)
    options = {"policy_kwargs": {"net_arch": [16]}, "device": "cpu", "seed": 0}
    if issubclass(kind, sb3.common.off_policy_algorithm.OffPolicyAlgorithm):
        options["buffer_size"] = 10
    if algorithm == "RecurrentPPO":
        options["policy_kwargs"]["lstm_hidden_size"] = 8
    model = kind("MlpLstmPolicy" if algorithm == "RecurrentPPO" else "MlpPolicy", envs, **options)
    for weights in model.policy.parameters():
        if weights.ndim == 2:
            torch.nn.init.normal_(weights, std=0.3 if algorithm in ON_SERVERS else 1.5)
    return model


def measured(model, envs, evaluate=evaluate_policy):
    envs.seed(0)
    return -evaluate(model, envs, n_eval_episodes=envs.get_attr("num_episodes")[0])[0]


def evaluated(agent, name=ID):
    results = training.evaluate({"it": agent}, env=name, layers=["none"], **SITE)
    return results.set_index("agent").cost["it"]


def dispatched(agent):
    """The advice's mean cost through a `Dispatcher` that is saved and reloaded half-way."""
    env, costs = single().unwrapped, []
    dispatcher = Dispatcher(agent, action_mode="level", forecast_steps=2, strict=True)
    for loads, forecasts in zip(env.episode_loads(), env.episode_forecasts(), strict=True):
        dispatcher.reset()
        for step, load in enumerate(loads):
            if step == 6:
                dispatcher = Dispatcher.from_json(dispatcher.to_json(), agent)
            dispatcher.dispatch(load, forecasts[step])
        costs.append(dispatcher.info["advice_cost"])
    return np.mean(costs)
