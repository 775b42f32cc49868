"""What a DSO tells the TSO of the schedule that it has found for an order."""

from typing import Any

import numpy as np

from tieline.arrays import Bools
from tieline.protocol import Confirmation, Order
from tieline_dso.model.devices.base import listed
from tieline_dso.model.full import Schedule
from tieline_dso.model.offers.answer import Offered
from tieline_dso.model.physics.periods import loading

# An order that is missed by more than this is reported as short. It is half of the promised 1 kW.
SHORT_MW = 5e-4
_AT_LIMIT = 1e-3  # in its own unit


def confirm(order: Order, offered: Offered, schedule: Schedule, best: Schedule) -> Confirmation:
    """`best` is the cheapest schedule at the order's prices, with the tie free."""
    (feeder, solution), adjustments = schedule, offered.adjustments
    totals, short_mw = feeder.costs.totals(solution), schedule.tie_mw - order.tie_mw
    payment_usd = float(np.dot(order.tie_mw, order.prices)) * feeder.hours
    gap_usd = solution[feeder.objective_usd].sum() + payment_usd - best.solution.objective
    keys: dict[str, Any] = {}
    if (is_short := np.abs(short_mw) > SHORT_MW).any():
        keys["shortfall_mw"] = listed(short_mw)
        keys["shortfall_cause"] = (
            "network" if _is_at_a_limit(schedule)[is_short].any() else "devices"
        )
    if periods := adjustments.broken_periods:
        keys["limit_broken_until"] = offered.offer.horizon.span.start_of(periods)
        keys["limit_broken_cause"] = adjustments.cause
    return Confirmation(
        order_id=order.id,
        total_cost=totals.total_cost,
        gap_bound=max(0.0, gap_usd),
        totals=totals,
        offer_reason=offered.reason,
        **keys,
    )


def _is_at_a_limit(schedule: Schedule) -> Bools:
    """By period: whether a limit of the network binds, or the tie's cannot be kept."""
    feeder, controls = schedule.feeder, schedule.controls
    rows, beyond_mw = feeder.flow.rows(controls, 1), feeder.adjustments.beyond_tie_mw
    loaded = loading(rows.matrix, controls)
    binds = (np.minimum(rows.upper - loaded, loaded - rows.lower) < _AT_LIMIT).any(axis=1)
    return np.asarray(binds if beyond_mw is None else binds | (beyond_mw != 0))
