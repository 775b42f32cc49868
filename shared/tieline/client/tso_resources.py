"""What the TSO's REST API sends and takes."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, computed_field, model_validator

from tieline.client.resources import (
    MAX_DEADLINE_S,
    MAX_VALUES,
    ROUND_ID,
    Basis,
    Body,
    Fault,
    Resource,
    Token,
)
from tieline.grid.case.config import DsoLink, PhysicsName, Settlement
from tieline.grid.case.outages import Outage, Row
from tieline.grid.devices.base import Amount, Blocks, BusNumber
from tieline.grid.time.span import Moment
from tieline.protocol import MAX_PERIODS, Horizon, Method, OfferKind, OfferRequest, Totals
from tieline.protocol.message import Number, Quantity, example
from tieline.protocol.signatures import PublicKey
from tieline.protocol.versions import added

TIE_TOLERANCE_MW = 1e-3

Construction = Literal["exact", "inner projection", "projection", "interface"]
_PROJECTIONS: dict[PhysicsName | None, Construction] = {
    "linear": "exact",
    "ac": "inner projection",
    None: "projection",
}


class RoundRequest(Body):
    """How to run a round. Every key is optional."""

    model_config = example(offer="auto", method="accelerated", deadline_s=120)

    offer: OfferRequest = "auto"
    method: Method = "accelerated"
    deadline_s: Number = Field(default=120, gt=0, le=MAX_DEADLINE_S)
    after: Annotated[str, Field(pattern=ROUND_ID)] | None = Field(
        default=None,
        description="Start from what this earlier round scheduled just before `start`. It may "
        "still be queued or running.",
    )
    start: Moment | None = added("By default, that of the present horizon.")
    periods: Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)] | None = added(
        "By default, the rest of the present horizon, or a day if that is too long."
    )


class DsoProgress(Resource):
    """One DSO's part in a round. ``held``, ``unconfirmed`` and ``short`` come with a ``fault``.

    So does one that has confirmed, but whose feeder cannot keep its limits.

    ``physics`` and the keys after it come from its confirmation. Version 1 does not have them.
    """

    state: Literal["called", "offered", "ordered", "confirmed", "held", "unconfirmed", "short"] = (
        "called"
    )
    fault: Fault | None = None
    held_at: list[Basis] | None = Field(
        default=None, description="If it is held: what its tie follows in each period."
    )
    signed: bool = Field(default=False, description="Whether its offer bears its registered key.")
    offer_kind: OfferKind | None = None
    dimensions: int | None = Field(default=None, description="Coordinates of each period.")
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
    offer_reason: str | None = Field(default=None, description="Why its offer is of its kind.")
    limit_broken_until: Moment | None = Field(
        default=None, description="If no schedule keeps its feeder's limits: when they hold again."
    )
    unmet_mwh: float | None = Field(
        default=None, description="By how much its stores and flexible loads miss their targets."
    )

    @computed_field(  # type: ignore[prop-decorator]
        description="How its offer was built. A `projection` is `exact` under linear physics, and "
        "an `inner projection` under AC, once its confirmation has told which."
    )
    @property
    def construction(self) -> Construction | None:
        if self.offer_kind != "exact":
            return self.offer_kind
        return _PROJECTIONS[self.physics]

    @property
    def holds_under_ac(self) -> bool:
        """Whether it has confirmed setpoints that keep its limits, and its order within 1 kW."""
        return self.limit_broken is False and (self.tie_error_mw or 0) <= TIE_TOLERANCE_MW


class BranchName(Resource):
    """A branch of the transmission grid."""

    row: int = Field(description="Among the file's branches, from 1.")
    from_bus: int
    to_bus: int

    def __str__(self) -> str:
        return f"branch {self.row} (bus {self.from_bus} to {self.to_bus})"


class WorstLoading(Resource):
    """What one branch would carry after the loss of another."""

    branch: BranchName
    outage: BranchName
    period: int = Field(description="Counted from 0.")
    loading: float = Field(description="As a share of its emergency rating.")


class Contingency(Resource):
    """When an outage is the worst for a branch, and takes it to its limit or beyond."""

    branch: BranchName
    outage: BranchName
    emergency_rating_mw: float
    periods: list[int] = Field(description="Counted from 0.")
    flow_mw: list[float] = Field(description="After the outage, in each of those periods.")

    @property
    def loading(self) -> float:
        """The largest, as a share of the emergency rating."""
        return max(map(abs, self.flow_mw)) / self.emergency_rating_mw


class SecuritySummary(Resource):
    """How the dispatch would fare after the loss of any one branch."""

    n_minus_1: bool = Field(description="Whether it was dispatched to withstand that.")
    worst: WorstLoading | None = Field(description="None if no rated branch can be affected.")
    overload_mwh: float = Field(description="Above emergency ratings, each after its worst outage.")
    overload_usd: float = Field(description="Its price, which is in `total_cost`. 0 without N-1.")
    splitting_outages: list[BranchName] = Field(
        description="Those that would split the grid, and against which it is not secured."
    )


class SecurityAssessment(SecuritySummary):
    """The same, with each contingency."""

    loading: list[float | None] = Field(description="The worst after an outage, in each period.")
    contingencies: list[Contingency] = Field(description="The highest loading comes first.")


class RoundSummary(Resource):
    """A round's headline figures. Money is in USD over the whole horizon."""

    id: str
    status: Literal["running", "complete", "degraded", "failed"] = "running"
    phase: Literal["queued", "calling", "clearing", "ordering", "done"] = "queued"
    request: RoundRequest
    created_at: datetime
    started_at: datetime | None = Field(default=None, description="When it took its inputs.")
    horizon: Horizon | None = None
    seconds: float | None = Field(default=None, description="From its start to its end.")
    total_cost: float | None = Field(default=None, description="Without any held DSO's own cost.")
    gap_bound: float | None = Field(
        default=None,
        description="At most this far above the joint optimum; under AC, above the best that the "
        "DSOs can find. None if degraded.",
    )
    independent_cost: float | None = Field(default=None, description="If each DSO acted alone.")
    saving: float | None = Field(
        default=None, description="Against independent dispatch, if no DSO is held."
    )
    curtailed_mwh: float | None = None
    shed_mwh: float | None = None
    error: Fault | None = Field(default=None, description="Why the round failed.")
    warnings: list[str] = Field(
        default=[],
        description="What the figures do not show, such as islands, overloads and missed targets.",
    )


class Round(RoundSummary):
    """A round, with each operator's part."""

    dsos: dict[str, DsoProgress] = Field(default={})
    tie_mw: dict[str, list[float]] = Field(default={}, description="Positive from TSO to DSO.")
    operators: dict[str, Totals] = Field(default={}, description="Costs by operator and kind.")
    gains: dict[str, float] = Field(
        default={},
        description="Each operator's share of `saving`, after its payments. A loss is negative.",
    )
    security: SecuritySummary | None = None
    losses_mwh: float | None = Field(default=None, description="If the TSO's are dispatched.")


class DsoRegistration(Body):
    """Connects a DSO. Without ``url`` and ``token`` it keeps those that it has."""

    model_config = example(bus=9, import_mw=10.0, export_mw=10.0, fallback_mw=0.0)

    bus: BusNumber
    import_mw: Annotated[Amount, Field(le=1e6)]
    export_mw: Annotated[Amount, Field(le=1e6)]
    fallback_mw: (
        Quantity | Annotated[list[Quantity], Field(min_length=1, max_length=MAX_VALUES)]
    ) = Field(default=0.0, description="If it is given, it goes before the DSO's last schedules.")
    fallback_start: Moment | None = Field(
        default=None, description="Of a list. Without it, the list is for the present horizon."
    )
    url: str | None = Field(default=None, max_length=2000)
    token: Token | None = Field(default=None, description="The DSO's peer token.", repr=False)
    public_key: PublicKey | None = Field(
        default=None, description="The DSO must sign from now on. Without it, any key stays."
    )

    @model_validator(mode="after")
    def _token_goes_with_url(self) -> Self:
        if self.url and not self.token:
            raise ValueError("a url needs its token, since a token is never sent elsewhere")
        if self.fallback_start and not isinstance(self.fallback_mw, list):
            raise ValueError("fallback_start needs a list in fallback_mw")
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
    n_minus_1: bool = False
    losses: bool = False
    settlement: Settlement = "exchange"
    data_end: Moment | None = Field(default=None, description="Of the profiles and forecasts.")


class GridBus(Resource):
    """A bus in service, with its place on a diagram."""

    bus: int
    name: str | None = Field(default=None, description="If the file has names and no numbers.")
    x: float
    y: float = Field(description="Upwards. Both are the file's coordinates, or else a layout's.")
    load_mw: float = Field(description="As in the file, before any profile.")
    joined: list[int] = Field(default=[], description="Other numbers that stand for this bus.")


class GridBranch(BranchName):
    """A branch in service. An outage names it by its `row`."""

    rating_mw: float | None
    is_transformer: bool = Field(description="Whether it has an off-nominal tap or a shift.")


class ListedOutage(Resource):
    """An outage that rounds take into account."""

    id: str
    generator: int | None = None
    branch: int | None = None
    start: Moment
    end: Moment
    limit_mw: float | None = None


class UnitCost(Body):
    """A generator's cost, as blocks of ``[up_to_mw, price]`` that reach its Pmax."""

    model_config = example(cost=[[100.0, 20.0], [400.0, 28.0]])

    cost: Blocks


class GridUnit(Resource):
    """A generator in service, with the cost that the next round will use."""

    row: int
    bus: int
    p_min_mw: float
    p_max_mw: float
    cost: list[list[float]] = Field(description="`[up_to_mw, price]`, from its Pmin.")
    cost_changed: bool


class UnitMeasurement(Body):
    """A generator's output."""

    model_config = example(generator=1, p_mw=120.0)

    generator: Row
    p_mw: Quantity
    time: Moment | None = Field(default=None, description="By default, the next round's start.")


class Timeline(Resource):
    """Rolling rounds laid end to end. In each period the latest round that covers it counts.

    The mappings are by DSO. A list has one value for each period, and None where no round has one.
    """

    start: Moment
    periods: int
    period_hours: float
    applied_periods: int = Field(description="Those before the latest round. The rest are a plan.")
    round_ids: list[str | None]
    tie_mw: dict[str, list[float | None]] = Field(description="With any shortfall.")
    first_planned_mw: dict[str, list[float | None]] = Field(description="By the earliest round.")
    held_periods: dict[str, list[int]]
    outages: list[Outage] = Field(description="Those that stand, and touch these periods.")
