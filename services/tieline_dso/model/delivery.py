"""Steps 3 and 4: check an order against its offer, and turn it into setpoints."""

from bisect import bisect_left

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline.lp import Program, Solution, SolverError, Variables
from tieline.lp.offers import add_polyhedra
from tieline.lp.polyhedron import Polyhedron
from tieline.protocol import Confirmation, Horizon, Offer, Order, tie_name
from tieline_dso.model.devices.base import listed
from tieline_dso.model.errors import OrderError
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.offers.answer import Offered
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.results import Delivery
from tieline_dso.model.setpoints import describe

Start = tuple[FeederProgram, Floats]

# The TSO's solver may leave an order a hair outside its offer. An order this far out is accepted,
ACCEPTED_MW = 1e-6
# and a feeder that cannot meet it exactly is given these tolerances in turn.
_DELIVERY_TOLERANCES_MW = (0.0, 1e-6, 1e-5, 1e-4)
_EASED = 2e-7  # twice the solver's tolerance
# An order that is missed by more than this is reported as short. It is half of the promised 1 kW.
SHORT_MW = 5e-4
_SPREAD_MW = 0.9 * SHORT_MW
_MISS_OVER_PRICES = 1e3  # what a missed MWh weighs against the dearest device
# With this many controls in a round, a search with the tie fixed takes longer than the offer did.
# It is spared where it could save less than this share of the cost and the payment.
_MANY_CONTROLS, _NEGLIGIBLE = 10_000, 2e-4


def deliver(case: DsoCase, offered: Offered, order: Order) -> Delivery:
    """Meet the order at least cost in the DSO's full model, from the case behind the offer.

    If the network's limits do not allow that, it delivers the nearest schedule that keeps them,
    and the confirmation has the shortfall.

    Raises `OrderError` if the order is not a point of the offer.
    """
    offer, backing = offered.offer, offered.backing
    Horizon.of(case.profiles).require_same(offer.horizon, case.config.id, "the offer")
    tie, region = _tie_limits(offer), Polyhedron.of(offer)
    try:
        point = _require_within(offer, region, order, tie)
    except OrderError:
        point = _require_within(offer, _as_solvers_read(region), order, tie)
    full, starts = FullModel(case, tie), []
    own = full.in_groups(backing.groups) if backing else full.uniform
    # Schedules that another release stored may have other controls. They are only a start.
    if backing and backing.controls.shape[1:] == own.controls.shape:
        starts = [(own, backing.mixed(point)), (own, backing.controls[0])]
        full.start_from(*starts[-1])
    if (best := full.best_at(order.prices)) is None:
        raise full.per_bus.infeasibility()
    feeder, delivered = _follow(full, order, starts, best) or _come_near(full, order, starts)
    totals, tie_mw = feeder.costs.totals(delivered), delivered[feeder.tie_mw][:, 0]
    payment_usd = float(np.dot(order.tie_mw, order.prices)) * feeder.hours
    short_mw = tie_mw - order.tie_mw
    confirmation = Confirmation(
        order_id=order.id,
        total_cost=totals.total_cost,
        gap_bound=max(0.0, totals.total_cost + payment_usd - best.solution.objective),
        totals=totals,
        shortfall_mw=listed(short_mw) if np.abs(short_mw).max() > SHORT_MW else None,
        offer_reason=offered.reason,
    )
    if feeder.physics.is_linear:
        delivered = _least_reactive_power(feeder, delivered)
    return describe(feeder, delivered, order, confirmation)


def _tie_limits(offer: Offer) -> TieLimits:
    named = {coordinate.name: coordinate for coordinate in offer.coordinates}
    ties = [named[tie_name(t)] for t in range(offer.horizon.periods)]
    return TieLimits(np.array([tie.lower for tie in ties]), np.array([tie.upper for tie in ties]))


def _require_within(
    offer: Offer, region: Polyhedron, order: Order, tie: TieLimits
) -> dict[str, float]:
    """The offer's cheapest point that follows the order, by coordinate."""
    periods = offer.horizon.periods
    if order.offer_id != offer.id:
        raise OrderError("the order names another offer")
    if len(order.tie_mw) != periods:
        raise OrderError(f"the order has {len(order.tie_mw)} periods, and its offer {periods}")
    lower = np.maximum(np.subtract(order.tie_mw, ACCEPTED_MW), tie.lower_mw)[:, None]
    upper = np.minimum(np.add(order.tie_mw, ACCEPTED_MW), tie.upper_mw)[:, None]
    program = Program(periods)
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
    return {name: offered.x[column] for name, column in point.columns[0].items()}


def _as_solvers_read(offer: Polyhedron) -> Polyhedron:
    """With its links and bounds eased by the tolerance that the TSO's solver may have used."""
    eased = offer.fixed._replace(lower=offer.fixed.lower - _EASED, upper=offer.fixed.upper + _EASED)
    return offer._replace(fixed=eased, bounds=np.add(offer.bounds, [[-_EASED], [_EASED]]))


def _follow(full: FullModel, order: Order, starts: list[Start], best: Schedule) -> Schedule | None:
    """The cheapest dispatch with the tie fixed. The prices only keep the last basis useful.

    `best` is the cheapest at those prices with the tie free.
    """
    tie_mw = np.array(order.tie_mw)
    if starts:
        # Any dispatch near the offer's own comes first, so that the search cannot lose the order.
        full.start_from(*starts[0])
        if near := full.best_at(order.prices, tie_mw, tie_mw, Effort.NEAR):
            if near.controls.size > _MANY_CONTROLS and _is_about(near.solution, best.solution):
                return near
            full.start_from(near.feeder, near.controls)
        return full.best_at(order.prices, tie_mw, tie_mw) or near
    for tolerance in _DELIVERY_TOLERANCES_MW:
        if schedule := full.best_at(order.prices, tie_mw - tolerance, tie_mw + tolerance):
            return schedule
    return None


def _is_about(found: Solution, best: Solution) -> bool:
    return found.objective - best.objective <= _NEGLIGIBLE * abs(best.objective)


def _come_near(full: FullModel, order: Order, starts: list[Start]) -> Schedule:
    """The nearest dispatch, with a small miss spread over the periods if that can be done."""
    nearest, tie_mw = _nearest(full, order, starts), np.array(order.tie_mw)
    missed_mw = np.abs(nearest.solution[nearest.feeder.tie_mw][:, 0] - tie_mw)
    for band_mw in (min(3 * missed_mw.mean(), _SPREAD_MW), _SPREAD_MW):
        if missed_mw.mean() < band_mw < missed_mw.max():
            full.start_from(nearest.feeder, nearest.controls)
            if spread := full.best_at(order.prices, tie_mw - band_mw, tie_mw + band_mw):
                return spread
    return nearest


def _nearest(full: FullModel, order: Order, starts: list[Start]) -> Schedule:
    """The dispatch that keeps every limit and misses the least energy, and then costs least."""
    feeder, ordered_mw = full.per_bus, np.reshape(order.tie_mw, (-1, 1))
    program, cost_usd = feeder.program, feeder.cost_slopes
    missed = program.variables(1, 0, np.inf)
    program.require("missed", missed - feeder.tie_mw + ordered_mw, 0, np.inf)
    program.require("missed", missed + feeder.tie_mw - ordered_mw, 0, np.inf)
    program.bound(feeder.tie_mw, -np.inf, np.inf)
    weight = _MISS_OVER_PRICES * np.abs(cost_usd).max(initial=1.0)
    program.minimise(feeder.costs.usd, missed * weight)
    found = [] if starts else [feeder.flow.solve()]
    for own, controls in starts:
        feeder.flow.start_from(own.controls_in(feeder, controls))
        found.append(feeder.flow.solve())
    if not any(found):
        raise feeder.infeasibility()
    return Schedule(feeder, min(filter(None, found), key=lambda solution: solution.objective))


def _least_reactive_power(feeder: FeederProgram, solution: Solution) -> Solution:
    """The same dispatch with the least reactive power, which the cost leaves undecided."""
    program = feeder.program
    reactive = Variables(feeder.controls[:, feeder.is_reactive])
    rest = Variables(np.hstack([feeder.tie_mw.index, feeder.controls[:, ~feeder.is_reactive]]))
    program.bound(rest, solution[rest], solution[rest])
    size = program.variables(reactive.shape[1], 0, np.inf)
    program.require("size", size - reactive, 0, np.inf)
    program.require("size", size + reactive, 0, np.inf)
    program.minimise(size)
    try:
        return feeder.flow.solve() or solution
    except SolverError:
        return solution
