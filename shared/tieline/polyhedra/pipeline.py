"""A projection from start to end: presolve, a method, the closure check and postsolve."""

import numpy as np

from tieline.polyhedra import methods, postsolve
from tieline.polyhedra.kernels.base import DEGENERATE, LPS, QPS
from tieline.polyhedra.presolve import presolve
from tieline.polyhedra.result import Counts, Method, Projection
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch


def run(
    system: System, method: Method, watch: Watch, *, on_osqp: bool, equality_sets: bool
) -> Projection:
    reduced = presolve(system, watch.check_time)
    found = methods.find_facets(reduced, method, watch, on_osqp)
    reopened = int(found[2].sum())
    if reopened:
        found = methods.accelerated(reduced, found, watch, on_osqp)
    lps, qps, degenerate = watch.meter[[LPS, QPS, DEGENERATE]].tolist()

    normals, points = postsolve.irredundant(found[0], found[1])
    A, b, Aeq, beq = postsolve.in_callers_terms(system, reduced, normals)
    order = np.lexsort(np.round(A, 9).T[::-1])[::-1]
    sets = postsolve.equality_sets(system, reduced, points[order], watch) if equality_sets else None
    watch.report(len(b))
    counts = Counts(lps, qps, degenerate, reopened)
    return Projection(A[order], b[order], Aeq, beq, watch.seconds, counts, sets)
