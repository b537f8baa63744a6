"""Agents on a grid, at other steps, and on plants with other equipment."""

from datetime import datetime
from statistics import NormalDist

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import HYBRID, STORE, UNIT, paid, play
from support import FIXTURES

from soo_gym import Plant, agents, hybrid_optimum
from soo_gym.data import Site, grid_site
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.step_model import Inputs, Model
from soo_gym.problems.hybrid.water_values import stored_values

GRID = "GridMicrogrid-v0"
BATTERY = {"energy": 2, "power": 1, "charge_power": 0.5, "charge_efficiency": 0.9, "wear_cost": 5}
TARIFF = {"import_price": {"market": 1, "plus": 30}, "export_price": {"market": 1}}


def on_prices(loads, prices, generator=(), battery=BATTERY, **grid):
    site = Site(np.array(loads, float), start=datetime(2024, 1, 1), price=prices, step_minutes=60)
    grid = TARIFF | {"export_limit": 5, "prices_known": "always"} | grid
    plant = {"generator": list(generator), "battery": battery, "grid": grid}
    return gym.make(
        GRID, data=site, plant=plant, split="all", episode_steps=len(loads), forecaster="exact"
    )


@pytest.mark.parametrize(
    "limits", [{}, {"export_limit": 0}, {"import_limit": 0.7, "export_limit": 0.3}]
)
def test_water_values_are_the_optimums_from_every_level(limits):
    rng = np.random.default_rng(len(limits))
    loads, selling = rng.uniform(-1, 1, 8), rng.uniform(10, 200, 8)
    plant = on_prices(
        loads, selling, battery=BATTERY | {"final_value": 60}, **limits
    ).unwrapped.plant
    prices = {"import_price": selling + 30, "export_price": selling}
    ahead = Inputs(loads[:, None], None, *(each[:, None] for each in prices.values()))
    levels = np.array([0, 0.3, 1.1, 2])
    values = stored_values(Model(plant, 1, 60), ahead, np.array([[60.0]]), levels)[:, 0]
    costs = np.array(
        [
            hybrid_optimum(loads, plant, step_minutes=60, state={"stored_energy": x}, **prices).cost
            for x in levels
        ]
    )
    assert values == pytest.approx(costs[0] - costs, abs=0.01)


def test_self_consumption_stores_the_surplus_and_never_trades():
    env = on_prices([-0.4, -1, 0.3, 1], [500, 10, 10, 10])
    flows = [info["battery_flow"] for info in play(env, agents.SelfConsumption(env))]
    assert flows == pytest.approx([-0.4, -0.5, 0.3, 0.51], abs=1e-6)


def test_mpc_buys_cheaply_for_a_dear_hour_that_it_sees():
    env = on_prices([0.2] * 6, [10, 10, 100, 400, 100, 100])
    flows = [info["battery_flow"] for info in play(env, agents.MPC(env))]
    assert flows[:2] == pytest.approx([-0.5, -0.5]) and flows[3] > 0.9 - 1e-6


def test_smoothing_spreads_a_step_in_the_value_of_energy_by_an_hour_of_the_loads_deviation():
    base = on_prices([0.25, -0.25] * 4, [50] * 8).unwrapped
    seen = base.read_observation(base.reset(seed=0)[0][None])
    model = AggregatedModel(base.plant, 60)
    table = -100 * np.minimum(model.levels, 1, dtype=np.float32)[None, None, :, None]
    values = -np.diff(model.smoothed(table, seen, 7).ravel()) / model.levels[1]
    middles = (model.levels[1:] + model.levels[:-1]) / 2
    assert values == pytest.approx([100 * NormalDist(1, 0.25).cdf(2 - x) for x in middles], abs=0.2)
    assert model.smoothed(table, seen, 0) == pytest.approx(table, abs=1e-4)


def test_mpc_smooths_unless_forecasts_are_exact_and_pays_less_for_it():
    assert not agents.MPC(on_prices([1, 1], [1, 1])).smooth
    envs, costs = gym.make_vec(GRID, 13, split="validation"), []
    for agent in agents.MPC(envs), agents.MPC(envs, smooth=False):
        observations, _ = envs.reset(options={"episode": np.arange(13)})
        costs.append(0)
        for _ in range(192):
            observations, rewards, *_ = envs.step(agent.predict(observations)[0])
            costs[-1] -= rewards.sum()
    assert costs[0] < costs[1] - 1


def test_mpc_starts_a_generator_to_export_only_while_that_pays():
    unit = {"capacity": 1, "marginal_cost": 150, "start_cost": 20}
    env = on_prices([0.2] * 6, [50, 160, 50, 400, 400, 50], [unit | {"no_load_cost": 30}], None)
    infos = play(env, agents.MPC(env))
    assert [info["generation"] for info in infos] == [0, 0, 0, 1, 1, 0]
    assert paid(infos) == pytest.approx(hybrid_optimum(**env.unwrapped.episode_conditions()).cost)


@pytest.mark.parametrize(
    "kind", [agents.MPC, agents.Greedy, agents.LoadFollowing, agents.CycleCharging]
)
def test_an_island_may_be_a_battery_alone(kind):
    plant = Plant([], {"energy": 2, "power": 2, "charge_power": 1})
    sizes = {"split": "all", "episode_steps": 3, "step_minutes": 60, "forecaster": "exact"}
    env = gym.make(HYBRID, data=np.array([-3, 0.5, 2]), plant=plant, **sizes)
    assert [info["unserved"] for info in play(env, kind(env))] == pytest.approx([0, 0, 1.5])


@pytest.mark.parametrize("minutes", [5, 60])
def test_mpc_charges_for_a_peak_at_any_step(minutes):
    loads = np.repeat([1, 1, 1, 3.0], 60 // minutes)
    sizes = {"episode_steps": len(loads), "forecast_steps": len(loads), "step_minutes": minutes}
    plant = Plant(UNIT, STORE | {"energy": 1.5, "wear_cost": 90})
    env = gym.make(HYBRID, data=loads, plant=plant, split="all", forecaster="exact", **sizes)
    assert sum(info["unserved"] for info in play(env, agents.MPC(env))) < 1e-4


def test_the_shipped_agent_acts_alike_at_any_size_and_in_any_currency():
    site, flows = grid_site(), []
    for size, money in (1, 1), (64, 8):
        rows = slice(96 * 150, 96 * 152)
        data = Site(size * site.net_load[rows], start=site.start, price=money * site.price[rows])
        battery = {"energy": 0.1 * size, "power": 0.05 * size, "wear_cost": 20 * money}
        grid = TARIFF | {
            "import_price": {"market": 1, "plus": 80 * money},
            "export_limit": size / 10,
        }
        plant = {"battery": battery, "grid": grid, "value_of_lost_load": 5000 * money}
        env = gym.make(
            GRID, data=data, plant=plant, split="all", episode_steps=96, forecaster="exact"
        )
        with pytest.warns(agents.ForecasterWarning):
            agent = agents.load("grid", env)
        flows.append([info["battery_flow"] / size for info in play(env, agent, seed=0)])
    assert flows[0] == pytest.approx(flows[1], abs=1e-6) and np.ptp(flows[0]) > 0.05


def test_what_does_not_carry_over_is_refused():
    small = {"split": "all", "episode_steps": 4, "forecaster": "exact"}
    with pytest.raises(ValueError, match="step_minutes=15, not 60"):
        agents.load("grid", gym.make(GRID, step_minutes=60, forecast_steps=48, **small))
    with pytest.raises(ValueError, match="0 generators, not 1"):
        unit = {"capacity": 0.05, "marginal_cost": 200}
        agents.load("grid", gym.make(GRID, plant={"generator": [unit]}, **small))
    with pytest.raises(ValueError, match="step_minutes=15, not 30"):
        agents.load("supervised", gym.make("MicrogridDispatch-v0", step_minutes=30))
    with pytest.raises(ValueError, match="charge_power=None, not 1"):
        battery = Plant().battery.arguments() | {"charge_power": 1}
        agents.load("hybrid", gym.make(HYBRID, plant={"battery": battery}, **small))


def test_an_agent_fits_a_plant_that_starts_with_other_energy():
    env = gym.make(HYBRID, plant={"battery": Plant().battery.arguments() | {"initial_energy": 8}})
    observation, _ = env.reset(options={"net_load": [1.0, 1.0]})
    assert env.step(agents.load("hybrid", env).predict(observation)[0])[4]["generation"] == 0


def test_an_agent_of_format_3_knows_its_step():
    agent = agents.load(FIXTURES / "run-v3")
    assert (agent.step_minutes, agent.forecast_steps, agent.plant.size) == (60, 12, 0)
    assert agents.load(FIXTURES / "run-v2").step_minutes == 15
