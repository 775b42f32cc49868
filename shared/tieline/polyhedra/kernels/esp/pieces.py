"""Ridge search on a degenerate facet by the paper's S3: the active set of QP (48).

Holding an active set tight makes ``y`` an affine function of ``x``, so the ridge search (40)-(42)
applies as if the facet were not degenerate. What it bounds is a *piece*: the points of the facet
at which that ``y`` meets every row. A piece never reaches beyond the facet, but may be smaller.
The QP is therefore solved again just beyond each of its ridges. If it has a solution the ridge is
false, and the new active set gives another piece of the same hyperplane.

A piece is stored as a matrix ``[axis, row]``. ``x @ piece`` are the slacks at an ``x`` on the
facet's hyperplane, and those of the active rows are zero throughout.
"""

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.core.base import (
    QPS,
    STOP,
    TIGHT,
    ZERO,
    assign,
    combine,
    dot,
    inner,
    leaf,
    mix,
    norm,
    scaled,
    scramble,
)
from tieline.polyhedra.kernels.core.gauge import Gauge
from tieline.polyhedra.kernels.esp.algorithm_1 import OFF_CENTRE, EspSearch, cross, ridges_of
from tieline.polyhedra.kernels.esp.qp import Slice, hold_active, slice_of, solve_qp

_EPSILON = 1e-6  # the paper's ε: how far beyond a ridge the QP is solved


@inner
def _smallest_norm_problem(face: Gauge) -> tuple[Floats, Slice]:
    """The slacks ``x @ slopes + u @ rates`` on the facet, such that the least ``u`` is the least y.

    Presolve has made the columns of ``[D C]`` orthonormal, so a change in ``y`` is as long as the
    change in the slacks. The free directions are made orthonormal, and taken out of the slopes.
    """
    table, tight = face
    m, d = table.shape[1] - 1, len(table) - len(tight) - 2
    rates, slopes, n = np.empty((len(tight), m)), np.empty((d, m)), 0
    for c in range(len(tight)):
        if table[c, m] <= ZERO:
            free = scaled(1.0, table[c, :m])
            for j in range(n):
                free = mix(1.0, free, -dot(free, rates[j]), rates[j])
            assign(rates[n], scaled(1.0 / norm(free), free))
            n += 1
    for axis in range(d):
        slope = scaled(1.0, table[len(tight) + axis, :m])
        of_y = mix(1.0, slope, -table[len(tight) + axis, m], np.ones(m))
        for j in range(n):
            slope = mix(1.0, slope, -dot(of_y, rates[j]), rates[j])
        assign(slopes[axis], slope)
    return slopes, slice_of(rates[:n])


@leaf
def _holds(piece: Floats, x: Floats) -> bool:
    for r in range(piece.shape[1]):
        slack = 0.0
        for j in range(len(x)):
            slack += x[j] * piece[j, r]
        if slack < -TIGHT:
            return False
    return True


@inner
def _well_inside(piece: Floats, x: Floats, heading: Floats) -> Floats:
    """The point about half way across a piece from ``x``, which is just inside its ridge."""
    slack, rates, across = combine(x, piece), combine(heading, piece), 1.0
    for r in range(len(slack)):
        if rates[r] < -ZERO:
            across = min(across, max(slack[r], 0.0) / -rates[r])
    return mix(1.0, x, OFF_CENTRE * across, heading)


@inner
def _is_explored(search: EspSearch, facet: int, pieces: list[Floats], x: Floats) -> bool:
    """Whether a point is beyond a true ridge that has been crossed, or in a known piece."""
    for neighbour in search.facets.crossed[facet]:
        if dot(search.facets.normal[neighbour], x) > 1.0 + TIGHT:
            return True
    for i in range(len(pieces) - 1, -1, -1):  # noqa: SIM110
        if _holds(pieces[i], x):
            return True
    return False


@inner
def cross_pieces(search: EspSearch, facet: int, on_osqp: bool) -> None:
    """Cross the true ridges of every piece of the facet in hand."""
    slopes, work = _smallest_norm_problem(search.face)
    start = search.facets.point[facet]
    pieces, active_sets = [slopes][:0], set(range(0))
    ridges = [(start, np.zeros(len(start)))]  # a point on each, and the way out

    while ridges and not search.meter[STOP]:
        ridge, heading = ridges.pop()
        beyond = mix(1.0, ridge, _EPSILON, heading)
        if _is_explored(search, facet, pieces, beyond):
            continue
        search.meter[QPS] += 1
        if not solve_qp(work, combine(beyond, slopes), on_osqp):
            cross(search, facet, ridge)
            continue
        code = 0
        for i in range(work.rows[-1]):
            code ^= scramble(1, scramble(0, work.rows[i] + 1))
        if code in active_sets:
            continue
        active_sets.add(code)
        piece = slopes.copy()
        for axis in range(len(piece)):
            hold_active(work, piece[axis])
        pieces.append(piece)
        point = _well_inside(piece, beyond, heading)
        for found in ridges_of(search, facet, piece, point):
            outward = mix(1.0, found, -1.0, point)
            if norm(outward) > ZERO:
                ridges.append((found, scaled(1.0 / norm(outward), outward)))
