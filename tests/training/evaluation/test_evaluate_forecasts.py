"""Every figure of an evaluation names its forecasts, and is the one that they give."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES

from soo_gym import agents
from soo_gym.training import evaluate
from soo_gym.training.cli import main

SITE = {"data": 4 + 4 * np.sin(np.arange(600) / 7), "episode_steps": 40}


def mean_cost(make_agent, **arguments):
    env, total = gym.make("MicrogridDispatch-v0", split="test", **SITE, **arguments), 0
    agent = make_agent(env)
    for episode in range(env.unwrapped.num_episodes):
        observation, _ = env.reset(seed=episode, options={"episode": episode})
        for _ in range(40):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            total -= reward
    return total / env.unwrapped.num_episodes


@pytest.mark.parametrize(
    ("forecaster", "fault", "arguments"),
    [
        ("persistence", "none", {}),
        ("fitted", "drift=3", {"forecast_drift": 3}),
        ("exact", "freeze,start=5", {"forecast_freeze": True, "fault_start": 5}),
        ("fitted", "bias=-4,start=20", {"forecast_bias": -4, "fault_start": 20}),
    ],
)
def test_a_row_is_what_the_environment_charges(forecaster, fault, arguments):
    frame = evaluate("mpc", "none", fault, forecaster=forecaster, **SITE)
    expected = mean_cost(agents.MPC, forecaster=forecaster, **arguments)
    assert frame["cost"][0] == pytest.approx(expected)
    assert expected != pytest.approx(mean_cost(agents.MPC))
    assert frame["forecaster"][0] == frame.attrs["forecaster"] == forecaster


def test_agents_get_the_forecasts_that_they_were_trained_on():
    assert evaluate(["ppo-fitted", "mpc"], "none", **SITE).attrs["forecaster"] == "fitted"
    assert evaluate(["ppo", "mpc"], "none", **SITE).attrs["forecaster"] == "exact"
    with pytest.warns(UserWarning, match="fitted"):
        assert evaluate(["ppo", "ppo-fitted"], "none", **SITE).attrs["forecaster"] == "exact"
    usual = evaluate(layers="none", forecaster="fitted", **SITE)["agent"].tolist()
    assert usual[:2] == ["supervised-fitted", "ppo-fitted"]


def test_tables_and_the_report_name_the_forecasts(tmp_path, capsys):
    words = ["evaluate", "hysteresis", "--layers", "none", "--episode-steps", "48"]
    assert main(words) == 0
    assert "true future" in capsys.readouterr().out
    words += ["--report", str(tmp_path / "r.html")]
    assert main([*words, "--forecaster", "persistence", "--faults", "none", "freeze,start=9"]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert "(forecasts: persistence)" in text
        assert "(forecasts: persistence, frozen from step 9)" in text
        assert "exact" not in text.split("base64")[0]


def test_a_fault_that_never_begins_is_refused():
    with pytest.raises(ValueError, match=r"start=40 .* 40 steps"):
        evaluate("mpc", "none", "freeze,start=40", **SITE)


def test_a_policy_that_is_mostly_overridden_is_pointed_out(capsys):
    assert main(["evaluate", "on", "hysteresis", "--format", "csv", "--episode-steps", "96"]) == 0
    notes = capsys.readouterr().err
    assert "cost_shield overrides on " in notes
    assert "cost_shield overrides hysteresis" not in notes


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_json_keeps_what_each_version_held(version, capsys):
    stored = json.loads((FIXTURES / f"evaluation-v{version}.json").read_text(encoding="utf-8"))
    words = "evaluate greedy --layers cost_shield --faults noise=1 --format json"
    assert main(words.split()) == 0
    now = json.loads(capsys.readouterr().out)
    assert (now["format"], now["version"], stored["version"]) == (stored["format"], 3, version)
    for old, new in zip(*([x["conditions"], *x["results"]] for x in (stored, now)), strict=True):
        for key, value in old.items():
            assert new[key] == (pytest.approx(value) if isinstance(value, float) else value)
