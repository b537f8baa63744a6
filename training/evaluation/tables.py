"""Results as terminal tables, CSV and JSON. Names that users supply stay plain text in each."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import rich.table
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from soo_gym._support.archive import stamp
from soo_gym.envs import descriptions
from soo_gym.forecasts import Fault
from soo_gym.training.evaluation.evaluator import NO_FAULT, ratio

_VERSION = 2  # of the JSON; 2 added the forecaster, the further faults and the optimum's gap
_MOSTLY = 0.5  # a layer that overrides more of the steps hides what the agent does
_BESIDE_COST, _PER_TABLE = 3, 5  # of an environment's own figures, so that tables fit 80 columns
_FORECASTS = {
    "exact": "exact, which is the true future. No site has such forecasts",
    "persistence": "persistence, which says that the load stays as it is",
    "fitted": "fitted on the training split, from what is known at each step",
    "supplied": "supplied with the site",
    "array": "the given array",
}
_PIPED_WIDTH = 1000  # so that a row stays on one line for grep


class Table(NamedTuple):
    """A table of text, for the terminal or for HTML. Its first `labels` columns are names."""

    title: str
    header: list[str]
    sections: list[list[list[str]]]
    labels: int = 2


def printable(text: object) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def layer_name(layer: str) -> str:
    """How tables and legends show a layer."""
    return "alone" if layer == "none" else layer


def format_ratio(value: float, digits: int = 3) -> str:
    """A ratio with about `digits` decimals, and fewer where it is large."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    return f"{value:.{max(digits - sum(value >= 10**k for k in (1, 2, 3)), 0)}f}"


def with_interval(row: Mapping[Any, Any], name: str) -> str:
    """A ratio, and its interval if it has one."""
    value, low, high = (format_ratio(row[name + end]) for end in ("", "_low", "_high"))
    return value if low == "-" else f"{value} ({low}-{high})"


def reference_name(frame: pd.DataFrame) -> str:
    """What the ratios are against: an unproved solution is never called the optimum."""
    return "optimum" if frame["optimum_proved"].all() else "best found"


def greedy_ratio(frame: pd.DataFrame) -> float:
    """Greedy's total against the optimum's, on the episodes of an evaluation."""
    return float(ratio(frame.attrs["greedy_cost"], frame.attrs["optimum_cost"]))


def fault_of(row: Any) -> Fault:
    """The fault under which a row was played."""
    kinds = map(type, NO_FAULT)  # a table with a failed row holds every number as a float
    return Fault(*(kind(row[name]) for kind, name in zip(kinds, Fault._fields, strict=True)))


def forecasts_name(forecaster: str, fault: Fault) -> str:
    """Such as "fitted" or "exact, noise 2 MW"."""
    return forecaster if fault == NO_FAULT else f"{forecaster}, {fault}"


def by_forecasts(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each forecaster and fault, with their name, in the order given."""
    for _, rows in frame.groupby(["forecaster", *Fault._fields], sort=False):
        yield forecasts_name(rows["forecaster"].iloc[0], fault_of(rows.iloc[0])), rows


def _by_agent(frame: pd.DataFrame) -> list[list[dict[Any, Any]]]:
    return [rows.to_dict("records") for _, rows in frame.groupby("agent", sort=False)]


def result_tables(frame: pd.DataFrame) -> Iterator[Table]:
    """For each fault, the ratios, what the cost is made of, and any further figures."""
    description = descriptions.describe(frame.attrs["env"])
    heads = {"cost": "cost", **description.columns}
    if description.saving_reference:
        heads = {"cost": "cost", "saving": "saving"} | heads
    spent, further = list(heads)[: 1 + _BESIDE_COST], list(heads)[1 + _BESIDE_COST :]
    shares = ["overridden", *["invalid"] * bool(frame["invalid"].any())]
    against = [f"vs {reference_name(frame)} (95%)", "vs greedy (95%)", "worst"]
    for forecasts, rows in by_forecasts(frame):
        suffix = f" (forecasts: {forecasts})"
        yield _table("Cost ratios" + suffix, rows, against, _ratio_cells)
        header = [*map(heads.__getitem__, spent), *shares]
        yield _table("Means per episode" + suffix, rows, header, partial(_means, spent, shares))
        for first in range(0, len(further), _PER_TABLE):
            names = further[first : first + _PER_TABLE]
            header = [heads[name] for name in names]
            yield _table("Operation per episode" + suffix, rows, header, partial(_means, names, []))


def _table(title: str, rows: pd.DataFrame, header: list[str], cells: Callable[..., Any]) -> Table:
    sections = [[_names(row) + cells(row) for row in records] for records in _by_agent(rows)]
    return Table(title, ["agent", "layer", *header], sections)


def _names(row: Mapping[Any, Any]) -> list[str]:
    return [row["agent"], layer_name(row["layer"])]


def _ratio_cells(row: Mapping[Any, Any]) -> list[str]:
    ratios = [with_interval(row, name) for name in ("vs_optimum", "vs_greedy")]
    return [*ratios, format_ratio(row["worst_vs_optimum"])]


def _means(amounts: list[str], shares: list[str], row: Mapping[Any, Any]) -> list[str]:
    percents = ["-" if row["layer"] == "none" else f"{row[name]:.1%}" for name in shares]
    return [f"{row[name]:.1f}" for name in amounts] + percents


def compact_table(frame: pd.DataFrame) -> Table:
    """Both ratios in one table, with a column for each fault."""
    sections = []
    for _, own in frame.groupby("agent", sort=False):
        rows = [each.to_dict("records") for _, each in own.groupby("layer", sort=False)]
        sections.append([_names(row[0]) + [_both_ratios(cell) for cell in row] for row in rows])
    title = f"Cost vs {reference_name(frame)} (vs greedy): {frame['forecaster'].iloc[0]} forecasts"
    faults = [fault_of(rows.iloc[0]) for _, rows in by_forecasts(frame)]
    starts = {fault.start for fault in faults if fault != NO_FAULT}
    if len(starts) == 1 and (start := starts.pop()):  # said once, so that the columns stay narrow
        title += f", faults from step {start}"
        faults = [fault._replace(start=0) for fault in faults]
    return Table(title, ["agent", "layer", *(fault.label for fault in faults)], sections)


def _both_ratios(row: Mapping[Any, Any]) -> str:
    return f"{format_ratio(row['vs_optimum'])} ({format_ratio(row['vs_greedy'], 2)})"


def heading(conditions: Mapping[Any, Any], *, hints: bool = True) -> list[str]:
    """Sentences that say what an evaluation was measured on, with `hints` on its options."""
    count, proved = conditions["episodes"], conditions["optimum_proved"]
    plant, remarks = descriptions.describe(conditions["env"]).summary(conditions)
    split = "" if conditions["split"] == "all" else f"{conditions['split']} "
    lines = [
        f"{conditions['env']} on {conditions['site']}{plant}.",
        f"{count} {split}episode{'s' * (count != 1)} of {conditions['episode_steps']} steps. "
        f"Mean cost: {'optimum' if proved else 'best found'} {conditions['optimum_cost']:.1f}, "
        f"greedy {conditions['greedy_cost']:.1f}.",
        *remarks,
    ]
    if not proved:
        best, bound = conditions["optimum_cost"], conditions["optimum_lower_bound"]
        lines.append(
            f"Not every optimum is proved{' within the time limit (--time-limit)' * hints}. Their "
            f"mean cost is at least {bound:.1f}, a gap of {1 - float(ratio(bound, best)):.2%}."
        )
    if hints and (reference := descriptions.describe(conditions["env"]).saving_reference):
        lines.append(f"Savings are money against {reference.replace('_', ' ')}.")
    forecaster = conditions["forecaster"]
    hint = "; try --forecaster fitted" * (hints and forecaster == "exact")
    return [*lines, f"Forecasts: {_FORECASTS[forecaster]}{hint}."]


def override_notes(frame: pd.DataFrame) -> list[str]:
    """A sentence for each agent and layer whose figure is mostly the layer's own doing."""
    notes = []
    for _, own in frame[frame["overridden"] > _MOSTLY].groupby(["agent", "layer"], sort=False):
        row = own.iloc[0]
        notes.append(
            f"note: {row['layer']} overrides {row['agent']} at {row['overridden']:.0%} of steps "
            f"(forecasts: {forecasts_name(row['forecaster'], fault_of(row))}), so that figure says "
            "little of the agent."
        )
    return notes


def show(*items: Table | str) -> None:
    """Print tables and lines. A narrow terminal folds names and never cuts a number."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console = Console(highlight=False, width=_PIPED_WIDTH)
    for item in items:
        if isinstance(item, Table):
            console.print()
            console.print(_text(item.title, "bold"))
            console.print(_laid_out(item))
        else:
            console.print(_text(item))


def _text(text: str, style: str = "") -> Text:
    # Letters that standard output lacks are spelled out now, so that columns are measured right.
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding), style)


def _laid_out(content: Table) -> rich.table.Table:
    table = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for index, name in enumerate(content.header):
        if index < content.labels:
            table.add_column(_text(name), overflow="fold")
        else:
            table.add_column(_text(name), justify="right", no_wrap=True)
    for section in content.sections:
        for row in section:
            table.add_row(*map(_text, row))
    return table


def progress_bar(enabled: bool) -> Progress:
    """A bar on standard error that leaves nothing behind, and stays out of pipes."""
    console = Console(stderr=True)
    console.quiet = not (enabled and console.is_terminal)  # else rich 14.0 prints an empty line
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=console.quiet,
    )


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    return frame.map(_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_json_rows(rows: Iterable[Mapping[Any, Any]]) -> list[dict[str, Any]]:
    """Rows for strict JSON: an undefined figure is null and an infinite one "inf"."""
    return [{name: _strict(value) for name, value in row.items()} for row in rows]


def _strict(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf"
    return value


def from_json_rows(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The inverse of `to_json_rows`, for rows that hold no user's names."""
    special = {None: math.nan, "inf": math.inf}
    return [{name: special.get(value, value) for name, value in row.items()} for row in rows]


def to_json(frame: pd.DataFrame) -> str:
    """An evaluation's conditions and rows."""
    content = {"conditions": frame.attrs, "results": to_json_rows(frame.to_dict("records"))}
    return json.dumps(stamp("evaluation", content, _VERSION), indent=1, allow_nan=False) + "\n"
