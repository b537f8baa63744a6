"""PPO, A2C, DQN and SAC from Stable-Baselines3, on the native vector environment."""

import copy
from collections.abc import Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from soo_gym._support.archive import Arrays
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.training.fitting.actors import Band, Copy, DispatchScores, Dueling, perceptron, tensor
from soo_gym.training.fitting.learner import Report, restore_torch, torch_state
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.slices import SliceScores
from soo_gym.training.fitting.vec_env import SB3VecEnv
from soo_gym.training.scenario import Envs
from soo_gym.wrappers.vector import RegretReward

_REPLAY = {"buffer_size": 100_000, "batch_size": 256, "learning_starts": 2_000, "train_freq": 1}
_ALGORITHMS: dict[str, tuple[Any, dict[str, Any]]] = {
    "ppo": (PPO, {"n_steps": 32, "n_epochs": 4, "gae_lambda": 0.85, "ent_coef": 0.01}),
    "a2c": (A2C, {"n_steps": 8, "gae_lambda": 0.85, "ent_coef": 0.01, "use_rms_prop": False}),
    "dqn": (DQN, _REPLAY | {"target_update_interval": 2_000}),
    "sac": (SAC, _REPLAY | {"ent_coef": "auto_0.001", "target_entropy": -3.5, "tau": 0.05}),
}
_MINIBATCHES = 8
_ADAM: dict[str, Any] = {"eps": 1e-5, "fused": True}
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_CRITIC = [64, 64]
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


class AfterMoving(nn.Module):
    """SAC's Q-value as the value of where an action leads, less the exact cost of the move."""

    def __init__(self, interface: Interface, price: float) -> None:
        super().__init__()
        size, self.price = interface.observation_size, price
        self.net = perceptron([size, *_CRITIC, 1])
        self.effect = Shortfalls(None, interface).matrix[0]  # of moving by one, on the features

    def forward(self, inputs: torch.Tensor) -> Any:
        features, actions = inputs[:, :-1], inputs[:, -1:]
        move = (actions + 1) / 2 - features[:, :1]
        return self.net(features + move * self.effect) - self.price * move.abs()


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
    value = perceptron([interface.observation_size, *_CRITIC, 1])
    return Dueling(scores, nn.Sequential(Shortfalls(None, interface), value))


hedging_scores = partial(scores, kind=SliceScores)
hedging_dueling_scores = partial(dueling_scores, kind=SliceScores)


class Reinforcement:
    """An SB3 model with one of our actors, as a `Learner`. Each `advance` starts new episodes."""

    def __init__(self, settings: TrainSettings, envs: Envs, start: Network | None = None) -> None:
        self.settings, self.step = settings, 0
        interface = Interface.of(envs)
        self.envs = RegretReward(envs, learn_from=settings.learn_from or "applied")
        algorithm, options = _ALGORITHMS[settings.agent]
        self.on_policy = algorithm in (PPO, A2C)
        policy: dict[str, Any] = {
            "net_arch": {"pi": [], "vf" if self.on_policy else "qf": _CRITIC},
            "activation_fn": nn.ReLU,
            "features_extractor_class": Shortfalls,
            "features_extractor_kwargs": {"interface": interface},
            "optimizer_kwargs": _ADAM,
        }
        if algorithm is DQN:
            policy["net_arch"] = []
        if algorithm is PPO:
            options = options | {"batch_size": options["n_steps"] * envs.num_envs // _MINIBATCHES}
        if self.on_policy:
            policy |= {"share_features_extractor": False, "log_std_init": _LOG_DEVIATION}
            if (
                start is not None or interface.action_mode == "box"
            ):  # exploring would only blur these
                options = options | {"ent_coef": 0.0}
        self.model = algorithm(
            "MlpPolicy",
            SB3VecEnv(self.envs, step_info=False),
            learning_rate=lambda _: (settings.learning_rate or 0) * self._share_left(),
            gamma=settings.discount,
            policy_kwargs=policy,
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))
        self.actor: Any = (
            resolve_name(settings.recipe().actor)(interface, settings.hidden, self.envs.scale)
            if start is None
            else Copy(start, interface.observation_size)
        )
        self._install(self.actor, interface)

    def _install(self, actor: nn.Module, interface: Interface) -> None:
        """Put `actor` in the place of SB3's layers between the observation and the action."""
        policy = self.model.policy
        if self.on_policy:
            policy.pi_features_extractor, policy.action_net = actor, nn.Identity()
            policy.optimizer = torch.optim.Adam(policy.parameters(), **_ADAM)
        elif isinstance(self.model, DQN):
            for net, scores in ((policy.q_net, actor), (policy.q_net_target, copy.deepcopy(actor))):
                net.features_extractor, net.q_net = scores, nn.Identity()
            policy.optimizer = torch.optim.Adam(actor.parameters(), **_ADAM)
            self.model.exploration_schedule = lambda _: max(0.02, 0.2 * self._share_left() ** 8)
        else:
            deviation = nn.Linear(interface.outputs, interface.outputs)
            nn.init.zeros_(deviation.weight)
            nn.init.constant_(deviation.bias, _LOG_DEVIATION)
            sampler = policy.actor
            sampler.features_extractor, sampler.mu, sampler.log_std = actor, Unsquash(), deviation
            sampler.optimizer = torch.optim.Adam(sampler.parameters(), **_ADAM)
            if not isinstance(actor, Band):  # only a move along a line has the price below
                return
            price = self.envs.unwrapped.problem.diameter / self.envs.scale  # type: ignore[attr-defined]
            critics = [AfterMoving(interface, price) for _ in policy.critic.q_networks]
            for critic, nets in (
                (policy.critic, critics),
                (policy.critic_target, copy.deepcopy(critics)),
            ):
                critic.q_networks, (critic.qf0, critic.qf1) = nets, nets
            policy.critic.optimizer = torch.optim.Adam(policy.critic.parameters(), **_ADAM)

    def _share_left(self) -> float:
        return max(1 - self.step / (self.settings.steps or 1), 0.01)

    def advance(self, until: int, seed: int, report: Report) -> float:
        model, costs = self.model, []

        def on_step(*_: Any) -> bool:
            self.step = model.num_timesteps
            costs.append(model.env.costs.mean())
            report(self.step)
            return True

        model.set_env(model.env)  # so that `learn` begins with a reset
        model.env.seed(seed)
        model.action_space.seed(seed)
        model.num_timesteps = self.step
        if isinstance(model, DQN):
            model._n_calls = self.step // model.n_envs
            model.exploration_rate = model.exploration_schedule(0)
        model.learn(until - self.step, on_step, log_interval=None, reset_num_timesteps=False)
        return float(np.mean(costs)) * self.settings.episode_steps

    def network(self) -> Network:
        network: Network = self.actor.network()
        return network

    def _parts(self) -> dict[str, Any]:
        model = self.model
        if not isinstance(model, SAC):
            return {"policy": model.policy, "optimizer": model.policy.optimizer}
        return {
            "policy": model.policy,
            "actor": model.actor.optimizer,
            "critic": model.critic.optimizer,
            "entropy": model.ent_coef_optimizer,
        }

    def state(self) -> Arrays:
        arrays = torch_state(self._parts())
        if not self.on_policy:
            buffer = self.model.replay_buffer
            arrays |= {f"replay/{name}": getattr(buffer, name)[: buffer.size()] for name in _BUFFER}
            arrays["replay/position"] = np.array(buffer.pos)
        if isinstance(self.model, SAC) and self.model.log_ent_coef is not None:
            arrays["log_entropy"] = self.model.log_ent_coef.detach().numpy()
        return arrays

    def restore(self, state: Arrays) -> None:
        restore_torch(self._parts(), state)
        if not self.on_policy:
            buffer, size = self.model.replay_buffer, len(state["replay/rewards"])
            for name in _BUFFER:
                getattr(buffer, name)[:size] = state[f"replay/{name}"]
            buffer.pos, buffer.full = int(state["replay/position"]), size == buffer.buffer_size
        if isinstance(self.model, SAC) and self.model.log_ent_coef is not None:
            self.model.log_ent_coef.data.copy_(torch.tensor(state["log_entropy"]))
