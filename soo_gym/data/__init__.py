"""A site's demand, wind, solar and prices: the bundled data, or the user's own files and arrays.

`load_site` gives the `Site` for any `data=`, and `splits` divides it for training and testing.
`import_site` reads a user's files in three stages: `tables`, `series` and `importing`.
"""

from typing import TYPE_CHECKING

from soo_gym._support import lazy
from soo_gym.data.loading import grid_site, load_site
from soo_gym.data.options import DataWarning
from soo_gym.data.site import Forecast, Site
from soo_gym.data.wind import wind_power

__all__ = [
    "DataWarning",
    "Forecast",
    "Site",
    "grid_site",
    "import_site",
    "load_site",
    "read_series",
    "wind_power",
]

if TYPE_CHECKING:
    from soo_gym.data.importing.importer import import_site
    from soo_gym.data.series.reading import read_series
else:
    _NEED_PANDAS = {"import_site": "importing.importer", "read_series": "series.reading"}

    def __getattr__(name: str) -> object:
        return lazy.load(__name__, _NEED_PANDAS, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
