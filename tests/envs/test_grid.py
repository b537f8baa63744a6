"""GridMicrogrid-v0: its step, what it shows of prices, its batch, and its errors."""

import pickle
from datetime import datetime
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from grid_support import GRID, grid_env, random_grid_plant, random_series, served
from gymnasium.utils.env_checker import check_env

from soo_gym import Plant, hybrid_optimum
from soo_gym.data import Site, grid_site
from soo_gym.envs.hybrid import PlantSizeWarning
from soo_gym.problems.hybrid.prices import HighestPrices
from soo_gym.wrappers import CostShield

MARKET = {"import_price": {"market": 1}, "export_price": {"market": 0.5}}


def numbered(days=5, minutes=60, start=datetime(2025, 3, 3)):
    """A site whose price is 100 more than the number of the step."""
    steps = days * 1440 // minutes
    price = 100.0 + np.arange(steps)
    return Site(np.full(steps, 0.02), start=start, price=price, step_minutes=minutes)


def on_site(site, grid=MARKET, **arguments):
    steps = len(site.net_load)
    settings = {"split": "all", "episode_steps": steps, "forecaster": "exact"} | arguments
    return gym.make(GRID, data=site, plant={"grid": grid}, **settings)


def readings(env, **options):
    observations, truncated = [env.reset(options=options)[0]], False
    while not truncated:
        observation, _, _, truncated, _ = env.step([0.0])
        observations.append(observation)
    return env.unwrapped.read_observation(np.array(observations[:-1]))


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore::soo_gym.envs.hybrid.PlantSizeWarning")
def test_a_step_is_the_cheapest_way_to_meet_the_load_alone_and_in_a_batch(seed):
    rng = np.random.default_rng(seed)
    plant, series = random_grid_plant(rng, generators=seed % 4), random_series(rng, 40)
    minutes = rng.choice([5, 15, 60]).item()
    env, envs = (grid_env(plant, count, step_minutes=minutes) for count in (None, 2))
    assert (env.reset(options=series)[0] == envs.reset(options=series)[0][1]).all()
    stored = plant.battery.initial_energy
    for given in zip(*series.values(), strict=True):
        action = rng.uniform(-1, 1, plant.size + 1).astype(np.float32)
        observation, reward, _, _, info = env.step(action)
        share, hours = float(action[-1]), minutes / 60
        stored, cost, bought = served(plant, info["dispatch"], stored, share, *given, hours)
        net = info["imported"] - info["exported"]
        assert (info["stored_energy"], info["hitting_cost"], net) == pytest.approx(
            (stored, cost, bought), abs=1e-9
        )
        supply = info["generation"] + info["battery_flow"] + net + info["unserved"]
        assert supply - info["spilled"] == pytest.approx(given[0])
        assert info["imported"] * (info["exported"] + info["spilled"]) == 0
        assert info["bill"] == pytest.approx(hours * net * given[1 if net > 0 else 2])
        batch = envs.step([action, action])
        assert (batch[0][1] == observation).all() and batch[1][1] == reward
        assert all(np.array_equal(batch[4][key][1], value) for key, value in info.items())
        assert observation in env.observation_space


def test_a_generator_runs_to_export_and_a_surplus_is_curtailed_at_a_negative_price():
    plant = {"generator": {"capacity": 3, "marginal_cost": 100}}
    env = grid_env(plant | {"grid": {"export_limit": 1, "import_price": 50}}, step_minutes=60)
    env.reset(options={"net_load": [1, 1, -2], "export_price": [400, 120, -5]})
    infos = [env.step([1, 0])[4] for _ in range(3)]
    assert [(x["generation"], x["imported"], x["exported"], x["spilled"]) for x in infos] == [
        (2, 0, 1, 0),
        (0, 1, 0, 0),
        (0, 0, 0, 2),
    ]
    assert [x["hitting_cost"] for x in infos] == [-200, 50, 0]


def test_the_bundled_site_has_its_known_figures():
    envs = gym.make_vec(GRID, 13, split="test", forecaster="exact", in_order=True)
    observations, _ = envs.reset(seed=0)
    assert observations.shape == (13, 2 + 3 * 49 + 2) and envs.unwrapped.num_episodes == 13
    weeks = envs.unwrapped.episode_conditions()
    assert (weeks[1]["net_load"] == grid_site().net_load[7 * 672 : 8 * 672]).all()
    best = [hybrid_optimum(**week) for week in weeks]
    assert all(each.optimal for each in best)
    assert sum(each.cost for each in best) == pytest.approx(198.69, abs=0.005)  # a linear program's
    bare = Plant(**weeks[0]["plant"].arguments() | {"battery": None})
    without = [hybrid_optimum(**week | {"plant": bare}).cost for week in weeks]
    assert sum(without) == pytest.approx(1084.79, abs=0.005)
    problem, paid = envs.unwrapped.problem, 0.0
    for _ in range(672):
        _, rewards, _, truncated, info = envs.step(
            problem.self_consumption(envs.unwrapped.decision)
        )
        paid -= rewards.sum()
    assert truncated.all()
    assert paid - 80 * info["stored_energy"].sum() == pytest.approx(475.8, abs=0.05)


@pytest.mark.parametrize(
    ("known", "last"),
    [
        ("day_ahead", lambda t: t // 24 * 24 + (47 if t % 24 >= 13 else 23)),
        ("now", lambda t: t),
        ("always", lambda t: 119),
    ],
)
def test_a_price_is_shown_once_it_is_published_and_before_that_the_last_of_its_hour(known, last):
    env = on_site(numbered(), MARKET | {"prices_known": known}, forecast_steps=40)
    seen = readings(env)
    assert seen.hour.tolist() == [t % 24 for t in range(120)]
    for t in range(120):
        newest = min(last(t), 119)
        steps = [next(x for x in range(j, -99, -24) if x <= newest) for j in range(t, t + 41)]
        expected = 100.0 + np.array([newest if step < 0 else step for step in steps])
        assert seen.import_prices[t] == pytest.approx(expected, rel=1e-6)
        assert seen.export_prices[t] == pytest.approx(expected / 2, rel=1e-6)
    env.reset()
    for t in range(60):
        expected = [100 + j if j <= last(t) else np.inf for j in range(t + 1, t + 31)]
        *_, table, place = env.unwrapped.problem.inputs
        highest = HighestPrices(table, 30)
        assert [highest(place, steps) for steps in range(1, 31)] == expected
        assert highest(np.full(30, place), np.arange(1, 31)).tolist() == expected
        env.step([0])


def test_publication_and_schedules_follow_the_local_clock_when_it_changes():
    site = numbered(3, 60, datetime(2025, 3, 29, tzinfo=ZoneInfo("Europe/Berlin")))
    fee = [{"price": "0.5/kWh", "hours": "17:30-19:00", "days": "sun"}, {"price": 0}]
    seen = readings(on_site(site, {"import_price": {"market": 1, "plus": fee}}, forecast_steps=12))
    assert seen.hour[24:28].tolist() == [0, 1, 3, 4]
    assert seen.import_prices[39:43, 0] == pytest.approx([139, 140 + 250, 141 + 500, 142])
    assert seen.import_prices[35:37, 12] == pytest.approx([100 + 47 - 24, 100 + 48])  # 12:00, 13:00


def test_no_training_observation_depends_on_a_later_validation_or_test_week():
    site = numbered(28)
    other = Site(site.net_load.copy(), start=site.start, price=site.price.copy(), step_minutes=60)
    other.price[336:], other.net_load[336:] = 3000, 0.04
    first, second = (
        readings(on_site(each, split="train", episode_steps=336)) for each in (site, other)
    )
    np.testing.assert_equal(first, second)


@pytest.mark.parametrize(
    "options",
    [
        {"import_price": np.arange(100.0, 124)},
        {"export_price": np.arange(72.0).reshape(3, 24), "start": [5, 30, 31]},
        {"net_load": np.arange(72).reshape(3, 24) / 1000, "start": "2025-03-04 12:00"},
        {"grid_available": np.arange(24) % 3 > 0, "state": {"stored_energy": [0, 0.05, 0.1]}},
    ],
)
def test_a_batch_takes_each_option_as_single_environments_do(options):
    def own(value, i):
        if isinstance(value, dict):
            return {key: each[i] for key, each in value.items()}
        return value[i] if np.ndim(value) and len(value) == 3 else value

    grid = MARKET | {"export_limit": 1, "outage_rate": 0.3, "repair_hours": 3}
    settings = {"data": numbered(), "plant": {"grid": grid}, "split": "all", "episode_steps": 24}
    settings |= {"forecaster": "persistence", "forecast_noise": 0.01, "random_energy": True}
    envs, env = gym.make_vec(GRID, 3, **settings), gym.make(GRID, **settings)
    rows = [envs.reset(seed=7, options=options)[0]]
    conditions = envs.unwrapped.episode_conditions()
    rows += [envs.step(np.full((3, 1), -0.2))[0] for _ in range(30)]
    for i in range(3):
        expected = [env.reset(seed=7 + i, options={k: own(x, i) for k, x in options.items()})[0]]
        np.testing.assert_equal(conditions[i], env.unwrapped.episode_conditions())
        expected += [env.step([-0.2])[0] for _ in range(24)]
        expected += [env.reset()[0], *(env.step([-0.2])[0] for _ in range(5))]
        np.testing.assert_array_equal(np.array(rows)[:, i], expected)


def test_the_grid_fails_as_often_as_told():
    grid = {"import_price": 90, "outage_rate": 0.2, "repair_hours": 2}
    env = on_site(Site(np.full(20_000, 0.02)), grid)
    env.reset(seed=0)
    up = env.unwrapped.episode_conditions()["grid_available"]
    assert 1 - up.mean() == pytest.approx(0.2, abs=0.02)
    assert (~up).sum() / (np.diff(up * 1) < 0).sum() == pytest.approx(8, rel=0.1)
    assert [env.step([0])[4]["unserved"] > 0 for _ in range(100)] == (~up[:100]).tolist()


def test_it_passes_the_checkers_and_can_be_copied():
    env = gym.make(GRID, step_minutes=60, forecaster="persistence")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    env.step([1])
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step([-1]), env.step([-1]))
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_a_frame_with_times_and_prices_is_a_site():
    index = pd.date_range("2025-06-02", periods=28 * 24, freq="h", tz="Europe/Zurich")
    frame = pd.DataFrame({"demand": 0.03, "solar": 0.01, "price": 20.0 + index.hour}, index)
    env = gym.make(GRID, data=frame, step_minutes=60, split="test", forecaster="persistence")
    seen = env.unwrapped.read_observation(env.reset()[0])
    assert seen.net_load == pytest.approx(0.02) and len(seen.forecasts) == 12
    assert seen.import_prices == pytest.approx(100 + np.arange(13))


def test_a_description_changes_the_default_plant_unless_it_names_generators():
    def plant(**tables):
        return gym.make(GRID, plant=tables, forecaster="exact", forecast_steps=0).unwrapped.plant

    default, larger = plant(), plant(battery={"energy": "200 kWh", "power": "50 kW"})
    assert (larger.size, larger.battery.energy, larger.grid) == (0, 0.2, default.grid)
    backed = plant(generator={"capacity": "40 kW", "marginal_cost": "0.3/kWh"})
    assert (backed.size, backed.has_battery, backed.grid) == (1, False, default.grid)
    assert Plant(**default.arguments()) == default == pickle.loads(pickle.dumps(default))


def test_the_budget_is_not_read_as_a_forecast():
    env = CostShield(gym.make("HybridMicrogrid-v0", forecaster="exact"), observe_budget=True)
    assert env.unwrapped.read_observation(env.reset()[0]).forecasts.shape == (10,)


GAPPED = Site(np.ones(3) / 50, start=datetime(2025, 1, 1), price=np.array([50, np.nan, 50]))
PEAK = [{"price": 300, "hours": "16-21"}, {"price": 100}]


@pytest.mark.parametrize(
    ("site", "grid", "message"),
    [
        (
            Site(np.ones(3) / 50),
            MARKET,
            "import_price follows the market, but the site has no price",
        ),
        (GAPPED, MARKET, "price is missing or not finite .* step 1"),
        (Site(np.ones(3) / 50), {"import_price": PEAK}, "schedule, .* the data has no times"),
        (numbered(start=None), MARKET, "day_ahead.* the data has no times"),
        (numbered(), {"import_price": {"market": 30}}, "6,570 per MWh, above the value_of_lost"),
    ],
)
def test_a_tariff_that_the_data_cannot_price_is_refused(site, grid, message):
    with pytest.raises(ValueError, match=message):
        on_site(site, grid)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"import_price": [50, np.inf]}, r"options\['import_price'\] must be finite"),
        ({"import_price": [50, 60]}, "one price for each of 120 steps"),
        ({"net_load": [0], "export_price": [5001]}, "above the value_of_lost_load"),
        ({"net_load": [0], "grid_available": [2]}, "only 0 and 1"),
        ({"net_load": np.zeros(121)}, r"no market price .* give options\['import_price'\]"),
    ],
)
def test_bad_options_leave_the_episode_as_it_was(options, message):
    env, twin = on_site(numbered()), on_site(numbered())
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=1, options=options)
    np.testing.assert_equal(env.step([-1]), twin.step([-1]))


@pytest.mark.parametrize("option", ["import_price", "grid_available"])
def test_an_island_has_no_prices(option):
    with pytest.raises(ValueError, match=r"needs a plant with a \[grid\]"):
        gym.make("HybridMicrogrid-v0", forecaster="exact").reset(options={option: [1] * 384})


def test_prices_that_look_typed_per_kwh_get_a_warning():
    cheap = Site(np.ones(3) / 50, start=datetime(2025, 1, 1), price=np.full(3, 0.2))
    for site, grid in (cheap, {}), (numbered(), {"import_price": {"market": 1, "plus": 0.08}}):
        with pytest.warns(PlantSizeWarning, match="per kWh"):
            on_site(site, grid)
    with pytest.warns(PlantSizeWarning, match="per kWh"):
        on_site(numbered()).reset(options={"net_load": [0], "import_price": [0.25]})
