"""Orders of an unbalanced feeder's offer, judged by OpenDSS."""

import numpy as np

from tests.model.oracle import missed_usd
from tests.model.surprises import Outcome
from tests.unbalanced.dss_judge import judge
from tieline.protocol import Order
from tieline_dso.model import deliver


def keeps_limits(case, verdict):
    limits = case.config.limits
    return bool(
        verdict.beyond_pu(limits.v_min_pu or 0.95, limits.v_max_pu or 1.05) <= 1e-6
        and verdict.loading.max() <= 1 + 1e-6
        and verdict.unbalance.max() <= (limits.max_unbalance or 1) + 1e-6
        and np.abs(verdict.tie_mvar).max() <= case.config.tie.reactive_mvar + 1e-6
    )


def delivered(case, offered, tie_mw, cost_usd, prices):
    keys = {"tie_mw": list(tie_mw), "prices": list(map(float, prices)), "cost_usd": float(cost_usd)}
    return deliver(case, offered, Order(id="o", offer_id=offered.offer.id, **keys))


def ordered(case, offered, tie_mw, cost_usd, prices, ungrounded=()):
    delivery = delivered(case, offered, tie_mw, cost_usd, prices)
    verdict, own_usd = judge(case, delivery, ungrounded), sum(delivery.cost_usd)
    paid_usd = case.profiles.period_hours * np.dot(prices, verdict.tie_mw)
    return Outcome(
        own_usd + paid_usd + missed_usd(case, delivery),
        np.abs(verdict.tie_mw - tie_mw).max(),
        keeps_limits(case, verdict),
        own_usd - cost_usd - 1 - 1e-3 * abs(cost_usd),
    )
