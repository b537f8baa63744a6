"""Any step length, starting state and starting time, and plants without generators."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import HYBRID, diesels, on_loads

from soo_gym import hybrid_optimum
from soo_gym.data import Site, load_site

ZONE = ZoneInfo("Europe/London")
DATED = Site(np.arange(96.0) / 10, start=datetime(2025, 10, 25, tzinfo=ZONE), step_minutes=60)


@pytest.mark.parametrize("name", ["MicrogridDispatch-v0", HYBRID, "ServerScaling-v0"])
@pytest.mark.parametrize("minutes", [5, 60])
def test_episodes_keep_their_days_and_their_energy_at_any_step(name, minutes):
    usual, other = (
        gym.make(name, split="test", forecaster="exact", step_minutes=step).unwrapped
        for step in (None, minutes)
    )
    assert (other.step_minutes, other.episode_steps) == (minutes, 4 * 1440 // minutes)
    assert other.episode_loads().mean(axis=1) == pytest.approx(usual.episode_loads().mean(axis=1))
    assert gym.make_vec(name, 2, step_minutes=minutes).unwrapped.problem.step_minutes == minutes


def test_a_site_keeps_its_step_and_a_given_length_counts_steps():
    env = gym.make(HYBRID, data=load_site(None, 30), episode_steps=384, forecaster="exact")
    assert (env.unwrapped.step_minutes, env.unwrapped.episode_loads().shape[1]) == (30, 384)


@pytest.mark.parametrize("minutes", [0, 7, 90, 15.5, "15"])
def test_an_impossible_step_is_named(minutes):
    for make in gym.make, lambda _, **step: hybrid_optimum([1.0], **step):
        with pytest.raises(ValueError, match="step_minutes"):
            make(HYBRID, step_minutes=minutes)


@pytest.mark.parametrize("minutes", [1, 10, 60])
def test_costs_energy_and_minimum_runs_are_by_the_hour(minutes):
    steps = 60 // minutes
    env = on_loads(None, [1.0] * 2 * steps, step_minutes=minutes)
    env.reset()
    actions = [[1, 0, 0, 0, 0, 0, -1]] + [[0, 0, 0, 0, 0, 0, -1]] * steps
    *hour, after = (env.step(action) for action in actions)
    assert -sum(step[1] for step in hour) == pytest.approx(100 + 160 + 2 * 250)
    assert hour[-1][4]["stored_energy"] == pytest.approx(0.95)
    assert (hour[-1][4]["dispatch"][0], after[4]["dispatch"][0]) == (1, 0)


def test_outages_last_as_many_hours_at_any_step_that_can_hold_them():
    plant = diesels(outage_rate=0.3, repair_hours=0.5)
    env = on_loads(plant, np.ones(6000), step_minutes=5)
    env.reset(seed=0)
    out = ~env.unwrapped.episode_availability()
    assert out.sum() / (np.diff(out * 1, axis=0) > 0).sum() == pytest.approx(6, rel=0.1)
    with pytest.raises(ValueError, match=r"\[\[generator\]\] 1: repair_hours must be at least 1 "):
        on_loads(plant, [1.0], step_minutes=60)
    with pytest.raises(ValueError, match="repair_hours must be at least 1 "):
        on_loads(diesels(outage_rate=0.8, repair_hours=0.5), [1.0])


STATE = {"stored_energy": "4000 kWh", "running": [1, 1, 0, 0, 0, 0], "held": [2, 0, 0, 0, 0, 0]}


@pytest.mark.parametrize("num_envs", [None, 2])
def test_an_episode_starts_in_the_state_given_and_the_next_does_not(num_envs):
    env = on_loads(None, [3.0] * 4, num_envs)
    seen = env.unwrapped.read_observation(env.reset(options={"state": STATE})[0])
    assert np.all(seen.stored_energy == 4) and np.all(seen.held == STATE["held"])
    infos = [env.step(np.zeros(env.action_space.shape))[4] for _ in range(3)]
    assert [np.ravel(info["dispatch"])[:2].tolist() for info in infos] == [[1, 0], [1, 0], [0, 0]]
    assert not env.reset()[0][..., :6].any()


def test_the_optimum_pays_no_start_for_a_generator_that_runs():
    running = {"running": [0, 0, 1, 0, 0, 0]}
    cold, warm = (hybrid_optimum([2.0] * 4, state=state) for state in (None, running))
    assert cold.cost - warm.cost == pytest.approx(100) and warm.dispatch[:, 2].all()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"stored_energy": 9}, "stored_energy must be from 0 to the battery's 8 MWh, got 9"),
        ({"stored_energy": "4 MW"}, "stored_energy .*kWh"),
        ({"running": [1, 0]}, "running must be a value for each of 6 generators"),
        ({"running": [2] * 6}, "running must hold 0 or 1"),
        ({"held": [0, 1, 0, 0, 0, 0]}, "from 0 to 0 for generator 2, whose minimum rest"),
        (STATE | {"held": [4, 0, 0, 0, 0, 0]}, "from 0 to 3 for generator 1, whose minimum run"),
        ({"stored": 1}, "did you mean 'stored_energy'"),
        (4.0, "expected a dict"),
    ],
)
def test_an_impossible_state_is_named(state, message):
    with pytest.raises(ValueError, match=r"options\['state'\]: .*" + message):
        on_loads(None, [1.0]).reset(options={"state": state})
    with pytest.raises(ValueError, match="^state: .*" + message):
        hybrid_optimum([1.0], state=state)


def test_random_energy_comes_from_the_seed_unless_it_is_given():
    envs = on_loads(None, [1.0], 500, random_energy=True)
    first, again, given = (
        envs.unwrapped.read_observation(envs.reset(seed=0, options={"state": x})[0]).stored_energy
        for x in (None, {"running": [1] * 6}, {"stored_energy": 2})
    )
    assert (first == again).all() and (given == 2).all()
    assert np.quantile(first, [0, 0.5, 1]) == pytest.approx([0, 4, 8], abs=0.4)


@pytest.mark.parametrize("num_envs", [None, 2])
def test_a_battery_alone_charges_and_discharges_at_its_own_powers(num_envs):
    plant = {
        "generator": [],
        "battery": {"energy": "10 kWh", "power": "4 kW", "charge_power": "2 kW"},
    }
    loads = [-0.005, -0.005, 0.005, 0.001]
    env = on_loads(plant, loads, num_envs, step_minutes=60)
    env.reset()
    infos = [env.step(np.zeros(env.action_space.shape))[4] for _ in loads]
    flows = [np.mean(info["battery_flow"]) for info in infos]
    assert flows == pytest.approx([-0.002, -0.002, 0.004, 0])
    assert hybrid_optimum(loads, plant, step_minutes=60).cost == pytest.approx(2000 * 0.002)


@pytest.mark.parametrize(
    "start", [25, "2025-10-26 01:00", "2025-10-26T00:00Z", np.datetime64("2025-10-26T01")]
)
def test_an_episode_starts_at_a_step_or_a_time_and_info_tells_the_time(start):
    settings = {"data": DATED, "split": "all", "episode_steps": 24, "time_info": True}
    env, envs = (
        gym.make("MicrogridDispatch-v0", **settings),
        gym.make_vec("MicrogridDispatch-v0", 2, **settings),
    )
    assert env.reset(options={"start": start})[1]["site_step"] == 25
    assert envs.reset(options={"start": [0, start]})[1]["site_step"].tolist() == [0, 25]
    for step, time in (25, "01:00:00+01:00"), (26, "01:00:00+00:00"):
        info, infos = env.step([0] * 6)[4], envs.step(np.zeros((2, 6)))[4]
        assert info["net_load"] == infos["net_load"][1] == step / 10
        assert str(info["time"]) == str(infos["time"][1]) == f"2025-10-26 {time}"


def test_data_without_times_tells_the_time_since_its_start():
    env = gym.make("MicrogridDispatch-v0", time_info=True)
    assert env.reset(options={"start": 100})[1]["time"] == timedelta(hours=25)
    with pytest.raises(ValueError, match="the data has no times"):
        env.reset(options={"start": "2025-01-01"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 90}, 'from step 90 do not all lie in the train split.*split="all"'),
        ({"start": "2025-10-26 03:30"}, "the beginning of a step, every 60 minutes"),
        ({"start": "26/10/2025"}, "a time such as"),
        ({"start": 0, "episode": 0}, "not both"),
    ],
)
def test_an_impossible_start_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("MicrogridDispatch-v0", data=DATED, episode_steps=4).reset(options=options)


def test_an_episode_longer_than_its_split_points_to_all_of_the_data():
    with pytest.raises(ValueError, match='split="all"'):
        gym.make("MicrogridDispatch-v0", data=DATED, episode_steps=96)
