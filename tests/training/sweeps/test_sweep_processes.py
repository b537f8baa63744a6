"""What becomes of a sweep's workers and its folder when others interfere."""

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
