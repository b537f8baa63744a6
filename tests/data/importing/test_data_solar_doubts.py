"""Solar files that would give a wrong net load are doubted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from soo_gym.data import DataWarning

pytestmark = pytest.mark.filterwarnings("error::soo_gym.data.DataWarning")
TIMES = pd.date_range("2023-03-25", periods=72, freq="h", tz="UTC")  # clocks change on the 26th
LOCAL = TIMES.tz_convert("Europe/Berlin")
USE = 10 + np.arange(72) * 7 % 5
SUN = np.maximum(40 - 8 * np.abs(TIMES.hour.to_numpy() - 11), 0)


@pytest.fixture
def imported(write, run):
    def go(first=USE, solar=SUN, clock=LOCAL, role="demand", **options):
        files = {
            name: write(["time,kW", *map("{:%F %R},{}".format, times, values)], f"{name}.csv")
            for name, times, values in ((role, LOCAL, first), ("solar", clock, solar))
            if values is not None
        }
        return run(**files, timezone="Europe/Berlin", step_minutes=60, **options)

    return go


def test_a_solar_file_in_utc_is_doubted_though_the_skipped_hour_holds_only_zeros(imported):
    with pytest.raises(DataWarning, match=r"02:00:00 does not exist.*--solar-timezone UTC"):
        imported(clock=TIMES)
    assert_allclose(1000 * imported(clock=TIMES, solar_timezone="UTC").net_load, USE - SUN)
    assert_allclose(1000 * imported().net_load, USE - SUN)
    confirmed = imported(clock=TIMES, solar_timezone="Europe/Berlin")
    assert confirmed.solar[:24].argmax() == 10


def test_a_grid_meters_imports_are_not_the_demand(imported):
    with pytest.raises(DataWarning, match=r"count twice.*--net-load"):
        imported(np.maximum(USE - SUN, 0))
    assert_allclose(1000 * imported(USE - SUN, None, role="net_load").net_load, USE - SUN)


@pytest.mark.parametrize(("factor", "cause"), [(-1, "negative"), (1000, "2,857 times")])
def test_solar_of_the_wrong_sign_or_unit(imported, factor, cause):
    with pytest.raises(DataWarning, match=cause):
        imported(solar=factor * SUN)
    with pytest.raises(ValueError, match=cause):
        imported(solar=factor * SUN, strict=True)
