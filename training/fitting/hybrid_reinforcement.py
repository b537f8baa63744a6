"""PPO and SAC on the hybrid plant. They learn two marginal values, and take the best step at those.

The plant's own actions make a poor space to explore: which of several equal generators is wanted
hardly matters, and a wrong number of them sheds load.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from torch import nn

from soo_gym._support.checks import Floats
from soo_gym.agents.hybrid_networks import MarginalValueNetwork, PlantEncoding
from soo_gym.agents.interface import Interface
from soo_gym.problems.hybrid.lookahead import energy_price, in_pieces
from soo_gym.training.fitting.actors import exported
from soo_gym.training.fitting.sb3_learner import SB3Learner, with_regret
from soo_gym.training.fitting.settings import TrainSettings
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
_OPTIONS = {"ppo": ({"log_std_init": -0.8}, _PPO), "sac": ({}, _SAC)}


class MarginalValueEnv(VectorWrapper):
    """The plant as `MarginalValueNetwork` sees it, for a batch that resets in the same step.

    Potential-based shaping adds the rise in the usual value of the battery and running generators.
    Without it, charging or starting would look like a loss until long afterwards.
    """

    def __init__(self, envs: RegretReward, encoding: PlantEncoding) -> None:
        super().__init__(envs)
        self.encoding, self.plant = encoding, encoding.problem.plant
        inputs, outputs = MarginalValueNetwork.ends(encoding)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        self.single_action_space = spaces.Box(-1, 1, (outputs,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        plant, self._potential = self.plant, np.zeros(encoding.blank.size)
        self._potential[: plant.size] = (plant.start_cost - plant.stop_cost) / 2
        self._potential[encoding.problem.width - 1] = energy_price(plant) * plant.battery.energy
        self._potential /= envs.scale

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
        rewards = rewards + (after - before) @ self._potential
        return self._shown(self._last), rewards, terminated, truncated, info

    def _act(self, rows: Floats) -> Any:
        return self.encoding.at_values(rows[:, :-2], rows[:, -2:])

    def _shown(self, observations: Any) -> Any:
        return self.encoding.state_inputs(observations).astype(np.float32)


class MarginalValueLearner(SB3Learner):
    """SB3's own networks on `MarginalValueEnv`."""

    def __init__(self, settings: TrainSettings, envs: Envs, start: None = None) -> None:
        interface = Interface.of(envs)
        sizes = interface.forecast_steps, interface.observe_budget
        self.encoding = PlantEncoding(interface.problem.plant, *sizes)
        envs = MarginalValueEnv(with_regret(envs, settings), self.encoding)
        super().__init__(settings, envs, settings.hidden, *_OPTIONS[settings.agent])
        made = self.model.policy
        if self.on_policy:
            self._layers = [*made.mlp_extractor.policy_net, made.action_net]
            made.action_net = nn.Sequential(made.action_net, nn.Tanh())  # as SAC has it
        else:
            self._layers = [*made.actor.latent_pi, made.actor.mu]
        with torch.no_grad():  # inputs that training never varies must have no influence
            self._layers[0].weight[:, self.encoding.outage_inputs] = 0

    def network(self) -> MarginalValueNetwork:
        return MarginalValueNetwork(exported(self._layers), self.encoding)
