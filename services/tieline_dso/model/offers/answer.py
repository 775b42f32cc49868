"""Step 2: answer a call with an offer."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from tieline.grid import DsoCase
from tieline.protocol import Call, Horizon, Independent, Offer, OfferKind
from tieline_dso.model.devices.base import DeviceSetpoints
from tieline_dso.model.errors import DeadlineError, ExactRefusedError
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.job import Job, Progress, seconds_left
from tieline_dso.model.offers.backing import Backing
from tieline_dso.model.offers.curved import curved_region
from tieline_dso.model.offers.exact import (
    dimensions,
    exact_region,
    require_projectable,
)
from tieline_dso.model.offers.interface.parts import find_parts
from tieline_dso.model.offers.interface.publish import interface_region
from tieline_dso.model.offers.joined import joined
from tieline_dso.model.offers.periods import Periods
from tieline_dso.model.offers.region import Region
from tieline_dso.model.offers.shedding import choose_feeders
from tieline_dso.model.restarts import with_restarts

AUTO_DIMENSIONS = 6
_AUTO_SHARE_OF_TIME = 0.75  # for `exact`, so that `interface` can still follow it


class Offered(NamedTuple):
    """An offer, and what the DSO keeps beside it."""

    offer: Offer
    backing: Backing | None  # to deliver it under curved physics
    alone: Mapping[str, DeviceSetpoints] | None = None  # by DER, for its independent schedule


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
    kind, region, backing = _region(full, alone, call, job)
    offer = Offer(
        id=offer_id,
        round_id=call.round_id,
        dso=case.config.id,
        kind=kind,
        horizon=call.horizon,
        independent=_independent(alone),
        **region._asdict(),
    )
    return Offered(offer, backing, alone and alone.feeder.setpoints(alone.solution))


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


def _region(
    full: FullModel, alone: Schedule | None, call: Call, job: Job
) -> tuple[OfferKind, Region, Backing | None]:
    """The kind of offer that the call and the DSO's own settings lead to, and its region."""
    settings = full.case.config.offer
    # A DSO that has chosen `interface` never reveals more, whatever the call asks for.
    wanted = settings.kind if call.offer == "auto" or settings.kind == "interface" else call.offer
    if wanted == "exact":
        require_projectable(full.uniform)
    narrow, wide = choose_feeders(full, alone, call)
    if wide.is_curved:
        known = [alone] if alone and alone.feeder.groups <= wide.groups else []
        region, backing = curved_region(wide, call, job, known, projected=wanted == "exact")
        return "exact" if wanted == "exact" else "interface", region, backing

    def projected(
        feeder: FeederProgram, job: Job, *, quickly: bool, joining: bool = False
    ) -> Region:
        require_projectable(feeder)
        periods = Periods.of(feeder, feeder.control_bounds()[0])
        return exact_region(feeder, periods, call.method, job, quickly=quickly, joining=joining)

    @cache
    def mixture() -> Region:
        return interface_region(wide, find_parts(wide, call, job, []))[0]

    if wanted == "exact":
        return "exact", projected(narrow, job, quickly=False), None
    if wanted == "auto" and dimensions(narrow) <= AUTO_DIMENSIONS:
        left = seconds_left(job.deadline)
        sooner = replace(job, deadline=left and time.time() + _AUTO_SHARE_OF_TIME * left)
        # A DSO that asks for shedding bus by bus has accepted the time that it takes.
        quickly = settings.shedding != "per-bus"
        for feeder in dict.fromkeys((wide, narrow)):
            with suppress(ExactRefusedError, DeadlineError):
                region = projected(feeder, sooner, quickly=quickly, joining=feeder is not wide)
                return "exact", region if feeder is wide else joined(region, mixture()), None
    return "interface", mixture(), None
