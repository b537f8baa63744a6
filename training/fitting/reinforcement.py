"""PPO, A2C, DQN and SAC with actors and critics that know the cost of switching."""

import copy
from collections.abc import Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.training.fitting.actors import (
    Band,
    DispatchScores,
    Dueling,
    Pretrained,
    perceptron,
    tensor,
)
from soo_gym.training.fitting.sb3_learner import ADAM, CRITIC, ON_POLICY, SB3Learner, with_regret
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.slices import SliceScores
from soo_gym.training.scenario import Envs

_REPLAY = {"buffer_size": 100_000, "batch_size": 256, "learning_starts": 2_000, "train_freq": 1}
_OPTIONS: dict[str, dict[str, Any]] = {
    "ppo": {"n_steps": 32, "n_epochs": 4, "gae_lambda": 0.85, "ent_coef": 0.01},
    "a2c": {"n_steps": 8, "gae_lambda": 0.85, "ent_coef": 0.01, "use_rms_prop": False},
    "dqn": _REPLAY | {"target_update_interval": 2_000},
    "sac": _REPLAY | {"ent_coef": "auto_0.001", "target_entropy": -3.5, "tau": 0.05},
}
_LOG_DEVIATION = -3.0  # of a continuous action at the start; noise is paid for as switching
_LOAD_GAIN = 6.0
_SHARPNESS = 2.0  # at the start; a higher one explores too little


class Shortfalls(BaseFeaturesExtractor):
    """Shows a critic each load less the capacity that runs, at a spread of about one."""

    def __init__(self, observation_space: Any, interface: Interface) -> None:
        super().__init__(observation_space, interface.observation_size)
        matrix, width = np.eye(self.features_dim), interface.width
        loads = slice(width, width + 1 + interface.forecast_steps)
        matrix[:width, loads] = -interface.description.shares(interface.problem)[:, None]
        matrix[:, loads] *= _LOAD_GAIN
        self.matrix = tensor(matrix)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations @ self.matrix


class AfterstateCritic(nn.Module):
    """SAC's Q-value as the value of where an action leads, less the exact cost of the move."""

    def __init__(self, interface: Interface, move_cost: float) -> None:
        super().__init__()
        size, self.move_cost = interface.observation_size, move_cost
        self.net = perceptron([size, *CRITIC, 1])
        self.effect = Shortfalls(None, interface).matrix[0]  # of moving by one, on the features

    def forward(self, inputs: torch.Tensor) -> Any:
        features, actions = inputs[:, :-1], inputs[:, -1:]
        move = (actions + 1) / 2 - features[:, :1]
        return self.net(features + move * self.effect) - self.move_cost * move.abs()


class Unsquash(nn.Module):
    """Undoes in advance the tanh that SAC applies to an action."""

    def forward(self, actions: torch.Tensor) -> torch.Tensor:
        return actions.clamp(-0.999, 0.999).atanh()


def scores(
    interface: Interface, hidden: Sequence[int], unit: float, kind: Any = DispatchScores
) -> Any:
    """The actor of PPO and A2C on a fleet."""
    return kind(interface, hidden, _SHARPNESS, adaptive=True)


def dueling_scores(
    interface: Interface, hidden: Sequence[int], unit: float, kind: Any = DispatchScores
) -> Dueling:
    """DQN's Q-values on a fleet, where a reward of one stands for a cost of `unit`."""
    scores = kind(interface, hidden, 1.0)
    scores.log_sharpness.data += np.log(scores.unit / unit)
    value = perceptron([interface.observation_size, *CRITIC, 1])
    return Dueling(scores, nn.Sequential(Shortfalls(None, interface), value))


slice_scores = partial(scores, kind=SliceScores)
dueling_slice_scores = partial(dueling_scores, kind=SliceScores)


class Reinforcement(SB3Learner):
    """An SB3 model with one of our actors in place of its own."""

    def __init__(self, settings: TrainSettings, envs: Envs, start: Network | None = None) -> None:
        interface, options = Interface.of(envs), _OPTIONS[settings.agent]
        self.envs = with_regret(envs, settings)
        policy: dict[str, Any] = {
            "features_extractor_class": Shortfalls,
            "features_extractor_kwargs": {"interface": interface},
        }
        if settings.agent in ON_POLICY:
            policy |= {"share_features_extractor": False, "log_std_init": _LOG_DEVIATION}
            if start is not None or interface.action_mode == "box":  # exploring only blurs these
                options = options | {"ent_coef": 0.0}
        super().__init__(settings, self.envs, (), policy, options)
        self.actor: Any = (
            resolve_name(settings.recipe().actor)(interface, settings.hidden, self.envs.scale)
            if start is None
            else Pretrained(start, interface.observation_size)
        )
        self._install(self.actor, interface)

    def _install(self, actor: nn.Module, interface: Interface) -> None:
        """Put `actor` in the place of SB3's layers between the observation and the action."""
        policy = self.model.policy
        if self.on_policy:
            policy.pi_features_extractor, policy.action_net = actor, nn.Identity()
            policy.optimizer = torch.optim.Adam(policy.parameters(), **ADAM)
        elif isinstance(self.model, DQN):
            for net, scores in ((policy.q_net, actor), (policy.q_net_target, copy.deepcopy(actor))):
                net.features_extractor, net.q_net = scores, nn.Identity()
            policy.optimizer = torch.optim.Adam(actor.parameters(), **ADAM)
            self.model.exploration_schedule = lambda _: max(0.02, 0.2 * self._share_left() ** 8)
        else:
            deviation = nn.Linear(interface.outputs, interface.outputs)
            nn.init.zeros_(deviation.weight)
            nn.init.constant_(deviation.bias, _LOG_DEVIATION)
            sampler = policy.actor
            sampler.features_extractor, sampler.mu, sampler.log_std = actor, Unsquash(), deviation
            sampler.optimizer = torch.optim.Adam(sampler.parameters(), **ADAM)
            if not isinstance(actor, Band):  # only a move along a line has the cost below
                return
            move_cost = self.envs.unwrapped.problem.diameter / self.envs.scale  # type: ignore[attr-defined]
            critics = [AfterstateCritic(interface, move_cost) for _ in policy.critic.q_networks]
            for critic, nets in (
                (policy.critic, critics),
                (policy.critic_target, copy.deepcopy(critics)),
            ):
                critic.q_networks, (critic.qf0, critic.qf1) = nets, nets
            policy.critic.optimizer = torch.optim.Adam(policy.critic.parameters(), **ADAM)

    def network(self) -> Network:
        network: Network = self.actor.network()
        return network
