"""Running each method on a presolved polytope, and closing what it leaves open."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.accelerated import Facets, by_each_facet, by_outer_approximation
from tieline.polyhedra.few_vertices import hull_of_vertices
from tieline.polyhedra.kernels.core.base import DEGENERATE, TOL
from tieline.polyhedra.kernels.core.simplex import solve
from tieline.polyhedra.kernels.esp.facets import Found
from tieline.polyhedra.kernels.esp.original import original_esp
from tieline.polyhedra.kernels.esp.regularized import regularized_esp
from tieline.polyhedra.kernels.vertex_enumeration.enumeration import enumerate_vertices
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.result import Method
from tieline.polyhedra.watch import Watch


@dataclass(frozen=True)
class Options:
    method: Method
    on_osqp: bool = False
    equality_sets: bool = False
    tolerance: float = 0.0


def find_facets(reduced: Reduced, options: Options, watch: Watch) -> tuple[Facets, int]:
    """All facets, and how many the closure check reopened."""
    cols, k, d = reduced.cols, reduced.k, reduced.d
    if d == 0:
        return Facets(np.empty((0, 0)), np.empty((0, 0))), 0
    if k == 0:  # Presolve has left the facets and nothing else.
        rows = np.ascontiguousarray(reduced.A)
        return Facets(rows, np.zeros_like(rows)), 0
    if options.method == "ve":
        return _closed(reduced, _enumerated(reduced, watch), watch)
    if options.method == "esp":
        return _closed(reduced, watch.run(original_esp, cols, k), watch)
    if options.method == "regularized":
        found = watch.run(regularized_esp, cols, k, options.on_osqp)
        # Pieces overlap, so crossing each ridge at one point does not prove that none is left.
        return _closed(reduced, found, watch, in_doubt=bool(watch.meter[DEGENERATE]))
    facets = None
    if not options.on_osqp:  # One outer approximation needs no QP.
        facets = None if options.tolerance else hull_of_vertices(reduced, watch)
        facets = facets or by_outer_approximation(
            reduced, watch, np.empty((0, d)), options.tolerance
        )
    return facets or by_each_facet(reduced, watch, None, options.on_osqp), 0


def _closed(
    reduced: Reduced, found: Found, watch: Watch, in_doubt: bool = False
) -> tuple[Facets, int]:
    """The closure check: unless every ridge was seen from both sides, prove the set by corners."""
    normals, points, is_open = found
    if not (in_doubt or is_open.any()):
        return Facets(normals, points), 0
    degenerate = watch.meter[DEGENERATE]
    facets = (in_doubt and by_outer_approximation(reduced, watch, normals)) or by_each_facet(
        reduced, watch, (normals, points, is_open | in_doubt), on_osqp=False
    )
    watch.meter[DEGENERATE] = degenerate
    if in_doubt:
        return facets, int(sum((normals @ point).max() < 1 - TOL for point in facets.points))
    return facets, int(is_open.sum())


def _enumerated(reduced: Reduced, watch: Watch) -> Found:
    """Start vertex enumeration from a simplex, each corner furthest from the earlier ones' span."""
    cols, k, d = reduced.cols, reduced.k, reduced.d
    tilt = np.cos(np.arange(1.0, d + 1))

    def furthest(direction: Floats) -> Floats:
        return solve(cols, reduced.b, np.concatenate([np.zeros(k), direction + 1e-6 * tilt]))[1][k:]

    corners = furthest(tilt)[None]
    for rank in range(d):
        across = np.linalg.svd(corners - corners[0])[2][rank]
        ends = np.array([furthest(across), furthest(-across)])
        corners = np.vstack([corners, ends[np.abs((ends - corners[0]) @ across).argmax()]])
    centre = corners.mean(axis=0)
    corners -= centre
    normals = np.array(
        [np.linalg.solve(np.delete(corners, i, 0), np.ones(d)) for i in range(d + 1)]
    )
    return watch.run(enumerate_vertices, cols, corners, normals, centre)
