"""Starting each method's kernel on a presolved polytope."""

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.errors import LimitError
from tieline.polyhedra.kernels.accelerated import accelerated_esp
from tieline.polyhedra.kernels.base import STOP
from tieline.polyhedra.kernels.enumeration import enumerate_vertices
from tieline.polyhedra.kernels.facets import Found
from tieline.polyhedra.kernels.original import original_esp
from tieline.polyhedra.kernels.simplex import solve
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.result import Method
from tieline.polyhedra.watch import Watch

_OUTLINE_BYTES = (2**24, 2**28)  # the room tried for one facet's corners, in turn


def find_facets(reduced: Reduced, method: Method, watch: Watch, on_osqp: bool) -> Found:
    d = reduced.d
    nothing = np.empty((0, d)), np.empty((0, d)), np.empty(0, bool)
    if d == 0:
        return nothing
    if reduced.k == 0:  # Presolve has left the facets and nothing else.
        rows = np.ascontiguousarray(reduced.A)
        return rows, np.zeros_like(rows), np.zeros(len(rows), bool)
    if method == "ve":
        return _enumerated(reduced, watch)
    if method == "esp":
        return watch.run(original_esp, reduced.cols, reduced.k)
    return accelerated(reduced, nothing, watch, on_osqp)


def accelerated(reduced: Reduced, known: Found, watch: Watch, on_osqp: bool) -> Found:
    for room in _OUTLINE_BYTES:
        capacity = room // (17 * reduced.d + 8)
        found = watch.run(accelerated_esp, reduced.cols, reduced.k, known, capacity, on_osqp)
        if not watch.meter[STOP]:
            return found
    raise LimitError(f"a facet of the projection has more than {capacity:,} corners")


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
