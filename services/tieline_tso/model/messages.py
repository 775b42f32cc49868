"""The TSO's two messages to a DSO."""

from datetime import datetime

from tieline.errors import InputError
from tieline.grid import TsoCase
from tieline.lp.offers import AnyOffer
from tieline.protocol import Call, Horizon, Method, OfferRequest, Order, PriceRange
from tieline_tso.model.results import Clearing


def make_call(
    case: TsoCase,
    dso: str,
    *,
    round_id: str,
    prices: list[float] | None = None,
    peak_price: float | None = None,
    price_range: PriceRange | None = None,
    offer: OfferRequest = "auto",
    method: Method = "accelerated",
    deadline: datetime | None = None,
    after_round_id: str | None = None,
) -> Call:
    """The call to one of the case's DSOs."""
    link = next((link for link in case.config.dso if link.id == dso), None)
    if link is None:
        raise InputError(f"the TSO has no DSO named {dso!r}")
    return Call(
        round_id=round_id,
        after_round_id=after_round_id,
        horizon=Horizon.of(case.profiles),
        deadline=deadline,
        offer=offer,
        method=method,
        prices=prices,
        peak_price=peak_price,
        price_range=price_range,
        exchange_price=case.config.exchange_price,
        import_mw=link.import_mw,
        export_mw=link.export_mw,
    )


def make_order(clearing: Clearing, offer: AnyOffer, *, order_id: str) -> Order:
    """The order that a clearing gives to the DSO of one of its offers."""
    return Order(
        id=order_id,
        offer_id=offer.id,
        tie_mw=clearing.tie_mw[offer.dso],
        prices=clearing.tie_prices[offer.dso],
        cost_usd=clearing.promised_usd[offer.dso],
    )
