"""A facet as a projection problem of its own, one dimension down.

Its origin is a point of the facet, so no ``slack`` is negative.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    LPS,
    TOL,
    ZERO,
    assign,
    combine,
    inner,
    mix,
    tangents,
)
from tieline.polyhedra.kernels.core.gauge import HEADING
from tieline.polyhedra.kernels.core.simplex import OPTIMAL, pivot, solve
from tieline.polyhedra.kernels.esp.algorithm_1 import EspSearch


class Face(NamedTuple):
    """``w @ cols <= slack``, where the last entries of ``w`` give ``x = point + w @ axes``."""

    cols: Floats
    slack: Floats
    rows: Ints  # the rows outside the equality set
    axes: Floats
    point: Floats


@inner
def face_of(search: EspSearch, facet: int, slack: Floats) -> Face:
    """Eliminate the rows of the equality set, which are those with no ``slack``."""
    table, k, m = search.anchor.table, search.k, len(slack)
    axes = tangents(search.facets.normal[facet])
    rates, n = np.empty((k + 1 + len(axes), m)), 0
    for axis in axes:
        assign(rates[n], combine(axis, table[k + 1 : HEADING])[:m])
        n += 1
    for c in range(k + 1):
        if table[c, m] <= ZERO:
            assign(rates[n], table[c, :m])
            n += 1

    rows, count = np.empty(m, np.int64), 0
    for row in range(m):
        if slack[row] > 0:
            rows[count] = row
            count += 1
            continue
        best, largest = -1, TOL
        for c in range(len(axes), n):
            if abs(rates[c, row]) > largest:
                best, largest = c, abs(rates[c, row])
        if best >= 0:
            pivot(rates[:n], best, row)
            n -= 1
            assign(rates[best], rates[n])

    cols, left = np.empty((n, count)), np.empty(count)
    for c in range(n):
        source = (c + len(axes)) % n  # y comes first
        for r in range(count):
            cols[c, r], left[r] = -rates[source, rows[r]], slack[rows[r]]
    return Face(cols, left, rows[:count], axes, search.facets.point[facet])


@inner
def centred(face: Face, meter: Ints) -> Face:
    """The same face about the point where its least slack is greatest, with all slacks one.

    It has no rows if it is too thin to have an inside.
    """
    n, m = face.cols.shape
    ball, gain = np.ones((n + 1, m)), np.zeros(n + 1)
    assign(ball.ravel(), face.cols.ravel())
    gain[n] = 1.0
    status, optimum, _ = solve(ball, face.slack, gain)
    meter[LPS] += 1
    slack = mix(1.0, face.slack, -1.0, combine(optimum[:n], face.cols))
    if status != OPTIMAL or optimum[n] <= 10 * TOL:
        m = 0
    cols = np.empty((n, m))
    for c in range(n):
        for r in range(m):
            cols[c, r] = face.cols[c, r] / slack[r]
    point = mix(1.0, face.point, 1.0, combine(optimum[n - len(face.axes) : n], face.axes))
    return Face(cols, np.ones(m), face.rows[:m], face.axes, point)
