"""`soo-gym reproduce`: the paper's figures for one agent, and an HTML report."""

import argparse
from pathlib import Path

from soo_gym.envs.descriptions import MICROGRID
from soo_gym.training.commands._shared import add_agent_mode, add_split_and_limit, check_outputs
from soo_gym.training.commands.flags import add_flags, given
from soo_gym.training.scenario import Scenario

_EXAMPLES = """\
examples:
  soo-gym reproduce                   the shipped network
  soo-gym reproduce runs/imitation    a run of `soo-gym train`
  soo-gym reproduce --forecaster fitted
  soo-gym reproduce mpc --data site.csv --fleet fleet.toml -o results/site
"""
_GRIDS = {
    "deltas": ("DELTA", "AOS's δ, with γ = δ", [0.01, 0.1, 0.5]),
    "noise": ("MW", "deviations of forecast noise", [0.25, 0.5, 1, 2, 3, 4, 6, 8]),
    "bias": ("MW", "forecast biases", [-4, -3, -2, -1, -0.5, -0.25, 0.25, 0.5, 1, 2, 3, 4]),
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.usage = "%(prog)s [AGENT] [options]"
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "agent",
        nargs="?",
        metavar="AGENT",
        help="any agent that `soo-gym evaluate` takes (default: supervised, or mpc where the "
        "shipped network does not fit)",
    )
    parser.add_argument(
        "-o",
        "--output",
        default="results/paper",
        metavar="FOLDER",
        help="for report.html, results.csv and the pictures (default: results/paper)",
    )
    for name, (metavar, text, values) in _GRIDS.items():
        text += f" (default: {' '.join(map(str, values))})"
        parser.add_argument(
            f"--{name}", nargs="+", type=float, default=values, metavar=metavar, help=text
        )
    add_agent_mode(parser)
    add_split_and_limit(parser, "test")
    add_flags(parser, Scenario, "environment")


def run(args: argparse.Namespace) -> None:
    """Measure, draw and print."""
    from soo_gym.training.evaluation import tables
    from soo_gym.training.evaluation.comparison import set_up
    from soo_gym.training.paper import experiments

    scenario, folder = Scenario(**given(args, Scenario)), Path(args.output)
    if "fleet" not in scenario.description.settings:
        raise ValueError(f"the paper's experiment needs a fleet, as in {MICROGRID}; use evaluate")
    check_outputs([folder / name for name in experiments.FILES], scenario.files)
    evaluator, (agent, *_) = set_up(
        args.agent,
        scenario,
        args.split,
        args.seed,
        args.time_limit,
        args.action_mode,
        args.normalize,
    )
    grids = {"deltas": args.deltas, "noises": args.noise, "biases": args.bias}
    summary = experiments.reproduce(evaluator, agent, folder, **grids, progress=True)
    tables.show(*summary, f"wrote {folder / 'report.html'}, with its pictures and results.csv")
