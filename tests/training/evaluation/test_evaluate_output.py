"""`soo-gym evaluate`: its tables, files and report, with awkward names."""

import base64
import csv
import io
import json
import sys
from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.image import imread

from soo_gym.training import evaluate
from soo_gym.training.cli import main
from soo_gym.training.evaluation import export, plots, tables

SITE = ["--data", "site.csv", "--fleet", "fleet.toml", "--episode-steps", "4", "--split", "all"]
NAMES = ["<script>alert(1)</script>", '=HYPERLINK("x")', "[/red] $\\oops$ \x1b[2J", "_風車"]


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "site.csv").write_text("net_load\n2\n0\n2\n2\n0\n0\n0\n1\n")
    (tmp_path / "fleet.toml").write_text("fuel_costs = [1.0]\nswitching_costs = 2.0\n")


def awkward(**options):
    scenario = {"data": "site.csv", "fleet": "fleet.toml", "episode_steps": 4, "split": "all"}
    return evaluate(dict.fromkeys(NAMES, "off"), ["none", "cost_shield"], **scenario, **options)


def test_a_piped_table_has_plain_rows(capsys):
    assert main(["evaluate", "off", "--layers", "none", *SITE]) == 0
    out, err = capsys.readouterr()
    rows = [" ".join(line.split()) for line in out.splitlines() if line.startswith("off")]
    assert rows == [
        "off alone 2.333 (1.000-3.000) 1.750 (1.000-2.000) 3.000",
        "off alone 10.5 0.0 0.0 0.9 -",
    ]
    assert all(part in out for part in ("2 episodes", "4 steps", "optimum 4.5", "greedy 6.0"))
    assert "\x1b" not in out
    assert err == ""


def test_a_narrow_terminal_folds_names_and_keeps_numbers(capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "dumb", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    frame = awkward().assign(agent=lambda rows: rows["agent"] * 4)
    tables.show(*tables.result_tables(frame))
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    assert out.count("2.333 (1.000-3.000)  1.750 (1.000-2.000)  3.000") == len(NAMES)
    assert "…" not in out


def test_json_and_csv_hold_the_same_figures(capsys, tmp_path):
    words = ["evaluate", "off", "on", "--faults", "exact", "bias=-4", "--layers", "none", *SITE]
    assert main([*words, "--format", "json", "-o", "out/rows.csv"]) == 0
    printed, written = json.loads(capsys.readouterr().out), pd.read_csv("out/rows.csv")
    assert (printed["format"], printed["version"]) == ("soo-gym evaluation", 3)
    assert printed["conditions"]["site"] == "site.csv"
    assert [row["cost"] for row in printed["results"]] == [10.5, 6, 10.5, 6]
    assert written["bias"].tolist() == [0, 0, -4, -4]
    pd.testing.assert_frame_equal(pd.DataFrame(export.from_json_rows(printed["results"])), written)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["rows.csv"]


def test_json_is_strict_where_a_ratio_is_not_finite():
    frame = evaluate("on", "none", data=[-1.0] * 4, episode_steps=4, split="all")
    (row,) = json.loads(export.to_json(frame), parse_constant=pytest.fail)["results"]
    assert (row["vs_optimum"], row["vs_optimum_low"]) == ("inf", None)


def test_a_function_from_the_current_folder(capsys, tmp_path):
    (tmp_path / "my_site_policy.py").write_text("def act(seen):\n    return int(seen[1] > 0)\n")
    words = ["evaluate", "my_site_policy:act", *SITE, "--format", "csv"]
    assert main([*words, "--action-mode", "level"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["vs_greedy"][0] == 1
    assert main(words) == 1
    assert "--action-mode" in capsys.readouterr().err


def test_names_stay_text_in_the_terminal_and_in_csv(capsys):
    frame = awkward()
    tables.show(*tables.result_tables(frame))
    out = capsys.readouterr().out
    assert "[/red] $\\oops$ \\x1b[2J" in out
    assert "\x1b" not in out
    names = [row["agent"] for row in csv.DictReader(io.StringIO(export.to_csv(frame)))]
    assert names[:4:2] == [NAMES[0], "'" + NAMES[1]]
    assert plots.label("_a $b$") == r" _a \$b\$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    awkward(report="report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert not page.tags & {"script", "link", "iframe"}
    assert {NAMES[0], NAMES[1], NAMES[3], "2.333 (1.000-3.000)"} <= set(page.texts)
    assert any("1.05 ×" in text and "hysteresis" in text for text in page.texts)
    assert len(page.links) == 2
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/png;base64"
        assert imread(io.BytesIO(base64.b64decode(content))).std() > 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "site.csv"], "site.csv is also an input"),
        (["--report", "fleet.toml"], "fleet.toml is also an input"),
        (["-o", "rows.txt"], "must end in .csv or .json"),
        (["--report", "."], "is a folder"),
        (["--report", "site.csv/report.html"], "cannot write"),
        (["nowhere:act"], "No module named 'nowhere'"),
    ],
)
def test_a_mistake_leaves_every_file_as_it_was(words, message, capsys, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["evaluate", *words, *SITE]) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
