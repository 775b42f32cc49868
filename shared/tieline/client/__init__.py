"""Typed clients for the REST APIs, and the documents that they send and take."""

from tieline.client.clients import Client, ServiceError
from tieline.client.dso import DsoClient
from tieline.client.dso_resources import (
    Bid,
    Der,
    DerMeasurement,
    DerRegistration,
    DsoRound,
    Feeder,
    FeederBranch,
    Setpoints,
    SetpointsInForce,
)
from tieline.client.resources import Fault, Forecasts, ForecastUpdate, Reading, StartingValue
from tieline.client.transcript import Keys, SignedMessage, Transcript
from tieline.client.tso import TsoClient
from tieline.client.tso_resources import (
    BranchName,
    Contingency,
    DsoProgress,
    DsoRegistration,
    Grid,
    GridUnit,
    ListedOutage,
    Round,
    RoundRequest,
    RoundSummary,
    SecurityAssessment,
    SecuritySummary,
    Timeline,
    UnitCost,
    UnitMeasurement,
    WorstLoading,
)
from tieline.grid.case.outages import Outage

__all__ = [
    "Bid",
    "BranchName",
    "Client",
    "Contingency",
    "Der",
    "DerMeasurement",
    "DerRegistration",
    "DsoClient",
    "DsoProgress",
    "DsoRegistration",
    "DsoRound",
    "Fault",
    "Feeder",
    "FeederBranch",
    "ForecastUpdate",
    "Forecasts",
    "Grid",
    "GridUnit",
    "Keys",
    "ListedOutage",
    "Outage",
    "Reading",
    "Round",
    "RoundRequest",
    "RoundSummary",
    "SecurityAssessment",
    "SecuritySummary",
    "ServiceError",
    "Setpoints",
    "SetpointsInForce",
    "SignedMessage",
    "StartingValue",
    "Timeline",
    "Transcript",
    "TsoClient",
    "UnitCost",
    "UnitMeasurement",
    "WorstLoading",
]
