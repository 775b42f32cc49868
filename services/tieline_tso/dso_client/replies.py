"""A DSO as a round sees it, and the checks of its two replies. Nothing that it sends is trusted."""

from typing import Protocol

from pydantic import ValidationError

from tieline.client.resources import Fault, FaultKind
from tieline.lp.offers import CompactOffer
from tieline.protocol import MAX_COEFFICIENTS, Call, Confirmation, Offer, Order
from tieline.protocol.signatures import Signed
from tieline_service.problems import describe, printable
from tieline_tso.model import OfferError, check_offer

DETAIL_CHARACTERS = 500
COST_ROUNDING_USD, COST_ROUNDING_SHARE = 1, 1e-3
SUM_ROUNDING_USD, SUM_ROUNDING_SHARE = 0.05, 1e-6
_SHORTFALL_MARGIN_MW = 1


class Dso(Protocol):
    """Each method gives the reply within `patience_s`, or raises `FaultError`."""

    async def call(self, call: Call, patience_s: float) -> Signed: ...

    async def order(self, order: Order, patience_s: float) -> Signed: ...


class FaultError(Exception):
    """A DSO did not do its part. The text is made safe to store and to print."""

    def __init__(self, kind: FaultKind, detail: str) -> None:
        text = printable(detail[:DETAIL_CHARACTERS])
        super().__init__(text)
        self.fault = Fault(kind=kind, detail=text)


def read_offer(body: bytes, call: Call, dso: str) -> CompactOffer:
    """Parse an offer, and check that it answers the call with a bounded, non-empty set."""
    # Counting is far cheaper than parsing a body that is nothing but short values.
    if body.count(b",") > 2 * MAX_COEFFICIENTS or body.count(b"[") > MAX_COEFFICIENTS // 2:
        raise FaultError("malformed", f"it holds more than {MAX_COEFFICIENTS:,} coefficients")
    try:
        offer = Offer.read(body)
        if offer.dso != dso:
            raise FaultError("malformed", "the offer is in the name of another DSO")
        return check_offer(offer, call)
    except ValidationError as error:
        raise FaultError("malformed", describe(error.errors(include_input=False))) from None
    except OfferError as error:
        raise FaultError(error.kind, str(error)) from None


def read_confirmation(body: bytes, order: Order, call: Call) -> Confirmation:
    """Parse a confirmation, and check that it is of this order, adds up and keeps the promise."""
    try:
        confirmation = Confirmation.read(body)
    except ValidationError as error:
        raise FaultError("malformed", describe(error.errors())) from None
    if confirmation.order_id != order.id:
        raise FaultError("malformed", "it confirmed another order")
    stated_usd, sum_usd = confirmation.total_cost, confirmation.totals.total_cost
    if abs(stated_usd - sum_usd) > SUM_ROUNDING_USD + SUM_ROUNDING_SHARE * abs(sum_usd):
        cause = f"its totals add up to {sum_usd:,.2f} USD, but its total_cost is {stated_usd:,.2f}"
        raise FaultError("malformed", cause)
    if confirmation.shortfall_mw:
        if len(confirmation.shortfall_mw) != len(order.tie_mw):
            raise FaultError("malformed", "its shortfall does not have the order's periods")
        widest_mw = call.import_mw + call.export_mw + _SHORTFALL_MARGIN_MW
        if max(map(abs, confirmation.shortfall_mw)) > widest_mw:
            raise FaultError("malformed", "its shortfall is beyond the whole range of its tie")
        return confirmation  # The offer promised no cost for another schedule.
    excess_usd = max(stated_usd, sum_usd) - order.cost_usd
    if excess_usd > COST_ROUNDING_USD + COST_ROUNDING_SHARE * abs(order.cost_usd):
        raise FaultError("malformed", f"its cost is {excess_usd:,.2f} USD above its offer's")
    return confirmation
