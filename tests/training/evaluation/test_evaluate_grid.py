"""A plant on a grid is scored by its share of the possible saving, worked out here by hand."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from soo_gym.data import Site, grid_site
from soo_gym.training import evaluate
from soo_gym.training.evaluation import export, tables
from soo_gym.training.evaluation.scores import ratio, share, share_scores

# Two episodes of two hours. A lossless battery of 2 kWh; a MWh costs 100 more than it sells for.
PLANT = {
    "generator": [],
    "battery": {"energy": "2 kWh", "power": "2 kW", "final_value": 50},
    "grid": {
        "export_limit": "5 kW",
        "import_price": {"market": 1, "plus": 100},
        "export_price": {"market": 1},
    },
}
SERIES = {
    "demand": [1e-3, 2e-3, 1e-3, 1e-3],
    "solar": [3e-3, 0, 0, 0],
    "price": [100, 900, 0, 1900],
}
DATA = pd.DataFrame(SERIES, pd.date_range("2025-01-06", periods=4, freq="h"))
TINY = {"env": "GridMicrogrid-v0", "plant": PLANT, "data": DATA, "step_minutes": 60}
TINY |= {"episode_steps": 2, "forecast_steps": 1, "forecaster": "exact", "split": "all"}


def printed(frame, capsys):
    tables.show(*tables.heading(frame.attrs), *tables.result_tables(frame))
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("env", ["GridMicrogrid-v0", "HybridMicrogrid-v0"])
def test_every_figure_of_a_small_case(env, capsys):
    """Without a battery they cost 1.8 and 2.1, and at best 0 and −1.6. "off" always charges."""
    frame = evaluate(["optimum", "self_consumption", "off"], "none", **TINY | {"env": env})
    for name, values in {
        "cost": [-0.8, 1.05, 2.05],
        "bill": [-0.8, 1.05, 2.15],
        "final_credit": [0, 0, 0.1],
        "saving": [2.75, 0.9, -0.1],
        "share": [1, 1.8 / 5.5, -0.2 / 5.5],
        "share_low": [1, 0, -0.1 / 1.8],
        "share_high": [1, 1, -0.1 / 3.7],
        "worst_share": [1, 0, -0.1 / 1.8],
        "imported_mwh": [0.0015, 0.001, 0.003],
        "exported_mwh": [0.0005, 0, 0],
        "self_sufficiency": [0.4, 0.6, -0.2],
        "battery_cycles": [1, 0.5, 0],
        "optimum_gap": [0, 0, 0],
    }.items():
        assert frame[name].tolist() == pytest.approx(values, abs=1e-6), name
    assert frame["worst_episode"][1:].tolist() == [1, 0]
    assert frame.attrs["no_battery_cost"] == pytest.approx(1.95)
    assert not [name for name in frame if "vs_" in name]
    text = printed(frame, capsys)
    assert "self_consumption alone 0.327 (0.000 to 1.000) 0.000" in text
    assert "kWh bought" in text and "self_consumption alone 1.0 0.0 60.0%" in text
    assert "battery of 2 kWh" in text and "ratio" not in text.replace("Operation", "")
    assert json.loads(export.to_json(frame))["results"][0]["share"] == pytest.approx(1)


def test_energy_that_was_there_at_the_start_is_no_saving():
    frame = evaluate(lambda _: [0], "none", state={"stored_energy": "1 kWh"}, **TINY)
    assert frame[["final_credit", "saving"]].iloc[0].tolist() == pytest.approx([0.05, 0])


def test_self_sufficiency_needs_the_demand(capsys):
    net = pd.DataFrame({"net_load": DATA["demand"] - DATA["solar"], "price": DATA["price"]})
    frame = evaluate("self_consumption", "none", **TINY | {"data": net})
    assert math.isnan(frame["self_sufficiency"][0])
    assert "nan" not in printed(frame, capsys)


def test_the_reference_meets_the_same_outages_with_its_generators():
    diesel = {"capacity": "2 kW", "marginal_cost": 400, "start_cost": 0.01, "outage_rate": 0.2}
    grid = {"import_price": 100, "outage_rate": 0.4, "repair_hours": 3}
    bare = {"generator": [diesel | {"repair_hours": 2}], "battery": None, "grid": grid}
    site = TINY | {"data": np.linspace(1e-3, 3e-3, 48), "episode_steps": 12}
    rule = evaluate("self_consumption", "none", **site | {"plant": bare}).iloc[0]
    assert rule["starts"] > 0 and rule["unserved_mwh"] > 0
    assert rule["saving"] == pytest.approx(0, abs=1e-9)
    frame = evaluate("optimum", "none", **site | {"plant": bare | {"battery": PLANT["battery"]}})
    assert frame.attrs["no_battery_cost"] == pytest.approx(rule["cost"])
    assert frame["share"][0] == pytest.approx(1, abs=1e-5)


def test_scores_that_would_mislead_are_undefined():
    assert np.isnan([ratio(-1, -2), ratio(1, -2), ratio(-1, 2), share(5, 4, 4)]).all()
    assert share(-3, -1, -5) == 0.5
    scores = share_scores(*np.array([[9.0, 3], [1, 4], [1, 0]]))
    assert (scores["share"], scores["worst_episode"], scores["worst_share"]) == (-1.75, 1, 0.25)


def test_the_bundled_sites_test_weeks():
    frame = evaluate("self_consumption", "none", env="GridMicrogrid-v0", forecaster="exact")
    known = {"episodes": 13, "episode_steps": 672, "forecast_steps": 48}
    known |= {"optimum_cost": 198.69 / 13, "no_battery_cost": 1084.79 / 13}
    assert {key: frame.attrs[key] for key in known} == pytest.approx(known, abs=1e-3)
    assert frame["share"][0] == pytest.approx(0.687, abs=5e-4)
    assert frame.attrs["notes"] == []


def test_the_report_lists_the_tariff(tmp_path):
    peak = [{"price": 300, "hours": "16-21", "days": "mon-fri"}, {"price": 120}]
    plant = PLANT | {"grid": PLANT["grid"] | {"import_price": peak}}
    evaluate("self_consumption", "none", report=tmp_path / "r.html", **TINY | {"plant": plant})
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<td>300</td><td>16-21</td><td>mon-fri</td>" in page and "<td>market</td>" in page
    assert page.count("data:image/png") == 2 and "Generators" not in page


def test_a_plant_without_a_grid_is_sent_to_the_other_environment():
    with pytest.raises(ValueError, match=r"no grid.* HybridMicrogrid-v0"):
        evaluate(**TINY | {"plant": {"grid": None}})


def test_notes_tell_of_another_plant_of_training_episodes_and_of_a_lone_episode():
    def notes(agent="grid", **changes):
        frame = evaluate(agent, "none", env="GridMicrogrid-v0", data=site, **changes)
        return " ".join(frame.attrs["notes"])

    year, days = grid_site(), slice(96 * 28)
    site = Site(year.net_load[days], start=year.start, price=year.price[days])
    assert notes(episode_steps=48) == ""
    assert "battery.energy=0.1, not 0.002" in notes(episode_steps=48, plant=PLANT)
    assert "training split" in notes(episode_steps=48, split="all")
    assert "no interval" in notes("self_consumption")
