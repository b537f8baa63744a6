"""An environment that describes itself gets `train`, `evaluate` and `sweep`.

The test runs in a new process, so that the registration reaches no other test.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import json, sys
import gymnasium as gym, numpy as np, pytest
from soo_gym import agents
from soo_gym.training import TrainSettings, evaluate, sweep, train
from soo_gym.training.evaluation.tables import result_tables

site = {"env": "tank:Tank-v0", "data": 1 + np.sin(np.arange(600) / 5), "episode_steps": 48}
train(TrainSettings(agent="ppo", **site), "run")
with pytest.raises(ValueError, match="trained with wear=0.5, not 2"):
    agents.load("run", gym.make("Tank-v0", wear=2))
with pytest.raises(ValueError, match="dqn does not suit tank:Tank-v0; use agent ppo"):
    TrainSettings(agent="dqn", **site)
frame = evaluate(["run", "optimum", "off", "on"], report="report.html", **site)
swept = sweep({"steps": [1000]}, "sweep", {"agent": "ppo", **site}, workers=1)
rows = {f"{row['agent']} {row['layer']}": row for row in frame.to_dict("records")}
header = list(result_tables(frame))[1].header
json.dump([rows, header, swept.to_dict("records")], sys.stdout)
"""


def test_one_file_adds_an_environment(tmp_path):
    pytest.importorskip("stable_baselines3")
    code = f"import sys; sys.path.append({str(Path(__file__).parent)!r})" + SCRIPT
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    rows, header, (cell,) = json.loads(done.stdout)
    assert rows["optimum none"]["vs_optimum"] == pytest.approx(1)
    assert 1 <= rows["run none"]["vs_optimum"] < rows["off none"]["vs_optimum"] / 2
    assert rows["off cost_shield"]["cost"] < rows["off none"]["cost"] / 2
    assert (rows["on none"]["top_speed"], rows["on none"]["switching"]) == (48, 1)
    assert header[2:5] == ["cost", "wear", "steps at top speed"]
    assert "steps at top speed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert cell["error"] == "" and cell["vs_optimum"] >= 1 and "top_speed" in cell
