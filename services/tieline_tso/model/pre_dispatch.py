"""Pre-dispatch: the nodal prices (LMPs) that the TSO expects before it has any offer."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tieline.arrays import Floats
from tieline.grid import TsoCase
from tieline.lp import Program, Variables
from tieline.protocol import PriceRange
from tieline.protocol.call import MAX_RANGE_STEPS, MAX_RANGE_VALUES, PEAK_OVER_PRICES
from tieline_tso.model.clearing import add_grid
from tieline_tso.model.given import held_mw
from tieline_tso.model.losses import losses_at_buses_mw
from tieline_tso.model.report import tie_prices

# USD/MWh for power that the grid cannot do without, unless its own shedding costs more. It is above
# the usual cost of a DSO's shedding, so that a feeder plans to give all that it has.
_SCARCITY_PRICE = 2000.0
_CENT = 0.01

Prices = dict[str, list[float]]  # by DSO


class PreDispatch(NamedTuple):
    """By DSO: its indicative prices, the peak price if that is far above them, and their range."""

    prices: Prices
    peak_prices: dict[str, float]
    ranges: Mapping[str, PriceRange] = {}


def pre_dispatch(case: TsoCase, last_prices: Mapping[str, Floats] | None = None) -> PreDispatch:
    """The nodal prices of pre-dispatches: with the ties at their fallbacks, and across their range.

    If the grid cannot run on the fallbacks, the ties may leave them: to import for nothing, and to
    export at a scarcity price. If that fails too, there are no prices. `last_prices` are those of
    earlier rounds, with NaN where there are none.
    """
    links, hours = case.config.dso, case.profiles.period_hours
    scarcity = max(_SCARCITY_PRICE, 2 * case.config.load.shed_cost)
    held = held_mw(case, [], {})
    most, least = np.array([[k.import_mw for k in links], [-k.export_mw for k in links]])
    program = Program(case.profiles.periods)
    planned, relief, refused = (program.variables(len(links), 0, 0) for _ in range(3))
    grid, flow = add_grid(program, case, planned - relief + refused, _losses_mw(case, held))
    usd = grid.usd + (relief + refused).sum() * (scarcity * hours)
    program.minimise(usd)

    def prices_with(*ranges: tuple[Variables, Floats, Floats]) -> Prices:
        for bounds in ranges:
            program.bound(*bounds)
        if (solution := program.solve()) is None:
            return {}
        return tie_prices(case, flow.nodal_prices_usd(solution) / hours)

    usual = prices_with((planned, held, held))
    stressed = prices_with((planned, most, most))
    usual = usual or prices_with((planned, held, most), (relief, 0 * held, held - least))
    peaks = {link.id: max(stressed.get(link.id, [scarcity])) for link in links}
    expected = {dso: PEAK_OVER_PRICES * max(*at_tie, 0) for dso, at_tie in usual.items()}
    peaks = {dso: peak for dso, peak in peaks.items() if peak > expected.get(dso, 0)}

    ties_mw, at_levels, costs_usd = np.linspace(most, least, MAX_RANGE_STEPS), [], []
    for mw in ties_mw if usual else ():
        ranges = (planned, mw, mw), (relief, 0 * mw, mw - least), (refused, 0 * mw, most - mw)
        if found := prices_with(*ranges):
            at_levels.append([*found.values()])
            costs_usd.append(usd.at(program.solver.x)[:, 0])
    steps = None
    if len(at_levels) == len(ties_mw):
        steps = _Steps.of(
            ties_mw[::-1], np.array(at_levels[::-1]), np.array(costs_usd[::-1]) / hours
        )
    ranges_by_dso = {
        dso: _price_range(prices, steps and steps.of_dso(k), (last_prices or {}).get(dso))
        for k, (dso, prices) in enumerate(usual.items())
    }
    return PreDispatch(
        usual,
        peaks,
        {dso: price_range for dso, price_range in ranges_by_dso.items() if price_range},
    )


def _losses_mw(case: TsoCase, held_mw: Floats) -> Floats | float:
    """Those of a lossless dispatch at the fallbacks, which is near enough for prices."""
    if not case.config.model.losses:
        return 0.0
    program = Program(case.profiles.periods)
    grid, flow = add_grid(program, case, program.variables(len(case.config.dso), held_mw, held_mw))
    program.minimise(grid.usd)
    solution = program.solve()
    return losses_at_buses_mw(case.network, flow.loading(solution).flow_mw) if solution else 0.0


class _Steps(NamedTuple):
    """A staircase of prices, by step, DSO and period."""

    prices: Floats
    up_to_mw: Floats

    @classmethod
    def of(cls, ties_mw: Floats, prices: Floats, usd_per_hour: Floats) -> Self:
        """From pre-dispatches at rising tie powers.

        Between two of them the price is taken to step once, where their tangents to the cost meet.
        """
        moves_mw = np.diff(ties_mw, axis=0)[:, :, None]
        before, after = ((side * moves_mw).sum(axis=1) for side in (prices[:-1], prices[1:]))
        share = (after - np.diff(usd_per_hour, axis=0)) / (after - before).clip(1e-6)
        share = np.where(after - before > 1e-6, share.clip(0, 1), 0.0)
        return cls(prices, ties_mw[:-1, :, None] + share[:, None] * moves_mw)

    def of_dso(self, place: int) -> "_Steps":
        """Without the steps that change no price."""
        prices, up_to_mw = self.prices[:, place], self.up_to_mw[:, place]
        changes = np.abs(np.diff(prices, axis=0)).max(axis=1) >= _CENT
        return _Steps(prices[np.append(True, changes)], up_to_mw[changes])


def _price_range(
    prices: list[float], steps: _Steps | None, last: Floats | None
) -> PriceRange | None:
    """None if it would say nothing."""
    keys: dict[str, Any] = {}
    if steps and len(steps.up_to_mw):
        keys["shifts"] = [_course(step - prices, 2) for step in steps.prices]
        keys["up_to_mw"] = [_course(step, 3) for step in steps.up_to_mw]
    if last is not None and any(shifts := _course(np.nan_to_num(last - prices), 2)):
        keys["last_round"] = shifts
    return PriceRange(**keys) if keys else None


def _course(values: Floats, decimals: int) -> list[float]:
    """As means over several periods, if there are many."""
    part = np.arange(values.size) * min(values.size, MAX_RANGE_VALUES) // values.size
    means = np.bincount(part, values) / np.bincount(part)
    return list((means.round(decimals) + 0.0).tolist())
