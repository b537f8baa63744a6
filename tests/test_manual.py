"""The code in the README, the docs and examples/ runs, and the links lead somewhere."""

import re
import shutil
import warnings
from pathlib import Path

import pytest
from manual_support import SHORT_SITE, check_without_running, commands_of, shortened, write_files
from matplotlib.figure import Figure
from process_support import run_script

from soo_gym.training.cli import main
from soo_gym.training.sweeps import pools

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in PAGES if "_build" not in page.parts]


def blocks(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def shell_blocks(page):
    return blocks(page, "sh|bash|shell")


def numbers(text):
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path):
    code = re.sub(r"\.learn\(\d+_000[_\d]*\)", ".learn(1)", blocks(page))  # one rollout
    if re.search(r"stable_baselines3|\b(train|sweep)\(", code):
        pytest.importorskip("stable_baselines3")
    write_files(tmp_path, code)
    (tmp_path / "page.py").write_text(code + "\nprint('finished')", encoding="utf-8")
    assert run_script("page.py", tmp_path).endswith("finished\n")


@pytest.mark.skipif(not shutil.which("bash"), reason="the blocks are for bash")
@pytest.mark.parametrize("page", list(filter(shell_blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_commands_run(page, tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    script = shell_blocks(page)
    write_files(tmp_path, script + SHORT_SITE)
    for name in re.findall(r"Save this as `(\w+\.toml)`", page.read_text(encoding="utf-8")):
        (tmp_path / name).write_text(blocks(page, "toml"), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for pool in ("on_processes", "on_cluster"):  # the sweep's own tests start real ones
        monkeypatch.setattr(pools, pool, in_this_process)
    monkeypatch.setattr(Figure, "draw", lambda *_: None)  # blank pictures; others test the drawing
    commands = commands_of(script)
    assert commands
    for program, *words in commands:
        if program != "soo-gym":
            check_without_running(program, words)
        elif not any(word.startswith("logs/") for word in words):  # `make integrations` has these
            with warnings.catch_warnings(action="ignore"):  # they are printed for the reader
                assert main(shortened(words)) == 0, (words, capsys.readouterr().err)


def in_this_process(function, jobs, _):
    return (pools.attempt(function, *job) for job in jobs.items())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_resolve(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["wrap_a_policy", "own_problem"])
def test_the_shield_improves_a_flawed_policy(name, tmp_path):
    alone, shielded, *_ = numbers(run_script(ROOT / f"examples/{name}.py", tmp_path))
    assert 0 < shielded < 0.7 * alone


def test_gymnasium_tools(tmp_path):
    recorded, first_process, _ = numbers(run_script(ROOT / "examples/gymnasium_tools.py", tmp_path))
    assert recorded == first_process > 0
    assert (tmp_path / "videos/rl-video-episode-0.mp4").stat().st_size > 5000


@pytest.mark.parametrize("name", ["own_site", "own_grid_site"])
def test_from_files_to_a_report(name, tmp_path):
    pytest.importorskip("stable_baselines3")
    assert "cost_shield" in run_script(ROOT / f"examples/{name}.py", tmp_path)
    (report,) = tmp_path.rglob("*.html")
    assert "cost_shield" in report.read_text(encoding="utf-8")
