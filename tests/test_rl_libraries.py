"""The manual's recipes against the real packages. Those that skip run in `make integrations`."""

import os
import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from process_support import run_script
from support import ID

from soo_gym import agents
from soo_gym.envs.descriptions import described
from soo_gym.wrappers import vector

ROOT = Path(__file__).parents[1]
ZOO = ROOT / "examples/rl_zoo/ppo.yml"
LOAD_ENVS = [each.name for each in described() if each.__module__.startswith("soo_gym")]


def run(package, folder, *arguments):
    """The output of a process of its own, where other packages' warnings are not errors."""
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    settings = os.environ | {"MINARI_DATASETS_PATH": str(folder)}
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def recipe(package):
    page = (ROOT / "docs/guides/other-rl-libraries.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (code,) = [block for block in blocks if package in block]
    return code


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_rolls_out_past_an_episodes_end(mode, tmp_path):
    check = """
assert rollout["next", "done"][..., 0].nonzero()[:, 1].tolist() == [383] * 8
assert (rollout["observation"][:, 384, :6] == 0).all() and rollout["next", "reward"].mean() < -1
bare = gym.make_vec("MicrogridDispatch-v0", 2, episode_steps=3, autoreset_mode=envs.autoreset_mode)
assert GymWrapper(bare).rollout(7, break_when_any_done=False)["next", "done"].sum() == 4
"""
    run("torchrl", tmp_path, "-c", recipe("torchrl").replace("Disabled", mode) + check)


def test_tianshou_collects_episodes(tmp_path):
    check = """
played, _ = collector.buffer.sample(0)
costs = played.info.hitting_cost + played.info.switching_cost
assert collected.lens.tolist() == [384, 384]
assert abs(played.info.total_cost[played.done].sum() - costs.sum()) < 1e-6
"""
    run("tianshou", tmp_path, "-c", recipe("tianshou") + check)


def test_minari_records_the_costs(tmp_path):
    check = """
(episode,) = minari.load_dataset("microgrid/supervised-v0").iterate_episodes()
costs = episode.infos["hitting_cost"] + episode.infos["switching_cost"]
assert len(costs) == 385 and (costs[1:] == -episode.rewards).all()
"""
    run("minari", tmp_path, "-c", recipe("minari") + check)


def test_the_zoo_file_covers_every_load_environment():
    settings = pytest.importorskip("yaml").safe_load(ZOO.read_text(encoding="utf-8"))
    assert sorted(settings) == sorted(LOAD_ENVS)
    for name, each in settings.items():
        env, wrappers = gym.make(name, **each["env_kwargs"]), each["env_wrapper"]
        for wrapper in [wrappers] if isinstance(wrappers, str) else wrappers:
            env = gym.envs.registration.load_env_creator(":".join(wrapper.rsplit(".", 1)))(env)
        env.reset(seed=0)
        env.action_space.seed(0)
        steps = [env.step(env.action_space.sample()) for _ in range(20)]
        paid = steps[-1][4]["total_cost"]
        assert sum(step[1] for step in steps) != pytest.approx(-paid)  # RegretReward is at work


@pytest.mark.parametrize("name", LOAD_ENVS)
def test_a_model_from_the_zoo_costs_what_the_zoo_measured(name, tmp_path):
    level = ["action_mode:'level'"] * (name == ID)
    run(
        "rl_zoo3",
        tmp_path,
        *f"-m rl_zoo3.train --algo ppo --env {name} --gym-packages soo_gym --seed 0".split(),
        *["--conf-file", ZOO, "-n", 64, "--hyperparams", "n_envs:2", "n_steps:32", "batch_size:64"],
        *["--eval-freq", 64, "--eval-episodes", 2, "--eval-env-kwargs", "in_order:True", *level],
    )
    folder = tmp_path / f"logs/ppo/{name}_1"
    env, statistics = gym.make_vec(name, 2), folder / name / "vecnormalize.pkl"
    if normalized := statistics.exists():
        with pytest.warns(UserWarning, match="vecnormalize.pkl may be that file"):
            agents.load(folder / "best_model.zip")
    agent = agents.load(folder / "best_model.zip", env, normalize=normalized and statistics)
    observations, total = env.reset(options={"episode": [0, 1]})[0], 0
    state, ended = None, [False]
    while not ended[0]:
        actions, state = agent.predict(observations, state)
        observations, rewards, _, ended, _ = env.step(actions)
        total += rewards
    with np.load(folder / "evaluations.npz") as measured:
        assert total == pytest.approx(measured["results"][0], rel=1e-4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_numpy_to_torch_converts_a_shielded_batch(mode):
    torch = pytest.importorskip("torch")
    pytest.importorskip("array_api_compat")
    envs = gym.make_vec(ID, 2, episode_steps=4, autoreset_mode=mode)
    envs = vector.Frugal(vector.RegretReward(vector.CostShield(envs, text_info=False)), k=2)
    assert envs.autoreset_mode.value == envs.env.autoreset_mode.value == mode
    envs = gym.wrappers.vector.NumpyToTorch(envs)
    envs.reset(seed=0)
    for _ in range(4):
        info = envs.step(torch.ones(2, 6))[-1]
    assert info["override_reason"].all() and info["overridden"].dtype == torch.bool


def test_the_quick_start_scores_each_test_episode_once(tmp_path):
    pytest.importorskip("stable_baselines3")
    output = run_script(ROOT / "examples/sb3_quick_start.py", tmp_path, "8192")
    alone, ratio, shielded, _ = map(float, re.findall(r"\d+(?:\.\d+)?", output))
    assert alone / ratio == pytest.approx(740, abs=1) and 740 < shielded < min(alone, 900)


def test_the_grids_example_decides_once_an_hour():
    pytest.importorskip("stable_baselines3")
    model = runpy.run_path(str(ROOT / "examples/sb3_on_the_grid.py"))["train"](1)
    assert model.action_space.n == 4 and model.num_timesteps == 32 * 128
    assert (model.get_env().envs.unwrapped.steps == 32 * 4).all()
