"""A policy inside a safety layer, for callers that have no simulator loop."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._dispatching import saved_state
from soo_gym._dispatching.deadline import TimedPolicy
from soo_gym._dispatching.forecast_source import ForecastSource, omitted
from soo_gym._dispatching.settings import MODE, STEPS, metering_for, step_for, steps_for, trained
from soo_gym._support.checks import Floats, choice, flag, integer
from soo_gym._support.files import PathLike, read_text, write_text
from soo_gym.algorithms import LAYERS
from soo_gym.algorithms.layer import INVALID, Guarantee
from soo_gym.data.loading import SiteData, load_site
from soo_gym.envs.metering.readings import Readings, ReadingWarning
from soo_gym.forecasts import FORECASTERS, Forecaster, forecaster_name
from soo_gym.guard import Guard, InvalidAdviceWarning
from soo_gym.loads import Observation
from soo_gym.policy import Policy, PolicyLike, state_from_json, state_to_json
from soo_gym.problems.hybrid.plant import PlantLike
from soo_gym.problems.microgrid.fleet import FleetLike


class _Counts(NamedTuple):
    rounds: int = 0
    invalid: int = 0
    unasked: bool = True  # the policy has not answered yet, so its episode has yet to start


class Dispatcher:
    """Give it each round's measurements; it asks the policy and returns a safe dispatch.

    The policy sees what it would see in a wrapped environment with the same fleet or plant.
    If it raises, is late or returns an invalid action, or the forecasts are unusable, the baseline
    acts. A trained agent is checked against the settings, and supplies those that are not given.

    Args:
        policy: An object with SB3's `predict`, a torch module or a function.
        layer: "cost_shield", "aos", "dart" or "ftp".
        fleet: A `Fleet`, a dict of its arguments or a TOML file's path; None is the default fleet.
        plant: A `Plant`, a dict or a TOML file's path, for a hybrid plant in place of a fleet.
        step_minutes: The length of a round, a divisor of a day from 1 to 60. None is that of the
            agent, the forecaster or the history, and else 15.
        state: How a plant starts: a dict with any of "stored_energy" in MWh, "running" (0/1 per
            generator) and "held" (the rounds for which each must stay as it is).
        forecast_steps: How many forecasts the policy sees: 10, or 12 hours' worth on a grid.
        action_mode: How the policy of a fleet answers: "binary", "index" or "level".
        forecaster: "fitted" (on `history`), "persistence" or an environment's `forecaster`, to
            forecast from the measurements; "supplied" if every round is given its forecasts.
        history: The site's rounds just before the first, in any form that `data` takes.
        price_levels: On a grid, a usual price per MWh (between importing and exporting) and a high
            one, from which CostShield's defaults follow. None takes them from `history`, or
            else guesses them from the tariff. No guarantee rests on them.
        deadline: The seconds that the policy has to answer in; None waits for ever.
        observe: Whether the policy sees where its own advice led, "proposed", or "applied".
        strict: Raise on invalid advice or a reading that is out of range, rather than warn.
        observe_budget: End the observation with the share of CostShield's budget that is left.
        settings: The layer's own arguments, such as `slack` and `baseline`.

    >>> dispatcher = Dispatcher(lambda observation: [1, 1, 0, 0, 0, 0], forecast_steps=2)
    >>> dispatcher.dispatch(3.9, [4.1, 4.4]).tolist()
    [1, 1, 0, 0, 0, 0]
    >>> dispatcher.info["total_cost"]
    18.2
    """

    def __init__(
        self,
        policy: PolicyLike,
        layer: str = "cost_shield",
        *,
        fleet: FleetLike = None,
        plant: PlantLike = None,
        step_minutes: int | None = None,
        state: Mapping[str, Any] | None = None,
        forecast_steps: int = STEPS,
        action_mode: str = MODE,
        forecaster: str | Forecaster | None = None,
        history: SiteData | None = None,
        price_levels: tuple[float, float] | None = None,
        deadline: float | None = None,
        observe: str = "proposed",
        strict: bool = False,
        observe_budget: bool = False,
        **settings: Any,
    ) -> None:
        self._agent = agent = trained(policy)
        site = None if history is None else load_site(history, step_minutes)
        minutes = step_for(step_minutes, agent, forecaster, site)
        site = None if history is None else load_site(history, minutes)
        metering = metering_for(agent, minutes, action_mode, fleet=fleet, plant=plant)
        start = metering.start_from(state)
        metering.expect_prices(price_levels, site)
        self._metering, problem = metering, metering.problem
        steps = metering.forecast_steps = steps_for(agent, forecast_steps, metering.forecast_steps)
        budget = flag("observe_budget", observe_budget) or bool(agent and agent.observe_budget)
        self._policy = TimedPolicy(Policy(self._adapted(policy, steps, budget)), policy, deadline)
        if "baseline" in settings:
            settings["baseline"] = self._adapted(settings["baseline"], steps, False, "the baseline")
        algorithm = LAYERS[choice("layer", layer, LAYERS)]
        options: Any = {"observe": observe, "strict": strict, "observe_budget": budget}
        self._guard = Guard(problem, problem.action_space, algorithm, settings, **options)
        own = agent.forecaster if agent else None
        self._source = ForecastSource(steps, minutes).using(forecaster, own, site, metering.scheme)
        if agent and forecaster is not None:
            agent.check_forecaster(forecaster)
        self._arguments = {
            "layer": layer,
            **metering.arguments(),
            "step_minutes": minutes,
            "state": start,
            "forecast_steps": steps,
            "forecaster": None if forecaster is None else forecaster_name(forecaster),
            "deadline": self._policy.deadline,
            **options,
            "strict": self._guard.strict,
            **self._guard.layer.settings(),
        }
        metering.reset(self._guard.layer)
        if site is not None:
            self.prime(site)
        self._counts, self._warned = _Counts(), frozenset[str]()
        self.info: dict[str, Any] = {}
        """The latest round: what a wrapped environment's `info` has, and a few keys more."""

    def _adapted(self, policy: Any, steps: int, budget: bool, name: str = "the policy") -> Any:
        """A trained agent checked and in this action mode; any other policy as it is."""
        if trained(policy) is None:
            return policy
        try:
            problem = self._metering.problem
            return policy.for_problem(problem, forecast_steps=steps, observe_budget=budget)
        except ValueError as error:
            raise saved_state.CallersError(f"{name}: {error}") from None

    def dispatch(
        self,
        net_load: float,
        forecasts: ArrayLike | None = (),
        running: ArrayLike | None = None,
        *,
        stored_energy: float | None = None,
        available: ArrayLike | None = None,
        flows: Mapping[str, float] | None = None,
        price: ArrayLike | None = None,
        export_price: ArrayLike | None = None,
        grid_available: bool | None = None,
        demand: float | None = None,
        wind: float | None = None,
        solar: float | None = None,
        time: datetime | None = None,
    ) -> NDArray[Any]:
        """This round's orders. If this raises, nothing has changed.

        They are 0/1 per generator and then, on a grid, the battery's set-point in MW, which is
        negative for charging. An optional reading that is out of range is dropped with a warning.

        Args:
            net_load: This round's load in MW.
            forecasts: The next `forecast_steps` loads in MW; leave them out to use the forecaster.
            running: 0/1 per generator, as they really ran in the round before.
            stored_energy: The MWh that a hybrid plant's battery holds now.
            available: 0/1 per generator of a hybrid plant, for this round; None is all.
            flows: The mean MW of the round before, for any of "battery_flow" (out of the battery),
                "generation", "unserved", "imported" and "exported".
            price: The market price per MWh of this round, or of this and the following rounds.
            export_price: The same, if exports follow a market price of their own.
            grid_available: Whether the grid is up in this round; None is up.
            demand, wind, solar: The load's parts in MW, for the forecaster.
            time: When this round begins, on the site's clock. Once known, it advances by itself.
        """
        guard, metering = self._guard, self._metering
        load = metering.check_load(net_load)
        if self._agent and self._source.forecaster and not omitted(forecasts):
            self._agent.check_forecaster("supplied")
        given = {"running": running, "stored_energy": stored_energy, "available": available}
        grid = {"price": price, "export_price": export_price, "grid_available": grid_available}
        readings = Readings({**given, **grid, "flows": flows, "time": time}, guard.strict)
        with self._undone_on_error():
            metering.begin(guard.layer, load, readings)
            parts = {"demand": demand, "wind": wind, "solar": solar, "time": time}
            self._source, ahead = self._source.after(load, forecasts, parts)
            answered = self._play(load, ValueError(metering.missing) if metering.missing else ahead)
            report, invalid = metering.end(guard.layer), bool(guard.layer.reason == INVALID)
            rounds, failed, unasked = self._counts
            self._counts = _Counts(rounds + 1, failed + invalid, unasked and not answered)
            self.info = guard.info() | report | {"invalid_rounds": self._counts.invalid}
            self.info["dropped_readings"] = tuple(readings.dropped)
            notes = readings.notes
            if invalid:
                error = self.info.get("advice_error")
                notes["advice"] = f"the baseline acts in place of invalid advice: {error}"
            for cause in notes:  # once a spell; the round's number keeps Python from hiding it
                if cause not in self._warned:
                    kind = InvalidAdviceWarning if cause == "advice" else ReadingWarning
                    warnings.warn(f"round {rounds + 1}: {notes[cause]}", kind, stacklevel=2)
            self._warned = frozenset(notes)
        return np.asarray(metering.orders(self.info))

    def add_prices(
        self,
        price: ArrayLike | None = None,
        *,
        export_price: ArrayLike | None = None,
        start: datetime | None = None,
        minutes: int | None = None,
    ) -> None:
        """Take market prices as they are published. They replace earlier ones for the same time.

        Args:
            price: Market prices per MWh, one after another; NaN is one that is not known.
            export_price: The same, if exports follow a market price of their own.
            start: When the first of them begins; None is the next round.
            minutes: How long each lasts; None is a round.
        """
        self._metering.add_prices(price, export_price, start, minutes)

    def _play(self, load: float, forecasts: Floats | ValueError) -> bool:
        """Play the round, and return whether the policy answered."""
        guard = self._guard
        guard.warned = True  # it would warn once an episode, and a plant's episode never ends
        if isinstance(forecasts, ValueError):
            # A custom baseline may read forecasts: it is told that the load stays as it is.
            self._observe(np.full(self._source.steps, load))
            guard.refuse(forecasts)
            return False
        observation = self._observe(forecasts)
        try:
            action = self._policy(observation, self._counts.unasked)
        except Exception as error:
            guard.refuse(error)
            return False
        guard.act(action)
        return True

    def _observe(self, forecasts: Floats) -> Observation:
        layer, metering = self._guard.layer, self._metering
        return metering.shown(layer, self._guard.show(metering.observation(layer, forecasts)))

    @contextmanager
    def _undone_on_error(self) -> Iterator[None]:
        saved = [(part, vars(part).copy()) for part in (self, self._metering, *self._policies())]
        try:
            with self._guard.undone_on_error():
                yield
        except BaseException:
            for part, attributes in saved:
                vars(part).update(attributes)
            raise

    def prime(self, history: SiteData, until: int | None = None) -> None:
        """Replace the forecaster's history by any `data`, or its first `until` steps.

        They are the rounds just before the next one.
        """
        if history is None:
            raise ValueError("history must be a site's data, got None")
        site = load_site(history, self._source.step_minutes)
        with self._undone_on_error():
            self._source = self._source.primed(site, until)
            self._metering.prime(site, until)

    def reset(self, *, keep_history: bool = False, state: Mapping[str, Any] | None = None) -> None:
        """Clear the ledgers, the policy's memory and all that was learnt from readings.

        Args:
            keep_history: Keep the forecaster's history. The clock and prices are always kept.
            state: How the plant starts; None is as at first.
        """
        keep = flag("keep_history", keep_history)
        self._metering.start_from(self._arguments["state"] if state is None else state)
        self._source = self._source if keep else self._source.cleared()
        self._guard.reset()
        self._metering.reset(self._guard.layer)
        for policy in self._policies():
            policy.state = None
        self._counts, self._warned, self.info = _Counts(), frozenset(), {}

    def guarantee(self) -> Guarantee:
        """The bound in force on the ledger, and how much of it is used."""
        found = self._guard.layer.guarantee()
        statement = " ".join([found.statement, *self._metering.caveats()])
        return replace(found, statement=statement, invalid_steps=self._counts.invalid)

    def _policies(self) -> list[Policy]:
        return [each for each in (self._policy.policy, self._guard.baseline_policy) if each]

    def to_json(self) -> str:
        """The settings and the state, with the forecaster and any recurrent state of `predict`.

        The policy and a custom baseline are not included.
        """
        saved = {
            "arguments": self._arguments,
            "state": self._guard.state(),
            "recurrent": [state_to_json(policy.state) for policy in self._policies()],
            "counts": self._counts._asdict(),
            **self._metering.state(),
            "forecasts": self._source.state(),
        }
        return saved_state.dumps(saved)

    def save(self, path: PathLike) -> None:
        """Write `to_json` to a file, atomically."""
        write_text(path, self.to_json() + "\n")

    @classmethod
    def from_json(
        cls, text: str, policy: PolicyLike, baseline: PolicyLike | None = None
    ) -> Dispatcher:
        """Continue a saved run with `policy`, and with `baseline` if that was a custom one."""
        Policy(policy)  # a bad policy is not the file's fault
        saved = saved_state.loads(text)
        arguments = saved["arguments"]
        if (arguments.get("baseline") == "custom") != (baseline is not None):
            raise ValueError("pass baseline= if, and only if, the saved run had a custom baseline")
        with saved_state.blamed():
            given: dict[str, Any] = {} if baseline is None else {"baseline": baseline}
            dispatcher = cls(policy, **arguments | given | {"forecaster": None, "history": None})
            dispatcher._restore(saved)
        if dispatcher._arguments["observe_budget"] != arguments["observe_budget"]:
            raise ValueError("the policy needs observe_budget=True, and the saved run lacks it")
        kind = dispatcher._source.forecaster or arguments["forecaster"]
        if dispatcher._agent and kind:
            dispatcher._agent.check_forecaster(kind)
        return dispatcher

    def _restore(self, saved: dict[str, Any]) -> None:
        for name, value in self._arguments.items():
            if saved["arguments"][name] is None and value is not None:  # a default has crept in
                raise KeyError(name)
        if (chosen := saved["arguments"]["forecaster"]) is not None:  # so it is not the agent's
            self._arguments["forecaster"] = choice("forecaster", chosen, FORECASTERS)
            self._source = replace(self._source, forecaster=None, online=None)
        self._source = self._source.restored(saved["forecasts"])
        self._guard.restore(saved["state"])
        self._metering.restore(self._guard.layer, saved)
        for policy, state in zip(self._policies(), saved["recurrent"], strict=True):
            policy.state = state_from_json(state)
        counts = saved["counts"]
        rounds = integer("rounds", counts["rounds"], 0)
        invalid = integer("invalid", counts["invalid"], 0, rounds)
        self._counts = _Counts(rounds, invalid, flag("unasked", counts["unasked"]))

    @classmethod
    def load(
        cls, path: PathLike, policy: PolicyLike, baseline: PolicyLike | None = None
    ) -> Dispatcher:
        """`from_json` for a file that `save` wrote."""
        text = read_text(path)
        try:
            return cls.from_json(text, policy, baseline)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
