"""The code in the README, the docs and examples/ runs, and the links lead somewhere."""

import re
from pathlib import Path

import pytest
from process_support import run_script

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPORTS = {  # the files that docs/own-data.md takes the reader to have
    "load.csv": "time,Load [MW]\n2024-01-01 00:00,3\n2024-01-01 00:15,4\n2024-01-01 00:30,5\n",
    "scada.csv": "time,Turbine,P_avg\n2024-01-01 00:00,T1,510\n2024-01-01 00:00,T2,480\n",
}


def blocks(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def numbers(text):
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path):
    code = "\n".join(blocks(page))
    if re.search(r"stable_baselines3|\b(train|sweep)\(", code):
        pytest.importorskip("stable_baselines3")
    for name, text in (EXPORTS | {"page.py": code + "\nprint('finished')"}).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert run_script("page.py", tmp_path).endswith("finished\n")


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


def test_own_site(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert "cost_shield" in run_script(ROOT / "examples/own_site.py", tmp_path)
    (report,) = tmp_path.rglob("*.html")
    assert "cost_shield" in report.read_text(encoding="utf-8")
