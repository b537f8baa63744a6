"""A zip's VecNormalize statistics reach it through `evaluate` and the command."""

import json

import gymnasium as gym
import numpy as np
import pytest

from soo_gym.training import evaluate
from soo_gym.training.cli import main

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")


def test_the_statistics_give_the_live_models_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: gym.make("MicrogridDispatch-v0")]))
    envs.obs_rms.update(np.random.default_rng(0).normal(0.3, 0.1, (50, 17)))
    model = sb3.PPO("MlpPolicy", envs, seed=0, device="cpu")
    model.save("model.zip")
    envs.save("statistics.pkl")

    def cost(statistics):
        assert main(f"evaluate model.zip --layers none --format json {statistics}".split()) == 0
        return json.loads(capsys.readouterr().out)["results"][0]["cost"]

    live = evaluate(model, "none")["cost"][0]
    assert cost("--normalize statistics.pkl") == pytest.approx(live)
    assert cost("--normalize none") != pytest.approx(live)
    with pytest.raises(ValueError, match=r"normalize .* have 0"):
        evaluate("ppo", normalize="statistics.pkl")
