"""The default method: one outer approximation if its vertices fit, and else facet by facet."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.errors import LimitError, NumericalError
from tieline.polyhedra.kernels.core.base import FOUND, STOP, ZERO
from tieline.polyhedra.kernels.core.simplex import OPTIMAL, solve
from tieline.polyhedra.kernels.esp.facets import Found
from tieline.polyhedra.kernels.outer_approximation.cutting_planes import Cuts, cut_to_shape
from tieline.polyhedra.kernels.outer_approximation.facetwise import facet_by_facet
from tieline.polyhedra.kernels.outer_approximation.polytope import new_approximation
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.watch import Watch

# The room tried for it, in turn. The allocator keeps the first from one call to the next.
_APPROXIMATION_BYTES = (2**22, 2**25, 2**28)
_BRIEF_ENTRIES = 2000  # of a matrix that fills the first of them within some tens of milliseconds
_CORNERS_PER_CUT = 4  # at the least, beyond three dimensions


class Facets(NamedTuple):
    """``normals @ x <= 1`` holds the projection, and is within it once shrunk by ``stretch``."""

    normals: Floats
    points: Floats  # one on each
    stretch: float = 1.0
    is_irredundant: bool = False  # whether that is known already


def by_outer_approximation(
    reduced: Reduced,
    watch: Watch,
    known: Floats,
    tolerance: float = 0.0,
) -> Facets | None:
    """The facets, given some valid hyperplanes. None if there is no room, or rounding wins."""
    cols, d, m = reduced.cols, reduced.d, len(reduced.b)
    # Unequal sides keep the first rays off the edges of a symmetric set.
    axes, by_axis = np.diag(1.0 + np.sin(np.arange(d)) ** 2), np.array(known.T, order="C")
    with suppress(NumericalError):
        support = _any_support(reduced)
        bases = 2 ** min(m, 30)  # No set of rows gives two cuts.
        for room in _APPROXIMATION_BYTES:
            outer = new_approximation(d, d, room)
            size = len(outer.state)
            most = min(size // _CORNERS_PER_CUT, len(known) + bases)
            cuts = Cuts(np.empty((most, d)), np.zeros((most, d)), np.zeros(most, int))
            watch.meter[FOUND] = 0
            problem = (cols, support, axes, by_axis, float(tolerance))
            brief = room == _APPROXIMATION_BYTES[0] and cols.size <= _BRIEF_ENTRIES
            stretch = watch.run(cut_to_shape, outer, cuts, *problem, brief=brief)
            if not watch.meter[STOP]:
                used = np.flatnonzero(cuts.corner_counts[: watch.meter[FOUND]])
                points = cuts.corner_sums[used] / cuts.corner_counts[used, None]
                return Facets(cuts.normals[used], points, stretch)
    return None


def by_each_facet(reduced: Reduced, watch: Watch, known: Found | None, on_osqp: bool) -> Facets:
    """The facets, one at a time. Of those that are ``known``, only the open ones are searched."""
    d = reduced.d
    known = known or (np.empty((0, d)), np.empty((0, d)), np.empty(0, bool))
    for room in _APPROXIMATION_BYTES[1:]:
        outer = new_approximation(d, d - 1, room)
        found = watch.run(facet_by_facet, outer, reduced.cols, reduced.k, known, on_osqp)
        if not watch.meter[STOP]:
            return Facets(*found[:2])
    raise LimitError(f"a facet of the projection has more than {len(outer.state):,} corners")


def _any_support(reduced: Reduced) -> Ints:
    """LP (38): the rows that combine into the facet that some ray from the origin meets."""
    cols, k = reduced.cols, reduced.k
    ray = np.vstack([cols[:k], np.cos(np.arange(reduced.d)) @ cols[k:]])
    status, optimum, multipliers = solve(ray, reduced.b, np.eye(k + 1)[k])
    if status != OPTIMAL:
        raise NumericalError("no first facet was found")
    return np.flatnonzero(multipliers > ZERO * optimum[k])
