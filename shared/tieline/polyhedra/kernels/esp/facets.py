"""The facets found so far and the ridges between them: Algorithm 1's ``G``, ``g`` and ``L``.

A facet is an index into every list of ``FacetGraph``, and is never removed. ``normal @ point`` is
1. A facet is in ``queue`` exactly while it is ``WAITING``. Normals are filed in buckets by their
angle to ``probe``, and each bucket is a chain from ``latest`` through ``previous``.
"""

import heapq
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.polyhedra.kernels.core.base import TIGHT, dot, generic, inner, norm

Found = tuple[Floats, Floats, Bools]  # each facet's normal, a point on it, and whether it is open

WAITING, CROSSED, PROVED = range(3)  # its ridges are unknown, all crossed, or proved complete
_BUCKET = 1e-6  # so much wider than TIGHT that two copies of a normal seldom part


class FacetGraph(NamedTuple):
    normal: list[Floats]
    point: list[Floats]  # in the facet's relative interior
    support: list[Ints]  # the rows that combine into it
    crossed: list[list[int]]  # the neighbours reached over a ridge of this facet
    nearby: list[list[int]]  # known facets that touch it, so far as others have told it
    state: list[int]
    queue: list[tuple[int, int]]  # a heap of the waiting facets
    latest: dict[int, int]  # from a bucket of normals to the last facet in it ...
    previous: list[int]  # ... and from each facet to the one before it there
    probe: Floats


@inner
def no_indices() -> list[int]:
    return list(range(0))


@inner
def new_facets(d: int) -> FacetGraph:
    """An empty list. The compiler reads each container's type from the way it is written.

    Keep comprehensions out of other kernels: where there is one, numba takes a store through an
    attribute, such as ``facets.state[i] = 1``, for dead code and drops it.
    """
    latest = {0: -1}
    return FacetGraph(
        [np.empty(0) for _ in range(0)],
        [np.empty(0) for _ in range(0)],
        [np.empty(0, np.int64) for _ in range(0)],
        [no_indices() for _ in range(0)],
        [no_indices() for _ in range(0)],
        no_indices(),
        [(i, i) for i in range(0)],
        latest,
        no_indices(),
        generic(d),
    )


@inner
def _bucket(facets: FacetGraph, normal: Floats) -> int:
    return int(np.floor(dot(facets.probe, normal) / norm(normal) / _BUCKET))


@inner
def _last_in(facets: FacetGraph, bucket: int) -> int:
    return facets.latest[bucket] if bucket in facets.latest else -1  # noqa: SIM401


@inner
def find(facets: FacetGraph, normal: Floats) -> int:
    """The facet on this hyperplane, or -1. A hyperplane names a facet; an active set does not."""
    facet = _last_in(facets, _bucket(facets, normal))
    while facet >= 0:
        known = facets.normal[facet]
        length, ratio, gap = norm(normal), norm(normal) / norm(known), 0.0
        for j in range(len(normal)):
            gap = max(gap, abs(normal[j] - ratio * known[j]))
        if gap <= TIGHT * length:
            break
        facet = facets.previous[facet]
    return facet


@inner
def add(facets: FacetGraph, normal: Floats, point: Floats, support: Ints) -> int:
    facet, bucket = len(facets.normal), _bucket(facets, normal)
    facets.normal.append(normal)
    facets.point.append(point)
    facets.support.append(support)
    facets.crossed.append(no_indices())
    facets.nearby.append(no_indices())
    facets.state.append(WAITING)
    heapq.heappush(facets.queue, (-len(support), facet))
    facets.previous.append(_last_in(facets, bucket))
    facets.latest[bucket] = facet
    return facet


@inner
def join(facets: FacetGraph, facet: int, neighbour: int) -> None:
    """Record that a ridge of ``facet`` leads to ``neighbour``."""
    facets.crossed[facet].append(neighbour)
    facets.nearby[neighbour].append(facet)


@inner
def next_facet(facets: FacetGraph) -> int:
    """The least degenerate facet still waiting.

    Its ridges and corners are cheap, and are then known when costlier neighbours need them.
    """
    facet = heapq.heappop(facets.queue)[1]
    facets.state[facet] = CROSSED
    return facet


@inner
def unclosed(facets: FacetGraph) -> Bools:
    """The facets that lack a ridge which a neighbour has, or have too few to be bounded."""
    out = np.zeros(len(facets.normal), np.bool_)
    for facet in range(len(out)):
        if facets.state[facet] != PROVED and len(facets.crossed[facet]) < len(facets.probe):
            out[facet] = len(facets.probe) > 1
        for neighbour in facets.crossed[facet]:
            if facets.state[neighbour] != PROVED and facet not in facets.crossed[neighbour]:
                out[neighbour] = True
    return out
