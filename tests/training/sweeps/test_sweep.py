"""Sweeps on local processes and on a real Dask cluster, all on the loopback address."""

import json
import multiprocessing
import operator
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES

from soo_gym import agents
from soo_gym.data import grid_site
from soo_gym.training import TrainSettings, evaluate, sweep
from soo_gym.training.cli import main
from soo_gym.training.fitting.settings import read_settings
from soo_gym.training.sweeps import pools
from soo_gym.training.sweeps.stored_cell import Cell, EvaluationRequest, run_job

RELEASED = FIXTURES / "sweep-v1"
SETTINGS = read_settings(RELEASED / "settings.toml") | {"steps": 8192}
GRID = {"agent": ["imitation", "ppo"], "seed": [0, 1]}
OPTIONS = {"layers": ["none", "dart"], "faults": ["exact", "noise=2"]}
REQUEST = EvaluationRequest("validation", ["none"], ["exact"], 5.0)

# Dask listens on every interface and looks for a public route unless every host is given.
NODE = """
import asyncio, sys
from distributed import Scheduler, Worker

def loopback_only(event, arguments):
    if event in ("socket.bind", "socket.connect") and arguments[1][0] != "127.0.0.1":
        raise SystemExit(f"refused {event} {arguments[1]}")

async def serve(*scheduler):
    local = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(*scheduler, nthreads=1, **local) if scheduler else Scheduler(**local) as node:
        print(node.address, flush=True)
        await node.finished()

sys.addaudithook(loopback_only)
asyncio.run(serve(*sys.argv[1:]))
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture
def local_jobs(monkeypatch):
    """Run jobs in this process, which saves importing torch again, and list what they were."""
    seen = []

    def here(function, jobs, workers):
        seen.extend(jobs.values())
        yield from (pools.attempt(function, *job) for job in jobs.items())

    monkeypatch.setattr(pools, "on_processes", here)
    return seen


@pytest.fixture
def released(tmp_path, monkeypatch):
    """A moved copy of a sweep that the first release wrote, and the command that made it."""
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "moved"))
    return ["sweep", "--config", "settings.toml", "--vary", "seed", "0", "-o", "."]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers' processes by theirs. Each has its own folder."""
    pytest.importorskip("distributed")

    def start(name, *arguments):
        (tmp_path / name).mkdir()
        process = subprocess.Popen(
            [sys.executable, "-c", NODE, *arguments],
            cwd=tmp_path / name,
            env=os.environ | {"TMPDIR": str(tmp_path / name)},
            stdout=subprocess.PIPE,
            text=True,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        address = process.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return address, process

    with ExitStack() as stack:
        scheduler, _ = start("scheduler")
        yield scheduler, dict(start(name, scheduler) for name in ("first", "second"))


def test_an_exception_or_a_crash_fails_only_its_job():
    jobs = {
        "before": partial(int, "1"),
        "raises": partial(operator.truediv, 1, 0),
        "dies": partial(os._exit, 3),
        "after": partial(int, "2"),
    }
    assert list(pools.on_processes(operator.call, jobs, workers=1)) == [
        ("before", 1, ""),
        ("raises", None, "ZeroDivisionError: division by zero"),
        ("dies", None, "its process died with exit code 3"),
        ("after", 2, ""),
    ]
    assert not multiprocessing.active_children()


def test_stopping_early_ends_the_workers_quietly(capfd):
    outcomes = pools.on_processes(time.sleep, {"quick": 0, "slow": 600}, workers=2)
    assert next(outcomes).name == "quick"
    outcomes.close()
    assert not multiprocessing.active_children()
    assert capfd.readouterr().err == ""


def test_local_and_dask_agree_though_each_loses_a_worker(tmp_path, cluster, request):
    pytest.importorskip("stable_baselines3")
    from distributed import Client

    scheduler, workers = cluster
    settings = SETTINGS | {"learning_rate": 0.01}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, GRID, tmp_path / "local", settings, workers=1, **OPTIONS)
        until(multiprocessing.active_children)[0].kill()
        wounded = running.result()
        assert wounded["error"].str.contains("process died").tolist() == [True] + [False] * 12
        jobs = request.getfixturevalue("local_jobs")
        local = sweep(GRID, tmp_path / "local", settings, **OPTIONS)
        assert (len(jobs), local.attrs["trained"]) == (1, 1)

        options = OPTIONS | {"scheduler": scheduler}
        running = thread.submit(sweep, GRID, tmp_path / "dask", settings, **options)
        victim = next(iter(workers))
        with Client(scheduler, set_as_default=False) as client:
            until(lambda: list((tmp_path / "first").glob("soo-gym-*")))  # it is inside a cell
            assert client.processing()[victim]
            workers[victim].kill()
            remote = running.result(timeout=300)
            assert list(client.nthreads()) == list(workers)[1:]

    assert len(remote) == 16
    assert (remote["error"] == "").all()
    pd.testing.assert_frame_equal(
        *(x.drop(columns="cell") for x in (local, remote)), check_exact=True
    )
    for ours, theirs in zip(local["cell"], remote["cell"], strict=True):
        assert Path(ours, "agent.npz").read_bytes() == Path(theirs, "agent.npz").read_bytes()
    assert remote["cost"][0] != remote["cost"][4]  # the seeds differ
    scenario = {name: SETTINGS[name] for name in ("data", "episode_steps", "forecast_steps")}
    again = evaluate(remote["cell"][0], split="validation", **OPTIONS, **scenario)
    assert again["cost"].tolist() == remote["cost"][:4].tolist()


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            sweep({"seed": [0]}, tmp_path, SETTINGS, scheduler=address)


def test_a_released_cell_is_kept_and_needs_no_training(released, local_jobs, capsys):
    (path,) = Path("cells").glob("*/cell.json")
    (stored,) = json.loads(path.read_text())["evaluations"]
    assert main(released) == 0
    assert not local_jobs
    out = capsys.readouterr().out
    assert "0 trained, 1 kept, 0 failed" in out
    assert f"{stored['results'][0]['vs_optimum']:.3f}" in out
    assert "validation split" in out

    assert main([*released, "--faults", "exact", "bias=1"]) == 0
    assert "0 trained" in capsys.readouterr().out
    assert pd.read_csv("results.csv")["cost"][0] == pytest.approx(stored["results"][0]["cost"])
    assert len(json.loads(path.read_text())["evaluations"]) == 2


def test_cells_of_all_versions_stand_side_by_side(released, local_jobs, capsys):
    shutil.copytree(FIXTURES / "sweep-v2/cells", "cells", dirs_exist_ok=True)
    shutil.copytree(FIXTURES / "sweep-v3/cells", "cells", dirs_exist_ok=True)
    assert main([*released, "--vary", "step_minutes", "15", "30"]) == 0
    short, long = pd.read_csv("results.csv")["unserved_mwh"]
    assert long == pytest.approx(2 * short) and short > 0  # the same undated rows, twice as long
    assert main([*released, "--vary", "forecaster", "exact", "persistence"]) == 0
    assert not local_jobs
    out = capsys.readouterr().out
    assert "(forecasts: exact)" in out and "(forecasts: persistence)" in out
    results = pd.read_csv("results.csv")
    assert results["forecaster"].tolist() == ["exact", "persistence"]
    assert results["cost"].nunique() == 2
    assert not results[["drift", "freeze", "start", "optimum_gap"]].any(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: "[]", "is not a soo-gym sweep cell"),
        (lambda text: text.replace('"vs_greedy"', '"other"'), "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade soo-gym"),
    ],
)
def test_an_unreadable_cell_is_reported_and_left_alone(released, change, message, capsys):
    (path,) = Path("cells").glob("*/cell.json")
    path.write_text(text := change(path.read_text()))
    assert main(released) == 1
    assert message in capsys.readouterr().err
    assert path.read_text() == text


def test_a_failed_cell_is_reported_and_the_others_stand(released, capsys):
    assert main([*released, "--vary", "layer", "none", "cost_shield"]) == 1
    out = capsys.readouterr().out
    assert "failed: seed=0 trained_in=cost_shield: imitation" in out
    assert "0 trained, 1 kept, 1 failed" in out
    assert pd.read_csv("results.csv")["vs_optimum"].notna().tolist() == [True, False]


def test_cells_are_keyed_by_content_and_not_by_path(tmp_path):
    def key(**changes):
        return Cell(TrainSettings(**SETTINGS | changes), REQUEST, tmp_path).key

    loads = pd.read_csv(SETTINGS["data"])["net_load"].tolist()
    (tmp_path / "fleet.toml").write_text("switching_costs = 8\n")
    agents.load("ppo").save(tmp_path / "start.npz")
    assert key() == key(data=loads) == key(fleet=tmp_path / "fleet.toml") == key(steps=8192.0)
    assert key(agent="ppo", start_from="ppo") == key(agent="ppo", start_from=tmp_path / "start.npz")
    others = [{"data": [*loads[:-1], 0]}, {"fleet": {"switching_costs": 7}}, {"seed": 1}, {}]
    assert key() == key(forecaster="exact")
    others += [{"forecaster": name} for name in ("fitted", "persistence")]
    others += [{"forecaster": np.full((len(loads), 2), value)} for value in (1.0, 2.0)]
    others += [{"agent": "ppo", "start_from": name} for name in (None, "ppo", "supervised")]
    assert len({key(**changes) for changes in others}) == len(others)


def test_a_job_carries_its_starting_network_and_loads(tmp_path):
    pytest.importorskip("stable_baselines3")
    start = agents.load("supervised")
    start.save(tmp_path / "start.npz")
    data = shutil.copy(SETTINGS["data"], tmp_path)
    short = {"steps": 256, "num_envs": 4, "augment": 0, "episode_steps": 24}
    settings = TrainSettings(agent="ppo", start_from=tmp_path / "start.npz", data=data, **short)
    job = Cell(settings, REQUEST, tmp_path).job()
    shutil.rmtree(tmp_path)
    assert run_job(job).evaluation["results"][0]["vs_optimum"] < 1.1


def test_an_agent_that_sees_the_budget_is_evaluated_in_its_shield(tmp_path, local_jobs):
    pytest.importorskip("stable_baselines3")
    short = {"agent": "ppo", "layer": "cost_shield", "steps": 256, "num_envs": 4}
    grid, layers = {"observe_budget": [False, True]}, ["none", "cost_shield"]
    frame = sweep(grid, tmp_path, SETTINGS | short, layers=layers)
    assert frame["layer"].tolist() == ["none", "cost_shield", "cost_shield"]
    site = {name: SETTINGS[name] for name in ("data", "episode_steps", "forecast_steps")}
    again = evaluate(frame["cell"][2], split="validation", **site)
    assert again[["layer", "cost"]].to_numpy().tolist() == [["cost_shield", frame["cost"][2]]]
    with pytest.raises(ValueError, match=r"budget.* cost_shield, not 'aos'"):
        evaluate(frame["cell"][2], "aos", **site)


def test_a_sweep_on_the_servers(tmp_path, local_jobs):
    pytest.importorskip("stable_baselines3")
    short = {"env": "ServerScaling-v0", "agent": "ppo", "steps": 256, "num_envs": 4}
    frame = sweep({"seed": np.arange(1)}, tmp_path, SETTINGS | short, layers=["none", "aobd"])
    assert frame[["seed", "layer"]].to_numpy().tolist() == [[0, "none"], [0, "aobd"]]
    assert 1 < frame["vs_optimum"][1] <= 1.5 * frame["vs_optimum"][0]  # AOBD's consistency
    assert frame["fuel"].isna().all()


def test_values_on_the_command_line_take_their_settings_types(released, local_jobs):
    vary = {"hidden": "16", "learning-rate": ".05", "steps": "4e4", "observe_budget": "False"}
    assert main(released + [word for pair in vary.items() for word in ("--vary", *pair)]) == 0
    assert not local_jobs


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--vary", "sed", "1"], "did you mean 'seed'"),
        (["--vary", "seed", "1"], "given twice"),
        (["--vary", "steps=1,2"], "as in --vary seed 0 1 2"),
        (["--vary", "steps", "many"], "'many'"),
        (["--layers", "shield"], "layer must be one of"),
        (["--workers", "1", "--scheduler", "tcp://127.0.0.1:0"], "not both"),
    ],
)
def test_mistakes_are_named(released, words, message, capsys):
    assert main(released + words) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "6ac96c5ac0524823"),
        ({"agent": "ppo"}, "e9cdc57bf64a3274"),
        ({"agent": "a2c", "start_from": "supervised"}, "f121e7eb3dc7ac0b"),
        ({"fleet": {"fuel_costs": [1] * 20, "capacities": range(1, 21)}}, "98d1916d4bb36cad"),
        ({"agent": "sac", "env": "ServerScaling-v0"}, "6a8ebcd1084ffe75"),
        ({"agent": "ppo", "layer": "cost_shield"}, "fb8df245e7c8b5eb"),
    ],
)
def test_the_first_releases_keys_are_found(settings, key, tmp_path):
    fresh = Cell(TrainSettings(**settings), REQUEST, tmp_path)
    assert (fresh.key == key) == ("layer" not in settings)  # a new one learns from the advice
    (tmp_path / "cells" / key).mkdir(parents=True)
    assert Cell(TrainSettings(**settings), REQUEST, tmp_path).key == key


DIESEL = {"name": "diesel", "count": 2, "capacity": 4, "min_output": 1, "no_load_cost": 60}
DIESEL |= {"marginal_cost": 210, "start_cost": 50, "min_up_hours": 1, "outage_rate": 0.02}
BATTERY = {"energy": 6, "power": 2, "wear_cost": 15, "initial_energy": 3}
PLANT = {"value_of_lost_load": 2000, "generator": [DIESEL], "battery": BATTERY}
HYBRID = {"env": "HybridMicrogrid-v0"}


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (HYBRID, "c72d47289f2fe41f"),
        (HYBRID | {"agent": "sac", "forecaster": "exact"}, "3fb082e4d53afc7c"),
        (HYBRID | {"plant": PLANT}, "d4b0dbda4b1ed668"),
        (HYBRID | {"plant": PLANT, "agent": "ppo", "layer": "cost_shield"}, "0689b7442cb90ec6"),
        ({"forecaster": "fitted"}, "33cd3796827238bc"),
        ({"episode_steps": 96}, "771ccbab38c92958"),
    ],
)
def test_the_second_releases_keys_are_kept(settings, key, tmp_path):
    assert Cell(TrainSettings(**settings), REQUEST, tmp_path).key == key


def test_the_step_and_the_prices_count_in_a_key_only_where_they_matter(tmp_path):
    def key(data, **settings):
        return Cell(TrainSettings(data=data, **settings), REQUEST, tmp_path).key

    site, grid = grid_site(), {"env": "GridMicrogrid-v0"}
    dearer, later = replace(site, price=site.price + 1), replace(site, start=site.time(96))
    assert key(site) == key(dearer) == key(site, step_minutes=15)
    assert key(site.net_load, episode_steps=96) != key(
        site.net_load, episode_steps=96, step_minutes=60
    )
    assert key(site, **grid) == key(None, **grid)
    assert len({key(each, **grid) for each in (site, dearer, later)}) == 3


def test_a_stored_gap_gets_todays_definition(released):
    (path,) = Path("cells").glob("*/cell.json")
    record = json.loads(path.read_text())
    record["evaluations"][0]["conditions"] |= {"optimum_cost": 100, "optimum_lower_bound": 80}
    path.write_text(json.dumps(record))
    assert sweep({"seed": [0]}, ".", read_settings("settings.toml"))["optimum_gap"][0] == 0.25
