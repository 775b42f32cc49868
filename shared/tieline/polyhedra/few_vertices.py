"""The projection of a polytope with few vertices, as the convex hull of their images.

An AC feeder's polytope is of this kind. ``kernels/outer_approximation/polar.py`` has the method.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.accelerated import Facets
from tieline.polyhedra.errors import NumericalError
from tieline.polyhedra.kernels.core.base import FOUND, STOP
from tieline.polyhedra.kernels.outer_approximation import combinations
from tieline.polyhedra.kernels.outer_approximation.polar import (
    Points,
    hull_of_points,
    hull_of_projection,
)
from tieline.polyhedra.kernels.outer_approximation.polytope import new_approximation
from tieline.polyhedra.postsolve import irredundant
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.system import System
from tieline.polyhedra.watch import Watch

_LEAST_DIMENSIONS, _SPARE_SHARE = 4, 0.3  # the most rows beyond a simplex's, for each column
_ROOM_BYTES = (2**16, 2**22, 2**25, 2**28)  # tried in turn. The first two fill within milliseconds.
_MOST_VERTICES = 20_000


class Hull(NamedTuple):
    normals: Floats
    points: Floats  # one on each
    is_clear: bool  # whether none can be redundant


def stated_hull(system: System, watch: Watch) -> tuple[Floats, Floats] | None:
    """``A`` and ``b``, if the system states a hull of points that is not flat."""
    d, count = len(system.keep), system.A.shape[1] - len(system.keep)
    if count <= d or d < 2 or len(system.A) + len(system.Aeq) > 2 * (count + d + 2):
        return None
    rows, sides = np.concatenate([system.A, system.Aeq]), np.concatenate([system.b, system.beq])
    stated, cap, centre, inverse = (
        np.empty((d + 1, count)),
        np.zeros(1),
        np.empty(d),
        np.zeros((d, d)),
    )
    upward = combinations.stated_points(
        np.ascontiguousarray(rows), sides, len(system.beq), system.keep, stated, cap
    )
    if upward == combinations.NO_HULL or not combinations.whiten(stated[:d], centre, inverse):
        return None
    position, side = stated[:d], np.ones(count)
    if has_cap := upward != combinations.NO_EPIGRAPH:
        ray = inverse[:, upward] / np.linalg.norm(inverse[:, upward])
        position, side = np.column_stack([position, ray]), np.append(side, 0.0)

    def points() -> Points:
        return Points(position.copy(), side.copy(), np.array([side.size, 0]))

    # Whitened points reach at least 1 / sqrt(count) from their mean, in every direction.
    if not (hull := _hull(hull_of_points, points, 2.0 * count**0.5, d, watch, count)):
        return None
    normals = hull.normals if hull.is_clear else irredundant(hull.normals, hull.points)[0]
    A, b = np.zeros((len(normals) + has_cap, d)), np.empty(len(normals) + has_cap)
    combinations.in_callers_terms(normals, inverse, centre, A, b)
    if has_cap:
        A[-1, upward], b[-1] = 1.0, cap[0]
    return A, b


def hull_of_vertices(reduced: Reduced, watch: Watch) -> Facets | None:
    """None unless the polytope has few rows beyond those of a simplex, or if rounding wins."""
    (rows, columns), d = reduced.A.shape, reduced.d
    if d < _LEAST_DIMENSIONS or rows - columns - 1 > max(_SPARE_SHARE * columns, 1):
        return None

    def points() -> Points:
        return Points(np.empty((d, _MOST_VERTICES)), np.ones(_MOST_VERTICES), np.zeros(2, np.int64))

    hull = _hull(hull_of_projection, points, reduced.cols, d, watch, rows)
    return hull and Facets(hull.normals, hull.points, is_irredundant=hull.is_clear)


def _hull(
    kernel: Callable[..., bool],
    points: Callable[[], Points],
    given: object,
    d: int,
    watch: Watch,
    count: int,
) -> Hull | None:
    likely_bytes = 3 ** (d - 2) * 50 * count
    with suppress(NumericalError):
        for room in (room for room in _ROOM_BYTES if room >= min(likely_bytes, _ROOM_BYTES[2])):
            outer = new_approximation(d, d, room)
            normals, centres = np.empty((2, len(outer.state), d))
            is_clear = watch.run(
                kernel, outer, points(), given, normals, centres, brief=room <= _ROOM_BYTES[1]
            )
            if not watch.meter[STOP]:
                return Hull(normals[: watch.meter[FOUND]], centres[: watch.meter[FOUND]], is_clear)
    return None
