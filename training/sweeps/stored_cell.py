"""One cell of a sweep: what identifies it, the work that it takes, and its files.

A cell's folder is named by a digest of its settings and holds agent.npz, curve.csv and cell.json.
The last is written last, and is a released format: see docs/reference/evaluation-files.md.
"""

import hashlib
import json
import threading
from dataclasses import asdict, dataclass, replace
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from soo_gym import agents
from soo_gym._support.archive import check_stamp, stamp
from soo_gym._support.files import atomic_path, read_text, write_text
from soo_gym.agents.network import Network
from soo_gym.agents.saved import AGENT_FILE
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions.base import Description
from soo_gym.forecasts import Fault, forecaster_name
from soo_gym.problems.lagrangian import relative_gap
from soo_gym.training.evaluation.comparison import compare, parse_faults
from soo_gym.training.evaluation.evaluator import Evaluator
from soo_gym.training.evaluation.export import from_json_rows, to_json_rows
from soo_gym.training.evaluation.policies import resolve_agent
from soo_gym.training.fitting.loop import train
from soo_gym.training.fitting.runs import CELL_RECORD, CURVE, forecasts_digest, read_run
from soo_gym.training.fitting.settings import TrainSettings

_KIND, _VERSION = "sweep cell", 3
_START = "start.npz"
# Training seeds generators that belong to the whole process, and a Dask worker may have threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class EvaluationRequest:
    """How to evaluate a cell's agent."""

    split: str
    layers: list[str]
    faults: list[str]
    time_limit: float
    state: dict[str, Any] | None = None

    def stored(self) -> dict[str, Any]:
        """As cell.json has it: without a state unless there is one, as in earlier versions."""
        return {name: value for name, value in asdict(self).items() if value is not None}


class Job(NamedTuple):
    """All that a worker needs, with no path in it. `files` has the agent if that is trained."""

    settings: TrainSettings
    request: EvaluationRequest
    files: dict[str, bytes]
    description: Description  # unpickling it imports the module that registers it


class JobResult(NamedTuple):
    """What a worker sends back. `training` and `files` are empty if it only evaluated."""

    training: dict[str, Any]
    evaluation: dict[str, Any]
    files: dict[str, bytes]


def run_job(job: Job) -> JobResult:
    """Train, unless that is done, and evaluate, in a temporary folder of the worker's own."""
    settings, request, files, _ = job
    training, made = {}, {}
    with _ONE_AT_A_TIME, TemporaryDirectory(prefix="soo-gym-") as name:
        folder = Path(name)
        for file, content in files.items():
            (folder / file).write_bytes(content)
        evaluator = Evaluator(settings, request.split, 0, request.time_limit, request.state)
        if AGENT_FILE not in files:
            start = str(folder / _START) if _START in files else None
            details = train(replace(settings, start_from=start), folder, notes=False).details
            training = {key: details[key] for key in ("step", "validation_cost")}
            training["versions"] = read_run(folder).versions
            made = {file: (folder / file).read_bytes() for file in (AGENT_FILE, CURVE)}
        agent = replace(resolve_agent(folder), name=settings.agent)
        layers = [layer for layer in request.layers if agent.suits(layer)] or [settings.layer]
        frame = compare(evaluator, [agent], layers, parse_faults(request.faults))
    conditions = evaluator.conditions()
    del conditions["site"]  # a worker has the loads but not their file's name
    results = to_json_rows(frame.to_dict("records"))
    evaluation = {"request": request.stored(), "conditions": conditions, "results": results}
    return JobResult(training, evaluation, made)


class Cell:
    """One combination of settings, how to evaluate it, and its folder under `root`.

    Files count by their content, so a moved file changes nothing and an edited one is new work.
    """

    def __init__(self, settings: TrainSettings, request: EvaluationRequest, root: Path) -> None:
        self.request = request
        self._start = None if settings.start_from is None else agents.load(settings.start_from)
        if self._start is not None and settings.action_mode is None:
            settings = replace(settings, action_mode=self._start.interface.action_mode)
        site, unspecified = settings.site(), settings.learn_from is None
        self.settings = settings = replace(settings.resolved(), data=site)
        series = (site.net_load, site.demand, site.wind, site.solar)
        forecaster = forecaster_name(settings.forecasts)
        self.identity = settings.plain() | {
            "data": _digest([None if x is None else x.astype("<f8").tobytes() for x in series]),
            "forecaster": None if forecaster == "exact" else forecaster,  # as in released keys
            "forecasts": forecasts_digest(settings, site),
            "step_minutes": None if site.step_minutes == STEP_MINUTES else site.step_minutes,
            "prices": settings.prices_digest(),
            "start_from": self._start_digest(),
            "hidden": list(settings.hidden),
        }
        released = self.identity | {"learn_from": None}  # they all learnt from the applied cost
        if unspecified and settings.learn_from and (root / "cells" / _key(released)).exists():
            self.settings = replace(settings, learn_from="applied")
        if self.settings.learn_from == "applied":
            self.identity = released
        self.key = _key(self.identity)
        self.folder = root / "cells" / self.key

    def _start_digest(self) -> str | None:
        if self._start is None:
            return None
        if not isinstance(self._start.model, Network):
            raise ValueError("start_from takes an agent that soo-gym saved, not an SB3 zip")
        layers = self._start.model.layers
        return _digest([array.astype("<f4").tobytes() for layer in layers for array in layer])

    def record(self) -> dict[str, Any] | None:
        """What the folder records, or None if the cell is not trained."""
        path = self.folder / CELL_RECORD
        return read_cell(path) if path.exists() and (self.folder / AGENT_FILE).exists() else None

    def check(self) -> None:
        """Raise if what the folder keeps is damaged; it is reported, not replaced."""
        if self.record() is not None:
            try:
                agents.load(self.folder)
            except ValueError as error:
                raise ValueError(f"{error}; delete it to run the cell again") from None

    def results(self) -> list[dict[str, Any]]:
        """The rows that answer the request; none if that work is still to do."""
        kept = (self.record() or {}).get("evaluations", [])
        found = (each["results"] for each in kept if each["request"] == self.request.stored())
        return from_json_rows(next(found, []))

    def job(self) -> Job:
        """The job that is left."""
        files = {}
        if self.record() is not None:
            files[AGENT_FILE] = (self.folder / AGENT_FILE).read_bytes()
        elif self._start is not None:
            with TemporaryDirectory() as scratch:
                self._start.save(Path(scratch, _START))
                files[_START] = Path(scratch, _START).read_bytes()
        return Job(self.settings, self.request, files, self.settings.description)

    def keep(self, result: JobResult) -> None:
        """Store what a worker made."""
        record = None if result.training else self.record()
        record = record or {"settings": self.identity, **result.training, "evaluations": []}
        record["evaluations"].append(result.evaluation)
        for name, content in result.files.items():
            with atomic_path(self.folder / name) as scratch:
                scratch.write_bytes(content)
        text = json.dumps(stamp(_KIND, record, _VERSION), indent=1, allow_nan=False)
        write_text(self.folder / CELL_RECORD, text + "\n")


def read_cell(path: Path) -> dict[str, Any]:
    """Read a cell.json, of this version of the format or an earlier one."""
    damaged = ValueError(f"{path} is damaged; delete it to run the cell again")
    try:
        record = check_stamp(path, _KIND, json.loads(read_text(path)), _VERSION)
        evaluations = [(each["request"], each["results"]) for each in record["evaluations"]]
        sound = all(rows and all(map(_is_row, rows)) for _, rows in evaluations)
        if sound and record["version"] < _VERSION:
            _upgrade(record)
    except (json.JSONDecodeError, KeyError, TypeError):
        raise damaged from None
    if not sound:
        raise damaged
    return record


def _upgrade(record: dict[str, Any]) -> None:
    """Fill in what earlier versions left unsaid, and give their gaps today's definition."""
    for evaluation in record["evaluations"]:
        conditions = evaluation["conditions"]
        conditions |= {"step_minutes": STEP_MINUTES, "state": None}
        conditions.setdefault("forecaster", "exact")
        gap = relative_gap(conditions["optimum_cost"], conditions["optimum_lower_bound"])
        for row in evaluation["results"]:
            row |= to_json_rows([{"optimum_gap": gap}])[0]
            row |= {"allowance_needed": None, "allowance_needed_median": None}
            if record["version"] == 1:  # it had exact forecasts, and only noise and bias
                row |= {"forecaster": "exact"} | Fault(row["noise"], row["bias"])._asdict()
    record["version"] = _VERSION


def _is_row(row: Any) -> bool:
    scores = [row[name] for name in (["share"] if "share" in row else ["vs_optimum", "vs_greedy"])]
    return (
        isinstance(row["layer"], str)
        and all(isinstance(row[name], Real) for name in ("noise", "bias", "optimum_proved"))
        and all(isinstance(score, Real) or score in ("inf", None) for score in scores)
    )


def _key(identity: dict[str, Any]) -> str:
    # Unset values are left out, so that a new setting whose default is None keeps old keys.
    known = {name: value for name, value in identity.items() if value is not None}
    return _digest([json.dumps(known, sort_keys=True).encode()])[:16]


def _digest(parts: list[bytes | None]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part or b"").digest())
    return total.hexdigest()
