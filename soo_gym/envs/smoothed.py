"""SmoothedOptimization-v0."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from soo_gym._support import limits
from soo_gym._support.checks import Floats, integer
from soo_gym.envs.base import SwitchingEnv, check_options, reset_needed
from soo_gym.envs.settings import fixed_settings
from soo_gym.problem import Decision
from soo_gym.problems.general.box import BoxProblem
from soo_gym.problems.general.finite import FiniteProblem
from soo_gym.problems.general.smoothed import OBSERVATION_LIMIT, HittingCost, SmoothedProblem, shown
from soo_gym.problems.general.solvers import Solver

_TICKS = np.linspace(-1, 1, 9)
_DEFAULT_STEPS = 100
_JUMP_CHANCE, _DRIFT = 0.15, 0.05  # of the default contexts; the drift is a share of the range


@fixed_settings
class SmoothedOptimizationEnv(SwitchingEnv):
    """Pay a hitting cost of your own, plus the distance moved: the paper's general problem.

    Round t has a context c, a row of numbers, and its hitting cost at the point x is
    `hitting_cost(x, c)`. By default the decisions are a 9 × 9 grid on [−1, 1]², the context is
    a target that drifts and jumps, and the cost is α (r + p sin²(π r / p)), with α = 0.5, r the
    distance to the decision nearest to the target, and p a quarter of the diameter. That is
    non-convex and α-polyhedral.

    Action:
        Discrete(S), a row number of `decisions`; or an element of `decisions` if it is a Box.

    Observation:
        float32 values, unscaled: the previous point, this round's context and the next
        `forecast_steps` contexts. Past the episode's end the last context is held.

    Reward:
        Minus (hitting cost + switching cost), so −inf where the hitting cost is infinite. `info`
        has "hitting_cost", "switching_cost" and "point" (the coordinates of the decision).

    Start:
        At `start`. `reset(options={"contexts": array})` plays exactly these contexts.

    End:
        The episode is truncated after its last context. It never terminates.

    Args:
        hitting_cost: A function of a point and a context, both 1-D float64 arrays, that returns a
            number from 0 to inf. It must give the same result for the same arguments.
        contexts: An array (rounds, width) or (rounds,), played in every episode; or a function
            that makes one from a NumPy generator. None is the wandering target.
        decisions: Points, as an array (S, dimension) or (S,); or a `gymnasium.spaces.Box`.
        norm: "l1", "l2", "linf", or a metric of your own as a function of two points.
        weights: One positive factor, or one for each coordinate, inside a named norm.
        start: The point before the first round. None is the decision nearest to the origin.
        alpha: An α for which every hitting cost is α-polyhedral, which AOS's robustness needs.
            On a finite set it is checked, or measured if None. It sets the default cost's α.
        convex: Declares convex costs on a Box of shape (1,), as AOBD needs.
        solver: For a Box: `solver(objective, box, guesses)` returns a point. None is
            `soo_gym.problems.ScipySolver()`, or a bracketing search if `convex`.
        minimizer: For a Box: a function from a context to the point of least hitting cost.
        episode_steps: How many default contexts an episode has; None is 100.
        forecast_steps: How many future contexts the observation shows.

    >>> import gymnasium as gym
    >>> env = gym.make(
    ...     "soo_gym:SmoothedOptimization-v0",
    ...     hitting_cost=lambda x, c: 0 if x[0] == c[0] else 3,
    ...     contexts=[4, 1, 1],
    ...     decisions=[0, 1, 4],
    ... )
    >>> _ = env.reset()
    >>> env.step(2)[1]  # from 0 to the third point, 4, where the hitting cost is 0
    -4.0
    >>> env.unwrapped.problem.optimum().cost  # miss the first round, then wait at 1
    4.0
    """

    metadata = {"render_modes": []}  # noqa: RUF012
    problem: SmoothedProblem

    def __init__(
        self,
        hitting_cost: HittingCost | None = None,
        contexts: ArrayLike | Callable[[np.random.Generator], ArrayLike] | None = None,
        decisions: ArrayLike | spaces.Box | None = None,
        norm: str | Callable[[Floats, Floats], float] = "l2",
        *,
        weights: ArrayLike | None = None,
        start: ArrayLike | None = None,
        alpha: float | None = None,
        convex: bool = False,
        solver: Solver | None = None,
        minimizer: Callable[[Floats], ArrayLike] | None = None,
        episode_steps: int | None = None,
        forecast_steps: int = 4,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            # Stable-Baselines3 asks for pictures first, and tries again without on a TypeError.
            raise TypeError(f"SmoothedOptimization-v0 has no render_mode, got {render_mode!r}")
        if contexts is not None and episode_steps is not None:
            raise ValueError("episode_steps cannot be given with contexts, which set the length")
        shared: Any = {"norm": norm, "weights": weights, "start": start, "alpha": alpha}
        if isinstance(decisions, spaces.Box):
            self.problem = BoxProblem(
                decisions, hitting_cost, convex=convex, solver=solver, minimizer=minimizer, **shared
            )
        elif convex or solver is not None or minimizer is not None:
            raise ValueError("convex, solver and minimizer apply only if decisions is a Box")
        else:
            points = [(x, y) for x in _TICKS for y in _TICKS] if decisions is None else decisions
            self.problem = FiniteProblem(points, hitting_cost, **shared)
        steps = _DEFAULT_STEPS if episode_steps is None else episode_steps
        self._default_steps = integer("episode_steps", steps, 1, limits.DRAWN_STEPS)
        self._check_length("episode_steps", steps)
        limits.check_size("episode_steps × the dimension", steps, len(self.problem.low))
        self.forecast_steps = integer("forecast_steps", forecast_steps, 0, limits.FORECAST_STEPS)
        fixed = contexts is not None and not callable(contexts)
        self._contexts = self.problem.read_contexts("contexts", contexts) if fixed else contexts
        sample = self.problem.read_contexts("contexts", self._draw(np.random.default_rng(0)))
        self._check_length("the rounds of contexts", len(sample))
        self._width = sample.shape[1]
        limits.check_size("forecast_steps × the width of a context", forecast_steps, self._width)
        size = len(self.problem.low) + self._width * (1 + self.forecast_steps)
        self.action_space = self.problem.action_space
        self.observation_space = spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (size,))
        self._length = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        options = check_options(options, ("contexts",))
        seed = None if seed is None else integer("seed", seed, 0)
        # The draw is made from a copy, so that a refused episode leaves the generator as it was.
        generator = copy.deepcopy(self.np_random) if seed is None else np.random.default_rng(seed)
        given = options["contexts"] if options else self._draw(generator)
        contexts = self.problem.read_contexts("contexts", given, self._width)
        self._check_length("the rounds of contexts", len(contexts))
        self.problem.begin(contexts)
        super().reset(seed=seed)
        self.np_random.bit_generator.state = generator.bit_generator.state
        self._rows = shown(np.concatenate([contexts, *[contexts[-1:]] * (1 + self.forecast_steps)]))
        self._length, self.steps = len(contexts), 0
        return self._arrive(self.problem.start), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self.steps >= self._length:
            raise reset_needed(self._length > 0)
        problem = self.problem
        decision = problem.decode(action)
        hitting = problem.hitting_cost(decision)
        switching = problem.distance(self.decision, decision)
        self.steps += 1
        problem.round = min(self.steps, self._length - 1)
        point = problem.point(decision)
        info = {"hitting_cost": hitting, "switching_cost": switching, "point": point}
        truncated = self.steps == self._length
        return self._arrive(decision), -(hitting + switching), False, truncated, info

    def _check_length(self, name: str, rounds: int) -> None:
        if isinstance(self.problem, FiniteProblem):  # it tabulates every round's costs
            sizes = rounds, len(self.problem.points)
            limits.check_size(f"{name} × the number of decisions", *sizes, most=limits.COSTS)

    def _arrive(self, decision: Decision) -> Any:
        self.decision = decision
        ahead = self._rows[self.steps : self.steps + 1 + self.forecast_steps]
        self.observation = np.concatenate([shown(self.problem.point(decision)), ahead.ravel()])
        return self.observation

    def _draw(self, generator: np.random.Generator) -> Any:
        if callable(self._contexts):
            return self._contexts(generator)
        if self._contexts is not None:
            return self._contexts
        low, high = self.problem.low, self.problem.high
        shares = generator.random((self._default_steps, len(low)))
        drifts = generator.normal(0, _DRIFT, shares.shape)
        for t in np.flatnonzero(generator.random(len(shares) - 1) >= _JUMP_CHANCE):
            shares[t + 1] = np.clip(shares[t] + drifts[t], 0, 1)
        return low + (high - low) * shares
