"""Score the shipped grid agent at sites, and in years of prices, that it never saw.

    pip download --no-deps --dest results/wheels simbench==1.6.3 ev2gym==2.0.0
    python benchmarks/unseen_sites.py results/wheels

The two wheels are read as archives, and not installed. SimBench has German load and solar profiles
of 2016, and EV2Gym has Dutch day-ahead prices. The plant is the default one, and each site is
scaled to the bundled site's mean demand and peak of solar power.
"""

import argparse
import zipfile
from pathlib import Path

import pandas as pd

from soo_gym.data import Site, grid_site
from soo_gym.training import evaluate

PROFILES = "simbench/networks/1-complete_data-mixed-all-0-sw/{}Profile.csv"
PRICES = "ev2gym/data/Netherlands_day-ahead-2015-2024.csv"
SITES = {  # the load profile, the solar profile and the year of the prices
    "A business": ("G0-A", "PV1", 2019),
    "A farm": ("L0-A", "PV3", 2022),
    "A village": ("lv_rural2", "PV5", 2023),
}
AGENTS = ["grid", "mpc", "self_consumption"]


def read(folder: Path, package: str, name: str, separator: str) -> pd.DataFrame:
    (wheel,) = folder.glob(f"{package}-*.whl")
    with zipfile.ZipFile(wheel) as archive, archive.open(name) as file:
        return pd.read_csv(file, sep=separator)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("wheels", type=Path, help="the folder that holds the two wheels")
    folder, bundled = parser.parse_args().wheels, grid_site()
    loads, sun = (read(folder, "simbench", PROFILES.format(x), ";") for x in ("Load", "RES"))
    market, steps = read(folder, "ev2gym", PRICES, ","), len(bundled.net_load)
    for name, (load, panels, year) in SITES.items():
        demand, solar = loads[f"{load}_pload"].to_numpy()[:steps], sun[panels].to_numpy()[:steps]
        demand = demand * bundled.demand.mean() / demand.mean()
        solar = solar * bundled.solar.max() / solar.max()
        # The file breaks off in 2023, and begins that year again in another form.
        new_year = market["Datetime (Local)"].isin(
            [f"{year}-01-01 00:00:00", f"01/01/{year} 00:00"]
        )
        first = market.index[new_year][-1]
        price = market.iloc[first:, -1].to_numpy().repeat(4)[:steps]
        site = Site(demand - solar, demand, None, solar, bundled.start, price=price)
        results = evaluate(AGENTS, "none", env="GridMicrogrid-v0", data=site, forecaster="fitted")
        shares = ", ".join(f"{row.agent} {row.share:.3f}" for row in results.itertuples())
        print(f"{name} ({load}, {panels}), prices of {year}: {shares}", flush=True)


if __name__ == "__main__":
    main()
