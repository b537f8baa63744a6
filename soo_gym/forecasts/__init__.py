"""Forecasters of net load (exact, persistence, ridge regression, supplied), and their faults."""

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
