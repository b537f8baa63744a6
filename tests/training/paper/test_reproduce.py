"""`soo-gym reproduce`, and the measured points beside the bounds."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from soo_gym import theory
from soo_gym.training import evaluate
from soo_gym.training.cli import main
from soo_gym.training.evaluation.evaluator import Evaluator
from soo_gym.training.paper import experiments, tradeoffs
from soo_gym.training.scenario import Scenario


def test_the_files_hold_the_shipped_networks_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grids = ["--noise", "4", "--bias", "-4", "--deltas", "0.1", "0.01"]
    assert main(["reproduce", *grids, "--episode-steps", "96"]) == 0
    folder = tmp_path / "results/paper"
    assert {path.name for path in folder.iterdir()} == set(experiments.FILES)
    rows = pd.read_csv(folder / "results.csv").set_index(["bias", "noise", "layer"])
    ratios = rows["vs_optimum"].sort_index()
    expected = evaluate("supervised", "aos:delta=0.01", "noise=4", episode_steps=96)["vs_optimum"][
        0
    ]
    assert ratios[0, 4, "aos:delta=0.01"] == pytest.approx(expected)
    assert ratios[0, 0, "none"] == ratios[0, 0, "ftp"] < ratios[0, 0, "aos:delta=0.1"]
    assert ratios[-4, 0, "cost_shield"] < 1.23 < ratios[-4, 0, "none"]
    page = (folder / "report.html").read_text("utf-8")
    assert f"<td>{expected:.3f}</td>" in page
    assert f"{expected:.3f}" in capsys.readouterr().out
    assert page.count("data:image/png") == len(experiments.PICTURES)
    assert all(imread(path).std() > 0.05 for path in folder.glob("*.png"))


def test_another_fleet_gets_an_agent_that_fits_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "site.csv", 2 + 2 * np.sin(np.arange(60) / 3), "%.4f", header="net_load", comments=""
    )
    (tmp_path / "fleet.toml").write_text("fuel_costs = [1, 2]\nswitching_costs = 0.5\n")
    site = ["--data", "site.csv", "--fleet", "fleet.toml", "--episode-steps", "20"]
    grids = ["--noise", "1", "--bias", "1", "--deltas", "0.1"]
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # drawing takes most of the time
    assert main(["reproduce", *site, *grids, "--split", "all", "-o", "out"]) == 0
    rows = pd.read_csv("out/results.csv")
    assert set(rows["agent"]) == {"mpc"}
    assert rows["vs_optimum"][0] == pytest.approx(1, abs=0.01)


def test_measured_points_lie_between_their_bounds():
    evaluator = Evaluator(
        Scenario(data=5 + 5 * np.sin(np.arange(200) / 8), episode_steps=100), "all"
    )
    points = tradeoffs.measure(evaluator, [0.01, 0.5])
    assert len(points) == 13
    for point in points:
        assert point.robustness <= point.robustness_bound
        if point.instance == "microgrid":
            assert 1 - 1e-9 <= point.consistency <= point.consistency_bound
            assert math.isfinite(point.robustness_bound) == (point.algorithm == "CostShield")
        else:
            assert point.lower_bound <= point.robustness
        if point.instance == "exponential":
            largest = theory.lower_bound_lp(tradeoffs.ALPHA, point.setting, math.inf)
            assert point.robustness == pytest.approx(largest, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--env", "ServerScaling-v0"], "MicrogridDispatch-v0"),
        (["--deltas", "0"], "delta must"),
        (["--noise", "-1"], "noise must"),
        (["runs/missing"], "no agent 'runs/missing'"),
    ],
)
def test_a_mistake_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", *words]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
