"""From the facets of the reduced polytope to the caller's result."""

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.core.base import DEPTH, TIGHT
from tieline.polyhedra.kernels.core.redundancy import essential_facets
from tieline.polyhedra.kernels.esp.equality import inner_slacks
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch

_NOISE = 1e-13  # a coefficient that matters less than this is written as zero


def irredundant(normals: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Drop the hyperplanes that cut off no more than rounding could explain.

    Returns the others, each with a point that lies on no other.
    """
    if not len(normals):
        return normals, points
    points = points.copy()
    stays = essential_facets(np.array(normals.T, order="C"), points, DEPTH)
    return normals[stays], points[stays]


def in_callers_terms(
    system: System, reduced: Reduced, normals: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """``A``, ``b``, ``Aeq`` and ``beq`` on the kept columns, with rows of unit length."""
    origin, axes = reduced.origin[system.keep], reduced.axes[reduced.k :, system.keep]
    d = reduced.d
    width = np.linalg.norm(axes, axis=0)
    width[width <= _NOISE * width.max()] = np.inf  # The column is constant.
    left, values, right = np.linalg.svd(axes / width)
    A = _tidy(normals @ (left / values) @ right[:d]) / width
    length = np.linalg.norm(A, axis=1)
    A /= length[:, None]
    Aeq = _tidy(_echelon(right[d:])) / np.where(np.isinf(width), 1.0, width)
    Aeq /= np.linalg.norm(Aeq, axis=1, keepdims=True)
    return A + 0.0, 1.0 / length + A @ origin, Aeq + 0.0, Aeq @ origin


def equality_sets(
    system: System, reduced: Reduced, points: Floats, watch: Watch
) -> tuple[tuple[int, ...], ...]:
    """The caller's rows that are tight at a point well inside the preimage of each facet."""
    if not len(points):
        return ()
    slacks = watch.run(inner_slacks, reduced.cols, reduced.k, points)
    moves = (1.0 - slacks) @ reduced.A @ reduced.axes  # The columns of A are orthonormal.
    at_centre = system.b - system.A @ reduced.origin
    noise = 1e-13 * (np.abs(system.A) @ (np.abs(reduced.origin) + np.abs(moves).max(axis=0)))
    tight = at_centre - moves @ system.A.T <= TIGHT * np.abs(at_centre) + noise
    tight[:, [*reduced.loose, *np.flatnonzero(np.isinf(system.b))]] = False
    return tuple(tuple(np.flatnonzero(rows).tolist()) for rows in tight)


def _tidy(rows: Floats) -> Floats:
    size = np.abs(rows)
    return np.where(size > _NOISE * size.max(axis=1, keepdims=True), rows, 0.0)


def _echelon(rows: Floats) -> Floats:
    """The same equalities, each solved for one column, so that a fixed column reads as such."""
    rows = rows.copy()
    for i in range(len(rows)):
        column = np.abs(rows[i]).argmax()
        row = rows[i] / rows[i, column]
        rows -= np.outer(rows[:, column], row)
        rows[i] = row
    return rows
