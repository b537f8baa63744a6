"""`soo-gym demo`: fit two agents on the bundled year, and see what the safety layers do."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from soo_gym._support.extras import require
from soo_gym._support.files import user_path
from soo_gym.forecasts import Fault
from soo_gym.training.commands._shared import check_outputs
from soo_gym.training.evaluation.contenders import contenders
from soo_gym.training.evaluation.trials import NO_FAULT, Trials
from soo_gym.training.fitting.loop import train
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.scenario import Scenario

_STEPS = {"imitation": 4_000_000, "ppo": 600_000}  # set by the time that they take
_LAYERS = ("none", "aos:delta=0.01", "aos:delta=0.1", "cost_shield")
_FAULTS = (NO_FAULT, Fault(noise=4.0), Fault(bias=-4.0))


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.description = (
        "Fit the paper's supervised network (imitation) and an SB3 PPO agent on the bundled "
        "year. Evaluate each on the test episodes, alone, in AOS and in CostShield, with exact, "
        "noisy and biased forecasts. Needs the train extra."
    )
    add = parser.add_argument
    add("-o", "--output", default="demo.png", metavar="PNG", help="default: demo.png")
    add("--keep", metavar="FOLDER", help="keep the two training runs in this folder")
    add("--seed", type=int, default=0, help="of training and forecast noise (default: 0)")
    usual = " and ".join(f"{steps:,} for {agent}" for agent, steps in _STEPS.items())
    add("--steps", type=int, help=f"how long to train each agent (default: {usual})")


def run(args: argparse.Namespace) -> None:
    """Train, evaluate, print and draw."""
    require("train", "the demo")
    from soo_gym.training.evaluation import comparison, figures, sheets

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
        fitted = {plan.agent: train(plan, runs / plan.agent, progress=True) for plan in plans}
    trials, agents = Trials(Scenario(), "test", args.seed), contenders(fitted)
    frame = comparison.compare(trials, agents, _LAYERS, _FAULTS, progress=True)
    figure = figures.canvas(10, 6.6)
    above, below = figure.subfigures(2, squeeze=False)[:, 0]
    figures.draw_episode(above, trials, agents[0])
    figures.draw_ratios(below, frame)
    figures.save(figure, args.output, dpi=110)
    greedy = sheets.figure(sheets.greedy_ratio(frame))
    sheets.show(
        "",
        *sheets.describe(frame.attrs),
        sheets.compact_sheet(frame),
        "",
        f"Greedy uses no forecasts and pays {greedy} times the optimum. Lower is better.",
        f"wrote {args.output}",
    )
