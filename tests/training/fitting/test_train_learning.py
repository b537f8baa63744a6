"""Every method learns, on any fleet, from the training split alone."""

import gymnasium as gym
import numpy as np
import pytest
from support import make, split_cost

import soo_gym
from soo_gym import agents
from soo_gym.agents.interface import Interface
from soo_gym.data import Site, load_site
from soo_gym.envs.episodes import split_steps
from soo_gym.training import TrainSettings, read_run, train
from soo_gym.training.fitting.augment import augmented
from soo_gym.wrappers import CostShield, vector

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

UNEQUAL = soo_gym.Fleet(
    [1.2, 2.6, 8.0], [1.5, 3.0, 12.0], [6.0, 8.0, 30.0]
)  # the largest is cheapest per MW


def ratio(agent, fleet=None, **arguments):
    """Its cost on the validation split over the optimum's."""
    env = make(split="validation", fleet=fleet, **arguments)
    best = sum(soo_gym.offline_optimum(loads, fleet=fleet).cost for loads in env.episode_loads())
    return split_cost(agent.for_env, split="validation", fleet=fleet, **arguments) / best


def fit(folder, **settings):
    return train(TrainSettings(**{"augment": 0} | settings), folder)


@pytest.mark.parametrize(
    ("agent", "steps", "options", "limit"),
    [
        ("supervised", 150_000, {}, 1.03),
        ("imitation", 400_000, {}, 1.12),
        ("ppo", 40_000, {"num_envs": 64}, 1.08),
        ("a2c", 100_000, {"num_envs": 64}, 1.12),
        ("dqn", 36_000, {}, 1.2),
    ],
)
def test_each_method_learns(agent, steps, options, limit, tmp_path):
    fitted = fit(tmp_path, agent=agent, steps=steps, **options)
    costs = [point.validation_cost for point in read_run(tmp_path).curve]
    assert 1 <= ratio(fitted) <= limit  # greedy pays about 1.4
    assert fitted.details["validation_cost"] == min(costs) < 0.6 * costs[0]
    reloaded = split_cost(lambda envs: agents.load(tmp_path), split="validation") / 12
    assert reloaded == pytest.approx(min(costs))


@pytest.mark.parametrize(("agent", "steps"), [("ppo", 40_000), ("sac", 8_000)])
def test_continuous_agents_learn(agent, steps, tmp_path):
    fit(tmp_path, env="ServerScaling-v0", agent=agent, steps=steps, learning_rate=0.008)
    env = gym.make("ServerScaling-v0", split="validation")
    best = np.mean([env.problem.optimum(loads).cost for loads in env.episode_loads()])
    costs = [point.validation_cost for point in read_run(tmp_path).curve]
    assert best < min(costs) < min(0.95 * costs[0], 1.6 * best)  # greedy pays about 1.9
    assert env.action_space.contains(agents.load(tmp_path).predict(env.reset(seed=0)[0])[0])


def test_an_unequal_fleet_uses_dispatches_that_no_level_is(tmp_path):
    agent = fit(tmp_path, fleet=UNEQUAL, steps=200_000)
    levels = split_cost(agents.MPC, split="validation", fleet=UNEQUAL, action_mode="level")
    assert agent.interface.action_mode == "index"
    assert agent.details["validation_cost"] < 0.95 * levels / 12


def test_a_hundred_generators_train(tmp_path):
    fleet = soo_gym.Fleet(np.linspace(0.06, 0.12, 100), 0.12, 0.48)
    site = {"data": load_site().net_load[: 384 * 8], "episode_steps": 96}
    agent = fit(tmp_path, fleet=fleet, steps=15_000, hidden=[16], learning_rate=0.03, **site)
    assert ratio(agent, fleet, **site) < 1.2


def test_ppo_starts_as_the_supervised_network_inside_the_shield(tmp_path):
    layer = {"layer": "cost_shield", "observe_budget": True, "override_penalty": 50}
    agent = fit(tmp_path, agent="ppo", start_from="supervised", steps=4096, **layer)
    teacher = split_cost(lambda envs: agents.load("supervised"), vector.CostShield, "validation")
    assert read_run(tmp_path).curve[0].validation_cost == pytest.approx(teacher / 12)
    assert agent.for_env(CostShield(make(), observe_budget=True)).observe_budget


def test_the_shield_limits_what_training_costs_and_the_penalty_is_no_cost(tmp_path):
    shield = {"layer": "cost_shield:allowance=20"}
    options = [{}, shield, shield | {"override_penalty": 5}]
    costs, sizes = [], {"steps": 32 * 96, "num_envs": 32, "episode_steps": 96}
    sizes["data"] = load_site().net_load[:2000]
    for i, layer in enumerate(options):
        fit(tmp_path / str(i), agent="ppo", **sizes, learning_rate=1e-9, **layer)
        costs.append(read_run(tmp_path / str(i)).curve[1].training_loss)
    alone, shielded, charged = costs
    assert shielded < 0.8 * alone and charged == pytest.approx(shielded, rel=0.01)


def test_training_with_noise_helps_under_noise(tmp_path):
    noisy = fit(tmp_path, steps=200_000, forecast_noise=4)
    assert (
        ratio(noisy, forecast_noise=4) < ratio(agents.load("supervised"), forecast_noise=4) - 0.05
    )


def test_gaps_are_respected_and_the_test_split_has_no_influence(tmp_path):
    year, rows = load_site(), slice(384 * 12)
    demand, wind = year.demand[rows].copy(), year.wind[rows]
    demand[500:700] = demand[1500:1510] = np.nan
    changed = demand.copy()
    changed[split_steps(demand, "test")] += 100
    for name, each in (("a", demand), ("b", changed)):
        site = Site(each - wind, each, wind)
        fit(tmp_path / name, data=site, episode_steps=96, steps=20_000, augment=3)
    assert (tmp_path / "a/agent.npz").read_bytes() == (tmp_path / "b/agent.npz").read_bytes()
    assert np.isfinite(read_run(tmp_path / "a").curve[-1].training_loss)


def test_copies_keep_the_gaps_and_draw_on_the_training_split_only():
    loads = np.r_[np.arange(40.0), np.nan, np.arange(60.0)]  # 63 of these are for training
    first, *copies = augmented(Site(loads), 2, seed=0).net_load.reshape(3, 65)
    np.testing.assert_array_equal(first, [*loads[:64], np.nan])
    for copy in copies:
        assert np.flatnonzero(np.isnan(copy)).tolist() == [40, 64]
        assert not np.allclose(copy[:40], first[:40], atol=1)
    loads[64:] = 1e6
    np.testing.assert_array_equal(augmented(Site(loads), 2, seed=0).net_load[65:], np.ravel(copies))


@pytest.mark.parametrize("hidden", [(5,), (7, 3)])
@pytest.mark.parametrize("mode", ["binary", "index", "level", "box"])
@pytest.mark.parametrize("exact", [True, False])
def test_an_exported_network_is_the_same_function(mode, hidden, exact):
    from soo_gym.training.fitting.actors import Band, DispatchScores, Pretrained
    from soo_gym.training.fitting.slices import SliceScores

    env = gym.make("ServerScaling-v0") if mode == "box" else make(fleet=UNEQUAL, action_mode=mode)
    interface = Interface.of(CostShield(env, observe_budget=True))
    scores = DispatchScores if exact else SliceScores
    actor = Band(interface, hidden) if mode == "box" else scores(interface, hidden, 2.0)
    generator = torch.Generator().manual_seed(0)
    for parameter in actor.parameters():
        parameter.data.uniform_(-1, 1, generator=generator)
    inputs = torch.rand(200, interface.observation_size, generator=generator)
    inputs[:, interface.width : -1] = 3 * inputs[:, interface.width : -1] - 1
    network, expected = actor.network(), actor(inputs).detach().numpy()
    np.testing.assert_allclose(network(inputs.numpy()), expected, atol=1e-3)
    np.testing.assert_allclose(
        Pretrained(network, network.inputs)(inputs).detach(), expected, atol=1e-3
    )
