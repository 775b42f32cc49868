"""Products with `Z`, the inverse of a feeder's admittance matrix without its substation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.arrays import Sparse
from tieline.errors import InputError

_DENSE_BUSES = 200  # up to here a product with the inverse beats the sparse factors
_PRECISIONS = (np.dtype(np.complex128), np.dtype(np.complex64))


class ImpedanceMatrix:
    """Takes rows of currents into each bus to rows of voltages, in their own precision.

    No `station` is left out where the source has an impedance.
    """

    def __init__(self, y_bus: Sparse, station: int = -1) -> None:
        buses = y_bus.shape[0]
        # The substation's row and column become the identity's, and its current is dropped.
        free = sparse.diags_array(1.0 * (np.arange(buses) != station))
        matrix = (free @ y_bus @ free + (sparse.eye_array(buses) - free)).tocsc()
        try:
            # This order eliminates many buses at once, so the factors have few levels.
            factors = splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError("the network's flows are not determined: it resonates") from None
        self._station, self._inverses, self._sweeps = station, {}, {}
        if buses <= _DENSE_BUSES:
            inverse = factors.solve(free.toarray().astype(complex)).T
            self._inverses = {precision: inverse.astype(precision) for precision in _PRECISIONS}
            return
        self._rows, self._columns = factors.perm_r.argsort(), factors.perm_c
        for precision in _PRECISIONS:
            self._sweeps[precision] = [
                _Sweep(factor, precision) for factor in (factors.L, factors.U)
            ]

    def __call__(self, currents: NDArray[Any]) -> NDArray[Any]:
        if self._inverses:
            return np.asarray(currents @ self._inverses[currents.dtype])
        values = np.ascontiguousarray(currents.T)[self._rows]
        values[self._rows == self._station] = 0
        for sweep in self._sweeps[currents.dtype]:
            sweep.solve(values)
        return np.ascontiguousarray(values[self._columns].T)


class _Sweep:
    """A triangular solve in levels, whose rows need only those of earlier levels.

    SuperLU's own solve takes one right-hand side at a time, which is slower for hundreds of them.
    """

    def __init__(self, triangle: Sparse, precision: np.dtype[Any]) -> None:
        scale = 1 / triangle.diagonal()
        rest = sparse.triu(triangle, 1) + sparse.tril(triangle, -1)
        rest = (sparse.diags_array(scale) @ rest).tocsr().astype(precision)
        self._scale = None if (scale == 1).all() else scale.astype(precision)[:, None]
        self._levels, needs = [], abs(rest).sign()
        waiting = np.diff(rest.indptr) > 0
        while waiting.any():
            rows = np.flatnonzero(waiting & (needs @ waiting == 0))
            self._levels.append((rows, rest[rows]))
            waiting[rows] = False

    def solve(self, values: NDArray[Any]) -> None:
        """In place, with one column for each right-hand side."""
        if self._scale is not None:
            values *= self._scale
        for rows, matrix in self._levels:
            values[rows] -= matrix @ values
