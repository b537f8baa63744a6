"""Check `hybrid_optimum` against PyPSA on one day. The exit status is 1 if they disagree.

PyPSA runs in a Python of its own, which needs nothing of soo_gym:

    python -m venv .venv-pypsa && .venv-pypsa/bin/pip install pypsa
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

HOURS = 0.25
_TERMS = ("capacity", "min_output", "no_load_cost", "marginal_cost", "start_cost", "stop_cost")


def by_pypsa(case: dict[str, Any]) -> dict[str, Any]:
    import pypsa

    network, battery, loads = pypsa.Network(), case["battery"], case["loads"]
    network.set_snapshots(range(len(loads)))
    network.snapshot_weightings = network.snapshot_weightings * HOURS
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=loads)
    plenty = max(map(abs, loads)) + sum(case["capacity"]) + battery["power"]
    network.add("Generator", "unserved", bus="site", p_nom=plenty, marginal_cost=case["lost_load"])
    network.add("Generator", "spill", bus="site", p_nom=plenty, p_min_pu=-1, p_max_pu=0)
    for i, capacity in enumerate(case["capacity"]):
        network.add(
            "Generator",
            f"generator {i}",
            bus="site",
            committable=True,
            p_nom=capacity,
            p_min_pu=case["min_output"][i] / capacity,
            stand_by_cost=case["no_load_cost"][i],
            marginal_cost=case["marginal_cost"][i],
            start_up_cost=case["start_cost"][i],
            shut_down_cost=case["stop_cost"][i],
            # PyPSA counts these times in steps, and its units start on unless told otherwise.
            min_up_time=case["min_up"][i],
            min_down_time=case["min_down"][i],
            up_time_before=0,
            down_time_before=case["min_down"][i],
        )
    network.add(
        "StorageUnit",
        "battery",
        bus="site",
        p_nom=battery["power"],
        max_hours=battery["energy"] / battery["power"],
        efficiency_store=battery["charge_efficiency"],
        efficiency_dispatch=battery["discharge_efficiency"],
        marginal_cost=battery["wear_cost"],
        state_of_charge_initial=battery["initial_energy"],
    )
    begun = time.perf_counter()
    _, condition = network.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False})
    seconds = time.perf_counter() - begun
    return {"cost": network.objective, "seconds": seconds, "condition": condition}


def compare(name: str, plant: Any, loads: list[float], python: str) -> bool:
    from soo_gym import hybrid_optimum

    case = {key: getattr(plant, key).tolist() for key in (*_TERMS, "min_up", "min_down")}
    case |= {"battery": vars(plant.battery), "lost_load": plant.value_of_lost_load, "loads": loads}
    command = [python, __file__, "--solve", json.dumps(case)]
    done = subprocess.run(command, check=False, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"PyPSA failed:\n{done.stderr}")
    theirs = json.loads(done.stdout.splitlines()[-1])
    begun = time.perf_counter()
    ours = hybrid_optimum(loads, plant, method="milp", time_limit=300)
    print(
        f"{name}: {ours.cost:,.4f} in {time.perf_counter() - begun:.1f} s; "
        f"PyPSA {theirs['cost']:,.4f} in {theirs['seconds']:.1f} s",
        flush=True,
    )
    proved = ours.optimal and theirs["condition"] == "optimal"
    return bool(proved and abs(ours.cost / theirs["cost"] - 1) < 1e-6)


def main() -> int:
    parser = argparse.ArgumentParser(description="Check hybrid_optimum against PyPSA on one day.")
    parser.add_argument("--pypsa", default=".venv-pypsa/bin/python", help="a Python with PyPSA")
    parser.add_argument("--solve", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.solve:
        print(json.dumps(by_pypsa(args.solve)))
        return 0
    if not Path(args.pypsa).exists():
        print("PyPSA is not installed; `make peers` installs it")
        return 0

    import gymnasium as gym
    from optimum import random_plant

    from soo_gym import Plant

    env = gym.make("MicrogridDispatch-v0", split="test")
    loads = env.get_wrapper_attr("episode_loads")()[0, :96].tolist()
    plants = {"default plant": Plant(), "three unequal generators": random_plant(3)}
    agreed = [compare(name, plant, loads, args.pypsa) for name, plant in plants.items()]
    print("agreed" if all(agreed) else "MISSED: the two optima differ, or one was not proved")
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
