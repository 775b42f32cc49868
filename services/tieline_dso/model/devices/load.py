"""The feeder's load, and its shedding at constant power factor: (23)."""

import numpy as np

from tieline.arrays import Floats, Sparse
from tieline.grid import Buses, DsoCase
from tieline.lp import Program, Solution, placement
from tieline_dso.model.devices.base import Part, listed


class Loads(Part):
    """With `per_bus` each bus sheds on its own, and otherwise all shed the same share."""

    def __init__(self, program: Program, case: DsoCase, *, per_bus: bool) -> None:
        load, buses = case.config.load, case.network.buses
        level = load.scale * case.profiles[load.profile][:, None]
        sheddable_mw, relief = shedding_groups(buses, per_bus=per_bus)
        most_mw = load.shed_limit * level.clip(0) * sheddable_mw
        shed = program.variables(sheddable_mw.size, 0, most_mw)  # (23)
        self._numbers, self._shed_mw = buses.number.tolist(), shed @ relief[:, : len(buses)]

        self.controls = [shed]
        self.injection = shed @ relief - level * np.concatenate([buses.load_mw, buses.load_mvar])
        self.usd_per_hour = {"shedding": shed * load.shed_cost}
        self.counted_mw = {"shed": shed}

    def shed_mw(self, solution: Solution) -> dict[int, list[float]]:
        """By the number of each bus that sheds."""
        shed = zip(self._numbers, solution[self._shed_mw].T, strict=True)
        return {bus: listed(mw, 0) for bus, mw in shed if mw.max() > 1e-9}


def shedding_groups(buses: Buses, *, per_bus: bool) -> tuple[Floats, Sparse]:
    """The load of each group that sheds together, and the injections from 1 MW shed there."""
    load_mw, load_mvar, size = buses.load_mw, buses.load_mvar, len(buses)
    loaded = np.flatnonzero(load_mw > 0)
    count = loaded.size if per_bus else min(loaded.size, 1)
    groups = placement(np.arange(loaded.size) * per_bus, count)
    size_mw = groups.T @ load_mw[loaded]
    active = placement(loaded, 2 * size).multiply(load_mw[loaded, None])
    reactive = placement(size + loaded, 2 * size).multiply(load_mvar[loaded, None])
    return size_mw, (groups.T @ (active + reactive)).multiply(1 / size_mw[:, None]).tocsr()
