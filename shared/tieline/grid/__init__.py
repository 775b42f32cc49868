"""Networks, profiles and operators' files, and the AC power flow.

`Federation`, `Horizon` and `OfferKind` are other names for `FederationCase`, `Span` and
`tieline.protocol.OfferRequest`.
"""

from tieline.grid.case.config import (
    OPERATOR_ID,
    DsoConfig,
    DsoLink,
    Limits,
    Load,
    LoadProfile,
    OfferSettings,
    OperatorId,
    Security,
    Shedding,
    StaticGenerators,
    StorageUnits,
    Thermal,
    Tie,
    TsoConfig,
)
from tieline.grid.case.config import OfferRequest as OfferKind
from tieline.grid.case.loading import (
    FederationCase,
    load_dso,
    load_federation,
    load_operator,
    load_tso,
)
from tieline.grid.case.loading import FederationCase as Federation
from tieline.grid.case.operators import DsoCase, TsoCase
from tieline.grid.case.outages import Outage
from tieline.grid.case.snapshot import dump_dso, parse_dso
from tieline.grid.case.validation import validate_dso, validate_tso
from tieline.grid.devices import (
    DailyWindow,
    Device,
    FlexibleLoad,
    Generator,
    Renewable,
    Storage,
    ThermalBuffer,
    Window,
)
from tieline.grid.network.costs import CostCurve, PiecewiseCost, PolynomialCost
from tieline.grid.network.powerflow import AcFlow, ac_power_flow
from tieline.grid.network.tables import Branches, Buses, Generators, Injections, Network
from tieline.grid.readers.network import read_network
from tieline.grid.readers.profiles import read_profiles
from tieline.grid.readers.timeline import Clock
from tieline.grid.time.profiles import Profiles
from tieline.grid.time.span import Span
from tieline.grid.time.span import Span as Horizon

__all__ = [
    "OPERATOR_ID",
    "AcFlow",
    "Branches",
    "Buses",
    "Clock",
    "CostCurve",
    "DailyWindow",
    "Device",
    "DsoCase",
    "DsoConfig",
    "DsoLink",
    "Federation",
    "FederationCase",
    "FlexibleLoad",
    "Generator",
    "Generators",
    "Horizon",
    "Injections",
    "Limits",
    "Load",
    "LoadProfile",
    "Network",
    "OfferKind",
    "OfferSettings",
    "OperatorId",
    "Outage",
    "PiecewiseCost",
    "PolynomialCost",
    "Profiles",
    "Renewable",
    "Security",
    "Shedding",
    "Span",
    "StaticGenerators",
    "Storage",
    "StorageUnits",
    "Thermal",
    "ThermalBuffer",
    "Tie",
    "TsoCase",
    "TsoConfig",
    "Window",
    "ac_power_flow",
    "dump_dso",
    "load_dso",
    "load_federation",
    "load_operator",
    "load_tso",
    "parse_dso",
    "read_network",
    "read_profiles",
    "validate_dso",
    "validate_tso",
]
