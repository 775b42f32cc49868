"""The iterative baselines. Both start from the DSOs' best days at the call's indicative prices.

Benders decomposition: the TSO sends tie schedules, and each DSO replies with its cost there and
its gradient. A DSO may miss a schedule at `PENALTY` USD/MWh, which stands in for feasibility
cuts, and a schedule counts even if it is missed. Each step stays in a box around the best schedule
so far, which saves most of the iterations.

Dantzig-Wolfe decomposition: the TSO sends prices, each DSO replies with its best day and that day's
cost, and the TSO mixes the days so far. It may miss a mixture at the same penalty.

Every LP starts from its last basis.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Floats
from tieline.grid import DsoCase, FederationCase
from tieline.lp import Program, PtdfForm, Solution, Variables
from tieline_dso.model import PER_BUS, FeederProgram, TieLimits
from tieline_tso.model import Transmission, TransmissionNetwork, pre_dispatch

PENALTY = 100.0  # above every nodal price of the bundled cases, and no higher than it need be
_EITHER_WAY = np.array([[1.0], [-1.0]])
SHRINK, SMALLEST_STEP_MW = 0.5, 0.03


class _Dso:
    def __init__(self, case: DsoCase, tie: TieLimits) -> None:
        self._free, feeder = (FeederProgram(case, tie, groups=PER_BUS) for _ in range(2))
        self._program = program = feeder.program
        self._asked, missed = program.variables(1, 0, 0), program.variables(2, 0, np.inf)
        first = len(program.row_names)
        program.require("asked", feeder.tie_mw + missed @ _EITHER_WAY - self._asked, 0, 0)
        self._rows = slice(first, first + program.periods)
        program.minimise(feeder.costs.usd, missed * (PENALTY * feeder.hours))

    def cost_of(self, tie_mw: Floats) -> tuple[float, Floats]:
        self._program.bound(self._asked, tie_mw[:, None], tie_mw[:, None])
        solution = _solved(self._program)
        return solution.objective, solution.duals[self._rows]

    def best_at(self, prices: ArrayLike) -> tuple[float, Floats]:
        solution = self._free.best_at(prices)
        assert solution
        return float(solution[self._free.costs.usd].sum()), solution[self._free.tie_mw][:, 0]


def _sides(federation: FederationCase) -> tuple[list[_Dso], list[TieLimits], list[list[float]]]:
    tso, cases = federation.tso, {case.config.id: case for case in federation.dsos}
    links, prices = tso.config.dso, pre_dispatch(tso).prices
    limits = [TieLimits.agreed(cases[k.id], k.import_mw, k.export_mw) for k in links]
    dsos = [_Dso(cases[link.id], tie) for link, tie in zip(links, limits, strict=True)]
    return dsos, limits, [prices[link.id] for link in links]


def dantzig_wolfe(federation: FederationCase) -> Iterator[float]:
    """The total cost after each exchange of messages, without end."""
    tso, (dsos, _, prices) = federation.tso, _sides(federation)
    periods, hours, count = tso.profiles.periods, tso.profiles.period_hours, len(dsos)
    master = Program(periods)
    ties = master.variables(count, -np.inf, np.inf)
    over, under = (master.variables(count, 0, np.inf) for _ in range(2))
    master.require("mixture", over - under - ties, 0, 0)
    master.require("weights", ties[:1] * 0, 1, 1)
    grid = Transmission(master, tso, ties)
    PtdfForm(master, TransmissionNetwork(tso.network), grid.injection, batch=10)
    master.minimise(grid.costs.usd, (over + under) * (PENALTY * hours))
    while True:
        costs, days = zip(*map(_Dso.best_at, dsos, prices), strict=True)
        entries = np.zeros((len(master.row_names), count))
        entries[: (periods + 1) * count] = np.vstack(
            [*map(np.diag, np.transpose(days)), np.eye(count)]
        )
        master.solver.add_weights(sparse.csc_array(entries), np.array(costs))
        solution = _solved(master)
        yield solution.objective
        prices = (-solution.duals[: periods * count].reshape(periods, count).T / hours).tolist()


def benders(federation: FederationCase) -> Iterator[float]:
    """The total cost after each exchange of messages, without end."""
    tso, (dsos, limits, prices) = federation.tso, _sides(federation)
    links, master = tso.config.dso, Program(tso.profiles.periods)
    costs, days = zip(*map(_Dso.best_at, dsos, prices), strict=True)
    start = np.transpose(days)
    first = list(zip(costs, -tso.profiles.period_hours * np.array(prices), strict=True))
    ties = master.variables(len(links), start, start)
    bounds = master.add_columns(np.full(len(links), -1e7), np.full(len(links), np.inf))
    grid = Transmission(master, tso, ties)
    PtdfForm(master, TransmissionNetwork(tso.network), grid.injection, batch=10)
    master.minimise(grid.costs.usd, Variables(bounds[None]))
    lowest, highest = np.array(limits).T
    best_usd, centre, radius_mw = np.inf, start, 1.0
    while True:
        solution = _solved(master)
        total_usd = float(solution[grid.costs.usd].sum())
        replies = first or map(_Dso.cost_of, dsos, solution[ties].T)
        first = []
        for k, (cost_usd, gradient) in enumerate(replies):
            tie_mw = solution[ties][:, k]
            cut = Variables(np.append(ties.index[:, k], bounds[k])[None]) * np.append(-gradient, 1)
            master.require("cut", cut.sum(), cost_usd - gradient @ tie_mw, np.inf)
            total_usd += cost_usd
        yield total_usd
        if total_usd < best_usd:
            best_usd, centre, radius_mw = total_usd, solution[ties], min(2 * radius_mw, 20.0)
        else:
            radius_mw = max(SHRINK * radius_mw, SMALLEST_STEP_MW)
        box = (centre - radius_mw, centre + radius_mw)
        master.bound(ties, *(side.clip(lowest, highest) for side in box))


def _solved(program: Program) -> Solution:
    if (solution := program.solve()) is None:
        raise RuntimeError("the baseline needs a feasible case")
    return solution
