"""`soo-gym demo`: what the safety layers do for shipped and newly fitted agents."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from soo_gym._support.extras import require
from soo_gym._support.files import user_path
from soo_gym.forecasts import Fault
from soo_gym.training.commands._shared import check_outputs
from soo_gym.training.evaluation.evaluator import NO_FAULT, Evaluator
from soo_gym.training.evaluation.policies import Agents, resolve_agents
from soo_gym.training.fitting.loop import train
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

_STEPS = {"imitation": 4_000_000, "ppo": 600_000}  # set by the time that they take
_LAYERS = ("none", "aos:delta=0.1", "cost_shield")
_MIDDLE = Scenario.episode_steps // 2
_FAULTS = (NO_FAULT, Fault(freeze=True, start=_MIDDLE), Fault(bias=-4.0, start=_MIDDLE))
_PAPER_LAYERS = ("none", "aos:delta=0.01", "aos:delta=0.1", "cost_shield")
_PAPER_FAULTS = (NO_FAULT, Fault(noise=4.0), Fault(bias=-4.0))
_WIDTH = 80


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.description = (
        "Evaluate the shipped agents on fitted forecasts that fail in mid-episode, alone and in "
        "safety layers, on the microgrid and the hybrid plant. Then fit the paper's supervised "
        "network (imitation) and an SB3 PPO agent on exact forecasts, the true future, and "
        "evaluate them with noise and bias. Needs the train extra."
    )
    add = parser.add_argument
    add("-o", "--output", default="demo.png", metavar="PNG", help="default: demo.png")
    add("--keep", metavar="FOLDER", help="keep the two training runs in this folder")
    add("--seed", type=int, default=0, help="of training and forecast noise (default: 0)")
    usual = " and ".join(f"{steps:,} for {agent}" for agent, steps in _STEPS.items())
    add("--steps", type=int, help=f"how long to train each agent (default: {usual})")


def run(args: argparse.Namespace) -> None:
    """Evaluate, train, print and draw."""
    require("train", "the demo")
    if Path(args.output).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--output must end in .png, .pdf or .svg, got {args.output!r}")
    check_outputs([args.output])
    plans = [
        TrainSettings(
            agent=agent, seed=args.seed, steps=usual if args.steps is None else args.steps
        )
        for agent, usual in _STEPS.items()
    ]
    with TemporaryDirectory(prefix="soo-gym-") as scratch:
        runs = user_path(args.keep or scratch)
        if taken := [plan.agent for plan in plans if (runs / plan.agent).exists()]:
            raise FileExistsError(f"{runs / taken[0]} exists; choose another folder for --keep")

        site = Evaluator(Scenario(forecaster="fitted"), "test", args.seed)
        shipped = ["supervised-fitted", "ppo-fitted"]
        frame = _part("1. Forecasts that a site can have", site, shipped, _LAYERS, _FAULTS)
        _draw(site, shipped[0], frame, args.output)

        plant = Evaluator(Scenario(env="HybridMicrogrid-v0"), "test", args.seed)
        rivals, layers = ["hybrid", "load_following"], ("none", "cost_shield")
        _part("2. A plant with a battery", plant, rivals, layers, _FAULTS)

        fitted = {plan.agent: train(plan, runs / plan.agent, progress=True) for plan in plans}
    paper = Evaluator(Scenario(), "test", args.seed)
    _part("3. The paper's setting", paper, fitted, _PAPER_LAYERS, _PAPER_FAULTS)
    print(f"Lower is better.\nwrote {args.output}")


def _part(
    title: str, evaluator: Evaluator, agents: Agents, layers: Sequence[str], faults: Sequence[Fault]
) -> "pd.DataFrame":
    """Print one comparison as soon as it is known, and return its rows."""
    from soo_gym.training.evaluation import comparison, tables

    frame = comparison.compare(evaluator, resolve_agents(agents), layers, faults, progress=True)
    sentences = tables.heading(frame.attrs, hints=False)
    lines = [part for line in sentences for part in textwrap.wrap(line, _WIDTH)]
    greedy = tables.format_ratio(tables.greedy_ratio(frame))
    tables.show(
        *("", title, *lines),
        tables.compact_table(frame),
        *(
            "",
            f"Greedy uses no forecasts and pays {greedy} times the {tables.reference_name(frame)}.",
        ),
    )
    return frame


def _draw(evaluator: Evaluator, agent: str, frame: "pd.DataFrame", path: str) -> None:
    from soo_gym.training.evaluation import plots

    figure = plots.canvas(10, 6.6)
    above, below = figure.subfigures(2, squeeze=False)[:, 0]
    plots.draw_episode(above, evaluator, resolve_agents(agent)[0])
    plots.draw_scores(below, frame)
    plots.save(figure, path, dpi=110)
