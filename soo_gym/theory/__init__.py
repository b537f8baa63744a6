"""The paper's bounds as functions. docs/proofs/paper.md maps its statements to them."""

from soo_gym.theory.closed_form import upper_bound_closed_form
from soo_gym.theory.guarantees import (
    AffineBound,
    aobd_betas,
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
    work_function_ratio,
)
from soo_gym.theory.instances import advice_eta, instance_alpha
from soo_gym.theory.limits import (
    exponential_lower_bound,
    memoryless_lower_bound,
    one_dimensional_lower_bound,
    squared_distance_lower_bound,
)
from soo_gym.theory.programs import lower_bound_lp, lower_bound_moves, upper_bound_lp
from soo_gym.theory.region import is_feasible, smallest_feasible_delta

__all__ = [
    "AffineBound",
    "advice_eta",
    "aobd_betas",
    "aobd_consistency",
    "aobd_robustness",
    "aos_baseline_factor",
    "aos_consistency",
    "aos_robustness",
    "dart_consistency",
    "dart_robustness",
    "exponential_lower_bound",
    "frugal_factor",
    "ftp_ratio",
    "greedy_ratio",
    "instance_alpha",
    "is_feasible",
    "lower_bound_lp",
    "lower_bound_moves",
    "memoryless_lower_bound",
    "one_dimensional_lower_bound",
    "smallest_feasible_delta",
    "squared_distance_lower_bound",
    "upper_bound_closed_form",
    "upper_bound_lp",
    "work_function_ratio",
]
