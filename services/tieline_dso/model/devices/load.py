"""The feeder's load, and its shedding at constant power factor: (23)."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from tieline.arrays import Floats, Ints, Sparse
from tieline.grid import DsoCase, Network
from tieline.lp import Program, Solution, placement
from tieline_dso.model.devices.base import Part, listed

UNIFORM, PER_BUS = 1, 2**31  # as numbers of groups


class Shedding(NamedTuple):
    """Groups of neighbouring loads, each of which sheds the same share at all its buses."""

    size_mw: Floats
    relief: Sparse  # the injections from 1 MW shed in each group
    loaded: Ints  # the buses that can shed
    members: Sparse  # from each of those to its group

    @classmethod
    def of(cls, network: Network, groups: int) -> Self:
        """At most this many groups."""
        load_mw, load_mvar = network.buses.load_mw, network.buses.load_mvar
        loaded, size = np.flatnonzero(load_mw > 0), load_mw.size
        count, rank = min(loaded.size, groups), np.arange(loaded.size)
        if UNIFORM < count < loaded.size:
            rank = _depth_first_places(network)[loaded].argsort().argsort()
        members = placement(rank * count // max(loaded.size, 1), count)
        size_mw = members.T @ load_mw[loaded]
        active = placement(loaded, 2 * size).multiply(load_mw[loaded, None])
        reactive = placement(size + loaded, 2 * size).multiply(load_mvar[loaded, None])
        relief = (members.T @ (active + reactive)).multiply(1 / size_mw[:, None]).tocsr()
        return cls(size_mw, relief, loaded, members)


class Loads(Part):
    """All the feeder's loads, which shed in at most `groups` groups."""

    def __init__(self, program: Program, case: DsoCase, groups: int) -> None:
        load, buses = case.config.load, case.network.buses
        level = load.scale * case.profiles[load.profile][:, None]
        size_mw, relief, loaded, self._members = Shedding.of(case.network, groups)
        shed = program.variables(size_mw.size, 0, load.shed_limit * level.clip(0) * size_mw)  # (23)
        self._to_each_load = relief[:, loaded]
        self._numbers, self._shed_mw = buses.number.tolist(), shed @ relief[:, : len(buses)]

        self.controls = [shed]
        self.injection = shed @ relief - level * np.concatenate([buses.load_mw, buses.load_mvar])
        self.usd_per_hour = {"shedding": shed * load.shed_cost}
        self.counted_mw = {"shed": shed}

    def regrouped(self, shed_mw: Floats, finer: "Loads") -> Floats:
        """The same shedding in other groups, each of which lies within one of these."""
        return np.asarray(shed_mw @ self._to_each_load @ finer._members)

    def shed_mw(self, solution: Solution) -> dict[int, list[float]]:
        """By the number of each bus that sheds."""
        shed = zip(self._numbers, solution[self._shed_mw].T, strict=True)
        return {bus: listed(mw, 0) for bus, mw in shed if mw.max() > 1e-9}


def _depth_first_places(network: Network) -> Ints:
    """Where each bus comes in a walk that finishes one lateral before it starts the next."""
    start, end = (
        placement(bus, len(network.buses))
        for bus in (network.branches.from_bus, network.branches.to_bus)
    )
    order = depth_first_order(start.T @ end, network.reference, False, return_predecessors=False)
    return np.argsort(order)
