"""``accelerated``, facet by facet: Algorithm 1, with each degenerate facet approximated.

This is for projections with too many vertices for one outer approximation. It is slower, but holds
only one facet's corners at a time, and none for a facet with a unique ``y``.
"""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEGENERATE,
    FOUND,
    STOP,
    STOP_NUMERICAL,
    entry,
    inner,
    stack,
)
from tieline.polyhedra.kernels.core.gauge import (
    is_degenerate,
    set_face,
)
from tieline.polyhedra.kernels.esp.algorithm_1 import (
    FAILED,
    INSIDE,
    EspSearch,
    adjacent_facet,
    cross_ridges,
    initial_facet,
    initialise,
    new_search,
)
from tieline.polyhedra.kernels.esp.facets import PROVED, Found, add, next_facet, unclosed
from tieline.polyhedra.kernels.outer_approximation.polytope import OuterApproximation
from tieline.polyhedra.kernels.outer_approximation.ridges import (
    Corners,
    accept,
    begin_outline,
    close_ridge,
    finish_outline,
    new_corners,
    new_slice,
    open_corner,
)


@inner
def _cross_corners(search: EspSearch, corners: Corners, facet: int) -> None:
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
def _start(search: EspSearch, known: Found) -> None:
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
def facet_by_facet(
    outer: OuterApproximation, cols: Floats, k: int, known: Found, on_osqp: bool, meter: Ints
) -> Found:
    """Find all facets. Given an earlier result as ``known``, close its open facets by corners."""
    d = len(cols) - k
    search = new_search(cols, k, meter)
    corners = new_corners(search, outer, on_osqp)
    facets, by_corners_only = search.facets, d == 1 or len(known[0]) > 0

    _start(search, known)
    while facets.queue and not meter[STOP]:
        facet = next_facet(facets)
        set_face(search.face, cols, facets.support[facet])
        degenerate = is_degenerate(search.face)
        if degenerate or by_corners_only or not cross_ridges(search, facet):
            _cross_corners(search, corners, facet)
            facets.state[facet] = PROVED
        meter[DEGENERATE] += degenerate
        meter[FOUND] = len(facets.normal)
    return stack(facets.normal, d), stack(facets.point, d), unclosed(facets)
