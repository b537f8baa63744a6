"""`soo-gym data`."""

from pathlib import Path

import pytest
from support import FIXTURES

from soo_gym.data.options import settings
from soo_gym.training.cli import main

VERSION_1 = FIXTURES / "site-v1.csv"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_import_names_each_missing_option_then_reports(write, capsys):
    write("Datum;Last [kWh]\n31.01.2024 00:00;1.000,0\n31.01.2024 00:15;500,0\n", "load.csv")
    lines = [f"T{n},2024-01-30T23:{m:02}Z,{500 * n},7" for m in (0, 15) for n in (1, 2)]
    write("\n".join(["Turbine,time,P,Ws", *lines]), "scada.csv")
    words = ["data", "import", "--demand", "load.csv", "--wind", "scada.csv", "-o", "site.csv"]
    for option in (
        ["--wind-column", "P"],
        ["--wind-where", "Turbine=T2"],
        ["--wind-unit", "kW"],
        ["--demand-timezone", "Europe/Berlin"],
    ):
        assert main(words) == 1
        assert option[0] in capsys.readouterr().err
        assert not Path("site.csv").exists()
        words += option
    assert main(words) == 0
    report = capsys.readouterr().out
    for fact in ("'Last [kWh]'", "energy in kWh", "T2", "0 short gaps"):
        assert fact in report
    assert "2024-01-30 23:00 to 2024-01-30 23:30 (UTC)" in report
    assert Path("site.csv").read_text().splitlines() == [
        "time,net_load_mw,demand_mw,wind_mw,solar_mw",
        "2024-01-30T23:00:00Z,3,4,1,",
        "2024-01-30T23:15:00Z,1,2,1,",
    ]


def test_show_summarises_and_draws(capsys):
    assert main(["data", "show", str(VERSION_1)]) == 0
    report = capsys.readouterr().out
    for fact in ("576 steps", "15 minutes", "6.0 days", "1 long gap", "24 steps", "432 steps"):
        assert fact in report
    assert "2024-06-05 12:00 to 2024-06-05 18:00" in report
    assert Path("site-v1-summary.png").read_bytes().startswith(b"\x89PNG")


def test_show_the_bundled_year(capsys):
    assert main(["data", "show", "--no-plot"]) == 0
    assert "46.9%" in capsys.readouterr().out
    assert not list(Path().iterdir())


def test_help_lists_every_option(capsys):
    with pytest.raises(SystemExit):
        main(["data", "import", "--help"])
    text = capsys.readouterr().out
    flags = [f"--{name.replace('_', '-')} " for name in settings(None)]
    assert [flag for flag in flags if flag not in text] == []


def test_a_home_is_shown_in_kilowatts_with_its_prices(write, capsys):
    write("time,load_w,Price (ct/kWh),Temp\n2024-01-31 00:00,1500,30,4\n2024-01-31 01:00,500,10,5")
    words = ["export.csv", "--price-column", "Price", "--step-minutes", "60", "-o", "site.csv"]
    assert main(["data", "import", *words]) == 0
    report = capsys.readouterr().out
    assert all(fact in report for fact in ("2 steps of 60 minutes", "mean kW", "'Temp' unused"))
    rows = {line.split()[0]: line.split()[1:] for line in report.splitlines() if line}
    assert list(map(float, rows["demand"])) == [1, 0.5, 0.5, 1.5, 2]
    assert list(map(float, rows["price"])) == [200, 100, 100, 300]
    assert main(["data", "import", *words, "--force", "--step-minutes", "7"]) == 1
    assert "divides a day" in capsys.readouterr().err
