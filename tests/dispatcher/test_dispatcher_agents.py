"""Trained agents and forecasters: checked, adapted, and the same as in the environment."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES, OFF, make

from soo_gym import Dispatcher, Fleet, InvalidAdviceWarning, Plant, agents
from soo_gym.agents import TrainedAgent
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.data import load_site
from soo_gym.wrappers import CostShield

LOADS = 5 + 6 * np.sin(np.arange(1500) / 6) + 2 * np.sin(np.arange(1500) ** 2)
SMALL = {"data": LOADS, "episode_steps": 48, "forecast_steps": 3}
DEAR = Fleet(fuel_costs=[5] * 6)


def untrained(env):
    """An agent for `env`, whose random weights make it depend on all that it sees."""
    interface, rng = Interface.of(env), np.random.default_rng(0)
    weights = rng.normal(size=(interface.observation_size, interface.outputs))
    weights[: interface.width] /= 4
    network = Network([(weights, np.zeros(interface.outputs))])
    return TrainedAgent(network, interface, forecaster=env.unwrapped.forecaster)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("MicrogridDispatch-v0", {}),
        ("MicrogridDispatch-v0", {"fleet": Fleet([1, 2, 3]), "action_mode": "level", **SMALL}),
        ("HybridMicrogrid-v0", {}),
    ],
)
def test_on_measurements_alone_it_equals_the_environment(name, arguments):
    env = gym.make(name, split="test", forecaster="fitted", **arguments)
    env, base = CostShield(env, observe_budget=bool(arguments)), env.unwrapped
    agent, site = untrained(env).for_env(env), base.site
    start, options, seen = base.episodes.positions[base.episodes.starts[1]], {"episode": 1}, []
    hybrid = name.startswith("Hybrid")
    if hybrid:
        options["available"] = np.repeat(np.random.default_rng(0).random((96, 6)) > 0.2, 4, axis=0)
    dispatcher = Dispatcher(agent)
    dispatcher.prime(site, until=start)
    observation, _ = env.reset(options=options)
    for step in range(40):
        observation, *_, info = env.step(agent.predict(observation)[0])
        series = {key: getattr(site, key) for key in ("net_load", "demand", "wind", "solar")}
        measured = {key: x[start + step] for key, x in series.items() if x is not None}
        if hybrid:
            measured["available"] = options["available"][step]
        if hybrid and seen:
            measured["stored_energy"] = seen[-1]["stored_energy"]
        dispatcher.dispatch(**measured, running=seen[-1]["dispatch"] if seen else None)
        assert all(np.array_equal(dispatcher.info[key], info[key]) for key in info)
        seen.append(info)
        if step % 16 == 0:
            dispatcher = Dispatcher.from_json(dispatcher.to_json(), agent)
    assert len({repr(each["proposed_action"]) for each in seen}) > 1
    assert str(dispatcher.guarantee()) == str(env.guarantee())


def test_a_forecaster_of_ones_own_is_fitted_saved_and_reset():
    def watching(observation):
        seen.append(observation[7:].tolist())
        return OFF

    seen = []
    dispatcher = Dispatcher(watching, forecast_steps=3, forecaster="fitted", history=LOADS[:-1])
    restored = Dispatcher.from_json(dispatcher.to_json(), watching)
    restored.reset(keep_history=True)
    for each in (dispatcher, restored):
        each.dispatch(LOADS[-1])
    dispatcher.reset()
    dispatcher.dispatch(LOADS[-1])
    forecaster = make(**SMALL | {"data": LOADS[:-1]}, forecaster="fitted").unwrapped.forecaster
    whole, alone = (forecaster.predict(load_site(x))[-1] / 12 for x in (LOADS, LOADS[-1:]))
    np.testing.assert_allclose(seen, [whole, whole, alone], rtol=1e-6)
    assert seen[0] != seen[2]


def test_an_unreadable_part_costs_one_round_and_keeps_the_history_in_step():
    dispatcher = Dispatcher(lambda _: OFF, forecaster="fitted", history=LOADS, forecast_steps=2)
    with pytest.warns(InvalidAdviceWarning, match="wind"):
        dispatcher.dispatch(1.0, wind="calm")
    dispatcher.dispatch(2.0)
    assert dispatcher.info["invalid_rounds"] == 1
    assert json.loads(dispatcher.to_json())["forecasts"]["history"]["net_load"][-2:] == [1, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fleet": DEAR}, "trained with fuel_costs"),
        ({"fleet": Fleet([1, 2])}, "6 generators, not 2"),
        ({"forecast_steps": 4}, "forecast_steps=10, not 4"),
        ({"observe_budget": True}, "without the budget"),
        ({"plant": Plant()}, "not HybridMicrogrid-v0"),
    ],
)
def test_an_agent_that_does_not_fit_is_refused_on_construction_and_on_load(settings, message):
    agent = agents.load("supervised")
    with pytest.raises(ValueError, match=message):
        Dispatcher(agent, **settings)
    with pytest.raises(ValueError, match=f"^the policy: .*{message}"):
        Dispatcher.from_json(Dispatcher(np.sign, **settings).to_json(), agent)


def test_a_baseline_is_checked_and_a_default_that_is_given_counts():
    with pytest.raises(ValueError, match=r"the baseline: .*fuel_costs"):
        Dispatcher(np.sign, fleet=DEAR, baseline=agents.load("ppo"))
    with pytest.raises(ValueError, match="forecast_steps=3, not 10"):
        Dispatcher(untrained(make(**SMALL)), forecast_steps=10)
    budgeted = untrained(CostShield(make(), observe_budget=True))
    with pytest.raises(ValueError, match="needs observe_budget"):
        Dispatcher.from_json(Dispatcher(np.sign).to_json(), budgeted)


@pytest.mark.parametrize("mode", ["binary", "index", "level"])
def test_an_agent_is_adapted_to_the_action_mode(mode):
    dispatcher = Dispatcher(agents.load("supervised"), action_mode=mode, strict=True)
    assert dispatcher.dispatch(4.0, [4.0] * 10).tolist() == [1, 1, 0, 0, 0, 0]


def test_an_agent_says_once_that_its_forecasts_are_not_its_own():
    with pytest.warns(UserWarning, match="persistence") as caught:
        dispatcher = Dispatcher(agent := agents.load("ppo"), forecaster="persistence")
        Dispatcher.from_json(dispatcher.to_json(), agent).dispatch(4.0)
    assert len(caught) == 1
    dispatcher = Dispatcher(untrained(make(**SMALL, forecaster="persistence")))
    with pytest.warns(UserWarning, match="supplied") as caught:
        for _ in range(3):
            dispatcher.dispatch(4.0, [4.0] * 3)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forecaster": "exact"}, "no exact forecasts"),
        ({"forecaster": "fitted"}, "needs history="),
        ({"history": LOADS}, "only to a forecaster"),
        ({"forecast_steps": 10**7}, "forecast_steps must be"),
        ({"deadline": 0}, "deadline must be"),
    ],
)
def test_settings_that_cannot_work(settings, message):
    with pytest.raises(ValueError, match=message):
        Dispatcher(np.sign, **settings)


def eager(observation):
    """For either kind of plant: runs what the last forecast needs, and uses the battery."""
    wanted = np.arange(6) < 6 * observation[-1]
    return wanted if len(observation) < 19 else np.r_[2 * wanted - 1, 0.5].astype(np.float32)


@pytest.mark.parametrize(
    ("name", "totals"), [("fitted", (359.76243, 86.25996)), ("hybrid", (26192.027, 7668.474))]
)
def test_states_of_format_2_continue_as_they_did(name, totals):
    dispatcher = Dispatcher.load(FIXTURES / f"dispatcher-v2-{name}.json", eager)
    dispatcher.dispatch(LOADS[0], running=[1, 0, 0, 0, 0, 1])
    for load in LOADS[1:20]:
        dispatcher.dispatch(load)
    found = dispatcher.info["total_cost"], dispatcher.guarantee().added
    assert found == pytest.approx(totals)
    assert dispatcher.info["invalid_rounds"] == 1
