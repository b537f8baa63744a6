"""Arguments and checks that the evaluating commands have in common."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from soo_gym._support.files import PathLike, user_path
from soo_gym.algorithms import LAYERS
from soo_gym.envs.descriptions import described
from soo_gym.envs.episodes import SPLITS
from soo_gym.training.evaluation.evaluator import TIME_LIMIT
from soo_gym.training.fitting.runs import CELL_RECORD, FILES


def add_layers_and_faults(parser: argparse.ArgumentParser, default_layers: str) -> None:
    """Add --layers and --faults."""
    parser.add_argument(
        "--layers",
        nargs="+",
        metavar="LAYER",
        help=f"safety layers to evaluate in: none, {', '.join(LAYERS)}; with settings as in "
        f"aos:delta=0.01,gamma=0.1 (default: {default_layers})",
    )
    parser.add_argument(
        "--faults",
        nargs="+",
        default=["exact"],
        metavar="FAULT",
        help="what goes wrong with the forecasts: none, noise=MW, bias=MW, drift=MW (errors that "
        "grow with lead time and persist) or freeze; join them with commas, and add start=STEP "
        "to begin part-way through each episode (default: none)",
    )


def add_agent_mode(parser: argparse.ArgumentParser) -> None:
    """Add --action-mode, --normalize and --seed, for commands that play agents but train none."""
    parser.add_argument(
        "--action-mode",
        choices=[mode for each in described() if len(each.modes) > 1 for mode in each.modes],
        help="how agents act on the microgrid (default: binary, or an SB3 model's own)",
    )
    parser.add_argument(
        "--normalize",
        type=lambda text: text != "none" and text,
        metavar="FILE",
        help="the VecNormalize statistics of an SB3 .zip (a pickle, which can run code), or none",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="of the noise, the random agent and DART (default: 0)"
    )


def add_split_and_limit(parser: argparse.ArgumentParser, split: str) -> None:
    """Add --split and --time-limit."""
    parser.add_argument(
        "--split", choices=SPLITS, default=split, help=f"episodes to evaluate on (default: {split})"
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=TIME_LIMIT,
        metavar="SECONDS",
        help="for each episode's optimum on a plant with generators, or over 14 unequal generators "
        f"(default: {TIME_LIMIT:g})",
    )


def add_state(parser: argparse.ArgumentParser) -> None:
    """Add --state."""
    parser.add_argument(
        "--state",
        nargs="+",
        metavar="KEY=VALUE",
        help="how a plant starts each evaluated episode, as in stored_energy=50kWh running=1,1,0 "
        "held=2,0,0 (default: generators off, and the battery's initial_energy)",
    )


def read_state(words: Iterable[str] | None) -> dict[str, Any] | None:
    """The starting state that --state describes."""
    state: dict[str, Any] = {}
    for word in words or ():
        key, equals, text = word.replace("stored-energy", "stored_energy").partition("=")
        if not equals or key in state:
            raise ValueError(f"--state takes KEY=VALUE, once for each key; got {word!r}")
        try:
            state[key] = float(text) if key == "stored_energy" else [*map(int, text.split(","))]
        except ValueError:
            state[key] = text  # it may have a unit; the environment says what is wrong with it
    return state or None


def check_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()
) -> None:
    """Refuse, before any work, a file that cannot be written or that the command also uses."""
    taken = [Path(os.path.realpath(user_path(path))) for path in inputs if path is not None]
    taken += [folder / name for folder in taken for name in (*FILES, CELL_RECORD)]
    for output in (user_path(path) for path in outputs if path is not None):
        target = Path(os.path.realpath(output))  # `resolve` raises on a loop of links
        if target.is_dir():
            raise IsADirectoryError(f"{output} is a folder; expected the name of a file to write")
        if target in taken and (target.exists() or target.suffix):
            raise ValueError(f"{output} is also an input or another output; choose another name")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise OSError(f"cannot write {output}: {folder} is not a folder that you can write to")
        taken.append(target)
