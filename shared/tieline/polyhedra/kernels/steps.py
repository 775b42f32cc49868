"""The three steps of ESP: initialisation, ridge search and adjacent facet search."""

from typing import NamedTuple

import numpy as np

from tieline.polyhedra.kernels.base import (
    LPS,
    TIGHT,
    TOL,
    ZERO,
    assign,
    combine,
    dot,
    inner,
    mix,
    norm,
    scaled,
)
from tieline.polyhedra.kernels.facets import Facets, add, find, join, new_facets
from tieline.polyhedra.kernels.gauge import (
    Gauge,
    copy_gauge,
    new_gauge,
    normal_of,
    set_face,
    solve_at,
    support_of,
)
from tieline.polyhedra.kernels.redundancy import essential_rows
from tieline.polyhedra.kernels.simplex import OPTIMAL, solve
from tieline.polyhedra.system import Floats, Ints

INSIDE, FAILED = -1, -2  # what a search gives instead of a facet
_WORN = 1e5


class Search(NamedTuple):
    """One projection in progress."""

    cols: Floats
    k: int
    facets: Facets
    face: Gauge  # the tableau of the facet in hand
    scratch: Gauge
    meter: Ints


@inner
def new_search(cols: Floats, k: int, meter: Ints) -> Search:
    return Search(cols, k, new_facets(len(cols) - k), new_gauge(cols, k), new_gauge(cols, k), meter)


@inner
def initial_facet(search: Search, direction: Floats) -> int:
    """LP (38): follow a ray from the origin to the boundary, and read the facet there (39)."""
    cols, k = search.cols, search.k
    m = cols.shape[1]
    ray, gain = cols[: k + 1].copy(), np.zeros(k + 1)
    assign(ray[k], combine(direction, cols[k:]))
    gain[k] = 1.0
    status, optimum, multipliers = solve(ray, np.ones(m), gain)
    search.meter[LPS] += 1
    if status != OPTIMAL:
        return FAILED
    support, count = np.empty(k + 1, np.int64), 0
    for r in range(m):
        if multipliers[r] > ZERO * optimum[k]:
            support[count] = r
            count += 1
    set_face(search.face, cols, support[:count])
    normal = normal_of(search.face)
    return add(search.facets, normal, scaled(optimum[k], direction), support[:count])


@inner
def ridges(cols: Floats, slack: Floats, axes: Floats, point: Floats, meter: Ints) -> Floats:
    """LP (42): a point on each ridge of a facet over which ``y`` is unique.

    The facet is ``point + w @ axes`` for ``w @ cols <= slack``.
    """
    m = cols.shape[1]
    stays, witnesses = essential_rows(cols, slack, np.ones(m, np.bool_), TIGHT)
    meter[LPS] += m
    out, count = np.empty((m, len(point))), 0
    for r in range(m):
        rate = 0.0
        for c in range(len(cols)):
            rate += cols[c, r] * witnesses[r, c]
        if stays[r] and rate > 0:
            assign(out[count], mix(1.0, point, slack[r] / rate, combine(witnesses[r], axes)))
            count += 1
    return out[:count]


@inner
def _solve_cleanly(search: Search, x: Floats, wear: float) -> float:
    """Solve the gauge at ``x``, and again from the data if the tableau has become worn."""
    search.meter[LPS] += 1
    wear += solve_at(search.scratch, x)
    if wear > _WORN:
        set_face(search.scratch, search.cols, support_of(search.scratch))
        wear = solve_at(search.scratch, x)
    return wear


@inner
def adjacent_facet(search: Search, facet: int, beyond: Floats) -> int:
    """LP (45): the neighbour over the ridge between the facet's point and ``beyond``.

    ``beyond`` is on the facet's hyperplane, and the result is ``INSIDE`` if it is on the facet.
    The paper solves at a fixed distance from the ridge, which can step over a thin neighbour.
    Here Newton's method walks back until the facet found passes through the ridge itself. False
    ridges, where the active set changes and the hyperplane does not, are passed on the way.
    """
    facets, gauge, start = search.facets, search.scratch, search.facets.point[facet]
    copy_gauge(gauge, search.face)
    x, far, normal, support = beyond, beyond, beyond, facets.support[facet]
    wear, outside = 0.0, False
    for _ in range(100):
        wear = _solve_cleanly(search, x, wear)
        if wear == np.inf:
            return FAILED
        height = gauge.table[-1, -1]
        if height <= 1.0 + TOL:
            break
        normal, support, far = normal_of(gauge), support_of(gauge), scaled(1.0 / height, x)
        base = min(dot(normal, start), 1.0)
        share = (1.0 - base) / (height - base)
        x, outside = mix(1.0 - share, start, share, x), True
    if not outside:
        return INSIDE
    neighbour = find(facets, normal)
    if neighbour < 0 or dot(facets.normal[neighbour], beyond) <= 1.0 + 0.5 * TOL:
        neighbour = add(facets, normal, mix(0.4472, x, 0.5528, far), support)
    join(facets, facet, neighbour)
    return neighbour


@inner
def cross(search: Search, facet: int, ridge: Floats) -> bool:
    """Find the facet on the other side of a ridge, unless the ridge has been seen from there.

    Returns whether a neighbour passes through the ridge.
    """
    facets = search.facets
    outward = mix(1.0, ridge, -1.0, facets.point[facet])
    if not norm(outward) > ZERO:
        return False
    beyond = mix(1.0, ridge, 1.0 / norm(outward), outward)
    for known in facets.nearby[facet]:
        normal = facets.normal[known]
        if dot(normal, ridge) > 1.0 - ZERO and dot(normal, beyond) > 1.0 + 100 * TOL:
            facets.crossed[facet].append(known)
            return True
    neighbour = adjacent_facet(search, facet, beyond)
    return neighbour >= 0 and dot(facets.normal[neighbour], ridge) > 1.0 - TOL
