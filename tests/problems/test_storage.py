"""`Storage` on a trader's battery, and what CostShield reports there."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from soo_gym import CostMismatchWarning, InvalidAdviceWarning, check_problem
from soo_gym.problems import Storage
from soo_gym.wrappers import CostShield


class Trader(gym.Env):
    """Buys at the price, which is dear every afternoon, and sells at 0.6 of it."""

    action_space = spaces.Box(-2, 2, (1,))
    observation_space = spaces.Box(-np.inf, np.inf, (2,), float)

    def __init__(self, noise=0.0, fee=0.0, load=0.5, **changes):
        self.noise, self.fee, self.load, self.first = noise, fee, load, 0.0
        settings = {"cost": self.bill, "prices": (-0.2, 1.1), "observe": self.observe}
        self.problem = Storage(8, 2, 2, **settings | changes)

    def observe(self, observation, level):
        return np.array([level, observation[1]])

    def bill(self, change):
        return self.price * max(self.load + change, 0.6 * (self.load + change))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.hour, self.level = 0, self.first
        return self.next_hour(), {}

    def next_hour(self):
        usual = 0.8 if 12 <= self.hour % 24 < 18 else 0.1
        self.price = usual + self.noise * self.np_random.uniform(-0.3, 0.3)
        return np.array([self.level, self.price])

    def step(self, action):
        assert self.action_space.contains(action)
        level = min(max(self.level + self.change(action), 0.0), 8.0)
        cost = self.bill(level - self.level) + self.fee * abs(level - self.level)
        self.hour, self.level = self.hour + 1, level
        return self.next_hour(), -cost, False, False, {}

    def change(self, action):
        return float(action[0])


def arbitrage(observation):
    return np.float32([2 if observation[1] < 0.4 else -2])


def idle(observation):
    return np.float32([0])


def costs(env, policy, steps=120):
    observation, paid = env.reset(seed=0)[0], []
    for _ in range(steps):
        observation, reward, *_ = env.step(policy(observation))
        paid.append(-reward)
    return np.array(paid)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_at_every_step_with_revenue(seed):
    rng = np.random.default_rng(seed)
    slack, allowance, load = rng.choice([0, 0.2]), rng.choice([0, 1, 5]), rng.choice([-1.0, 0.5])
    policy = [lambda seen: rng.uniform(-2, 2, 1), lambda seen: -arbitrage(seen)][seed % 2]
    baseline = [idle, arbitrage][seed // 2 % 2]
    env = CostShield(Trader(1, load=load), slack, allowance, baseline, patience=1e9)
    paid, trusted = costs(env, policy), costs(Trader(1, load=load), baseline)
    bound = (trusted + slack * np.abs(trusted)).cumsum() + allowance
    assert trusted.min() < 0
    assert (paid.cumsum() <= bound + 1e-5).all()
    assert (env.guarantee().total_cost, env.guarantee().bound) == pytest.approx(
        (paid.sum(), bound[-1])
    )
    assert (paid.cumsum() > bound - 2.5).any()  # the advice is bad enough to reach it


def test_the_reserve_and_the_defaults():
    store = Trader().problem
    assert (store.reserve(1, 3), store.reserve(3, 1)) == (2.2, 0.4)
    assert Trader(prices=(0.1, 1.1)).problem.reserve(3, 1) == 0
    env = pickle.loads(pickle.dumps(CostShield(Trader())))
    assert env.guarantee().bound == pytest.approx(8 * 1.3)
    assert costs(env, arbitrage).tolist() == costs(Trader(), arbitrage).tolist()


def test_allowance_needed_is_the_least_that_lets_the_advice_pass():
    def shielded(allowance):
        env = CostShield(Trader(), allowance=allowance)
        return costs(env, arbitrage).tolist(), env.guarantee().allowance_needed

    needed = shielded(0)[1]
    assert needed == pytest.approx(8 * 0.1 + 8 * 0.2 - 0.05 * 4 * 0.05)  # bought, set aside, slack
    assert shielded(needed) == (costs(Trader(), arbitrage).tolist(), needed)
    assert shielded(0.999 * needed)[0] != shielded(needed)[0]


@pytest.mark.parametrize("allowance", [0, 0.5, 1.5])
@pytest.mark.parametrize("bare", [False, True])
def test_good_advice_with_too_small_an_allowance_still_beats_the_baseline(allowance, bare):
    trader = Trader(load=0.2)
    if bare:  # as a problem written by hand would be
        trader.problem.patience = trader.problem.state_value = None
    paid = costs(CostShield(trader, 0.2, allowance), arbitrage, 720).sum()
    trusted, alone = (costs(Trader(load=0.2), x, 720).sum() for x in (idle, arbitrage))
    assert paid < trusted - 0.4 * (trusted - alone)


def test_other_actions_a_start_and_a_baseline_of_ones_own():
    class Stock(Trader):
        action_space = spaces.Discrete(5)

        def change(self, action):
            return action - 2

    stock = Stock(
        start=lambda: stock.first,
        to_change=lambda action: action - 2,
        to_action=lambda change: round(change) + 2,
        baselines={"half": lambda level: 4 - level},
    )
    stock.first = 7.0
    check_problem(stock, episodes=1, steps=20)
    env = CostShield(stock, slack=0, allowance=0)
    stock.first = 8.0
    assert costs(env, lambda observation: 4, 3) == pytest.approx([-0.09, -0.09, 0.05])
    assert stock.level == 4 and env.guarantee().robust
    with pytest.warns(UserWarning, match=r"nothing is guaranteed.*to_action\(0.5\)"):
        stock.problem.follow(4.0, leader=4.5)  # no action leads there
    assert not env.guarantee().robust


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"prices": (-0.2, 0.9)}, r"slope.*0\.9\).* it is (0\.9|1\.)"),
        ({"prices": (0.0, 1.1)}, r"slope.* it is -0\."),
        ({"fee": 0.01}, "differ from minus the reward"),
    ],
)
def test_check_problem_tests_the_stated_slopes(changes, fault):
    check_problem(Trader(1), episodes=1, steps=24)
    with pytest.raises(ValueError, match=fault):
        check_problem(Trader(1, **changes), episodes=1, steps=24)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"prices": (1, 0)}, "prices"),
        ({"prices": (0, np.inf)}, "prices"),
        ({"cost": 3}, "cost"),
        ({"cost": lambda change: np.nan}, r"cost\(0\)"),
        ({"start": 9}, "start"),
        ({"to_change": float}, "to_action"),
        ({"to_change": float, "to_action": lambda change: [3]}, r"to_action\(0\)"),
        ({"baselines": {}}, "baselines"),
    ],
)
def test_a_mistake_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        costs(CostShield(Trader(**changes)), idle, 1)


def test_an_action_space_that_is_no_change_in_level_is_refused():
    trader = Trader()
    trader.action_space = spaces.Box(-1, 1, (1,))
    with pytest.raises(ValueError, match="to_change"):
        CostShield(trader)
    with pytest.raises(ValueError, match="unserved_reserve"):
        CostShield(Trader(), max_unserved=1)


def test_a_cost_that_the_description_leaves_out_is_reported_once_an_episode():
    env = CostShield(wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(Trader(fee=0.01), 200)))
    with pytest.warns(CostMismatchWarning, match=r"0\.25.*-0\.27") as caught:
        costs(env, arbitrage)
    guarantee = env.guarantee()
    assert (len(caught), guarantee.covers_rewards, guarantee.robust) == (1, False, False)
    assert "no longer covers" in guarantee.statement
    costs(env, idle)
    assert (env.guarantee().covers_rewards, env.guarantee().robust) == (True, True)


def test_a_bound_that_false_slopes_have_broken_says_so():
    env = CostShield(Trader(prices=(0, 0.1)), 0, 0.3, lambda seen: np.float32([2]))
    costs(env, idle, 12)  # the baseline fills up while it is cheap
    assert env.guarantee().robust
    env.step(np.float32([2]))
    assert env.guarantee().total_cost > env.guarantee().bound
    assert not env.guarantee().robust


def test_a_reward_that_a_wrapper_changes_is_not_compared_and_the_statement_says_so():
    env = CostShield(wrappers.NormalizeReward(Trader()))
    costs(env, arbitrage, 5)
    assert env.guarantee().covers_rewards
    assert "NormalizeReward" in env.guarantee().statement


def test_actions_beyond_the_box_are_counted_and_the_warning_suggests_clipping():
    env = CostShield(Trader())
    with pytest.warns(InvalidAdviceWarning, match="ClipAction"):
        costs(env, lambda seen: 1.01 * arbitrage(seen), 7)
    assert env.guarantee().invalid_steps == 7
    assert "invalid in 7" in str(env.guarantee())
    costs(wrappers.ClipAction(env), lambda seen: 1.01 * arbitrage(seen), 7)
    assert env.guarantee().invalid_steps == 0
    with pytest.warns(InvalidAdviceWarning) as caught:
        costs(env, lambda seen: [np.nan], 1)
    assert "ClipAction" not in str(caught[0].message)
