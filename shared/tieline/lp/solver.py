"""HiGHS, warm-started, with every optimum checked before it is believed."""

from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.errors import TielineError
from tieline.lp.expression import stacked, widened

_PRIMAL_RESIDUAL = 2e-6
_DUAL_RESIDUAL = 1e-6
_RELATIVE_GAP = 1e-7
_STATUS = highspy.HighsModelStatus
NO_POINT = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
OPTIONS: dict[str, object] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "small_matrix_value": 1e-12,
}
# On a small or warm program, presolve, scaling and the weights of steepest edge take longer than
# they save.
QUICK: dict[str, object] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}
_USUAL: dict[str, object] = {"presolve": "choose"}
_SCALED: dict[str, object] = {"simplex_scale_strategy": 2}
# What to change for each further attempt from scratch. Zero threads accepts the scheduler that
# another user of HiGHS may have started in this thread.
_COLD_STARTS: tuple[dict[str, object], ...] = (
    {"threads": 0, "presolve": "choose"},
    {"threads": 0, "presolve": "off"},
    {"presolve": "choose", "solver": "ipm"},
    {"presolve": "off", "solver": "ipm"},
)


def configure(highs: highspy.Highs, options: dict[str, object]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def from_scratch(
    highs: highspy.Highs,
    attempt: Callable[[], object],
    is_sound: Callable[[], bool] = lambda: True,
    *,
    doubted: bool = False,
) -> bool | None:
    """Whether there is an optimum, or None if no way tells. The caller restores its options.

    Presolve takes some badly scaled programs for infeasible, so a run without it must agree, or at
    least find no point. `doubted` says that presolve has just given that verdict.
    """
    for options in _COLD_STARTS[doubted:]:
        configure(highs, options | _SCALED)
        highs.clearSolver()
        status = attempt()
        if status == _STATUS.kOptimal and is_sound():
            return True
        if status in NO_POINT and options["presolve"] == "off":
            return False
        doubted = doubted or status in NO_POINT
    return False if doubted else None


class SolverError(TielineError):
    """HiGHS found neither an optimum that passes the checks nor that there is none."""


def require_numbers(*arrays: Floats) -> None:
    """HiGHS passes over a NaN, and reports an optimum of some other program."""
    if any(np.isnan(array).any() for array in arrays):
        raise SolverError("the LP solver refused the model: a number in it is out of range (NaN)")


class Solver:
    """Minimises `cost @ x` over `lower <= x <= upper`, `row_lower <= matrix @ x <= row_upper`.

    The programs here are bounded, so one without an optimum is infeasible. `quick` is for a small
    one whose rows are scaled already.
    """

    def __init__(self, *, quick: bool = False) -> None:
        self.cost = self.lower = self.upper = self.row_lower = self.row_upper = np.zeros(0)
        self.x = self.duals = np.zeros(0)
        self._blocks: list[Sparse] = [sparse.csr_array((0, 0))]
        self._highs, self._options = highspy.Highs(), QUICK if quick else _USUAL
        configure(self._highs, OPTIONS | self._options)

    @property
    def matrix(self) -> Sparse:
        if len(self._blocks) > 1:
            self._blocks = [stacked(self._blocks)]
        return widened(self._blocks[0], self.cost.size)

    def add_columns(self, lower: Floats, upper: Floats) -> None:
        require_numbers(lower, upper)
        self._accept(self._highs.addVars(lower.size, lower, upper))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost = np.append(self.cost, np.zeros(lower.size))

    def add_weights(self, matrix: sparse.csc_array, cost: Floats) -> None:
        """Add columns from 0 to 1 that have a cost, and entries in the rows so far."""
        require_numbers(matrix.data, cost)
        lower, upper = np.zeros(cost.size), np.ones(cost.size)
        parts = (matrix.indptr[:-1], matrix.indices, matrix.data)
        self._accept(self._highs.addCols(cost.size, cost, lower, upper, matrix.nnz, *parts))
        self._blocks = [sparse.hstack([self.matrix, matrix.tocsr()], format="csr")]
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost = np.append(self.cost, cost)

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> None:
        matrix.sum_duplicates()
        require_numbers(matrix.data, lower, upper)
        parts = (matrix.indptr[:-1], matrix.indices, matrix.data)
        self._accept(self._highs.addRows(lower.size, lower, upper, matrix.nnz, *parts))
        self._blocks.append(matrix)
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)

    def set_cost(self, cost: Floats) -> None:
        require_numbers(cost)
        changed = np.flatnonzero(cost != self.cost)
        self._accept(self._highs.changeColsCost(changed.size, changed, cost[changed]))
        self.cost = cost

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        require_numbers(lower, upper)
        self._accept(self._highs.changeColsBounds(columns.size, columns, lower, upper))
        self.lower[columns], self.upper[columns] = lower, upper

    def forget(self) -> None:
        """Let the next run start from nothing."""
        self._highs.clearSolver()

    def run(self) -> bool:
        """Solve from the last basis, into `x` and `duals`. False if there is no feasible point."""
        is_presolved = self.x.size == 0 and self._options is _USUAL
        status = self._attempt()
        if status == _STATUS.kOptimal:
            return True
        return self.run_cold(doubted=status in NO_POINT and is_presolved)

    def run_cold(self, *, doubted: bool = False) -> bool:
        """Solve from scratch, until the answer passes the checks. See `from_scratch`."""
        try:
            feasible = from_scratch(self._highs, self._attempt, self.is_optimal, doubted=doubted)
        finally:
            configure(self._highs, self._options | {"solver": "simplex"})
        if feasible is not None:
            return feasible
        status = self._highs.getModelStatus()
        raise SolverError(
            f"the LP solver gave no reliable answer ({self._highs.modelStatusToString(status)}); "
            "the data may span too many orders of magnitude"
        )

    def is_optimal(self) -> bool:
        """Check `x` and `duals` against the program itself: feasibility and complementarity."""
        matrix, count = self.matrix, self.duals.size
        rows, columns = np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.indices
        terms = matrix.data * self.x[columns]  # On small programs this beats sparse products.
        value = np.append(self.x, np.bincount(rows, terms, count))
        size = np.append(np.abs(self.x), np.bincount(rows, np.abs(terms), count))
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        if np.any(np.maximum(lower - value, value - upper) > _PRIMAL_RESIDUAL + 1e-9 * size):
            return False
        paid = np.bincount(columns, matrix.data * self.duals[rows], self.cost.size)
        dual = np.append(self.cost - paid, self.duals)
        slack = np.abs(np.where(dual > 0, value - lower, upper - value))
        # Rounding leaves small duals on columns and rows that are far from their bounds. So such a
        # dual counts over its own size only, and any larger one over the largest size of any.
        scale = np.bincount(columns, np.abs(matrix.data * self.duals[rows]), self.cost.size)
        scale = np.append(np.abs(self.cost) + scale, np.abs(self.duals))
        clear = (np.abs(dual) - _DUAL_RESIDUAL * (1 + scale)).clip(0)
        gap = (np.abs(dual) - clear) @ np.minimum(slack, 1 + size)
        gap += clear @ np.minimum(slack, 1 + size.max(initial=0))
        return bool(gap <= _RELATIVE_GAP * (1e3 + np.abs(self.cost) @ np.abs(self.x)))

    def _attempt(self) -> object:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _STATUS.kOptimal:
            solution = self._highs.getSolution()
            self.x, self.duals = np.array(solution.col_value), np.array(solution.row_dual)
        return status

    @staticmethod
    def _accept(status: object) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("the LP solver refused the model: a number in it is out of range")
