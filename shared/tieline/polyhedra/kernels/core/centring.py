"""Rounding a polytope about its analytic centre, which makes tolerances independent of units.

At the end the columns are orthonormal and the right-hand side is all ones. The polytope then holds
the unit ball, and lies within a radius of about its number of rows.
"""

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.core.base import assign, combine, dot, entry, inner, norm, scaled
from tieline.polyhedra.kernels.core.simplex import bounding_box

CENTRED = 0.25  # the Newton decrement at which a point counts as the centre


@inner
def reach(cols: Floats, k: int) -> float:
    """The radius of a ball about the origin that holds the projection of a rounded polytope."""
    m, squared = cols.shape[1], 0.0
    for ends in bounding_box(cols, np.ones(m), k):
        squared += max(ends[0] ** 2, ends[1] ** 2)
    return float(min(np.sqrt(squared) + 1.0, 2 * m + 2))  # The second holds at any such centre.


@inner
def _orthonormalise(cols: Floats, axes: Floats) -> None:
    """Gram-Schmidt on ``cols``, with the same steps applied to ``axes``."""
    for c in range(len(cols)):
        column, axis = cols[c].copy(), axes[c].copy()
        for earlier in range(c):
            factor = dot(column, cols[earlier])
            for r in range(len(column)):
                column[r] -= factor * cols[earlier, r]
            for r in range(len(axis)):
                axis[r] -= factor * axes[earlier, r]
        assign(cols[c], scaled(1.0 / norm(column), column))
        assign(axes[c], scaled(1.0 / norm(column), axis))


@inner
def _line_search(rates: Floats) -> float:
    """The step that maximises ``sum(log(1 - step * rates))``, roughly."""
    fastest = 1e-30
    for rate in rates:
        fastest = max(fastest, rate)
    low, high = 0.0, 1.0 / fastest
    for _ in range(8):  # halvings, since the next Newton step makes up for the rest
        step, slope = 0.5 * (low + high), 0.0
        for r in range(len(rates)):
            slope += rates[r] / (1.0 - step * rates[r])
        low, high = (step, high) if slope < 0 else (low, step)
    return max(low, 1.0 / (1.0 + norm(rates)))


@entry
def centre(cols: Floats, axes: Floats, origin: Floats) -> bool:
    """Move the origin to the analytic centre and make ``cols`` orthonormal, in place.

    ``origin + w @ axes`` goes on naming the same points. Kept variables never take in a part of
    the eliminated ones, so the projection changes only by an affine map.
    """
    n, m = cols.shape
    newton = np.empty(n)
    for _ in range(500):
        _orthonormalise(cols, axes)
        for c in range(n):
            newton[c] = 0.0
            for r in range(m):
                newton[c] -= cols[c, r]
        if norm(newton) <= CENTRED:
            _orthonormalise(cols, axes)
            return True
        rates, move = combine(newton, cols), combine(newton, axes)
        step = _line_search(rates)
        for r in range(len(origin)):
            origin[r] += step * move[r]
        for r in range(m):
            rates[r] = 1.0 / (1.0 - step * rates[r])
        for c in range(n):
            for r in range(m):
                cols[c, r] *= rates[r]
    return False
