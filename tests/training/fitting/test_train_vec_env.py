"""The SB3 adapter against SB3's own vector of single environments."""

import gymnasium as gym
import numpy as np
import pytest
from support import ID, make, split_cost

from soo_gym import agents, training, wrappers

sb3_envs = pytest.importorskip("stable_baselines3.common.vec_env")
Monitor = pytest.importorskip("stable_baselines3.common.monitor").Monitor


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("shielded", [False, True])
def test_it_plays_as_separate_environments_do(mode, shielded):
    arguments = {"episode_steps": 7, "forecast_noise": 1, "random_starts": True}

    def wrap(env, module):
        return module.CostShield(env, observe_budget=True, override_penalty=2) if shielded else env

    ours = training.SB3VecEnv(
        wrap(gym.make_vec(ID, 3, autoreset_mode=mode, **arguments), wrappers.vector)
    )
    theirs = sb3_envs.DummyVecEnv([lambda: wrap(Monitor(make(**arguments)), wrappers)] * 3)
    ours.seed(4), theirs.seed(4)
    np.testing.assert_allclose(ours.reset(), theirs.reset(), atol=1e-6)
    for step, actions in enumerate(np.random.default_rng(0).integers(0, 2, (22, 3, 6)), 1):
        *got, infos = ours.step(actions.astype(np.float32))
        *expected, references = theirs.step(actions)
        for mine, reference in zip(got, expected, strict=True):
            np.testing.assert_allclose(mine, reference, atol=1e-5)
        assert ours.reset_infos == theirs.reset_infos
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


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_an_episodes_reward_is_its_true_cost_under_any_wrappers(mode):
    envs = gym.make_vec(ID, 2, episode_steps=12, autoreset_mode=mode)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    shield = wrappers.vector.CostShield(envs, override_penalty=50)
    envs = training.SB3VecEnv(wrappers.vector.Frugal(wrappers.vector.RegretReward(shield), k=4))
    envs.reset()
    for _ in range(2):
        infos = [envs.step(np.ones((2, 6)))[-1] for _ in range(3)][-1]
        assert all(info["overridden"] for info in infos)
        totals = [info["total_cost"] for info in infos]
        assert [-info["episode"]["r"] for info in infos] == pytest.approx(totals)


class Masks(gym.vector.VectorWrapper):
    def action_masks(self):
        return np.eye(self.num_envs, 7, dtype=bool)


def test_each_environment_gets_its_own_part_of_a_result():
    envs = gym.make_vec(ID, 12, split="validation", action_mode="level")
    envs = training.SB3VecEnv(Masks(wrappers.vector.CostShield(envs)))
    envs.reset()
    totals = [info["total_cost"] for info in envs.step(np.arange(12) % 3)[-1]]
    assert [each.total_cost for each in envs.env_method("guarantee")] == totals
    assert np.array_equal(envs.env_method("action_masks"), np.eye(12, 7))
    assert np.array_equal(envs.env_method("action_masks", indices=[3]), np.eye(12, 7)[[3]])
    assert np.shape(envs.env_method("episode_loads")) == (12, 12, 384)  # each has all 12 episodes


def test_separate_environments_answer_for_themselves():
    shielded = gym.make_vec(ID, 2, "sync", wrappers=[wrappers.CostShield])
    envs = training.SB3VecEnv(shielded)
    envs.set_attr("override_penalty", 2.0, indices=1)
    assert envs.get_attr("override_penalty") == [0, 2] and not envs.has_attr("nothing")
    envs.reset()
    totals = [info["total_cost"] for info in envs.step(np.eye(2, 6))[-1]]
    assert [each.total_cost for each in envs.env_method("guarantee")] == totals


def test_a_list_of_infos_is_refused_here_too():
    with pytest.raises(ValueError, match="above DictInfoToList"):
        training.SB3VecEnv(gym.wrappers.vector.DictInfoToList(gym.make_vec(ID, 2)))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_curriculum_takes_effect_at_the_next_reset(mode):
    envs = training.SB3VecEnv(gym.make_vec(ID, 2, mode, data=np.full(20, 6.0), episode_steps=2))
    envs.reset()
    envs.set_attr("forecast_bias", 3.0, indices=1)
    assert envs.get_attr("forecast_bias") == [0, 3]
    shown = [12 * envs.step(np.zeros((2, 6)))[0][:, -1] for _ in range(2)]
    envs.env_method("set_wrapper_attr", "forecast_bias", -3.0)
    assert np.array([*shown, 12 * envs.reset()[:, -1]]).tolist() == [[6, 6], [6, 9], [3, 3]]
    with pytest.raises(AttributeError, match="episode_steps"):
        envs.set_attr("episode_steps", 5)


def test_maskable_ppo_learns_on_the_batch_and_takes_no_masked_action():
    contrib = pytest.importorskip("sb3_contrib")
    envs = gym.make_vec("HybridMicrogrid-v0", 3, forecaster="persistence", episode_steps=10)
    envs = wrappers.vector.DiscreteDispatch(wrappers.vector.RegretReward(envs))
    model = contrib.MaskablePPO("MlpPolicy", training.SB3VecEnv(envs), n_steps=16, batch_size=48)
    buffer = model.learn(48).rollout_buffer
    assert not buffer.action_masks.all()
    assert (buffer.action_masks == envs.choices.masks(buffer.observations)).all()
    assert buffer.action_masks[np.arange(48), buffer.actions.ravel().astype(int)].all()
