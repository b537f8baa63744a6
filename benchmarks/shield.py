"""What good and bad advice cost under CostShield's defaults, by site and fleet."""

import argparse
from typing import Any

import numpy as np

from soo_gym import Fleet
from soo_gym.data import load_site
from soo_gym.training import evaluate

FAULTS = [f"noise={mw}" for mw in (0.5, 1, 2, 3, 4)]
FAULTS += [f"bias={sign * mw}" for mw in (0.5, 1, 2, 3, 4) for sign in (-1, 1)]


def cases() -> dict[str, dict[str, Any]]:
    year = load_site()
    assert year.demand is not None
    demand, wind = year.demand, year.demand - year.net_load
    unequal = Fleet([1.5, 1.2, 2.4, 0.9, 2], [3, 2, 4, 1, 2], [14, 6, 12, 3, 5])
    return {
        "The default": {},
        "Less wind": {"data": demand - 0.3 * wind},
        "More demand, another season's wind": {"data": 1.3 * demand - 1.2 * np.roll(wind, 9000)},
        "Switching cost 2": {"fleet": Fleet(switching_costs=2)},
        "Switching cost 20": {"fleet": Fleet(switching_costs=20)},
        "Switching cost 32": {"fleet": Fleet(switching_costs=32)},
        "Shortfall penalty 8": {"fleet": Fleet(shortfall_penalty=8)},
        "Twelve 1 MW generators": {"fleet": Fleet(np.linspace(0.5, 1, 12), 1, 4)},
        "Three 4 MW generators": {"fleet": Fleet([2, 3, 4], 4, 16)},
        "One 12 MW generator": {"fleet": Fleet([6], 12, 48)},
        "Five unequal generators": {"fleet": unequal},
    }


def costs(agents: list[str], faults: list[str], **settings: Any) -> Any:
    """Mean costs alone and shielded, with a row for each agent and fault."""
    frame = evaluate(agents, ["none", "cost_shield"], faults, **settings)
    return frame.pivot_table("cost", ["agent", "noise", "bias"], "layer")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test")
    split = parser.parse_args().split
    print("| Site or fleet | Good advice | Any advice |\n|---|---:|---:|")
    for name, settings in cases().items():
        settings["split"] = split
        forecasting = ["mpc"] if "fleet" in settings else ["mpc", "supervised", "ppo"]
        baseline = evaluate("hysteresis", "none", **settings)["cost"].item()
        good = costs(["optimum", *forecasting], ["exact"], **settings)
        faulty = costs(forecasting, FAULTS, **settings)
        blind = costs(["random", "off", "on"], ["exact"], **settings)
        price = (good["cost_shield"] / good["none"]).max()
        regret = max(
            (table["cost_shield"] / table["none"].clip(upper=baseline)).max()
            for table in (good, faulty, blind)
        )
        print(f"| {name} | {price:.4f} | {regret:.3f} |", flush=True)


if __name__ == "__main__":
    main()
