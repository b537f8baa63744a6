"""What every subcommand has in common."""

import json
import re
import subprocess
import sys
import warnings

import pytest

from soo_gym._support import extras
from soo_gym.training.cli import COMMANDS, main
from soo_gym.training.evaluation import comparison

WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "distributed", "scipy"]))
from soo_gym.training.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert capsys.readouterr().out.startswith(f"usage: soo-gym {command}")


def test_no_command_lists_them(capsys):
    assert main([]) == 2
    listing = capsys.readouterr().err
    assert all(command in listing for command in COMMANDS)


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\n  lines"), 1, "two lines"),
        (FileNotFoundError(2, "No such file", "a.toml"), 1, "a.toml: No such file"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_mistake_is_one_line(error, status, line, capsys, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(comparison, "evaluate", fail)
    assert main(["evaluate"]) == status
    assert capsys.readouterr() == ("", f"soo-gym evaluate: {line}\n")


@pytest.mark.parametrize("words", [["demo"], ["sweep", "--vary", "seed", "0"]])
def test_a_missing_extra_names_its_install_command(words, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert main(words) == 1
    assert capsys.readouterr().err.endswith('pip install ".[train]"\n')
    assert not list(tmp_path.iterdir())


def test_shipped_agents_need_no_extra_and_ignore_the_users_own_agents_module(tmp_path):
    (tmp_path / "agents.py").write_text("def idle(observation):\n    return [0] * 6\n")
    words = ["evaluate", "supervised", "agents:idle", "--layers", "none", "--format", "json"]
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    shipped, idle = (row["vs_optimum"] for row in json.loads(done.stdout)["results"])
    assert 1 < shipped < 1.03
    assert idle == pytest.approx(3.248, abs=1e-3)


def test_a_closed_pipe_is_not_an_error_message(tmp_path):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, "evaluate", "off", "--format", "csv"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.filterwarnings("always")
def test_a_warning_is_printed_once(capsys, monkeypatch):
    def warn(*arguments, **options):
        for text in "twice", "other", "twice":
            warnings.warn(text, stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr(comparison, "evaluate", warn)
    main(["evaluate"])
    assert re.findall("warning: (.*)", capsys.readouterr().err) == ["twice", "other"]
