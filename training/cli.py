"""The `soo-gym` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from soo_gym import __version__
from soo_gym._support.extras import MissingExtraError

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
    if isinstance(sys.stdout, io.TextIOWrapper):  # a redirected stream may lack letters such as δ
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="soo-gym", description="Reinforcement learning with switching costs."
    )
    parser.add_argument("--version", action="version", version=f"soo-gym {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    command = None
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # importing only the command in use keeps start-up quick
            command = import_module(f"soo_gym.training.commands.{name}")
            command.configure(subparser)
    if not words:
        parser.print_help(sys.stderr)
        return 2
    args = parser.parse_args(words)
    if command is None:  # argparse lets "--" come first
        parser.error("the command must come first")
    try:
        status = int(command.run(args) or 0)
        sys.stdout.flush()
        return status
    except (ValueError, OSError, MemoryError, MissingExtraError) as error:
        if isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            print(f"soo-gym {words[0]}: {_one_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"soo-gym {words[0]}: interrupted", file=sys.stderr)
        return 130


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(line.strip() for line in str(error).splitlines()) or repr(error)
