"""`soo-gym sweep`: train and evaluate over a grid, locally or on a Dask cluster."""

import argparse
import json
import sys
from typing import Any

from soo_gym._support.files import user_path
from soo_gym.training.commands._shared import (
    add_layers_and_faults,
    add_split_and_limit,
    add_state,
    check_outputs,
    read_state,
)
from soo_gym.training.commands.flags import add_flags, given, value_type
from soo_gym.training.fitting.settings import TrainSettings, check_names, read_settings

_EXAMPLES = """\
examples:
  soo-gym sweep --vary agent supervised ppo --vary seed 0 1 2
  soo-gym sweep --agent ppo --vary hidden 64,64 128,128 --faults none noise=2
  soo-gym sweep --vary forecaster exact persistence fitted
  soo-gym sweep --vary seed 0 1 2 3 4 --scheduler tcp://127.0.0.1:8786

Finished cells are kept. Run the command again to go on, with more values, or
with --split test to evaluate the same agents there.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.usage = "%(prog)s --vary SETTING VALUE [VALUE ...] [--vary ...] [options]"
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "--vary",
        nargs="+",
        action="append",
        required=True,
        metavar=("SETTING", "VALUE"),
        help="a setting below and its values; repeat it for a grid",
    )
    add("-o", "--output", default="runs/sweep", metavar="FOLDER", help="default: runs/sweep")
    add("--config", metavar="FILE", help="a TOML file of settings, as for `soo-gym train`")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (extra: cluster)")
    add_layers_and_faults(parser, "the one trained in")
    add_split_and_limit(parser, "validation")
    add_state(parser)
    add_flags(parser, TrainSettings, "settings that all cells share")


def run(args: argparse.Namespace) -> int:
    """Sweep and print. The status is 1 if a cell failed."""
    from soo_gym.training.evaluation import tables
    from soo_gym.training.sweeps import running

    flags, grid = given(args, TrainSettings), {}
    for flag, *values in args.vary:
        name = flag.replace("-", "_")
        if "=" in name or not values:
            raise ValueError("--vary takes a setting and its values, as in --vary seed 0 1 2")
        check_names({name: values})
        if name in grid or name in flags:
            raise ValueError(f"{flag} is given twice; list all its values after one --vary")
        grid[name] = [_value(name, text) for text in dict.fromkeys(values)]
    settings = (read_settings(args.config) if args.config else {}) | flags
    results = user_path(args.output) / running.RESULTS
    check_outputs([results])
    try:
        frame = running.sweep(
            grid,
            args.output,
            settings,
            layers=args.layers,
            faults=args.faults,
            split=args.split,
            time_limit=args.time_limit,
            state=read_state(args.state),
            workers=args.workers,
            scheduler=args.scheduler,
            progress=True,
        )
    except KeyboardInterrupt:
        print("Finished cells are kept; the same command goes on.", file=sys.stderr)
        raise
    cells, trained, failed = frame.attrs["cells"], frame.attrs["trained"], sum(frame["error"] != "")
    counts = f"Cells: {trained} trained, {cells - trained - failed} kept, {failed} failed."
    tables.show(*running.summary(frame), counts, f"wrote {results}")
    return int(failed > 0)


def _value(name: str, text: str) -> Any:
    """A number, a truth value or widths, unless the setting takes text."""
    kind, several = value_type(TrainSettings, name)
    if kind is str:
        return text
    try:
        return json.loads(f"[{text}]" if several else text.lower())
    except ValueError:
        try:
            return float(text)  # JSON has no .5
        except ValueError:
            raise ValueError(f"--vary {name}: cannot read the value {text!r}") from None
