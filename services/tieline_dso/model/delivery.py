"""Steps 3 and 4: check an order against its offer, and turn it into setpoints."""

from bisect import bisect_left

import numpy as np

from tieline.grid import DsoCase
from tieline.lp import Program, Solution, SolverError, Variables, add_offers
from tieline.protocol import Confirmation, Horizon, Offer, Order, tie_name
from tieline_dso.model.errors import OrderError
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.results import Delivery
from tieline_dso.model.setpoints import describe

# The TSO's solver may leave an order a hair outside its offer. An order this far out is accepted,
ACCEPTED_MW = 1e-6
# and a feeder that cannot meet it exactly is given these tolerances in turn.
_DELIVERY_TOLERANCES_MW = (0.0, 1e-6, 1e-5, 1e-4)


def deliver(case: DsoCase, offer: Offer, order: Order) -> Delivery:
    """Meet the order at least cost in the DSO's full model, from the case behind the offer.

    Raises `OrderError` if the order is not a point of the offer.
    """
    Horizon.of(case.profiles).require_same(offer.horizon, case.config.id, "the offer")
    tie = _tie_limits(offer)
    _require_within(offer, order, tie)
    full = FullModel(case, tie)
    if (best := full.best_at(order.prices)) is None:
        raise full.per_bus.infeasibility()
    feeder, delivered = _follow(full, order)
    totals = feeder.costs.totals(delivered)
    payment_usd = float(np.dot(order.tie_mw, order.prices)) * feeder.hours
    confirmation = Confirmation(
        order_id=order.id,
        total_cost=totals.total_cost,
        gap_bound=max(0.0, totals.total_cost + payment_usd - best.solution.objective),
        totals=totals,
    )
    return describe(feeder, _least_reactive_power(feeder, delivered), confirmation)


def _tie_limits(offer: Offer) -> TieLimits:
    named = {coordinate.name: coordinate for coordinate in offer.coordinates}
    ties = [named[tie_name(t)] for t in range(offer.horizon.periods)]
    return TieLimits(np.array([tie.lower for tie in ties]), np.array([tie.upper for tie in ties]))


def _require_within(offer: Offer, order: Order, tie: TieLimits) -> None:
    periods = offer.horizon.periods
    if order.offer_id != offer.id:
        raise OrderError("the order names another offer")
    if len(order.tie_mw) != periods:
        raise OrderError(f"the order has {len(order.tie_mw)} periods, and its offer {periods}")
    lower = np.maximum(np.subtract(order.tie_mw, ACCEPTED_MW), tie.lower_mw)[:, None]
    upper = np.minimum(np.add(order.tie_mw, ACCEPTED_MW), tie.upper_mw)[:, None]
    program = Program(periods)
    point = add_offers(program, [offer])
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


def _follow(full: FullModel, order: Order) -> Schedule:
    """The cheapest dispatch with the tie fixed. The prices only keep the last basis useful."""
    tie_mw = np.array(order.tie_mw)
    for tolerance in _DELIVERY_TOLERANCES_MW:
        if schedule := full.best_at(order.prices, tie_mw - tolerance, tie_mw + tolerance):
            return schedule
    raise full.per_bus.infeasibility()


def _least_reactive_power(feeder: FeederProgram, solution: Solution) -> Solution:
    """The same dispatch with the least reactive power, which the cost leaves undecided."""
    program = feeder.program
    reactive = Variables(np.hstack([q.index for part in feeder.parts for q in part.reactive_mvar]))
    others = feeder.controls[:, ~np.isin(feeder.controls[0], reactive.index[0])]
    rest = Variables(np.hstack([feeder.tie_mw.index, others]))
    program.bound(rest, solution[rest], solution[rest])
    size = program.variables(reactive.shape[1], 0, np.inf)
    program.require("size", size - reactive, 0, np.inf)
    program.require("size", size + reactive, 0, np.inf)
    program.minimise(size)
    try:
        return feeder.flow.solve() or solution
    except SolverError:
        return solution
