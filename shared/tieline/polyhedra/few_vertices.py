"""The projection of a polytope with few vertices, as the convex hull of their images.

In many dimensions each such vertex lies on hundreds of facets, and an outer approximation would
hold thousands of copies of it. The polytope of an AC feeder is of this kind.
"""

from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from tieline.arrays import Floats
from tieline.polyhedra.accelerated import Facets
from tieline.polyhedra.kernels.core.base import TOL
from tieline.polyhedra.presolve import Reduced

_LEAST_DIMENSIONS = 7  # From here on, this is over ten times as quick as an outer approximation.
_MOST_SPARE_ROWS, _MOST_ROWS = 2, 40  # A simplex has one spare row, and a prism over it two.
# Facets that are all but coplanar are merged. Where that goes wrong, another threshold is tried.
_QHULL_OPTIONS = ("Qt Q12 C-1e-10", "Qt Q12 C-1e-9", "Qt Q12 Qx", "Qt Q12 Q14", "Qt Q12 C-1e-8")
_FLAT = 1e-7


def hull_of_vertices(reduced: Reduced) -> Facets | None:
    """None unless the polytope is of that kind and Qhull's result passes the check."""
    rows, columns = reduced.cols.T.shape
    if reduced.d < _LEAST_DIMENSIONS or rows > min(columns + _MOST_SPARE_ROWS, _MOST_ROWS):
        return None
    points = _vertices(reduced.cols.T, reduced.b)[:, reduced.k :]
    for options in _QHULL_OPTIONS:
        with suppress(QhullError):
            if facets := _facets_of(ConvexHull(points, qhull_options=options)):
                return facets
    return None


def _facets_of(hull: ConvexHull) -> Facets | None:
    """Qhull gives a closed surface of simplices. If each lies in a valid plane, none is missing."""
    normals, corners = hull.equations[:, :-1] / -hull.equations[:, -1:], hull.points[hull.simplices]
    if np.abs(np.einsum("scd,sd->sc", corners, normals) - 1).max() > _FLAT:
        return None
    normals, facet_of = np.unique(normals, axis=0, return_inverse=True)
    if (hull.points @ normals.T).max() > 1 + _FLAT:
        return None
    centres = np.zeros(normals.shape)
    np.add.at(centres, facet_of, corners.mean(axis=1))
    return Facets(normals, centres / np.bincount(facet_of)[:, None])


def _vertices(A: Floats, b: Floats) -> Floats:
    """Of `A z <= b`. At each, all rows are tight but as many as are spare.

    The slacks `b - A z` are the points of `W s = W b`, where the rows of `W` cancel those of `A`.
    """
    rows, columns = A.shape
    cancelling = np.linalg.svd(A)[0][:, columns:].T
    found = []
    for loose in map(list, combinations(range(rows), rows - columns)):
        if np.linalg.cond(cancelling[:, loose]) < 1 / TOL:
            slack = np.zeros(rows)
            slack[loose] = np.linalg.solve(cancelling[:, loose], cancelling @ b)
            if slack.min() > -TOL:
                found.append(slack)
    return np.asarray(np.linalg.lstsq(A, (b - np.array(found)).T)[0].T)
