"""Reads a solved transmission grid into a `Clearing`."""

from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid import TsoCase
from tieline.lp import Solution
from tieline.protocol import Horizon
from tieline_tso.model.flows import Flows
from tieline_tso.model.results import Clearing, DcLine, Line, Plant, Unit
from tieline_tso.model.transmission import Transmission


class Solved(NamedTuple):
    case: TsoCase
    grid: Transmission
    flow: Flows
    solution: Solution
    losses_mw: Floats | float = 0.0  # by period and bus

    @property
    def flow_mw(self) -> Floats:
        return self.flow.loading(self.solution).flow_mw


def report(
    solved: Solved,
    tie_mw: Floats,
    promised_usd: dict[str, float],
    points: dict[str, list[list[float]]],
) -> Clearing:
    """The dispatch, by the names and bus numbers of the TSO's own files."""
    case, grid, flow, solution, losses_mw = solved
    config, units = case.config, case.network.generators
    numbers = case.network.buses.number.tolist()
    prices = flow.nodal_prices_usd(solution) / case.profiles.period_hours
    dsos = [link.id for link in config.dso]
    runs, limited = grid.available.unit_mw > 0, np.isfinite(grid.available.unit_mw).T
    output_mw = solution[grid.output_mw].clip(units.p_min_mw, units.p_max_mw) * runs
    plants = [
        _by_item(solution[mw]) for mw in (grid.renewables.output_mw, grid.renewables.curtailed_mw)
    ]
    shed = zip(numbers, _by_item(solution[grid.shed_mw].clip(0)), strict=True)
    return Clearing(
        tso=config.id,
        horizon=Horizon.of(case.profiles),
        exchange_price=config.exchange_price,
        totals=grid.costs.totals(solution),
        tie_mw=dict(zip(dsos, (tie_mw.T + 0.0).tolist(), strict=True)),
        tie_prices=tie_prices(case, prices),
        promised_usd=promised_usd,
        points=points,
        load_mw=(grid.load_mw + case.network.buses.shunt_mw).sum(axis=1).tolist(),
        units=[
            Unit(
                row=units.row[k] + 1,
                bus=numbers[units.bus[k]],
                p_mw=mw,
                outage_periods=np.flatnonzero(limited[k]).tolist(),
            )
            # A later round starts from these, and may need a whole ramp from them.
            for k, mw in enumerate(_by_item(output_mw, 10))
        ],
        renewables=[
            Plant(id=plant.id, bus=plant.bus, p_mw=mw, curtailed_mw=curtailed)
            for plant, mw, curtailed in zip(config.renewable, *plants, strict=True)
        ],
        shed_mw={bus: mw for bus, mw in shed if any(mw)},
        lines=_lines(solved),
        prices=dict(zip(numbers, _by_item(prices), strict=True)),
        end_mw=_end_mw(case, output_mw[-1]),
        cost_usd=_by_item(solution[grid.usd], 9)[0],
        outages=grid.available.outages,
        dc_lines=_dc_lines(solved),
        settlement=config.settlement,
        losses_mw=_by_item(np.sum(losses_mw, axis=1)) if config.model.losses else None,
        overload_usd=grid.overload_usd(solution),
    )


def tie_prices(case: TsoCase, nodal_prices: Floats) -> dict[str, list[float]]:
    """Those at each DSO's bus."""
    at_ties = nodal_prices[:, [case.network.bus_index(link.bus) for link in case.config.dso]]
    return dict(zip((link.id for link in case.config.dso), _by_item(at_ties, 9), strict=True))


def _lines(solved: Solved) -> list[Line]:
    branches, numbers = solved.case.network.branches, solved.case.network.buses.number
    flow_mw, congested, _ = solved.flow.loading(solved.solution)
    limited = np.isfinite(solved.grid.available.branch_mw)
    limit_mw = np.minimum(branches.rating_mva, solved.grid.available.branch_mw)
    overload_mw = _by_item((np.abs(flow_mw) - limit_mw).clip(0), 4)
    return [
        Line(
            from_bus=numbers[branches.from_bus[k]],
            to_bus=numbers[branches.to_bus[k]],
            rating_mw=branches.rating_mva[k] if np.isfinite(branches.rating_mva[k]) else None,
            flow_mw=mw,
            congested_periods=np.flatnonzero(congested[:, k]).tolist(),
            row=branches.row[k] + 1,
            outage_periods=np.flatnonzero(limited[:, k]).tolist(),
            overload_mw=overload_mw[k] if any(overload_mw[k]) else None,
        )
        for k, mw in enumerate(_by_item(flow_mw))
    ]


def _dc_lines(solved: Solved) -> list[DcLine]:
    lines, numbers = solved.case.network.dc_lines, solved.case.network.buses.number
    flow_mw = _by_item(solved.solution[solved.grid.dc_mw]) if solved.grid.dc_mw else []
    return [
        DcLine(
            row=lines.row[k] + 1,
            from_bus=numbers[lines.from_bus[k]],
            to_bus=numbers[lines.to_bus[k]],
            rating_mw=max(lines.p_max_mw[k], -lines.p_min_mw[k]),
            flow_mw=mw,
        )
        for k, mw in enumerate(flow_mw)
    ]


def _end_mw(case: TsoCase, last_mw: Floats) -> list[float]:
    """The last outputs by row of the network's file, with 0 for a unit out of service."""
    units = case.network.generators
    by_row = np.zeros(case.network.generator_rows or units.row.max(initial=-1) + 1)
    by_row[units.row] = last_mw
    return list(by_row.tolist())


def _by_item(values: Floats, decimals: int = 6) -> Any:
    """A list over periods for each item, without the solver's rounding noise."""
    return (values.T.round(decimals) + 0.0).tolist()
