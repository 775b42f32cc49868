"""Accelerated ESP (the paper's S3): Algorithm 1, with QP (48) on degenerate facets."""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.base import (
    DEGENERATE,
    FOUND,
    STOP,
    STOP_NUMERICAL,
    combine,
    entry,
    inner,
    stack,
    tangents,
)
from tieline.polyhedra.kernels.corners import (
    Corners,
    accept,
    begin_outline,
    close_ridge,
    finish_outline,
    new_corners,
    open_corner,
)
from tieline.polyhedra.kernels.facets import PROVED, Found, add, next_facet, unclosed
from tieline.polyhedra.kernels.gauge import (
    HEADING,
    VALUES,
    is_degenerate,
    set_column,
    set_face,
)
from tieline.polyhedra.kernels.qp import new_slice
from tieline.polyhedra.kernels.steps import (
    FAILED,
    INSIDE,
    Search,
    adjacent_facet,
    cross,
    initial_facet,
    initialise,
    new_search,
    ridges,
)


@inner
def _cross_ridges(search: Search, facet: int) -> bool:
    """Cross each ridge of a facet with a unique ``y``. Returns whether each had a neighbour."""
    table, point = search.face.table, search.facets.point[facet]
    axes, m = tangents(search.facets.normal[facet]), search.cols.shape[1]
    set_column(search.face, VALUES, point)
    cols, slack = np.empty((len(axes), m)), np.empty(m)
    for c in range(len(axes)):
        rates = combine(axes[c], table[search.k + 1 : HEADING])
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
    known = begin_outline(search, corners, facet)
    while open_corner(search, corners, known, work, corner):
        neighbour = adjacent_facet(search, facet, corner)
        if neighbour == INSIDE:
            accept(corners, corner)
        elif neighbour == FAILED:
            search.meter[STOP] = STOP_NUMERICAL
        else:
            close_ridge(search, corners, neighbour)
    if not search.meter[STOP]:
        finish_outline(search, corners, facet)


@inner
def _start(search: Search, known: Found) -> None:
    facets, (normals, points, is_open) = search.facets, known
    for i in range(len(points)):
        if not is_open[i]:
            facets.state[add(facets, normals[i], points[i], np.empty(0, np.int64))] = PROVED
    facets.queue.clear()
    started = len(points) > 0 or initialise(search)
    for i in range(len(points)):
        if is_open[i]:
            started &= initial_facet(search, points[i]) != FAILED
    if not started:
        search.meter[STOP] = STOP_NUMERICAL


@entry
def accelerated_esp(
    cols: Floats, k: int, known: Found, capacity: int, on_osqp: bool, meter: Ints
) -> Found:
    """Find all facets. Given an earlier result as ``known``, close its open facets by corners."""
    d = len(cols) - k
    search = new_search(cols, k, meter)
    corners = new_corners(search, capacity, on_osqp)
    facets, by_corners_only = search.facets, d == 1 or len(known[0]) > 0

    _start(search, known)
    while facets.queue and not meter[STOP]:
        facet = next_facet(facets)
        set_face(search.face, cols, facets.support[facet])
        degenerate = is_degenerate(search.face)
        if degenerate or by_corners_only or not _cross_ridges(search, facet):
            _cross_corners(search, corners, facet)
            facets.state[facet] = PROVED
        meter[DEGENERATE] += degenerate
        meter[FOUND] = len(facets.normal)
    return stack(facets.normal, d), stack(facets.point, d), unclosed(facets)
