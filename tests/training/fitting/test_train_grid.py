"""Training on a grid, at other steps, and from a random state."""

import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from support import FIXTURES

from soo_gym import Plant
from soo_gym.data import Site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts import as_forecaster
from soo_gym.training import TrainSettings, read_run, train
from soo_gym.training.fitting.augment import with_copies

pytest.importorskip("stable_baselines3")
HOURS = np.arange(24 * 28)
PRICES = np.where(HOURS % 24 == 20, 900.0, 20.0)
LOADS = 0.02 + 0.01 * np.sin(HOURS)
SITE = Site(LOADS, start=datetime(2024, 1, 1), price=PRICES, step_minutes=60)
SMALL = TrainSettings(
    "GridMicrogrid-v0", SITE, episode_steps=24, forecaster="persistence", hidden=(16,), augment=0
)


def learnt(settings, folder):
    """What a day saves at the best checkpoint, against the plan that training starts from."""
    train(replace(settings, checkpoint_steps=settings.steps // 2), folder)
    costs = [point.validation_cost for point in read_run(folder).curve]
    return costs[0] - min(costs)


def test_value_iteration_learns_to_charge_before_the_dear_hours_are_in_sight(tmp_path):
    battery = {"energy": 0.1, "power": 0.05, "charge_power": 0.0125, "wear_cost": 1}
    grid = {"import_price": {"market": 1}, "export_price": {"market": 1}, "export_limit": 1}
    site = replace(SITE, price=np.where(HOURS % 24 < 8, 40.0, 100.0))
    settings = replace(SMALL, data=site, plant={"battery": battery, "grid": grid}, forecast_steps=1)
    # The plan charges for one of the eight cheap hours. Each further one is worth 0.74.
    assert learnt(replace(settings, steps=24_000, learning_rate=0.005), tmp_path) > 1.4


def test_ppo_improves_on_a_plan_that_sees_two_hours_ahead(tmp_path):
    plant = {"battery": {"energy": 0.1, "power": 0.05}, "grid": {"import_price": {"market": 1}}}
    settings = replace(SMALL, agent="ppo", plant=plant, forecast_steps=2, num_envs=32)
    assert learnt(replace(settings, steps=16_384, learning_rate=0.005), tmp_path) > 0.3


UNIT = {"capacity": 0.03, "marginal_cost": 200, "min_up_hours": 2, "outage_rate": 0.1}
WEAK = {"import_price": 100, "import_limit": 0.02, "outage_rate": 0.1, "repair_hours": 3}
STORE = {"energy": 0.1, "power": 0.05, "charge_power": 0.02}


@pytest.mark.parametrize("agent", ["supervised", "sac"])
@pytest.mark.parametrize(
    "plant",
    [Plant([UNIT], STORE, 5000, WEAK), Plant([UNIT], None, 5000, WEAK), Plant([], STORE)],
    ids=["all", "no battery", "an island's battery"],
)
def test_any_equipment_trains(agent, plant, tmp_path):
    sizes = {"steps": 64, "checkpoint_steps": 64, "forecast_steps": 2, "augment": 1}
    sizes |= {"num_envs": 8} if agent == "sac" else {}
    train(replace(SMALL, env="HybridMicrogrid-v0", agent=agent, plant=plant, **sizes), tmp_path)
    assert np.isfinite(read_run(tmp_path).curve[-1][2:]).all()


def test_a_full_battery_at_random_makes_training_episodes_cheaper(tmp_path):
    settings = replace(SMALL, agent="ppo", steps=256, num_envs=8, episode_steps=2, forecast_steps=1)
    for name in ("empty", "random"):
        train(replace(settings, random_energy=name == "random"), tmp_path / name)
    empty, random = (read_run(tmp_path / name) for name in ("empty", "random"))
    assert random.curve[-1].training_loss < 0.8 * empty.curve[-1].training_loss
    assert random.curve[0] == empty.curve[0] and random.settings.random_energy


@pytest.mark.parametrize("name", ["exact", "persistence"])
def test_copies_keep_the_clock_and_read_only_training_weeks(name):
    training = split_steps(LOADS, "train", 60, "weekly")
    other = ~np.isin(HOURS, training)
    sites = SITE, replace(SITE, net_load=LOADS + other, price=PRICES + other)
    ours, theirs = (
        with_copies(x, as_forecaster(name, x, 3), 2, 0, "weekly", priced=True)[0] for x in sites
    )
    np.testing.assert_array_equal([ours.net_load, ours.price], [theirs.net_load, theirs.price])
    loads = ours.net_load.reshape(3, -1)
    assert (ours.start, ours.step_minutes, loads.shape[1] % 168) == (SITE.start, 60, 0)
    assert all(np.flatnonzero(~np.isnan(row)).tolist() == training.tolist() for row in loads)
    assert np.nanmax(ours.price) == 900 and not np.allclose(loads[1, training], LOADS[training])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": replace(SITE, price=PRICES + 1)}, "prices"),
        ({"step_minutes": 30}, "step_minutes=60, not 30"),
    ],
)
def test_a_run_does_not_resume_on_other_prices_or_steps(changes, cause, tmp_path):
    settings = replace(SMALL, steps=1, forecast_steps=1)
    train(settings, tmp_path)
    with pytest.raises(ValueError, match=cause):
        train(replace(settings, **changes), tmp_path, resume=True)


def test_a_run_of_format_3_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v3", tmp_path / "run")
    before = read_run(folder)
    train(replace(before.settings, steps=2_001), folder, resume=True)
    *earlier, last = read_run(folder).curve
    assert earlier == before.curve and before.settings.step_minutes == 60
    assert last.validation_cost == pytest.approx(earlier[-1].validation_cost, rel=0.01)


@pytest.mark.parametrize(("days", "warns"), [(28, False), (21, True)])
def test_training_says_if_no_test_episode_is_left(days, warns, tmp_path, capsys):
    site = Site(LOADS[: 24 * days], start=SITE.start, price=PRICES[: 24 * days], step_minutes=60)
    train(replace(SMALL, data=site, steps=48), tmp_path)
    assert ("cannot be evaluated on the test split" in capsys.readouterr().err) == warns
