"""`soo-gym train`: fit an agent and keep the run in a folder."""

import argparse
import shlex
import sys

from soo_gym._support.files import user_path
from soo_gym.training.commands.flags import add_flags, given
from soo_gym.training.fitting.loop import train
from soo_gym.training.fitting.runs import RECORD, read_run
from soo_gym.training.fitting.settings import TrainSettings, read_settings

_DESCRIPTION = """\
Fit an agent on the training split and keep its best checkpoint by validation cost. Settings come
from flags or a TOML file; those without a default below get one that suits the agent, which the
run's run.json records."""
_EXAMPLES = """\
examples:
  soo-gym train                                     the supervised network, in runs/supervised
  soo-gym train --agent ppo --seed 1 -o runs/ppo-1
  soo-gym train --resume -o runs/ppo-1              go on after Ctrl-C or a crash
  soo-gym train --forecaster fitted                 an agent that runs on measurements alone
  soo-gym train --data site.csv --fleet fleet.toml --forecaster fitted -o runs/site
  soo-gym train --agent ppo --start-from supervised --forecast-noise 1
  soo-gym train --agent ppo --layer cost_shield
  soo-gym train --env ServerScaling-v0 --agent sac
  soo-gym train --config settings.toml --seed 2
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description, parser.epilog = _DESCRIPTION, _EXAMPLES
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("-o", "--output", metavar="FOLDER", help="the run's folder (default: runs/AGENT)")
    add("--config", metavar="FILE", help="a TOML file of settings; flags take precedence")
    add("--quiet", action="store_true", help="show no progress bar")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--resume", action="store_true", help="go on from the run's last checkpoint")
    either("--overwrite", action="store_true", help="replace the run; other files stay")
    add_flags(parser, TrainSettings, "settings")


def run(args: argparse.Namespace) -> None:
    values = (read_settings(args.config) if args.config else {}) | given(args, TrainSettings)
    name = values.get("agent", TrainSettings.agent)
    folder = user_path(args.output or f"runs/{name}")
    # With no settings and no run, resuming is a mistaken path rather than a wish to start.
    if args.resume and (not values or (folder / RECORD).exists()):
        values = vars(read_run(folder).settings) | values
    settings, quoted = TrainSettings(**values), shlex.quote(str(folder))
    if note := settings.scale_note():
        print(note, file=sys.stderr)
    try:
        agent = train(
            settings, folder, resume=args.resume, overwrite=args.overwrite, progress=not args.quiet
        )
    except KeyboardInterrupt:
        if (folder / RECORD).exists():
            print(f"To go on: soo-gym train --resume -o {quoted}", file=sys.stderr)
        raise
    if note := settings.description.training_note(agent.interface.problem):
        print(note)
    step, cost = agent.details["step"], agent.details["validation_cost"]
    print(f"Best checkpoint: step {step:,}, with a cost of {cost:,.1f} per validation episode.")
    if agent.forecaster is not None:
        print(f"That is with {agent.forecaster.description}.")
    if step == 0:
        print("Training did not improve on its start; try more --steps or another --learning-rate.")
    print(f"Saved in {folder}; agents.load and soo-gym evaluate take that folder.")
