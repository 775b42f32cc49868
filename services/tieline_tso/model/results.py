"""What the TSO keeps of a round. A list holds one value for each period unless it says so."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from tieline.client import SecurityAssessment
from tieline.grid import Outage
from tieline.grid.case.config import Settlement
from tieline.protocol import Horizon, Totals

OutagePeriods = Annotated[list[int], Field(description="Where it is out or limited, from 0.")]


class Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class Unit(Result):
    """A thermal unit."""

    row: int = Field(description="Its row among the network file's generators, from 1.")
    bus: int
    p_mw: list[float]
    outage_periods: OutagePeriods = []


class Plant(Result):
    """A renewable plant."""

    id: str
    bus: int
    p_mw: list[float]
    curtailed_mw: list[float]


class Line(Result):
    """A branch, with its flow from `from_bus` to `to_bus`."""

    from_bus: int
    to_bus: int
    rating_mw: float | None
    flow_mw: list[float]
    congested_periods: list[int] = Field(description="Where it is at a limit, counted from 0.")
    row: int | None = Field(default=None, description="Among the file's branches, from 1.")
    outage_periods: OutagePeriods = []
    overload_mw: list[float] | None = Field(
        default=None, description="Above its rating or its outage's limit, if it ever is."
    )


class DcLine(Result):
    """A DC line that is dispatched, with what it takes at `from_bus`."""

    row: int = Field(description="Among the file's DC lines, from 1.")
    from_bus: int
    to_bus: int
    rating_mw: float
    flow_mw: list[float]


class Clearing(Result):
    """The TSO's dispatch. Each mapping is by DSO, except the prices and shedding by bus."""

    tso: str
    horizon: Horizon
    exchange_price: float
    totals: Totals = Field(description="The TSO's own.")
    tie_mw: dict[str, list[float]] = Field(description="Of every DSO, ordered or held.")
    tie_prices: dict[str, list[float]] = Field(description="The nodal price at each tie.")
    promised_usd: dict[str, float] = Field(description="Of each DSO that is ordered.")
    points: dict[str, list[list[float]]] = Field(
        default={}, description="In each period, the first three coordinates of the offer's block."
    )
    load_mw: list[float] = Field(description="The grid's own load and shunts, before shedding.")
    units: list[Unit]
    renewables: list[Plant]
    shed_mw: dict[int, list[float]] = Field(description="By the number of each bus that sheds.")
    lines: list[Line]
    prices: dict[int, list[float]] = Field(description="In USD/MWh, by bus number.")
    end_mw: list[float] = Field(description="The `thermal.initial_mw` of a following round.")
    cost_usd: list[float] = Field(default=[], description="The TSO's own.")
    outages: list[Outage] = Field(default=[], description="Those that touch its periods.")
    dc_lines: list[DcLine] = []
    shortfall_mw: dict[str, list[float]] = Field(
        default={},
        description="What flows on a short DSO's tie beside `tie_mw`. The units meet it.",
    )
    warnings: list[str] = Field(default=[], description="What held or short ties overload.")
    settlement: Settlement = "exchange"
    losses_mw: list[float] | None = Field(default=None, description="If they are dispatched.")
    overload_usd: float = Field(default=0.0, description="Under N-1. It is not in `totals`.")
    security: SecurityAssessment | None = None

    @property
    def held(self) -> list[str]:
        """The DSOs that got no order."""
        return [dso for dso in self.tie_mw if dso not in self.promised_usd]

    @property
    def congested(self) -> list[Line]:
        """The lines that are at a limit in some period."""
        return [line for line in self.lines if line.congested_periods]


class Outcome(Result):
    """A dispatch as a whole. The cost of a DSO held at a fallback is unknown, and left out."""

    total_cost: float = Field(description="An unconfirmed order counts at its promised cost.")
    gap_bound: float | None = Field(
        description="The most by which `total_cost` exceeds the joint optimum. None unless every "
        "DSO was ordered, and confirmed its order in full."
    )
    operators: dict[str, Totals] = Field(description="Of the TSO and each DSO that reported.")
    settlement_usd: dict[str, float] = Field(
        description="What each operator pays for tie energy. They sum to 0."
    )
    tie_mw: dict[str, list[float]]
    held: list[str] = Field(default=[], description="The DSOs that got no order.")
    overload_usd: float = Field(
        default=0.0,
        description="The TSO's, under N-1. It is in `total_cost`, and not in `operators`.",
    )
    gains: dict[str, float] = Field(
        default={}, description="What each operator gains against independent dispatch, in USD."
    )
