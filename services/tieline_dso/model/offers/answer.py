"""Step 2: answer a call with an offer."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.errors import InfeasibleError
from tieline.grid import DsoCase
from tieline.protocol import Call, Horizon, Independent, Offer
from tieline_dso.model.adjustments import NONE, Adjustments
from tieline_dso.model.battery_directions import expected_directions, in_one_direction
from tieline_dso.model.devices.base import DeviceSetpoints
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.job import Job, Progress, seconds_left
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.offers.choose import choose_region
from tieline_dso.model.offers.earlier import Earlier
from tieline_dso.model.offers.region import within_tie_limits
from tieline_dso.model.offers.scenarios import base_schedule, expected_prices, is_huge
from tieline_dso.model.pacing import due_sooner_mwh
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.relaxation import is_untroubled, known_directions, relaxed
from tieline_dso.model.restarts import with_restarts


class Offered(NamedTuple):
    """An offer, and what the DSO keeps beside it."""

    offer: Offer
    base_points: BasePoints | None  # for the searches of a delivery to start from
    alone: Mapping[str, DeviceSetpoints] | None = None  # by DER, for its independent schedule
    reason: str | None = None  # why it is of its kind
    adjustments: Adjustments = NONE
    work: Earlier | None = None  # for a following round


def make_offer(
    case: DsoCase,
    call: Call,
    *,
    offer_id: str,
    executor: Executor | None = None,
    progress: Progress | None = None,
    later: DsoCase | None = None,
    earlier: Earlier | None = None,
) -> Offered:
    """The DSO's offer. `executor` projects the periods; `progress(done, total)` may raise.

    `later` is the feeder in the `later_periods`, by which flexible loads are paced. `earlier` is
    the `work` of the offer for the round that this one follows.

    Raises `HorizonError`, `InfeasibleError`, `ExactRefusedError` or `DeadlineError`, none of which
    holds anything private.
    """
    horizon = Horizon.of(case.profiles)
    horizon.require_same(call.horizon, case.config.id, "the call")
    job = Job(call.deadline.timestamp() if call.deadline else None, executor, progress, earlier)
    seconds_left(job.deadline)
    tie = TieLimits.agreed(case, call.import_mw, call.export_mw)
    full = FullModel(case, tie)
    if later:
        full = full.adjusted(Adjustments(sooner_mwh=due_sooner_mwh(full, later)))
    full, alone = _with_a_schedule(full, call.exchange_price)
    beyond_mw = full.adjustments.beyond_tie_mw
    if beyond_mw is not None and np.abs(beyond_mw).max() > call.import_mw + call.export_mw:
        raise InfeasibleError(str(full.adjustments.cause))  # No TSO believes such a shortfall.
    convex = _convex(full, call)
    within = (
        alone if convex is full else alone and _alone_within(convex, alone, call.exchange_price)
    )
    kind, reason, region = choose_region(convex, within, call, job)
    if beyond_mw is not None and beyond_mw.any():
        region = within_tie_limits(region, beyond_mw, tie.by_period(beyond_mw.size))
    offer = Offer(
        id=offer_id,
        round_id=call.round_id,
        dso=case.config.id,
        kind=kind,
        horizon=call.horizon,
        independent=_independent(alone, tie),
        coordinates=region.coordinates,
        blocks=region.blocks,
        links=region.links,
    )
    setpoints = alone and alone.feeder.setpoints(alone.solution)
    return Offered(offer, region.base_points, setpoints, reason, convex.adjustments, region.work)


def plan_alone(case: DsoCase, call: Call) -> Independent | None:
    """The `independent` part of the offer, without the offer."""
    tie = TieLimits.agreed(case, call.import_mw, call.export_mw)
    return _independent(_with_a_schedule(FullModel(case, tie), call.exchange_price)[1], tie)


def _with_a_schedule(full: FullModel, exchange_price: float) -> tuple[FullModel, Schedule | None]:
    """The model, relaxed if the priorities ask for that, and its independent schedule."""
    alone = _alone(full, exchange_price)
    if is_untroubled(alone):
        return full, alone
    exporting = in_one_direction(lambda way: full.with_directions(way).best_at(exchange_price))
    if is_untroubled(exporting):
        return full, alone
    eased = relaxed(full, is_feasible=bool(alone or exporting))
    return (full, alone) if eased is full else (eased, _alone(eased, exchange_price))


def _convex(full: FullModel, call: Call) -> FullModel:
    """The part of the model in which each battery can follow any convex combination."""
    if np.all(full.uniform.efficiency == 1):
        return full
    base = in_one_direction(
        lambda charging: base_schedule(full.with_directions(charging), call),
        known_directions(full),
        thorough=not is_huge(full.uniform),
    )
    if base is None:
        raise full.per_bus.infeasibility()
    prices = expected_prices(call)
    # Where the call's prices say nothing, they are taken to rise and fall with the feeder's load.
    charging = expected_directions(base, prices if np.ptp(prices) else full.case.total_load_mw)
    start = base.feeder.controls_in(full.per_bus, base.controls)
    has_start = full.adjustments.start is not None
    return full.adjusted(
        replace(full.adjustments, charging=charging, start=start if has_start else None)
    )


def _alone(full: FullModel, exchange_price: float) -> Schedule | None:
    """M2: the DSO's cheapest day when it buys at the exchange price and exports nothing."""

    found = in_one_direction(
        lambda way: full.with_directions(way).best_at(exchange_price, lower_mw=0)
    )
    if found is None:
        return None
    restarted = with_restarts(*found, exchange_price, lower_mw=0)
    return found if found.feeder.overfills(restarted) else Schedule(found.feeder, restarted)


def _alone_within(convex: FullModel, alone: Schedule, exchange_price: float) -> Schedule | None:
    """A schedule near the independent one, in the part of the model that is offered."""
    convex.start_from(alone.feeder, alone.controls)
    found = convex.best_at(exchange_price, lower_mw=0, effort=Effort.NEAR)
    convex.start_afresh()
    return found


def _independent(alone: Schedule | None, tie: TieLimits) -> Independent | None:
    if alone is None:
        return None
    totals = alone.feeder.costs.totals(alone.solution)
    return Independent(tie_mw=alone.tie_mw.clip(0, tie.upper_mw).tolist(), totals=totals)
