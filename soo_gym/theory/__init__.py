"""The paper's bounds as functions. docs/theory.md maps its statements to them."""

from soo_gym.theory.guarantees import (
    AffineBound,
    aobd_consistency,
    aobd_robustness,
    aos_baseline_factor,
    aos_consistency,
    aos_robustness,
    dart_consistency,
    dart_robustness,
    frugal_factor,
    ftp_ratio,
    greedy_ratio,
)
from soo_gym.theory.programs import lower_bound_lp, lower_bound_moves, upper_bound_lp
from soo_gym.theory.region import is_feasible, smallest_feasible_delta

__all__ = [
    "AffineBound",
    "aobd_consistency",
    "aobd_robustness",
    "aos_baseline_factor",
    "aos_consistency",
    "aos_robustness",
    "dart_consistency",
    "dart_robustness",
    "frugal_factor",
    "ftp_ratio",
    "greedy_ratio",
    "is_feasible",
    "lower_bound_lp",
    "lower_bound_moves",
    "smallest_feasible_delta",
    "upper_bound_lp",
]
