"""A projection from start to end: presolve, a method, the closure check and postsolve."""

import numpy as np

from tieline.polyhedra import postsolve
from tieline.polyhedra.kernels.core.base import DEGENERATE, LPS, QPS
from tieline.polyhedra.methods import Options, find_facets
from tieline.polyhedra.presolve import presolve
from tieline.polyhedra.result import Counts, Projection
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch


def run(system: System, options: Options, watch: Watch) -> Projection:
    reduced = presolve(system, watch.check_time)
    facets, reopened = find_facets(reduced, options, watch)
    lps, qps, degenerate = watch.meter[[LPS, QPS, DEGENERATE]].tolist()

    normals, points = postsolve.irredundant(facets.normals, facets.points)
    A, b, Aeq, beq = postsolve.in_callers_terms(system, reduced, normals * facets.stretch)
    order = np.lexsort(np.round(A, 9).T[::-1])[::-1]
    sets = None
    if options.equality_sets:
        sets = postsolve.equality_sets(system, reduced, points[order], watch)
    watch.report(len(b))
    counts, given_up = Counts(lps, qps, degenerate, reopened), 1.0 - 1.0 / facets.stretch
    return Projection(A[order], b[order], Aeq, beq, watch.seconds, counts, sets, given_up)
