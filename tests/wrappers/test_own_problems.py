"""What the layers check, assume and say on an environment that is not this library's."""

import copy
import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from soo_gym import problem
from soo_gym.wrappers import DART, AdaptiveOnlineSwitching, CostShield, FollowThePrediction

EXAMPLES = Path(__file__).parents[2] / "examples"
Thermostat = runpy.run_path(str(EXAMPLES / "own_problem.py"))["Thermostat"]
described_home = runpy.run_path(str(EXAMPLES / "own_battery.py"))["described_home"]
LAYERS = [CostShield, DART, AdaptiveOnlineSwitching, FollowThePrediction]


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("member", ["hitting_cost", "distance"])
@pytest.mark.parametrize("value", [-1.0, math.nan, np.float32(-2)])
def test_a_negative_or_nan_cost_raises_in_its_step_and_changes_nothing(layer, member, value):
    if layer is CostShield and member == "hitting_cost" and value < 0:
        value = value * math.inf  # it takes any finite revenue
    env = layer(Thermostat())
    env.reset(seed=0)
    spent = env.step(2)[-1]["total_cost"]
    setattr(env.unwrapped, member, lambda *decisions: value)
    with pytest.raises(ValueError, match=rf"{member}\(.*\).* {value}"):
        env.step(2)
    delattr(env.unwrapped, member)
    assert env.guarantee().total_cost == spent
    assert env.step(2)[-1]["total_cost"] >= spent


@pytest.mark.parametrize("baseline", ["greedy", lambda observation: 0])
@pytest.mark.parametrize("layer", LAYERS)
def test_only_cost_shield_takes_revenue_and_the_others_say_so(layer, baseline):
    env = layer(Thermostat(), **({} if layer is FollowThePrediction else {"baseline": baseline}))
    env.reset(seed=0)
    env.unwrapped.hitting_cost = lambda decision: -100.0
    if layer is not CostShield:
        with pytest.raises(ValueError, match=r"AOS, FtP.*CostShield"):
            env.step(2)
        return
    paid = env.step(2)[-1]["baseline_cost"]
    assert env.guarantee().bound == pytest.approx(0.95 * paid + env.unwrapped.diameter)
    assert math.isnan(env.guarantee().used)
    assert "%" not in str(env.guarantee())


@pytest.mark.parametrize("layer", LAYERS)
def test_the_statement_names_what_it_takes_on_trust(layer):
    assert "earlier actions" in layer(Thermostat()).guarantee().statement
    assert "assumes" not in layer(gym.make("soo_gym:ServerScaling-v0")).guarantee().statement


def test_a_metric_that_cannot_be_checked_is_named_too():
    box = gym.spaces.Box(-1, 1, (2,))
    env = gym.make("soo_gym:SmoothedOptimization-v0", decisions=box, norm=math.dist)
    assert "metric" in CostShield(env, allowance=1).guarantee().statement


def cost_alone(policy, seed):
    env = described_home()
    observation, costs = env.reset(seed=seed)[0], []
    for _ in range(240):
        observation, reward, *_ = env.step(policy(observation))
        costs.append(-reward)
    return np.cumsum(costs)


def self_consumption(observation):
    return np.clip([-observation[1]], -3, 3)


@pytest.mark.parametrize("baseline", [None, self_consumption])
@pytest.mark.parametrize(
    "policy",
    [
        lambda seen: [-3.0],
        lambda seen: [3.0 if seen[0] < 5 else -3.0],
        lambda seen: [3 - 10 * seen[2]],
    ],
)
def test_someone_elses_battery_keeps_to_what_its_baseline_pays_alone(policy, baseline):
    env = copy.deepcopy(CostShield(described_home(), allowance=2, baseline=baseline))
    observation, costs = env.reset(seed=1)[0], []
    for _ in range(240):
        observation, reward, _, _, info = env.step(policy(observation))
        costs.append(-reward)
    alone = cost_alone(self_consumption, seed=1)
    assert (np.cumsum(costs) <= 1.05 * alone + 2 + 1e-9).all()
    expected = sum(costs), alone[-1], cost_alone(policy, seed=1)[-1]
    assert (info["total_cost"], info["baseline_cost"], info["advice_cost"]) == pytest.approx(
        expected
    )
    assert "`reserve`" in env.guarantee().statement


@pytest.mark.parametrize(
    ("member", "settings", "error", "message"),
    [
        ("reserve", {}, TypeError, "lacks reserve"),
        ("baselines", {}, ValueError, "`baselines`"),
        ("observe", {"baseline": self_consumption}, ValueError, "`observe"),
        (None, {"baseline": "greedy"}, ValueError, "'self_consumption'.*'greedy'"),
        (None, {"allowance": None}, ValueError, "allowance must be given"),
    ],
)
def test_what_a_problem_with_state_lacks_is_named(member, settings, error, message):
    env = described_home()
    kept = {"start", "transition", "follow", "reserve", "baselines", "observe"} - {member}
    env.problem = SimpleNamespace(**{name: getattr(env.problem, name) for name in kept})
    with pytest.raises(error, match=message):
        CostShield(env, **{"allowance": 2} | settings)


def test_a_problem_set_on_a_wrapper_gets_a_hint():
    env = gym.make("CartPole-v1")
    env.problem = Thermostat()
    with pytest.raises(TypeError, match=r"TimeLimit.*env\.unwrapped"):
        CostShield(env)
    env = gym.Wrapper(Thermostat())
    env.problem = Thermostat()
    with pytest.warns(UserWarning, match="wrapper Wrapper is not used"):
        CostShield(env)


def test_a_baseline_that_needs_a_table_says_so_without_speaking_of_generators():
    with pytest.raises(ValueError, match="has no `states`") as caught:
        CostShield(Thermostat(), baseline="hysteresis")
    assert "generator" not in str(caught.value)


def last_reason(**members):
    """Why a policy that buys a full battery at once is overridden, if it is."""
    home = described_home()
    vars(home.problem).update(members)
    env = CostShield(home, slack=0)
    env.reset(seed=0)
    return env.step([3.0])[-1]["override_reason"]


def test_each_optional_member_counts_by_itself():
    assert last_reason(allowance=0.0, patience=100.0) == "over_budget"
    assert last_reason(allowance=2.0) == ""
    assert last_reason(allowance=2.0, patience=0.0) == "following_baseline"
    for name in ("state_value", "worth"):
        assert last_reason(allowance=2.0, patience=0.0, **{name: lambda kwh: 0.4 * kwh}) == ""


def test_the_protocols_of_earlier_releases_ask_for_what_they_did():
    class Own(problem.Decoding, problem.Bounded):
        diameter, decode = 4.0, int

    assert problem.offered(Own(), problem.Bounded).diameter == 4
    assert problem.offered(Own(), problem.Encoding) is None
    assert problem.offered(SimpleNamespace(allowance=2.0), problem.Appraised) is None
