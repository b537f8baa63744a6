"""Each environment's costs, dynamics and hindsight optimum, and the paper's hard instances.

`microgrid` is the fleet of generators, `hybrid` the plant with a battery, `servers` the data centre
and `general` any cost on a box or a finite set. `Storage` describes a store of your own.
"""

from soo_gym.problems.general.solvers import ScipySolver
from soo_gym.problems.hard import ExponentialAdversary, LineAdversary, Outcome
from soo_gym.problems.plan import Plan
from soo_gym.problems.storage import Storage

__all__ = ["ExponentialAdversary", "LineAdversary", "Outcome", "Plan", "ScipySolver", "Storage"]
