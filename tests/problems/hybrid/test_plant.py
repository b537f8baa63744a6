"""A plant from arguments and from TOML, and what is said of a wrong one."""

import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import HYBRID, STORE, UNIT, diesels

from soo_gym import Plant
from soo_gym.data import Site
from soo_gym.envs.hybrid import PlantSizeWarning
from soo_gym.problems.hybrid.plant import as_plant

PAGE = Path(__file__).parents[3] / "docs/reference/plant.md"


def test_the_manuals_file_is_the_default_plant(tmp_path):
    text = re.search(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "plant.toml").write_text(text, encoding="utf-8-sig")
    assert as_plant(tmp_path / "plant.toml") == Plant()


def test_a_plant_survives_json_and_pickle():
    plant = Plant([UNIT | {"name": "old", "count": 2}, UNIT | {"capacity": 1}], STORE, 900)
    for copy in (
        as_plant(json.loads(json.dumps(plant.arguments()))),
        pickle.loads(pickle.dumps(plant)),
    ):
        assert copy == plant != Plant() and hash(copy) == hash(plant)
        assert copy.capacity.tolist() == [2, 2, 1] and not copy.capacity.flags.writeable


def test_only_the_default_generators_come_with_a_battery():
    assert Plant(value_of_lost_load=500).has_battery
    assert not Plant(battery=None).has_battery and not Plant(UNIT).has_battery


@pytest.mark.parametrize(("hours", "steps"), [(0, 1), (0.25, 1), (0.26, 2), (0.1 + 0.2 + 0.45, 3)])
def test_hours_round_up_to_steps(hours, steps):
    assert Plant(UNIT | {"min_up_hours": hours}).min_up.tolist() == [steps]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacty": 1}, "unknown key 'capacty' \\(did you mean 'capacity'"),
        ({"min_output": 2.5}, "min_output must be at most capacity"),
        ({"capacity": 0}, "capacity must be a finite number > 0"),
        ({"capacity": "2 MWh"}, "capacity must be a finite number"),
        ({"capacity": 10**400}, "capacity must be a finite number"),
        ({"start_cost": -1}, "start_cost must be a finite number >= 0"),
        ({"no_load_cost": np.nan}, "no_load_cost must be a finite number"),
        ({"count": 1.5}, "count must be an integer"),
        ({"count": 101}, "count must be an integer from 1 to 100"),
        ({"outage_rate": 5}, "outage_rate must be at most 1 \\(a share"),
        ({"outage_rate": 1}, "outage_rate must be below 1"),
        ({"value_of_lost_load": 1}, "value_of_lost_load belongs to the plant"),
    ],
)
def test_an_error_names_the_generators_table_and_key(changes, message):
    with pytest.raises(ValueError, match=r"^\[\[generator\]\] 2 \(gas\): " + message):
        Plant([UNIT, UNIT | {"name": "gas"} | changes])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"battery": STORE | {"charge_efficiency": 95}}, r"\[battery\]: charge_efficiency .* 1 "),
        ({"battery": STORE | {"initial_energy": 2}}, r"\[battery\]: initial_energy .* energy"),
        ({"battery": {"energy": 1}}, r"\[battery\]: power is missing"),
        ({"battery": [STORE, STORE]}, r"\[battery\]: expected a table"),
        ({"generator": [{"capacity": 1}]}, r"\[\[generator\]\] 1: marginal_cost is missing"),
        ({"generator": [UNIT | {"count": 60}] * 2}, "count adds up to 120"),
        ({"generator": 6}, "or \\[\\] for none"),
        ({"battery": STORE | {"final_value": 3000}}, "final_value must be at most value_of_lost"),
        ({"grid": {"prices_known": "daily"}}, r"\[grid\]: prices_known must be one of"),
        ({"generators": [UNIT]}, "unknown key 'generators'"),
        ({"value_of_lost_load": -1}, "value_of_lost_load must be"),
        (6, "plant must be a Plant"),
    ],
)
def test_other_errors_name_their_place(table, message):
    with pytest.raises(ValueError, match=message):
        as_plant(table)


@pytest.mark.parametrize("text", ["", "[battery]\nenergy = nan\npower = 1", "[[generator]\n"])
def test_an_error_names_the_file(text, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=r"mine\.toml"):
        Plant.from_toml(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("plant", "scale", "message"),
    [
        (diesels(capacity=2000), 1, "too large"),
        (None, 1000, "too small"),
        ({"battery": {"energy": 8000, "power": 4}}, 1, "battery's energy"),
        ({"battery": {"energy": 8, "power": 4000}}, 1, "battery's power"),
    ],
)
def test_kilowatts_get_a_warning(plant, scale, message):
    loads = Site(scale * np.array([-3.0, 2, np.nan, 5, 9]))
    with pytest.warns(PlantSizeWarning, match=message):
        gym.make(HYBRID, plant=plant, data=loads, split="all", episode_steps=2, forecaster="exact")
