"""The primal simplex method on a dense tableau.

``table[c, r]`` is the rate at which row ``r`` changes with column ``c``, and ``table[-1]`` holds
the values. The first rows are slacks; later ones are carried along as coordinates or objectives.
``tight[c]`` is the row whose slack column ``c`` stands for, or ``FREE`` for an original variable.
Between steps no slack is below ``-HARRIS``, and that of each tight row is zero.

A tableau is updated and never factorised, so its rounding errors add up. Its *wear* is the sum of
``|p| + 1 / |p|`` over the pivots ``p`` since it was built. The error is about the wear times 1e-16.
"""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import HARRIS, ZERO, assign, entry, inner, leaf, scaled

FREE = -1
OPTIMAL, UNBOUNDED, STALLED = range(3)
WORN = 1e5  # the wear at which the error nears ZERO: the tableau is built afresh, and solved again
REBUILDS = 3  # for one LP. After these the small pivots are taken to be the problem's own.
SAFE_PIVOT = 1e-6  # Bland's rule takes the first row or column whose pivot is at least this
STALL = 20  # times the steps of ``bland_after``


@inner
def new_table(cols: Floats, slack: Floats) -> Floats:
    """The tableau at the origin. Its rows are the slacks, the coordinates and an objective."""
    n, m = cols.shape
    table = np.zeros((n + 1, m + n + 1))
    for c in range(n):
        for r in range(m):
            table[c, r] = -cols[c, r]
        table[c, m + c] = 1.0
    assign(table[n], slack)
    return table


@inner
def all_free(size: int) -> Ints:
    tight = np.empty(size, np.int64)
    tight[:] = FREE
    return tight


@inner
def restart(table: Floats, tight: Ints, fresh: Floats) -> None:
    """Go back to the origin, which sheds all rounding errors."""
    assign(table.ravel(), fresh.ravel())
    tight[:] = FREE


@inner
def pivot(table: Floats, column: int, row: int) -> float:
    """Make ``row`` the variable of ``column``. Returns the wear."""
    element = table[column, row]
    inverse = 1.0 / element
    rates = scaled(inverse, table[column])  # A copy: the compiler will not vectorise an overlap.
    rates[row] = 1.0
    for c in range(table.shape[0]):
        factor = table[c, row]
        if c != column and factor != 0.0:
            for r in range(len(rates)):
                table[c, r] -= factor * rates[r]
    assign(table[column], rates)
    return float(abs(element) + abs(inverse))


@leaf
def improving_column(table: Floats, tight: Ints, row: int, sense: float, bland: bool) -> int:
    """The column along which ``sense * row`` rises fastest, or -1 at the optimum."""
    best, fastest = -1, ZERO
    for c in range(len(tight)):
        rate = abs(table[c, row]) if tight[c] == FREE else sense * table[c, row]
        if bland:
            if rate > ZERO and (best < 0 or tight[c] < tight[best]):
                best = c
        elif rate > fastest:
            best, fastest = c, rate
    return best


@leaf
def blocking_row(
    table: Floats, m: int, column: int, sign: float, skip: int, give: float, bland: bool
) -> tuple[int, float]:
    """Harris's ratio test: the first of ``m`` slacks to run out along ``sign * column``.

    Returns that row and the step to it. Other rows may be overstepped by ``give``.
    """
    last = table.shape[0] - 1
    best, limit = -1, np.inf
    for r in range(m):
        rate = -sign * table[column, r]
        room = max(table[last, r] + give, 0.1 * give)
        if (rate > ZERO) & (room < limit * rate) & (r != skip):
            best, limit = r, room / rate
    if best < 0:
        return best, limit
    fastest = ZERO if bland else -sign * table[column, best]
    for r in range(m):
        rate = -sign * table[column, r]
        if (rate > fastest) & (table[last, r] <= limit * rate) & (r != skip):
            best, fastest = r, rate
            if bland and rate > SAFE_PIVOT:
                break
    return best, max(table[last, best], 0.0) / abs(table[column, best])


@inner
def exchange(table: Floats, tight: Ints, column: int, row: int) -> float:
    """Step along ``column`` until ``row`` is tight. Returns the wear."""
    table[-1, row] = max(table[-1, row], 0.0)
    tight[column] = row
    return pivot(table, column, row)


@leaf
def bland_after(table: Floats) -> int:
    """The steps after which an LP may be cycling, so that Bland's slow but sure rule takes over.

    An LP from scratch needs two or three steps for each column.
    """
    return 50 + 10 * len(table)


@inner
def maximise(table: Floats, tight: Ints, m: int, goal: int) -> tuple[int, int, float]:
    """Maximise row ``goal``. Returns the status, the column of an unbounded ray, and the wear."""
    wear = 0.0
    for step in range(STALL * bland_after(table)):
        bland = step > bland_after(table)
        column = improving_column(table, tight, goal, 1.0, bland)
        if column < 0:
            return OPTIMAL, column, wear
        sign = 1.0 if table[column, goal] > 0 else -1.0
        row, _ = blocking_row(table, m, column, sign, m, HARRIS, bland)
        if row < 0:
            return UNBOUNDED, column, wear
        wear += exchange(table, tight, column, row)
    return STALLED, -1, wear


@inner
def bounding_box(cols: Floats, slack: Floats, first: int) -> Floats:
    """The least and greatest value of each variable from ``first`` on; huge where in doubt."""
    n, m = cols.shape
    table, tight, box = new_table(cols, slack), all_free(n), np.empty((n - first, 2))
    goal, wear = m + n, 0.0
    for axis in range(first, n):
        for side in range(2):
            sign = 2.0 * side - 1.0
            for c in range(n + 1):
                table[c, goal] = sign * table[c, m + axis]
            status, _, added = maximise(table, tight, m, goal)
            wear += added if status == OPTIMAL else np.inf
            trusted = wear < 100 * WORN  # Those who use the box leave it a margin.
            box[axis - first, side] = table[n, m + axis] if trusted else sign * 1e30
    return box


@entry
def solve(cols: Floats, slack: Floats, gain: Floats) -> tuple[int, Floats, Floats]:
    """Maximise ``gain @ z`` from a feasible origin.

    Returns the status, the optimum or an unbounded ray, and the multipliers of the rows.
    """
    n, m = cols.shape
    table, tight, goal = new_table(cols, slack), all_free(n), m + n
    for c in range(n):
        table[c, goal] = gain[c]
    status, column, _ = maximise(table, tight, m, goal)
    point, multipliers = np.empty(n), np.zeros(m)
    for c in range(n):
        if status == UNBOUNDED:
            point[c] = table[column, m + c] * np.sign(table[column, goal])
        else:
            point[c] = table[n, m + c]
        if tight[c] != FREE:
            multipliers[tight[c]] = max(-table[c, goal], 0.0)
    return status, point, multipliers
