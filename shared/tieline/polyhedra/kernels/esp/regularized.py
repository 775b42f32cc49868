"""``regularized``, the paper's S3: Algorithm 1, with QP (48) on degenerate facets."""

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEGENERATE,
    FOUND,
    STOP,
    STOP_NUMERICAL,
    entry,
    stack,
)
from tieline.polyhedra.kernels.core.gauge import set_face
from tieline.polyhedra.kernels.esp.algorithm_1 import cross_ridges, initialise, new_search
from tieline.polyhedra.kernels.esp.facets import Found, next_facet, unclosed
from tieline.polyhedra.kernels.esp.pieces import cross_pieces


@entry
def regularized_esp(cols: Floats, k: int, on_osqp: bool, meter: Ints) -> Found:
    """Find the facets, with no test (47) and no recursion."""
    d, search = len(cols) - k, new_search(cols, k, meter)
    facets = search.facets
    if not initialise(search):
        meter[STOP] = STOP_NUMERICAL
    while d > 1 and facets.queue and not meter[STOP]:
        facet = next_facet(facets)
        set_face(search.face, cols, facets.support[facet])
        if len(facets.support[facet]) > k:  # These rows leave y no freedom.
            cross_ridges(search, facet)
        else:
            meter[DEGENERATE] += 1
            cross_pieces(search, facet, on_osqp)
        meter[FOUND] = len(facets.normal)
    return stack(facets.normal, d), stack(facets.point, d), unclosed(facets)
