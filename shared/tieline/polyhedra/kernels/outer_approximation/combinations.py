"""Recognises a system that states a convex hull: the kept columns are a combination of points.

Its other columns are the points' weights, which are not negative and add up to 1. An equality may
be written as two inequalities. One kept column may instead be an epigraph: at least its
combination, and at most a cap that is above every point.
"""

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import entry

NO_HULL, NO_EPIGRAPH = -2, -1
_ABOVE, _BELOW, _EQUAL = 1, 2, 3
_THIN = 1e-9  # of a column's variance, the least share that the others must leave unexplained
_FLAT = 1e-7  # the least spread of a column, against its size


@entry
def stated_points(
    rows: Floats, sides: Floats, equalities: int, keep: Ints, points: Floats, cap: Floats
) -> int:
    """Fill in ``points[axis, weight]``, whose last row is for the sum. Equalities come last.

    Returns the epigraph's axis, with its ``cap[0]``, or ``NO_EPIGRAPH``, or ``NO_HULL``.
    """
    d, count = len(keep), points.shape[1]
    place, weight = np.zeros(rows.shape[1], np.int64), 0
    for axis in range(d):
        place[keep[axis]] = -1 - axis
    for column in range(len(place)):
        if place[column] == 0:
            place[column], weight = weight, weight + 1
    bounded, senses, capped = np.zeros(count, np.bool_), np.zeros(d + 1, np.int64), NO_EPIGRAPH
    for r in range(len(rows)):
        row, side, is_equality = rows[r], sides[r], r >= len(rows) - equalities
        axis, scale, weights, last = d, 0.0, 0, 0
        for column in range(len(row)):
            if row[column] != 0 and place[column] >= 0:
                weights, last = weights + 1, column
            elif row[column] != 0:
                if axis != d:
                    return NO_HULL
                axis, scale = -1 - place[column], row[column]
        if side == np.inf:
            continue
        if axis == d and weights == 1 and not is_equality:
            if row[last] < 0 and side == 0:
                bounded[place[last]] = True
            elif not 0 < row[last] <= side:  # An upper bound of 1 or more says nothing.
                return NO_HULL
        elif axis < d and weights == 0:
            if is_equality or scale < 0 or capped != NO_EPIGRAPH:
                return NO_HULL
            capped, cap[0] = axis, side / scale
        elif axis == d and side == 0:
            return NO_HULL
        else:
            for column in range(len(row)):
                if place[column] >= 0:
                    value = row[column] / side if axis == d else (side - row[column]) / scale
                    if (senses[axis] and value != points[axis, place[column]]) or (
                        axis == d and value != 1
                    ):
                        return NO_HULL
                    points[axis, place[column]] = value
            senses[axis] |= (
                _EQUAL if is_equality else _BELOW if (side if axis == d else scale) > 0 else _ABOVE
            )
    for axis in range(d + 1):
        if senses[axis] != (_ABOVE if axis == capped else _EQUAL):
            return NO_HULL
    for weight in range(count):
        if not bounded[weight] or (capped >= 0 and points[capped, weight] >= cap[0]):
            return NO_HULL
    return capped


@entry
def whiten(points: Floats, centre: Floats, inverse: Floats) -> bool:
    """Move the columns to ``inverse @ (point - centre)``, of mean 0 and covariance 1.

    It is Gram and Schmidt's method on the axes. Returns False if the points are about flat.
    """
    d, count = points.shape
    for axis in range(d):
        row, total, size = points[axis], 0.0, 0.0
        for i in range(count):
            total, size = total + row[i], max(size, abs(row[i]))
        centre[axis], inverse[axis, axis], variance = total / count, 1.0, 0.0
        for i in range(count):
            row[i] -= centre[axis]
            variance += row[i] * row[i] / count
        for earlier in range(axis):
            share = 0.0
            for i in range(count):
                share += row[i] * points[earlier, i] / count
            for i in range(count):
                row[i] -= share * points[earlier, i]
            for j in range(axis):
                inverse[axis, j] -= share * inverse[earlier, j]
        left = 0.0
        for i in range(count):
            left += row[i] * row[i] / count
        if not (left > _THIN * variance and left > (_FLAT * max(size, 0.1)) ** 2):
            return False
        for i in range(count):
            row[i] /= np.sqrt(left)
        for j in range(axis + 1):
            inverse[axis, j] /= np.sqrt(left)
    return True


@entry
def in_callers_terms(
    normals: Floats, inverse: Floats, centre: Floats, rows: Floats, sides: Floats
) -> None:
    """Rows of unit length, from facets of the whitened points. A coefficient that is noise is 0."""
    d, width = len(centre), np.zeros(len(centre))
    for j in range(d):
        for axis in range(d):
            width[j] += abs(inverse[axis, j])
    for facet in range(len(normals)):
        row, largest, length, side = rows[facet], 0.0, 0.0, 1.0
        for j in range(d):
            largest, row[j] = max(largest, abs(normals[facet, j])), 0.0
            for axis in range(j, d):
                row[j] += normals[facet, axis] * inverse[axis, j]
        for j in range(d):
            if abs(row[j]) < 1e-13 * largest * width[j]:
                row[j] = 0.0
            length, side = length + row[j] * row[j], side + row[j] * centre[j]
        for j in range(d):
            row[j] /= np.sqrt(length)
        sides[facet] = side / np.sqrt(length)
