"""Every round gets a dispatch, whatever the forecasts and the policy do."""

import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from support import OFF, ON

from soo_gym import Dispatcher, InvalidAdviceWarning, ReadingWarning, agents
from soo_gym.policy import Policy

GOOD = [4.0] * 10
BAD = [None, (), [4.0] * 9, [*GOOD[1:], np.nan], [*GOOD[1:], None], "none", 4.0, [[1], [2, 3]]]


def full(observation):
    return ON


class Counting:
    """Recurrent, and takes no `episode_start`. Waits for `gate` while that is closed."""

    def __init__(self):
        self.seen, self.gate = [], threading.Event()
        self.gate.set()

    def predict(self, observation, state=None):
        self.seen.append(state)
        self.gate.wait()
        return OFF, (state or 0) + 1


@pytest.mark.parametrize("forecasts", BAD, ids=repr)
def test_the_baseline_acts_on_unusable_forecasts_unless_strict(forecasts):
    dispatcher = Dispatcher(full, baseline="greedy")
    with pytest.warns(InvalidAdviceWarning, match="forecasts must"):
        assert dispatcher.dispatch(4.0, forecasts).tolist() == [1, 1, 0, 0, 0, 0]
    assert dispatcher.info["override_reason"] == "invalid_advice"
    assert dispatcher.info["advice_error"].startswith("forecasts must")
    with pytest.raises(ValueError, match="forecasts must"):
        Dispatcher(full, strict=True).dispatch(4.0, forecasts)


def test_a_baseline_that_reads_forecasts_is_told_that_the_load_stays():
    dispatcher = Dispatcher(full, baseline=agents.MPC())
    with pytest.warns(InvalidAdviceWarning):
        assert dispatcher.dispatch(6.0, [np.nan] * 10).sum() == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"net_load": np.nan}, "net_load"),
        ({"net_load": None}, "net_load"),
        ({"net_load": 3.4e38}, "million times"),
        ({"running": [1, 0]}, "running .* 6"),
        ({"running": [2.0] * 6}, "running"),
        ({"stored_energy": 1.0}, "hybrid plant"),
        ({"forecasts": [1.0]}, "forecasts"),  # after the ledger and the history have moved
        ({"demand": "high"}, "demand"),
    ],
)
def test_a_refused_round_changes_nothing(changes, message):
    dispatcher = Dispatcher(Counting(), strict=True, forecaster="persistence")
    dispatcher.dispatch(3.0)
    before, info = dispatcher.to_json(), dispatcher.info
    with pytest.raises(ValueError, match=message):
        dispatcher.dispatch(**{"net_load": 4.0, "running": ON} | changes)
    assert dispatcher.to_json() == before and dispatcher.info is info


def test_invalid_rounds_are_counted_and_each_spell_is_announced():
    dispatcher = Dispatcher(full)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")  # as outside tests: a repeated text is shown once
        for forecasts in (None, None, GOOD, None, None):
            dispatcher.dispatch(4.0, forecasts)
        dispatcher = Dispatcher.from_json(dispatcher.to_json(), full)
        dispatcher.dispatch(4.0, None)
    assert [str(each.message)[:7] for each in caught] == ["round 1", "round 4", "round 6"]
    assert {each.filename for each in caught} == {__file__}
    assert dispatcher.info["invalid_rounds"] == 5


def test_late_advice_is_invalid_and_stuck_calls_do_not_pile_up():
    policy = Counting()
    policy.gate.clear()
    dispatcher = Dispatcher(policy, deadline=0.05, baseline="greedy")
    with pytest.warns(InvalidAdviceWarning, match="deadline"):
        for _ in range(5):
            assert dispatcher.dispatch(4.0, GOOD).sum() == 2
            dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
    with pytest.raises(TimeoutError, match="still in an earlier call"):
        Dispatcher(policy, deadline=60, strict=True).dispatch(4.0, GOOD)
    policy.gate.set()
    for thread in threading.enumerate():
        if thread.name == "soo-gym policy":
            thread.join()
    assert policy.seen == [None]

    patient = dispatcher.to_json().replace('"deadline": 0.05', '"deadline": 60')
    dispatcher = Dispatcher.from_json(patient, policy)
    for _ in range(2):
        dispatcher.dispatch(4.0, GOOD)
    assert policy.seen == [None, None, 1]  # the late call's state was dropped
    assert dispatcher.info["invalid_rounds"] == 5


def test_an_exception_within_the_deadline_is_reported_as_itself():
    with pytest.raises(ZeroDivisionError):
        Dispatcher(lambda observation: 1 / 0, deadline=60, strict=True).dispatch(4.0, GOOD)


def test_a_stuck_call_does_not_keep_the_process_alive():
    code = """
import threading, soo_gym
stuck = soo_gym.Dispatcher(lambda _: threading.Event().wait(), deadline=0.01, baseline="greedy")
print(stuck.dispatch(4.0, [4.0] * 10).sum())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "2\n")


def test_recurrent_state_ends_with_its_episode():
    policy, baseline = Counting(), Counting()
    dispatcher = Dispatcher(policy, baseline=baseline)
    fresh = dispatcher.to_json()
    for _ in range(2):
        dispatcher.dispatch(4.0, GOOD)
        dispatcher.dispatch(4.0, GOOD)
        dispatcher.reset()
    assert policy.seen == baseline.seen == [None, 1, None, 1]

    called = Policy(policy := Counting())  # as wrappers and evaluation call it
    for start in (True, False, np.array([True, True])):
        called(None, start)
    assert policy.seen == [None, 1, None]
    with pytest.warns(UserWarning, match="not episode_start"):
        called(None, np.array([True, False]))
    assert dispatcher.to_json() == fresh


def test_a_policy_hears_of_the_start_even_if_the_first_round_passed_it_by():
    class Listening:
        def predict(self, observation, episode_start):
            starts.append(bool(episode_start))
            return OFF

    starts, dispatcher = [], Dispatcher(Listening())
    with pytest.warns(InvalidAdviceWarning):
        for forecasts in (None, GOOD, GOOD):
            dispatcher.dispatch(4.0, forecasts)
    assert starts == [True, False]


def test_forecasts_may_come_straight_from_a_torch_model():
    torch = pytest.importorskip("torch")
    seen = []
    dispatcher = Dispatcher(lambda observation: seen.append(observation) or ON, strict=True)
    dispatcher.dispatch(4.0, 6 * torch.ones(10, requires_grad=True))
    assert seen[0][-10:].tolist() == [0.5] * 10


def test_a_number_beyond_any_float_is_treated_as_infinite():
    huge = 10**400
    for given in ({"forecasts": [huge] * 10}, {"demand": huge}):
        dispatcher = Dispatcher(full, forecaster="persistence")
        with pytest.warns(InvalidAdviceWarning, match=f"{next(iter(given))} must"):
            dispatcher.dispatch(4.0, **given)
    with pytest.raises(ValueError, match="net_load must"):
        dispatcher.dispatch(huge)
    with pytest.warns(ReadingWarning, match="running must"):
        dispatcher.dispatch(4.0, running=[huge] * 6)
