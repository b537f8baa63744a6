"""Agents × safety layers × forecast faults, on the same episodes and the same noise."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import pandas as pd

from soo_gym._support.checks import choice
from soo_gym._support.files import PathLike, user_path
from soo_gym.agents.interface import Interface
from soo_gym.forecasts import Fault
from soo_gym.problems.hybrid.starting import StateLike
from soo_gym.training.evaluation.evaluator import TIME_LIMIT, Evaluator, check_fault
from soo_gym.training.evaluation.policies import (
    Agents,
    NamedAgent,
    default_agents,
    resolve_agents,
    shared_forecaster,
)
from soo_gym.training.evaluation.tables import (
    Table,
    fault_of,
    heading,
    override_notes,
    progress_bar,
    result_tables,
    undefined_note,
)
from soo_gym.training.scenario import Scenario, repeated_rows_note, wrap

if TYPE_CHECKING:
    from soo_gym.training.evaluation.report import Block

_RATIOS = (
    "Ratios compare totals over all episodes, with 95% bootstrap intervals that resample the "
    "episodes. “Worst” is the highest ratio of any one episode. "
)
_SHARES = (
    "A share is what the agent saves on the cost without a battery, over what the optimum saves in "
    "hindsight: 1 is perfect, and 0 is no better than no battery. Its 95% bootstrap interval "
    "resamples the episodes, and “worst” is the lowest share of any one. The bill is purchases "
    "less sales; the cost also has wear, any fuel and unserved load, and the credit for energy "
    "left. Self-sufficiency is 1 less the energy bought or unserved over the demand. "
)
_OVERRIDDEN = (
    "“Overridden” is the share of steps at which the safety layer did not apply the agent's action."
)


def evaluate(
    agents: Agents | None = None,
    layers: str | Sequence[str] | None = None,
    faults: str | Sequence[str] = ("exact",),
    *,
    split: str = "test",
    seed: int = 0,
    action_mode: str | None = None,
    time_limit: float = TIME_LIMIT,
    report: PathLike | None = None,
    progress: bool = False,
    normalize: PathLike | bool | None = None,
    state: StateLike | None = None,
    **scenario: Any,
) -> pd.DataFrame:
    """Return one row for each agent, layer and fault; `attrs` holds what they were measured on.

    Args:
        agents: One agent, a list, or a dict from names to agents. An agent is a built-in name, a
            saved agent's path, "module:function", a function of one observation, or a torch
            module or an object with SB3's `predict`, which get the whole batch. None is the
            shipped agents and the baselines, as far as they fit the environment.
        layers: Such as "none", "cost_shield" or "aos:delta=0.01". None is "none" and the layers
            that suit the environment.
        faults: What goes wrong with the forecaster, in MW and steps: such as "none" (or "exact"),
            "noise=2", "noise=1,bias=2", "drift=2", "freeze" or "bias=-4,start=192".
        split: "train", "validation", "test" or "all".
        seed: Of the forecast noise, the random agent and DART.
        action_mode: The microgrid's. None is "binary", or an SB3 model's own.
        time_limit: Seconds for each episode's optimum, where that is a MILP.
        report: Where to write a self-contained HTML report.
        progress: Show a progress bar if standard error is a terminal.
        normalize: For the one SB3 zip among the agents, its VecNormalize or that object's file;
            False says that it needs none.
        state: How a plant starts each episode: a dict with any of "stored_energy" (MWh), "running"
            (0 or 1 for each generator) and "held" (the steps for which each must stay as it is).
        scenario: `env`, `data`, `fleet` or `plant`, `step_minutes`, `episode_steps`,
            `forecast_steps` and `forecaster`. Without the last, agents that were all trained on one
            kind of forecasts get that kind, and otherwise the environment's default applies.

    >>> evaluate("greedy", "none")["vs_optimum"].round(3).tolist()
    [1.415]
    """
    for name in scenario:
        choice("an argument of evaluate", name, [f.name for f in dataclasses.fields(Scenario)])
    if report is not None and user_path(report).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"report must end in .html, got {str(report)!r}")
    evaluator, resolved = set_up(
        agents, Scenario(**scenario), split, seed, time_limit, action_mode, normalize, state
    )
    frame = compare(evaluator, resolved, layers, parse_faults(faults), progress)
    if report is not None:
        from soo_gym.training.evaluation.report import write_report

        title = f"Evaluation on {evaluator.scenario.site_name}"
        write_report(report, title, _report_blocks(evaluator, resolved, frame))
    return frame


def set_up(
    agents: Agents | None,
    scenario: Scenario,
    split: str,
    seed: int,
    time_limit: float,
    action_mode: str | None,
    normalize: PathLike | bool | None,
    state: StateLike | None = None,
) -> tuple[Evaluator, list[NamedAgent]]:
    """The evaluator and the agents that `evaluate`'s arguments name."""
    resolved = [] if agents is normalize is None else resolve_agents(agents, action_mode, normalize)
    if scenario.forecaster is None:
        scenario = dataclasses.replace(scenario, forecaster=shared_forecaster(resolved))
    evaluator = Evaluator(scenario, split, seed, time_limit, state)
    return evaluator, resolved or default_agents(evaluator, action_mode)


def listed(name: str, values: str | Sequence[str]) -> list[str]:
    """One text or several, as a list without repeats."""
    items = list(values) if isinstance(values, list | tuple) else [values]
    if not items or not all(isinstance(item, str) for item in items):
        raise ValueError(f"{name} must be text or a non-empty list of texts, got {values!r}")
    return list(dict.fromkeys(map(str, items)))


def parse_faults(faults: str | Sequence[str]) -> list[Fault]:
    """The distinct faults that the texts describe."""
    return list(dict.fromkeys(map(Fault.parse, listed("faults", faults))))


def compare(
    evaluator: Evaluator,
    agents: Sequence[NamedAgent],
    layers: str | Sequence[str] | None,
    faults: Sequence[Fault],
    progress: bool = False,
) -> pd.DataFrame:
    """Play every combination. A mistake in any of them is reported before the long work starts."""
    if layers is None:
        usual = evaluator.description.layers
        pairs = [(a, layer) for a in agents for layer in usual if a.suits(layer)]
    else:
        pairs = list(product(agents, listed("layers", layers)))
    for fault in faults:
        check_fault(fault, evaluator.loads.shape[1])
    for agent, layer in pairs:
        evaluator.prepare(agent, layer)
    rows = []
    with progress_bar(progress) as bar:
        task = bar.add_task("solving the optimum", total=len(pairs) * len(faults))
        conditions = evaluator.conditions()
        bar.update(task, description="evaluating")
        for fault, (agent, layer) in product(faults, pairs):
            row = {"agent": agent.name, "layer": layer, "noise": fault.noise, "bias": fault.bias}
            row |= evaluator.measure(evaluator.play(agent, layer, fault))
            row |= {"action_mode": agent.mode_in(evaluator), "forecaster": evaluator.forecaster}
            rows.append(row | fault._asdict())
            bar.advance(task)
    frame = pd.DataFrame(rows)
    modes = {agent.mode_in(evaluator) for agent in agents}
    frame.attrs = conditions | {"action_mode": modes.pop() if len(modes) == 1 else None}
    notes = repeated_rows_note(evaluator.site), undefined_note(frame)
    caveats = _caveats(evaluator, agents)
    frame.attrs["notes"] = [*filter(None, notes), *caveats, *override_notes(frame)]
    return frame


def _caveats(evaluator: Evaluator, agents: Sequence[NamedAgent]) -> Iterator[str]:
    """Where the figures are not those of the agents' own plant on several unseen episodes."""
    trained = {agent.name: agent.interface for agent in agents if agent.interface}
    for name, own in trained.items():
        offered = Interface.on(evaluator.problem, own.forecast_steps, own.observe_budget)
        if changes := own.changed_terms(offered):
            yield (
                f"note: {name} was trained for another plant ({'; '.join(changes[:3])}"
                f"{'; and more' * (len(changes) > 3)}). To evaluate it on its own, give --plant."
            )
    if evaluator.split in ("train", "all") and (trained or evaluator.forecaster == "fitted"):
        yield "note: these episodes include the training split, which flatters anything fitted."
    if len(evaluator.loads) == 1:
        yield "note: one episode gives no interval; give more data, or fewer --episode-steps."


def _report_blocks(
    evaluator: Evaluator, agents: Sequence[NamedAgent], frame: pd.DataFrame
) -> Iterator[Block]:
    from soo_gym.training.evaluation import plots
    from soo_gym.training.evaluation.report import Heading, Plot

    yield " ".join(heading(frame.attrs))
    overview = plots.canvas(9, plots.scores_height(frame))
    plots.draw_scores(overview, frame)
    on_grid = evaluator.description.on_grid
    what, side = (
        ("The share of the possible saving", "right") if on_grid else ("Total cost", "left")
    )
    yield Plot(overview, f"{what} with its 95% interval. Further {side} is better.")

    agent, picture = agents[0], plots.canvas(9, 3.4)
    last = frame[frame["agent"] == agent.name].iloc[-1]
    caption = plots.draw_episode(picture, evaluator, agent, last["layer"], fault_of(last))
    yield Heading("One episode")
    yield Plot(picture, caption)

    yield Heading("Results")
    yield (_SHARES if on_grid else _RATIOS) + _OVERRIDDEN
    yield from frame.attrs["notes"]
    yield from result_tables(frame)
    if guarded := [layer for layer in frame["layer"].unique() if layer != "none"]:
        yield Heading("What the safety layers guarantee")
    for layer in guarded:
        envs: Any = wrap(evaluator.make(agent.mode_in(evaluator)), layer)
        yield f"{layer}: {envs.guarantee().statement}"
    if inventory := evaluator.description.inventory(evaluator.problem):
        yield Heading(str(evaluator.description.equipment).capitalize())
    for item in inventory:
        yield item if isinstance(item, str) else Table(item[0], item[1], [item[2]], 1)
