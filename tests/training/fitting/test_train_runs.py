"""A run's folder: repeating, interrupting, resuming and replacing."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES

from soo_gym import agents
from soo_gym.training import TrainSettings, read_run, train
from soo_gym.training.cli import main

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

LOADS = 5 + 4 * np.sin(np.arange(1000) / 9)
SMALL = TrainSettings(data=LOADS, episode_steps=48, steps=1536, checkpoint_steps=512, hidden=(8,))
FILES = ["agent.npz", "checkpoint.npz", "curve.csv", "run.json"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def outcome(folder):
    """All that a run has computed, without its timings."""
    with np.load(folder / "checkpoint.npz", allow_pickle=False) as arrays:
        state = {name: arrays[name].tobytes() for name in arrays if name != "header"}
    curve = [point._replace(seconds=0) for point in read_run(folder).curve]
    return curve, state, (folder / "agent.npz").read_bytes()


def interrupt_after(step):
    def progress(done, total):
        if done > step:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    "changes",
    [
        {"agent": "supervised", "forecast_noise": 1},
        {"agent": "imitation"},
        {"agent": "ppo", "num_envs": 8, "layer": "dart:epsilon=2", "forecast_noise": 1},
        {"agent": "ppo", "num_envs": 8, "start_from": "supervised"},
        {"agent": "a2c", "num_envs": 16, "action_mode": "binary"},
        {"agent": "dqn", "num_envs": 128, "steps": 7680, "checkpoint_steps": 2560},
        {"agent": "sac", "env": "ServerScaling-v0", "num_envs": 256, "steps": 7680},
    ],
    ids=lambda changes: changes["agent"],
)
def test_a_resumed_run_is_the_unbroken_run(changes, tmp_path):
    settings = replace(SMALL, **changes)
    train(settings, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "broken", progress=interrupt_after(0.8 * settings.steps))
    assert not read_run(tmp_path / "broken").finished
    seen = []
    train(settings, tmp_path / "broken", resume=True, progress=lambda done, _: seen.append(done))
    assert seen[0] >= settings.steps * 2 / 3 and seen[-1] == settings.steps
    assert outcome(tmp_path / "broken") == outcome(tmp_path / "whole")


def test_seeds_differ_and_the_callers_generators_are_untouched(tmp_path):
    before = torch.get_rng_state().tolist(), torch.get_num_threads()
    for seed in (0, 1):
        train(replace(SMALL, agent="a2c", num_envs=16, seed=seed), tmp_path / str(seed))
    assert (torch.get_rng_state().tolist(), torch.get_num_threads()) == before
    assert outcome(tmp_path / "0")[1] != outcome(tmp_path / "1")[1]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_then_a_kill_then_resume(tmp_path):
    folder, steps = tmp_path / "run", ["--steps", "120000", "--checkpoint-steps", "3000"]
    flags = [*steps, "--episode-steps", "48", "--hidden", "8", "--augment", "0"]
    # A process that is started in the background inherits an ignored SIGINT.
    code = (
        "import signal, sys; from soo_gym.training.cli import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )

    def stopped(words, rows, signum):
        command = [sys.executable, "-c", code, "train", "--quiet", "-o", str(folder), *words]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while not (folder / "curve.csv").exists() or len(read_run(folder).curve) < rows:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            process.send_signal(signum)
            return process.communicate()[1], process.returncode

    message, status = stopped(flags, 3, signal.SIGINT)
    assert status == 130 and "--resume" in message and "Traceback" not in message
    assert stopped(["--resume"], len(read_run(folder).curve) + 2, signal.SIGKILL)[1] == -9
    killed = read_run(folder)
    assert not killed.finished and killed.curve[-1].step >= 12_000
    # The agent is written after the checkpoint, so the kill may leave it one behind.
    bests = [min(point.validation_cost for point in killed.curve[:end]) for end in (-1, None)]
    assert agents.load(folder).details["validation_cost"] in bests
    (folder / f".{'0' * 32}.partial.npz").write_bytes(b"PK")  # what a kill in mid-write leaves
    assert main(["train", "--quiet", "--resume", "-o", str(folder)]) == 0
    assert main(["train", "--quiet", "-o", str(tmp_path / "whole"), *flags]) == 0
    assert outcome(folder) == outcome(tmp_path / "whole")
    assert sorted(contents(folder)) == FILES


def test_a_folder_takes_one_training_at_a_time(tmp_path):
    refused = []

    def intrude(done, total):
        for options in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(BlockingIOError, match="in use"):
                train(replace(SMALL, seed=1), tmp_path, **options)
            refused.append(options)

    train(replace(SMALL, steps=512), tmp_path, progress=intrude)
    assert refused and sorted(contents(tmp_path)) == FILES
    assert read_run(tmp_path).settings.seed == agents.load(tmp_path).details["seed"] == 0


def test_the_command_records_file_flags_and_curve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("site.csv", LOADS, header="net_load", comments="")
    Path("s.toml").write_text('data = "site.csv"\nepisode_steps = 48\nseed = 1\nsteps = 1024\n')
    assert main(["train", "--config", "s.toml", "--seed", "2", "--checkpoint-steps", "512"]) == 0
    folder = tmp_path / "runs/supervised"
    record = json.loads((folder / "run.json").read_text())
    assert (record["settings"]["seed"], record["settings"]["steps"]) == (2, 1024)
    assert record["versions"]["numpy"] == np.__version__
    monkeypatch.chdir(folder)
    assert main(["train", "--resume", "--steps", "1536", "-o", "."]) == 0
    rows = list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))
    assert [row["step"] for row in rows] == ["0", "512", "1024", "1536"]
    assert f"{min(float(row['validation_cost']) for row in rows):,.1f}" in capsys.readouterr().out
    assert main(["train", "--resume", "-o", "typo"]) == 1
    assert "holds no run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {}, "--overwrite"),
        ({}, {"resume": True, "overwrite": True}, "not both"),
        ({"seed": 1}, {"resume": True}, "started with seed=0, not 1"),
        ({"data": LOADS + 1}, {"resume": True}, "other loads"),
        ({"episode_steps": 500}, {"overwrite": True}, "episode_steps=500.*validation"),
        ({"agent": "ppo", "layer": "shield"}, {"overwrite": True}, "layer must be one of"),
        (
            {"agent": "ppo", "start_from": "ppo", "forecast_steps": 3},
            {"overwrite": True},
            "10, not 3",
        ),
        ({"fleet": {"fuel_costs": [1] * 20}, "action_mode": "index"}, {"overwrite": True}, "level"),
    ],
)
def test_a_refusal_leaves_the_run_as_it_was(changes, options, message, tmp_path):
    train(replace(SMALL, steps=1), tmp_path)
    before = contents(tmp_path)
    with pytest.raises((ValueError, OSError), match=message):
        train(replace(SMALL, **changes), tmp_path, **options)
    assert contents(tmp_path) == before


def test_overwriting_touches_only_the_runs_own_files(tmp_path):
    (tmp_path / "tensorboard").mkdir()
    theirs = [
        tmp_path / name for name in ("notes.txt", "old.npz", "tensorboard/events.out.tfevents.1")
    ]
    for path in theirs:
        path.write_text("mine")
    train(SMALL, tmp_path)
    train(replace(SMALL, seed=5, steps=512), tmp_path, overwrite=True)
    assert [path.read_text() for path in theirs] == ["mine"] * 3
    assert (read_run(tmp_path).settings.seed, len(read_run(tmp_path).curve)) == (5, 2)


@pytest.mark.parametrize("name", FILES)
def test_a_strangers_file_is_never_replaced(name, tmp_path):
    (tmp_path / name).write_text("{}")
    for options in ({}, {"overwrite": True}, {"resume": True}):
        with pytest.raises((ValueError, OSError), match=r"not a (soo-gym )?run"):
            train(SMALL, tmp_path, **options)
    assert contents(tmp_path) == {name: b"{}"}


def test_derived_files_come_back_and_a_damaged_checkpoint_is_named(tmp_path):
    train(SMALL, tmp_path)
    before = contents(tmp_path)
    (tmp_path / "agent.npz").unlink()
    (tmp_path / "curve.csv").write_bytes("é;2\n".encode("cp1252"))
    train(SMALL, tmp_path, resume=True)
    assert contents(tmp_path) == before
    (tmp_path / "checkpoint.npz").write_bytes(before["checkpoint.npz"][:500])
    with pytest.raises(ValueError, match=r"checkpoint\.npz is damaged"):
        train(SMALL, tmp_path, resume=True)
    assert (tmp_path / "agent.npz").read_bytes() == before["agent.npz"]


def test_divergence_is_explained_and_the_best_checkpoint_stays(tmp_path):
    with pytest.raises(ValueError, match=r"diverged.*lower learning_rate"):
        train(replace(SMALL, agent="ppo", num_envs=8, learning_rate=1e12), tmp_path)
    assert agents.load(tmp_path).details["step"] == 0


def test_a_run_of_format_1_still_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v1", tmp_path / "run")
    before = read_run(folder)
    train(replace(before.settings, steps=61_000), folder, resume=True)
    *earlier, last = read_run(folder).curve
    assert earlier == before.curve and last.step == 61_000
    assert last.validation_cost == pytest.approx(earlier[-1].validation_cost, rel=0.02)


def test_tensorboard_gets_the_curve_once(tmp_path):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    train(replace(SMALL, steps=512), tmp_path)
    train(SMALL, tmp_path, resume=True)
    events = reader.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    costs = [point.validation_cost for point in read_run(tmp_path).curve]
    assert [event.value for event in events.Scalars("validation_cost")] == pytest.approx(costs)
