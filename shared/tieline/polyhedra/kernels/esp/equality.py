"""Test (47): which rows are tight over the whole of a facet."""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    LPS,
    STOP,
    STOP_NUMERICAL,
    TOL,
    ZERO,
    assign,
    entry,
    inner,
    mix,
    scaled,
)
from tieline.polyhedra.kernels.core.gauge import VALUES
from tieline.polyhedra.kernels.core.simplex import maximise
from tieline.polyhedra.kernels.esp.algorithm_1 import (
    FAILED,
    EspSearch,
    anchor,
    initial_facet,
    new_search,
)


@inner
def inner_slack(search: EspSearch, facet: int) -> Floats:
    """The slacks at a ``y`` well inside the slice over the facet's point.

    They are zero on the equality set and nowhere else. Each row that is tight at one optimum has
    its slack maximised, and the result is the mean of those optima.
    """
    gauge, m = search.anchor, search.cols.shape[1]
    anchor(search, facet)
    table, tight = np.empty((len(gauge.tight) + 1, m)), np.empty(len(gauge.tight), np.int64)
    n = 0
    for c in range(len(gauge.tight)):
        if gauge.table[c, m] <= ZERO:
            assign(table[n], gauge.table[c, :m])
            tight[n] = gauge.tight[c]
            n += 1
    assign(table[n], gauge.table[VALUES, :m])
    total, optima = scaled(1.0, table[n]), 1
    for row in range(m):
        if total[row] <= TOL and n:
            maximise(table[: n + 1], tight[:n], m, row)
            search.meter[LPS] += 1
            if table[n, row] > TOL:
                total, optima = mix(1.0, total, 1.0, table[n]), optima + 1
    for row in range(m):
        total[row] = total[row] / optima if total[row] > TOL else 0.0
    return total


@entry
def inner_slacks(cols: Floats, k: int, points: Floats, meter: Ints) -> Floats:
    """``inner_slack`` for the facet through each point."""
    search, out = new_search(cols, k, meter), np.empty((len(points), cols.shape[1]))
    for i in range(len(points)):
        facet = initial_facet(search, points[i])
        if facet == FAILED:
            meter[STOP] = STOP_NUMERICAL
        if meter[STOP]:
            break
        assign(out[i], inner_slack(search, facet))
    return out
