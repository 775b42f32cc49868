"""Arrays of affine expressions, with one row for each period."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The same rows over more variables."""
    if matrix.shape[1] == columns:
        return matrix
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return sparse.csr_array(parts, shape=(matrix.shape[0], columns))


def stacked(matrices: list[Sparse]) -> Sparse:
    """The rows of all the matrices, over the variables of the widest."""
    columns = max(matrix.shape[1] for matrix in matrices)
    return sparse.vstack([widened(matrix, columns) for matrix in matrices], format="csr")


def _from_dense(matrix: Floats) -> Sparse:
    """Several times quicker than SciPy's own way, which goes through another format."""
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return sparse.csr_array((matrix[rows, columns], columns, starts), shape=matrix.shape)


class Expression:
    """`matrix @ x + constant`, shaped (periods, items). Arithmetic follows numpy's."""

    __array_ufunc__ = None  # so that `array + expression` comes here

    def __init__(self, matrix: Sparse, constant: Floats) -> None:
        self.matrix = matrix
        self.constant = constant

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def at(self, x: Floats) -> Floats:
        """The values at a point."""
        linear: Floats = self.matrix @ x[: self.matrix.shape[1]]
        return linear.reshape(self.shape) + self.constant

    def sum(self) -> "Expression":
        """The sum over items, in each period."""
        return self @ np.ones((self.shape[1], 1))

    def previous(self, initial: Floats) -> "Expression":
        """Each period's value one period earlier, which for the first period is `initial`."""
        first = sparse.csr_array((self.shape[1], self.matrix.shape[1]))
        earlier = self[:-1]
        return Expression(stacked([first, earlier.matrix]), np.vstack([initial, earlier.constant]))

    def slopes(self, columns: Ints) -> Floats:
        """How the first period's items depend on some variables."""
        width = max(self.matrix.shape[1], columns.max(initial=0) + 1)
        dense: Floats = widened(self[:1].matrix, width)[:, columns].toarray()
        return dense

    def __getitem__(self, key: Any) -> "Expression":
        rows = np.arange(self.constant.size).reshape(self.shape)[key]
        return Expression(self.matrix[rows.ravel()], self.constant[key])

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        if not isinstance(other, Expression):
            return Expression(self.matrix, self.constant + np.broadcast_to(other, self.shape))
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        matrix = widened(self.matrix, columns) + widened(other.matrix, columns)
        return Expression(matrix, self.constant + other.constant)

    def __mul__(self, factor: ArrayLike) -> "Expression":
        factors = np.broadcast_to(np.asarray(factor, dtype=float), self.shape)
        old = self.matrix
        data = old.data * np.repeat(factors.ravel(), np.diff(old.indptr))
        matrix = sparse.csr_array((data, old.indices.copy(), old.indptr.copy()), shape=old.shape)
        return Expression(matrix, self.constant * factors)

    def __matmul__(self, mapping: Floats | Sparse) -> "Expression":
        """Map each period's items through the same matrix."""
        one = sparse.csr_array(mapping.T) if sparse.issparse(mapping) else _from_dense(mapping.T)
        periods = np.arange(self.shape[0])[:, None]
        every = sparse.csr_array(
            (
                np.tile(one.data, periods.size),
                (one.indices + periods * one.shape[1]).ravel(),
                np.append(0, one.indptr[1:] + periods * one.nnz),
            ),
            shape=(periods.size * one.shape[0], self.constant.size),
        )
        return Expression(every @ self.matrix, (one @ self.constant.T).T)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | Floats | float") -> "Expression":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Expression":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


class Variables(Expression):
    """Variables of a program. `index` holds their columns."""

    def __init__(self, index: Ints) -> None:
        size = index.size
        parts = (np.ones(size), index.ravel().copy(), np.arange(size + 1))
        matrix = sparse.csr_array(parts, shape=(size, int(index.max(initial=0)) + 1))
        super().__init__(matrix, np.zeros(index.shape))
        self.index = index


def hstack(parts: list[Expression]) -> Expression:
    """The items of all parts, side by side."""
    starts = np.cumsum([0, *(part.constant.size for part in parts)])
    rows = [
        start + np.arange(part.constant.size).reshape(part.shape)
        for start, part in zip(starts, parts, strict=False)
    ]
    matrix = stacked([part.matrix for part in parts])[np.hstack(rows).ravel()]
    return Expression(matrix, np.hstack([part.constant for part in parts]))
