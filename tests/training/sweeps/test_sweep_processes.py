"""What becomes of a sweep's workers and its folder when others interfere."""

import itertools
import signal
import subprocess
import sys

import numpy as np
import pytest

from soo_gym._support.locks import locked
from soo_gym.training import sweep

PARENT = """
import pathlib, sys, tempfile, time
from soo_gym.training.sweeps import pools

def job(folder):
    with tempfile.TemporaryDirectory(dir=folder):
        print("working", flush=True)
        for _ in range(600):
            time.sleep(0.1)
        pathlib.Path(folder, "outlived").touch()

if __name__ == "__main__":
    list(pools.on_processes(job, {"only": sys.argv[1]}, workers=1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_clean_up_and_end_with_their_sweep(name, tmp_path):
    (script := tmp_path / "parent.py").write_text(PARENT)
    with subprocess.Popen([sys.executable, script, tmp_path], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"working\n"
        parent.send_signal(getattr(signal, name))
        parent.stdout.read()  # ends once the worker, which shares the pipe, has ended
    assert list(tmp_path.iterdir()) == [script]


def test_a_folder_takes_one_sweep_at_a_time(tmp_path):
    settings = {"data": 5 + np.sin(np.arange(1000)), "episode_steps": 48}
    with locked(tmp_path), pytest.raises(BlockingIOError, match="in use by another"):
        sweep({"seed": [0]}, tmp_path, settings)
    assert list(tmp_path.iterdir()) == []


UNGUARDED = """
import math
from soo_gym.training.sweeps import pools

class Own(float): ...

print("started")
for job in pools.on_processes(math.sqrt, {"own": Own(9), "plain": 4}, workers=1):
    print(job.name, job.result, job.error)
"""


def lines_of(folder, *arguments, **options):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize("arguments", [["-"], ["script.py"], ["-m", "script"]])
def test_a_script_needs_no_file_and_no_guard(arguments, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    started, own, plain = lines_of(tmp_path, *arguments, input=UNGUARDED)
    assert (started, plain) == ("started", "plain 2.0 ")
    assert "'Own'" in own and "in a module" in own


def test_work_outside_a_scripts_guard_is_named(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED + 'if __name__ == "__main__": pass')
    last = lines_of(tmp_path, "script.py")[-1]
    assert "script.py" in last and "__main__" in last


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"seed": range(10**9)}, "'seed'.* 100,000"),
        ({"seed": itertools.count()}, "'seed'.* 100,000"),
        ({"seed": range(10**4), "steps": range(1, 10**4 + 1)}, "100,000, got 10,000 × 10,000"),
    ],
)
def test_a_grid_has_a_limit(grid, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        sweep(grid, tmp_path)
