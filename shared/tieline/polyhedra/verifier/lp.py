"""The verifier's LPs, in HiGHS."""

import highspy
import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.errors import EmptyError, NumericalError
from tieline.polyhedra.system import System

_FINAL = (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kInfeasible)
# HiGHS can call a point optimal that is not, or that breaks a row. So an LP is tried warm and
# then cold in several ways, until it gives a feasible point that clears the result.
_OPTIONS = ("solver", "simplex_strategy", "simplex_scale_strategy")
_ATTEMPTS = [
    ["simplex", 1, 0],
    ["simplex", 1, 0],
    ["simplex", 4, 0],
    ["simplex", 1, 2],
    ["ipm", 1, 2],
]


def unit_rows(rows: Floats, rhs: Floats) -> tuple[Floats, Floats]:
    length = np.linalg.norm(rows, axis=1)
    length[length == 0] = 1.0
    return rows / length[:, None], rhs / length


class Lp:
    """A system in HiGHS, with one more column that bounds the distance to a given point."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._tolerance = tolerance
        rows, upper = unit_rows(np.vstack([system.A, system.Aeq]), np.r_[system.b, system.beq])
        lower = np.where(np.arange(len(upper)) < len(system.b), -np.inf, upper)
        n, self._keep = rows.shape[1], system.keep.astype(np.int32)
        near = np.eye(n)[system.keep]
        self._near = np.arange(len(rows), len(rows) + 2 * len(near), dtype=np.int32)
        self._rows, self._lower, self._upper = rows, lower, upper
        matrix = np.block(
            [
                [rows, np.zeros((len(rows), 1))],
                [np.vstack([near, -near]), -np.ones((2 * len(near), 1))],
            ]
        )
        free = np.full(len(self._near), np.inf)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("small_matrix_value", 1e-12)
        for kind in ("primal", "dual"):
            highs.setOptionValue(f"{kind}_feasibility_tolerance", 1e-10)
        highs.addVars(n + 1, np.r_[np.full(n, -np.inf), 0.0], np.full(n + 1, np.inf))
        row, column = np.nonzero(matrix)
        starts = np.searchsorted(row, np.arange(len(matrix)))
        highs.addRows(
            len(matrix),
            np.r_[lower, -free],
            np.r_[upper, free],
            len(row),
            starts,
            column,
            matrix[row, column],
        )

    def gap(self, row: Floats, bound: float) -> float:
        """How far the set reaches beyond ``row @ x <= bound``."""
        reach = -np.inf
        for first in range(len(_ATTEMPTS)):
            point = self.furthest(row, first)
            reach = np.inf if point is None else max(reach, float(row @ point - bound))
            if reach >= -0.1 * self._tolerance:
                break
        return reach

    def distance(self, x: Floats) -> float:
        least = np.inf
        for first in range(len(_ATTEMPTS)):
            nearest = self._minimise(np.r_[np.zeros(len(x)), 1.0], np.r_[x, -x], first)
            if nearest is not None:
                least = min(least, float(np.abs(nearest - x).max()))
            if least <= 0.1 * self._tolerance:
                break
        return least

    def furthest(self, direction: Floats, first: int = 0) -> Floats | None:
        """The ``x`` with the largest ``direction @ x``, or None if there is no limit."""
        return self._minimise(np.r_[-direction, 0.0], np.full(len(self._near), np.inf), first)

    def _minimise(self, cost: Floats, near: Floats, first: int) -> Floats | None:
        highs, status = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(len(cost), np.r_[self._keep, self._rows.shape[1]], cost)
        highs.changeRowsBounds(len(near), self._near, np.full(len(near), -np.inf), near)
        best, least = None, np.inf
        for attempt in _ATTEMPTS[first:] + _ATTEMPTS[1:first]:
            if attempt is not _ATTEMPTS[0]:
                highs.clearSolver()
            for option, value in zip(_OPTIONS, attempt, strict=True):
                highs.setOptionValue(option, value)
            highs.run()
            outcome = highs.getModelStatus()
            if outcome == status.kOptimal:
                z = np.array(highs.getSolution().col_value)[:-1]
                activity = self._rows @ z
                broken = np.maximum(activity - self._upper, self._lower - activity).max(initial=0.0)
                if broken < least:
                    best, least = z[self._keep], broken - 1e-14 * np.abs(z).max()
                if least <= 1e-3 * self._tolerance:
                    break
            elif outcome in _FINAL and attempt is not _ATTEMPTS[0]:
                break
        if least <= 0.1 * self._tolerance:
            return best
        if outcome in (status.kUnbounded, status.kUnboundedOrInfeasible):
            return None
        if outcome == status.kInfeasible:
            raise EmptyError("the set is empty: no point satisfies all the constraints")
        raise NumericalError(f"HiGHS could not solve one of the verifier's LPs: {outcome.name}")
