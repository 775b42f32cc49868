"""What the outages leave of the transmission grid in each period."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid import Network, Outage, TsoCase
from tieline.grid.network.topology import islands
from tieline.grid.problems import listed


class Topology(NamedTuple):
    """The grid in some periods. Its `cut_off` buses have lost their path to the rest of it."""

    periods: Ints
    network: Network
    closed: Bools
    cut_off: Bools


class Availability:
    """Limits in MW by period, which are infinite with no outage and 0 for what is out.

    `unit_mw_before` is that of the period before the first. A unit is also out while it is on an
    island that cannot take the least output of its units.
    """

    def __init__(self, case: TsoCase) -> None:
        network, span = case.network, case.profiles.horizon
        longer, units = span.part(-1, span.periods + 1), network.generators
        unit_mw = np.full((longer.periods, len(units)), np.inf)
        branch_mw = np.full((longer.periods, len(network.branches)), np.inf)
        self.outages: list[Outage] = []
        for outage in case.config.outage:
            during = longer.touching(outage.start, outage.end)
            table, limits = (units, unit_mw) if outage.generator else (network.branches, branch_mw)
            cells = np.ix_(during, table.row + 1 == (outage.generator or outage.branch))
            limits[cells] = np.minimum(limits[cells], outage.limit_mw or 0.0)
            self.outages += [outage] if during[1:].any() else []
        self.unit_mw_before, self.unit_mw, self.branch_mw = unit_mw[0], unit_mw[1:], branch_mw[1:]
        self.topologies = list(_topologies(network, self.branch_mw))
        self.cut_off = np.zeros((span.periods, len(network.buses)), bool)
        self._numbers = network.buses.number
        for topology in self.topologies:
            self.cut_off[topology.periods] = topology.cut_off
            if topology.cut_off.any():
                self._stop_unloaded_units(case, topology)

    def islands_in_words(self) -> list[str]:
        """One sentence for each set of buses that is cut off."""
        return [
            f"outages cut bus {listed(self._numbers[topology.cut_off].tolist())} off from the grid "
            f"in period {listed((topology.periods + 1).tolist())}"
            for topology in self.topologies
            if topology.cut_off.any()
        ]

    def _stop_unloaded_units(self, case: TsoCase, topology: Topology) -> None:
        buses, units = case.network.buses, case.network.generators
        island, load_mw = islands(topology.network), case.load_mva.real
        for label in np.unique(island[topology.cut_off]):
            here, on_it = island == label, island[units.bus] == label
            demand_mw = load_mw[:, here].sum(axis=1) + buses.shunt_mw[here].sum()
            least_mw = (self.unit_mw[:, on_it] > 0) @ units.p_min_mw[on_it]
            stopped = topology.periods[(least_mw > demand_mw)[topology.periods]]
            self.unit_mw[np.ix_(stopped, on_it)] = 0.0


def _topologies(network: Network, branch_mw: Floats) -> Iterator[Topology]:
    changed = np.isfinite(branch_mw).any(axis=0)
    kinds = np.unique(branch_mw[:, changed], axis=0, return_inverse=True)[1].ravel()
    for kind in range(kinds.max() + 1):
        periods = np.flatnonzero(kinds == kind)
        limit_mw, buses = branch_mw[periods[0]], network.buses
        rated = replace(
            network.branches, rating_mva=np.minimum(network.branches.rating_mva, limit_mw)
        )
        rest = replace(network, branches=rated.take(limit_mw > 0))
        cut_off = np.zeros(len(buses), bool)
        if len(rest.branches) < len(rated):
            before, now = islands(network), islands(rest)
            # The largest part of each island stays the grid, and each new part gets a reference.
            by_size = np.argsort(-np.bincount(now)[now], kind="stable")
            cut_off = ~np.isin(now, now[by_size[np.unique(before[by_size], return_index=True)[1]]])
            is_reference = buses.is_reference.copy()
            firsts = np.unique(now, return_index=True)[1]
            is_reference[firsts[~np.isin(now[firsts], now[buses.is_reference])]] = True
            rest = replace(rest, buses=replace(buses, is_reference=is_reference))
        yield Topology(periods, rest, limit_mw > 0, cut_off)
