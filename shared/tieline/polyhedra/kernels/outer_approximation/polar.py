"""The convex hull of few points, as an outer approximation of its polar.

A corner of the polar is a facet of the hull, and a cut is one of its points. Where points are few
and facets many, each point lies on hundreds of facets, and an outer approximation of the hull
itself would hold thousands of copies of it. A facet has few points, and so few copies here.

The points are given, or else are found by an LP over a polytope whenever no known one is beyond a
corner. When none is beyond any corner, every corner is a facet and no facet is missing.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEPTH,
    FOUND,
    LPS,
    STOP,
    STOP_MEMORY,
    STOP_NUMERICAL,
    TOL,
    entry,
    inner,
    leaf,
)
from tieline.polyhedra.kernels.core.simplex import (
    OPTIMAL,
    WORN,
    all_free,
    maximise,
    new_table,
    restart,
)
from tieline.polyhedra.kernels.outer_approximation.polytope import (
    GONE,
    USED,
    OuterApproximation,
    cut,
    fingerprint,
    next_corner,
    start_approximation,
)

_BEYOND = 0.2 * DEPTH
_CLEAR = 3e-7  # Facets that are nearer than this to the same might be one, or redundant.
_TIE_BREAK = 1e-7  # tilts an LP, so that its optimum is a vertex of the projection
_REMEMBERED = 4096  # facets. The copies of one come up soon after each other.


class Points(NamedTuple):
    """By column. The first ``sizes[0]`` are known, and the first ``sizes[1]`` of those have cut.

    A ``side`` of 1 is a point, and one of 0 a direction in which the hull has no end.
    """

    position: Floats
    side: Floats
    sizes: Ints


@leaf
def _furthest_known(points: Points, corner: Floats, heights: Floats) -> int:
    """Of those that have not cut. -1 if none is beyond the corner."""
    position, side, (known, used) = points.position, points.side, (points.sizes[0], points.sizes[1])
    above = heights[used:known]
    for i in range(len(above)):
        above[i] = -side[used + i]
    for j in range(len(corner)):
        along, row = corner[j], position[j, used:known]
        for i in range(len(above)):
            above[i] += along * row[i]
    best, bar = -1, _BEYOND
    for i in range(len(above)):
        if above[i] > bar:
            best, bar = used + i, above[i]
    return best


@leaf
def _cut_with(outer: OuterApproximation, points: Points, chosen: int, point: Floats) -> bool:
    """It moves to the end of those that have cut, where its place is its name."""
    position, side, name = points.position, points.side, points.sizes[1]
    for j in range(len(point)):
        point[j] = position[j, chosen]
        position[j, chosen], position[j, name] = position[j, name], point[j]
    side[chosen], side[name], points.sizes[1] = side[name], side[chosen], name + 1
    return cut(outer, point, name, side[name])


@leaf
def _facets(
    outer: OuterApproximation, points: Points, normals: Floats, centres: Floats, meter: Ints
) -> bool:
    """Join the copies of each corner. Returns whether all facets are clearly apart."""
    position, label, link, state, waiting = (
        outer.position,
        outer.label,
        outer.link,
        outer.state,
        outer.lost,
    )
    d, count, is_clear = position.shape[1], 0, True
    for first in range(outer.sizes[USED]):
        if state[first] == GONE:
            continue
        state[first], waiting[0], copies, done, weight = GONE, first, 1, 0, 0.0
        for j in range(d):
            normals[count, j], centres[count, j] = position[first, j], 0.0
        while done < copies:
            corner, done = np.uint32(waiting[done]), done + 1
            for slot in range(d):
                name, other, apart = label[corner, slot], np.uint32(link[corner, slot]), 0.0
                if name < 0:  # A side of the starting simplex has passed for a point.
                    meter[STOP] = STOP_NUMERICAL
                    return False
                weight += points.side[name]
                for j in range(d):
                    centres[count, j] += points.position[j, np.uint32(name)]
                if state[other] != GONE:
                    for j in range(d):
                        apart += abs(position[other, j] - position[first, j])
                    if apart < TOL:
                        state[other], waiting[copies], copies = GONE, other, copies + 1
                    is_clear &= not TOL <= apart < _CLEAR
        for j in range(d):
            centres[count, j] /= weight
        count += 1
    meter[FOUND] = count
    return is_clear


@inner
def _start(outer: OuterApproximation, d: int, radius: float) -> Floats:
    """Returns its axes, whose unequal lengths keep the corners off the ties of a symmetric set."""
    axes = np.zeros((d, d))
    for j in range(d):
        axes[j, j] = 1.0 + np.sin(j) ** 2
    start_approximation(outer, np.zeros(d), axes, radius)
    return axes


@entry
def hull_of_points(
    outer: OuterApproximation,
    points: Points,
    radius: float,
    normals: Floats,
    centres: Floats,
    meter: Ints,
) -> bool:
    """Fill in ``meter[FOUND]`` facets ``normal @ x <= 1``, with a point on each.

    The polar lies within ``radius``. Returns whether the facets are clearly apart.
    """
    d = len(points.position)
    corner, point, heights = np.zeros(d), np.empty(d), np.empty(len(points.side))
    _start(outer, d, radius)
    while not meter[STOP] and next_corner(outer, corner):
        chosen = _furthest_known(points, corner, heights)
        if chosen >= 0 and not _cut_with(outer, points, chosen, point):
            meter[STOP] = STOP_MEMORY
    return not meter[STOP] and _facets(outer, points, normals, centres, meter)


@entry
def hull_of_projection(
    outer: OuterApproximation,
    points: Points,
    cols: Floats,
    normals: Floats,
    centres: Floats,
    meter: Ints,
) -> bool:
    """The same for the last columns of a presolved polytope. ``points`` is empty at first."""
    (n, m), d = cols.shape, len(points.position)
    fresh, tight, goal, wear = new_table(cols, np.ones(m)), all_free(n), m + n, 0.0
    corner, point, heights = np.zeros(d), np.empty(d), np.empty(len(points.side))
    table, confirmed = fresh.copy(), np.zeros(_REMEMBERED, np.int64)
    axes = _start(outer, d, 2.0)  # The polytope holds the unit ball.
    while not meter[STOP] and next_corner(outer, corner):
        chosen, code = _furthest_known(points, corner, heights), fingerprint(corner)
        if chosen < 0 and confirmed[code % _REMEMBERED] != code | 1:
            meter[LPS] += 1
            for tilt in (0.0, _TIE_BREAK):
                for _ in range(2):
                    if wear > WORN:
                        restart(table, tight, fresh)
                        wear = 0.0
                    for c in range(n + 1):
                        table[c, goal] = 0.0
                        for j in range(d):
                            table[c, goal] += (corner[j] + tilt * axes[j, j]) * table[
                                c, goal - d + j
                            ]
                    status, _, added = maximise(table, tight, m, goal)
                    wear += added if status == OPTIMAL else np.inf
                    if wear <= WORN:
                        break
                height = 0.0
                for j in range(d):
                    height += corner[j] * table[n, goal - d + j]
                if height <= 1.0 + _BEYOND:
                    break
                chosen = points.sizes[0]
                for j in range(d):
                    points.position[j, chosen] = table[n, goal - d + j]
            if wear == np.inf:
                meter[STOP] = STOP_NUMERICAL
            if chosen < 0:
                confirmed[code % _REMEMBERED] = code | 1
            points.sizes[0] += chosen >= 0
        if chosen >= 0 and (
            points.sizes[0] == len(points.side) or not _cut_with(outer, points, chosen, point)
        ):
            meter[STOP] = STOP_MEMORY
    return not meter[STOP] and _facets(outer, points, normals, centres, meter)
