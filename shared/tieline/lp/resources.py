"""What both operators' problems have in common: renewables, and costs by kind."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from tieline.arrays import Sparse
from tieline.grid import DsoCase, Network, TsoCase
from tieline.grid.case.config import DsoLink
from tieline.grid.devices import Device
from tieline.lp.circuit import placement
from tieline.lp.expression import Expression, hstack
from tieline.lp.program import Program, Solution
from tieline.protocol import Totals


def at_buses(network: Network, items: Sequence[Device | DsoLink]) -> Sparse:
    """The matrix that adds the power of each device or tie to its bus."""
    return placement([network.bus_index(item.bus) for item in items], len(network.buses))


class Renewables:
    """An operator's renewable plants, which may be curtailed: (8) and (22)."""

    def __init__(self, program: Program, case: TsoCase | DsoCase) -> None:
        plants = case.config.renewable
        series = [plant.capacity_mw * case.profiles[plant.profile] for plant in plants]
        available_mw = np.reshape(series, (len(plants), program.periods)).T
        available_mw = available_mw.clip(0, [plant.rating_mva or np.inf for plant in plants])
        self.curtailed_mw = program.variables(len(plants), 0, available_mw)
        self.output_mw = available_mw - self.curtailed_mw
        self.usd_per_hour = self.curtailed_mw * [plant.curtail_cost for plant in plants]


class Costs:
    """An operator's cost, (1) or (11). The exchange is a transfer, and so is left out.

    Each rate and each power comes with its kind in `Totals`, such as `generation` or `shed`.
    """

    def __init__(
        self,
        hours: float,
        usd_per_hour: Iterable[tuple[str, Expression]],
        counted_mw: Iterable[tuple[str, Expression]],
    ) -> None:
        self._usd = [(f"{kind}_usd", rate.sum() * hours) for kind, rate in usd_per_hour]
        self._mwh = [(f"{kind}_mwh", mw * hours) for kind, mw in counted_mw]
        self.usd = hstack([usd for _, usd in self._usd]).sum()

    def by_period(self, solution: Solution) -> list[float]:
        """The whole cost of each period, in USD."""
        return list((solution[self.usd][:, 0].round(9) + 0.0).tolist())

    def totals(self, solution: Solution) -> Totals:
        """The sums over the horizon."""
        sums: dict[str, float] = defaultdict(float)
        for name, usd in self._usd:
            sums[name] += float(solution[usd].sum())
        for name, mwh in self._mwh:
            sums[name] += float(solution[mwh].round(9).clip(0).sum())
        return Totals(**sums)
