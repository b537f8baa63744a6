"""PPO and SAC on the plant. They learn two marginal values, and take the best step at those.

The plant's own actions make a poor space to explore: which of several equal generators is wanted
hardly matters, and a wrong number of them sheds load.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from torch import nn

from soo_gym.agents.hybrid_networks import MarginalValueNetwork
from soo_gym.agents.interface import Interface
from soo_gym.agents.plant_encoding import Encoding, View, encoding_for
from soo_gym.problems.hybrid.lookahead import energy_value, in_pieces
from soo_gym.training.fitting.actors import exported, ignore_last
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
_GRID_OPTIONS = {"ppo": ({"log_std_init": -1.2}, _PPO), "sac": ({}, _SAC)}


class _Point(NamedTuple):
    """Where a batch stands between two steps."""

    observations: Any
    view: View
    inputs: Any  # of the network
    before_step: Any = 0.0  # on a grid: its cost to go, for the step from here and the step to here
    after_step: Any = 0.0


class MarginalValueEnv(VectorWrapper):
    """The plant as `MarginalValueNetwork` sees it, for a batch that resets in the same step.

    Potential-based shaping adds the rise in the usual value of the battery and running generators.
    Without it, charging or starting would look like a loss until long afterwards.
    """

    def __init__(self, envs: RegretReward, encoding: Encoding) -> None:
        super().__init__(envs)
        self.encoding, self.scale, plant = encoding, envs.scale, encoding.plant
        inputs, outputs = MarginalValueNetwork.ends(encoding)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        self.single_action_space = spaces.Box(-1, 1, (outputs,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._potential = np.zeros(encoding.blank.size)
        self._potential[: plant.size] = (plant.start_cost - plant.stop_cost) / 2
        self._potential[3 * plant.size] = energy_value(plant) * plant.battery.energy
        self._potential /= envs.scale

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        self._now = self._point(observations)
        return self._now.inputs, info

    def step(self, actions: Any) -> Any:
        before = self._now
        observations, rewards, terminated, truncated, info = self.env.step(self._act(actions))
        self._now = after = self._point(observations)
        if "final_obs" in info:
            after = self._point(np.where(truncated[:, None], info["final_obs"], observations))
            info["final_obs"] = after.inputs
        return self._now.inputs, rewards + self._shaping(before, after), terminated, truncated, info

    def _point(self, observations: Any) -> _Point:
        view = self.encoding.view(observations)
        inputs = self.encoding.state_inputs(observations, view).astype(np.float32)
        return _Point(observations, view, inputs)

    def _act(self, actions: Any) -> Any:
        def act(rows: Any) -> Any:
            return self.encoding.at_values(self._now.view.rows(rows), actions[rows])

        return in_pieces(act, self.encoding.plant, np.arange(self.num_envs))

    def _shaping(self, before: _Point, after: _Point) -> Any:
        return (after.observations - before.observations) @ self._potential


class GridValueEnv(MarginalValueEnv):
    """On a grid the potential is the prior's cost to go, against that of a half-full battery.

    What is left of a reward is then about nothing unless the prior misjudged a state.
    """

    def _point(self, observations: Any) -> _Point:
        point, model = super()._point(observations), self.encoding.aggregated
        seen, prior = point.view.seen, point.view.prior
        future = prior - prior[0, 0, prior.shape[2] // 2]
        half = seen._replace(stored_energy=0 * seen.stored_energy + model.levels[-1] / 2)
        half = half._replace(dispatch=0 * seen.dispatch, held=0 * seen.held)
        own, usual = (model.totals(each, future).min(axis=(0, 1)) for each in (seen, half))
        least = self.unwrapped.problem.least_cost()  # type: ignore[attr-defined]
        return point._replace(before_step=own - least, after_step=own - usual)

    def _shaping(self, before: _Point, after: _Point) -> Any:
        return (before.before_step - after.after_step) / self.scale


class MarginalValueLearner(SB3Learner):
    """SB3's own networks on `MarginalValueEnv`."""

    wrapper, options = MarginalValueEnv, _OPTIONS

    def __init__(self, settings: TrainSettings, envs: Envs, start: None = None) -> None:
        interface = Interface.of(envs)
        sizes = interface.forecast_steps, interface.observe_budget
        self.encoding = encoding_for(interface.problem, *sizes)
        envs = self.wrapper(with_regret(envs, settings), self.encoding)
        super().__init__(settings, envs, settings.hidden, *self.options[settings.agent])
        made = self.model.policy
        if self.on_policy:
            self._layers = [*made.mlp_extractor.policy_net, made.action_net]
            made.action_net = nn.Sequential(made.action_net, nn.Tanh())  # as SAC has it
        else:
            self._layers = [*made.actor.latent_pi, made.actor.mu]
        ignore_last(self._layers[0], self.encoding.outages)

    def network(self) -> MarginalValueNetwork:
        return MarginalValueNetwork(exported(self._layers), self.encoding)


class GridValueLearner(MarginalValueLearner):
    """Residual reinforcement learning: an output of 0 takes the prior's step."""

    wrapper, options = GridValueEnv, _GRID_OPTIONS
