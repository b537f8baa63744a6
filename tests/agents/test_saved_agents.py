"""Shipped and saved agents: acting, fitting an environment, and damaged files."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES, ID, make, split_cost

import soo_gym
from soo_gym import agents
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.wrappers import CostShield, vector

FIXTURE = FIXTURES / "agent-v1.npz"
UNEQUAL = {"fuel_costs": [3.0, 1.0, 2.0], "capacities": [1.0, 2.0, 3.0]}  # merit order 1, 2, 0


def constant(env, outputs):
    """An agent for `env` whose network always gives `outputs`."""
    interface = Interface.of(env)
    weights = np.zeros((interface.observation_size, len(outputs)))
    return agents.TrainedAgent(Network([(weights, np.array(outputs, float))]), interface)


def rewritten(path, change):
    """Write a copy of the fixture after `change(header, arrays)`."""
    with np.load(FIXTURE) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    change(header, arrays)
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


def ratio(name, **arguments):
    best = sum(soo_gym.offline_optimum(x).cost for x in make(**arguments).episode_loads())
    return split_cost(lambda envs: agents.load(name, envs), **arguments) / best


@pytest.mark.parametrize(("name", "limit"), [("supervised", 1.015), ("ppo", 1.025)])
def test_shipped_agents_are_near_the_optimum(name, limit):
    assert 1 <= ratio(name, split="test") <= limit


@pytest.mark.parametrize("name", ["supervised", "ppo"])
@pytest.mark.parametrize("period", [40, 96, 200])
def test_shipped_agents_carry_over_to_other_sites(name, period):
    rng, steps = np.random.default_rng(period), np.arange(384 * 6)
    weather = np.convolve(rng.normal(size=len(steps)), 0.97 ** np.arange(200))[: len(steps)]
    loads = 4 + 3 * np.sin(2 * np.pi * steps / period) + 0.5 * weather
    assert 1 <= ratio(name, split="all", data=loads + rng.normal(0, 0.3, len(steps))) <= 1.04


@pytest.mark.parametrize("name", ["supervised", "ppo"])
def test_every_action_mode_gives_the_same_dispatch(name):
    paths = []
    for mode in (None, "binary", "index", "level"):
        env = make(action_mode=mode or "binary")
        agent = agents.load(name, env if mode else None)
        assert agent.action_space == env.action_space
        observation, _ = env.reset(options={"net_load": np.repeat([0.0, 4.0, 10.0], 20)})
        paths.append([])
        for _ in range(60):
            action, _ = agent.predict(observation)
            assert env.action_space.contains(action)
            observation, *_, info = env.step(action)
            paths[-1].append(info["dispatch"].tolist())
    assert paths[1:] == paths[:-1]
    assert [sum(paths[0][t]) for t in (5, 25, 45)] == [0, 2, 5]


def test_a_batch_acts_as_its_rows_do():
    agent = agents.load("ppo")
    observations, _ = gym.make_vec(ID, 40).reset(seed=0)
    actions, state = pickle.loads(pickle.dumps(agent)).predict(observations, None, None, False)
    assert state is None and len(np.unique(actions, axis=0)) > 2
    assert actions.tolist() == [agent.predict(row)[0].tolist() for row in observations]


def test_the_trained_mode_is_recorded_not_guessed(tmp_path):
    constant(make(action_mode="level", **UNEQUAL), [0, 0, 1, 0]).save(tmp_path / "level.npz")
    constant(make(action_mode="index", **UNEQUAL), np.eye(8)[5]).save(tmp_path / "index.npz")
    observation, index = np.zeros(14), make(action_mode="index", **UNEQUAL)
    assert agents.load(tmp_path / "level.npz").predict(observation)[0].tolist() == [0, 1, 1]
    assert agents.load(tmp_path / "level.npz", index).predict(observation)[0] == 6
    assert agents.load(tmp_path / "index.npz").predict(observation)[0].tolist() == [1, 0, 1]
    with pytest.raises(ValueError, match="'level' cannot express"):
        agents.load(tmp_path / "index.npz", make(action_mode="level", **UNEQUAL))


@pytest.mark.parametrize(
    "build",
    [
        lambda: gym.wrappers.RecordEpisodeStatistics(CostShield(make(action_mode="level"))),
        lambda: vector.CostShield(gym.make_vec(ID, 2, action_mode="level")),
        lambda: gym.make_vec(ID, 2, "sync", action_mode="level"),
    ],
)
def test_wrapped_and_vector_environments_fit(build):
    assert agents.load("ppo", build()).action_mode == "level"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make(forecast_steps=4), "forecast_steps=10, not 4"),
        (lambda: make(**UNEQUAL), "6 generators, not 3"),
        (lambda: make(shortfall_penalty=5), "shortfall_penalty=3.0, not 5.0"),
        (lambda: CostShield(make(), observe_budget=True), "without the budget"),
        (lambda: gym.make("ServerScaling-v0"), "not ServerScaling-v0"),
        (lambda: gym.make("CartPole-v1"), "env must be.*CartPole"),
        (lambda: ID, "env must be"),
        (lambda: gym.wrappers.FrameStackObservation(make(), 2), r"shape.*\(2, 17\)"),
    ],
)
def test_a_misfit_says_what_differs(build, message):
    with pytest.raises(ValueError, match=f"ppo: .*{message}"):
        agents.load("ppo", build())


def test_an_agent_that_needs_the_budget_says_so():
    agent = constant(CostShield(make(), observe_budget=True), np.ones(6))
    assert agent.observe_budget
    with pytest.raises(ValueError, match=r"CostShield\(env, observe_budget=True\)"):
        agent.for_env(make())


def test_a_server_agent_fits_any_capacity_at_the_same_prices(tmp_path):
    constant(gym.make("ServerScaling-v0"), [3.0]).save(tmp_path / "agent.npz")
    agent = agents.load(tmp_path, gym.make("ServerScaling-v0", capacity=100))
    assert agent.predict(np.zeros(12))[0].tolist() == [1.0]
    with pytest.raises(ValueError, match=r"idle_cost=1\.0, not 2\.0"):
        agents.load(tmp_path, gym.make("ServerScaling-v0", idle_cost=2))


@pytest.mark.parametrize("bad", [np.zeros(16), np.zeros((1, 1, 17)), np.full(17, np.nan), None])
def test_a_bad_observation_is_refused(bad):
    with pytest.raises(ValueError, match="observation must"):
        agents.load("ppo").predict(bad)


def test_a_layer_applies_to_each_block():
    spread, summed = (np.array([[1.0, 2, 3, -4]]), np.zeros(4)), (np.ones((2, 1)), np.ones(1))
    assert Network([spread, summed])([[1.0], [-1.0]]).tolist() == [[4, 4], [1, 5]]


def test_an_agent_of_format_1_still_acts():
    agent = agents.load(FIXTURE)
    assert (agent.fleet, agent.forecast_steps) == (soo_gym.Fleet([1.0, 1.5]), 4)
    observations = [[0, 0, *[load] * 5] for load in (0, 0.5, 1)]
    assert agent.predict(observations)[0].tolist() == [[0, 0], [1, 0], [1, 1]]


def test_a_cut_or_corrupted_file_is_refused_or_unharmed(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "agent.npz"
    inputs = np.random.default_rng(0).random((8, 7))
    for place in range(0, len(whole), 29):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged or cut short"):
            agents.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            outputs = agents.load(path).model(inputs)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            assert (outputs == agents.load(FIXTURE).model(inputs)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h, a: h.update(version=4), "format version 4.*upgrade"),
        (lambda h, a: h.update(format="soo-gym checkpoint"), "not a soo-gym agent"),
        (lambda h, a: h["interface"].update(action_mode="fast"), "damaged: action_mode"),
        (lambda h, a: h["interface"].update(forecast_steps=5), "damaged: the network maps"),
        (lambda h, a: a.pop("biases_1"), "damaged: it lacks 'biases_1'"),
        (lambda h, a: a["weights_0"].fill(np.nan), "damaged: layer 0 .* not finite"),
        (lambda h, a: a.update(weights_1=a["weights_1"][1:]), "damaged: layer 1"),
    ],
)
def test_a_damaged_or_newer_agent_is_refused(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        agents.load(rewritten(tmp_path / "agent.npz", change))


def test_loading_unpickles_nothing(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    inside = rewritten(tmp_path / "a.npz", lambda h, a: a.update(weights_0=np.array([Trap()])))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Trap()))
    for path in (inside, tmp_path / "b.npz"):
        with pytest.raises(ValueError, match=r"damaged|not a soo-gym agent"):
            agents.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_missing_agent_names_the_alternatives(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"'pppo'.*'ppo'"):
        agents.load("pppo")
    with pytest.raises(FileNotFoundError, match="not a run's folder"):
        agents.load(tmp_path)


def test_acting_and_settings_need_no_torch():
    code = (
        "import sys; from soo_gym import agents; "
        "from soo_gym.training import TrainSettings, read_run, train; "
        "agents.load('ppo').predict([0.0] * 17); TrainSettings().resolved(); "
        "assert not {'torch', 'stable_baselines3'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
