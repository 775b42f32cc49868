"""QP (48): the smallest-norm ``y`` over a point of a facet.

The facet's own rows are already eliminated in its tableau, so what is left is
``min |u|`` subject to ``slack + u @ rates >= 0``, over the free columns. It is solved by the dual
active-set method of Goldfarb and Idnani, or by OSQP on request and whenever that method stalls.
"""

from typing import NamedTuple

import numba
import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.base import DEPTH, TIGHT, ZERO, assign, combine, inner, mix, norm
from tieline.polyhedra.kernels.gauge import FAINT, HEADING, Gauge
from tieline.polyhedra.smallest_norm import solve_with_osqp

_SOLVED, _INFEASIBLE, _STALLED = range(3)
_GIVE = 0.5 * DEPTH  # At a corner the slice is one point, which rounding would miss.
_FAR = 1e4  # well outside a rounded polytope


class Slice(NamedTuple):
    """The QP's matrix for one facet, and room to work."""

    rates: Floats  # [free column, row]
    weights: Floats  # from a row's slack to its distance
    basis: Floats  # orthonormal rows that span the active normals
    triangle: Floats  # [active row, basis row]: each active normal in that basis
    vectors: Floats
    rows: Ints  # the active rows, which the next solve starts from; the last entry counts them


@inner
def new_slice(face: Gauge) -> Slice:
    """Take the QP from a facet's tableau.

    A row that barely matters to the facet may slacken too. A last row keeps the gauge that this
    costs within the tolerance.
    """
    table, tight = face
    m = table.shape[1] - 1
    rates, n = np.empty((len(tight), m + 1)), 0
    for c in range(len(tight)):
        if table[c, m] < FAINT:
            assign(rates[n], table[c])
            rates[n, m] *= -1.0 / FAINT
            n += 1
    weights = np.zeros(m + 1)
    for j in range(n):
        for r in range(m + 1):
            weights[r] += rates[j, r] ** 2
    for r in range(m + 1):
        weights[r] = 1.0 / (np.sqrt(weights[r]) + ZERO)
    basis, triangle, vectors = np.empty((n + 1, n)), np.empty((n + 1, n + 1)), np.empty((2, n + 1))
    return Slice(rates[:n], weights, basis, triangle, vectors, np.zeros(n + 2, np.int64))


@inner
def _release(work: Slice, leaving: int) -> None:
    """Take a row out of the active set, and restore the triangle by Givens rotations."""
    _, _, basis, triangle, _, rows = work
    active = rows[-1]
    rows[-1] -= 1
    for i in range(leaving, active - 1):
        rows[i] = rows[i + 1]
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
def _resume(work: Slice, slack: Floats) -> None:
    """Start from the last active set, less the rows whose multipliers are now negative."""
    rates, _, basis, triangle, vectors, rows = work
    while rows[-1]:
        active = rows[-1]
        for i in range(active):
            value = -slack[rows[i]]
            for j in range(i):
                value -= triangle[i, j] * vectors[1, j]
            vectors[0, i] = vectors[1, i] = value / triangle[i, i]
        for i in range(active - 1, -1, -1):
            multiplier = vectors[0, i] = vectors[0, i] / triangle[i, i]
            for j in range(i):
                vectors[0, j] -= multiplier * triangle[i, j]
        for i in range(active - 1, -1, -1):
            if vectors[0, i] < 0:
                _release(work, i)
        if rows[-1] == active:
            u = combine(vectors[1, :active], basis)
            if norm(u) < _FAR:
                assign(slack, mix(1.0, slack, 1.0, combine(u, rates)))
                return
            rows[-1] = 0


@inner
def _active_set(work: Slice, slack: Floats) -> int:
    """Solve the QP, keeping ``slack`` up to date as ``u`` moves."""
    rates, weights, basis, triangle, vectors, rows = work
    n, m = rates.shape
    _resume(work, slack)
    row = -1
    for _ in range(50 + 20 * n):
        active = rows[-1]
        if row < 0:
            lowest = 0.0
            for r in range(m):
                if (slack[r] < -TIGHT) & (slack[r] * weights[r] < lowest):
                    row, lowest = r, slack[r] * weights[r]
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

        full = -slack[row] / across if active < n and across > ZERO**2 else np.inf
        step, leaving = full, -1
        for i in range(active - 1, -1, -1):
            rate = vectors[1, i] = vectors[1, i] / triangle[i, i]
            for j in range(i):
                vectors[1, j] -= rate * triangle[i, j]
            if rate > ZERO and vectors[0, i] < step * rate:
                step, leaving = vectors[0, i] / rate, i
        if step == np.inf:
            return _INFEASIBLE

        if full < np.inf:
            if step * np.sqrt(across) > _FAR:
                return _INFEASIBLE
            change = combine(basis[active], rates)
            for r in range(m):
                slack[r] += step * change[r]
        for i in range(active):
            vectors[0, i] -= step * vectors[1, i]
        vectors[0, active] += step

        if leaving < 0:
            length = triangle[active, active] = np.sqrt(across)
            for j in range(n):
                basis[active, j] *= 1.0 / length
            rows[active], rows[-1], row = row, active + 1, -1
        else:
            _release(work, leaving)
            for i in range(leaving, active):
                vectors[0, i] = vectors[0, i + 1]
    return _STALLED


@inner
def _osqp(rates: Floats, slack: Floats) -> bool:
    with numba.objmode(u="float64[::1]"):
        u = solve_with_osqp(rates, slack)
    moved, met = combine(u, rates), True
    for r in range(len(slack)):
        met &= slack[r] + moved[r] >= -10 * TIGHT
    return met


@inner
def _slack_at(face: Gauge, x: Floats) -> Floats:
    slack = combine(x, face.table[len(face.tight) : HEADING])
    for r in range(len(slack)):
        slack[r] += _GIVE
    slack[-1] = (1.0 + 2 * _GIVE - slack[-1]) / FAINT
    return slack


@inner
def has_witness(face: Gauge, work: Slice, x: Floats, on_osqp: bool) -> bool:
    """Whether QP (48) finds a ``y`` that meets every row at ``x``."""
    status = _STALLED if on_osqp else _active_set(work, _slack_at(face, x))
    return _osqp(work.rates, _slack_at(face, x)) if status == _STALLED else status == _SOLVED
