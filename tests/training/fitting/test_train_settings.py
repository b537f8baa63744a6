"""Settings from Python, TOML and flags. None of this needs torch."""

import dataclasses

import pytest
from support import FIXTURES

from soo_gym import Fleet
from soo_gym._support import extras
from soo_gym.training import TrainSettings, read_run
from soo_gym.training.cli import main

SERVERS = "ServerScaling-v0"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"agent": "pp0"}, "agent must be one of"),
        ({"steps": 0}, "steps must be an integer >= 1"),
        ({"steps": 1.5}, "steps must be an integer"),
        ({"seed": -1}, "seed must be"),
        ({"hidden": 64}, "hidden must be a list"),
        ({"forecast_noise": float("nan")}, "forecast_noise must be"),
        ({"discount": 2}, "discount.*got 2"),
        ({"data": 5}, "data.*got 5"),
        ({"observe_budget": "no"}, "observe_budget.*'no'"),
        ({"layer": "cost_shield"}, "supervised.*layer.*ppo"),
        ({"agent": "ppo", "observe_budget": True, "layer": "aos"}, "needs layer cost_shield"),
        ({"agent": "ppo", "override_penalty": 1}, "needs a layer"),
        ({"agent": "dqn", "action_mode": "binary"}, "dqn.*binary"),
        ({"agent": "dqn", "start_from": "supervised"}, "start_from.*ppo"),
        ({"agent": "sac"}, "sac.*continuous"),
        ({"env": SERVERS}, "continuous.*sac"),
        (
            {"env": SERVERS, "agent": "ppo", "fleet": {}},
            "fleet.*ServerScaling-v0",
        ),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(ValueError, match=message):
        TrainSettings(**values)


@pytest.mark.parametrize(
    ("agent", "size", "unequal", "mode"),
    [
        ("supervised", 6, False, "level"),
        ("supervised", 10, True, "index"),
        ("supervised", 100, True, "level"),
        ("imitation", 100, True, "binary"),
        ("ppo", 10, True, "level"),
    ],
)
def test_defaults_suit_the_fleet(agent, size, unequal, mode):
    fleet = Fleet([1] * size, range(1, size + 1) if unequal else 2)
    settings = TrainSettings(agent=agent, fleet=fleet.arguments()).resolved()
    assert (settings.action_mode, settings.fleet) == (mode, fleet)
    assert settings.steps >= 5 * settings.checkpoint_steps
    assert settings.resolved() == settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_sets_fields_and_paths_follow_the_file(encoding, tmp_path):
    lines = ['agent = "ppo"', "steps = 2e6", "forecast-noise = 1", "hidden = [8, 4]", "seed = 1"]
    lines += ['data = "site.csv"', 'start_from = "supervised"', "[fleet]", "fuel_costs = [1, 2]"]
    (tmp_path / "s.toml").write_bytes("\r\n".join(lines).encode(encoding))
    assert TrainSettings.from_toml(tmp_path / "s.toml", seed=7) == TrainSettings(
        agent="ppo",
        steps=2_000_000,
        forecast_noise=1.0,
        hidden=(8, 4),
        seed=7,
        data=str(tmp_path / "site.csv"),
        start_from="supervised",
        fleet={"fuel_costs": [1, 2]},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stesp = 5", "unknown setting 'stesp'; did you mean 'steps'"),
        ("[train]\nsteps = 5", "unknown setting 'train'"),
        ("# nothing", "holds no settings"),
        ("agent = ppo", "not valid TOML.*line 1"),
        ("num-envs = 1\nnum_envs = 2", "given twice"),
    ],
)
def test_a_bad_toml_file_is_named(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"s\.toml.*{message}"):
        TrainSettings.from_toml(tmp_path / "s.toml")


def test_help_lists_every_setting(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    text = capsys.readouterr().out
    assert all(f"--{f.name.replace('_', '-')}" in text for f in dataclasses.fields(TrainSettings))


def test_a_missing_extra_is_one_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert main(["train", "-o", str(tmp_path / "run")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "needs the train extra" in line and not (tmp_path / "run").exists()


def test_a_run_of_format_1_still_opens():
    run = read_run(FIXTURES / "run-v1")
    assert (run.settings.agent, run.settings.seed, run.finished) == ("supervised", 3, True)
    assert [point.step for point in run.curve] == [0, 30_000, 60_000]
    assert run.curve[0].training_loss is None
    assert run.curve[-1].validation_cost < run.curve[0].validation_cost
