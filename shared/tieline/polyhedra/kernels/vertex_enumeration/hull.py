"""An incremental convex hull by double description.

Facets keep their vertex lists and are never triangulated, because one facet of a 7-D projection
can have thousands of vertices. The origin must be inside the starting simplex.

Each facet's ``vertices`` are sorted, and ``neighbours`` lists each ridge from both sides. ``local``
is -1 everywhere between insertions.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.core.base import TIGHT, dot, inner, mix
from tieline.polyhedra.kernels.esp.facets import no_indices


class Hull(NamedTuple):
    points: list[Floats]
    local: list[int]  # for each point, its place among those that the present insertion touches
    normal: list[Floats]  # of ``normal @ x <= 1``; empty once the facet is gone
    vertices: list[list[int]]
    neighbours: list[list[int]]
    seen: list[int]  # the last point that was tested against the facet ...
    height: list[float]  # ... and how far above it that point is
    spare: list[int]  # indices of facets that are gone


@inner
def new_hull(corners: Floats, normals: Floats) -> Hull:
    """A simplex, in which each facet is opposite the corner with its index."""
    size = len(corners)
    return Hull(
        [corners[i].copy() for i in range(size)],
        [-1 for _ in range(size)],
        [normals[i].copy() for i in range(size)],
        [[j for j in range(size) if j != i] for i in range(size)],
        [[j for j in range(size) if j != i] for i in range(size)],
        [-1 for _ in range(size)],
        [0.0 for _ in range(size)],
        no_indices(),
    )


@inner
def _new_facet(hull: Hull, normal: Floats, vertices: list[int], neighbour: int) -> int:
    if not hull.spare:
        hull.spare.append(len(hull.normal))
        hull.normal.append(normal)
        hull.vertices.append(vertices)
        hull.neighbours.append(no_indices())
        hull.seen.append(-1)
        hull.height.append(0.0)
    facet = hull.spare.pop()
    hull.normal[facet], hull.vertices[facet], hull.height[facet] = normal, vertices, 0.0
    hull.neighbours[facet].append(neighbour)
    return facet


@inner
def _link(hull: Hull, fan: list[int], touched: int, old: int) -> None:
    """Find which of the facets through the new point are adjacent. The first ``old`` were there.

    Two are adjacent when no third has all the vertices that they share.
    """
    size, d, local = len(fan), len(hull.points[0]), hull.local
    words = (size + 63) // 64
    holders = np.zeros((touched, words), np.int64)  # for each vertex, a bit for each facet
    masks = np.zeros(((touched + 63) // 64, size), np.int64)  # and the other way round
    for i in range(size):
        for vertex in hull.vertices[fan[i]]:
            place = local[vertex]
            if place >= 0:
                holders[place, i >> 6] |= np.int64(1) << (i & 63)
                masks[place >> 6, i] |= np.int64(1) << (place & 63)

    shared, thirds = np.empty(size, np.int64), np.empty(words, np.int64)
    for i in range(size):
        shared[:i] = 0
        for word in range(len(masks)):
            mine = masks[word, i]
            for j in range(i if mine else 0):
                shared[j] += _popcount(mine & masks[word, j])
        for j in range(i):
            if shared[j] < d - 2:
                continue
            thirds[:] = -1
            thirds[-1] = np.int64(np.uint64(2**64 - 1) >> np.uint64(64 * words - size))
            for word in range(len(masks)):
                common = masks[word, i] & masks[word, j]
                while common:
                    place = 64 * word + _popcount(~common & (common - 1))  # its lowest bit
                    common &= common - 1
                    for w in range(words):
                        thirds[w] &= holders[place, w]
            count = 0
            for w in range(words):
                count += _popcount(thirds[w])
            if count == 2 and (i >= old or fan[j] not in hull.neighbours[fan[i]]):
                hull.neighbours[fan[i]].append(fan[j])
                hull.neighbours[fan[j]].append(fan[i])


@inner
def _popcount(bits: int) -> int:
    x = np.uint64(np.int64(bits))  # The compiler knows this idiom, and emits one instruction.
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@inner
def insert(hull: Hull, point: Floats, visible_from: int) -> list[int]:
    """Add a point that is above the facet ``visible_from``. Returns the facets that it makes."""
    points, local, normal, vertices, neighbours, seen, height, spare = hull
    index = len(points)
    points.append(point)
    local.append(-1)

    visible, fan, reached = no_indices(), no_indices(), [visible_from]
    seen[visible_from] = index
    while reached:
        facet = reached.pop()
        height[facet] = dot(normal[facet], point) - 1.0
        if height[facet] >= -TIGHT:
            (visible if height[facet] > TIGHT else fan).append(facet)
            for other in neighbours[facet]:
                if seen[other] != index:
                    seen[other] = index
                    reached.append(other)

    old, touched = len(fan), no_indices()
    for facet in visible:
        for vertex in vertices[facet]:
            if local[vertex] < 0:
                local[vertex] = len(touched)
                touched.append(vertex)
        for other in neighbours[facet]:
            if height[other] > TIGHT:
                continue
            place = neighbours[other].index(facet)
            if height[other] >= -TIGHT:
                neighbours[other].pop(place)
                continue
            share = height[facet] / (height[facet] - height[other])
            through = mix(1.0 - share, normal[facet], share, normal[other])
            fan.append(_new_facet(hull, through, _common(vertices[facet], vertices[other]), other))
            neighbours[other][place] = fan[-1]

    for facet in fan:
        vertices[facet].append(index)
    _link(hull, fan, len(touched), old)
    for vertex in touched:
        local[vertex] = -1
    for facet in visible:
        normal[facet] = point[:0]
        neighbours[facet].clear()
        spare.append(facet)
    return fan[old:]


@inner
def is_torn(hull: Hull, facet: int) -> bool:
    """Whether a vertex of the facet is on too few of its ridges, so that one may be missing."""
    d, ridges = len(hull.points[0]), hull.local
    for other in hull.neighbours[facet]:
        for vertex in _common(hull.vertices[facet], hull.vertices[other]):
            ridges[vertex] += 1
    torn = len(hull.vertices[facet]) < d
    for vertex in hull.vertices[facet]:
        torn |= ridges[vertex] + 1 < d - 1
        ridges[vertex] = -1
    return torn


@inner
def _common(first: list[int], second: list[int]) -> list[int]:
    """The intersection of two sorted lists."""
    if len(first) > len(second):
        first, second = second, first
    out, low = no_indices(), 0
    for vertex in first:
        high = len(second)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if second[middle] < vertex else (low, middle)
        if low < len(second) and second[low] == vertex:
            out.append(vertex)
    return out
