"""Evaluation at any step, from any state, and of small sites."""

import json

import gymnasium as gym
import numpy as np
import pytest

from soo_gym import hybrid_optimum, wrappers
from soo_gym.data import Site
from soo_gym.training import TrainSettings, evaluate
from soo_gym.training.cli import main
from soo_gym.training.evaluation import tables

UNIT = {"capacity": 2, "marginal_cost": 100, "start_cost": 30}
PLANT = {"generator": [UNIT], "battery": {"energy": 1, "power": 1}}
HOURS = {"env": "HybridMicrogrid-v0", "plant": PLANT, "data": [1, 1, 1], "step_minutes": 60}
HOURS |= {"episode_steps": 3, "forecaster": "exact", "split": "all"}
WAVE = 6 + 5 * np.sin(np.arange(300) / 5)


@pytest.mark.parametrize(
    ("state", "cost", "starts"),
    [(None, 330, 1), ({"running": np.ones(1)}, 300, 0), ({"stored_energy": 1}, 230, 1)],
)
def test_agents_and_the_optimum_start_from_the_state(state, cost, starts):
    frame = evaluate(["optimum", "load_following"], state=state, **HOURS)
    assert frame["cost"].tolist() == pytest.approx([cost] * 4)
    assert frame["vs_optimum"].tolist() == pytest.approx([1] * 4)
    assert frame["starts"].tolist() == [starts] * 4
    assert frame["generated_mwh"][0] == pytest.approx(cost // 100)


def test_the_flags_of_step_and_state(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.csv").write_text("net_load\n0.001\n0.002\n")
    (tmp_path / "home.toml").write_text(
        'generator = []\nbattery = {energy = "4 kWh", power = 2e-3}'
    )
    words = ["evaluate", "load_following", "--env", HOURS["env"], "--plant", "home.toml"]
    words += [
        "--data",
        "site.csv",
        "--step-minutes",
        "30",
        "--episode-steps",
        "2",
        "--split",
        "all",
    ]
    words += ["--forecaster", "exact", "--layers", "none", "--faults", "bias=0.001", "--state"]
    assert main([*words, "stored_energy=1kWh", "-o", "out.json"]) == 0
    out = capsys.readouterr().out
    assert all(part in out for part in ("30 minutes", "kWh short", "bias +1 kW"))
    assert "MW" not in out and "generator" not in out
    (row,) = json.loads((tmp_path / "out.json").read_text())["results"]
    assert (row["unserved_mwh"], row["cost"]) == pytest.approx((0.0005, 1))
    for state, cause in [("stored_energy=1", "0.004 MWh"), ("full", "KEY=VALUE"), ("soc=1", "soc")]:
        assert main([*words, state]) == 1
        assert cause in capsys.readouterr().err


def test_impossible_steps_and_states_are_named():
    with pytest.raises(ValueError, match=r"step_minutes .* got 7"):
        evaluate(step_minutes=7)
    with pytest.raises(ValueError, match="state"):
        evaluate(state={"running": [[1], [1, 0]]}, **HOURS)
    with pytest.raises(ValueError, match="MicrogridDispatch-v0 takes no starting state"):
        evaluate(state={"running": [1] * 6})


def test_default_episodes_keep_their_days_and_agents_their_step():
    frame = evaluate(layers="none", step_minutes=60)
    assert [frame.attrs[key] for key in ("episodes", "episode_steps", "notes")] == [22, 96, []]
    assert frame["agent"].tolist() == ["mpc", "hysteresis", "greedy"]
    with pytest.raises(ValueError, match=r"ppo: .*15.*--step-minutes"):
        evaluate("ppo", step_minutes=60)
    hourly = TrainSettings(data=Site(WAVE, step_minutes=60)).resolved()
    assert (hourly.step_minutes, hourly.episode_steps) == (60, 96)
    assert TrainSettings(step_minutes=60, episode_steps=384).resolved().episode_steps == 384


@pytest.mark.parametrize(
    ("data", "step", "noted"),
    [
        (Site(WAVE, step_minutes=60), 30, True),
        (WAVE.repeat(4), None, True),
        (Site(WAVE, step_minutes=60), None, False),
    ],
)
def test_repeated_rows_get_a_note(data, step, noted):
    frame = evaluate("off", "none", data=data, step_minutes=step, episode_steps=20)
    assert ["rows of 60 minutes" in note for note in frame.attrs["notes"]] == [True] * noted


def test_the_gap_is_that_of_the_optimum():
    rng = np.random.default_rng(0)
    units = [UNIT | {"capacity": x, "min_output": x / 2, "no_load_cost": 40} for x in (3, 4, 5)]
    site = {"plant": PLANT | {"generator": units}, "data": rng.uniform(1, 11, 60)}
    frame = evaluate("off", "none", time_limit=1e-6, **HOURS | site | {"episode_steps": 60})
    best = hybrid_optimum(site["data"], site["plant"], step_minutes=60, time_limit=1e-6)
    assert frame["optimum_gap"][0] == pytest.approx(best.gap) and best.gap > 0.01


def test_the_allowance_needed_is_that_of_the_episodes():
    site = {"data": WAVE, "episode_steps": 50, "split": "all"}
    frame = evaluate("on", ["none", "cost_shield"], **site)
    env, needed = wrappers.CostShield(gym.make("MicrogridDispatch-v0", **site)), []
    for episode in range(6):
        env.reset(options={"episode": episode})
        for _ in range(50):
            env.step([1] * 6)
        needed.append(env.guarantee().allowance_needed)
    shown = frame[["allowance_needed_median", "allowance_needed"]].to_numpy()
    assert np.isnan(shown[0]).all() and len(set(needed)) == 6
    assert shown[1] == pytest.approx([np.median(needed), max(needed)])
    *_, table = tables.result_tables(frame)
    assert table.sections == [[["on", "cost_shield", *(f"{x:.1f}" for x in shown[1])]]]


@pytest.mark.parametrize(("value", "cost", "defined"), [(110, 320, True), (420, 10, False)])
def test_a_large_credit_leaves_no_ratio(value, cost, defined):
    plant = PLANT | {"battery": PLANT["battery"] | {"final_value": value}}
    frame = evaluate("optimum", "none", **HOURS | {"plant": plant})
    assert frame[["cost", "final_credit"]].iloc[0].tolist() == pytest.approx([cost, value])
    assert frame[["vs_optimum", "vs_load_following"]].notna().all(axis=None) == defined
    assert sum("final_value" in note for note in frame.attrs["notes"]) == (not defined)
