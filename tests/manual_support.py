"""What the manual takes a reader to have, and how its commands are cut short."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SHORT_SITE = " short.csv"  # in place of the bundled year
NOT_RUN = ("make", "pip", "python", "dask")  # they install, serve, or measure for minutes
PLANT = "[[generator]]\ncount = 3\ncapacity = 4\nmarginal_cost = 250\nstart_cost = 100\n"
BATTERY = "[battery]\nenergy = 8\npower = 4\n"


def table(columns, days=10):
    """Daily waves under these headers, each from a third of its peak to its peak."""
    times = pd.date_range("2024-01-01", periods=96 * days, freq="15min")
    wave = np.sin(np.arange(len(times)) * np.pi / 48 - 2) + np.sin(np.arange(len(times))) / 9
    values = {name: (peak * (2 + wave) / 3).round(3) for name, peak in columns.items()}
    return pd.DataFrame({"time": times} | values)


def issued_forecasts():
    rows = table({"SystemTotal": 11})[::4]
    return rows.assign(issued=rows["time"].dt.floor("D") - pd.Timedelta(hours=12))


def in_utc(rows):
    return rows.assign(time=rows["time"].dt.tz_localize("UTC"))


def turbines():
    rows = in_utc(table({"P_avg": 900}))
    return pd.concat([rows.assign(Turbine="T1"), rows.assign(Turbine="T2")])


def wind_toolkit_file():
    header = "1,site,ST,USA,2012,40,-100,0,1,8760\nmade up\nSpeed\nm/s\n100\n"
    return header + "".join(f"{7 + 4 * np.sin(hour / 9):.2f}\n" for hour in range(8760))


FILES = {
    "short.csv": lambda: table({"Load [MW]": 11, "Wind [MW]": 3, "Price [USD/MWh]": 90}, days=29),
    "site.csv": lambda: FILES["short.csv"](),
    "load.csv": lambda: table({"Load [MW]": 11}, days=36),
    "meter.csv": lambda: table({"Load [kW]": 9000}),
    "meters.xlsx": lambda: table({"Load [MW]": 11, "Wind [MW]": 3}, days=2),
    "requests.csv": lambda: table({"requests": 5000}),
    "total-load.csv": lambda: table(
        {"Actual Total Load [MW]": 11, "Day-ahead Load Forecast [MW]": 10}
    ),
    "issues.csv": issued_forecasts,
    "wind.csv": lambda: table({"Wind [MW]": 3}),
    "mast.tsv": lambda: in_utc(table({"Wind speed [m/s]": 12})),
    "scada.csv": turbines,
    "pv.csv": lambda: table({"Ppv": 850}, days=36),
    "entsoe.csv": lambda: table({"Day-ahead Price (EUR/MWh)": 90}, days=36),
    "ercot.csv": lambda: table({"Price": 60}).assign(**{"Settlement Point": "LZ_WEST"}),
    "agile.csv": lambda: table({"Import price (p/kWh)": 30, "Export price (p/kWh)": 12}),
    "wind.srw": wind_toolkit_file,
    "fleet.toml": lambda: "fuel_costs = [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]\n",
    "plant.toml": lambda: PLANT + BATTERY,
    "my_module.py": lambda: "def policy(observation):\n    return 3\n",
}


def write_files(folder, code):
    """Make those of `FILES`, and the runs, that `code` mentions before any command writes them."""

    def given(name):
        first = re.search(
            rf"(-o |--output |output=.)?(?<![\w-]){re.escape(name.removesuffix('.py'))}", code
        )
        return first and not first[1]

    for name in filter(given, FILES):
        contents, path = FILES[name](), folder / name
        if isinstance(contents, str):
            path.write_text(contents, encoding="utf-8")
        elif path.suffix == ".xlsx":
            contents.to_excel(path, index=False)
        else:
            contents.to_csv(path, index=False, sep="\t" if path.suffix == ".tsv" else ",")
    for name in filter(given, re.findall(r"soo-gym (?:evaluate|reproduce) (runs/[\w-]+)", code)):
        (folder / name).mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "agents/shipped/supervised.npz", folder / name / "agent.npz")


def commands_of(script):
    """Each command's words as bash expands them. A program that is not known here is an error."""
    noting = """{0}() {{ printf '%s\\0' {0} "$@" $'\\n'; }}\n"""
    prelude = "set -eu; PATH=/nonexistent\n" + "".join(map(noting.format, ("soo-gym", *NOT_RUN)))
    in_turn = re.sub(r"&$", "", script, flags=re.MULTILINE)
    said = subprocess.check_output([shutil.which("bash"), "-c", prelude + in_turn], text=True)
    return [line.split("\0")[:-1] for line in said.split("\n\0")[:-1]]


def shortened(words):
    """The same command on a few short episodes, with little training. A later flag wins."""
    if words[0] == "data":
        return words + ["--force"] * (words[1] == "import")
    words = [re.sub(r"start=\d+", "start=4", word) for word in words]
    if words[0] == "demo" or "--resume" in words:
        return words + ["--steps", "256"] * (words[0] == "demo")
    words += ["--episode-steps", "8"] + ["--data", SHORT_SITE.strip()] * ("--data" not in words)
    if words[0] in ("train", "sweep"):
        seeds = re.sub(r"(--vary\0seed\0\d+)(\0\d+)+", r"\1", "\0".join(words))  # one is enough
        words = [*seeds.split("\0"), "--steps", "256", "--augment", "0"]
    if words[0] == "reproduce":
        words += ["--deltas", "0.1", "--noise", "1", "--bias", "1"]
    return words + ["--time-limit", "0.01"] * (words[0] != "train")


def check_without_running(program, words):
    """Whatever such a command names of this project must exist."""
    if program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
        assert {word for word in words if "=" not in word} <= set(targets)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for extras in re.findall(r"\[([\w,]+)\]", " ".join(words)) if program == "pip" else ():
        assert set(extras.split(",")) <= set(project["optional-dependencies"])
    for path in (ROOT / word for word in words if re.search(r"\.(py|txt|yml)$", word)):
        source = path.read_text(encoding="utf-8")
        flags = [word for word in words if word.startswith("--") and path.suffix == ".py"]
        assert [flag for flag in flags if f'"{flag}"' not in source] == []
