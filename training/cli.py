"""The `soo-gym` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

from soo_gym import __version__
from soo_gym._support.extras import MissingExtraError

COMMANDS = {
    "demo": "compare shipped and newly fitted agents, alone and in safety layers, with greedy",
    "train": "fit an agent and keep the run in a folder",
    "evaluate": "compare agents, safety layers and forecast faults on the same episodes",
    "sweep": "train and evaluate over a grid of seeds, agents and settings",
    "reproduce": "draw the paper's figures and write an HTML report",
    "data": "import a site's demand and wind, or summarise them",
}


class _LastValue(argparse.Action):
    """Stores an option's value, and says so if that drops an earlier one."""

    given = False

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        if self.given and option is not None:
            kept = " ".join(map(str, values)) if isinstance(values, list) else values
            hint = f"; list them all after one {option}" if isinstance(values, list) else ""
            warning = f"{option} is given more than once, and only {kept!r} counts{hint}"
            print(f"{parser.prog}: warning: {warning}", file=sys.stderr)
        self.given = True
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        for name in (None, "store"):
            self.register("action", name, _LastValue)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a redirected stream may lack letters such as δ
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="soo-gym", description="Reinforcement learning with switching costs.")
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
    say_once = cache(lambda text: print(f"soo-gym {words[0]}: warning: {text}", file=sys.stderr))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say_once(_one_line(message))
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


def _one_line(error: Exception | str) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(line.strip() for line in str(error).splitlines()) or repr(error)
