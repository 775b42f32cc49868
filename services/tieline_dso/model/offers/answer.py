"""Step 2: answer a call with an offer."""

import time
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from tieline.grid import DsoCase
from tieline.protocol import Call, Horizon, Independent, Offer, OfferKind
from tieline_dso.model.errors import DeadlineError, ExactRefusedError
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.full import FullModel
from tieline_dso.model.job import Job, Progress, seconds_left
from tieline_dso.model.offers.exact import MAX_CONTROLS, dimensions, exact_region
from tieline_dso.model.offers.interface.mixtures import interface_region
from tieline_dso.model.offers.region import Region

AUTO_DIMENSIONS = 6
_AUTO_SHARE_OF_TIME = 0.75  # for `exact`, so that `interface` can still follow it


def make_offer(
    case: DsoCase,
    call: Call,
    *,
    offer_id: str,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Offer:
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
    independent = _independent(full, call.exchange_price)
    kind, region = _region(full, independent, call, job)
    return Offer(
        id=offer_id,
        round_id=call.round_id,
        dso=case.config.id,
        kind=kind,
        horizon=call.horizon,
        independent=independent,
        **region._asdict(),
    )


def plan_alone(case: DsoCase, call: Call) -> Independent | None:
    """The `independent` part of the offer, without the offer."""
    tie = TieLimits.agreed(case, call.import_mw, call.export_mw)
    return _independent(FullModel(case, tie), call.exchange_price)


def _independent(full: FullModel, exchange_price: float) -> Independent | None:
    """M2: the DSO's cheapest day when it buys at the exchange price and exports nothing."""
    alone = full.best_at(exchange_price, lower_mw=0)
    if alone is None:
        if full.best_at(exchange_price) is None:
            raise full.per_bus.infeasibility()
        return None
    feeder, solution = alone
    tie_mw = solution[feeder.tie_mw][:, 0].clip(0, full.tie_limits.upper_mw)
    return Independent(tie_mw=tie_mw.tolist(), totals=feeder.costs.totals(solution))


def _region(
    full: FullModel, independent: Independent | None, call: Call, job: Job
) -> tuple[OfferKind, Region]:
    """The kind of offer that the call and the DSO's own settings lead to, and its region."""
    settings, feeder = full.case.config.offer, full.uniform
    if settings.shedding == "per-bus" or feeder.best_at(call.exchange_price) is None:
        feeder = full.per_bus

    # A DSO that has chosen `interface` never reveals more, whatever the call asks for.
    wanted = settings.kind if call.offer == "auto" or settings.kind == "interface" else call.offer
    if wanted == "exact":
        return "exact", exact_region(feeder, call.method, job)
    if wanted == "auto" and dimensions(feeder) <= AUTO_DIMENSIONS:
        left = seconds_left(job.deadline)
        deadline = left and time.time() + _AUTO_SHARE_OF_TIME * left
        with suppress(ExactRefusedError, DeadlineError):
            return "exact", exact_region(feeder, call.method, replace(job, deadline=deadline))
    # Shedding bus by bus adds no rows to an interface offer, only work, so a feeder of ordinary
    # size uses it whenever it matters.
    sheds = independent is None or independent.totals.shed_mwh > 0
    if sheds and full.per_bus.controls.shape[1] < MAX_CONTROLS:
        feeder = full.per_bus
    return "interface", interface_region(feeder, call, job)
