"""Step 3, TSO to DSO: the order."""

from typing import Self

from pydantic import Field, model_validator

from tieline.protocol.message import Message, Name, Series, Usd, example, require_length


class Order(Message):
    """A point of an offer that the DSO is to deliver."""

    model_config = example(
        version=1,
        id="order-1",
        offer_id="offer-1",
        tie_mw=[2.0, 1.0],
        prices=[24.0, 31.5],
        cost_usd=90.0,
    )

    id: Name
    offer_id: Name
    tie_mw: Series = Field(description="Positive from TSO to DSO.")
    prices: Series = Field(description="Final nodal prices at the tie, in USD/MWh.")
    cost_usd: Usd = Field(description="The cost that the offer promises for this schedule.")

    @model_validator(mode="after")
    def _one_price_for_each_period(self) -> Self:
        require_length("prices", self.prices, len(self.tie_mw))
        return self
