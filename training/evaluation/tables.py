"""Results as tables, for the terminal and the report. Names that users supply stay plain text."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
import rich.table
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from soo_gym._support.units import DisplayUnit, display_unit
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions import describe
from soo_gym.envs.descriptions.base import Description
from soo_gym.forecasts import Fault
from soo_gym.problems.lagrangian import relative_gap
from soo_gym.training.evaluation.evaluator import NO_FAULT
from soo_gym.training.evaluation.scores import ratio

_MOSTLY = 0.5  # a layer that overrides more of the steps hides what the agent does
_BESIDE_COST, _HEAD_WIDTH = 3, 48  # columns and characters of figures, so that lines fit in 80
_PERCENTAGES = ("overridden", "invalid", "self_sufficiency")
_ALLOWANCE = {"allowance_needed_median": "median episode", "allowance_needed": "largest"}
SHARE = "share of the possible saving"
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
    return f"{value:.{max(digits - sum(abs(value) >= 10**k for k in (1, 2, 3)), 0)}f}"


def with_interval(row: Mapping[Any, Any], name: str, to: str = "-") -> str:
    """A score, and its interval if it has one."""
    value, low, high = (format_ratio(row[name + end]) for end in ("", "_low", "_high"))
    return value if low == "-" else f"{value} ({low}{to}{high})"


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


def forecasts_name(forecaster: str, fault: Fault, unit: DisplayUnit) -> str:
    """Such as "fitted" or "exact, noise 2 MW"."""
    sizes: Any = [size * unit.factor for size in fault[:3]]
    shown = str(Fault._make([*sizes, *fault[3:]])).replace("MW", unit.power)
    return forecaster if fault == NO_FAULT else f"{forecaster}, {shown}"


def by_forecasts(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each forecaster and fault, with their name, in the order given."""
    unit = unit_of(frame.attrs)
    for _, rows in frame.groupby(["forecaster", *Fault._fields], sort=False):
        yield forecasts_name(rows["forecaster"].iloc[0], fault_of(rows.iloc[0]), unit), rows


def _by_agent(frame: pd.DataFrame) -> list[list[dict[Any, Any]]]:
    return [rows.to_dict("records") for _, rows in frame.groupby("agent", sort=False)]


def result_tables(frame: pd.DataFrame) -> Iterator[Table]:
    """For each fault, the scores, what the cost is made of, and any further figures."""
    conditions: Mapping[Any, Any] = frame.attrs
    description, unit = _description(conditions), unit_of(conditions)
    heads = {"cost": "cost", **description.shown_columns(conditions)}
    if description.saving_reference:
        heads = {"cost": "cost", "saving": "saving"} | heads
    spent, further = list(heads)[: 1 + _BESIDE_COST], list(heads)[1 + _BESIDE_COST :]
    rates = ["overridden", *["invalid"] * bool(frame["invalid"].any())]
    heads |= _ALLOWANCE | {name: name for name in rates}
    ratios = [f"vs {reference_name(frame)} (95%)", "vs greedy (95%)", "worst"]

    def amounts(title: str, rows: pd.DataFrame, names: list[str]) -> Table:
        header = [heads[name].replace("MWh", unit.energy) for name in names]
        return _table(title, rows, header, lambda row: [_amount(row, x, unit) for x in names])

    for forecasts, rows in by_forecasts(frame):
        suffix = f" (forecasts: {forecasts})"
        if description.on_grid:
            yield _table(SHARE.capitalize() + suffix, rows, ["share (95%)", "worst"], _share_cells)
        else:
            yield _table("Cost ratios" + suffix, rows, ratios, _ratio_cells)
        yield amounts("Means per episode" + suffix, rows, spent + rates)
        for names in _fitting(further, heads):
            yield amounts("Operation per episode" + suffix, rows, names)
        if len(shielded := rows[rows["allowance_needed"].notna()]):
            yield amounts("Allowance that the advice needed" + suffix, shielded, [*_ALLOWANCE])


def _description(conditions: Mapping[Any, Any]) -> Description:
    named = describe(conditions["env"])
    return named.for_equipment(named.read_equipment(conditions.get(named.equipment)))


def unit_of(conditions: Mapping[Any, Any]) -> DisplayUnit:
    """The unit that suits an evaluation's loads."""
    return display_unit(conditions.get("peak_mw", math.inf))


def _fitting(names: list[str], heads: Mapping[str, str]) -> list[list[str]]:
    """Columns in groups that each fit beside the names of agents and layers."""
    groups: list[list[str]] = []
    for name in names:
        if not groups or sum(len(heads[x]) + 2 for x in (*groups[-1], name)) > _HEAD_WIDTH:
            groups.append([])
        groups[-1].append(name)
    return groups


def _table(title: str, rows: pd.DataFrame, header: list[str], cells: Callable[..., Any]) -> Table:
    sections = [[_names(row) + cells(row) for row in records] for records in _by_agent(rows)]
    return Table(title, ["agent", "layer", *header], sections)


def _names(row: Mapping[Any, Any]) -> list[str]:
    return [row["agent"], layer_name(row["layer"])]


def _ratio_cells(row: Mapping[Any, Any]) -> list[str]:
    ratios = [with_interval(row, name) for name in ("vs_optimum", "vs_greedy")]
    return [*ratios, format_ratio(row["worst_vs_optimum"])]


def _share_cells(row: Mapping[Any, Any]) -> list[str]:
    return [with_interval(row, "share", " to "), format_ratio(row["worst_share"])]


def _amount(row: Mapping[Any, Any], name: str, unit: DisplayUnit) -> str:
    value = row[name]
    if math.isnan(value) or (name in ("overridden", "invalid") and row["layer"] == "none"):
        return "-"
    if name in _PERCENTAGES:
        return f"{value:.1%}"
    return f"{value * unit.factor:.1f}" if name.endswith("_mwh") else _money(value, unit)


def _money(value: float, unit: DisplayUnit) -> str:
    return f"{value:.{1 if unit.factor == 1 else 2}f}"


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
    description, unit = _description(conditions), unit_of(conditions)
    plant, remarks = description.summary(conditions)
    split = "" if conditions["split"] == "all" else f"{conditions['split']} "
    best, bound = conditions["optimum_cost"], conditions["optimum_lower_bound"]
    reference = description.saving_reference or ""
    other, minutes = reference if description.on_grid else "greedy", conditions["step_minutes"]
    step = f" of {minutes} minute{'s' * (minutes > 1)}" * (minutes != STEP_MINUTES)
    lines = [
        f"{conditions['env']} on {conditions['site']}{plant}.",
        f"{count} {split}episode{'s' * (count != 1)} of {conditions['episode_steps']} steps{step}. "
        f"Mean cost: {'optimum' if proved else 'best found'} {_money(best, unit)}, "
        f"{other.replace('_', ' ')} {_money(conditions[f'{other}_cost'], unit)}.",
        *remarks,
    ]
    if state := conditions["state"]:
        lines.append(f"Each starts from {', '.join(f'{k}={x}' for k, x in state.items())}.")
    if not proved:
        gap = relative_gap(best, bound)
        lines.append(
            f"Not every optimum is proved{' within the time limit (--time-limit)' * hints}. Their "
            f"mean cost is at least {_money(bound, unit)}{f', a gap of {gap:.2%}' * (gap < 1)}."
        )
    if hints and reference:
        lines.append(f"Savings are money against {reference.replace('_', ' ')}.")
    forecaster = conditions["forecaster"]
    hint = "; try --forecaster fitted" * (hints and forecaster == "exact")
    return [*lines, f"Forecasts: {_FORECASTS[forecaster]}{hint}."]


def undefined_note(frame: pd.DataFrame) -> str:
    """Why some scores are missing, if they are."""
    if frame["share" if "share" in frame else "vs_optimum"].notna().all():
        return ""
    if "share" in frame:
        return "note: even the optimum saves nothing here, so there is no share of the saving."
    return (
        "note: the battery's final_value takes costs near or below zero, where ratios mean "
        "nothing; compare the savings."
    )


def override_notes(frame: pd.DataFrame) -> list[str]:
    """A sentence for each agent and layer whose figure is mostly the layer's own doing."""
    notes = []
    for _, own in frame[frame["overridden"] > _MOSTLY].groupby(["agent", "layer"], sort=False):
        row = own.iloc[0]
        forecasts = forecasts_name(row["forecaster"], fault_of(row), unit_of(frame.attrs))
        notes.append(
            f"note: {row['layer']} overrides {row['agent']} at {row['overridden']:.0%} of steps "
            f"(forecasts: {forecasts}), so that figure says little of the agent."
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
