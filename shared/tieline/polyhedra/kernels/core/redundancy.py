"""Which rows of a polyhedron can be left out: in presolve, in LP (42) and in postsolve.

A row is dropped only if it cannot be broken while the rows that still stay hold.
"""

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.polyhedra.kernels.core.base import HARRIS, combine, entry, inner
from tieline.polyhedra.kernels.core.simplex import (
    STALL,
    WORN,
    all_free,
    bland_after,
    blocking_row,
    bounding_box,
    exchange,
    improving_column,
    new_table,
    restart,
)

_MARGIN = 1e-7  # for the errors in a bounding box
_NEAR = 1e-6  # facets this close to a point are in its LP from the start


@inner
def _can_break(
    table: Floats, tight: Ints, m: int, row: int, tol: float, witness: Floats
) -> tuple[bool, float]:
    """Look for a point that breaks ``row`` alone. Returns whether there is one, and the wear."""
    n, wear = len(tight), 0.0
    for step in range(STALL * bland_after(table)):
        bland = step > bland_after(table)
        column = improving_column(table, tight, row, -1.0, bland)
        for c in range(n):
            if tight[c] == row:
                column = c
        if column < 0:
            return False, wear
        rate = abs(table[column, row])
        sign = -1.0 if table[column, row] > 0 else 1.0
        other, distance = blocking_row(table, m, column, sign, row, HARRIS, bland)
        if table[n, row] - rate * distance < -tol:
            distance = min(distance, (abs(table[n, row]) + 1.0) / rate)
            for c in range(n):
                witness[c] = table[n, m + c] + sign * distance * table[column, m + c]
            return True, (wear if table[n, row] > -HARRIS else np.inf)
        wear += exchange(table, tight, column, other)
    return True, np.inf  # Keeping a row is always safe.


@entry
def essential_rows(
    cols: Floats, slack: Floats, doubtful: Bools, tol: float
) -> tuple[Bools, Floats]:
    """Test the ``doubtful`` rows in turn, from a feasible origin. Of equal rows the last stays.

    Returns which rows stay and, for those tested, a point that breaks that row alone.
    """
    n, m = cols.shape
    fresh = new_table(cols, slack)
    table, tight = fresh.copy(), all_free(n)
    stays, witnesses = np.ones(m, np.bool_), np.zeros((m, n))
    wear = 0.0
    for row in range(m):
        if not doubtful[row]:
            continue
        stays[row], added = _can_break(table, tight, m, row, tol, witnesses[row])
        wear += added
        if wear > WORN:
            restart(table, tight, fresh)
            stays[row], wear = _can_break(table, tight, m, row, tol, witnesses[row])
        if wear > WORN:
            restart(table, tight, fresh)
            wear = 0.0
        if not stays[row]:
            for c in range(n + 1):
                table[c, row] = fresh[c, row] = 0.0
    return stays, witnesses


@inner
def rows_within_reach(cols: Floats, slack: Floats) -> Ints:
    """The rows that meet the polytope's bounding box. The others are redundant."""
    n, m = cols.shape
    box, least = bounding_box(cols, slack, 0), slack.copy()
    for axis in range(n):
        for r in range(m):
            least[r] -= max(cols[axis, r] * box[axis, 0], cols[axis, r] * box[axis, 1])
    rows, count = np.empty(m, np.int64), 0
    for r in range(m):
        rows[count] = r
        count += least[r] < _MARGIN
    return rows[:count]


@inner
def _stands_out(
    normals: Floats, stays: Bools, facet: int, point: Floats, heights: Floats, tol: float
) -> bool:
    """Whether some point breaks this facet alone, by over ``tol``. It then replaces ``point``.

    The LP has only the facets near ``point``, and gains any that its answer runs into (Clarkson).
    """
    d, count = normals.shape
    rows, m, step = np.empty(count, np.int64), 1, np.zeros(d)
    waiting = stays.copy()
    rows[0], waiting[facet] = facet, False
    for other in range(count):
        if waiting[other] and heights[other] > 1.0 - _NEAR:
            rows[m], waiting[other], m = other, False, m + 1
    while True:
        cols, slack = np.empty((d, m)), np.empty(m)
        for r in range(m):
            slack[r] = max(1.0 - heights[rows[r]], 0.0)
            for j in range(d):
                cols[j, r] = normals[j, rows[r]]
        if not _can_break(new_table(cols, slack), all_free(d), m, 0, tol, step)[0]:
            return False
        rates, first, share = combine(step, normals), -1, 1.0
        for other in range(count):
            if (1.0 - heights[other] < share * rates[other]) & waiting[other]:
                first, share = other, (1.0 - heights[other]) / rates[other]
        if first < 0 or heights[facet] + share * rates[facet] > 1.0 + tol:
            for j in range(d):
                point[j] = (point[j] + share * step[j]) / (heights[facet] + share * rates[facet])
            return True
        rows[m], waiting[first], m = first, False, m + 1


@entry
def essential_facets(normals: Floats, points: Floats, tol: float) -> Bools:
    """Which of ``x @ normals <= 1`` cut off more than ``tol``, given a point inside for each.

    A facet whose point is clear of all others needs no LP. The other points are moved until so.
    """
    count = normals.shape[1]
    stays = np.ones(count, np.bool_)
    for facet in range(count):
        point = points[facet]
        heights, near = combine(point, normals), 0
        bar = heights[facet] - tol
        for other in range(count):
            near += heights[other] >= bar
        if near > 1:
            stays[facet] = _stands_out(normals, stays, facet, point, heights, tol)
    return stays
