"""Measure the tables of docs/results/index.md and layers.md, under the protocol that they state."""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from soo_gym._support.files import write_text
from soo_gym.agents import ForecasterWarning
from soo_gym.training import evaluate
from soo_gym.training.evaluation import export, tables
from soo_gym.training.scenario import Scenario

PAGES = Path(__file__).parents[1] / "docs/results"
LAYERS = {
    "none": "Alone",
    "aos:delta=0.01": "AOS, δ = 0.01",
    "aos:delta=0.1": "AOS, δ = 0.1",
    "dart": "DART",
    "cost_shield": "CostShield",
    "cost_shield:patience=96": "with `patience=96`",
}
MIDWAY = [f"{fault},start=192" for fault in ("drift=2", "bias=-4", "bias=4", "noise=4")]
Measured = tuple[pd.DataFrame, list[str]]


def on_plant(env: str, *agents: str) -> Measured:
    faults = ["none", f"freeze,start={Scenario(env).filled().episode_steps // 2}"]
    frame = evaluate(agents, ["none", "cost_shield"], faults, env=env, forecaster="fitted")
    score = "share" if "share" in frame else "vs_optimum"
    rows = [["Policy", "Alone", "Shielded", "Frozen forecasts, alone", "Frozen, shielded"]]
    for agent, own in frame.groupby("agent", sort=False):
        cells = [tables.with_interval(row, score, " to ") for row in own.to_dict("records")]
        rows.append(
            [f"`{agent}`", *cells[:2], *(["", ""] if cells[2:] == cells[:2] else cells[2:])]
        )
    return frame, [" ".join(tables.heading(frame.attrs, hints=False)[1:-1]), "", *markdown(rows, 1)]


def in_layers(forecaster: str, *cases: tuple[list[str], list[str]]) -> Measured:
    frames = [evaluate(who, [*LAYERS], faults, forecaster=forecaster) for who, faults in cases]
    frame, rows = pd.concat(frames), [["Policy", "Fault", *LAYERS.values()]]
    frame.attrs = frames[0].attrs
    for _, faulty in tables.by_forecasts(frame):
        for agent, own in faulty.groupby("agent", sort=False):
            fault = tables.fault_of(own.iloc[0]).label
            rows.append([f"`{agent}`", fault, *map(tables.format_ratio, own["vs_optimum"])])
    return frame, markdown(rows, 2)


def markdown(rows: list[list[str]], labels: int) -> list[str]:
    rule = ["---"] * labels + ["---:"] * (len(rows[0]) - labels)
    return [f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:])]


FLEET = "supervised-fitted", "ppo-fitted", "mpc", "hysteresis", "greedy", "random"
GRID = "grid", "mpc", "self_consumption", "random"
HYBRID = "hybrid", "mpc", "cycle_charging", "greedy", "load_following", "random"
TABLES: dict[str, Callable[[], Measured]] = {
    "grid": partial(on_plant, "GridMicrogrid-v0", *GRID),
    "hybrid": partial(on_plant, "HybridMicrogrid-v0", *HYBRID),
    "microgrid": partial(on_plant, "MicrogridDispatch-v0", *FLEET),
    "layers-fitted": partial(
        in_layers,
        "fitted",
        (["supervised", "ppo", "ppo-fitted"], ["none"]),
        (["ppo-fitted"], ["drift=2", "bias=-4", *MIDWAY]),
    ),
    "layers-exact": partial(
        in_layers,
        "exact",
        (["supervised", "ppo", "mpc"], ["none"]),
        (["ppo"], ["noise=4", "bias=-4", "bias=4"]),
    ),
    "layers-blind": partial(
        in_layers, "exact", (["optimum", "work_function", "off", "on", "random"], ["none"])
    ),
}


def updated(name: str, table: str) -> Iterator[tuple[Path, str]]:
    """Each page that has the table, with the new one between its two comments."""
    for page in PAGES.glob("*.md"):
        start, text = f"<!-- {name} -->\n", page.read_text(encoding="utf-8")
        if start in text:
            before, after = re.split(f"{start}.*?(?=<!-- end -->)", text, flags=re.DOTALL)
            yield page, f"{before}{start}\n{table}\n\n{after}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--output", type=Path, default="results/tables", help="for every column")
    parser.add_argument("--update", action="store_true", help="put the tables into the pages")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ForecasterWarning)  # two agents get other forecasts on purpose
    for name in args.tables:
        frame, lines = TABLES[name]()
        print(f"## {name}\n", *lines, "", sep="\n", flush=True)
        write_text(args.output / f"{name}.json", export.to_json(frame))
        for page, text in updated(name, "\n".join(lines)) if args.update else ():
            write_text(page, text)


if __name__ == "__main__":
    main()
