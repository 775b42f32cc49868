"""Step 2: answer a call with an offer."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

from tieline.grid import DsoCase
from tieline.protocol import Call, Horizon, Independent, Offer
from tieline_dso.model.devices.base import DeviceSetpoints
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.job import Job, Progress, seconds_left
from tieline_dso.model.offers.backing import Backing
from tieline_dso.model.offers.choose import choose_region
from tieline_dso.model.restarts import with_restarts


class Offered(NamedTuple):
    """An offer, and what the DSO keeps beside it."""

    offer: Offer
    backing: Backing | None  # for the searches of a delivery to start from
    alone: Mapping[str, DeviceSetpoints] | None = None  # by DER, for its independent schedule
    reason: str | None = None  # why it is of its kind


def make_offer(
    case: DsoCase,
    call: Call,
    *,
    offer_id: str,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Offered:
    """The DSO's offer. `executor` projects the periods; `progress(done, total)` may raise.

    Raises `HorizonError`, `InfeasibleError`, `ExactRefusedError` or `DeadlineError`, none of which
    holds anything private.
    """
    horizon = Horizon.of(case.profiles)
    horizon.require_same(call.horizon, case.config.id, "the call")
    job = Job(call.deadline.timestamp() if call.deadline else None, executor, progress)
    seconds_left(job.deadline)
    tie = TieLimits.agreed(case, call.import_mw, call.export_mw)
    full = FullModel(case, tie)
    alone = _alone(full, call.exchange_price)
    kind, reason, region = choose_region(full, alone, call, job)
    offer = Offer(
        id=offer_id,
        round_id=call.round_id,
        dso=case.config.id,
        kind=kind,
        horizon=call.horizon,
        independent=_independent(alone),
        coordinates=region.coordinates,
        blocks=region.blocks,
        links=region.links,
    )
    return Offered(offer, region.backing, alone and alone.feeder.setpoints(alone.solution), reason)


def plan_alone(case: DsoCase, call: Call) -> Independent | None:
    """The `independent` part of the offer, without the offer."""
    tie = TieLimits.agreed(case, call.import_mw, call.export_mw)
    return _independent(_alone(FullModel(case, tie), call.exchange_price))


def _alone(full: FullModel, exchange_price: float) -> Schedule | None:
    """M2: the DSO's cheapest day when it buys at the exchange price and exports nothing."""
    alone = full.best_at(exchange_price, lower_mw=0)
    if alone is None and full.best_at(exchange_price) is None:
        raise full.per_bus.infeasibility()
    return alone and Schedule(alone.feeder, with_restarts(*alone, exchange_price, lower_mw=0))


def _independent(alone: Schedule | None) -> Independent | None:
    if alone is None:
        return None
    feeder, solution = alone
    tie_mw = solution[feeder.tie_mw][:, 0].clip(0, feeder.tie_limits.upper_mw)
    return Independent(tie_mw=tie_mw.tolist(), totals=feeder.costs.totals(solution))
