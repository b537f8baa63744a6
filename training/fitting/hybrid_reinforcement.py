"""PPO and SAC on the hybrid plant. They learn two prices, and the cheapest step at those is taken.

The plant's own actions make a poor space to explore: which of several equal generators is wanted
hardly matters, and a wrong number of them sheds load.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import nn

from soo_gym._support.checks import Floats
from soo_gym.agents.hybrid_networks import Outlook, PriceNetwork
from soo_gym.agents.interface import Interface
from soo_gym.problems.hybrid.lookahead import energy_price, in_pieces
from soo_gym.training.fitting.actors import exported
from soo_gym.training.fitting.reinforcement import Reinforcement
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.vec_env import SB3VecEnv
from soo_gym.training.scenario import Envs
from soo_gym.wrappers.vector import RegretReward

_PPO: dict[str, Any] = {"n_steps": 32, "n_epochs": 4, "gae_lambda": 0.85}
_SAC: dict[str, Any] = {
    "buffer_size": 200_000,
    "batch_size": 512,
    "learning_starts": 5_000,
    "ent_coef": "auto_0.01",
    "target_entropy": -0.5,
    "tau": 0.02,
}
_MINIBATCHES = 8
_CRITIC = [64, 64]
_LOG_DEVIATION = -0.8


class Priced(VectorWrapper):
    """The plant as `PriceNetwork` sees it and acts on it, for a batch that resets in the same step.

    The reward gains the rise in the usual worth of the battery and the running generators. Without
    it, charging or starting would look like a loss until long afterwards.
    """

    def __init__(self, envs: RegretReward, outlook: Outlook) -> None:
        super().__init__(envs)
        self.outlook, self.plant = outlook, outlook.problem.plant
        inputs, outputs = PriceNetwork.ends(outlook)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        self.single_action_space = spaces.Box(-1, 1, (outputs,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        plant, self._worths = self.plant, np.zeros(outlook.blank.size)
        self._worths[: plant.size] = (plant.start_cost - plant.stop_cost) / 2
        self._worths[outlook.problem.width - 1] = energy_price(plant) * plant.battery.energy
        self._worths /= envs.scale

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        self._last, info = self.env.reset(seed=seed, options=options)
        return self._shown(self._last), info

    def step(self, actions: Any) -> Any:
        before = self._last
        meant = in_pieces(self._act, self.plant, np.hstack([before, actions]))
        self._last, rewards, terminated, truncated, info = self.env.step(meant)
        after = self._last
        if "final_obs" in info:
            after = np.where(truncated[:, None], info["final_obs"], after)
            info["final_obs"] = self._shown(after)
        rewards = rewards + (after - before) @ self._worths
        return self._shown(self._last), rewards, terminated, truncated, info

    def _act(self, rows: Floats) -> Any:
        return self.outlook.at_prices(rows[:, :-2], rows[:, -2:])

    def _shown(self, observations: Any) -> Any:
        return self.outlook.situation(observations).astype(np.float32)


class PlantPrices(Reinforcement):
    """SB3's own networks on `Priced`."""

    def __init__(self, settings: TrainSettings, envs: Envs, start: None = None) -> None:
        self.settings, self.step, self.on_policy = settings, 0, settings.agent == "ppo"
        interface = Interface.of(envs)
        sizes = interface.forecast_steps, interface.observe_budget
        self.outlook = Outlook(interface.problem.plant, *sizes)
        regret = RegretReward(envs, learn_from=settings.learn_from or "applied")
        policy: dict[str, Any] = {
            "net_arch": {"pi": list(settings.hidden), "vf" if self.on_policy else "qf": _CRITIC},
            "activation_fn": nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        options = _SAC
        if self.on_policy:
            policy["log_std_init"] = _LOG_DEVIATION
            options = _PPO | {"batch_size": _PPO["n_steps"] * envs.num_envs // _MINIBATCHES}
        algorithm: Any = PPO if self.on_policy else SAC
        self.model = algorithm(
            "MlpPolicy",
            SB3VecEnv(Priced(regret, self.outlook), step_info=False),
            learning_rate=lambda _: (settings.learning_rate or 0) * self._share_left(),
            gamma=settings.discount,
            policy_kwargs=policy,
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))
        made = self.model.policy
        if self.on_policy:
            self._layers = [*made.mlp_extractor.policy_net, made.action_net]
            made.action_net = nn.Sequential(made.action_net, nn.Tanh())  # as SAC has it
        else:
            self._layers = [*made.actor.latent_pi, made.actor.mu]
        with torch.no_grad():  # inputs that training never varies must have no influence
            self._layers[0].weight[:, self.outlook.outage_inputs] = 0

    def network(self) -> PriceNetwork:
        return PriceNetwork(exported(self._layers), self.outlook)
