"""What `make` does before anything else, and a clone that has no symbolic links."""

import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INSTALL = runpy.run_path(str(ROOT / "scripts/install.py"))
posix = pytest.mark.skipif(sys.platform == "win32", reason="make's environment has a bin folder")


def pretend_environment(folder, script):
    """A folder whose Python is a shell script that notes how it was called."""
    (folder / "bin").mkdir()
    for name in ("python", "pip"):
        (folder / "bin" / name).write_text(f'#!/bin/sh\necho "$@" >> "{folder}/calls"\n{script}\n')
        (folder / "bin" / name).chmod(0o755)
    return str(folder)


def test_an_old_python_is_told_so_before_anything_is_made(tmp_path, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["requires-python"] == ">={}.{}".format(*INSTALL["NEEDED"])
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="make PYTHON="):
        patch.setattr(sys, "version_info", (3, 10, 13))
        INSTALL["main"](str(tmp_path / ".venv"), "train")
    assert list(tmp_path.iterdir()) == []


@posix
def test_an_old_pythons_environment_is_not_reused(tmp_path):
    with pytest.raises(SystemExit, match="made with an older one"):
        INSTALL["main"](pretend_environment(tmp_path, "exit 1"), "train")
    assert "pip" not in (tmp_path / "calls").read_text()


@posix
@pytest.mark.parametrize("wheel", [True, False])
def test_the_pin_is_dropped_aloud_where_torch_has_no_wheel(wheel, tmp_path, capsys):
    refusal = 'case "$*" in *torch) echo No matching distribution >&2; exit 1;; esac'
    INSTALL["main"](pretend_environment(tmp_path, "" if wheel else refusal), "train")
    last = (tmp_path / "calls").read_text().splitlines()[-1]
    assert last.endswith("--editable .[train]")
    assert ("constraints.txt" in last) == wheel
    assert ("no wheel" in capsys.readouterr().err) != wheel


def test_a_clone_without_links_imports(tmp_path):
    for name in ("soo_gym", "agents", "training", "wrappers"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True)
        if name != "soo_gym":
            (tmp_path / "soo_gym" / name).unlink()
            (tmp_path / "soo_gym" / name).write_text(f"../{name}")
    code = """
import soo_gym.training.cli, soo_gym.wrappers.vector
soo_gym.agents.load("ppo")
print(soo_gym.agents.__file__)
"""
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert Path(found.strip()).samefile(tmp_path / "agents/__init__.py")
