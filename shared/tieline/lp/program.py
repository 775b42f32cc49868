"""A linear program over periods: named families of rows, some of them added only when violated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.lp.expression import Expression, Variables
from tieline.lp.solver import Solver

VIOLATION = 1e-7  # of a lazy row, as HiGHS's own tolerance for the other rows


@dataclass(frozen=True)
class Solution:
    """An optimum. `solution[expression]` is the value of an expression there."""

    x: Floats
    duals: Floats
    objective: float

    def __getitem__(self, expression: Expression) -> Floats:
        return expression.at(self.x)


class Program:
    """Variables, rows and an objective. It can be changed and solved again from the last basis.

    Each function in `lazy` is given the program and a candidate optimum, and adds rows that the
    candidate violates. It must not keep the program: the cycle would leave a network's factors to
    the garbage collector, and SuperLU leaks them when they are freed on another thread.
    """

    def __init__(self, periods: int, *, quick: bool = False) -> None:
        self.periods = periods
        self.solver = Solver(quick=quick)
        self.lazy: list[Callable[[Program, Floats], None]] = []
        self.row_names: list[str] = []
        self.row_periods: list[int] = []
        self._offset = 0.0
        self.add_columns(np.zeros(1), np.zeros(1))  # HiGHS does not judge rows without a column

    def variables(self, items: int, lower: ArrayLike, upper: ArrayLike) -> Variables:
        """New variables: `items` of them in each period."""
        shape = (self.periods, items)
        return Variables(self.add_columns(_flat(lower, shape), _flat(upper, shape)).reshape(shape))

    def slacks(self, upper: Floats) -> Expression:
        """Values from 0 to `upper`, by period and item. Only those that can move get a column."""
        is_free = upper.ravel() > 0
        columns = self.add_columns(np.zeros(is_free.sum()), upper.ravel()[is_free])
        parts = (np.ones(columns.size), columns, np.append(0, is_free.cumsum()))
        matrix = sparse.csr_array(parts, shape=(upper.size, self.solver.cost.size))
        return Expression(matrix, np.zeros(upper.shape))

    def require(self, name: str, value: Expression, lower: ArrayLike, upper: ArrayLike) -> None:
        """Rows `lower <= value <= upper`. One with no finite side is dropped."""
        shape, constant = value.shape, value.constant.ravel()
        low, high = _flat(lower, shape) - constant, _flat(upper, shape) - constant
        periods = np.repeat(np.arange(shape[0]), shape[1])
        rows = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self.add_rows([name] * rows.size, periods[rows], value.matrix[rows], low[rows], high[rows])

    def minimise(self, *costs: Expression) -> None:
        """Make the sum of all entries of the expressions the objective."""
        slopes = np.zeros(self.solver.cost.size)
        for cost in costs:
            slopes += np.bincount(cost.matrix.indices, cost.matrix.data, slopes.size)
        self.solver.set_cost(slopes)
        self._offset = sum(float(cost.constant.sum()) for cost in costs)

    def also_minimise(self, cost: Expression) -> None:
        """Add the sum of its entries to the objective."""
        slopes = np.bincount(cost.matrix.indices, cost.matrix.data, self.solver.cost.size)
        self.solver.set_cost(self.solver.cost + slopes)
        self._offset += float(cost.constant.sum())

    def objective(self, x: Floats) -> float:
        """The objective's value at a point."""
        return float(self.solver.cost @ x) + self._offset

    def bound(self, variables: Variables, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the bounds of some variables."""
        shape = variables.shape
        self.solver.set_bounds(variables.index.ravel(), _flat(lower, shape), _flat(upper, shape))

    def solve(self) -> Solution | None:
        """The optimum under all rows, lazy or not. None if the program is infeasible."""
        solver = self.solver
        feasible = solver.run()
        while feasible:
            if self.add_violated_rows(solver.x):
                feasible = solver.run()
            elif solver.is_optimal():
                return Solution(solver.x, solver.duals, self.objective(solver.x))
            else:
                feasible = solver.run_cold()
        return None

    def add_violated_rows(self, x: Floats) -> bool:
        """Add lazy rows that a point violates, and say whether there were any."""
        rows = len(self.row_names)
        for separate in self.lazy:
            separate(self, x)
        return len(self.row_names) > rows

    def add_columns(self, lower: Floats, upper: Floats) -> Ints:
        """Add variables that need not follow the periods, and return their columns."""
        first = self.solver.cost.size
        self.solver.add_columns(lower, upper)
        return first + np.arange(lower.size)

    def add_rows(
        self, names: list[str], periods: Ints, matrix: Sparse, lower: Floats, upper: Floats
    ) -> Ints:
        """Add rows, each with the name of its family and its period, and return their numbers."""
        first = len(self.row_names)
        if names:
            self.solver.add_rows(matrix, lower, upper)
            self.row_names += names
            self.row_periods += periods.tolist()
        return first + np.arange(len(names))


def worst(violation: Floats, count: int) -> tuple[Ints, Ints]:
    """The positions of the largest real violations in each row of a matrix, `count` at most."""
    count = min(count, violation.shape[1])
    columns = np.argpartition(violation, -count, axis=1)[:, -count:]
    rows, ranks = np.nonzero(np.take_along_axis(violation, columns, axis=1) > VIOLATION)
    return rows, columns[rows, ranks]


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(np.asarray(values, dtype=float), shape).flatten()
