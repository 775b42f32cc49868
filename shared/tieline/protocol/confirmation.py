"""Step 3, DSO to TSO: the confirmation of an order."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from tieline.grid.case.config import PhysicsName
from tieline.grid.time.span import Moment
from tieline.protocol.message import Message, Name, Number, Part, Quantity, Series, Usd, example
from tieline.protocol.versions import Since, added

Excess = Annotated[Quantity, Field(ge=0)]
_LIMITS_OF = {
    "network": "its network's limits",
    "devices": "its devices' limits",
    None: "its limits",
}


class Totals(Part):
    """One operator's sums over the whole horizon. Payments between operators are left out."""

    generation_usd: Usd = 0.0
    curtailment_usd: Usd = 0.0
    shedding_usd: Usd = 0.0
    cycling_usd: Usd = 0.0
    curtailed_mwh: Number = Field(default=0.0, ge=0, le=1e13)
    shed_mwh: Number = Field(default=0.0, ge=0, le=1e13)

    @property
    def total_cost(self) -> float:
        """The cost of all kinds, in USD."""
        return self.generation_usd + self.curtailment_usd + self.shedding_usd + self.cycling_usd


class Confirmation(Message):
    """The DSO has turned the order into setpoints."""

    model_config = example(
        version=1,
        order_id="order-1",
        total_cost=90.0,
        gap_bound=0.0,
        totals={"generation_usd": 90.0},
    )

    order_id: Name
    total_cost: Usd = Field(description="The DSO's own cost, at most what its offer promised.")
    gap_bound: Usd = Field(
        ge=0,
        description="How much more the DSO pays at the order's prices than under its own best "
        "schedule at those prices, in USD.",
    )
    totals: Totals
    physics: Annotated[PhysicsName | None, Since(2)] = added("What the DSO dispatched by.")
    tie_error_mw: Annotated[Excess | None, Since(2)] = added(
        "The most by which the setpoints miss the order under AC flow, in a period that has a flow."
    )
    limit_broken: Annotated[StrictBool | None, Since(2)] = added(
        "Whether the setpoints break a limit of the feeder under AC flow, or have no flow."
    )
    shortfall_mw: Annotated[Series | None, Since(2, essential=True)] = added(
        "Only if the order cannot be met: the tie power that will flow, less the order's."
    )
    offer_reason: Annotated[Name | None, Since(3)] = added(
        "Why the offer was of its kind. It is told here since an offer has one form for all peers."
    )
    shortfall_cause: Annotated[Literal["network", "devices"] | None, Since(3)] = added(
        "Whose limits keep the feeder from its order."
    )
    limit_broken_until: Annotated[Moment | None, Since(3)] = added(
        "Only if no schedule keeps the feeder's limits: from when on the setpoints keep them all."
    )
    limit_broken_cause: Annotated[Annotated[str, Field(max_length=500)] | None, Since(3)] = added(
        "The first period and the kind of that limit. It names no bus or line."
    )
    unmet_mwh: Annotated[Excess | None, Since(3)] = added(
        "By how much its stores and flexible loads miss their targets, in all, if they do."
    )

    def shortfall(self) -> str:
        """`shortfall_mw` in words, or nothing if the order is met."""
        missed = [abs(mw) for mw in self.shortfall_mw or ()]
        if not missed:
            return ""
        return (
            f"{_LIMITS_OF[self.shortfall_cause]} keep it up to {max(missed):.4f} MW from its "
            f"order, in period {1 + missed.index(max(missed))} of {len(missed)}; it delivers the "
            "nearest schedule"
        )
