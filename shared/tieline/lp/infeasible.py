"""Says in which period, and by which kind of limit, a program is infeasible."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from tieline.errors import InfeasibleError
from tieline.lp.program import Program
from tieline.lp.solver import Solver

Wording = Mapping[str, tuple[str, str]]


def explain(program: Program, subject: str, wording: Wording) -> InfeasibleError:
    """The error for a program that `solve` found infeasible.

    `wording` maps each family of rows that may be blamed, most specific first, to the text for a
    row that falls short and for one that is exceeded. The blame goes to the first family whose
    relaxation alone gives a feasible point, or else to the first such run of families.
    """
    names = list(wording)
    alone = [[name] for name in names]
    for families in alone + [names[:count] for count in range(2, len(names) + 1)]:
        rows = np.flatnonzero(np.isin(program.row_names, families))
        if rows.size and (breach := _first_breach(program, rows)):
            row, exceeded = breach
            cause = wording[program.row_names[row]][exceeded]
            return infeasible_in(program, subject, program.row_periods[row], cause)
    return InfeasibleError(f"{subject} has no feasible dispatch: its limits contradict each other")


def infeasible_in(program: Program, subject: str, period: int, cause: str) -> InfeasibleError:
    """The error that blames a period, counted from 0."""
    when = f"period {period + 1} of {program.periods}"
    return InfeasibleError(f"{subject} has no feasible dispatch in {when}: {cause}")


def _first_breach(program: Program, rows: np.ndarray) -> tuple[int, bool] | None:
    """Break these rows as little and as late as possible. Which breaks first, and is it above?"""
    old, elastic = program.solver, Solver()
    rows = np.tile(rows, 2)
    signs = np.repeat([1.0, -1.0], rows.size // 2)
    shape = (old.row_lower.size, rows.size)
    slack = sparse.csr_array((signs, (rows, np.arange(rows.size))), shape=shape)
    periods = np.array(program.row_periods)[rows]
    elastic.add_columns(old.lower, old.upper)
    elastic.add_columns(np.zeros(rows.size), np.full(rows.size, np.inf))
    elastic.add_rows(sparse.hstack([old.matrix, slack], format="csr"), old.row_lower, old.row_upper)
    elastic.set_cost(np.append(np.zeros(old.cost.size), 2 - periods / program.periods))
    if not elastic.run():
        return None
    amount = elastic.x[old.cost.size :]
    broken = np.flatnonzero(amount >= 1e-4 * amount.max())
    first = broken[np.argmin(periods[broken])]
    return int(rows[first]), bool(signs[first] < 0)
