"""The three steps of ESP: initialisation, ridge search and adjacent facet search.

All work on the *facet in hand*, whose tableau the caller has put in ``EspSearch.face``. A ridge is
passed around as one point in its relative interior.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    HARRIS,
    LPS,
    TIGHT,
    TOL,
    ZERO,
    assign,
    combine,
    dot,
    generic,
    inner,
    mix,
    norm,
    scaled,
    tangents,
)
from tieline.polyhedra.kernels.core.gauge import (
    HEADING,
    VALUES,
    Gauge,
    copy_gauge,
    new_gauge,
    normal_of,
    rebuild,
    set_column,
    set_face,
    solve_at,
    support_of,
    tighten,
)
from tieline.polyhedra.kernels.core.redundancy import essential_rows, rows_within_reach
from tieline.polyhedra.kernels.core.simplex import (
    OPTIMAL,
    REBUILDS,
    STALL,
    WORN,
    all_free,
    bland_after,
    blocking_row,
    solve,
)
from tieline.polyhedra.kernels.esp.facets import FacetGraph, add, find, join, new_facets

INSIDE, FAILED = -1, -2  # what a search gives instead of a facet
# The share of a chord at which a point is put: near the middle, but irrational (1 / sqrt(5)), since
# the very middle of a symmetric facet is where its pieces meet.
OFF_CENTRE = 0.4472
_NOISY = 1e2  # the wear above which a new facet's normal is worked out again from the data
_THIN = 1e-7  # a basis that holds over less than this may belong to a ridge, not to a facet
_CHORD = 2.0  # far enough from a ridge: the diameter of the ball that presolve fits in the set
_CHORD_PIVOTS = 10


class EspSearch(NamedTuple):
    """One projection in progress."""

    cols: Floats
    k: int
    facets: FacetGraph
    face: Gauge  # the tableau of the facet in hand
    anchor: Gauge  # the same, solved at the point of the facet ...
    anchored: Ints  # ... whose index this holds
    scratch: Gauge
    meter: Ints


@inner
def new_search(cols: Floats, k: int, meter: Ints) -> EspSearch:
    face, anchor, scratch = new_gauge(cols, k), new_gauge(cols, k), new_gauge(cols, k)
    return EspSearch(cols, k, new_facets(len(cols) - k), face, anchor, all_free(1), scratch, meter)


@inner
def initial_facet(search: EspSearch, direction: Floats) -> int:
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
def initialise(search: EspSearch) -> bool:
    """Find a first facet, or both ends of an interval, which share no ridge."""
    direction = generic(len(search.cols) - search.k)
    found = initial_facet(search, direction) != FAILED
    if len(direction) == 1:
        found &= initial_facet(search, scaled(-1.0, direction)) != FAILED
    return found


@inner
def ridges(cols: Floats, slack: Floats, axes: Floats, point: Floats, meter: Ints) -> Floats:
    """LP (42): a point on each ridge of a facet over which ``y`` is unique.

    The facet is ``point + w @ axes`` for ``w @ cols <= slack``.
    """
    rows = rows_within_reach(cols, slack)
    m = len(rows)
    near, room = np.empty((len(cols), m)), np.empty(m)
    for c in range(len(cols)):
        for r in range(m):
            near[c, r], room[r] = cols[c, rows[r]], slack[rows[r]]
    stays, witnesses = essential_rows(near, room, np.ones(m, np.bool_), TIGHT)
    meter[LPS] += 2 * len(cols) + m
    out, count = np.empty((m, len(point))), 0
    for r in range(m):
        rate = 0.0
        for c in range(len(cols)):
            rate += near[c, r] * witnesses[r, c]
        if stays[r] and rate > 0:
            assign(out[count], mix(1.0, point, room[r] / rate, combine(witnesses[r], axes)))
            count += 1
    return out[:count]


@inner
def ridges_of(search: EspSearch, facet: int, slopes: Floats, point: Floats) -> Floats:
    """The ridges around ``point`` of the part of a hyperplane where ``x @ slopes >= 0``."""
    axes, m = tangents(search.facets.normal[facet]), search.cols.shape[1]
    cols, slack = np.empty((len(axes), m)), combine(point, slopes)[:m]
    for c in range(len(axes)):
        rates = combine(axes[c], slopes)
        for r in range(m):
            cols[c, r], slack[r] = -rates[r], max(slack[r], 0.0)
    return ridges(cols, slack, axes, point, search.meter)


@inner
def anchor(search: EspSearch, facet: int) -> None:
    """Solve the tableau of the facet in hand at its point, unless that has been done."""
    if search.anchored[0] != facet:
        search.anchored[0] = facet
        copy_gauge(search.anchor, search.face)
        solve_at(search.anchor, search.facets.point[facet], 0.0)


@inner
def _next_piece(gauge: Gauge, row: int, distance: float) -> float:
    """Move ``distance`` along the heading, to where ``row`` runs out, and change the basis."""
    table = gauge.table
    assign(table[VALUES], mix(1.0, table[VALUES], distance, table[HEADING]))
    table[VALUES, row] = 0.0
    return tighten(gauge, row, False)


@inner
def _chord(gauge: Gauge, row: int, piece: float) -> float:
    """How far the heading runs over the facet just entered, up to a limit."""
    table, m = gauge.table, gauge.table.shape[1] - 1
    slope, total = table[HEADING, m], piece
    for _ in range(_CHORD_PIVOTS):
        if total > _CHORD or _next_piece(gauge, row, piece) > WORN:
            break
        if table[HEADING, m] > slope + HARRIS:
            break
        row, piece = blocking_row(table, m, len(table) + HEADING, 1.0, m, TIGHT, False)
        total += piece
    return float(min(total, _CHORD))


@inner
def adjacent_facet(search: EspSearch, facet: int, beyond: Floats) -> int:
    """LP (45): the neighbour over the ridge between the facet's point and ``beyond``.

    ``beyond`` is on the facet's hyperplane, and the result is ``INSIDE`` if it is on the facet.
    The paper solves at a fixed distance past the ridge, which can step over a thin neighbour.
    Here that distance is a parameter, and each change of basis is followed. A change that keeps
    the hyperplane is a false ridge, and is passed.
    """
    facets, gauge, start = search.facets, search.scratch, search.facets.point[facet]
    table, m = gauge.table, search.cols.shape[1]
    heading = mix(1.0, beyond, -1.0, start)
    length = max(norm(heading), ZERO)
    heading = scaled(1.0 / length, heading)
    anchor(search, facet)
    copy_gauge(gauge, search.anchor)
    set_column(gauge, HEADING, heading)
    search.meter[LPS] += 1

    gone, wear, rebuilds = 0.0, 0.0, 0
    for _ in range(STALL * bland_after(table)):
        row, piece = blocking_row(table, m, len(table) + HEADING, 1.0, m, TIGHT, False)
        slope, arrives = table[HEADING, m], gone + piece >= length
        excess = table[VALUES, m] + slope * (length - gone) - 1.0
        left = slope > TOL and excess > TOL and (piece > _THIN or arrives)
        if (left or arrives) and wear > WORN and rebuilds < REBUILDS:
            rebuild(gauge, search.cols)
            set_column(gauge, HEADING, heading)
            gone, rebuilds = gone + 0.5 * min(piece, length - gone), rebuilds + 1
            wear = solve_at(gauge, mix(1.0, start, gone, heading), 0.0)
        elif left:
            normal, support = normal_of(gauge), support_of(gauge)
            neighbour = find(facets, normal)
            if neighbour < 0 or dot(facets.normal[neighbour], beyond) <= 1.0 + 0.5 * TOL:
                point = mix(1.0, start, gone + OFF_CENTRE * _chord(gauge, row, piece), heading)
                if wear > _NOISY:  # Noise in a normal would scatter the copies of a corner.
                    set_face(gauge, search.cols, support)
                    if dot(normal_of(gauge), beyond) > 1.0 + 0.5 * TOL:
                        normal = normal_of(gauge)
                neighbour = add(facets, normal, scaled(1.0 / dot(normal, point), point), support)
            join(facets, facet, neighbour)
            return neighbour
        elif arrives:
            return INSIDE
        else:
            gone += piece
            wear += _next_piece(gauge, row, piece)
        if wear == np.inf:
            break
    return FAILED


@inner
def cross(search: EspSearch, facet: int, ridge: Floats) -> bool:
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


@inner
def cross_ridges(search: EspSearch, facet: int) -> bool:
    """Cross each ridge of a facet with a unique ``y``. Returns whether each had a neighbour."""
    slopes, closed = search.face.table[search.k + 1 : HEADING], True
    for ridge in ridges_of(search, facet, slopes, search.facets.point[facet]):
        closed &= cross(search, facet, ridge)
    return closed
