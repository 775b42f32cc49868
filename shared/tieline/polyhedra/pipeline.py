"""A projection from start to end: presolve, a method, the closure check and postsolve."""

import numpy as np

from tieline.polyhedra import postsolve, warm_start
from tieline.polyhedra.kernels.base import DEGENERATE, LPS, QPS
from tieline.polyhedra.methods import Options, find_facets
from tieline.polyhedra.presolve import presolve
from tieline.polyhedra.result import Counts, Multipliers, Projection
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch


def run(
    system: System, options: Options, watch: Watch, earlier: Multipliers | None = None
) -> Projection:
    reduced = presolve(system, watch.check_time)
    start = np.empty((0, len(reduced.b)))
    if earlier and reduced.d:
        start = warm_start.still_valid(system, reduced, earlier)
    facets, reopened = find_facets(reduced, options, watch, start)
    lps, qps, degenerate = watch.meter[[LPS, QPS, DEGENERATE]].tolist()

    normals, points = postsolve.irredundant(facets.normals, facets.points)
    A, b, Aeq, beq = postsolve.in_callers_terms(system, reduced, normals * facets.stretch)
    order = np.lexsort(np.round(A, 9).T[::-1])[::-1]
    sets, multipliers = None, None
    if options.equality_sets:
        sets = postsolve.equality_sets(system, reduced, points[order], watch)
    if facets.multipliers is not None:
        multipliers = warm_start.in_callers_rows(system, reduced, facets.multipliers)
    watch.report(len(b))
    counts, given_up = Counts(lps, qps, degenerate, reopened), 1.0 - 1.0 / facets.stretch
    return Projection(
        A[order], b[order], Aeq, beq, watch.seconds, counts, sets, given_up, multipliers
    )
