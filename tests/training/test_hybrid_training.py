"""The hybrid plant's learners."""

import numpy as np
import pytest
from hybrid_support import HYBRID, UNIT, awkward_plant, on_loads, paid, play, wavy

from soo_gym import Plant, agents
from soo_gym.training import TrainSettings, train

pytest.importorskip("stable_baselines3")
# Each peak is beyond the generator, so only an agent that charges in time avoids shedding load.
PEAKS = np.tile([1.0] * 10 + [4.0] * 2, 40)
PLANT = Plant(UNIT, {"energy": 1, "power": 2, "wear_cost": 10})
SMALL = {"env": HYBRID, "episode_steps": 24, "forecaster": "exact", "augment": 0, "hidden": (16,)}


@pytest.mark.parametrize(
    ("agent", "settings"),
    [("supervised", {"steps": 20_000}), ("ppo", {"steps": 8_000, "num_envs": 32})],
)
def test_it_learns_to_charge_before_a_peak(agent, settings, tmp_path):
    settings = SMALL | settings | {"learning_rate": 0.01}
    train(TrainSettings(agent=agent, plant=PLANT, data=PEAKS, **settings), tmp_path)
    env = on_loads(PLANT, PEAKS[:48])
    untrained = paid(play(env, agents.MPC(env, 0)))
    assert paid(play(env, agents.load(tmp_path, env))) < 0.5 * untrained


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("supervised", {"steps": 2_000}),
        ("ppo", {"steps": 1_024, "num_envs": 16, "layer": "cost_shield", "observe_budget": True}),
        ("sac", {"steps": 10_240, "num_envs": 256}),
    ],
)
def test_an_interrupted_run_ends_as_an_unbroken_one(agent, settings, tmp_path):
    rng = np.random.default_rng(3)
    plant, half = awkward_plant(rng), settings["steps"] // 2
    settings = SMALL | settings | {"plant": plant, "data": wavy(rng, plant, 300)}
    settings = TrainSettings(agent=agent, checkpoint_steps=half, **settings)

    def interrupt(done, total):
        if done > half:
            raise KeyboardInterrupt

    train(settings, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "broken", progress=interrupt)
    train(settings, tmp_path / "broken", resume=True)
    with (
        np.load(tmp_path / "whole/checkpoint.npz") as whole,
        np.load(tmp_path / "broken/checkpoint.npz") as broken,
    ):
        learnt = [name for name in whole.files if "weight" in name]
        assert learnt and all((whole[name] == broken[name]).all() for name in learnt)
