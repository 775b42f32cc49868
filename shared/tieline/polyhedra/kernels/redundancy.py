"""Which rows of a polyhedron can be left out: presolve's test, and the paper's LP (42)."""

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.polyhedra.kernels.base import HARRIS, entry, inner
from tieline.polyhedra.kernels.simplex import (
    WORN,
    all_free,
    blocking_row,
    bounding_box,
    exchange,
    improving_column,
    new_table,
    patience,
    restart,
)

_MARGIN = 1e-7


@inner
def _can_break(
    table: Floats, tight: Ints, m: int, row: int, tol: float, witness: Floats
) -> tuple[bool, float]:
    """Look for a point that breaks ``row`` alone. Returns whether there is one, and the wear."""
    n, wear = len(tight), 0.0
    for step in range(20 * patience(table)):
        bland = step > patience(table)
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


@entry
def shadowed(normals: Floats, points: Floats, tol: float) -> Bools:
    """The facets whose own point is within ``tol`` of another facet. The others are essential."""
    d, count = normals.shape
    out, heights = np.zeros(count, np.bool_), np.empty(count)
    for facet in range(count):
        heights[:] = 0.0
        for j in range(d):
            for other in range(count):
                heights[other] += points[facet, j] * normals[j, other]
        bar, near = heights[facet] - tol, 0
        for other in range(count):
            near += heights[other] >= bar
        out[facet] = near > 1
    return out
