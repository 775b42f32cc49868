"""The iterative baseline: Benders decomposition, with one cut for each DSO in each iteration.

The TSO sends tie schedules. Each DSO replies with its cost there and that cost's gradient. A DSO
may miss a schedule at `PENALTY` USD/MWh, which stands in for feasibility cuts. The first schedule
is the independent one, both sides warm-start, and a schedule counts even if a DSO must miss it.
Each step stays in a box around the best schedule so far, which saves most of the iterations.
"""

from collections.abc import Iterator

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, FederationCase
from tieline.lp import Eliminated, Program, Solution, Variables
from tieline_dso.model import PER_BUS, FeederProgram, TieLimits
from tieline_tso.model import Transmission, TransmissionNetwork

PENALTY = 100.0  # above every nodal price of the bundled cases, and no higher than it need be
SHRINK, SMALLEST_STEP_MW = 0.5, 0.03


class _Subproblem:
    def __init__(self, case: DsoCase, tie: TieLimits) -> None:
        feeder = FeederProgram(case, tie, groups=PER_BUS)
        self._program = program = feeder.program
        self._asked, missed = program.variables(1, 0, 0), program.variables(2, 0, np.inf)
        first = len(program.row_names)
        program.require(
            "asked", feeder.tie_mw + missed @ np.array([[1.0], [-1.0]]) - self._asked, 0, 0
        )
        self._rows = slice(first, first + program.periods)
        program.minimise(feeder.costs.usd, missed * (PENALTY * feeder.hours))

    def reply(self, tie_mw: Floats) -> tuple[float, Floats]:
        self._program.bound(self._asked, tie_mw[:, None], tie_mw[:, None])
        solution = _solved(self._program)
        return solution.objective, solution.duals[self._rows]


def benders(federation: FederationCase, start_mw: dict[str, list[float]]) -> Iterator[float]:
    """The total cost of each iteration's schedules, without end."""
    tso, cases = federation.tso, {case.config.id: case for case in federation.dsos}
    links = tso.config.dso
    limits = [TieLimits.agreed(cases[k.id], k.import_mw, k.export_mw) for k in links]
    dsos = [_Subproblem(cases[link.id], tie) for link, tie in zip(links, limits, strict=True)]
    master = Program(tso.profiles.periods)
    start = np.transpose([start_mw[link.id] for link in links])
    ties = master.variables(len(links), start, start)
    bounds = master.add_columns(np.full(len(links), -1e7), np.full(len(links), np.inf))
    grid = Transmission(master, tso, ties)
    Eliminated(master, TransmissionNetwork(tso.network), grid.injection, batch=10)
    master.minimise(grid.costs.usd, Variables(bounds[None]))
    lowest, highest = np.array(limits).T
    best_usd, centre, radius_mw = np.inf, start, 1.0
    while True:
        solution = _solved(master)
        total_usd = float(solution[grid.costs.usd].sum())
        for k, (dso, tie_mw) in enumerate(zip(dsos, solution[ties].T, strict=True)):
            cost_usd, gradient = dso.reply(tie_mw)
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
