import numpy as np
import pytest
from support import (
    baseline_path,
    distance,
    ftp_path,
    make,
    play,
    random_case,
    step_costs,
    totals,
)

from soo_gym import offline_optimum
from soo_gym.wrappers import AdaptiveOnlineSwitching, FollowThePrediction


def test_a_trace_by_hand_with_a_switch_each_way():
    # One generator: fuel 1, a load of 2 unserved 6, a switch 3. δ = γ = 0.1.
    # t  load p r  Adv Rob gap   condition
    # 1   2   0 1   6   4   3    0 + 4 + 0 + 3 = 7  ≥ 1.1·6          stay with p
    # 2   2   0 1   6   1   3    6 + 1 + 3 + 3 = 13 < 1.1·12         go to r
    # 3   0   1 0   4   3   3    3 + 3 − 3 = 3      ≤ 1.1·4 + 0.1·16 stay with r
    # 4   2   1 1   1   4   0    7 + 0 − 3 = 4      ≤ 1.1·5 + 0.1·17 stay with r
    # 5   0   1 0   1   3   3    10 + 3 − 3 = 10    > 1.1·6 + 0.1·18 back to p: a new stage
    # 6   2   0 1   9   4   3    1 + 4 + 3 + 3 = 11 ≥ 1.1·10         stay with p, on a tie
    # 7   2   0 1   6   1   3    10 + 1 + 3 + 3 = 17 < 1.1·16        go to r
    env = AdaptiveOnlineSwitching(make(fuel_costs=[1], switching_costs=3), delta=0.1)
    run = play(env, [2, 2, 0, 2, 0, 2, 2], [[0], [0], [1], [1], [1], [0], [0]])
    assert run["dispatch"].ravel().tolist() == [0, 1, 0, 1, 1, 0, 1]
    assert np.flatnonzero(run["overridden"]).tolist() == [1, 2, 6]
    assert run["override_reason"][1] == "following_baseline"
    assert run["total_cost"].tolist() == [6, 10, 13, 17, 18, 27, 31]
    assert (run["advice_cost"][-1], run["baseline_cost"][-1]) == (33, 20)


def algorithm_2(fleet, loads, p, r, delta, gamma):
    """The paper's pseudocode, loop for loop, with rounds counted from 0."""
    adv, rob = step_costs(fleet, loads, p), step_costs(fleet, loads, r)
    gap = np.r_[distance(fleet, p, r), 0]  # gap[-1] is the start
    t = stage = 0
    while True:
        while (
            adv[stage:t].sum() + rob[t] + gap[t - 1] + gap[t]
            >= (1 + delta) * adv[stage : t + 1].sum()
        ):
            yield p[t]
            t += 1
        m = t
        yield r[t]
        t += 1
        while (
            rob[m + 1 : t + 1].sum() + gap[t] - gap[m]
            <= (1 + delta) * adv[m + 1 : t + 1].sum() + gamma * adv[stage : t + 1].sum()
        ):
            yield r[t]
            t += 1
        stage = t
        yield p[t]
        t += 1


@pytest.mark.parametrize("seed", range(60))
def test_aos_is_algorithm_2_and_consistent_at_every_step(seed):
    rng, fleet, loads, advice = random_case(seed, steps=120)
    delta, gamma = 10 ** rng.uniform(-2.5, 0, 2)
    baseline = ["greedy", "greedy", "work_function", "hysteresis"][seed % 4]
    run = play(AdaptiveOnlineSwitching(make(fleet=fleet), delta, gamma, baseline), loads, advice)
    p, r = ftp_path(fleet, loads, advice), baseline_path(baseline, fleet, loads)
    expected = algorithm_2(fleet, loads, p, r, delta, gamma)
    np.testing.assert_array_equal(run["dispatch"], [next(expected) for _ in loads])
    spent = totals(fleet, loads, run["dispatch"])
    assert (spent <= (1 + delta + gamma) * totals(fleet, loads, p) + 1e-9).all()
    for key, path in [
        ("total", run["dispatch"]),
        ("advice", advice),
        ("filtered", p),
        ("baseline", r),
    ]:
        np.testing.assert_allclose(run[f"{key}_cost"], totals(fleet, loads, path))


def test_ftp_is_algorithm_1_and_meets_its_bounds():
    acted = 0
    for seed in range(150):
        rng, fleet, loads, _ = random_case(seed, steps=25)
        best = offline_optimum(loads, fleet=fleet)
        advice = best.dispatch ^ (rng.random(best.dispatch.shape) < rng.choice([0, 0.02, 0.3]))
        run = play(FollowThePrediction(make(fleet=fleet)), loads, advice)
        np.testing.assert_array_equal(run["dispatch"], ftp_path(fleet, loads, advice))
        spent = totals(fleet, loads, run["dispatch"])
        eta = distance(fleet, advice, best.dispatch).sum() / best.cost
        assert spent[-1] <= (1 + 4 * eta) * best.cost + 1e-9
        assert (spent <= totals(fleet, loads, advice) + 1e-9).all()
        acted += run["overridden"].any()
    assert acted > 30


def test_ftp_changes_nothing_on_the_default_fleet():
    rng = np.random.default_rng(0)
    run = play(FollowThePrediction(make()), rng.uniform(-5, 20, 200), rng.integers(0, 2, (200, 6)))
    assert not run["overridden"].any()
    assert "baseline_cost" not in run


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delta": 0.1}, "α ≤ 0.0125 needs δ > 1.589"),
        ({"delta": 1.9}, "near-ties"),
        ({"baseline": "hysteresis"}, "greedy baseline only"),
    ],
)
def test_aos_says_that_its_robustness_theorem_does_not_cover_the_microgrid(settings, cause):
    guarantee = AdaptiveOnlineSwitching(make(), **settings).guarantee()
    assert not guarantee.robust
    assert "does not cover" in guarantee.statement
    assert cause in guarantee.statement
