"""A run's folder. Every file is replaced atomically, and none is a pickle.

run.json        the settings with defaults filled in, digests of the data, the versions
checkpoint.npz  all that resuming needs; the other files are derived from it
agent.npz       the best checkpoint by validation cost
curve.csv       one row for each checkpoint
tensorboard/    the same curve, if TensorBoard is installed
"""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from soo_gym import __version__
from soo_gym._support.archive import Arrays, check_stamp, read_archive, stamp, write_archive
from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike, read_text, user_path, write_text
from soo_gym.agents.network import Network
from soo_gym.agents.saved import AGENT_FILE
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions import described
from soo_gym.forecasts import Forecaster, as_forecaster, forecaster_from_json, forecaster_name
from soo_gym.forecasts.simple import Table
from soo_gym.training.fitting.settings import TrainSettings, check_names

RECORD, CHECKPOINT, CURVE = "run.json", "checkpoint.npz", "curve.csv"
# In the order of removal: while any is left, the record still marks the folder as a run.
FILES = (CHECKPOINT, AGENT_FILE, CURVE, RECORD)
CELL_RECORD = "cell.json"  # a sweep's cell has this in place of RECORD and CHECKPOINT
VERSION = 3  # of RECORD. Before 3 a step had 15 minutes, and in 1 forecasts were exact.
_EVENTS = ".soo-gym"  # ends the names of our TensorBoard files
_SCRATCH = re.compile(r"\.[0-9a-f]{32}\.partial\.(json|npz|csv)")
_PACKAGES = ("numpy", "gymnasium", "torch", "stable-baselines3")


class Point(NamedTuple):
    """A row of the learning curve.

    `training_loss` is the mean loss since the last row or, in reinforcement learning, the mean
    cost of an episode. `validation_cost` is the mean cost of a validation episode.
    """

    step: int
    seconds: float
    training_loss: float | None
    validation_cost: float


class Checkpoint(NamedTuple):
    """The curve so far, the best network on it, and the learner's state at its last point."""

    curve: list[Point]
    best: Network
    state: Arrays


@dataclass(frozen=True)
class Run:
    """What a folder records. `settings.data` is None if the loads were not given as a file.

    `forecasts` names the forecaster, and `forecasts_sha256` is a digest of what that reads beside
    the loads. An array of forecasts is not kept, so give it again to resume. `prices_sha256` is a
    digest of the site's prices and clock, if the plant has a grid.
    """

    settings: TrainSettings
    data_sha256: str
    versions: dict[str, str]
    curve: list[Point]
    forecasts: str = "exact"
    forecasts_sha256: str | None = None
    prices_sha256: str | None = None

    @property
    def finished(self) -> bool:
        """Whether it has trained for all its steps."""
        return bool(self.curve) and self.curve[-1].step >= (self.settings.steps or 0)


def read_run(folder: PathLike) -> Run:
    """Read a run's settings, versions and learning curve. It needs no torch."""
    path = user_path(folder) / RECORD
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no run: it has no {RECORD}")
    try:
        record = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is damaged or is not a soo-gym run ({error})") from None
    check_stamp(path, "run", record, VERSION)
    try:
        check_names(record["settings"])
        choice("env", record["settings"]["env"], [each.name for each in described()])  # no import
        values = record["settings"]
        if isinstance(values.get("forecaster"), dict):
            values["forecaster"] = forecaster_from_json(values["forecaster"])
        values.setdefault("step_minutes", STEP_MINUTES)  # earlier versions had no other
        if values.get("layer", "none") != "none":
            values.setdefault("learn_from", "applied")  # all that version 1 could learn from
        settings = TrainSettings(**values).resolved()
        later = {"forecasts": 2, "forecasts_sha256": 2, "prices_sha256": 3}  # since which version
        digests = [record[key] for key, since in later.items() if record["version"] >= since]
        run = Run(settings, record["data_sha256"], record["versions"], [], *digests)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    if checkpoint := read_checkpoint(path.parent):
        run.curve.extend(checkpoint.curve)
    return run


def _digest(site: Site) -> str:
    return hashlib.sha256(site.net_load.astype("<f8").tobytes()).hexdigest()


def forecasts_digest(settings: TrainSettings, site: Site) -> str | None:
    name, steps = forecaster_name(settings.forecasts), settings.forecast_steps
    sources: list[Any]
    if name == "fitted":
        sources = [site.demand, site.wind, site.solar]
        sources.append(site.start and [site.start.hour, site.start.minute])
    elif name == "supplied":
        sources = [site.supplied_forecasts(steps)]
    elif name == "array":
        sources = [as_forecaster(settings.forecasts, site, steps).predict(site)]
    else:
        return None
    parts = [hashlib.sha256(np.asarray(each, "<f8").tobytes()).digest() for each in sources]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _stored(settings: TrainSettings) -> dict[str, Any]:
    data, forecaster = settings.data, settings.forecaster
    if forecaster_name(settings.forecasts) == "array":
        forecaster = Table(settings.forecast_steps)
    return settings.plain() | {
        "data": str(user_path(data).absolute()) if isinstance(data, str | os.PathLike) else None,
        "forecaster": forecaster.to_json() if isinstance(forecaster, Forecaster) else forecaster,
    }


def check_folder(folder: Path, *, resume: bool, overwrite: bool) -> Run | None:
    """Return the run to resume, if there is one. Raise if starting would lose anything."""
    if resume and overwrite:
        raise ValueError("give resume or overwrite, not both")
    if not (folder / RECORD).exists():
        if taken := [name for name in FILES if os.path.lexists(folder / name)]:
            raise FileExistsError(
                f"{folder} is not a run, and training would replace its {taken[0]}; "
                "choose another folder"
            )
        return None
    if resume:
        if (folder / AGENT_FILE).exists() and not (folder / CHECKPOINT).exists():
            raise FileNotFoundError(
                f"{folder} has an agent but no {CHECKPOINT} to go on from; starting again would "
                "replace the agent, so choose another folder or give --overwrite"
            )
        return read_run(folder)
    if '"soo-gym run"' not in read_text(folder / RECORD):  # a damaged run may be replaced too
        raise FileExistsError(f"{folder / RECORD} is not a soo-gym run; choose another folder")
    if not overwrite:
        raise FileExistsError(
            f"{folder} already holds a run; go on with --resume, replace it with --overwrite, "
            "or choose another folder"
        )
    return None


def check_same(folder: Path, run: Run, settings: TrainSettings, site: Site) -> None:
    """Refuse to resume a run with other loads or settings. Only `steps` may change."""
    before, now = _stored(run.settings), _stored(settings)
    changes = [
        f"{name}={before[name]!r}, not {now[name]!r}"
        for name in now
        if name not in ("data", "steps", "forecaster") and before[name] != now[name]
    ]
    if run.data_sha256 != _digest(site):
        changes.append("other loads in data")
    if run.prices_sha256 != settings.prices_digest():
        changes.append("other prices or times in data")
    if run.forecasts != (name := forecaster_name(settings.forecasts)):
        changes.append(f"forecaster={run.forecasts!r}, not {name!r}")
    elif name == "fitted" and (before["forecaster"] or name) != (now["forecaster"] or name):
        changes.append("a forecaster that was fitted to other data")
    elif not changes and run.forecasts_sha256 != forecasts_digest(settings, site):
        changes.append("other forecasts, or other series to make them from")
    if changes:
        raise ValueError(f"cannot resume {folder}: it was started with {'; '.join(changes)}")


def begin(folder: Path, settings: TrainSettings, site: Site, resumed: Run | None) -> None:
    """Record the run, after removing the files of any run that it replaces."""
    stale = [path for path in folder.iterdir() if _SCRATCH.fullmatch(path.name)]
    stale += folder.glob(f"tensorboard/events.out.tfevents.*{_EVENTS}")
    for path in stale + ([] if resumed else [folder / name for name in FILES]):
        path.unlink(missing_ok=True)
    versions = {"soo-gym": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _PACKAGES}
    record = {
        "settings": _stored(settings),
        "data_sha256": _digest(site),
        "forecasts": forecaster_name(settings.forecasts),
        "forecasts_sha256": forecasts_digest(settings, site),
        "prices_sha256": settings.prices_digest(),
        "versions": resumed.versions if resumed else versions,
    }
    write_text(folder / RECORD, json.dumps(stamp("run", record, VERSION), indent=2) + "\n")


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    shape, weights = checkpoint.best.stored()
    header = {"curve": checkpoint.curve, "best": shape}
    write_archive(folder / CHECKPOINT, "checkpoint", header, weights | checkpoint.state)


def read_checkpoint(folder: Path) -> Checkpoint | None:
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    header, arrays = read_archive(path, "checkpoint")
    try:
        curve = [Point(*row) for row in header["curve"]]
        return Checkpoint(curve, Network.restored(header["best"], arrays), arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None


class CurveWriter:
    """Keeps curve.csv, and TensorBoard's events if it is installed, up to date."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._written = folder, 0
        self._board: Any = None
        if find_spec("tensorboard") is not None:
            from torch.utils import tensorboard

            writer: Any = tensorboard.SummaryWriter
            self._board = writer(str(folder / "tensorboard"), filename_suffix=_EVENTS)

    def write(self, curve: list[Point]) -> None:
        rows = [Point._fields, *[["" if x is None else str(x) for x in row] for row in curve]]
        write_text(self._folder / CURVE, "".join(",".join(row) + "\n" for row in rows))
        if self._board is not None:
            for point in curve[self._written :]:
                for name in ("training_loss", "validation_cost"):
                    if (value := getattr(point, name)) is not None:
                        self._board.add_scalar(name, value, point.step)
            self._board.flush()
        self._written = len(curve)

    def close(self) -> None:
        if self._board is not None:
            self._board.close()
