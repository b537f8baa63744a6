"""Training inside a safety layer."""

import json
from dataclasses import replace

import numpy as np
import pytest

from soo_gym.training import TrainSettings, read_run, train

pytest.importorskip("stable_baselines3")

LOADS = 6 + 5 * np.sin(np.arange(200) / 3)
SHORT = TrainSettings(data=LOADS, episode_steps=16, agent="ppo", steps=256, num_envs=4, augment=0)


def weights(settings, folder, **options):
    train(settings, folder, **options)
    with np.load(folder / "checkpoint.npz") as saved:
        return np.concatenate([saved[key].ravel() for key in saved if key.startswith("policy/")])


def test_the_policy_learns_what_it_would_alone_while_the_plant_pays_less(tmp_path):
    alone = weights(SHORT, tmp_path / "alone")
    shielded = replace(SHORT, layer="cost_shield:allowance=8")
    assert weights(shielded, tmp_path / "advice") == pytest.approx(alone, abs=1e-4)
    applied = weights(replace(shielded, learn_from="applied"), tmp_path / "applied")
    assert applied != pytest.approx(alone, abs=1e-3)
    bare, inside = (read_run(tmp_path / name).curve[-1] for name in ("alone", "advice"))
    assert inside.training_loss < 0.8 * bare.training_loss


def test_a_run_from_before_the_choice_goes_on_learning_from_the_applied_cost(tmp_path):
    shielded = replace(SHORT, layer="cost_shield:allowance=8")
    for name in ("old", "told"):
        train(replace(shielded, learn_from="applied"), tmp_path / name)
    record = json.loads((tmp_path / "old/run.json").read_text())
    del record["settings"]["learn_from"]
    (tmp_path / "old/run.json").write_text(json.dumps(record | {"version": 1}))
    longer = replace(shielded, steps=512)
    expected = weights(replace(longer, learn_from="applied"), tmp_path / "told", resume=True)
    assert (weights(longer, tmp_path / "old", resume=True) == expected).all()


@pytest.mark.parametrize(
    ("layer", "expected"),
    [("none", None), ("aos", "advice"), ("cost_shield:observe=applied", "applied")],
)
def test_the_default_cost_to_learn_from(layer, expected):
    assert TrainSettings(agent="ppo", layer=layer).resolved().learn_from == expected
