"""Accelerated ESP (the paper's S3): Algorithm 1, with QP (48) on degenerate facets."""

import numpy as np

from tieline.polyhedra.kernels.base import (
    DEGENERATE,
    FOUND,
    STOP,
    STOP_NUMERICAL,
    combine,
    entry,
    generic,
    inner,
    scaled,
    stack,
    tangents,
)
from tieline.polyhedra.kernels.corners import (
    Corners,
    begin_outline,
    close_ridge,
    finish_outline,
    new_corners,
    open_corner,
)
from tieline.polyhedra.kernels.facets import add, unclosed
from tieline.polyhedra.kernels.gauge import set_face, set_point
from tieline.polyhedra.kernels.qp import new_slice
from tieline.polyhedra.kernels.steps import (
    FAILED,
    INSIDE,
    Search,
    adjacent_facet,
    cross,
    initial_facet,
    new_search,
    ridges,
)
from tieline.polyhedra.system import Bools, Floats, Ints


@inner
def _cross_ridges(search: Search, facet: int) -> bool:
    """Cross each ridge of a facet with a unique ``y``. Returns whether each had a neighbour."""
    table, point = search.face.table, search.facets.point[facet]
    axes, m = tangents(search.facets.normal[facet]), search.cols.shape[1]
    set_point(search.face, point)
    cols, slack = np.empty((len(axes), m)), np.empty(m)
    for c in range(len(axes)):
        rates = combine(axes[c], table[search.k + 1 : -1])
        for r in range(m):
            cols[c, r], slack[r] = -rates[r], max(table[-1, r], 0.0)
    closed = True
    for ridge in ridges(cols, slack, axes, point, search.meter):
        closed &= cross(search, facet, ridge)
    return closed


@inner
def _cross_corners(search: Search, corners: Corners, facet: int) -> None:
    """Find neighbours until every corner of the facet has a ``y``."""
    work, corner = new_slice(search.face), np.empty(len(search.cols) - search.k)
    begin_outline(search, corners, facet)
    while open_corner(search, corners, work, corner):
        neighbour = adjacent_facet(search, facet, corner)
        if neighbour == FAILED or (
            neighbour != INSIDE and not close_ridge(search, corners, facet, neighbour)
        ):
            search.meter[STOP] = STOP_NUMERICAL
    finish_outline(search, corners, facet)


@entry
def accelerated_esp(
    cols: Floats,
    k: int,
    known: tuple[Floats, Floats, Bools],
    capacity: int,
    on_osqp: bool,
    meter: Ints,
) -> tuple[Floats, Floats, Bools]:
    """Return each facet's normal, a point inside it, and whether it still has an open ridge.

    Given such a result as ``known``, close its open facets by their corners.
    """
    d = len(cols) - k
    search, corners = new_search(cols, k, meter), new_corners(d, capacity, on_osqp)
    facets, proved = search.facets, [True for _ in range(0)]

    normals, points, is_open = known
    for i in range(len(normals)):
        if not is_open[i]:
            add(facets, normals[i], points[i], np.empty(0, np.int64))
            proved.append(True)
    starts = [points[i] for i in range(len(points)) if is_open[i]] if len(points) else [generic(d)]
    if d == 1 and len(points) == 0:  # The two ends of an interval share no ridge.
        starts.append(scaled(-1.0, starts[0]))
    for direction in starts:
        if initial_facet(search, direction) == FAILED:
            meter[STOP] = STOP_NUMERICAL

    while len(proved) < len(facets.normal) and not meter[STOP]:
        facet = len(proved)
        set_face(search.face, cols, facets.support[facet])
        degenerate = len(facets.support[facet]) <= k
        by_corners = degenerate or d == 1 or len(points) > 0 or not _cross_ridges(search, facet)
        if by_corners:
            _cross_corners(search, corners, facet)
        proved.append(by_corners)
        meter[DEGENERATE] += degenerate
        meter[FOUND] = len(facets.normal)
    return stack(facets.normal, d), stack(facets.point, d), unclosed(facets, proved)
