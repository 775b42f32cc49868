"""The feeder's load, and its shedding at constant power factor: (23)."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from tieline.arrays import Complexes, Floats, Ints, Sparse
from tieline.grid import DsoCase, Network
from tieline.grid.network.tables import BusId
from tieline.lp import Program, Solution, placement
from tieline_dso.model.devices.base import FeederPart, listed
from tieline_dso.model.layout import Layout

UNIFORM, PER_BUS = 1, 2**31  # as numbers of groups
_LEAST_POWER_FACTOR = 1e-3  # Shedding such a load would give reactive power for next to nothing.


class Shedding(NamedTuple):
    """Groups of neighbouring loads, each of which sheds the same share at all its buses."""

    size_mw: Floats  # by period and group
    loaded: Ints  # the places that can shed
    members: Sparse  # from each of those to its group
    relief_mva: Complexes  # by period: what 1 MW shed in its group takes off each of them

    @classmethod
    def of(cls, case: DsoCase, groups: int) -> Self:
        """At most this many groups."""
        layout = Layout.of(case)
        load_mva = layout.load_mva(case)
        load_mva[load_mva.real <= _LEAST_POWER_FACTOR * np.abs(load_mva)] = 0
        loaded = np.flatnonzero(load_mva.any(axis=0))
        buses, which = np.unique(layout.bus[loaded], return_inverse=True)
        count, rank = min(buses.size, groups), np.arange(buses.size)
        if UNIFORM < count < buses.size:
            rank = _depth_first_places(case.network)[buses].argsort().argsort()
        group, load_mva = rank[which] * count // max(buses.size, 1), load_mva[:, loaded]
        members = placement(group, count)
        size_mw = load_mva.real @ members
        # Where nothing can be shed the whole round's pattern stands in, so that it need not vary.
        relief_mva = np.tile(load_mva.sum(axis=0) / size_mw.sum(axis=0)[group], (len(size_mw), 1))
        sheds = case.config.load.shed_limit * size_mw[:, group] > 0
        np.divide(load_mva, size_mw[:, group], out=relief_mva, where=sheds)
        return cls(size_mw, loaded, members, relief_mva)

    @property
    def groups(self) -> int:
        return int(self.size_mw.shape[1])

    def worth(self, per_mw: Floats, per_mvar: Floats) -> Floats:
        """Of 1 MW shed in each group, from what each place's power is worth in each period."""
        relief = self.relief_mva
        each = per_mw[:, self.loaded] * relief.real + per_mvar[:, self.loaded] * relief.imag
        return np.asarray(each @ self.members)


class FirmLoads(FeederPart):
    """All the feeder's loads, which shed in at most `groups` groups."""

    def __init__(self, program: Program, case: DsoCase, groups: int) -> None:
        load, layout = case.config.load, Layout.of(case)
        shedding = self._shedding = Shedding.of(case, groups)
        shed = program.variables(shedding.groups, 0, load.shed_limit * shedding.size_mw)  # (23)
        self.total_shed_mw = shed.sum()
        each = shed @ shedding.members.T
        buses, which = np.unique(layout.bus[shedding.loaded], return_inverse=True)
        self._numbers, self._at_buses = (
            case.network.buses.number[buses].tolist(),
            placement(which, buses.size),
        )
        self._shed_mw = each * shedding.relief_mva.real

        self.controls = [shed]
        self.injection = self._shed_mw @ layout.mw_at(shedding.loaded)
        self.injection -= layout.from_mva(layout.load_mva(case))
        self.injection += each * shedding.relief_mva.imag @ layout.mvar_at(shedding.loaded)
        self.usd_per_hour = {"shedding": shed * load.shed_cost}
        self.counted_mw = {"shed": shed}

    def regrouped(self, shed_mw: Floats, finer: "FirmLoads") -> Floats:
        """The same shedding in other groups, each of which lies within one of these."""
        each_mw = (shed_mw @ self._shedding.members.T) * self._shedding.relief_mva.real
        return np.asarray(each_mw @ finer._shedding.members)

    def shed_mw(self, solution: Solution) -> dict[BusId, list[float]]:
        """By the number of each bus that sheds."""
        shed = zip(self._numbers, (solution[self._shed_mw] @ self._at_buses).T, strict=True)
        return {bus: listed(mw, 0) for bus, mw in shed if mw.max() > 1e-9}


def _depth_first_places(network: Network) -> Ints:
    """Where each bus comes in a walk that finishes one lateral before it starts the next."""
    start, end = (
        placement(bus, len(network.buses))
        for bus in (network.branches.from_bus, network.branches.to_bus)
    )
    order = depth_first_order(start.T @ end, network.reference, False, return_predecessors=False)
    return np.argsort(order)
