import json

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import FIXTURES, make, random_fleet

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
        assert mine.keys() == {*info, "invalid_rounds", "dropped_readings"}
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
    ("path", "value", "message"),
    [
        ("format", "other", "not a dispatcher's state"),
        ("version", 4, "upgrade soo-gym"),
        ("version", "2", "damaged: its format version"),
        ("arguments", [], "damaged"),
        ("arguments.fleet", "fleet.toml", "damaged: it does not describe"),
        ("arguments.allowance", None, "damaged: it lacks 'allowance'"),
        ("recurrent", ["text"], "damaged: a recurrent state"),
        ("counts.invalid", 1, "damaged: invalid"),
        ("last_round.load", float("inf"), "damaged: net_load"),
        ("last_round.before", [None] * 6, "damaged: before"),
        ("last_round.applied", [1] * 6, "damaged: its last round"),
        ("readings.starts.wait", [0], "damaged: wait"),
        ("arguments.step_minutes", 7, "damaged: step_minutes"),
        ("forecasts", {}, "damaged: it lacks"),
        ("state.layer.baseline.total", float("inf"), "damaged: total"),
        ("state.layer.changes.added", float("inf"), "damaged: added"),
        ("state.layer.applied.total", 49.0, "damaged: 49 .* 48"),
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


@pytest.mark.parametrize("name", ["shield", "aos"])
def test_an_impossible_ledger_of_format_1_is_refused(name):
    saved = json.loads((FIXTURES / f"dispatcher-v1-{name}.json").read_text())
    saved["state"]["layer"]["applied"]["total"] *= 10
    with pytest.raises(ValueError, match=r"damaged: .* bound"):
        Dispatcher.from_json(json.dumps(saved), stubborn)
