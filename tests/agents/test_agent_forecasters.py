"""A saved agent knows its forecaster, and says so when it is given another."""

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES, make, split_cost

from soo_gym import agents
from soo_gym._support.archive import read_archive, write_archive
from soo_gym.data import load_site


@pytest.mark.parametrize(("name", "limit"), [("supervised-fitted", 1.065), ("ppo-fitted", 1.075)])
def test_the_shipped_agents_beat_mpc_on_fitted_forecasts(name, limit):
    agent = agents.load(name)
    alone = split_cost(agent.for_env, forecaster="fitted")
    assert alone < min(limit * 16276.33, split_cost(agents.MPC, forecaster="fitted"))
    ours, fresh = (
        x.predict(load_site()) for x in (agent.forecaster, make(forecaster="fitted").forecaster)
    )
    np.testing.assert_allclose(ours, fresh, atol=0.01)


@pytest.mark.parametrize(
    ("name", "other", "message"),
    [
        ("ppo", "fitted", "on exact.*given fitted"),
        ("ppo-fitted", "exact", "on fitted.*given exact"),
        ("ppo-fitted", "persistence", "is given persistence"),
    ],
)
def test_another_forecaster_is_pointed_out_once(name, other, message):
    agent = agents.load(name)
    with pytest.warns(agents.ForecasterWarning, match=message) as caught:
        adapted = agent.for_env(make(forecaster=other))
    assert len(caught) == 1 and caught[0].filename == __file__
    # Warnings are errors in these tests.
    adapted.for_env(gym.make_vec("MicrogridDispatch-v0", 2, forecaster=other))
    agent.check_forecaster(other)


def test_a_fault_or_a_fit_to_another_site_is_the_same_kind():
    env = make(forecaster="fitted", data=load_site().net_load[:2000], forecast_bias=1)
    assert agents.load("ppo-fitted", env).forecaster != env.forecaster


def test_the_forecaster_is_saved_and_format_1_had_exact_forecasts(tmp_path):
    for name, kind in (("supervised-fitted", "fitted"), (FIXTURES / "agent-v1.npz", "exact")):
        agent = agents.load(name)
        agent.save(tmp_path / "copy.npz")
        assert agents.load(tmp_path / "copy.npz").forecaster == agent.forecaster
        assert agent.forecaster.name == kind


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ({"version": 1, "name": "exact", "steps": 3}, "looks 3 steps ahead"),
        ({"version": 1, "name": "fitted", "steps": 10}, "forecaster is damaged"),
        ("fitted", "forecaster is damaged"),
    ],
)
def test_a_damaged_forecaster_is_refused(saved, message, tmp_path):
    path = tmp_path / "agent.npz"
    agents.load("ppo").save(path)
    header, arrays = read_archive(path, "agent", 3)
    write_archive(path, "agent", header | {"forecaster": saved}, arrays, 3)
    with pytest.raises(ValueError, match=message):
        agents.load(path)
