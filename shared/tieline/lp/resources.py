"""What both operators' problems have in common: renewables, and costs by kind."""

from collections.abc import Sequence

import numpy as np

from tieline.grid import DsoCase, Network, TsoCase
from tieline.grid.config import DsoLink
from tieline.grid.devices import Device
from tieline.lp.circuit import placement
from tieline.lp.expression import Expression, Sparse, hstack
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
        self.curtailed_mw = program.variables(len(plants), 0, available_mw.clip(0))
        self.output_mw = available_mw - self.curtailed_mw
        self.injection = self.output_mw @ at_buses(case.network, plants)


class Costs:
    """An operator's cost, (1) or (11). The exchange is a transfer, and so is left out."""

    def __init__(
        self,
        case: TsoCase | DsoCase,
        renewables: Renewables,
        shed_mw: Expression,
        **usd_per_hour: Expression,
    ) -> None:
        config, hours = case.config, case.profiles.period_hours
        curtailed_mw = renewables.curtailed_mw
        usd_per_hour["curtailment"] = curtailed_mw * [p.curtail_cost for p in config.renewable]
        usd_per_hour["shedding"] = shed_mw * config.load.shed_cost
        self._usd = {f"{kind}_usd": rate.sum() * hours for kind, rate in usd_per_hour.items()}
        self._mwh = {"curtailed_mwh": curtailed_mw * hours, "shed_mwh": shed_mw * hours}
        self.usd = hstack(list(self._usd.values())).sum()

    def totals(self, solution: Solution) -> Totals:
        """The sums over the horizon."""
        return Totals(
            **{name: float(solution[usd].sum()) for name, usd in self._usd.items()},
            **{
                name: float(solution[mwh].round(9).clip(0).sum()) for name, mwh in self._mwh.items()
            },
        )
