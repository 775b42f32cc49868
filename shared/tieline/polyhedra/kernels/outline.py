"""A facet's outline: its hyperplane, cut by the neighbours known so far.

The outline is stored as a simple polytope: each corner lies on exactly ``d - 1`` cuts and has as
many edges. A corner on more cuts is stored several times. A cut therefore never has to decide
whether a corner is *on* it, and rounding can move a corner slightly but cannot tear the graph.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.base import TOL, dot, inner, tangents

GONE, UNTESTED, TESTED = range(3)
USED, SPARE, CURSOR, LAST = range(4)  # the entries of ``Outline.sizes``
_CUT = 0.2 * TOL


class Outline(NamedTuple):
    position: Floats  # [axis, corner]
    label: NDArray[np.int32]  # [corner, slot]: the name of a cut; negative for the start
    link: NDArray[np.int32]  # [corner, slot]: the corner reached by leaving that cut ...
    back: NDArray[np.int8]  # ... and the slot by which it leads back
    state: NDArray[np.int8]
    height: Floats
    spare: NDArray[np.int32]  # indices to use again
    lost: NDArray[np.int32]  # the corners that the present cut removes
    sizes: Ints


@inner
def new_outline(d: int, capacity: int) -> Outline:
    return Outline(
        np.empty((d, capacity)),
        np.empty((capacity, d - 1), np.int32),
        np.empty((capacity, d - 1), np.int32),
        np.empty((capacity, d - 1), np.int8),
        np.empty(capacity, np.int8),
        np.empty(capacity),
        np.empty(capacity, np.int32),
        np.empty(capacity, np.int32),
        np.zeros(4, np.int64),
    )


@inner
def start_outline(outline: Outline, normal: Floats, radius: float) -> None:
    """Begin with a simplex on the hyperplane that holds all its points within ``radius``."""
    d, axes = len(normal), tangents(normal)
    for corner in range(d):
        for j in range(d):
            value = normal[j] / dot(normal, normal)
            for axis in range(d - 1):
                value += radius * (2 * d * (axis == corner) - 1) * axes[axis, j]
            outline.position[j, corner] = value
        for slot in range(d - 1):
            other = slot + (slot >= corner)
            outline.label[corner, slot] = -1 - other
            outline.link[corner, slot] = other
            outline.back[corner, slot] = corner - (corner > other)
        outline.state[corner] = UNTESTED
    outline.sizes[:] = 0
    outline.sizes[USED] = d


@inner
def cut(outline: Outline, normal: Floats, name: int) -> bool:
    """Cut the outline with ``normal @ x <= 1``. Returns False if it has run out of room."""
    position, label, link, back, state, height, spare, lost, sizes = outline
    d, used, spares = len(normal), sizes[USED], sizes[SPARE]

    for corner in range(used):
        height[corner] = -1.0
    for j in range(d):
        weight = normal[j]
        for corner in range(used):
            height[corner] += weight * position[j, corner]
    count = 0
    for corner in range(used):
        lost[count] = corner
        count += height[corner] > _CUT

    # Put a new corner on each edge that the cut crosses. It takes the lost corner's slots.
    for i in range(count):
        old = np.uint32(lost[i])
        for slot in range(d - 1):
            kept = np.uint32(link[old, slot])
            if height[kept] > _CUT:
                continue
            if spares:
                spares -= 1
                new = np.uint32(spare[spares])
            elif used < len(state):
                new = np.uint32(used)
                used += 1
            else:
                return False
            share = max(-height[kept], 0.0) / (height[old] - height[kept])
            for j in range(d):
                position[j, new] = position[j, kept] + share * (
                    position[j, old] - position[j, kept]
                )
            for other in range(d - 1):
                label[new, other], link[new, other] = label[old, other], -1
            label[new, slot], link[new, slot], back[new, slot] = name, kept, back[old, slot]
            link[kept, back[old, slot]], back[kept, back[old, slot]] = new, slot
            link[old, slot], height[new] = new, 0.0
            state[new] = TESTED if share == 0 and state[kept] == TESTED else UNTESTED

    # Join the new corners in pairs, by walking round each 2-face through its lost corners.
    for i in range(count):
        old = np.uint32(lost[i])
        for slot in range(d - 1):
            new = np.uint32(link[old, slot])
            if height[new] > _CUT:
                continue
            for side in range(d - 1):
                if link[new, side] >= 0:
                    continue
                here, ahead, behind = old, np.uint32(side), np.uint32(slot)
                there = np.uint32(link[here, ahead])
                while height[there] > _CUT:
                    leaving, behind, turn = label[here, behind], np.uint32(back[here, ahead]), 0
                    for other in range(d - 1):
                        turn += other * (label[there, other] == leaving)
                    here, ahead = there, np.uint32(turn)
                    there = np.uint32(link[here, ahead])
                link[new, side], back[new, side] = there, behind
                link[there, behind], back[there, behind] = new, side

    for i in range(count):
        old = np.uint32(lost[i])
        state[old], spare[spares + i] = GONE, old
        for j in range(d):
            position[j, old] = 0.0
    sizes[USED], sizes[SPARE] = used, spares + count
    return True


@inner
def next_corner(outline: Outline, corner: Floats) -> bool:
    """Put an untested corner in ``corner`` and mark it as tested. Returns False if none is left.

    A neighbour of the last one comes first, because its QP will be much the same.
    """
    position, _, link, _, state, _, _, _, sizes = outline
    index = last = sizes[LAST]
    for slot in range(link.shape[1] if state[last] != GONE else 0):
        if state[link[last, slot]] == UNTESTED:
            index = link[last, slot]
    for _ in range(sizes[USED] + 1):
        if state[index] == UNTESTED:
            for j in range(len(corner)):
                corner[j] = position[j, index]
            state[index], sizes[LAST] = TESTED, index
            return True
        index = sizes[CURSOR] = sizes[CURSOR] + 1 if sizes[CURSOR] + 1 < sizes[USED] else 0
    return False
