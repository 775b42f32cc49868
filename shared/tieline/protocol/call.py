"""Step 2, TSO to DSO: the call for an offer."""

import json
from typing import Annotated, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from tieline.arrays import Floats
from tieline.grid.case.config import OfferRequest
from tieline.polyhedra import Method
from tieline.protocol import horizon
from tieline.protocol.horizon import Horizon
from tieline.protocol.message import Message, Name, Part, Quantity, Series, example, require_length
from tieline.protocol.versions import Since, added

# A call without `peak_price` expects no price above this multiple of its highest.
PEAK_OVER_PRICES = 1.5

# Offers are due after this share of a round's deadline. The rest is for clearing and ordering.
# A DSO tells from it when an order is overdue.
OFFER_SHARE = 0.75


MAX_RANGE_STEPS, MAX_RANGE_VALUES = 9, 32  # The range travels in a header, of about 4 kB at most.
Course = Annotated[list[Quantity], Field(min_length=1, max_length=MAX_RANGE_VALUES)]


class PriceRange(Part):
    """Other prices that the TSO can foresee at the tie, as USD/MWh to add to the call's.

    Each inner list divides the horizon evenly, so that one value may stand for several periods.
    """

    shifts: list[Course] = Field(
        default=[],
        max_length=MAX_RANGE_STEPS,
        description="The steps of the price, as all ties go from their highest export to their "
        "highest import.",
    )
    up_to_mw: list[Course] = Field(
        default=[],
        max_length=MAX_RANGE_STEPS - 1,
        description="The tie power at which each step but the last ends.",
    )
    last_round: Course | None = Field(default=None, description="To the last round's prices.")

    @staticmethod
    def by_period(courses: list[list[float]], periods: int) -> Floats:
        """One row for each period, and one column for each list."""
        return np.transpose(
            [np.take(course, np.arange(periods) * len(course) // periods) for course in courses]
        )

    @model_validator(mode="after")
    def _steps_agree(self) -> Self:
        if len(self.up_to_mw) != max(len(self.shifts) - 1, 0):
            raise ValueError(
                f"up_to_mw has {len(self.up_to_mw)} lists for {len(self.shifts)} steps"
            )
        return self


class Call(Message):
    """Asks a DSO for its offer. Tie power is positive from TSO to DSO."""

    model_config = example(
        version=1,
        round_id="round-1",
        horizon=horizon.EXAMPLE,
        deadline="2020-04-02T12:02:00Z",
        offer="auto",
        method="accelerated",
        prices=[24.0, 31.5],
        exchange_price=30.0,
        import_mw=10.0,
        export_mw=10.0,
    )

    round_id: Name
    after_round_id: Name | None = Field(
        default=None, description="Start from what this round scheduled just before the horizon."
    )
    horizon: Horizon
    deadline: AwareDatetime | None = Field(default=None, description="When the offer is due.")
    offer: OfferRequest = "auto"
    method: Method = "accelerated"
    prices: Series | None = Field(default=None, description="Indicative, in USD/MWh.")
    exchange_price: Quantity = Field(description="What the DSO pays for imports, in USD/MWh.")
    import_mw: Quantity = Field(ge=0, description="The TSO's limit on the DSO's import.")
    export_mw: Quantity = Field(ge=0, description="The TSO's limit on the DSO's export.")
    peak_price: Annotated[Quantity | None, Since(2)] = added(
        "The highest price at the tie if every DSO imported all that it may, in USD/MWh. It is "
        "sent only if it is far above `prices`, to warn that the feeder may have to shed."
    )
    price_range: Annotated[PriceRange | None, Since(3)] = added(
        "How far the prices may be from `prices`. It is sent only if they may differ."
    )

    def for_any_peer(self) -> tuple[str, str | None]:
        """Version 1 has no `regularized`. Such a peer finds the same offer by its default."""
        body, additions = super().for_any_peer()
        if self.method != "regularized":
            return body, additions
        keys = json.loads(body)
        newer = json.loads(additions or "{}") | {"method": keys.pop("method")}
        return json.dumps(keys), json.dumps(newer)

    @model_validator(mode="after")
    def _one_price_for_each_period(self) -> Self:
        require_length("prices", self.prices, self.horizon.periods)
        return self
