"""Ridge search on a degenerate facet, by an outer approximation of that facet alone.

QP (48) only answers whether a corner has a ``y``. One without lies beyond a ridge that is still
open. Once every corner has one, convexity gives a ``y`` to the whole outer approximation, which
proves that no ridge is missing.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.core.base import (
    DEPTH,
    QPS,
    STOP,
    STOP_MEMORY,
    STOP_NUMERICAL,
    TOL,
    assign,
    combine,
    dot,
    inner,
    mix,
    scaled,
    tangents,
)
from tieline.polyhedra.kernels.core.centring import reach
from tieline.polyhedra.kernels.core.gauge import FAINT, HEADING, Gauge
from tieline.polyhedra.kernels.esp.algorithm_1 import EspSearch
from tieline.polyhedra.kernels.esp.facets import WAITING, no_indices
from tieline.polyhedra.kernels.esp.qp import Slice, slice_of, solve_qp
from tieline.polyhedra.kernels.outer_approximation.polytope import (
    GONE,
    USED,
    OuterApproximation,
    cut,
    fingerprint,
    next_corner,
    start_approximation,
)

_GIVE = 0.5 * DEPTH  # At a corner the slice is one point, which rounding would miss.


class Corners(NamedTuple):
    outer: OuterApproximation
    witnessed: set[int]  # hashes of the points known to have a y, from any facet
    listed_for: list[int]  # for each facet, the last one that had it among its Known
    cuts: list[int]  # the neighbours that cut the present outer approximation, by label
    radius: float  # of a ball that holds the projection
    on_osqp: bool


class Known(NamedTuple):
    """The facets that are known to touch the one in hand."""

    facets: list[int]
    normals: Floats  # [axis, position in the list]
    gaps: Floats  # from the point of the facet in hand


@inner
def new_corners(search: EspSearch, outer: OuterApproximation, on_osqp: bool) -> Corners:
    radius = reach(search.cols, search.k)
    return Corners(outer, set(no_indices()), no_indices(), no_indices(), radius, on_osqp)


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
    return slice_of(rates[:n])


@inner
def _slack_at(face: Gauge, x: Floats) -> Floats:
    slack = combine(x, face.table[len(face.tight) : HEADING])
    for r in range(len(slack)):
        slack[r] += _GIVE
    slack[-1] = (1.0 + 2 * _GIVE - slack[-1]) / FAINT
    return slack


@inner
def begin_outline(search: EspSearch, corners: Corners, facet: int) -> Known:
    facets, listed_for, index = search.facets, corners.listed_for, no_indices()
    own_normal = facets.normal[facet]
    start_approximation(
        corners.outer,
        scaled(1.0 / dot(own_normal, own_normal), own_normal),
        tangents(own_normal),
        corners.radius,
    )
    corners.cuts.clear()
    while len(listed_for) < len(facets.normal):
        listed_for.append(-1)
    for other in facets.nearby[facet]:
        if listed_for[other] != facet and other != facet:
            listed_for[other] = facet
            index.append(other)
    normals, gaps = np.empty((len(facets.probe), len(index))), np.empty(len(index))
    for i in range(len(index)):
        normal = facets.normal[index[i]]
        gaps[i] = max(1.0 - dot(normal, facets.point[facet]), 0.0)
        for j in range(len(normal)):
            normals[j, i] = normal[j]
    return Known(index, normals, gaps)


@inner
def _first_crossed(known: Known, corner: Floats) -> int:
    """The first known facet on the way to the corner, or -1 if none cuts the corner off."""
    heights, gaps = combine(corner, known.normals), known.gaps
    first, nearest = -1, np.inf
    for i in range(len(heights)):
        excess = heights[i] - 1.0
        if excess > TOL and gaps[i] < nearest * excess:
            first, nearest = i, gaps[i] / excess
    return known.facets[first] if first >= 0 else -1


@inner
def close_ridge(search: EspSearch, corners: Corners, neighbour: int) -> None:
    """Cut the outer approximation with a neighbour."""
    if not cut(corners.outer, search.facets.normal[neighbour], len(corners.cuts), 1.0):
        search.meter[STOP] = STOP_MEMORY
    corners.cuts.append(neighbour)


@inner
def accept(corners: Corners, corner: Floats) -> None:
    corners.witnessed.add(fingerprint(corner))


@inner
def open_corner(
    search: EspSearch, corners: Corners, known: Known, work: Slice, corner: Floats
) -> bool:
    """Put a corner beyond an open ridge in ``corner``, or return False if none is left.

    The corner is not offered again: the caller cuts it off, or finds it inside after all.
    """
    outer, witnessed, meter = corners.outer, corners.witnessed, search.meter
    while not meter[STOP] and next_corner(outer, corner):
        code = fingerprint(corner)
        if code in witnessed:
            continue
        neighbour = _first_crossed(known, corner)
        if neighbour >= 0:
            close_ridge(search, corners, neighbour)
            continue
        meter[QPS] += 1
        if not solve_qp(work, _slack_at(search.face, corner), corners.on_osqp):
            return True
        witnessed.add(code)
    return False


@inner
def finish_outline(search: EspSearch, corners: Corners, facet: int) -> None:
    """Centre the facet's point, and tell the neighbours that share a corner of each other."""
    facets, cuts = search.facets, corners.cuts
    position, label, state = corners.outer.position, corners.outer.label, corners.outer.state
    d = len(facets.probe)
    total, count = np.zeros(d), 0
    meet = np.zeros((len(cuts), len(cuts)), np.bool_)
    for corner in range(corners.outer.sizes[USED]):
        if state[corner] == GONE:
            continue
        for i in range(d - 1):
            if label[corner, i] < 0:  # A corner of the starting simplex has passed for inside.
                search.meter[STOP] = STOP_NUMERICAL
                return
        count += 1
        for j in range(d):
            total[j] += position[corner, j]
        for i in range(d - 1):
            for j in range(i + 1):
                meet[np.uint32(label[corner, i]), np.uint32(label[corner, j])] = True
    if count:  # A little of the old point keeps the new one off any centre of symmetry.
        facets.point[facet] = mix(0.9 / count, total, 0.1, facets.point[facet])
    for i in range(len(cuts)):
        if facets.state[cuts[i]] == WAITING and meet[i, i]:
            nearby = facets.nearby[cuts[i]]
            for j in range(len(cuts)):
                if meet[i, j] or meet[j, i]:
                    nearby.append(cuts[j] if j != i else facet)
