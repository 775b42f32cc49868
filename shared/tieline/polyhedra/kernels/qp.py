"""QP (48): the smallest-norm ``y`` over a point of a facet.

The facet's own rows are already eliminated in its tableau, so what is left is
``min |u|`` subject to ``slack + u @ rates >= 0``, over the free columns. It is solved by the dual
active-set method of Goldfarb and Idnani, or by OSQP on request and whenever that method stalls.
"""

from typing import NamedTuple

import numba
import numpy as np

from tieline.polyhedra.kernels.base import TOL, ZERO, assign, combine, inner
from tieline.polyhedra.kernels.gauge import Gauge, set_point
from tieline.polyhedra.kernels.simplex import FREE
from tieline.polyhedra.smallest_norm import solve_with_osqp
from tieline.polyhedra.system import Floats

_SOLVED, _INFEASIBLE, _STALLED = range(3)


class Slice(NamedTuple):
    """The QP's matrix for one facet, and room to work."""

    rates: Floats  # [free column, row]
    basis: Floats  # orthonormal rows that span the active normals
    triangle: Floats  # [active row, basis row]: each active normal in that basis
    vectors: Floats


@inner
def new_slice(face: Gauge) -> Slice:
    table, tight = face
    rates, n = np.empty((len(tight), table.shape[1] - 1)), 0
    for c in range(len(tight)):
        if tight[c] == FREE:
            assign(rates[n], table[c, :-1])
            n += 1
    return Slice(rates[:n], np.empty((n + 1, n)), np.empty((n + 1, n + 1)), np.empty((2, n + 1)))


@inner
def _release(basis: Floats, triangle: Floats, active: int, leaving: int) -> None:
    """Take a row out of the active set, and restore the triangle by Givens rotations."""
    for i in range(leaving, active - 1):
        for j in range(i + 2):
            triangle[i, j] = triangle[i + 1, j]
    for i in range(leaving, active - 1):
        length = np.sqrt(triangle[i, i] ** 2 + triangle[i, i + 1] ** 2)
        cos, sin = triangle[i, i] / length, triangle[i, i + 1] / length
        for j in range(i, active - 1):
            p, q = triangle[j, i], triangle[j, i + 1]
            triangle[j, i], triangle[j, i + 1] = cos * p + sin * q, cos * q - sin * p
        for j in range(basis.shape[1]):
            p, q = basis[i, j], basis[i + 1, j]
            basis[i, j], basis[i + 1, j] = cos * p + sin * q, cos * q - sin * p


@inner
def _active_set(work: Slice, slack: Floats) -> int:
    """Solve the QP, keeping ``slack`` up to date as ``u`` moves."""
    rates, basis, triangle, vectors = work
    n, m = rates.shape
    active, row = 0, -1
    for _ in range(50 + 20 * n):
        if row < 0:
            lowest = -TOL
            for r in range(m):
                if slack[r] < lowest:
                    row, lowest = r, slack[r]
            if row < 0:
                return _SOLVED
            vectors[0, active] = 0.0  # vectors[0] holds the multipliers, vectors[1] their rates

        # Split the row's normal into its parts along and across the active normals.
        for j in range(n):
            basis[active, j] = rates[j, row]
        for i in range(active):
            along = 0.0
            for j in range(n):
                along += basis[i, j] * basis[active, j]
            for j in range(n):
                basis[active, j] -= along * basis[i, j]
            triangle[active, i] = vectors[1, i] = along
        across = 0.0
        for j in range(n):
            across += basis[active, j] ** 2

        full = -slack[row] / across if active < n and across > 1e-16 else np.inf
        step, leaving = full, -1
        for i in range(active - 1, -1, -1):
            rate = vectors[1, i] = vectors[1, i] / triangle[i, i]
            for j in range(i):
                vectors[1, j] -= rate * triangle[i, j]
            if rate > ZERO and vectors[0, i] < step * rate:
                step, leaving = vectors[0, i] / rate, i
        if step == np.inf:
            return _INFEASIBLE

        for j in range(n if full < np.inf else 0):
            move = step * basis[active, j]
            if abs(move) > 1e4:  # far outside any rounded polytope
                return _INFEASIBLE
            for r in range(m):
                slack[r] += move * rates[j, r]
        for i in range(active):
            vectors[0, i] -= step * vectors[1, i]
        vectors[0, active] += step

        if leaving < 0:
            length = triangle[active, active] = np.sqrt(across)
            for j in range(n):
                basis[active, j] *= 1.0 / length
            active, row = active + 1, -1
        else:
            _release(basis, triangle, active, leaving)
            for i in range(leaving, active):
                vectors[0, i] = vectors[0, i + 1]
            active -= 1
    return _STALLED


@inner
def _osqp(rates: Floats, slack: Floats) -> bool:
    with numba.objmode(u="float64[::1]"):
        u = solve_with_osqp(rates, slack)
    moved, met = combine(u, rates), True
    for r in range(len(slack)):
        met &= slack[r] + moved[r] >= -TOL
    return met


@inner
def has_witness(face: Gauge, work: Slice, x: Floats, on_osqp: bool) -> bool:
    """Whether QP (48) finds a ``y`` that meets every row at ``x``."""
    slack = face.table[-1, :-1]
    if not on_osqp:
        set_point(face, x)
        status = _active_set(work, slack)
        if status != _STALLED:
            return status == _SOLVED
    set_point(face, x)
    return _osqp(work.rates, slack)
