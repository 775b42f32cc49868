"""Typed clients for the REST APIs, and the documents that they send and take."""

from tieline.client.clients import Client, DsoClient, ServiceError, TsoClient
from tieline.client.dso_resources import Bid, Der, DsoRound, Feeder, Setpoints
from tieline.client.resources import Fault, Forecasts, ForecastUpdate
from tieline.client.tso_resources import (
    DsoProgress,
    DsoRegistration,
    Grid,
    Round,
    RoundRequest,
    RoundSummary,
)

__all__ = [
    "Bid",
    "Client",
    "Der",
    "DsoClient",
    "DsoProgress",
    "DsoRegistration",
    "DsoRound",
    "Fault",
    "Feeder",
    "ForecastUpdate",
    "Forecasts",
    "Grid",
    "Round",
    "RoundRequest",
    "RoundSummary",
    "ServiceError",
    "Setpoints",
    "TsoClient",
]
