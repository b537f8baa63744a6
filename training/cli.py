"""The `soo-gym` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from soo_gym import __version__
from soo_gym._extras import MissingExtraError

COMMANDS = {
    "demo": "fit two agents and compare them, alone and in safety layers, with greedy",
    "train": "fit an agent and keep the run in a folder",
    "evaluate": "compare agents, safety layers and forecast faults on the same episodes",
    "sweep": "train and evaluate over a grid of seeds, agents and settings",
    "reproduce": "draw the paper's figures and write an HTML report",
    "data": "import a site's demand and wind, or summarise them",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="soo-gym", description="Reinforcement learning with switching costs."
    )
    parser.add_argument("--version", action="version", version=f"soo-gym {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # importing only the command in use keeps start-up quick
            command = import_module(f"soo_gym.training.commands.{name}")
            command.configure(subparser)
    args = parser.parse_args(words)
    try:
        return int(command.run(args) or 0)
    except (ValueError, OSError, MissingExtraError) as error:
        print(f"soo-gym {words[0]}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"soo-gym {words[0]}: interrupted", file=sys.stderr)
        return 130
