"""From two raw exports and a ten-generator fleet to a trained, shielded agent and its report.

It needs the train extra, and writes into results/own-site.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym import Dispatcher
from soo_gym.data import import_site
from soo_gym.training import TrainSettings, evaluate, train

folder = Path("results/own-site")
folder.mkdir(parents=True, exist_ok=True)
meter, mast, fleet = folder / "meter.csv", folder / "mast.tsv", folder / "fleet.toml"

# Synthetic stand-ins for your files. The meter writes local time, day first, and decimal commas.
rng = np.random.default_rng(0)
local = pd.date_range("2025-01-06", periods=28 * 96, freq="15min")
daily = -np.cos(2 * np.pi * np.arange(len(local)) / 96)
energy = 2000 + 800 * daily + rng.normal(0, 150, len(local))
readings = pd.DataFrame({"Time": local.strftime("%d.%m.%Y %H:%M"), "Demand (kWh)": energy})
readings.to_csv(meter, sep=";", decimal=",", float_format="%.1f", index=False)

# The mast writes Unix seconds and wind speed, every ten minutes.
seconds = int(pd.Timestamp("2025-01-05 23:00Z").timestamp()) + 600 * np.arange(28 * 144)
gusts = pd.Series(rng.normal(0, 1, len(seconds))).ewm(span=60).mean()
speeds = pd.DataFrame({"timestamp": seconds, "wind speed [m/s]": (7 + 20 * gusts).clip(0, 24)})
speeds.to_csv(mast, sep="\t", float_format="%.2f", index=False)

fleet.write_text("""\
capacities      = [2.5, 2.5, 1.5, 1.5, 1.5, 1.0, 1.0, 0.5, 0.5, 0.5]  # MW
fuel_costs      = [1.2, 1.3, 0.9, 1.0, 1.1, 0.8, 0.9, 0.5, 0.6, 0.7]  # per step
switching_costs = [9.0, 9.0, 6.0, 6.0, 6.0, 4.0, 4.0, 2.0, 2.0, 2.0]  # per start or stop
shortfall_penalty = 3.0                                               # per MW and step
""")

# 1. Import. The notes say which columns, units and period were taken.
site = folder / "site.csv"
options = {"demand_timezone": "Europe/Berlin", "wind_rated": 6, "force": True}
print(*import_site(demand=meter, wind=mast, output=site, **options).notes, sep="\n")

# 2. Train, briefly: leave `steps` out for a better agent. Episodes last one day. The forecasts are
# fitted on the training days, so the agent sees only what the site can know.
scenario = {"data": site, "fleet": fleet, "episode_steps": 96}
settings = TrainSettings(steps=200_000, augment=3, forecaster="fitted", **scenario)
agent = train(settings, folder / "run", overwrite=True)

# 3. Evaluate on days that training never saw, alone and shielded, with a feed that goes wrong.
results = evaluate(
    {"my agent": agent},
    layers=["none", "cost_shield"],
    faults=["none", "bias=-4,start=48"],
    report=folder / "report.html",
    **scenario,
)
# Beside it, the paper's setting: what a planner would pay if it were told the true future.
oracle = evaluate("mpc", "none", forecaster="exact", **scenario)
columns = ["agent", "layer", "forecaster", "bias", "vs_optimum", "vs_greedy"]
print(pd.concat([results, oracle])[columns].round(3).to_string(index=False))
print(f"wrote {folder / 'report.html'}")

# 4. Run the plant. The agent brings its fleet and its forecaster, so a measurement is enough.
print("generators to run for 7.5 MW:", Dispatcher(agent).dispatch(7.5))
