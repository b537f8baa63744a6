"""`evaluate`, against figures worked out without it."""

import math

import gymnasium as gym
import numpy as np
import pytest

import soo_gym
from soo_gym import agents, wrappers
from soo_gym.training import evaluate
from soo_gym.training.evaluation.scores import interval

# One generator of 2 MW: fuel 1, a start or stop 2, and 3 for each MW short.
TINY = {
    "fleet": {"fuel_costs": [1.0], "switching_costs": 2.0},
    "data": [2, 0, 2, 2, 0, 0, 0, 1],
    "episode_steps": 4,
    "split": "all",
}
SHORT = {"data": 6 + 5 * np.sin(np.arange(240) / 5), "episode_steps": 40, "split": "all"}


def wide_fleet(size):
    rng = np.random.default_rng(0)
    capacities = rng.uniform(0.5, 1.5, size) * 12 / size
    return soo_gym.Fleet(capacities * rng.uniform(0.5, 1, size), capacities, 4 * capacities)


def test_every_figure_of_a_small_case():
    """The optimum pays 6 (on throughout) and 3; greedy 9 and 3; off 18 and 3; on 6 and 6."""
    frame = evaluate(["off", "on", "greedy", "optimum"], "none", **TINY).set_index("agent")
    assert frame["cost"].tolist() == [10.5, 6, 6, 4.5]
    assert frame["vs_optimum"].tolist() == pytest.approx([21 / 9, 12 / 9, 12 / 9, 1])
    assert frame["vs_greedy"].tolist() == pytest.approx([21 / 12, 1, 1, 9 / 12])
    assert frame.loc["off", ["vs_optimum_low", "vs_optimum_high"]].tolist() == [1, 3]
    assert frame.loc["off", ["worst_episode", "worst_vs_optimum"]].tolist() == [0, 3]
    assert frame.loc["on", ["worst_episode", "worst_vs_optimum"]].tolist() == [1, 2]
    assert frame.loc["on", ["fuel", "switching", "unserved_mwh"]].tolist() == [4, 2, 0]
    assert frame.loc["off", "unserved_mwh"] == 7 / 4 / 2
    assert (frame.attrs["episodes"], frame.attrs["optimum_cost"]) == (2, 4.5)


def test_defaults_are_the_shipped_agents_on_the_test_split():
    frame = evaluate()
    ratios = frame.set_index(["agent", "layer"])["vs_optimum"]
    assert list(frame["agent"].unique()) == ["supervised", "ppo", "mpc", "hysteresis", "greedy"]
    assert list(frame["layer"].unique()) == ["none", "aos", "cost_shield"]
    assert 22 * frame.attrs["optimum_cost"] == pytest.approx(16276.3, abs=0.1)
    assert ratios["greedy", "none"] == pytest.approx(1.4154, abs=1e-4)
    assert 1 < ratios["supervised", "cost_shield"] < 1.03
    assert (frame["vs_optimum_low"] < frame["vs_optimum"]).all()
    assert (frame["vs_optimum"] < frame["vs_optimum_high"]).all()


def test_the_batch_equals_single_environments_under_noise_and_a_layer():
    row = evaluate("mpc", "aos:delta=0.2", "noise=3,bias=-1", seed=5, **SHORT).iloc[0]
    env = gym.make("MicrogridDispatch-v0", forecast_noise=3, forecast_bias=-1, **SHORT)
    env, agent, steps = wrappers.AdaptiveOnlineSwitching(env, 0.2), agents.MPC(env), []
    for episode in range(6):
        observation, _ = env.reset(seed=5 + episode, options={"episode": episode})
        for _ in range(40):
            observation, reward, _, _, info = env.step(agent.predict(observation)[0])
            steps.append((-reward, info["overridden"]))
    cost, overridden = np.mean(steps, axis=0)
    assert (row["cost"], row["overridden"]) == pytest.approx((40 * cost, overridden))
    assert overridden > 0


def test_all_agents_and_layers_meet_the_same_noise():
    seen = {0: [], 1: []}

    def spy(level):
        return lambda observation: seen[level].append(observation[6:].copy()) or level

    spies = {"idle": spy(0), "busy": spy(1)}
    evaluate(spies, ["none", "dart"], "noise=2", action_mode="level", **SHORT)
    runs = np.reshape(list(seen.values()), (4, 40, 6, 11))
    assert (runs == runs[0]).all()
    errors = 12 * (runs[0, :-1, :, 1] - runs[0, 1:, :, 0])
    assert errors.std() == pytest.approx(2, abs=0.3)


def test_intervals_are_paired_and_cover_the_truth():
    rng = np.random.default_rng(1)
    references = rng.uniform(1, 100, 30)
    assert interval(2 * references, references) == pytest.approx((2, 2))
    covered = 0
    for _ in range(100):
        low, high = interval(references * rng.uniform(1, 2, 30), references)
        covered += low < 1.5 < high
    assert 85 <= covered < 100


@pytest.mark.parametrize(
    ("mode", "action"), [("binary", [1, 1, 0, 0, 0, 0]), ("index", 3), ("level", 2)]
)
def test_a_function_of_one_observation_in_each_mode(mode, action):
    def two_generators(observation):
        assert observation.shape == (17,)
        return action

    frame = evaluate([two_generators, "on", "off", "random"], "none", action_mode=mode, **SHORT)
    assert frame["agent"][0] == "two_generators"
    assert frame["fuel"][:3].tolist() == pytest.approx([40 * 2.2, 40 * 9, 0])
    assert frame["switching"][:3].tolist() == [16, 48, 0]
    assert frame["switching"][3] > 500


def test_a_function_may_reuse_its_array():
    shared = np.zeros(1, dtype=int)

    def follow(observation):
        shared[0] = observation[1] > 0
        return shared

    assert evaluate(follow, "none", **TINY)["vs_greedy"].tolist() == [1]


def test_objects_files_and_repeated_names(tmp_path):
    agents.load("ppo").save(tmp_path / "mine.npz")
    given = ["ppo", "ppo", tmp_path / "mine.npz", agents.load("ppo"), agents.Hysteresis()]
    frame = evaluate([*given, "hysteresis"], ["none", "ftp"], action_mode="binary", **SHORT)
    assert frame["agent"].tolist()[:4] == ["ppo", "ppo", "ppo (2)", "ppo (2)"]
    assert frame["cost"][:8].nunique() == 1
    assert frame["cost"][8:].nunique() == 1  # so its memory is cleared between runs


def test_sb3_models_and_torch_modules(tmp_path):
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")
    model = sb3.PPO("MlpPolicy", gym.make("MicrogridDispatch-v0", action_mode="level"), seed=0)
    model.save(tmp_path / "model.zip")
    always_on = torch.nn.Linear(17, 6)
    torch.nn.init.zeros_(always_on.weight)
    torch.nn.init.ones_(always_on.bias)
    frame = evaluate([model, tmp_path / "model.zip", always_on, "on"], "none", **SHORT)
    assert frame["action_mode"].tolist() == ["level", "binary", "binary", "binary"]
    assert frame["cost"][0] == pytest.approx(frame["cost"][1])
    assert frame["cost"][2] == frame["cost"][3]


def test_invalid_advice_is_counted_under_a_layer_and_named_without_one():
    frame = evaluate({"mute": lambda observation: None}, "aos", **TINY)
    assert frame[["invalid", "overridden", "vs_greedy"]].iloc[0].tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match=r"'mute' at step 0: action must .* None; .*action-mode"):
        evaluate({"mute": lambda observation: None}, "none", **TINY)


def test_a_zero_optimum_and_a_single_episode(tmp_path):
    calm = TINY | {"data": [-1, -2, -1, -3]}
    frame = evaluate(["off", "on"], "none", report=tmp_path / "report.html", **calm)
    assert frame["vs_optimum"].tolist() == frame["worst_vs_optimum"].tolist() == [1, math.inf]
    assert frame["vs_optimum_low"].isna().all()
    mixed = evaluate("on", "none", **TINY | {"data": [2, 2, 2, 2, 0, 0, 0, 0]}).iloc[0]
    assert mixed[["vs_optimum", "vs_optimum_low", "vs_optimum_high"]].tolist() == [2, 1, math.inf]


def test_defaults_suit_another_fleet():
    frame = evaluate(**TINY)
    assert list(frame["agent"].unique()) == ["mpc", "hysteresis", "greedy"]
    short = SHORT | {"data": SHORT["data"][:6], "episode_steps": 3}
    wide = evaluate(fleet=wide_fleet(16), time_limit=60, **short)
    assert wide["optimum_proved"].all()
    assert (wide["action_mode"] == "level").all()
    assert (wide["vs_optimum"] >= 1 - 1e-9).all()


def test_an_unproved_solve_is_not_called_the_optimum(tmp_path):
    page, short = tmp_path / "report.html", SHORT | {"episode_steps": 120}
    frame = evaluate(None, "none", fleet=wide_fleet(20), time_limit=0.01, report=page, **short)
    assert not frame["optimum_proved"].any()
    assert frame.attrs["optimum_lower_bound"] < frame.attrs["optimum_cost"] < frame["cost"].min()
    assert "vs best found" in page.read_text("utf-8")
    assert "vs optimum" not in page.read_text("utf-8")


def test_servers_alone_and_under_both_layers(tmp_path):
    frame = evaluate(env="ServerScaling-v0", report=tmp_path / "report.html", **SHORT)
    ratios = frame.set_index(["agent", "layer"])["vs_optimum"]
    assert ratios["optimum", "none"] == pytest.approx(1)
    assert ratios["optimum", "aos"] <= 1.2
    assert ratios["optimum", "aobd"] <= 1.5
    assert 1 < ratios["obd", "none"] <= 3
    assert ratios["off", "aobd"] < ratios["off", "none"] / 2
    dead = frame[frame["agent"] == "off"].iloc[0]
    assert dead["cost"] == pytest.approx(3 * SHORT["data"].sum() / 6)
    assert math.isnan(dead["fuel"])


class OneAtATime:
    def predict(self, observation):
        return np.ones(1), None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": "gready"}, "'gready'.* supervised"),
        ({"agents": []}, "at least one agent"),
        ({"agents": 3}, "must be a function"),
        ({"agents": agents.Greedy}, "instance .* predict"),
        ({"agents": "ppo"}, "ppo: .* 6 generators, not 1"),
        ({"agents": lambda o: 1 / 0}, r"raised ZeroDivisionError.*test_evaluate.py, line"),
        ({"agents": OneAtATime()}, "for a batch of 2 observations"),
        ({"layers": "shield"}, "layer must be one of"),
        ({"layers": "aos:slack=1"}, "delta, gamma.* 'slack=1'"),
        ({"layers": []}, "layers must be"),
        ({"faults": "noise"}, "a fault must be"),
        ({"faults": "noise=-1"}, "noise must be"),
        ({"faults": "bias=nan"}, "bias must be"),
        ({"action_mode": "levels"}, "action_mode must be"),
        ({"noise": 1}, "argument .* 'noise'"),
        ({"time_limit": 0}, "time_limit must be"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**TINY, **arguments)
