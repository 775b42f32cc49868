"""What the TSO's REST API sends and takes."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tieline.client.resources import MAX_DEADLINE_S, ROUND_ID, Body, Fault, Resource, Token
from tieline.grid.config import DsoLink, PhysicsName
from tieline.grid.devices import Amount, BusNumber
from tieline.protocol import Horizon, Method, OfferKind, OfferRequest, Totals
from tieline.protocol.message import Number, Quantity, Series, example

TIE_TOLERANCE_MW = 1e-3


class RoundRequest(Body):
    """How to run a round. Every key is optional."""

    model_config = example(offer="auto", method="accelerated", deadline_s=120)

    offer: OfferRequest = "auto"
    method: Method = "accelerated"
    deadline_s: Number = Field(default=120, gt=0, le=MAX_DEADLINE_S)
    after: Annotated[str, Field(pattern=ROUND_ID)] | None = Field(
        default=None, description="Start from the outputs with which this earlier round ended."
    )


class DsoProgress(Resource):
    """One DSO's part in a round. ``held``, ``unconfirmed`` and ``short`` come with a ``fault``.

    The last four keys come from its confirmation. A DSO that writes version 1 does not send them.
    """

    state: Literal["called", "offered", "ordered", "confirmed", "held", "unconfirmed", "short"] = (
        "called"
    )
    fault: Fault | None = None
    offer_kind: OfferKind | None = None
    dimensions: int | None = Field(default=None, description="Coordinates of its widest block.")
    facets: int | None = None
    offer_bytes: int | None = None
    offer_seconds: float | None = Field(default=None, description="From the call to the offer.")
    gap_bound: float | None = Field(default=None, description="Its share of the certificate.")
    physics: PhysicsName | None = None
    tie_error_mw: float | None = Field(default=None, description="The largest, under AC flow.")
    limit_broken: bool | None = Field(default=None, description="Of its feeder, under AC flow.")
    shortfall_mw: list[float] | None = Field(
        default=None, description="If it is short: the tie power that will flow, less the order's."
    )

    @property
    def holds_under_ac(self) -> bool:
        """Whether it has confirmed setpoints that keep its limits, and its order within 1 kW."""
        return self.limit_broken is False and (self.tie_error_mw or 0) <= TIE_TOLERANCE_MW


class RoundSummary(Resource):
    """A round's headline figures. Money is in USD over the whole horizon."""

    id: str
    status: Literal["running", "complete", "degraded", "failed"] = "running"
    phase: Literal["queued", "calling", "clearing", "ordering", "done"] = "queued"
    request: RoundRequest
    created_at: datetime
    horizon: Horizon | None = None
    seconds: float | None = Field(default=None, description="From its start to its end.")
    total_cost: float | None = Field(default=None, description="Without any held DSO's own cost.")
    gap_bound: float | None = Field(
        default=None,
        description="At most this far above the joint optimum; under AC, above the best that the "
        "DSOs can find. None if degraded.",
    )
    independent_cost: float | None = Field(default=None, description="If each DSO acted alone.")
    saving: float | None = Field(default=None, description="Against independent dispatch.")
    curtailed_mwh: float | None = None
    shed_mwh: float | None = None
    error: Fault | None = Field(default=None, description="Why the round failed.")


class Round(RoundSummary):
    """A round, with each operator's part."""

    dsos: dict[str, DsoProgress] = Field(default={})
    tie_mw: dict[str, list[float]] = Field(default={}, description="Positive from TSO to DSO.")
    operators: dict[str, Totals] = Field(default={}, description="Costs by operator and kind.")


class DsoRegistration(Body):
    """Connects a DSO. Without ``url`` and ``token`` it keeps those that it has."""

    model_config = example(bus=9, import_mw=10.0, export_mw=10.0, fallback_mw=0.0)

    bus: BusNumber
    import_mw: Annotated[Amount, Field(le=1e6)]
    export_mw: Annotated[Amount, Field(le=1e6)]
    fallback_mw: Quantity | Series = 0.0
    url: str | None = Field(default=None, max_length=2000)
    token: Token | None = Field(default=None, description="The DSO's peer token.", repr=False)

    @model_validator(mode="after")
    def _token_goes_with_url(self) -> Self:
        if self.url and not self.token:
            raise ValueError("a url needs its token, since a token is never sent elsewhere")
        return self


class Grid(Resource):
    """What the next round will dispatch."""

    id: str
    horizon: Horizon
    exchange_price: float
    buses: int
    branches: int
    generators: int
    dsos: list[DsoLink]
