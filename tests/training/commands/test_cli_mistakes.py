"""Slips on the command line lose nothing and say what is wrong."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import FIXTURES

from soo_gym.training.cli import main

GREEDY = "evaluate greedy --layers none"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    shutil.copytree(FIXTURES / "run-v1", "run")
    shutil.copy(FIXTURES / "site-v1.csv", "results.csv")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate run --report run/agent.npz", "also an input"),
        ("evaluate run -o run/run.json", "also an input"),
        (f"{GREEDY} --report results.csv", "must end in .html"),
        ("sweep --vary seed 0 --data results.csv -o .", "over results.csv"),
        (f"{GREEDY} --data ~nobody-has-this-name.csv", "~nobody-has-this-name.csv"),
        ("data import results.csv -o out.xlsx", "site.csv"),
        ("data show results.csv --plot results.csv/a.png", "results.csv is not a folder"),
        (f"{GREEDY} --data results.csv", "--episode-steps"),
    ],
)
def test_a_slip_is_refused_and_no_file_changes(command, message, capsys):
    before = contents()
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert contents() == before


def test_resuming_without_a_checkpoint_keeps_the_agent(capsys):
    pytest.importorskip("stable_baselines3")
    Path("run/checkpoint.npz").unlink()
    before = contents()
    assert main(["train", "--resume", "-o", "run"]) == 1
    assert "no checkpoint.npz" in capsys.readouterr().err
    assert contents() == before


def test_a_sweep_names_its_damaged_agent(monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "sweep-v1", "sweep"))
    (agent,) = Path().glob("cells/*/agent.npz")
    agent.write_bytes(agent.read_bytes()[:99])
    assert main(["sweep", "--config", "settings.toml", "--vary", "seed", "0", "-o", "."]) == 1
    assert f"{agent} is damaged" in capsys.readouterr().err


def test_a_policy_that_prints_or_exits(capsys):
    Path("noisy_policy.py").write_text(
        "def talk(o):\n print('hi')\n return [0] * 6\nfrom sys import exit\n"
    )
    options = ["--layers", "none", "--episode-steps", "8", "--split", "validation"]
    assert main(["evaluate", "noisy_policy:talk", "--format", "json", *options]) == 0
    assert json.loads(capsys.readouterr().out)["results"][0]["fuel"] == 0
    assert main(["evaluate", "noisy_policy:exit", *options]) == 1
    assert "raised SystemExit" in capsys.readouterr().err


def test_a_fleet_of_the_wrong_size_is_pointed_out(capsys):
    Path("tiny.toml").write_text("capacities = 0.001")
    assert main([*GREEDY.split(), "--fleet", "tiny.toml"]) == 0
    assert "dispatch hardly matters" in capsys.readouterr().err


def test_the_home_folder_in_outputs(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert main([*GREEDY.split(), "-o", "~/a.csv"]) == 0
    assert main(["data", "show", "results.csv", "--plot", "~/picture"]) == 0
    assert Path("home/a.csv").read_text().startswith("agent,")
    assert Path("home/picture").read_bytes().startswith(b"\x89PNG")


def test_help_on_a_stream_without_greek_letters():
    code = "from soo_gym.training.cli import main; main(['reproduce', '--help'])"
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"--deltas" in subprocess.check_output([sys.executable, "-c", code], env=environment)


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("evaluate nobody --seed 1 --seed 2", "only 2 counts"),
        ("evaluate nobody --layers aos --layers dart", "only 'dart' counts; list"),
        ("train --steps 5 --steps 0", "train: warning: --steps"),
        ("data import --demand none.csv -o a.csv -o b.csv", "only 'b.csv' counts"),
    ],
)
def test_a_repeated_option_is_pointed_out(words, warning, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 1
    assert warning in capsys.readouterr().err
