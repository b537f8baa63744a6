"""The SB3 adapter against SB3's own vector of single environments."""

import gymnasium as gym
import numpy as np
import pytest
from support import ID, make, split_cost

from soo_gym import agents, training, wrappers

sb3_envs = pytest.importorskip("stable_baselines3.common.vec_env")


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("shielded", [False, True])
def test_it_plays_as_separate_environments_do(mode, shielded):
    arguments = {"episode_steps": 7, "forecast_noise": 1, "random_starts": True}

    def wrap(env, module):
        return module.CostShield(env, observe_budget=True, override_penalty=2) if shielded else env

    ours = training.SB3VecEnv(
        wrap(gym.make_vec(ID, 3, autoreset_mode=mode, **arguments), wrappers.vector)
    )
    theirs = sb3_envs.DummyVecEnv([lambda: wrap(make(**arguments), wrappers)] * 3)
    theirs = sb3_envs.VecMonitor(theirs)
    ours.seed(4), theirs.seed(4)
    np.testing.assert_allclose(ours.reset(), theirs.reset(), atol=1e-6)
    for step, actions in enumerate(np.random.default_rng(0).integers(0, 2, (22, 3, 6)), 1):
        *got, infos = ours.step(actions.astype(np.float32))
        *expected, references = theirs.step(actions)
        for mine, reference in zip(got, expected, strict=True):
            np.testing.assert_allclose(mine, reference, atol=1e-5)
        assert got[2].all() == (step % 7 == 0)
        for info, reference in zip(infos, references, strict=True):
            assert info.keys() == reference.keys()
            if "episode" in info:
                episode, monitored = info.pop("episode"), reference.pop("episode")
                assert (episode["r"], episode["l"]) == pytest.approx((monitored["r"], 7))
            for key, value in reference.items():
                assert info[key] == pytest.approx(value, abs=1e-6), key


def test_sb3_evaluates_chosen_episodes_through_it():
    from stable_baselines3.common.evaluation import evaluate_policy

    envs = training.SB3VecEnv(gym.make_vec(ID, 12, split="validation", action_mode="level"))
    envs.set_options([{"episode": i} for i in range(12)])
    mean, _ = evaluate_policy(agents.load("ppo", envs), envs, n_eval_episodes=12)
    assert -12 * mean == pytest.approx(split_cost(lambda _: agents.load("ppo"), split="validation"))


def test_attributes_belong_to_the_whole_batch():
    envs = training.SB3VecEnv(wrappers.vector.CostShield(gym.make_vec(ID, 2)))
    assert envs.get_attr("forecast_steps") == [10, 10] and not envs.has_attr("nothing")
    assert envs.env_is_wrapped(wrappers.vector.CostShield) == [True, True]
    envs.set_attr("override_penalty", 3.0)
    assert envs.envs.override_penalty == 3
    with pytest.raises(ValueError, match="all or none"):
        envs.env_method("guarantee", indices=0)
    with pytest.raises(TypeError, match="make_vec"):
        training.SB3VecEnv(make())
