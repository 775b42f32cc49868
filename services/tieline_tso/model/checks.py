"""Decides whether an offer is fit to enter the TSO's LP, so that a bad one spoils no other."""

from typing import Literal

import numpy as np

from tieline.errors import InputError
from tieline.lp import Program, SolverError, add_offers
from tieline.protocol import Call, HorizonError, Offer, tie_name

LARGEST = 1e12  # of any bound, coefficient or right-hand side
_TOLERANCE_MW = 1e-6

Defect = Literal["malformed", "empty", "unbounded"]


class OfferError(InputError):
    """An offer that cannot be cleared. `kind` says why."""

    def __init__(self, kind: Defect, cause: str) -> None:
        super().__init__(f"the offer is {kind}: {cause}")
        self.kind = kind


def check_offer(offer: Offer, call: Call) -> None:
    """Raise `OfferError` unless the offer answers the call and is a bounded set with a point."""
    if offer.round_id != call.round_id:
        raise OfferError("malformed", "it answers another round")
    try:
        offer.horizon.require_same(call.horizon, "the offer", "the call")
    except HorizonError as error:
        raise OfferError("malformed", str(error)) from None
    _check_bounds(offer, call)
    _check_magnitudes(offer)
    program = Program(offer.horizon.periods)
    try:
        program.minimise(add_offers(program, [offer]).cost_usd)
        cheapest = program.solve()
    except SolverError:
        raise OfferError("malformed", "its numbers are too ill-scaled to solve") from None
    if cheapest is None:
        raise OfferError("empty", "no schedule meets all its rows")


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


def _check_magnitudes(offer: Offer) -> None:
    for t, block in enumerate(offer.blocks):
        parts = (block.A, block.b, block.Aeq, block.beq)
        if max(np.abs(part).max(initial=0.0) for part in parts) > LARGEST:
            raise OfferError("malformed", f"block {t} has a number beyond ±{LARGEST:g}")
    for k, link in enumerate(offer.links):
        if max(map(abs, (*link.terms.values(), link.lower or 0, link.upper or 0))) > LARGEST:
            raise OfferError("malformed", f"link {k} has a number beyond ±{LARGEST:g}")
