"""Ridge search on a degenerate facet, by QP (48).

The active set of one smallest-norm ``y`` covers only part of such a facet, so one QP cannot give
its ridges. The QP is solved at each corner of the facet's outline instead. A corner without a
``y`` lies beyond a ridge that is still open. Once every corner has one, convexity gives a ``y``
to the whole outline, which proves that no ridge is missing.
"""

from typing import NamedTuple

import numpy as np

from tieline.polyhedra.kernels.base import QPS, STOP, STOP_MEMORY, TOL, inner, mix
from tieline.polyhedra.kernels.centring import reach
from tieline.polyhedra.kernels.facets import no_indices
from tieline.polyhedra.kernels.outline import (
    ACCEPTED,
    GONE,
    USED,
    Outline,
    cut,
    new_outline,
    next_corner,
    start_outline,
)
from tieline.polyhedra.kernels.qp import Slice, has_witness
from tieline.polyhedra.kernels.steps import Search
from tieline.polyhedra.system import Floats


class Corners(NamedTuple):
    outline: Outline
    witnessed: set[int]  # hashes of the points known to have a y, from any facet
    used_by: list[int]  # for each facet, the last outline that it cut
    on_osqp: bool


@inner
def new_corners(d: int, capacity: int, on_osqp: bool) -> Corners:
    return Corners(new_outline(d, capacity), set(no_indices()), no_indices(), on_osqp)


@inner
def _fingerprint(x: Floats) -> int:
    """A hash of the cell of width ``TOL`` that holds ``x``."""
    code = np.uint64(0)
    for j in range(len(x)):
        code = (code ^ np.uint64(np.int64(x[j] * (1.0 / TOL) + 1e15))) * np.uint64(
            0x9E3779B97F4A7C15
        )
        code ^= code >> np.uint64(29)
    return int(np.int64(code))


@inner
def close_ridge(search: Search, corners: Corners, facet: int, neighbour: int) -> bool:
    """Cut the facet's outline with a neighbour. Returns False if it has done so before."""
    while len(corners.used_by) <= neighbour:
        corners.used_by.append(-1)
    if corners.used_by[neighbour] == facet or neighbour == facet:
        return False
    corners.used_by[neighbour] = facet
    if not cut(corners.outline, search.facets.normal[neighbour], neighbour):
        search.meter[STOP] = STOP_MEMORY
    return True


@inner
def begin_outline(search: Search, corners: Corners, facet: int) -> None:
    """Outline the facet with the neighbours that it has been told of."""
    start_outline(corners.outline, search.facets.normal[facet], reach(search.cols))
    for neighbour in search.facets.nearby[facet]:
        if not search.meter[STOP]:
            close_ridge(search, corners, facet, neighbour)


@inner
def open_corner(search: Search, corners: Corners, work: Slice, corner: Floats) -> bool:
    """Put a corner that has no ``y`` in ``corner``, or return False if none is left.

    The corner counts as accepted from here on: the caller cuts it off, or finds it inside.
    """
    outline, meter = corners.outline, search.meter
    while not meter[STOP]:
        index = next_corner(outline, corner)
        if index < 0:
            break
        outline.state[index] = ACCEPTED
        code = _fingerprint(corner)
        if code not in corners.witnessed:
            meter[QPS] += 1
            if not has_witness(search.face, work, corner, corners.on_osqp):
                return True
            corners.witnessed.add(code)
    return False


@inner
def finish_outline(search: Search, corners: Corners, facet: int) -> None:
    """Centre the facet's point, and tell waiting neighbours that share a corner of each other."""
    facets, outline = search.facets, corners.outline
    d = len(facets.probe)
    total, count = np.zeros(d), 0
    for corner in range(outline.sizes[USED]):
        if outline.state[corner] == GONE:
            continue
        count += 1
        for j in range(d):
            total[j] += outline.position[j, corner]
        for slot in range(d - 1):
            neighbour = outline.label[corner, slot]
            if neighbour > facet:
                nearby = facets.nearby[neighbour]
                if len(nearby) == 0 or nearby[-1] != facet:
                    nearby.append(facet)
    if count:
        facets.point[facet] = mix(0.9 / count, total, 0.1, facets.point[facet])
