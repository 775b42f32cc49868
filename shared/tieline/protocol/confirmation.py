"""Step 3, DSO to TSO: the confirmation of an order."""

from pydantic import Field

from tieline.protocol.message import Message, Name, Number, Part, Usd, example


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
