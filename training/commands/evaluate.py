"""`soo-gym evaluate`: agents × safety layers × forecast faults, as a table, CSV or JSON."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

from soo_gym._support.files import write_text
from soo_gym.agents.saved import SHIPPED
from soo_gym.training.commands._shared import (
    add_agent_mode,
    add_layers_and_faults,
    add_split_and_limit,
    add_state,
    check_outputs,
    read_state,
)
from soo_gym.training.commands.flags import add_flags, given
from soo_gym.training.evaluation.policies import built_in
from soo_gym.training.scenario import Scenario

_EXAMPLES = """\
examples:
  soo-gym evaluate --forecaster fitted
  soo-gym evaluate ppo mpc --layers none cost_shield --faults none noise=2
  soo-gym evaluate ppo-fitted --faults drift=2 freeze,start=96
  soo-gym evaluate runs/mine --data site.csv --report report.html
  soo-gym evaluate my_module:policy --action-mode level -o results.csv
  soo-gym evaluate --env HybridMicrogrid-v0 --plant plant.toml
  soo-gym evaluate --env HybridMicrogrid-v0 --step-minutes 60 --state stored_energy=4
  soo-gym evaluate --env GridMicrogrid-v0 --report report.html
  soo-gym evaluate --env ServerScaling-v0
"""
_FORMATS = ("table", "csv", "json")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.usage = "%(prog)s [AGENT ...] [options]"
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "agents",
        nargs="*",
        metavar="AGENT",
        help=f"{', '.join([*SHIPPED, *built_in()])}; a saved agent, a run's folder or an SB3 "
        ".zip (loading one can run code); or module:function, a function of one observation "
        "(default: the shipped agents and the baselines that fit)",
    )
    add_layers_and_faults(parser, "none and those that suit the environment")
    add_agent_mode(parser)
    add_split_and_limit(parser, "test")
    add_state(parser)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--format", choices=_FORMATS, default="table", help="what to print (default: table)"
    )
    output.add_argument("-o", "--output", metavar="FILE", help="also write a .csv or .json file")
    output.add_argument("--report", metavar="HTML", help="also write a self-contained report")
    add_flags(parser, Scenario, "environment")


def run(args: argparse.Namespace) -> None:
    """Evaluate, print and write."""
    from soo_gym.training.evaluation import export, tables
    from soo_gym.training.evaluation.comparison import evaluate

    writers = {"csv": export.to_csv, "json": export.to_json}
    kind = Path(args.output or "").suffix[1:].lower()
    if args.output is not None and kind not in writers:
        raise ValueError(f"--output must end in .csv or .json, got {args.output!r}")
    scenario = Scenario(**given(args, Scenario))
    inputs = [*scenario.files, *args.agents, args.normalize or None]
    check_outputs([args.output, args.report], inputs)
    if note := scenario.scale_note():
        print(note, file=sys.stderr)
    with redirect_stdout(sys.stderr):  # what a policy prints must not end up in the results
        frame = evaluate(
            args.agents or None,
            args.layers,
            args.faults,
            split=args.split,
            seed=args.seed,
            action_mode=args.action_mode,
            time_limit=args.time_limit,
            report=args.report,
            progress=True,
            normalize=args.normalize,
            state=read_state(args.state),
            **given(args, Scenario),
        )
    if args.output is not None:
        write_text(args.output, writers[kind](frame))
    if args.format == "table":
        tables.show(*tables.heading(frame.attrs), *tables.result_tables(frame))
    else:
        sys.stdout.write(writers[args.format](frame))
    for note in frame.attrs["notes"]:
        print(tables.printable(note), file=sys.stderr)
    for path in filter(None, (args.output, args.report)):
        print(f"wrote {tables.printable(path)}", file=sys.stderr)
