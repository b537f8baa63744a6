"""Training on forecasts that err: no leak, true records, and an agent that knows its forecaster."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import FIXTURES, distance, hitting, make, random_fleet, split_cost

import soo_gym
from soo_gym import agents
from soo_gym.data import Forecast, Site, load_site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts import as_forecaster
from soo_gym.training import TrainSettings, read_run, train
from soo_gym.training.fitting.augment import with_copies

pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

STEPS = 384 * 4
DEMAND, WIND = load_site().demand[:STEPS], load_site().wind[:STEPS]
GUESS = DEMAND - WIND + np.random.default_rng(0).normal(size=STEPS)
TABLE = GUESS[np.minimum(np.arange(STEPS)[:, None] + [1, 2, 3], STEPS - 1)]


def site_of(demand=DEMAND, wind=WIND, guess=GUESS):
    day_ahead = Forecast(np.arange(STEPS) - 96, np.arange(STEPS), guess)
    return Site(demand - wind, demand, wind, forecasts={"net_load": day_ahead})


SITE = site_of()
SIZES = {"episode_steps": 24, "forecast_steps": 3}
SMALL = TrainSettings(data=SITE, steps=1024, checkpoint_steps=512, hidden=(8,), augment=2, **SIZES)
FORECASTERS = {name: name for name in ("persistence", "fitted", "supplied")} | {"array": TABLE}


@pytest.mark.parametrize(
    ("forecaster", "changes"),
    [
        ("fitted", {}),
        ("fitted", {"fleet": {"fuel_costs": [1, 2], "capacities": [2, 5]}, "action_mode": "index"}),
        ("persistence", {"agent": "imitation"}),
        ("supplied", {"agent": "ppo", "num_envs": 8, "layer": "cost_shield"}),
        ("array", {"agent": "a2c", "num_envs": 16, "action_mode": "binary"}),
        ("fitted", {"agent": "dqn", "num_envs": 128, "steps": 3072, "checkpoint_steps": 1536}),
        ("fitted", {"agent": "ppo", "num_envs": 8, "env": "ServerScaling-v0", "augment": None}),
    ],
)
def test_any_method_trains_and_resumes_on_any_forecaster(forecaster, changes, tmp_path):
    settings = replace(SMALL, forecaster=FORECASTERS[forecaster], **changes)

    def interrupt(done, total):
        if done > 0.6 * total:
            raise KeyboardInterrupt

    train(settings, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "broken", progress=interrupt)
    train(settings, tmp_path / "broken", resume=True)
    whole, broken = (read_run(tmp_path / name) for name in ("whole", "broken"))
    assert [point[2:] for point in whole.curve] == [point[2:] for point in broken.curve]
    assert whole.forecasts == agents.load(tmp_path / "broken").forecaster.name == forecaster


@pytest.mark.parametrize("mode", ["binary", "index", "level"])
@pytest.mark.parametrize(
    "changes",
    [
        {"forecast_steps": 0},
        {"episode_steps": 1},
        {"fleet": {"fuel_costs": [0, 1, 2], "capacities": [1, 2, 4], "switching_costs": [3, 0, 0]}},
        {"fleet": {"fuel_costs": [2], "capacities": 6}},
    ],
    ids=["no forecasts", "one step", "free switches", "one generator"],
)
def test_odd_settings_train(changes, mode, tmp_path):
    settings = replace(SMALL, forecaster="fitted", action_mode=mode, steps=512, **changes)
    train(settings, tmp_path)
    assert np.isfinite(read_run(tmp_path).curve[-1].training_loss)


def test_ppo_starts_as_the_shipped_agent(tmp_path):
    start = {"agent": "ppo", "start_from": "supervised-fitted", "forecaster": "fitted"}
    train(TrainSettings(steps=256, num_envs=8, augment=0, **start), tmp_path)
    cost = agents.load("supervised-fitted").details["validation_cost"]
    assert read_run(tmp_path).curve[0].validation_cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("name", FORECASTERS)
def test_copies_err_as_the_site_does_and_keep_its_gaps(name):
    demand = DEMAND.copy()
    demand[300:320] = np.nan
    site = site_of(demand)
    forecaster = as_forecaster(FORECASTERS[name], site, 3)
    varied, table = with_copies(site, forecaster, 8, seed=0)
    stop = split_steps(site.net_load, "train")[-1] + 1
    loads, table = varied.net_load.reshape(9, -1), table.reshape(9, -1, 3)
    assert np.isnan(loads[:, [300, -1]]).all() and np.isnan(loads).sum() == 18
    np.testing.assert_array_equal(table[0, 301:-1], forecaster.predict(site, 320, stop))
    assert np.nanmax(np.abs(loads[1:] - loads[0]), axis=1).min() > 0.1
    errors = np.nanmedian(np.abs(table[:, :-1, 0] - loads[:, 1:]), axis=1)
    np.testing.assert_allclose(errors[1:], errors[0], rtol=0.3)


@pytest.mark.parametrize("name", ["persistence", "fitted"])
def test_a_copys_forecasts_tell_nothing_of_loads_that_are_noise(name):
    demand, wind = np.random.default_rng(0).normal(6, 1, (2, 384 * 20))
    site = Site(demand - wind, demand, wind)
    varied, table = with_copies(site, as_forecaster(name, site, 3), 4, seed=0)
    for loads, rows in zip(varied.net_load.reshape(5, -1), table.reshape(5, -1, 3), strict=True):
        known = np.column_stack([np.ones(len(loads)), loads, rows])[:-2]
        errors = known @ np.linalg.lstsq(known, loads[1:-1], rcond=None)[0] - loads[1:-1]
        assert errors.var() > 0.95 * loads[1:-1].var()


@pytest.mark.parametrize("forecaster", ["fitted", "supplied"])
def test_the_test_split_has_no_influence(forecaster, tmp_path):
    later = 100 * (np.arange(STEPS) >= split_steps(DEMAND, "test")[0])
    for name, site in (("a", SITE), ("b", site_of(DEMAND + later, WIND - later))):
        train(replace(SMALL, data=site, forecaster=forecaster), tmp_path / name)
    assert (tmp_path / "a/agent.npz").read_bytes() == (tmp_path / "b/agent.npz").read_bytes()


@pytest.mark.parametrize(
    ("first", "changes", "message"),
    [
        ("fitted", {"forecaster": None}, "forecaster='fitted', not 'exact'"),
        ("fitted", {"data": Site(DEMAND - WIND)}, "other forecasts"),
        ("fitted", {"forecaster": as_forecaster("fitted", GUESS, 3)}, "fitted to other data"),
        ("supplied", {"data": site_of(guess=GUESS + 1)}, "other forecasts"),
        ("array", {"forecaster": TABLE + 1}, "other forecasts"),
    ],
)
def test_a_run_does_not_resume_on_other_forecasts(first, changes, message, tmp_path):
    settings = replace(SMALL, forecaster=FORECASTERS[first], steps=1)
    train(settings, tmp_path)
    with pytest.raises(ValueError, match=message):
        train(replace(settings, **changes), tmp_path, resume=True)


def test_an_array_must_be_given_again_and_exact_may_be_spelt_out(tmp_path):
    train(replace(SMALL, forecaster=TABLE, steps=1), tmp_path / "array")
    stored = replace(read_run(tmp_path / "array").settings, data=SITE)
    with pytest.raises(ValueError, match=r"forecaster=.*again"):
        train(stored, tmp_path / "array", resume=True)
    train(replace(SMALL, steps=512), tmp_path / "exact")
    train(replace(SMALL, forecaster="exact"), tmp_path / "exact", resume=True)
    assert read_run(tmp_path / "exact").curve[-1].step == 1024


@pytest.mark.parametrize(
    ("changes", "lines"),
    [({}, 1), ({"forecaster": "fitted"}, 0), ({"forecast_steps": 0}, 0), ({"data": None}, 0)],
)
def test_exact_forecasts_on_own_data_get_one_line(changes, lines, tmp_path, capsys):
    train(replace(SMALL, steps=1, augment=0, **changes), tmp_path)
    said = capsys.readouterr().err.splitlines()
    assert len(said) == lines and all("the true future" in line for line in said)


def test_values_for_each_generator_beat_mpc_on_an_unequal_fleet(tmp_path):
    sizes = np.linspace(0.5, 1.5, 12)
    fleet = soo_gym.Fleet(sizes * np.linspace(1, 0.5, 12), sizes, sizes * np.resize([3, 5], 12))
    arguments = {"fleet": fleet, "forecaster": "fitted"}
    settings = TrainSettings(steps=400_000, checkpoint_steps=200_000, augment=0, **arguments)
    agent = train(settings, tmp_path)
    mpc = split_cost(agents.MPC, split="validation", action_mode="level", **arguments)
    assert agent.interface.action_mode == "binary"
    assert agent.details["validation_cost"] < 0.98 * mpc / 12


LUMPY = soo_gym.Fleet([1.2, 2.6, 8], [1.5, 3, 12], [6, 8, 30])  # the largest is first by merit


@pytest.mark.parametrize(("mode", "learnt"), [(None, "index"), ("binary", "binary")])
def test_a_large_cheap_generator_is_not_run_for_small_loads(mode, learnt, tmp_path):
    arguments = {"fleet": LUMPY, "forecaster": "fitted"}
    sizes = {"steps": 150_000, "checkpoint_steps": 150_000, "hidden": (16,), "augment": 0}
    agent = train(TrainSettings(action_mode=mode, **sizes, **arguments), tmp_path)
    mpc = split_cost(agents.MPC, split="validation", **arguments)
    assert agent.interface.action_mode == learnt
    assert agent.details["validation_cost"] < mpc / 12  # slices in merit order pay 1.36 times that


@pytest.mark.parametrize("size", [3, 8])
def test_an_exported_table_scores_each_dispatch_by_its_whole_cost(size):
    import torch

    from soo_gym.training.fitting.fitted_value_iteration import TableValueIteration

    rng = np.random.default_rng(0)
    fleet = random_fleet(rng, size, uniform=False)
    settings = replace(SMALL, fleet=fleet, hidden=(5, 4))
    learner = TableValueIteration(settings, settings.make(1, "train"))
    previous, shown = rng.integers(2, size=(50, size)), rng.uniform(-0.2, 1.2, (50, 4))
    inputs = torch.tensor((shown @ learner.gains + learner.shifts).clip(-4, 4), dtype=torch.float32)
    runs = learner.table.dispatches
    costs = hitting(fleet, fleet.capacity * shown[:, :1], runs)
    costs += distance(fleet, previous[:, None], runs)
    costs += learner.unit * learner.net(inputs).detach().numpy()
    scores = learner.network()(np.hstack([previous, shown])) * learner.unit / 4
    between_knots = fleet.shortfall_penalty * fleet.capacity / 127 / 4
    np.testing.assert_allclose(-scores, costs, atol=1e-4 + (size > 7) * between_knots)


def test_a_run_and_an_agent_of_format_2_still_open(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v2", tmp_path / "run")
    before, agent = read_run(folder), agents.load(folder)
    sizes = {"episode_steps": 384, "forecast_steps": 2}
    cost = split_cost(agent.for_env, split="validation", forecaster=agent.forecaster, **sizes)
    assert cost / make(split="validation").num_episodes == pytest.approx(
        agent.details["validation_cost"]
    )
    train(replace(before.settings, steps=201_000), folder, resume=True)
    *earlier, last = read_run(folder).curve
    assert earlier == before.curve and last.step == 201_000
    assert last.validation_cost == pytest.approx(earlier[-1].validation_cost, rel=0.02)
