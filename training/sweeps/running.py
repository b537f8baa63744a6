"""Train and evaluate over a grid of settings, on local processes or a Dask cluster."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import islice, product
from numbers import Real
from typing import Any

import pandas as pd

from soo_gym._support import limits
from soo_gym._support.checks import choice, integer, number
from soo_gym._support.extras import require
from soo_gym._support.files import PathLike, user_path, write_text
from soo_gym._support.locks import locked
from soo_gym.envs.episodes import SPLITS
from soo_gym.problems.hybrid.starting import StateLike
from soo_gym.training.evaluation import export, tables
from soo_gym.training.evaluation.comparison import listed, parse_faults
from soo_gym.training.evaluation.evaluator import TIME_LIMIT, Evaluator, check_fault, plain_state
from soo_gym.training.fitting.settings import TrainSettings, check_names
from soo_gym.training.scenario import repeated_rows_note, wrap
from soo_gym.training.sweeps import pools
from soo_gym.training.sweeps.stored_cell import Cell, EvaluationRequest, run_job

RESULTS = "results.csv"
_RENAMED = {"layer": "trained_in"}  # "layer" is the one that a row was evaluated in


def sweep(
    grid: Mapping[str, Iterable[Any]],
    folder: PathLike,
    settings: TrainSettings | Mapping[str, Any] | None = None,
    *,
    layers: str | Sequence[str] | None = None,
    faults: str | Sequence[str] = ("exact",),
    split: str = "validation",
    time_limit: float = TIME_LIMIT,
    state: StateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Train an agent for each combination in `grid`, evaluate it, and return all the rows.

    The columns are the grid's settings, "cell" (the trained agent's folder), "error", and those
    of `evaluate`. A failed cell is one row with its error, and is tried again on a rerun;
    `attrs["trained"]` counts the agents that this call fitted. Workers are new processes. They
    import the calling script only if it has an `if __name__ == "__main__":`, and this call must
    then be under it.

    Args:
        grid: Fields of `TrainSettings`, each with the values to try; at most 100,000 cells.
        folder: Where cells are kept, and results.csv is written. One sweep uses it at a time.
        settings: The other settings.
        layers: The layers to evaluate in. None is the one that the agent was trained in.
        faults: What goes wrong with the forecasts in evaluation, such as "none" or "noise=2".
        time_limit: Seconds for each episode's optimum, where that is a MILP.
        state: How a plant starts each evaluated episode: a dict with any of "stored_energy",
            "running" and "held".
        split: Settings get chosen from a sweep, so the default is not "test". Asking for other
            layers, faults or splits later evaluates the kept agents without training again.
        workers: How many local processes; None is one for each core.
        scheduler: The address of a Dask scheduler to use in their place.
        progress: Show a progress bar if standard error is a terminal.
    """
    base = vars(settings) if isinstance(settings, TrainSettings) else dict(settings or {})
    root, combinations = user_path(folder), _combinations(grid)
    results = (root / RESULTS).resolve()
    check_names(base)
    choice("split", split, SPLITS)
    faults, limit = listed("faults", faults), number("time_limit", time_limit, 0, above=True)
    parse_faults(faults)
    state = plain_state(state)
    if scheduler is not None and workers is not None:
        raise ValueError("give workers or scheduler, not both; a cluster has its own workers")
    workers = _cores() if workers is None else integer("workers", workers, 1)

    def plan(combination: dict[str, Any]) -> Cell | str:
        """The cell, or why there is none: a grid may cross settings that do not go together."""
        try:
            own = TrainSettings(**(base | combination))
            if isinstance(own.data, str | os.PathLike) and user_path(own.data).resolve() == results:
                raise shutil.SameFileError(f"the sweep would write its results over {own.data}")
            wanted = listed("layers", own.layer if layers is None else layers)
            cell = Cell(own, EvaluationRequest(split, wanted, faults, limit, state), root)
            for layer in wanted:
                wrap(cell.settings.make(1, split), layer)
            if state is not None:
                Evaluator(cell.settings, split, state=state)  # which refuses an impossible one
            cell.check()
            for fault in parse_faults(faults):
                check_fault(fault, cell.settings.episode_steps)
        except shutil.SameFileError:
            raise
        except (ValueError, OSError) as error:
            return str(error)
        return cell

    plans = [plan(combination) for combination in combinations]
    cells = {cell.key: cell for cell in plans if isinstance(cell, Cell)}
    if not cells:
        raise ValueError(plans[0])
    with locked(root):
        untrained = {key for key, cell in cells.items() if cell.record() is None}
        if untrained and scheduler is None:
            require("train", "a sweep")
        notes = {cells[key].settings.forecast_note() for key in untrained}
        notes |= set(map(repeated_rows_note, {cell.settings.site() for cell in cells.values()}))
        for note in sorted(notes - {""}):
            print(note, file=sys.stderr)
        errors = _run(cells, workers, scheduler, progress)
        frame = _table(combinations, plans, errors)
        write_text(root / RESULTS, export.to_csv(frame))
    frame.attrs = {"split": split, "cells": len(plans), "trained": len(untrained - errors.keys())}
    return frame


def _table(
    combinations: list[dict[str, Any]], plans: list[Cell | str], errors: Mapping[str, str]
) -> pd.DataFrame:
    rows = []
    for combination, cell in zip(combinations, plans, strict=True):
        shown = {_RENAMED.get(name, name): _shown(value) for name, value in combination.items()}
        if isinstance(cell, str) or cell.key in errors:
            error = cell if isinstance(cell, str) else errors[cell.key]
            rows.append(shown | {"cell": "", "error": error})
            continue
        for result in cell.results():
            del result["agent"], result["action_mode"]  # the grid's columns have these names
            rows.append(shown | {"cell": str(cell.folder), "error": ""} | result)
    return pd.DataFrame(rows)


def _combinations(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(f"grid must map settings to their values, got {grid!r}")
    check_names(grid)
    axes = []
    for name, values in grid.items():
        several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes.append(list(islice(values, limits.CELLS + 1)) if several else [])
        if not axes[-1]:
            raise ValueError(f"grid[{name!r}] must be a non-empty list of values, got {values!r}")
        if len(axes[-1]) > limits.CELLS:
            raise ValueError(
                f"grid[{name!r}] has more values than a sweep's {limits.CELLS:,} cells"
            )
    limits.check_size(f"a sweep's cells ({' × '.join(grid)})", *map(len, axes), most=limits.CELLS)
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(
    cells: Mapping[str, Cell], workers: int, scheduler: str | None, progress: bool
) -> dict[str, str]:
    """Do what is left, keep each cell as it ends, and return the errors of those that fail."""
    jobs = {key: cell.job() for key, cell in cells.items() if not cell.results()}
    if scheduler is None or not jobs:
        completed = pools.on_processes(run_job, jobs, workers)
    else:
        completed = pools.on_cluster(run_job, jobs, scheduler)
    errors = {}
    with closing(completed), tables.progress_bar(progress) as bar:
        for done in bar.track(completed, len(jobs), description="cells"):
            if done.error:
                errors[done.name] = done.error
            else:
                cells[done.name].keep(done.result)
    return errors


def _shown(value: Any) -> Any:
    """A grid's value as one cell of a table."""
    if isinstance(value, str | Real):
        return value
    if isinstance(value, list | tuple) and len(value) < 10:
        return ",".join(map(str, value))
    return " ".join(str(value).split())


def summary(frame: pd.DataFrame) -> list[tables.Table | str]:
    """A sweep's mean and range over seeds, best first, and its failures."""
    grid = list(frame.columns[: list(frame.columns).index("cell")])
    names = [name for name in grid if name not in ("seed", "forecaster")]
    done = frame[frame["error"] == ""]
    items: list[tables.Table | str] = []
    for forecasts, rows in tables.by_forecasts(done) if len(done) else ():
        trading = rows["bill"].notna() if "bill" in rows else pd.Series(False, rows.index)
        for on_grid, own in rows.groupby(trading):
            title = f"on the {frame.attrs['split']} split (forecasts: {forecasts})"
            items.append(_ranking(own, names, title, bool(on_grid)))
    items.append("")
    if len(done) and (gap := done["optimum_gap"].max()) > 0:
        amount = f"up to {gap:.2%}" if gap < 1 else "far"
        items.append(f"The best plans found may cost {amount} more than the true optimum.")
    for row in frame[frame["error"] != ""].to_dict("records"):
        items.append(f"failed: {' '.join(f'{n}={row[n]}' for n in grid)}: {row['error']}")
    return items


def _ranking(frame: pd.DataFrame, names: list[str], where: str, on_grid: bool) -> tables.Table:
    if on_grid:
        title, score, heads = f"Mean {tables.SHARE}", "share", ["share", "bill"]
    else:
        title, score = "Mean cost ratios", "vs_optimum"
        heads = [f"vs {tables.reference_name(frame)}", "vs greedy"]
    groups = [own for _, own in frame.groupby([*names, "layer"], sort=False)]
    rows = []
    for own in sorted(groups, key=lambda own: own[score].mean(), reverse=on_grid):
        scores, first = own[score], own.iloc[0]
        cells = map(tables.format_ratio, (scores.mean(), scores.min(), scores.max()))
        last = (
            f"{own['bill'].mean():.2f}" if on_grid else tables.format_ratio(own["vs_greedy"].mean())
        )
        labels = [*(str(first[name]) for name in names), tables.layer_name(first["layer"])]
        rows.append([*labels, str(len(own)), *cells, last])
    header = [*names, "layer", "seeds", heads[0], "least", "most", heads[1]]
    return tables.Table(f"{title} {where}", header, [rows], len(names) + 1)
