"""From a site's load, solar and price files and its tariff to a trained agent and its report.

It needs the train extra, and writes into results/own-grid-site.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym.data import import_site
from soo_gym.training import TrainSettings, evaluate, train

folder = Path("results/own-grid-site")
folder.mkdir(parents=True, exist_ok=True)

# Synthetic stand-ins for your files: eight weeks of hourly rows.
rng = np.random.default_rng(0)
times = pd.date_range("2025-05-05", periods=8 * 7 * 24, freq="h", name="Time")
at_work = (times.day_of_week < 5) & (times.hour >= 7) & (times.hour < 18)
sun = np.maximum(-np.cos(times.hour * np.pi / 12), 0) * rng.uniform(0.2, 1, 8 * 7).repeat(24)
evening = np.exp(-((times.hour - 19) ** 2) / 4)
files = {
    "demand": ("Load (kW)", 6 + 14 * at_work + rng.uniform(0, 4, len(times))),
    "solar": ("PV (kW)", 50 * sun),
    "price": ("Price (EUR/MWh)", 80 - 90 * sun + 120 * evening + rng.normal(0, 8, len(times))),
}
paths = {role: folder / f"{role}.csv" for role in files}
for role, (heading, values) in files.items():
    pd.DataFrame({heading: values}, times).to_csv(paths[role], float_format="%.2f")

plant = folder / "plant.toml"
plant.write_text("""\
generator = []

[battery]
energy = "60 kWh"
power = "30 kW"
charge_efficiency = "95%"
discharge_efficiency = "95%"
wear_cost = "2 ct/kWh"
final_value = "10 ct/kWh"

[grid]
import_price = { market = 1, plus = "12 ct/kWh" }
export_price = { market = 1 }
export_limit = "50 kW"
""")

# 1. Import. The notes say which columns, units and period were taken.
site = folder / "site.csv"
options = {"timezone": "Europe/Berlin", "step_minutes": 60, "force": True}
print(*import_site(**paths, output=site, **options).notes, sep="\n")

# 2. Train, briefly: leave `steps` out for a better agent.
scenario = {"env": "GridMicrogrid-v0", "data": site, "plant": plant}
agent = train(TrainSettings(steps=40_000, **scenario), folder / "run", overwrite=True)

# 3. Evaluate on weeks that training never saw, alone and shielded, with fitted forecasts.
policies = {"my agent": agent, "mpc": "mpc", "self_consumption": "self_consumption"}
results = evaluate(policies, ["none", "cost_shield"], report=folder / "report.html", **scenario)
columns = ["agent", "layer", "bill", "share", "self_sufficiency", "battery_cycles"]
print(results[columns].round(3).to_string(index=False))
print(f"wrote {folder / 'report.html'}")
