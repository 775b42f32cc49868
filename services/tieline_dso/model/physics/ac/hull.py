"""An AC feeder's polytopes: in each period, the convex hull of true operating points.

The points' weights stand in for the feeder's rows, (13)-(23). The hull is an inner approximation:
it lacks whatever lies beyond the points, and overstates the losses between them.
"""

import numpy as np

from tieline.arrays import Floats
from tieline_dso.model.physics.polytope import OperatingPoints, Polytope

_SAME_MW, _FLAT_MW = 1e-5, 1e-4


def hulls(points: OperatingPoints, cost_usd: Floats) -> list[Polytope]:
    """`cost_usd` is that of each point in each period, with its loss margin."""
    by_period = np.dstack([points.tie_mw, cost_usd, points.coupled_mw]).swapaxes(0, 1)
    return [_hull(coordinates) for coordinates in by_period]


def _hull(coordinates: Floats) -> Polytope:
    """Its variables are the weights of these rows."""
    coordinates = coordinates.round(9)
    # Powers that all but coincide would give slivers of facets, so each takes the first's value.
    for power_mw in (coordinates[:, 0], *coordinates[:, 2:].T):
        power_mw[:] = power_mw[(np.abs(power_mw[:, None] - power_mw) < _SAME_MW).argmax(axis=1)]
    # Of points with the same powers, the cheapest is enough.
    _, first, same = np.unique(np.delete(coordinates, 1, axis=1), True, True, axis=0)
    np.minimum.at(coordinates[:, 1], first[same], coordinates[:, 1].copy())
    coordinates = _flattened(coordinates[np.sort(first)])
    count, width = coordinates.shape
    return Polytope(
        lower=np.zeros(count),
        upper=np.full(count, np.inf),
        rows=np.ones((1, count)),
        row_lower=np.ones(1),
        row_upper=np.ones(1),
        image=coordinates.T,
        origin=np.zeros(width),
        least=coordinates.min(axis=0),
        most=coordinates.max(axis=0),
    )


def _flattened(coordinates: Floats) -> Floats:
    """A power that follows from the others, all but for rounding, is made to follow exactly.

    The facets of so thin a hull would lie within a solver's tolerance of each other, and so would
    not bind it. The first point stays as it is.
    """
    offsets, free = coordinates - coordinates[0], list[int]()
    for column in [*range(2, coordinates.shape[1]), 0]:
        fitted = offsets[:, free] @ np.linalg.lstsq(offsets[:, free], offsets[:, column])[0]
        if np.abs(offsets[:, column] - fitted).max() < _FLAT_MW:
            offsets[:, column] = fitted
        else:
            free.append(column)
    return np.asarray(coordinates[0] + offsets)
