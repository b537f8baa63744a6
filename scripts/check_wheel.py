"""Build a wheel from the source distribution and use it as a new user would.

It is installed without extras in a new virtual environment, and run from a folder that has an
`agents` package and a `wrappers.py` of its own.
"""

import json
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USER_CODE = """
import agents, wrappers, gymnasium as gym, soo_gym.agents, soo_gym.wrappers
assert agents.OWN and wrappers.OWN and "site-packages" in soo_gym.__file__
for name in ("MicrogridDispatch", "HybridMicrogrid", "ServerScaling", "SmoothedOptimization"):
    env = soo_gym.wrappers.CostShield(gym.make(name + "-v0"))
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[4]["total_cost"] <= env.guarantee().bound
for name in ("supervised-fitted", "ppo-fitted", "hybrid"):
    assert soo_gym.Dispatcher(soo_gym.agents.load(name), strict=True).dispatch(5.0).any()
"""


def check(folder: Path) -> None:
    subprocess.run(
        [sys.executable, "-m", "build", "-o", folder, ROOT], check=True, stdout=subprocess.DEVNULL
    )
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        top = {name.split("/")[0] for name in archive.namelist() if ".dist-info/" not in name}
    assert top == {"soo_gym"}, top

    venv.create(folder / "venv", with_pip=True)
    python, command = folder / "venv/bin/python", folder / "venv/bin/soo-gym"
    subprocess.run([python, "-m", "pip", "install", "--quiet", wheel], check=True)
    (folder / "agents").mkdir()
    for own in ("agents/__init__.py", "wrappers.py"):
        (folder / own).write_text("OWN = True\n")
    subprocess.run([python, "-c", USER_CODE], cwd=folder, check=True)

    subprocess.run([command, "evaluate", "--output", "out.json"], cwd=folder, check=True)
    results = json.loads((folder / "out.json").read_text(encoding="utf-8"))
    assert {"supervised", "ppo"} <= {row["agent"] for row in results["results"]}

    demo = subprocess.run([command, "demo"], cwd=folder, capture_output=True, text=True)
    (line,) = demo.stderr.splitlines()
    assert demo.returncode == 1 and 'pip install ".[train]"' in line, line
    print(f"{wheel.name} works without extras")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        check(Path(temporary))
