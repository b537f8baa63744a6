"""Stable-Baselines3's PPO, A2C, DQN and SAC as a `Learner`: set-up, training and checkpoints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import nn

from soo_gym._support.archive import Arrays
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.training.fitting.learner import Report, restore_torch, torch_state
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.fitting.vec_env import SB3VecEnv
from soo_gym.training.scenario import Envs
from soo_gym.wrappers.vector import RegretReward

ON_POLICY = ("ppo", "a2c")
ADAM: dict[str, Any] = {"eps": 1e-5, "fused": True}
CRITIC = [64, 64]
_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "sac": SAC}
_MINIBATCHES = 8
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def with_regret(envs: Envs, settings: TrainSettings) -> RegretReward:
    return RegretReward(envs, learn_from=settings.learn_from or "applied")


class SB3Learner:
    """Each `advance` starts new episodes. A subclass adds `network`.

    Args:
        hidden: The widths of SB3's own actor.
        policy, options: Further arguments of its policy, and of the algorithm.
    """

    def __init__(
        self,
        settings: TrainSettings,
        envs: Envs,
        hidden: Sequence[int],
        policy: dict[str, Any],
        options: dict[str, Any],
    ) -> None:
        self.settings, self.step, self.on_policy = settings, 0, settings.agent in ON_POLICY
        algorithm = _ALGORITHMS[settings.agent]
        widths = {"pi": list(hidden), "vf" if self.on_policy else "qf": CRITIC}
        usual = {"activation_fn": nn.ReLU, "optimizer_kwargs": ADAM}
        if algorithm is PPO:
            options = options | {"batch_size": options["n_steps"] * envs.num_envs // _MINIBATCHES}
        self.model = algorithm(
            "MlpPolicy",
            SB3VecEnv(envs, step_info=False),
            learning_rate=lambda _: (settings.learning_rate or 0) * self._share_left(),
            gamma=settings.discount ** ((settings.step_minutes or STEP_MINUTES) / STEP_MINUTES),
            policy_kwargs=usual | {"net_arch": [] if algorithm is DQN else widths} | policy,
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))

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
