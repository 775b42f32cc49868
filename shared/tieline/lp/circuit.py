"""A linear network: equalities that fix its state from the injections, and limits on that state.

The equalities are the same in every period, so one sparse factorisation eliminates the state from
all of them. A limit then becomes a row of power transfer distribution factors (PTDFs) over the
injections, and only if it is violated. The duals of those rows give the nodal prices (LMPs).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.arrays import Floats, Ints, Sparse
from tieline.errors import InputError
from tieline.lp.expression import Expression, Variables, hstack, widened
from tieline.lp.program import Program, Solution, worst

_ROUNDING = 1e-12  # a smaller sensitivity is a zero that the factorisation blurred


def placement(positions: ArrayLike, places: int) -> Sparse:
    """The matrix that adds each item to its place: devices to buses, or blocks to units."""
    columns = np.asarray(positions, dtype=np.int64)
    parts = (np.ones(columns.size), columns, np.arange(columns.size + 1))
    return sparse.csr_array(parts, shape=(columns.size, places))


class LimitRows(NamedTuple):
    """`lower <= matrix @ state <= upper`, with the name of each row's family."""

    names: list[str]
    matrix: Sparse
    lower: Floats
    upper: Floats


class Circuit:
    """Declare the state, then an equality for each entry, balances first, and then the limits."""

    def __init__(self) -> None:
        self._size = 0
        self._equalities: list[Expression] = []
        self._limits: list[tuple[str, Expression, Floats, Floats]] = []

    def state(self, items: int) -> Expression:
        """New entries of the state."""
        self._size += items
        return Variables(np.arange(self._size - items, self._size)[None])

    def equality(self, outflow: Expression) -> None:
        """Equations `outflow = injection`. Those beyond the given injections equal zero."""
        self._equalities.append(outflow)

    def limit(self, name: str, value: Expression, lower: ArrayLike, upper: ArrayLike) -> None:
        """Limits `lower <= value <= upper`, of which the infinite ones are dropped."""
        low, high = (np.asarray(side) - value.constant[0] for side in (lower, upper))
        finite = np.isfinite(low) | np.isfinite(high)
        self._limits.append((name, value[:, finite], low[finite], high[finite]))

    @cached_property
    def limits(self) -> LimitRows:
        _, values, lower, upper = zip(*self._limits, strict=True)
        names = [name for name, _, low, _ in self._limits for _ in low]
        matrix = widened(hstack(list(values)).matrix, self._size)
        return LimitRows(names, matrix, np.concatenate(lower), np.concatenate(upper))

    def solve(self, injections: Floats) -> Floats:
        """The state for each row of injections."""
        return self._response(self._padded(injections) - self._equations.constant)

    def read(self, value: Expression, states: Floats) -> Floats:
        """An expression of the state, for each row of states."""
        readings: Floats = (widened(value.matrix, self._size) @ states.T).T + value.constant
        return readings

    def loading(self, injections: Floats) -> Floats:
        """The value of every limit's row, for each row of injections."""
        values: Floats = (self.limits.matrix @ self.solve(injections).T).T
        return values

    def effect(self, changes: Floats) -> Floats:
        """How each row of changes in the injections moves every limit's row."""
        return _cleaned((self.limits.matrix @ self._response(self._padded(changes)).T).T)

    def sensitivity(self, rows: Ints) -> Floats:
        """How every injection moves each of some limits' rows."""
        return self.gradient(self.limits.matrix[rows])

    def gradient(self, matrix: Sparse) -> Floats:
        """How every injection moves each row of `matrix @ state`."""
        return _cleaned(self._factors.solve(widened(matrix, self._size).toarray().T, trans="T").T)

    def response(self, value: Expression, changes: Floats) -> Floats:
        """How each row of changes in the injections moves an expression of the state."""
        moved: Floats = (
            widened(value.matrix, self._size) @ self._response(self._padded(changes)).T
        ).T
        return moved

    def add_in_full(self, program: Program, injection: Expression) -> None:
        """Write the network into a program as it stands: every state, equality and limit."""
        names, matrix, lower, upper = self.limits
        state = program.variables(self._size, -np.inf, np.inf)
        laws = self._equations
        source = injection @ placement(np.arange(injection.shape[1]), self._size)
        outflow = state @ widened(laws.matrix, self._size).T + laws.constant
        program.require("network law", outflow - source, 0, 0)
        for name in dict.fromkeys(names):
            rows = np.flatnonzero(np.array(names) == name)
            program.require(name, state @ matrix[rows].T, lower[rows], upper[rows])

    @cached_property
    def _equations(self) -> Expression:
        return hstack(self._equalities)

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(widened(self._equations.matrix, self._size).tocsc())
        except RuntimeError:
            cause = "the network's flows are not determined: it has a loop with no impedance"
            raise InputError(cause) from None

    def _padded(self, injections: Floats) -> Floats:
        return np.pad(injections, ((0, 0), (0, self._size - injections.shape[1])))

    def _response(self, sides: Floats) -> Floats:
        states: Floats = self._factors.solve(sides.T).T
        return states


class PtdfForm:
    """A circuit in a program in PTDF form, without its state.

    Equalities, such as the power balance, enter at once. Other limits enter when violated, the
    worst `batch` of each period at a time. With `periods`, the circuit holds in those alone.
    `beyond` moves each period's upper limits up where it is positive, and its lower ones down. A
    family of limits in `prices` may be broken at that price.
    """

    def __init__(
        self,
        program: Program,
        circuit: Circuit,
        injection: Expression,
        batch: int,
        periods: Ints | None = None,
        *,
        beyond: Floats | float = 0.0,
        prices: Mapping[str, float] | None = None,
    ) -> None:
        self._periods = np.arange(program.periods) if periods is None else periods
        injection = injection if periods is None else injection[periods]
        self._circuit, self._injection, self._batch = circuit, injection, batch
        self._unloaded = circuit.loading(injection.constant)
        self._row = np.full(self._unloaded.shape, -1)  # in the program, of each period and limit
        self.lower = np.broadcast_to(circuit.limits.lower + np.minimum(beyond, 0), self._row.shape)
        self.upper = np.broadcast_to(circuit.limits.upper + np.maximum(beyond, 0), self._row.shape)
        self._prices = prices or {}
        equal = circuit.limits.lower == circuit.limits.upper
        self._add(program, *np.nonzero(np.broadcast_to(equal, self._row.shape)))
        program.lazy.append(self._separate)

    def states(self, solution: Solution) -> Floats:
        """The circuit's state in each period."""
        return self._circuit.solve(solution[self._injection])

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        """What one more unit taken out at each injection, in each period, adds to the objective."""
        rows = np.flatnonzero((self._row >= 0).any(axis=0))
        duals = np.append(solution.duals, 0.0)[self._row[:, rows]]
        costs: Floats = duals @ self._circuit.sensitivity(rows)[:, : self._injection.shape[1]]
        return costs

    def _separate(self, program: Program, x: Floats) -> None:
        value = self._circuit.loading(self._injection.at(x))
        violation = np.maximum(self.lower - value, value - self.upper)
        self._add(program, *worst(np.where(self._row < 0, violation, 0.0), self._batch))

    def _add(self, program: Program, periods: Ints, rows: Ints) -> None:
        if not rows.size:
            return
        names = [self._circuit.limits.names[row] for row in rows]
        distinct, which = np.unique(rows, return_inverse=True)
        weights = sparse.csr_array(self._circuit.sensitivity(distinct))[which]
        unloaded = self._unloaded[periods, rows]
        self._row[periods, rows] = program.add_rows(
            names,
            self._periods[periods],
            self._with_slacks(program, weighted_sums(weights, periods, self._injection), names),
            self.lower[periods, rows] - unloaded,
            self.upper[periods, rows] - unloaded,
        )

    def _with_slacks(self, program: Program, matrix: Sparse, names: list[str]) -> Sparse:
        """The rows, with a slack each way in those that may be broken."""
        if not self._prices:
            return matrix
        prices = np.array([[self._prices.get(name, 0.0) for name in names]])
        above, below = (program.slacks(np.where(prices > 0, np.inf, 0.0)) for _ in range(2))
        program.also_minimise((above + below) * prices)
        return (Expression(matrix, np.zeros(prices.shape)) - above + below).matrix


def weighted_sums(weights: Sparse, periods: Ints, injection: Expression) -> Sparse:
    """For each row of weights, their sum with one period's injections, over the variables."""
    width = injection.shape[1]
    weights = weights[:, :width]
    columns = weights.indices + np.repeat(periods * width, np.diff(weights.indptr))
    shape = (periods.size, injection.constant.size)
    return sparse.csr_array((weights.data, columns, weights.indptr), shape=shape) @ injection.matrix


def _cleaned(values: Floats) -> Floats:
    return np.where(np.abs(values) < _ROUNDING, 0.0, values)
