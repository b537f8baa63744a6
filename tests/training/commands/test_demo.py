"""`soo-gym demo`, with short training."""

import re

import pytest
from matplotlib.image import imread

from soo_gym.training import evaluate, read_run
from soo_gym.training.cli import main

pytest.importorskip("stable_baselines3")


def ratios(part):
    rows = [line.split() for line in part.splitlines() if re.search(r"\d \(\d", line)]
    return {(agent, layer): list(map(float, cells[::2])) for agent, layer, *cells in rows}


def test_the_tables_are_those_of_the_agents_it_ships_and_trains(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo.png").write_text("from an earlier run")
    assert main(["demo", "--steps", "100000", "--keep", "kept"]) == 0
    out, err = capsys.readouterr()
    parts = re.split(r"^\d\. ", out, flags=re.MULTILINE)[1:]
    site, plant, table = map(ratios, parts)
    assert (len(site), len(plant), len(table)) == (6, 4, 8)
    assert all("fitted forecasts" in part and "step 192" in part for part in parts[:2])
    assert "the true future" in parts[2]
    faults = ["none", "freeze,start=192", "bias=-4,start=192"]
    shipped = evaluate("ppo-fitted", "cost_shield", faults)["vs_optimum"].tolist()
    assert site["ppo-fitted", "cost_shield"] == pytest.approx(shipped, rel=1e-3)
    assert plant["hybrid", "cost_shield"][0] < 1.025 < plant["load_following", "alone"][0]
    assert "22 test episodes" in out
    assert "Training ppo" in err
    assert max(map(len, out.splitlines())) <= 80
    for agent in ("imitation", "ppo"):
        curve = read_run(f"kept/{agent}").curve
        assert curve[-1].validation_cost < curve[0].validation_cost
        again = evaluate(f"kept/{agent}", "none", ["exact", "noise=4", "bias=-4"])
        assert table[agent, "alone"] == pytest.approx(again["vs_optimum"].tolist(), rel=1e-3)
        assert max(table[agent, "cost_shield"]) < 1.23  # its bound, on these episodes
    assert table["imitation", "alone"][0] < 1.415
    assert imread("demo.png").std() > 0.05
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo.png", "kept"]

    assert main(["demo", "--keep", "kept"]) == 1
    assert "kept/imitation exists" in capsys.readouterr().err
