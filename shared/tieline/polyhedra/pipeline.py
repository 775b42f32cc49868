"""A projection from start to end: presolve, a method, the closure check and postsolve."""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra import postsolve
from tieline.polyhedra.few_vertices import stated_hull
from tieline.polyhedra.kernels.core.base import DEGENERATE, LPS, QPS
from tieline.polyhedra.methods import Options, find_facets
from tieline.polyhedra.presolve import presolve
from tieline.polyhedra.result import Counts, Projection
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch

_PLAIN = Options("accelerated")


def run(system: System, options: Options, watch: Watch) -> Projection:
    if options == _PLAIN and (hull := stated_hull(system, watch)):
        (A, b), order = hull, _in_order(hull[0])
        watch.report(len(b))
        no_equalities = np.zeros((0, A.shape[1])), np.zeros(0)
        return Projection(A[order], b[order], *no_equalities, watch.seconds, Counts(0, 0, 0, 0))

    reduced = presolve(system, watch.check_time)
    facets, reopened = find_facets(reduced, options, watch)
    lps, qps, degenerate = watch.meter[[LPS, QPS, DEGENERATE]].tolist()

    normals, points = facets.normals, facets.points
    if options.equality_sets or not facets.is_irredundant:
        normals, points = postsolve.irredundant(normals, points)
    A, b, Aeq, beq = postsolve.in_callers_terms(system, reduced, normals * facets.stretch)
    order, sets = _in_order(A), None
    if options.equality_sets:
        sets = postsolve.equality_sets(system, reduced, points[order], watch)
    watch.report(len(b))
    counts, given_up = Counts(lps, qps, degenerate, reopened), 1.0 - 1.0 / facets.stretch
    return Projection(A[order], b[order], Aeq, beq, watch.seconds, counts, sets, given_up)


def _in_order(A: Floats) -> Ints:
    """Falling, by the first column and then by the next, so that all methods give the same."""
    rounded = A.round(9)
    order = rounded[:, 0].argsort()
    if (np.diff(rounded[order, 0]) == 0).any():
        order = np.lexsort(rounded.T[::-1])
    return order[::-1]
