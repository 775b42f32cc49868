"""The default method: on one outline if the projection's corners fit, and else facet by facet."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.errors import LimitError, NumericalError
from tieline.polyhedra.kernels.base import FOUND, STOP, ZERO
from tieline.polyhedra.kernels.facets import Found
from tieline.polyhedra.kernels.facetwise import facet_by_facet
from tieline.polyhedra.kernels.outline import new_outline
from tieline.polyhedra.kernels.shared_outline import Cuts, cut_to_shape
from tieline.polyhedra.kernels.simplex import OPTIMAL, solve
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.watch import Watch

# The room tried for an outline, in turn. The allocator keeps the first from one call to the next.
_OUTLINE_BYTES = (2**22, 2**25, 2**28)
_BRIEF_ENTRIES = 2000  # of a matrix that fills the first of them within some tens of milliseconds
_CORNERS_PER_CUT = 4  # at the least, beyond three dimensions
_MULTIPLIERS_PER_CORNER = 4  # the room for them. A warm start does without the rest.


class Facets(NamedTuple):
    """``normals @ x <= 1`` holds the projection, and is within it once shrunk by ``stretch``."""

    normals: Floats
    points: Floats  # one on each
    stretch: float = 1.0
    multipliers: Floats | None = None  # [facet, row], where a warm start can use them


def on_one_outline(
    reduced: Reduced,
    watch: Watch,
    known: Floats,
    known_multipliers: Floats | None = None,
    tolerance: float = 0.0,
) -> Facets | None:
    """The facets, given some valid hyperplanes. None if there is no room, or rounding wins."""
    cols, d, m = reduced.cols, reduced.d, len(reduced.b)
    given = np.empty((0, m)) if known_multipliers is None else known_multipliers
    # Unequal sides keep the first rays off the edges of a symmetric set.
    axes, by_axis = np.diag(1.0 + np.sin(np.arange(d)) ** 2), np.array(known.T, order="C")
    with suppress(NumericalError):
        support = _any_support(reduced)
        bases = 2 ** min(m, 30)  # No set of rows gives two cuts.
        for room in _OUTLINE_BYTES:
            outline = new_outline(d, d, room)
            size = len(outline.state)
            most = min(size // _CORNERS_PER_CUT, len(known) + bases)
            multipliers = np.zeros((min(most, size * _MULTIPLIERS_PER_CORNER // m), m))
            cuts = Cuts(np.empty((most, d)), multipliers, np.zeros((most, d)), np.zeros(most, int))
            watch.meter[FOUND] = 0
            problem = (cols, support, axes, by_axis, given, float(tolerance))
            brief = room == _OUTLINE_BYTES[0] and cols.size <= _BRIEF_ENTRIES
            stretch = watch.run(cut_to_shape, outline, cuts, *problem, brief=brief)
            if not watch.meter[STOP]:
                used = np.flatnonzero(cuts.corner_counts[: watch.meter[FOUND]])
                points = cuts.corner_sums[used] / cuts.corner_counts[used, None]
                kept = multipliers[used[used < len(multipliers)]]
                return Facets(cuts.normals[used], points, stretch, kept)
    return None


def on_own_outlines(reduced: Reduced, watch: Watch, known: Found | None, on_osqp: bool) -> Facets:
    """The facets, one at a time. Of those that are ``known``, only the open ones are searched."""
    d = reduced.d
    known = known or (np.empty((0, d)), np.empty((0, d)), np.empty(0, bool))
    for room in _OUTLINE_BYTES[1:]:
        outline = new_outline(d, d - 1, room)
        found = watch.run(facet_by_facet, outline, reduced.cols, reduced.k, known, on_osqp)
        if not watch.meter[STOP]:
            return Facets(*found[:2])
    raise LimitError(f"a facet of the projection has more than {len(outline.state):,} corners")


def _any_support(reduced: Reduced) -> Ints:
    """LP (38): the rows that combine into the facet that some ray from the origin meets."""
    cols, k = reduced.cols, reduced.k
    ray = np.vstack([cols[:k], np.cos(np.arange(reduced.d)) @ cols[k:]])
    status, optimum, multipliers = solve(ray, reduced.b, np.eye(k + 1)[k])
    if status != OPTIMAL:
        raise NumericalError("no first facet was found")
    return np.flatnonzero(multipliers > ZERO * optimum[k])
