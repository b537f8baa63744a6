"""Where an observation's forecasts come from, and what can go wrong with them."""

from soo_gym.forecasts.choosing import (
    FORECASTERS,
    ForecasterLike,
    as_forecaster,
    forecaster_from_json,
    forecaster_name,
)
from soo_gym.forecasts.faults import Fault
from soo_gym.forecasts.forecaster import Forecaster
from soo_gym.forecasts.online import OnlineForecaster

__all__ = [
    "FORECASTERS",
    "Fault",
    "Forecaster",
    "ForecasterLike",
    "OnlineForecaster",
    "as_forecaster",
    "forecaster_from_json",
    "forecaster_name",
]
