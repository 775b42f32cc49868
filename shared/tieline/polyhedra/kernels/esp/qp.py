"""QP (48): the smallest-norm ``y`` over a point of a facet.

The facet's own rows are already eliminated in its tableau, so what is left is
``min |u|`` subject to ``slack + u @ rates >= 0``, over the free columns. It is solved by the dual
active-set method of Goldfarb and Idnani. On request, and whenever that method stalls, OSQP chooses
the active set. Its answer is too coarse to use as it is, so the method then starts from that set,
and takes no step if it is right.

The normals of the active rows are independent, and equal ``triangle @ basis``, with ``triangle``
lower triangular and ``basis`` orthonormal. One spare row in each holds the row being added.
"""

from typing import NamedTuple

import numba
import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import TIGHT, ZERO, assign, combine, inner, leaf, mix, norm
from tieline.polyhedra.smallest_norm import active_rows

_SOLVED, _INFEASIBLE, _STALLED = range(3)
_INDEPENDENT = 1e-6  # the least sine between a row from OSQP and those before it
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
def slice_of(rates: Floats) -> Slice:
    """The QP with these rates, and an empty active set."""
    n, m = rates.shape
    weights = np.zeros(m)
    for j in range(n):
        for r in range(m):
            weights[r] += rates[j, r] ** 2
    for r in range(m):
        weights[r] = 1.0 / (np.sqrt(weights[r]) + ZERO)
    basis, triangle, vectors = np.empty((n + 1, n)), np.empty((n + 1, n + 1)), np.empty((2, n + 1))
    return Slice(rates, weights, basis, triangle, vectors, np.zeros(n + 2, np.int64))


@leaf
def _split(work: Slice, row: int) -> float:
    """Write a row's normal after the active ones. Returns the squared length of what is new."""
    rates, _, basis, triangle, _, rows = work
    n, active, across = len(rates), rows[-1], 0.0
    for j in range(n):
        basis[active, j] = rates[j, row]
    for i in range(active):
        along = 0.0
        for j in range(n):
            along += basis[i, j] * basis[active, j]
        for j in range(n):
            basis[active, j] -= along * basis[i, j]
        triangle[active, i] = along
    for j in range(n):
        across += basis[active, j] ** 2
    return across if active < n and across > ZERO**2 else 0.0


@leaf
def _activate(work: Slice, row: int, across: float) -> None:
    """Add the row that was split last to the active set."""
    _, _, basis, triangle, _, rows = work
    active = rows[-1]
    length = triangle[active, active] = np.sqrt(across)
    for j in range(basis.shape[1]):
        basis[active, j] *= 1.0 / length
    rows[active], rows[-1] = row, active + 1


@inner
def _least_u(work: Slice, slack: Floats) -> Floats:
    """The least ``u`` that makes the active rows tight. ``vectors[1]`` gets it in the basis."""
    _, _, basis, triangle, vectors, rows = work
    for i in range(rows[-1]):
        value = -slack[rows[i]]
        for j in range(i):
            value -= triangle[i, j] * vectors[1, j]
        vectors[1, i] = value / triangle[i, i]
    return combine(vectors[1, : rows[-1]], basis)


@inner
def hold_active(work: Slice, slack: Floats) -> None:
    """Move ``slack`` by the least ``u`` that makes the active rows tight."""
    assign(slack, mix(1.0, slack, 1.0, combine(_least_u(work, slack), work.rates)))
    for i in range(work.rows[-1]):
        slack[work.rows[i]] = 0.0


@leaf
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
    rates, _, _, triangle, vectors, rows = work
    while rows[-1]:
        active = rows[-1]
        u = _least_u(work, slack)
        assign(vectors[0], vectors[1, :active])
        for i in range(active - 1, -1, -1):
            multiplier = vectors[0, i] = vectors[0, i] / triangle[i, i]
            for j in range(i):
                vectors[0, j] -= multiplier * triangle[i, j]
        for i in range(active - 1, -1, -1):
            if vectors[0, i] < 0:
                _release(work, i)
        if rows[-1] == active:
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
    for _ in range(50 + 20 * n):  # It needs about two steps for each active row.
        active = rows[-1]
        if row < 0:
            lowest = 0.0
            for r in range(m):
                if (slack[r] < -TIGHT) & (slack[r] * weights[r] < lowest):
                    row, lowest = r, slack[r] * weights[r]
            if row < 0:
                return _SOLVED
            vectors[0, active] = 0.0  # vectors[0] holds the multipliers, vectors[1] their rates

        across = _split(work, row)
        for i in range(active):
            vectors[1, i] = triangle[active, i]
        full = -slack[row] / across if across else np.inf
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
            _activate(work, row, across)
            row = -1
        else:
            _release(work, leaving)
            for i in range(leaving, active):
                vectors[0, i] = vectors[0, i + 1]
    return _STALLED


@inner
def _start_from_osqp(work: Slice, slack: Floats) -> None:
    """Make OSQP's active set the present one, less any row that depends on stronger ones."""
    rates = work.rates
    with numba.objmode(held="int64[::1]"):
        held = active_rows(rates, slack)
    work.rows[-1] = 0
    for row in held:
        across = _split(work, row)
        if across * work.weights[row] ** 2 > _INDEPENDENT**2:
            _activate(work, row, across)


@inner
def solve_qp(work: Slice, slack: Floats, on_osqp: bool) -> bool:
    """Whether some ``u`` meets every row. If so, ``work`` has the active set of the least."""
    status = _STALLED if on_osqp else _active_set(work, slack.copy())
    if status == _STALLED:
        _start_from_osqp(work, slack)
        status = _active_set(work, slack)
    return status == _SOLVED
