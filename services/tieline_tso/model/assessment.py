"""How secure a dispatch is: the loading after each outage, whether or not the LP held it."""

from collections import defaultdict

import numpy as np

from tieline.arrays import Floats
from tieline.client import BranchName, Contingency, SecurityAssessment, WorstLoading
from tieline.grid import TsoCase
from tieline_tso.model.contingencies import Contingencies, WorstOutages
from tieline_tso.model.flows import Flows

_AT_LIMIT = 1 - 1e-7
_ROUNDING_MW = 1e-5


def assess(case: TsoCase, flows: Flows, flow_mw: Floats, overload_usd: float) -> SecurityAssessment:
    """`flow_mw` is by period and branch."""
    periods, names = case.profiles.periods, _names(case)
    worst_of_periods: list[WorstLoading | None] = [None] * periods
    at_limits: defaultdict[tuple[int, int, float], dict[int, float]] = defaultdict(dict)
    splitting: set[int] = set()
    overload_mw = 0.0
    for topology, _, _, contingencies, _ in flows.parts:
        closed, rating_mw = np.flatnonzero(topology.closed), contingencies.rating_mw
        monitored = closed[contingencies.monitored].tolist()
        splitting.update(closed[contingencies.splitting].tolist())
        after = _worst(contingencies, flow_mw[np.ix_(topology.periods, closed)])
        loading, excess_mw = np.abs(after.flow_mw) / rating_mw, np.abs(after.flow_mw) - rating_mw
        overload_mw += excess_mw[excess_mw > _ROUNDING_MW].sum()
        for row, t in enumerate(topology.periods.tolist()):
            if loading[row].any():
                m = loading[row].argmax()
                pair = {
                    "branch": names[monitored[m]],
                    "outage": names[closed[after.outage[row, m]]],
                }
                worst_of_periods[t] = WorstLoading(
                    **pair, period=t, loading=round(loading[row, m], 6)
                )
            for m in np.flatnonzero(loading[row] >= _AT_LIMIT).tolist():
                key = monitored[m], int(closed[after.outage[row, m]]), float(rating_mw[m])
                at_limits[key][t] = round(after.flow_mw[row, m], 6)
    listed = [
        Contingency(
            branch=names[branch],
            outage=names[outage],
            emergency_rating_mw=rating,
            periods=list(by_period),
            flow_mw=list(by_period.values()),
        )
        for (branch, outage, rating), by_period in at_limits.items()
    ]
    return SecurityAssessment(
        n_minus_1=case.config.security.n_minus_1,
        worst=max(filter(None, worst_of_periods), key=lambda one: one.loading, default=None),
        overload_mwh=overload_mw * case.profiles.period_hours,
        overload_usd=overload_usd,
        splitting_outages=[names[branch] for branch in sorted(splitting)],
        loading=[one and one.loading for one in worst_of_periods],
        contingencies=sorted(listed, key=lambda one: -one.loading),
    )


def _worst(contingencies: Contingencies, flow_mw: Floats) -> WorstOutages:
    """All that reach their rating, and each period's worst. That is seldom below its worst now."""
    now = np.abs(flow_mw[:, contingencies.monitored]) / contingencies.rating_mw
    after = contingencies.worst(flow_mw, 0.99 * min(now.max(axis=1, initial=0).min(), 1))
    return after if (after.outage >= 0).any(axis=1).all() else contingencies.worst(flow_mw, 0)


def _names(case: TsoCase) -> list[BranchName]:
    branches, numbers = case.network.branches, case.network.buses.number
    columns = np.c_[branches.row + 1, numbers[branches.from_bus], numbers[branches.to_bus]]
    return [BranchName(row=row, from_bus=start, to_bus=end) for row, start, end in columns.tolist()]
