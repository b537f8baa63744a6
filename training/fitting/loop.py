"""The training loop: advance, validate, keep a checkpoint."""

from __future__ import annotations

import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from soo_gym import agents
from soo_gym._support.extras import require
from soo_gym._support.files import PathLike, user_path
from soo_gym._support.locks import locked
from soo_gym.agents.interface import Interface, single_env
from soo_gym.agents.network import Network
from soo_gym.agents.saved import AGENT_FILE
from soo_gym.agents.trained import TrainedAgent
from soo_gym.data import Site
from soo_gym.training.fitting import runs
from soo_gym.training.fitting.augment import with_copies
from soo_gym.training.fitting.runs import Checkpoint, Point
from soo_gym.training.fitting.settings import TrainSettings
from soo_gym.training.scenario import Envs, wrap

if TYPE_CHECKING:
    from soo_gym.training.fitting.learner import Learner

Progress = bool | Callable[[int, int], None]


def train(
    settings: TrainSettings,
    folder: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = False,
    notes: bool = True,
) -> TrainedAgent:
    """Fit an agent on the training split and return its best checkpoint by validation cost.

    The agent is the one that `agents.load(folder)` gives; its `details` hold the "step" and the
    "validation_cost" of that checkpoint. `read_run(folder)` gives the learning curve.

    Args:
        settings: What to fit, and on what.
        folder: Where the run is kept. One training uses it at a time.
        resume: Go on from the folder's last checkpoint, if it has one, to the very agent that an
            unbroken run gives. Of the settings, only `steps` may have changed. That changes the
            learning rate from there on, and the agent is then not that of an unbroken run.
        overwrite: Replace a run in the folder. Other files stay.
        progress: True for a progress bar, or a function of the steps done and their total.
        notes: Whether to say on standard error what exact forecasts mean for the user's own data,
            and that it has no test episode.
    """
    require("train", "training")
    with locked(user_path(folder)):
        return _train(settings, user_path(folder), resume, overwrite, progress, notes)


def _train(
    settings: TrainSettings,
    folder: Path,
    resume: bool,
    overwrite: bool,
    progress: Progress,
    notes: bool,
) -> TrainedAgent:
    from soo_gym.training.fitting.learner import repeatable

    # Whatever can be refused is refused before the folder changes.
    resumed = runs.check_folder(folder, resume=resume, overwrite=overwrite)
    checkpoint = runs.read_checkpoint(folder) if resumed else None
    if resumed and settings.layer != "none" and settings.learn_from is None:
        settings = dataclasses.replace(settings, learn_from=resumed.settings.learn_from)
    settings, start = _starting_network(settings, resumed, checkpoint)
    settings, site = settings.resolved(), settings.site()
    assert settings.steps is not None and settings.checkpoint_steps is not None
    if resumed:
        runs.check_same(folder, resumed, settings, site)
    validation = _validation_envs(settings, site)
    interface, forecaster = Interface.of(validation), single_env(validation).forecaster
    with repeatable(_seed(settings, 0)):
        method = resolve_name(settings.recipe().learner)
        learner: Learner = method(settings, _training_envs(settings, site), start)
    if checkpoint is None:
        network = learner.network()
        first = Point(0, 0.0, None, validation_cost(TrainedAgent(network, interface), validation))
        checkpoint = Checkpoint([first], network, learner.state())
    else:
        _restore(learner, checkpoint, folder)

    runs.begin(folder, settings, site, resumed)
    if notes:
        for note in filter(None, (settings.forecast_note(), _test_note(settings, site))):
            print(note, file=sys.stderr)
    began = time.monotonic() - checkpoint.curve[-1].seconds
    with closing(runs.CurveWriter(folder)) as writer, _reporter(progress, settings) as report:
        while True:
            runs.write_checkpoint(folder, checkpoint)
            curve, network, _ = checkpoint
            best = min(curve, key=lambda point: point.validation_cost)
            details = {"agent": settings.agent, "seed": settings.seed, "step": best.step}
            details["validation_cost"] = best.validation_cost
            agent = TrainedAgent(network, interface, details, forecaster=forecaster)
            agent.save(folder / AGENT_FILE)
            writer.write(curve)
            report(learner.step, best.validation_cost)
            if learner.step >= settings.steps:
                return agent

            # A stretch depends only on the checkpoint and its own seed, so resuming is exact.
            until = min(learner.step + settings.checkpoint_steps, settings.steps)
            seed = _seed(settings, len(curve))
            with repeatable(seed):
                loss, latest = _advance(learner, until, seed, report)
            cost = validation_cost(TrainedAgent(latest, interface), validation)
            point = Point(learner.step, round(time.monotonic() - began, 2), loss, cost)
            kept = latest if cost < best.validation_cost else network
            checkpoint = Checkpoint([*curve, point], kept, learner.state())


def validation_cost(agent: TrainedAgent, envs: Envs) -> float:
    """The mean cost of the split's episodes, always under the same forecast noise."""
    policy, costs = agent.for_env(envs), np.zeros(envs.num_envs)
    observations, _ = envs.reset(seed=0, options={"episode": np.arange(envs.num_envs)})
    while True:
        observations, rewards, _, truncated, info = envs.step(policy.predict(observations)[0])
        costs -= rewards
        if truncated.all():
            credit = agent.interface.description.final_credit(single_env(envs).problem, info)
            return float((costs - credit).mean())


def _seed(settings: TrainSettings, stretch: int) -> int:
    return int(np.random.SeedSequence([settings.seed, stretch]).generate_state(1)[0])


def _envs(settings: TrainSettings, data: Site, count: int, split: str, **arguments: Any) -> Envs:
    if settings.action_mode is not None:
        arguments["action_mode"] = settings.action_mode
    scenario = dataclasses.replace(settings, data=data)
    return scenario.make(count, split, forecast_noise=settings.forecast_noise, **arguments)


def _validation_envs(settings: TrainSettings, site: Site) -> Envs:
    count = _envs(settings, site, 1, "validation").num_episodes  # type: ignore[attr-defined]
    envs = _envs(settings, site, count, "validation")
    return wrap(envs, settings.layer, observe_budget=settings.observe_budget)


def _test_note(settings: TrainSettings, site: Site) -> str:
    """A warning, before the work is done, if no test episode is left to evaluate the agent on."""
    try:
        _envs(settings, site, 1, "test", forecaster="exact")
    except ValueError as error:
        return f"note: this run cannot be evaluated on the test split as it is: {error}"
    return ""


def _training_envs(settings: TrainSettings, site: Site) -> Envs:
    count = settings.num_envs or 1
    options: dict[str, Any] = {"random_starts": True, "autoreset_mode": "SameStep"}
    if settings.random_energy:
        options["random_energy"] = True
    envs = _envs(settings, site, count, "train", **options)
    if settings.augment:
        env, priced = single_env(envs), settings.for_equipment().on_grid
        varied, options["forecaster"] = with_copies(
            site, env.forecaster, settings.augment, settings.seed, env.split_scheme, priced
        )
        envs = _envs(settings, varied, count, "all", **options)
    charges = {name: getattr(settings, name) for name in ("observe_budget", "override_penalty")}
    return wrap(envs, settings.layer, **charges)


def _starting_network(
    settings: TrainSettings, resumed: runs.Run | None, checkpoint: Checkpoint | None
) -> tuple[TrainSettings, Network | None]:
    """The network that `start_from` names, and the settings with that network's action mode."""
    if settings.start_from is None:
        return settings, None
    if resumed and checkpoint:  # only its shape matters now, and its file may be gone
        mode = settings.action_mode or resumed.settings.action_mode
        return dataclasses.replace(settings, action_mode=mode), checkpoint.best
    agent = agents.load(settings.start_from)
    if not isinstance(agent.model, Network):
        raise ValueError("start_from takes an agent that soo-gym saved, not an SB3 zip")
    mode = agent.interface.action_mode
    envs = wrap(settings.make(1, "train"), settings.layer, observe_budget=agent.observe_budget)
    problems = agent.interface.differences(Interface.of(envs))
    if settings.action_mode not in (None, mode):
        problems.append(f"it was trained with action_mode={mode!r}, not {settings.action_mode!r}")
    if agent.observe_budget and not settings.observe_budget:
        problems.append("it needs observe_budget")
    if problems:
        raise ValueError(f"cannot start from {settings.start_from}: {'; '.join(problems)}")
    return dataclasses.replace(settings, action_mode=mode), agent.model


def _restore(learner: Learner, checkpoint: Checkpoint, folder: Path) -> None:
    try:
        learner.restore(checkpoint.state)
        learner.step = checkpoint.curve[-1].step
    except (LookupError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"{folder / runs.CHECKPOINT} does not fit its run: {reason}") from None


def _advance(
    learner: Learner, until: int, seed: int, report: Callable[[int], None]
) -> tuple[float, Network]:
    """Train one stretch, and name the cause if it fails on weights that are not finite."""
    try:
        loss = learner.advance(until, seed, report)
    except (ValueError, RuntimeError):
        _finite_network(learner)
        raise
    return loss, _finite_network(learner)


def _finite_network(learner: Learner) -> Network:
    try:
        with np.errstate(all="ignore"):
            return learner.network()
    except ValueError:
        raise ValueError(
            f"training diverged by step {learner.step}; lower learning_rate. The best checkpoint "
            "so far is kept"
        ) from None


@contextmanager
def _reporter(progress: Progress, settings: TrainSettings) -> Iterator[Callable[..., None]]:
    """Yield a function of the step and, at a checkpoint, the best validation cost."""
    total = settings.steps or 0
    if progress is not True:
        tell = progress or (lambda done, total: None)
        yield lambda step, *_: tell(min(step, total), total)
        return
    from rich import console
    from rich import progress as bars

    columns = (*bars.Progress.get_default_columns(), bars.TextColumn("{task.fields[note]}"))
    with bars.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(f"Training {settings.agent}", total=total, note="")

        def report(step: int, cost: float | None = None) -> None:
            note: Any = {} if cost is None else {"note": f"validation cost {cost:,.1f}"}
            bar.update(task, completed=step, **note)

        yield report
