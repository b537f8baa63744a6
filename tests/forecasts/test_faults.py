import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from sites import observations, random_site, shown
from support import ID, make

from soo_gym.forecasts import Fault

SITE = random_site(0)
SMALL = {"data": SITE, "episode_steps": 25}


@pytest.mark.parametrize(
    ("text", "fault", "printed"),
    [
        ("exact", Fault(), "exact"),
        ("none", Fault(), "exact"),
        ("noise=1, bias=2", Fault(1, 2), "noise 1 MW, bias +2 MW"),
        ("drift=0.1234567", Fault(drift=0.1234567), "drift 0.123457 MW"),
        ("freeze", Fault(freeze=True), "frozen"),
        ("start=96,freeze=1", Fault(freeze=True, start=96), "frozen from step 96"),
        ("bias=-4,start=192", Fault(bias=-4, start=192), "bias -4 MW from step 192"),
    ],
)
def test_a_fault_as_text_and_as_arguments(text, fault, printed):
    assert Fault.parse(text) == fault == Fault.parse(fault.text)
    assert str(fault) == printed
    assert fault.label == printed.replace("exact", "no fault")
    assert make(**fault.arguments()).unwrapped.fault == fault


@pytest.mark.parametrize(
    "text",
    ["", "noise", "wind=1", "noise=-1", "drift=nan", "freeze=96", "start=9", "bias=1,start=0.5", 3],
)
def test_bad_text_is_refused(text):
    with pytest.raises(ValueError, match="must"):
        Fault.parse(text)


@pytest.mark.parametrize(
    "bad", [{"forecast_drift": -1}, {"forecast_freeze": "no"}, {"fault_start": 0.5}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make(**SMALL, **bad)


def test_a_fault_that_no_episode_reaches_is_pointed_out():
    with pytest.warns(UserWarning, match="fault_start=25"):
        make(**SMALL, forecast_bias=1, fault_start=25)


def test_drift_grows_with_the_lead_and_persists():
    envs = gym.make_vec(
        ID,
        4000,
        data=np.zeros(30),
        split="all",
        episode_steps=30,
        forecast_steps=16,
        forecast_drift=2,
    )
    rows = [envs.reset(seed=0)[0]] + [envs.step(np.zeros((4000, 6), np.int8))[0] for _ in range(24)]
    errors = envs.read_observation(rows).forecasts  # steps, environments, leads
    assert abs(errors.mean()) < 0.1
    np.testing.assert_allclose(errors.std(axis=(0, 1))[[0, 3, 15]], [1, 2, 4], rtol=0.03)
    hour_apart = np.corrcoef(errors[:-4, :, 3].ravel(), errors[4:, :, 3].ravel())[0, 1]
    assert 0.75 < hour_apart < 0.87
    # The forecast of one time is off the same way, and by half as much, three hours later.
    np.testing.assert_allclose(errors[12, :, 3], errors[0, :, 15] / 2, atol=1e-5)


@pytest.mark.parametrize("forecaster", ["exact", "fitted"])
@pytest.mark.parametrize("text", ["noise=1", "bias=-2", "drift=1", "noise=1,bias=2,drift=1"])
def test_a_fault_that_begins_part_way(forecaster, text):
    def seen(fault):
        return observations(make(**SMALL, forecaster=forecaster, **fault.arguments()), seed=3)

    fault = Fault.parse(text)
    sound, faulty, late = seen(Fault()), seen(fault), seen(fault._replace(start=10))
    np.testing.assert_array_equal(late, np.r_[sound[:10], faulty[10:]])
    np.testing.assert_array_equal(faulty[:, :7], sound[:, :7])
    assert (faulty[:, 7:] != sound[:, 7:]).all()
    frozen = seen(fault._replace(start=10, freeze=True))
    np.testing.assert_array_equal(frozen[:11], late[:11])
    np.testing.assert_array_equal(frozen[:, :7], sound[:, :7])
    assert (frozen[10:, 7:] == late[10, 7:]).all()


def test_a_feed_stays_frozen_through_a_long_episode():
    env = make(data=SITE, split="all", episode_steps=900, forecast_freeze=True)
    np.testing.assert_allclose(shown(env), np.tile(SITE.net_load[1:11], (900, 1)), atol=1e-5)


@pytest.mark.parametrize("name", [ID, "ServerScaling-v0"])
@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("forecaster", ["exact", "fitted"])
def test_a_batch_equals_single_environments_as_faults_change(name, autoreset, forecaster):
    arguments = {"data": SITE, "episode_steps": 7, "forecaster": forecaster, "forecast_drift": 1}
    native = gym.make_vec(name, 3, autoreset_mode=autoreset, **arguments)
    looped = gym.make_vec(name, 3, "sync", {"autoreset_mode": autoreset}, **arguments)
    changes = {
        2: ("forecast_noise", [0.0, 1.0, 2.0]),
        9: ("fault_start", [3, 0, 2]),
        12: ("forecast_freeze", [True, False, True]),
        20: ("forecast_bias", [1.0, 0.0, -1.0]),
        27: ("forecast_noise", 0.5),
        33: ("forecast_drift", 0),
        41: ("forecast_freeze", True),
    }
    np.testing.assert_array_equal(native.reset(seed=4)[0], looped.reset(seed=4)[0])
    for t in range(60):
        if t in changes:
            for envs in (native, looped):
                envs.set_attr(*changes[t])
            assert native.get_attr("fault") == looped.get_attr("fault")
        if t == 3:  # from here on the episodes end at different steps
            mask = np.array([False, True, False])
            first, second = (e.reset(options={"reset_mask": mask})[0] for e in (native, looped))
            np.testing.assert_array_equal(first, second)
        actions = native.action_space.sample()
        np.testing.assert_array_equal(native.step(actions)[0], looped.step(actions)[0])
