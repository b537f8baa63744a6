"""Clustered unit commitment: a mixed-integer linear program with a count for each pool."""

import math
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support import highs
from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock, Stall
from soo_gym.problems.hybrid.solvers.schedules import Episode, Schedule
from soo_gym.problems.hybrid.step_model import Model

_DIVISORS = 3  # how many of the capacities get a rounding inequality in each step
TOLERANCE = 1e-6  # HiGHS's, in money units; it is taken off every bound that HiGHS gives


def money_unit(model: Model) -> float:
    """What an average generator costs for a step at full output, if that is anything."""
    shed = model.plant.value_of_lost_load * model.plant.capacity.mean() * model.step_hours
    return float(model.full_cost.mean() or shed or model.step_hours)


class _Pool(NamedTuple):
    """A pool's variables in one step. `extra` is its output above the minimum."""

    on: Any
    starts: Any
    stops: Any
    extra: Any


class _Program:
    """The program. HiGHS's tolerances are absolute, so MW and money are brought near 1."""

    def __init__(self, episode: Episode, whole: bool, clock: Clock) -> None:
        import pulp

        self.episode, self.plant, self.model, self._pulp = (
            episode,
            episode.plant,
            episode.model,
            pulp,
        )
        plant, battery = self.plant, self.plant.battery
        self._leaders = [pool[0] for pool in episode.pools]
        self._kind = pulp.LpInteger if whole else pulp.LpContinuous
        self.megawatt = float(plant.capacity.mean())
        self.money = money_unit(self.model)
        self._energy_price = self.model.step_hours * self.megawatt / self.money
        self._capacities = (plant.capacity[self._leaders] / self.megawatt).tolist()
        self._minima = (plant.min_output[self._leaders] / self.megawatt).tolist()
        self._give, self._take = battery.power / self.megawatt, battery.charge_limit / self.megawatt
        self._reach = (np.transpose(episode.reach()) / self.megawatt).tolist()
        self._energy = battery.energy / self.megawatt
        self._stored: Any = episode.start[-1] / self.megawatt
        # The step's rules are what a planner would do, unless something costs more than lost load
        # or a negative price pays for wasting energy.
        dearest = max(battery.wear_cost, plant.marginal_cost.max())
        wasteful = (episode.columns.import_price[:, 0] * episode.reach()[0] < 0).any()
        self.ruled = whole and (dearest > plant.value_of_lost_load or wasteful)

        self.lp = pulp.LpProblem("plant", pulp.LpMinimize)
        self._costs: list[tuple[Any, float]] = []
        self._since_outage: list[list[_Pool]] = [[] for _ in episode.pools]
        self.counts: list[list[Any]] = []
        self.flows: list[Any] = []
        for t in clock.paced(len(episode.loads)):
            self._step(t, float(episode.loads[t]) / self.megawatt)
        self._costs.append((self._stored, -battery.final_value * self.megawatt / self.money))
        self.lp += pulp.lpSum(cost * variable for variable, cost in self._costs if cost)

    def counts_found(self) -> Floats:
        """How many generators of each pool run in the solution, (T, pools)."""
        return np.array([[count.value() or 0 for count in row] for row in self.counts])

    def _variable(
        self, name: str, most: float | None, cost: float = 0.0, whole: bool = False
    ) -> Any:
        kind = self._kind if whole else self._pulp.LpContinuous
        variable = self.lp.add_variable(name, 0, most, kind)
        self._costs.append((variable, float(cost)))
        return variable

    def _pool(self, t: int, p: int, useful: float) -> _Pool:
        plant, i, past = self.plant, self._leaders[p], self._since_outage[p]
        size = len(self.episode.pools[p]) * bool(self.episode.available[t, i])
        run, rest = self.model.min_up[i], self.model.min_down[i]
        now = _Pool(
            self._variable(f"on_{t}_{p}", size, self.model.idle_cost[i] / self.money, whole=True),
            self._variable(f"starts_{t}_{p}", size, plant.start_cost[i] / self.money),
            self._variable(f"stops_{t}_{p}", size, plant.stop_cost[i] / self.money),
            self._variable(f"extra_{t}_{p}", None, self._energy_price * plant.marginal_cost[i]),
        )
        self.lp += now.extra <= max(min(self._capacities[p], useful) - self._minima[p], 0) * now.on
        if not size:
            past.clear()
            return now
        unbroken = len(past) == t  # an outage ends the state in which the pool began
        running = size * (unbroken and self.episode.start[i])
        self.lp += now.on == (past[-1].on if past else running) + now.starts - now.stops
        if unbroken and t < self.episode.start[self.model.size + i]:
            self.lp += now.on == running
        past.append(now)
        if run > 1:
            self.lp += self._pulp.lpSum(x.starts for x in past[-run:]) <= now.on
        if rest > 1:
            resting = self._pulp.lpSum(x.stops for x in past[-rest:])
            self.lp += resting + now.on <= size
        return now

    def _step(self, t: int, load: float) -> None:
        battery, dot, price = self.plant.battery, self._pulp.lpDot, self._energy_price
        can_import, can_export, useful = self._reach[t]
        pools = [self._pool(t, p, useful) for p in range(len(self._leaders))]
        on, extra = [x.on for x in pools], self._pulp.lpSum(x.extra for x in pools)
        charge = self._variable(f"charge_{t}", self._take)
        discharge = self._variable(f"discharge_{t}", self._give, price * battery.wear_cost)
        unserved = self._variable(f"unserved_{t}", None, price * self.plant.value_of_lost_load)
        stored = self._variable(f"stored_{t}", self._energy)
        gain = self.model.gain(1, 0) * charge + self.model.gain(0, 1) * discharge
        self.lp += stored == self._stored + gain
        self._stored = stored
        spilled = dot(self._minima, on) + extra + discharge - charge + unserved - load
        imported = exported = 0.0
        big = abs(load) + self.plant.total_capacity / self.megawatt + self._energy
        big += max(self._give, self._take) + can_import + can_export
        if can_import or can_export:
            given = self.episode.inputs[t]
            imported = self._variable(f"imported_{t}", can_import, price * given.import_price)
            exported = self._variable(f"exported_{t}", can_export, -price * given.export_price)
            spilled = spilled + imported - exported
            if given.import_price < max(given.export_price, 0):
                # Importing only to export or to spill would pay, and is not possible.
                buys = self._variable(f"buys_{t}", 1, whole=True)
                self.lp += imported <= can_import * buys
                self.lp += exported <= can_export * (1 - buys)
                self.lp += spilled <= big * (1 - buys)
        self.lp += spilled >= 0
        self.counts.append(on)
        self.flows.append(discharge - charge)

        # Mixed-integer rounding of  capacities · on + discharge + imported + unserved ≥ load.
        for divisor in sorted(set(self._capacities))[-_DIVISORS:]:
            whole, rest = divmod(load, divisor)
            if load > 0 and rest > 1e-6:
                shares = [rest * (x // divisor) + min(x % divisor, rest) for x in self._capacities]
                self.lp += dot(shares, on) + discharge + imported + unserved >= rest * (whole + 1)

        if self.ruled:
            idle = dot(self._capacities, on) - dot(self._minima, on) - extra
            names = ("short", "drained", "spills", "filled", "charges")
            short, drained, spills, filled, charges = (
                self._variable(f"{name}_{t}", 1, whole=True) for name in names
            )
            # Load is shed only with everything at its limit, and likewise spilled.
            for amount, unless in [
                (charge, charges),
                (discharge, 1 - charges),
                (unserved, short),
                (idle + can_import - imported + exported, 1 - short),
                (self._give - discharge, 1 - short + drained),
                (stored + charge, 1 - drained),
                (spilled, spills),
                (extra + unserved + imported + can_export - exported, 1 - spills),
                (self._take - charge, 1 - spills + filled),
                (self._energy - stored + discharge, 1 - filled),
            ]:
                self.lp += amount <= big * unless


def solve_relaxed(episode: Episode, clock: Clock) -> tuple[float, Floats] | None:
    """The least cost if fractions of generators may run, and how many of each pool then do.

    None if time ran out.
    """
    try:
        program = _Program(episode, False, clock.part(0.5))
    except TimeoutError:
        return None
    status, bound = highs.search(program.lp, clock.left)
    return (
        (program.money * (bound - TOLERANCE), program.counts_found())
        if status == "optimal"
        else None
    )


def solve_plant(
    episode: Episode,
    start: Schedule | None,
    clock: Clock,
    gap: float = 0.0,
    stall: Stall | None = None,
) -> tuple[Schedule | None, float]:
    """The best schedule that HiGHS finds from `start` in time, if any, and its lower bound."""
    try:
        program = _Program(episode, True, clock.part(0.3))
    except TimeoutError:
        return None, -math.inf
    rows = (
        zip(program.counts, episode.counts(start.dispatch).tolist(), strict=True) if start else ()
    )
    first = {x.name: count for row in rows for x, count in zip(*row, strict=True)}

    def stalled(objective: float, bound: float) -> bool:
        return stall is not None and stall(program.money * objective, program.money * bound)

    status, bound = highs.search(program.lp, 0.95 * clock.left, gap / (1 + gap), first, stalled)
    bound = program.money * (bound - TOLERANCE)
    if status not in ("optimal", "feasible"):
        return None, bound
    wanted = episode.shares(program.counts_found()) > 0.5
    flows = program.megawatt * np.array([flow.value() for flow in program.flows])
    return episode.schedule(
        wanted, episode.pools, flows if program.ruled or not episode.convex else None
    ), bound
