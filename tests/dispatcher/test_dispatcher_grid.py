"""A plant on a grid: prices as they are published, outages, and prices that fail to come."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES

from soo_gym import Dispatcher, InvalidAdviceWarning, ReadingWarning, agents
from soo_gym.wrappers import CostShield

NOON, HOUR = datetime(2025, 3, 29, 12, tzinfo=ZoneInfo("Europe/Zurich")), timedelta(hours=1)
GRID = {"import_price": {"market": 1, "plus": 80}, "export_price": {"market": 1}, "export_limit": 1}
BATTERY = {
    "energy": 4,
    "power": 1,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "wear_cost": 0,
}


class Watching:
    """Asks for a share of the battery, and keeps the import prices that it is shown."""

    def __init__(self, share=0.0):
        self.share, self.prices = share, None

    def __call__(self, observation):
        count = (len(observation) - 4) // 3
        self.prices = np.round(100 * observation[-2 * count : -count], 2).tolist()
        return np.float32([self.share])


def hourly(policy, grid=GRID, **settings):
    plant = {"generator": [], "battery": BATTERY, "grid": grid, "value_of_lost_load": 5000}
    usual = {"forecast_steps": 3, "forecaster": "persistence", "allowance": 1e6, "patience": 1e6}
    return Dispatcher(policy, plant=plant, step_minutes=60, **usual | settings)


def test_on_published_prices_and_measurements_it_equals_the_environment():
    def policy(observation):
        seen.append(observation)
        return np.float32([np.clip(3 * (observation[53] - observation[53:102].mean()), -1, 1)])

    env = CostShield(gym.make("GridMicrogrid-v0", split="validation"))
    base, seen = env.unwrapped, []
    site, first = base.site, 6 * 672
    dispatcher = Dispatcher(policy, plant=base.plant, forecaster="fitted", history=site)
    dispatcher.prime(site, until=first)
    dispatcher.add_prices(site.price[first : first + 96 : 4], minutes=60)
    observation, _ = env.reset(options={"episode": 1})
    for step in range(first, first + 120):
        if step % 96 == 52:  # 13:00
            tomorrow = site.price[step + 44 : step + 140]
            dispatcher.add_prices(tomorrow, start=site.time(step + 44))
            dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
        observation, *_, info = env.step(policy(observation))
        parts = {"demand": site.demand[step], "solar": site.solar[step]}
        (set_point,) = dispatcher.dispatch(site.net_load[step], **parts)
        np.testing.assert_array_equal(*seen[-2:])
        assert set_point == info["battery_flow"]
        assert all(np.array_equal(dispatcher.info[key], info[key]) for key in info)
    assert str(dispatcher.guarantee()) == str(env.guarantee())


def test_the_shipped_agent_brings_its_plant_and_its_forecaster():
    env, agent = gym.make("GridMicrogrid-v0", split="validation"), agents.load("grid")
    site, first, flows = env.unwrapped.site, 6 * 672, []
    dispatcher = Dispatcher(agent, strict=True)
    dispatcher.prime(site, until=first)
    dispatcher.add_prices(site.price[first : first + 96])
    observation, _ = env.reset(options={"episode": 1})
    for step in range(first, first + 48):
        observation, *_, info = env.step(agent.predict(observation)[0])
        parts = {"demand": site.demand[step], "solar": site.solar[step]}
        flows += dispatcher.dispatch(site.net_load[step], **parts).tolist()
        assert flows[-1] == info["battery_flow"]
    assert min(flows) < -0.001


def test_prices_go_by_the_clock_through_gaps_and_a_change_of_the_clocks():
    dispatcher = hourly(policy := Watching())
    dispatcher.add_prices(np.arange(1, 49), start=NOON, minutes=30)
    with pytest.raises(ValueError, match="time="):  # prices do not say what time it is
        dispatcher.dispatch(1.0)
    dispatcher.dispatch(1.0, time=NOON + timedelta(seconds=7))
    assert policy.prices == [81.5, 83.5, 85.5, 87.5]
    dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
    dispatcher.dispatch(1.0, time=NOON + 23 * HOUR)  # 22 hours later, as the clocks go forward
    assert policy.prices == [125.5, 127.5, 81.5, 83.5]  # the last two are yesterday's
    dispatcher.dispatch(1.0, price=[20, 30], export_price=5)
    assert policy.prices[:2] == [100, 110] and dispatcher.info["export_price"] == 5


def test_a_schedule_needs_only_the_time():
    peak = {"import_price": [{"price": 300, "hours": "3-5"}, {"price": 100}]}
    dispatcher = hourly(policy := Watching(-1), peak)
    assert dispatcher.dispatch(1.0, time=NOON + 12 * HOUR).tolist() == [-1]
    assert policy.prices == [100, 100, 300, 300]  # there is no two o'clock that night
    assert dispatcher.info["total_cost"] == 200
    with pytest.warns(ReadingWarning, match="UTC"):
        dispatcher.dispatch(1.0, time=(NOON + 13 * HOUR).astimezone(UTC))


def test_without_its_price_a_round_is_the_baselines_and_the_guarantee_says_so():
    dispatcher = hourly(Watching(-1), state={"stored_energy": 4})
    dispatcher.dispatch(0.0, time=NOON, price=20)
    with pytest.warns(InvalidAdviceWarning, match="no price .* 13:00"):
        assert dispatcher.dispatch(0.5).tolist() == [0.5]
    with pytest.warns(ReadingWarning, match="value_of_lost_load"):
        assert dispatcher.dispatch(1.5, price=99999).tolist() == [1]
    assert dispatcher.info["total_cost"] == 0.5 * 100
    dispatcher = Dispatcher.from_json(dispatcher.to_json(), Watching(-1))
    assert dispatcher.dispatch(0.0, price=10).tolist() == [-1]
    assert "no price: 2" in dispatcher.guarantee().statement


def test_an_outage_lasts_while_its_reading_is_missing_and_stays_within_the_bound():
    dispatcher = hourly(Watching(1), state={"stored_energy": 2}, allowance=500)
    dispatcher.dispatch(0.0, time=NOON, price=[100] * 24)
    for load, up, unserved in [
        (0, 1, 0),
        (1, False, 1),
        (1, np.nan, 1),
        (1, None, 0),
    ]:
        dispatcher.dispatch(load, grid_available=up)
        guarantee = dispatcher.guarantee()
        assert dispatcher.info["unserved"] == unserved and guarantee.total_cost <= guarantee.bound
        dispatcher = Dispatcher.from_json(dispatcher.to_json(), Watching(1))
    assert guarantee.added > 5000


def test_the_grids_meter_corrects_the_bill():
    dispatcher = hourly(Watching())
    dispatcher.dispatch(1.0, time=NOON, price=[20, 50, 50])
    dispatcher.dispatch(0.1, flows={"imported": 1.2})
    assert dispatcher.info["total_cost"] == pytest.approx(1.2 * 100 + 0.1 * 130)
    dispatcher.dispatch(0.0, flows={"exported": 0.2})
    assert dispatcher.info["total_cost"] == pytest.approx(1.2 * 100 - 0.2 * 50)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"price": [50, np.inf]}, "finite"),
        ({"price": "dear"}, "numbers"),
        ({"price": 6000}, "value_of_lost_load"),
        ({"price": 50, "export_price": -99999}, "export_price"),
        ({"price": [50] * 300}, "8 days"),
        ({"price": 50, "start": "noon"}, "start"),
        ({"price": 50, "start": None}, "start"),
        ({"price": 50, "minutes": 0}, "minutes"),
    ],
)
def test_bad_prices_change_nothing(given, cause):
    dispatcher = hourly(Watching())
    before = dispatcher.to_json()
    with pytest.raises(ValueError, match=cause):
        dispatcher.add_prices(**{"start": NOON} | given)
    assert dispatcher.to_json() == before


def test_old_prices_are_forgotten():
    dispatcher = hourly(Watching())
    for hour in range(100):
        dispatcher.dispatch(1.0, price=50 + hour, time=None if hour else NOON)
    assert len(json.loads(dispatcher.to_json())["readings"]["prices"]["known"][0]) == 24


def test_the_bill_of_a_worn_battery_with_a_noisy_meter():
    def policy(observation):
        return np.float32([np.sign(observation[-8] - 1.3)])  # discharge above 130

    rng, dispatcher, stored, bill = np.random.default_rng(0), hourly(policy), 0.0, 0.0
    with pytest.warns(ReadingWarning, match="below the model"):
        for hour in range(240):
            price, load = 50 + 40 * np.sin(hour / 4), rng.uniform(0, 2)
            reading = stored + 0.04 * rng.normal()
            time = None if hour else NOON
            (asked,) = dispatcher.dispatch(load, stored_energy=reading, price=price, time=time)
            flow = np.clip(asked, (stored - 4) / 0.9, stored * 0.9)
            stored -= flow / 0.9 if flow > 0 else flow * 0.9
            bill += (load - flow) * (price + 80 * (load > flow))
    assert dispatcher.guarantee().total_cost == pytest.approx(bill, rel=0.01)


def test_a_state_of_format_3_continues_as_it_did():
    dispatcher = Dispatcher.load(FIXTURES / "dispatcher-v3-grid.json", policy := Watching(-0.5))
    for _ in range(12):
        dispatcher.dispatch(1.0)
    assert policy.prices == [95, 96, 97, 98]
    assert dispatcher.info["total_cost"] == pytest.approx(1424.0)
