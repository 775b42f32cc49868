"""Decides whether an offer is fit to enter the TSO's LP, so that a bad one spoils no other."""

from typing import Literal

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.lp import Program, SolverError, add_offers
from tieline.lp.offers import CompactOffer
from tieline.protocol import Call, HorizonError, Offer, tie_name

LARGEST = 1e12  # of any bound, coefficient or right-hand side
_TOLERANCE_MW = 1e-6

Defect = Literal["malformed", "empty", "unbounded"]


class OfferError(InputError):
    """An offer that cannot be cleared. `kind` says why."""

    def __init__(self, kind: Defect, cause: str) -> None:
        super().__init__(f"the offer is {kind}: {cause}")
        self.kind = kind


def check_offer(offer: Offer, call: Call) -> CompactOffer:
    """Raise `OfferError` unless the offer answers the call and is a bounded set with a point.

    The point that shows this is its best at the call's prices, and the clearing starts from there.
    """
    if offer.round_id != call.round_id:
        raise OfferError("malformed", "it answers another round")
    try:
        offer.horizon.require_same(call.horizon, "the offer", "the call")
    except HorizonError as error:
        raise OfferError("malformed", str(error)) from None
    _check_bounds(offer, call)
    with np.errstate(all="ignore"):
        compact, program = CompactOffer.of(offer), Program(offer.horizon.periods, quick=True)
    _check_magnitudes(offer, compact.region.largest)
    prices = np.reshape(call.prices or call.exchange_price, (-1, 1))
    try:
        point = add_offers(program, [compact])
        program.minimise(point.cost_usd, point.tie_mw * (prices * offer.horizon.period_hours))
        cheapest = program.solve()
    except SolverError:
        raise OfferError("malformed", "its numbers are too ill-scaled to solve") from None
    if cheapest is None:
        raise OfferError("empty", "no schedule meets all its rows")
    best = cheapest.x[-len(compact.region.names) :]
    return compact._replace(
        region=compact.region._replace(binding=compact.region.tight_at(best)), best=best
    )


def _check_bounds(offer: Offer, call: Call) -> None:
    ties = {tie_name(t) for t in range(offer.horizon.periods)}
    lowest, highest = -call.export_mw - _TOLERANCE_MW, call.import_mw + _TOLERANCE_MW
    for coordinate in offer.coordinates:
        name, lower, upper = coordinate.name, coordinate.lower, coordinate.upper
        if lower is None or upper is None or max(-lower, upper) > LARGEST:
            raise OfferError("unbounded", f"{name!r} needs both bounds, within ±{LARGEST:g}")
        if lower > upper:
            raise OfferError("empty", f"the lower bound of {name!r} is above its upper bound")
        if name in ties and (lower < lowest or upper > highest):
            raise OfferError("malformed", f"the bounds of {name} are beyond the tie's limits")
    alone = offer.independent
    if alone and (min(alone.tie_mw) < -_TOLERANCE_MW or max(alone.tie_mw) > highest):
        raise OfferError("malformed", "its independent schedule exports or is beyond the limit")


def _check_magnitudes(offer: Offer, of_blocks: Floats) -> None:
    if (is_huge := of_blocks > LARGEST).any():
        raise OfferError("malformed", f"block {is_huge.argmax()} has a number beyond ±{LARGEST:g}")
    for k, link in enumerate(offer.links):
        if max(map(abs, (*link.terms.values(), link.lower or 0, link.upper or 0))) > LARGEST:
            raise OfferError("malformed", f"link {k} has a number beyond ±{LARGEST:g}")
