"""Contingency analysis by line outage distribution factors (LODFs).

When branch `k` is lost, branch `m` carries `f[m] + LODF[m, k] f[k]`. With `PTDF[m, k]` for the
share of a transfer between the ends of `k` that flows on `m`:

    LODF[m, k] = PTDF[m, k] / (1 - PTDF[k, k])

That is exact for the DC power flow. A branch with `PTDF[k, k] = 1` would split the grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid import Branches, Security
from tieline.grid.network.topology import bridges
from tieline_tso.model.availability import Topology
from tieline_tso.model.network import TransmissionNetwork

# Factors are worked out so many at a time, and kept unless there are more than the second number.
_AT_A_TIME, _MOST_KEPT = 500_000, 30_000_000
_NOISE = 1e-10


class WorstOutages(NamedTuple):
    """By period and monitored branch: its largest flow after an outage, and that outage.

    `outage` is a position among the closed branches, or -1 if no flow is above the threshold.
    """

    flow_mw: Floats
    outage: Ints
    factor: Floats


def emergency_ratings_mw(branches: Branches, limit_mw: Floats, security: Security) -> Floats:
    """Infinite for a branch that is not monitored. `limit_mw` is what planned outages leave."""
    rating_mw = np.minimum(branches.rating_mva, limit_mw)
    if security.emergency_rating:
        emergency_mw = security.emergency_rating * rating_mw
    else:
        is_filed = (branches.emergency_mva > 0) & (limit_mw >= branches.rating_mva)
        emergency_mw = np.minimum(np.where(is_filed, branches.emergency_mva, rating_mw), limit_mw)
    return np.where(_is_listed(branches, security.branches) & (limit_mw > 0), emergency_mw, np.inf)


class Contingencies:
    """The outages of one topology. Branches are positions among its closed ones."""

    def __init__(
        self,
        topology: Topology,
        network: TransmissionNetwork,
        emergency_mw: Floats,
        security: Security,
    ) -> None:
        self._network, self._buses = network, len(topology.network.buses)
        self.monitored = np.flatnonzero(np.isfinite(emergency_mw[topology.closed]))
        self.rating_mw = emergency_mw[topology.closed][self.monitored]
        may_be_lost, splits = (
            _is_listed(network.branches, security.outages),
            bridges(topology.network),
        )
        self.splitting = np.flatnonzero(may_be_lost & splits)
        self.outages = np.flatnonzero(may_be_lost & ~splits)
        self._kept: list[tuple[Ints, Floats]] = []

    def worst(self, flow_mw: Floats, loading: float) -> WorstOutages:
        """From the flows by period, for whatever passes this share of its emergency rating.

        Only the pairs of a branch and an outage that could do so in some period are worked out.
        """
        before_mw, threshold_mw = flow_mw[:, self.monitored], loading * self.rating_mw
        room_mw, peak_mw = threshold_mw - np.abs(before_mw).max(axis=0), np.abs(flow_mw).max(axis=0)
        largest_mw = np.tile(threshold_mw, (len(flow_mw), 1))
        worst = WorstOutages(0 * before_mw, np.full(before_mw.shape, -1), 0 * before_mw)
        for outages, factors in self._factors():
            branch, column = np.nonzero(np.abs(factors) * peak_mw[outages] > room_mw[:, None])
            outage, factor = outages[column], factors[branch, column]
            for t, mw in enumerate(flow_mw):
                after_mw = before_mw[t, branch] + factor * mw[outage]
                over = np.flatnonzero(np.abs(after_mw) > largest_mw[t, branch])
                np.maximum.at(largest_mw[t], branch[over], np.abs(after_mw[over]))
                best = over[np.abs(after_mw[over]) == largest_mw[t, branch[over]]]
                for column_of_worst, values in zip(worst, (after_mw, outage, factor), strict=True):
                    column_of_worst[t, branch[best]] = values[best]
        return worst

    def _factors(self) -> Iterator[tuple[Ints, Floats]]:
        """Some outages at a time, with their LODFs by monitored branch."""
        if self._kept:
            yield from self._kept
            return
        branches, size = self._network.branches, self.outages.size * self.monitored.size
        count = -(-self.outages.size * len(branches) // _AT_A_TIME)
        made = []
        for outages in np.array_split(self.outages, count) if size else ():
            each, transfers = np.arange(outages.size), np.zeros((outages.size, self._buses))
            transfers[each, branches.from_bus[outages]] = 1
            transfers[each, branches.to_bus[outages]] = -1
            shares = self._network.response(self._network.flow_mw, transfers)
            factors = shares / (1 - shares[each, outages])[:, None]
            factors[each, outages] = -1
            factors[np.abs(factors) < _NOISE] = 0
            part = outages, np.ascontiguousarray(factors[:, self.monitored].T)
            made += [part] * (size <= _MOST_KEPT)
            yield part
        self._kept = made


def _is_listed(branches: Branches, rows: tuple[int, ...] | None) -> Bools:
    return np.isin(branches.row + 1, rows) if rows is not None else np.ones(len(branches), bool)
