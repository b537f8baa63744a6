"""Draw the manual's pictures of the environments and of the budget; with --lesson, the lesson's."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.pyplot import imsave

from soo_gym import agents, wrappers

DOCS = Path(__file__).resolve().parents[1] / "docs"


def play(env: Any, agent: Any, episode: int) -> list[dict[str, Any]]:
    observation, _ = env.reset(options={"episode": episode})
    infos, ended = [], False
    while not ended:
        observation, _, _, ended, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    return infos


def environments() -> None:
    for picture, name, episode in [
        ("microgrid", "MicrogridDispatch-v0", 2),
        ("hybrid", "HybridMicrogrid-v0", 2),
        ("grid", "GridMicrogrid-v0", 4),
    ]:
        env = gym.make(name, split="validation", forecaster="fitted", render_mode="rgb_array")
        play(env, agents.MPC(env), episode)
        imsave(DOCS / f"images/{picture}.png", np.asarray(env.render()))


def budget() -> None:
    fault = {"forecaster": "fitted", "forecast_bias": 4.0, "fault_start": 192}
    slack, allowance = 0.05, 48.0
    env = gym.make("MicrogridDispatch-v0", split="validation", **fault)
    env = wrappers.CostShield(env, slack, allowance)
    infos = play(env, agents.load("ppo-fitted"), 8)
    total, advice, baseline = (
        np.array([0, *(info[f"{name}_cost"] for info in infos)])
        for name in ("total", "advice", "baseline")
    )
    bound = slack * baseline + allowance
    days, figure = np.linspace(0, 4, len(total)), Figure((8, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(days, total - baseline, bound, color="#0072b2", alpha=0.08, linewidth=0)
    for values, label, style in [
        (bound, "the bound", {"color": "0.2", "linestyle": "--"}),
        (0 * days, "the baseline", {"color": "0.5", "linewidth": 1}),
        (advice - baseline, "the advice alone", {"color": "#d55e00"}),
        (total - baseline, "in the shield", {"color": "#0072b2", "linewidth": 2}),
    ]:
        axes.plot(days, values, **style)
        side = "top" if label == "in the shield" else "bottom"
        axes.annotate(f" {label}", (4, values[-1]), color=style["color"], va=side)
    axes.annotate("", (0.1, 0), (0.1, bound[0]), arrowprops={"arrowstyle": "<->"})
    axes.annotate("allowance", (0.15, bound[0] / 2), va="center")
    axes.axvline(2, color="0.7", linewidth=1, zorder=0)
    axes.annotate("the forecasts fail ", (2, 0.95), xycoords=("data", "axes fraction"), ha="right")
    axes.set(xlim=(0, 4), xticks=range(5), xlabel="day", ylabel="cost so far, less the baseline's")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images/budget.png", dpi=100)


def lesson() -> None:
    """Run the lesson as it is written, which also prints the figures that it quotes."""
    page = (DOCS / "start.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / f"images/lesson-{picture.name}")


if __name__ == "__main__":
    for draw in [lesson] if "--lesson" in sys.argv else [budget, environments]:
        draw()
