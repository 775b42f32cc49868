"""Checks that an order is a point of its offer."""

from bisect import bisect_left

import numpy as np

from tieline.lp import Program, Solution, Variables
from tieline.lp.offers import add_polyhedra
from tieline.lp.polyhedron import Polyhedron
from tieline.protocol import Offer, Order, tie_name
from tieline_dso.model.errors import OrderError
from tieline_dso.model.feeder import TieLimits

ACCEPTED_MW = 1e-6  # The TSO's solver may leave an order this far outside its offer.
_EASED = 2e-7  # twice the solver's tolerance


def point_of(offer: Offer, order: Order) -> dict[str, float]:
    """The offer's cheapest point that follows the order, by coordinate. Raises `OrderError`."""
    tie, region = tie_limits_of(offer), Polyhedron.of(offer)
    try:
        return _require_within(offer, region, order, tie)
    except OrderError:
        return _require_within(offer, _as_solvers_read(region), order, tie)


def tie_limits_of(offer: Offer) -> TieLimits:
    named = {coordinate.name: coordinate for coordinate in offer.coordinates}
    ties = [named[tie_name(t)] for t in range(offer.horizon.periods)]
    return TieLimits(np.array([tie.lower for tie in ties]), np.array([tie.upper for tie in ties]))


def _require_within(
    offer: Offer, region: Polyhedron, order: Order, tie: TieLimits
) -> dict[str, float]:
    periods = offer.horizon.periods
    if order.offer_id != offer.id:
        raise OrderError("the order names another offer")
    if len(order.tie_mw) != periods:
        raise OrderError(f"the order has {len(order.tie_mw)} periods, and its offer {periods}")
    lower = np.maximum(np.subtract(order.tie_mw, ACCEPTED_MW), tie.lower_mw)[:, None]
    upper = np.minimum(np.add(order.tie_mw, ACCEPTED_MW), tie.upper_mw)[:, None]
    program = Program(periods, quick=True)
    point = add_polyhedra(program, [region])
    program.minimise(point.cost_usd)

    def cheapest(count: int) -> Solution | None:
        """The offer's cheapest point that follows the order in its first periods."""
        if (lower[:count] > upper[:count]).any():
            return None
        program.bound(point.tie_mw, *(np.reshape(side, (-1, 1)) for side in tie))
        program.bound(Variables(point.tie_mw.index[:count]), lower[:count], upper[:count])
        return program.solve()

    if (offered := cheapest(periods)) is None:
        first = bisect_left(range(periods), True, key=lambda t: cheapest(t + 1) is None)
        raise OrderError(f"the order leaves its offer in period {first + 1} of {periods}")
    if order.cost_usd < offered.objective - 0.01 - 1e-6 * abs(offered.objective):
        raise OrderError(
            f"the order promises a cost of {order.cost_usd:,.2f} USD, but its offer asks "
            f"{offered.objective:,.2f} USD for that schedule"
        )
    return point.at(offered)[0]


def _as_solvers_read(offer: Polyhedron) -> Polyhedron:
    """With its links and bounds eased by the tolerance that the TSO's solver may have used."""
    eased = offer.fixed._replace(lower=offer.fixed.lower - _EASED, upper=offer.fixed.upper + _EASED)
    return offer._replace(fixed=eased, bounds=np.add(offer.bounds, [[-_EASED], [_EASED]]))
