import json

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import FIXTURES, OFF, make, random_fleet

from soo_gym import Dispatcher, InvalidAdviceWarning, agents, wrappers

LOADS = 5 + 6 * np.sin(np.arange(130) / 6)


def stubborn(observation):
    """Depends on its own last action and on the forecasts, and is often wrong."""
    size = len(observation) - 11
    return np.roll(observation[:size], 1) != (observation[-1] > 0.7)


def rounds(dispatcher, first, last):
    infos = []
    for t in range(first, last):
        dispatch = dispatcher.dispatch(LOADS[t], LOADS[t + 1 : t + 11])
        assert (dispatch == dispatcher.info["dispatch"]).all()
        infos.append(dispatcher.info)
    return infos


@pytest.mark.parametrize(
    ("layer", "wrapper", "settings"),
    [
        ("ftp", wrappers.FollowThePrediction, {}),
        ("aos", wrappers.AdaptiveOnlineSwitching, {"delta": 0.05}),
        ("cost_shield", wrappers.CostShield, {"observe": "applied"}),
        ("cost_shield", wrappers.CostShield, {"baseline": agents.MPC()}),
        ("dart", wrappers.DART, {"epsilon": 2, "seed": 1}),
    ],
)
def test_it_equals_the_wrapped_environment(layer, wrapper, settings):
    env, dispatcher = wrapper(make(), **settings), Dispatcher(stubborn, layer, **settings)
    observation, _ = env.reset(options={"net_load": LOADS})
    for mine in rounds(dispatcher, 0, 100):
        observation, *_, info = env.step(stubborn(observation))
        assert mine.keys() == info.keys()
        assert all(np.array_equal(mine[key], info[key]) for key in info)
    assert str(dispatcher.guarantee()) == str(env.guarantee())


@pytest.mark.parametrize("layer", ["ftp", "aos", "cost_shield", "dart"])
@pytest.mark.parametrize("size", [None, 3, 16])
def test_a_restored_run_continues_identically(layer, size, tmp_path):
    fleet = size and random_fleet(np.random.default_rng(0), size, uniform=size > 3)
    dispatcher = Dispatcher(
        stubborn, layer, fleet=fleet, **{"epsilon": 3} if layer == "dart" else {}
    )
    rounds(dispatcher, 0, 37)
    dispatcher.save(tmp_path / "state.json")
    restored = Dispatcher.load(tmp_path / "state.json", stubborn)
    assert data_equivalence(rounds(restored, 37, 100), rounds(dispatcher, 37, 100), exact=True)
    assert restored.to_json() == dispatcher.to_json()


@pytest.mark.parametrize(
    ("name", "total"),
    [("shield", 736.59588), ("shield-unequal", 632.41167), ("aos", 713.31417), ("dart", 736.59588)],
)
def test_states_of_format_1_continue_as_they_did(name, total):
    restored = Dispatcher.load(FIXTURES / f"dispatcher-v1-{name}.json", stubborn)
    assert rounds(restored, 37, 100)[-1]["total_cost"] == pytest.approx(total)


def test_a_custom_baseline_is_given_again_and_recurrent_state_is_restored():
    dispatcher = Dispatcher(agents.WorkFunction(), baseline=agents.Hysteresis())
    rounds(dispatcher, 0, 15)
    with pytest.raises(ValueError, match="pass baseline="):
        Dispatcher.from_json(dispatcher.to_json(), stubborn)
    restored = Dispatcher.from_json(
        dispatcher.to_json(), agents.WorkFunction(), agents.Hysteresis()
    )
    assert data_equivalence(rounds(restored, 15, 60), rounds(dispatcher, 15, 60), exact=True)


def test_an_exception_from_the_policy_is_invalid_advice():
    def broken(observation):
        raise KeyError("weights")

    dispatcher = Dispatcher(broken, baseline="greedy", forecast_steps=0)
    with pytest.warns(InvalidAdviceWarning, match="KeyError"):
        assert dispatcher.dispatch(4.0).sum() == 2
    assert dispatcher.dispatch(6.0).sum() == 3
    assert dispatcher.info["override_reason"] == "invalid_advice"
    with pytest.raises(KeyError, match="weights"):
        Dispatcher(broken, strict=True, forecast_steps=0).dispatch(4.0)


@pytest.mark.parametrize(
    ("load", "forecasts", "name"),
    [(np.nan, [1] * 10, "net_load"), (1, [1] * 9, "forecasts"), (1, [np.nan] * 10, "forecasts")],
)
def test_a_bad_round_is_refused_and_changes_nothing(load, forecasts, name):
    dispatcher = Dispatcher(lambda observation: OFF)
    before = dispatcher.to_json()
    with pytest.raises(ValueError, match=name):
        dispatcher.dispatch(load, forecasts)
    assert dispatcher.to_json() == before


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("format", "other", "not a dispatcher's state"),
        ("version", 2, "upgrade soo-gym"),
        ("state", {}, "damaged: it lacks"),
        ("arguments.slack", -1, "damaged: slack"),
        ("state.layer.applied.total", float("nan"), "damaged: total"),
        ("state.layer.applied.position", 64, "damaged"),
        ("state.layer.applied.position", -1, "damaged"),
        ("state.layer.baseline.work", [0.0], "damaged: work"),
        ("state.layer.baseline.index", 7, "damaged"),
    ],
)
def test_a_damaged_state_says_so(path, value, message):
    saved = place = json.loads(Dispatcher(stubborn).to_json())
    *parents, key = path.split(".")
    for parent in parents:
        place = place[parent]
    place[key] = value
    with pytest.raises(ValueError, match=message):
        Dispatcher.from_json(json.dumps(saved), stubborn)
    with pytest.raises(ValueError, match="not valid JSON"):
        Dispatcher.from_json(json.dumps(saved)[:-9], stubborn)
