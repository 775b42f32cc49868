"""A projection from start to end: presolve, a method, the closure check and postsolve."""

import numpy as np

from tieline.polyhedra import postsolve
from tieline.polyhedra.errors import LimitError, NumericalError
from tieline.polyhedra.kernels.accelerated import accelerated_esp
from tieline.polyhedra.kernels.base import DEGENERATE, LPS, QPS, STOP, STOP_MEMORY
from tieline.polyhedra.presolve import Reduced, presolve
from tieline.polyhedra.result import Counts, Method, Projection
from tieline.polyhedra.system import Bools, Floats, System
from tieline.polyhedra.watch import Watch

Found = tuple[Floats, Floats, Bools]  # each facet's normal, a point on it, and whether it is open

_OUTLINE_BYTES = (2**22, 2**25, 2**28)  # the room tried for one facet's corners, in turn


def run(
    system: System, method: Method, watch: Watch, *, on_osqp: bool, equality_sets: bool
) -> Projection:
    reduced = presolve(system)
    found = _facets(reduced, method, watch, on_osqp)
    reopened = int(found[2].sum())
    if reopened:
        found = _accelerated(reduced, found, watch, on_osqp)
    normals, points = postsolve.irredundant(*found[:2])
    A, b, Aeq, beq = postsolve.in_callers_terms(system, reduced, normals, points)
    order = np.lexsort(np.round(A, 9).T[::-1])[::-1]
    sets = None
    watch.report(len(b))
    lps, qps, degenerate = watch.meter[[LPS, QPS, DEGENERATE]].tolist()
    counts = Counts(lps, qps, degenerate, reopened)
    return Projection(A[order], b[order], Aeq, beq, watch.seconds, counts, sets)


def _facets(reduced: Reduced, method: Method, watch: Watch, on_osqp: bool) -> Found:
    d = reduced.d
    nothing = np.empty((0, d)), np.empty((0, d)), np.empty(0, bool)
    if d == 0:
        return nothing
    return _accelerated(reduced, nothing, watch, on_osqp)


def _accelerated(reduced: Reduced, known: Found, watch: Watch, on_osqp: bool) -> Found:
    for room in _OUTLINE_BYTES:
        capacity = room // (17 * reduced.d + 8)
        found = watch.run(accelerated_esp, reduced.cols, reduced.k, known, capacity, on_osqp)
        if not watch.meter[STOP]:
            return found
        if watch.meter[STOP] != STOP_MEMORY:
            raise NumericalError("the facet graph does not close: the system is too badly conditioned")
    raise LimitError(f"a facet of the projection has more than {capacity:,} corners")
