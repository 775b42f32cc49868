"""``accelerated``, on one outer approximation that all facets share.

The gauge LP is solved at each corner. If the corner is inside the projection, it is a vertex. If
not, the LP's multipliers are the equality set of the facet in between, as in (38) and (39), and
that facet cuts the outer approximation. When every corner is inside, convexity proves that no facet
is missing. A vertex is thus built and tested once, and not once for each facet that it lies on.

The outer approximation always holds the projection: every cut is a non-negative combination of rows
in which ``y`` cancels, and that is checked against the data before the cut is made.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEGENERATE,
    DEPTH,
    FOUND,
    LPS,
    STOP,
    STOP_MEMORY,
    STOP_NUMERICAL,
    TOL,
    assign,
    combine,
    entry,
    inner,
    leaf,
)
from tieline.polyhedra.kernels.core.gauge import (
    VALUES,
    Gauge,
    is_degenerate,
    new_gauge,
    rebuild,
    set_face,
    solve_at,
)
from tieline.polyhedra.kernels.core.simplex import FREE, REBUILDS, WORN
from tieline.polyhedra.kernels.outer_approximation.polytope import (
    GONE,
    USED,
    OuterApproximation,
    cut,
    fingerprint,
    next_corner,
    start_approximation,
)

_INSIDE = 1.0 + 0.5 * DEPTH  # the gauge of a corner that is a vertex, with room for rounding
_REMEMBERED = 4096  # vertices. The copies of one come up soon after each other.


class Cuts(NamedTuple):
    """The cuts, by name. The kernel fills these in; the last two must start at zero."""

    normals: Floats
    corner_sums: Floats  # of the corners on each cut at the end ...
    corner_counts: Ints  # ... and their number


@leaf
def _combine_rows(gauge: Gauge, cols: Floats, normal: Floats) -> bool:
    """Put the facet that the multipliers give in ``normal``. Returns whether ``y`` cancels."""
    table, tight = gauge
    k, m, left_over = len(tight) - 1, cols.shape[1], 0.0
    for j in range(len(cols)):
        total = 0.0
        for c in range(k + 1):
            if tight[c] != FREE:
                total += max(table[c, m], 0.0) * cols[j, np.uint32(tight[c])]
        if j < k:
            left_over += total * total
        else:
            normal[j - k] = total
    return left_over < TOL**2


@inner
def _highest(known: Floats, corner: Floats, bar: float) -> int:
    """The known hyperplane that the corner is furthest beyond, or -1 if none is over the bar."""
    heights, best = combine(corner, known), -1
    for i in range(len(heights)):
        if heights[i] > bar:
            best, bar = i, heights[i]
    return best


@leaf
def _add_up_corners(outer: OuterApproximation, cuts: Cuts) -> bool:
    """Returns False if a side of the starting simplex has passed for a facet."""
    position, label, state = outer.position, outer.label, outer.state
    sums, counts, bounded = cuts.corner_sums, cuts.corner_counts, True
    for corner in range(outer.sizes[USED]):
        for slot in range(label.shape[1] if state[corner] != GONE else 0):
            name = np.uint32(max(label[corner, slot], 0))
            bounded &= label[corner, slot] >= 0
            counts[name] += 1
            for j in range(position.shape[1]):
                sums[name, j] += position[corner, j]
    return bounded


@entry
def cut_to_shape(
    outer: OuterApproximation,
    cuts: Cuts,
    cols: Floats,
    support: Ints,
    axes: Floats,
    known: Floats,
    tolerance: float,
    meter: Ints,
) -> float:
    """Cut until no corner's gauge is above ``1 + tolerance``, and return the largest.

    ``support`` combines into any one facet, and ``axes`` are those of the starting simplex.
    The columns of ``known`` are hyperplanes that are valid already, and are tried before an LP.
    """
    d, m = len(axes), cols.shape[1]
    gauge, corner = new_gauge(cols, len(cols) - d), np.zeros(d)
    (table, _), normals = gauge, cuts.normals
    set_face(gauge, cols, support)
    start_approximation(outer, corner, axes, 2.0 * m + 2.0)  # as in ``centring.reach``
    vertices, normal = np.zeros(_REMEMBERED, np.int64), np.zeros(d)
    bar, largest, wear, count = _INSIDE + tolerance, 1.0, 0.0, 0

    while not meter[STOP] and next_corner(outer, corner):
        code = fingerprint(corner)
        if vertices[code % _REMEMBERED] == code | 1:
            continue
        listed = _highest(known, corner, bar) if known.shape[1] else -1
        if listed >= 0:
            for j in range(d):
                normal[j] = known[j, listed]
        else:
            meter[LPS] += 1
            sound = False
            for _ in range(REBUILDS):
                if wear > WORN:
                    rebuild(gauge, cols)
                    wear = 0.0
                wear += solve_at(gauge, corner, _INSIDE)
                sound = wear < np.inf and (
                    table[VALUES, m] <= bar or _combine_rows(gauge, cols, normal)
                )
                if sound and wear <= WORN:
                    break
                wear = np.inf
            if not sound:
                meter[STOP] = STOP_NUMERICAL
                break
            if table[VALUES, m] <= bar:
                vertices[code % _REMEMBERED], largest = code | 1, max(largest, table[VALUES, m])
                continue
            meter[DEGENERATE] += is_degenerate(gauge)
        if count == len(normals) or not cut(outer, normal, count, 1.0):
            meter[STOP] = STOP_MEMORY
            break
        assign(normals[count], normal)
        count = meter[FOUND] = count + 1

    if not meter[STOP] and not _add_up_corners(outer, cuts):
        meter[STOP] = STOP_NUMERICAL
    return largest if largest > _INSIDE else 1.0
