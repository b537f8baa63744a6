"""`check_problem` passes sound problems and names each fault that is planted in one."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from soo_gym import Plant, check_problem
from soo_gym.wrappers import CostShield

COUNT = itertools.count()


class Dial(gym.Env):
    """Follow a random target with five settings."""

    action_space = observation_space = spaces.Discrete(5)
    start, diameter = 0, 4.0

    def __init__(self):
        self.problem = self

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.used = self.start, 0
        return self.draw(), {}

    def draw(self):
        self.target = int(self.np_random.integers(5))
        return self.target

    def step(self, action):
        self.state, cost = self.play(action)
        self.used += action
        return self.draw(), -cost, False, False, {}

    def play(self, action):
        return action, self.hitting_cost(action) + self.distance(self.state, action)

    def hitting_cost(self, decision):
        return abs(decision - self.target)

    def distance(self, first, second):
        return abs(first - second)

    def minimize(self, anchors):
        return self.target


class Store(Dial):
    """Buy at 1, or pay 3 for each unit of the target that is missing. It holds up to 10."""

    def play(self, action):
        return self.transition(self.state, action)

    def transition(self, state, decision):
        left = state + decision - self.target
        return min(max(left, 0), 10), decision + 3 * max(-left, 0)

    def follow(self, state, leader):
        return min(max(leader + self.target - state, 0), 4)

    def reserve(self, state, leader):
        return 3 * max(leader - state, 0)


def changed(base, **members):
    return type("Changed", (base,), members)()


@pytest.mark.parametrize(
    "name",
    ["MicrogridDispatch-v0", "ServerScaling-v0", "SmoothedOptimization-v0", "HybridMicrogrid-v0"],
)
def test_the_librarys_problems_pass(name):
    env = CostShield(gym.make(name))
    assert check_problem(env, episodes=1, steps=50) is None


@pytest.mark.parametrize("kind", [Dial, Store])
def test_a_sound_problem_passes(kind):
    assert check_problem(kind()) is None


@pytest.mark.parametrize(
    ("base", "members", "fault"),
    [
        (Dial, {"hitting_cost": lambda s, x: x + (s.used > 30)}, "depend on earlier actions"),
        (Dial, {"play": lambda s, x: (x, s.hitting_cost(x))}, "differ from minus the reward"),
        (Dial, {"hitting_cost": lambda s, x: -np.inf}, r"minus infinity: hitting_cost\("),
        (Dial, {"distance": lambda s, x, y: x - y}, r"negative or NaN: distance\("),
        (Dial, {"hitting_cost": lambda s, x: np.nan if x == 3 else x}, r"\(3\) is nan"),
        (Dial, {"distance": lambda s, x, y: (x - y) ** 2 / 4}, "no metric: .* only"),
        (Dial, {"distance": lambda s, x, y: max(y - x, 0)}, "no metric: .* and back"),
        (Dial, {"distance": lambda s, x, y: 1}, "no metric: 0 is 1 from itself"),
        (Dial, {"distance": lambda s, x, y: abs(x - y) * s.target / 4}, "distance changes"),
        (Dial, {"diameter": 3.0}, "diameter is too small"),
        (Dial, {"draw": lambda s: setattr(s, "target", next(COUNT))}, "same seed"),
        (Store, {"reserve": lambda s, x, y: 0.9 * max(y - x, 0)}, "reserve is too small"),
        (Store, {"follow": lambda s, x, y: 4}, "reserve is too small"),
        (Store, {"reserve": lambda s, x, y: 1 + 3 * max(y - x, 0)}, "equal states is not 0"),
        (Store, {"no_reserve": "it leaks"}, "no reserve: it leaks"),
        (
            Store,
            {"transition": lambda s, x, d: (0, d + s.used)},
            "depends on earlier actions through more than its state",
        ),
    ],
)
def test_a_fault_is_named(base, members, fault):
    with pytest.raises(ValueError, match=fault):
        check_problem(changed(base, **members), episodes=1)


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(ValueError, match="CartPoleEnv has none"):
        check_problem(gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="takes one environment"):
        check_problem(gym.make_vec("MicrogridDispatch-v0", 2))


def test_the_battery_example_passes_only_with_its_state():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/own_battery.py"))
    home = example["described_home"]()
    assert check_problem(home, episodes=2, steps=50) is None
    priced = home.unwrapped.problem
    home.unwrapped.problem = SimpleNamespace(
        start=0,
        hitting_cost=lambda action: priced.transition(home.unwrapped.stored, action)[1],
        distance=lambda first, second: 0.0,
        minimize=lambda anchors: 0,
    )
    with pytest.raises(ValueError, match="earlier actions"):
        check_problem(home, episodes=2, steps=50)


def test_a_plant_with_both_minimum_times_passes():
    generator = {"min_up_hours": 1.0, "min_down_hours": 1.0}
    plant = Plant().arguments()
    plant["generator"] = [plant["generator"][0] | generator]
    env = gym.make("HybridMicrogrid-v0", plant=plant)
    check_problem(env, episodes=1, steps=40)
    env.unwrapped.problem.reserve = lambda state, leader: 0.0
    with pytest.raises(ValueError, match="too small"):
        check_problem(env, episodes=1, steps=10)


@pytest.mark.parametrize(("fuel", "lost_load"), [(250, 20_000), (0, 1e5), (4e6, 3e7)])
def test_the_rounding_of_a_request_is_no_fault_at_any_prices(fuel, lost_load):
    battery = {"energy": 8, "power": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    plant = Plant({"count": 6, "capacity": 2, "marginal_cost": fuel}, battery, lost_load)
    env = gym.make("HybridMicrogrid-v0", plant=plant, forecaster="exact")
    check_problem(env, episodes=2, steps=40)
    assert env.unwrapped.problem.reserve_rounding < 1e-6 * lost_load
    env.unwrapped.problem.reserve_rounding = 0
    with pytest.raises(ValueError, match="the reserve is too small"):
        check_problem(env)
