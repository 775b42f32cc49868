"""Progressive vertex enumeration (the paper's S1).

Each facet of the hull of the vertices found so far is pushed outwards by an LP. That either
confirms the facet or gives a new vertex.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEPTH,
    FOUND,
    LPS,
    STOP,
    STOP_NUMERICAL,
    dot,
    entry,
    generic,
    inner,
    mix,
    scaled,
    stack,
)
from tieline.polyhedra.kernels.core.simplex import (
    OPTIMAL,
    WORN,
    all_free,
    maximise,
    new_table,
    restart,
)
from tieline.polyhedra.kernels.esp.facets import Found
from tieline.polyhedra.kernels.vertex_enumeration.hull import Hull, insert, is_torn, new_hull

_TIE_BREAK = 1e-6  # tilts a direction, so that the optimum is a vertex of the projection


class _Lp(NamedTuple):
    table: Floats
    tight: Ints
    fresh: Floats
    wear: Floats  # one number


@inner
def _furthest(lp: _Lp, direction: Floats, meter: Ints) -> Floats:
    """The ``x`` furthest along ``direction``, from the last optimum while that is accurate."""
    table, tight, fresh, wear = lp
    n, goal, d = len(tight), table.shape[1] - 1, len(direction)
    for _ in range(2):
        if wear[0] > WORN:
            restart(table, tight, fresh)
            wear[0] = 0.0
        for c in range(n + 1):
            table[c, goal] = dot(direction, table[c, goal - d : goal])
        status, _, added = maximise(table, tight, goal - n, goal)
        wear[0] += added if status == OPTIMAL else np.inf
        if wear[0] <= WORN:
            break
    meter[LPS] += 1
    if wear[0] == np.inf:
        meter[STOP] = STOP_NUMERICAL
    return table[n, goal - d : goal].copy()


@inner
def _result(hull: Hull, centre: Floats) -> Found:
    d = len(centre)
    normals, points = hull.points[:0], hull.points[:0]
    is_open = np.zeros(len(hull.normal), np.bool_)
    for facet in range(len(hull.normal)):
        if len(hull.normal[facet]):
            is_open[len(normals)] = is_torn(hull, facet)
            normals.append(
                scaled(1.0 / (1.0 + dot(hull.normal[facet], centre)), hull.normal[facet])
            )
            point, share = centre, 1.0 / len(hull.vertices[facet])
            for vertex in hull.vertices[facet]:
                point = mix(1.0, point, share, hull.points[vertex])
            points.append(point)
    return stack(normals, d), stack(points, d), is_open[: len(normals)]


@entry
def enumerate_vertices(
    cols: Floats, corners: Floats, normals: Floats, centre: Floats, meter: Ints
) -> Found:
    """Find all facets, from a simplex of vertices that is given about its ``centre``."""
    fresh = new_table(cols, np.ones(cols.shape[1]))
    lp = _Lp(fresh.copy(), all_free(len(cols)), fresh, np.zeros(1))
    hull, tilt = new_hull(corners, normals), generic(len(centre))
    pending, confirmed = list(range(len(corners))), set(range(0))

    while pending and not meter[STOP]:
        facet = pending.pop()
        normal = hull.normal[facet]
        if len(normal) == 0 or facet in confirmed:
            continue
        offset = 1.0 + dot(normal, centre)
        point = _furthest(lp, normal, meter)
        if dot(normal, point) <= offset * (1.0 + DEPTH):
            confirmed.add(facet)
            continue
        vertex = _furthest(lp, mix(1.0, normal, _TIE_BREAK, tilt), meter)
        if dot(normal, vertex) > offset * (1.0 + DEPTH):
            point = vertex
        for through in insert(hull, mix(1.0, point, -1.0, centre), facet):
            confirmed.discard(through)  # Indices are used again.
            pending.append(through)
        meter[FOUND] = len(confirmed)
    return _result(hull, centre)
