"""Problems other than the microgrid. docs/other-problems.md describes them."""

from soo_gym.problems.general.solvers import ScipySolver
from soo_gym.problems.hard import ExponentialAdversary, LineAdversary, Outcome
from soo_gym.problems.plan import Plan

__all__ = ["ExponentialAdversary", "LineAdversary", "Outcome", "Plan", "ScipySolver"]
