"""Disaggregation, steps 3 and 4: the cheapest setpoints that meet an order."""

from dataclasses import replace

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline.lp import Solution, SolverError, Variables
from tieline.protocol import Horizon, Order, cost_name, tie_name
from tieline_dso.model.battery_directions import directions_of, in_one_direction
from tieline_dso.model.confirmation import SHORT_MW, confirm
from tieline_dso.model.devices.reservoir import ROUNDING_MWH
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.offers.answer import Offered
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.offers.region import MISSED_USD
from tieline_dso.model.orders import point_of, tie_limits_of
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.priorities import SHEDDING_WEIGHT
from tieline_dso.model.results import Delivery
from tieline_dso.model.setpoints import describe
from tieline_dso.model.unambiguous import unambiguous

Start = tuple[FeederProgram, Floats]

# An order may lie a hair outside its offer. A feeder that cannot meet it gets these in turn.
_DELIVERY_TOLERANCES_MW = (0.0, 1e-6, 1e-5, 1e-4)
_SPREAD_MW = 0.9 * SHORT_MW
_IMPORT_OVER_SHEDDING = 0.01  # what a MWh too little on the tie weighs against one that is shed
_SPARE_SHEDDING_MW, _ROUNDING_USD = 1e-3, 1.0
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
    offer, adjustments = offered.offer, offered.adjustments
    Horizon.of(case.profiles).require_same(offer.horizon, case.config.id, "the offer")
    tie, point = tie_limits_of(offer), point_of(offer, order)
    full = FullModel(case, tie, adjustments=replace(adjustments, charging=None))
    # An offer that had to be moved within the tie's limits stands for the region where it was.
    beyond_mw = 0.0 if adjustments.beyond_tie_mw is None else adjustments.beyond_tie_mw
    aim = order.model_copy(update={"tie_mw": np.add(order.tie_mw, beyond_mw).tolist()})
    starts = _starts(full, offered.base_points, point, aim)
    if starts:
        full.start_from(*starts[-1])
    if (best := full.best_at(order.prices)) is None:
        raise full.per_bus.infeasibility()

    def follow(charging: Floats | None) -> Schedule | None:
        return _follow(full.with_directions(charging), aim, starts, best)

    def come_near(charging: Floats | None) -> Schedule | None:
        return _nearest(full.with_directions(charging), aim, starts)

    if not (schedule := in_one_direction(follow, adjustments.charging)):
        if not (nearest := in_one_direction(come_near, adjustments.charging)):
            raise full.per_bus.infeasibility()
        schedule = _spread(full, aim, nearest)
    schedule = _firm_load_first(full, order, schedule)
    schedule = unambiguous(schedule, order.prices)
    confirmation = confirm(order, offered, schedule, best)
    feeder, delivered = schedule
    if feeder.physics.is_linear:
        delivered = _least_reactive_power(feeder, delivered)
    return describe(feeder, delivered, tie, order, confirmation)


def _starts(
    full: FullModel, base_points: BasePoints | None, point: dict[str, float], aim: Order
) -> list[Start]:
    """The combination of operating points that an order stands for, and the base schedule."""
    if base_points is None:
        return []
    feeder = full.in_groups(base_points.groups)
    if base_points.controls.shape[1:] != feeder.controls.shape:
        return []  # Schedules that another release stored may have other controls.
    point = point | {tie_name(t): mw for t, mw in enumerate(aim.tie_mw)}
    point[cost_name(len(aim.tie_mw) - 1)] -= point.get(MISSED_USD, 0.0)
    return [(feeder, base_points.mixed(point)), (feeder, base_points.controls[0])]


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


def _spread(full: FullModel, order: Order, nearest: Schedule) -> Schedule:
    """The nearest dispatch, with a small miss spread over the periods if that can be done."""
    full, tie_mw = _in_directions_of(full, nearest), np.array(order.tie_mw)
    missed_mw = np.abs(nearest.tie_mw - tie_mw)
    for band_mw in (min(3 * missed_mw.mean(), _SPREAD_MW), _SPREAD_MW):
        if missed_mw.mean() < band_mw < missed_mw.max():
            full.start_from(nearest.feeder, nearest.controls)
            if spread := full.best_at(order.prices, tie_mw - band_mw, tie_mw + band_mw):
                return spread
    return nearest


def _nearest(full: FullModel, order: Order, starts: list[Start]) -> Schedule | None:
    """The dispatch that keeps every limit and misses the least energy, and then costs least.

    Load is shed to import less, but no more than in the offer's own point to import more.
    """
    feeder, ordered_mw = full.per_bus, np.reshape(order.tie_mw, (-1, 1))
    program, cost_usd = feeder.program, feeder.cost_slopes
    above_mw, below_mw, more_shed_mw = (program.variables(1, 0, np.inf) for _ in range(3))
    offered_mw = sum(controls[:, origin.is_shedding].sum(axis=1) for origin, controls in starts[:1])
    allowed_mw = np.reshape(offered_mw, (-1, 1)) + _SPARE_SHEDDING_MW
    program.require("missed", feeder.loads.total_shed_mw - more_shed_mw, -np.inf, allowed_mw)
    program.require("missed", feeder.tie_mw - above_mw + below_mw, ordered_mw, ordered_mw)
    program.bound(feeder.tie_mw, -np.inf, np.inf)
    weight = _MISS_OVER_PRICES * np.abs(cost_usd).max(initial=1.0)
    harm_mw = above_mw + more_shed_mw * 0.5 + below_mw * _IMPORT_OVER_SHEDDING
    program.minimise(feeder.objective_usd, harm_mw * weight)
    found = [] if starts else [feeder.flow.solve()]
    for origin, controls in starts:
        feeder.flow.start_from(origin.controls_in(feeder, controls))
        found.append(feeder.flow.solve())
    if not any(found):
        return None
    return Schedule(feeder, min(filter(None, found), key=lambda solution: solution.objective))


def _firm_load_first(full: FullModel, order: Order, schedule: Schedule) -> Schedule:
    """A schedule that sheds less load, if targets can give way for that.

    Near a voltage limit, shedding can also make room to import more. If that costs more than the
    offer promised, the import gives way too.
    """
    is_too_dear = schedule.cost_usd > order.cost_usd + _ROUNDING_USD
    if schedule.shed_mwh < ROUNDING_MWH or not (schedule.feeder.has_targets or is_too_dear):
        return schedule
    feeder, tie_mw = _in_directions_of(full, schedule).per_bus.anew(), schedule.tie_mw
    weight = SHEDDING_WEIGHT * max(feeder.case.config.load.shed_cost, *feeder.miss_cost, 1.0)
    harm_mw = feeder.loads.total_shed_mw - (feeder.tie_mw - tie_mw[:, None]) * _IMPORT_OVER_SHEDDING
    feeder.flow.start_from(schedule.feeder.controls_in(feeder, schedule.controls))
    least_mw, also_usd = -np.inf if is_too_dear else tie_mw, harm_mw * (weight * feeder.hours)
    if not (solution := feeder.best_at(order.prices, least_mw, tie_mw, also_usd=also_usd)):
        return schedule
    other = Schedule(feeder, solution)
    helps = other.shed_mwh < schedule.shed_mwh - ROUNDING_MWH
    gives_way = other.missed_mwh > schedule.missed_mwh + ROUNDING_MWH or is_too_dear
    is_affordable = other.cost_usd <= max(order.cost_usd, schedule.cost_usd)
    return other if helps and gives_way and is_affordable else schedule


def _in_directions_of(full: FullModel, schedule: Schedule) -> FullModel:
    """A model that has this schedule, and in which batteries have one direction."""
    if np.all(full.uniform.efficiency == 1):
        return full
    return full.with_directions(directions_of(schedule))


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
