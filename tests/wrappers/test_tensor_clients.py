"""A shielded batch as clients that turn everything into tensors need it."""

import gymnasium as gym
import numpy as np
import pytest

from soo_gym.algorithms.layer import REASONS
from soo_gym.wrappers import vector

GENERAL = [
    vector.CostShield,
    vector.DART,
    vector.AdaptiveOnlineSwitching,
    vector.FollowThePrediction,
]
CASES = [(layer, "MicrogridDispatch-v0") for layer in GENERAL]
CASES += [(vector.AdaptiveOnlineBalancedDescent, "ServerScaling-v0")]


def leaves(info):
    for value in info.values():
        yield from leaves(value) if isinstance(value, dict) else [value]


@pytest.mark.filterwarnings("ignore::soo_gym.InvalidAdviceWarning")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("layer", "name"), CASES)
def test_without_text_the_info_is_numbers_that_say_the_same(layer, name, mode):
    worded, plain = (
        layer(gym.make_vec(name, 3, episode_steps=4, autoreset_mode=mode), text_info=text)
        for text in (True, False)
    )
    assert plain.autoreset_mode is gym.vector.AutoresetMode(mode)
    worded.reset(seed=0), plain.reset(seed=0), plain.action_space.seed(0)
    for _ in range(10):
        actions = [None, *plain.action_space.sample()[1:]]
        reasons, info = worded.step(actions)[-1]["override_reason"], plain.step(actions)[-1]
        assert all(isinstance(x, np.ndarray) and x.dtype.kind in "biuf" for x in leaves(info))
        assert [REASONS[code] for code in info["override_reason"]] == reasons.tolist()
