"""What the TSO expects of prices before it has any offer. The calls carry it."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid import TsoCase
from tieline.lp import Program, Variables
from tieline.protocol.call import PEAK_OVER_PRICES
from tieline_tso.model.clearing import add_grid, held_mw
from tieline_tso.model.report import tie_prices

# USD/MWh for power that the grid cannot do without, unless its own shedding costs more. It is above
# the usual cost of a DSO's shedding, so that a feeder plans to give all that it has.
_SCARCITY_PRICE = 2000.0


class Outlook(NamedTuple):
    """By DSO: its indicative prices, and the peak price if that is far above them."""

    prices: dict[str, list[float]]
    peak_prices: dict[str, float]


def outlook(case: TsoCase) -> Outlook:
    """The nodal prices of two pre-dispatches: with the ties at their fallbacks, and at most import.

    If the grid cannot run on the fallbacks, the ties may leave them: to import for nothing, and to
    export at a scarcity price. If that fails too, there are no prices.
    """
    links = case.config.dso
    scarcity = max(_SCARCITY_PRICE, 2 * case.config.load.shed_cost)
    held = held_mw(case, [], {})
    most, least = np.array([[k.import_mw for k in links], [-k.export_mw for k in links]])
    program = Program(case.profiles.periods)
    planned, relief = (program.variables(len(links), 0, 0) for _ in range(2))
    grid, flow = add_grid(program, case, planned - relief)
    program.minimise(grid.costs.usd, relief * (scarcity * case.profiles.period_hours))

    def prices_with(*ranges: tuple[Variables, Floats, Floats]) -> dict[str, list[float]]:
        for own in ranges:
            program.bound(*own)
        if (solution := program.solve()) is None:
            return {}
        return tie_prices(case, flow.withdrawal_costs(solution) / case.profiles.period_hours)

    usual = prices_with((planned, held, held))
    stressed = prices_with((planned, most, most))
    usual = usual or prices_with((planned, held, most), (relief, 0 * held, held - least))
    peaks = {link.id: max(stressed.get(link.id, [scarcity])) for link in links}
    expected = {dso: PEAK_OVER_PRICES * max(*own, 0) for dso, own in usual.items()}
    return Outlook(usual, {dso: peak for dso, peak in peaks.items() if peak > expected.get(dso, 0)})
