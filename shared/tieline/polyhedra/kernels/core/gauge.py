"""The LP ``min t`` subject to ``C x + D y <= t``, with ``x`` as a parameter.

Its value, the gauge of ``x``, is 1 on the boundary of the projection, and its multipliers
combine rows into the facet that the ray through ``x`` meets. The tableau's columns are ``y`` and
``t`` (or the slacks that replaced them), then ``x``, a heading and the values. Its rows are the
slacks and then ``t``, which holds the multipliers and the facet's normal.

The tableau is always dual feasible: the multipliers are not negative, sum to one and cancel ``y``,
and that of a ``FREE`` column is zero. Its hyperplane is thus valid for the projection at every
step, and a new ``x`` needs only the dual simplex method.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import HARRIS, TIGHT, ZERO, assign, combine, inner, leaf
from tieline.polyhedra.kernels.core.simplex import (
    FREE,
    SAFE_PIVOT,
    STALL,
    all_free,
    bland_after,
    pivot,
)

HEADING, VALUES = -2, -1
FAINT = 1e-4  # a row with a smaller multiplier barely holds y in place


class Gauge(NamedTuple):
    table: Floats
    tight: Ints


@inner
def new_gauge(cols: Floats, k: int) -> Gauge:
    return Gauge(np.empty((len(cols) + 3, cols.shape[1] + 1)), all_free(k + 1))


@inner
def _tighten_afresh(gauge: Gauge, cols: Floats, rows: Ints) -> None:
    table, tight = gauge
    k, m = len(tight) - 1, cols.shape[1]
    for c in range(len(cols)):
        column = c if c < k else c + 1
        for r in range(m):
            table[column, r] = -cols[c, r]
        table[column, m] = 0.0
    table[k, :] = 1.0
    table[HEADING:] = 0.0
    tight[:] = FREE
    for row in rows:
        best, largest = k, ZERO
        for c in range(k if tight[k] != FREE else 0):
            if tight[c] == FREE and abs(table[c, row]) > largest:
                best, largest = c, abs(table[c, row])
        if tight[best] == FREE:
            tight[best] = row
            pivot(table, best, row)


@inner
def set_face(gauge: Gauge, cols: Floats, support: Ints) -> None:
    """Build the tableau from the data, with the rows of ``support`` tight.

    Columns that stay free are the directions in which ``y`` can move over that facet. Among
    nearly dependent rows, a multiplier that was noise can come out negative. The hyperplane would
    then cut into the projection, so that row is left out.
    """
    (table, tight), rows = gauge, support.copy()
    for size in range(len(rows), 0, -1):
        _tighten_afresh(gauge, cols, rows[:size])
        worst, lowest = FREE, -TIGHT
        for c in range(len(tight)):
            if tight[c] != FREE and table[c, -1] < lowest:
                worst, lowest = tight[c], table[c, -1]
        if worst == FREE:
            break
        for i in range(size):
            rows[i] = rows[size - 1] if rows[i] == worst else rows[i]
    for c in range(len(tight)):
        if tight[c] == FREE or table[c, -1] < HARRIS:
            table[c, -1] = 0.0


@inner
def copy_gauge(target: Gauge, source: Gauge) -> None:
    assign(target.table.ravel(), source.table.ravel())
    for c in range(len(source.tight)):
        target.tight[c] = source.tight[c]


@inner
def support_of(gauge: Gauge) -> Ints:
    """The rows with a positive multiplier. They are all in the facet's equality set."""
    table, tight = gauge
    rows, count = np.empty(len(tight), np.int64), 0
    for c in range(len(tight)):
        if tight[c] != FREE and table[c, -1] > ZERO:
            rows[count] = tight[c]
            count += 1
    return rows[:count]


@inner
def rebuild(gauge: Gauge, cols: Floats) -> None:
    """Work out the same basis afresh from the data, to shed rounding errors."""
    table, tight = gauge
    rows, count = np.empty(len(tight), np.int64), 0
    for positive in (True, False):
        for c in range(len(tight)):
            if tight[c] != FREE and (table[c, -1] > ZERO) == positive:
                rows[count] = tight[c]
                count += 1
    set_face(gauge, cols, rows[:count])


@leaf
def is_degenerate(face: Gauge) -> bool:
    """Whether ``y`` is free to move over the facet, or very nearly."""
    faint = False
    for c in range(len(face.tight)):
        faint |= face.table[c, -1] < FAINT
    return faint


@inner
def normal_of(gauge: Gauge) -> Floats:
    table, tight = gauge
    normal = np.empty(len(table) - len(tight) - 2)
    for j in range(len(normal)):
        normal[j] = table[len(tight) + j, -1]
    return normal


@inner
def set_column(gauge: Gauge, column: int, x: Floats) -> None:
    """Fill the values for a point ``x``, or the heading for a direction ``x``."""
    table, first = gauge.table, len(gauge.tight)
    assign(table[column], combine(x, table[first:HEADING]))


@leaf
def _leaving_column(table: Floats, tight: Ints, row: int, bland: bool) -> int:
    """Harris's dual ratio test."""
    limit = np.inf
    for c in range(len(tight)):
        rate = abs(table[c, row]) if tight[c] == FREE else table[c, row]
        if rate > ZERO:
            limit = min(limit, (max(table[c, -1], 0.0) + HARRIS) / rate)
    best, fastest = -1, ZERO
    for c in range(len(tight)):
        rate = abs(table[c, row]) if tight[c] == FREE else table[c, row]
        if rate > ZERO and table[c, -1] <= limit * rate:
            if bland and rate > SAFE_PIVOT and fastest > SAFE_PIVOT:
                if tight[c] < tight[best]:
                    best = c
            elif rate > fastest:
                best, fastest = c, rate
    return best


@inner
def tighten(gauge: Gauge, row: int, bland: bool) -> float:
    """A dual simplex step that makes ``row`` tight. Returns the wear."""
    table, tight = gauge
    column = _leaving_column(table, tight, row, bland)
    if column < 0:
        return np.inf
    if tight[column] == FREE or table[column, -1] < HARRIS:
        table[column, -1] = 0.0
    tight[column] = row
    return pivot(table, column, row)


@inner
def solve_at(gauge: Gauge, x: Floats, enough: float) -> float:
    """Solve at ``x`` by the dual simplex method. Returns the wear, which is infinite on a stall.

    It stops early once its ``y`` shows that the gauge is no more than ``enough``.
    """
    table = gauge.table
    last, m = len(table) - 1, table.shape[1] - 1
    set_column(gauge, VALUES, x)
    wear = 0.0
    for step in range(STALL * bland_after(table)):
        bland = step > bland_after(table)
        row, lowest = -1, min(-TIGHT * max(1.0, table[last, m]), table[last, m] - enough)
        for r in range(m):
            if table[last, r] < lowest:
                row, lowest = r, table[last, r]
                if bland:
                    break
        if row < 0:
            return wear
        wear += tighten(gauge, row, bland)
        if wear == np.inf:
            break
    return np.inf
