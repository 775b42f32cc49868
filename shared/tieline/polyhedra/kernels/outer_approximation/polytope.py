"""An outer approximation: a large simplex, cut down by the facets known so far.

It holds the whole projection, or one facet of it. Invariants:

- It is stored as a *simple* polytope. Each corner has one slot for each dimension, and each slot
  holds a cut that the corner lies on and the edge that leaves that cut. A vertex on more cuts is
  stored several times, with edges of no length between its copies. A cut thus never has to decide
  whether a corner is *on* it, and rounding can move a corner slightly but cannot tear the graph.
- Edges run both ways: ``link[link[c, s], back[c, s]] == c``.
- Each index below ``sizes[USED]`` is a corner, or is ``GONE`` and listed once in ``spare``.
- Each ``UNTESTED`` corner is in ``pending``, which may also hold stale indices.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import DEPTH, TOL, ZERO, leaf, scramble

GONE, UNTESTED, TESTED = range(3)
USED, SPARE, PENDING, CURRENT = range(4)  # the entries of ``OuterApproximation.sizes``
_CUT = 0.2 * TOL  # a corner no further beyond a cut than this is on it
_MADE_PER_KEPT = 4  # room in ``pending``: about a third of the corners ever made last to the end


class OuterApproximation(NamedTuple):
    position: Floats  # [corner, axis]
    label: NDArray[np.int32]  # [corner, slot]: the name of a cut; negative for the simplex
    link: NDArray[np.int32]  # [corner, slot]: the corner reached by leaving that cut ...
    back: NDArray[np.int8]  # ... and the slot by which it leads back
    state: NDArray[np.int8]
    height: Floats  # how far a corner is beyond a cut ...
    measured: NDArray[np.int32]  # ... and the name of that cut
    spare: NDArray[np.int32]
    lost: NDArray[np.int32]  # the corners that the present cut removes
    pending: NDArray[np.int32]  # a stack
    sizes: Ints


def new_approximation(d: int, slots: int, room_bytes: int) -> OuterApproximation:
    """Room for one of ``slots`` dimensions, among ``d``. Unused pages cost no memory."""
    size = room_bytes // (8 * d + 9 * slots + 21 + 4 * _MADE_PER_KEPT)
    return OuterApproximation(
        position=np.empty((size, d)),
        label=np.empty((size, slots), np.int32),
        link=np.empty((size, slots), np.int32),
        back=np.empty((size, slots), np.int8),
        state=np.empty(size, np.int8),
        height=np.empty(size),
        measured=np.empty(size, np.int32),
        spare=np.empty(size, np.int32),
        lost=np.empty(size, np.int32),
        pending=np.empty(_MADE_PER_KEPT * size, np.int32),
        sizes=np.zeros(4, np.int64),
    )


@leaf
def start_approximation(
    outer: OuterApproximation, centre: Floats, axes: Floats, radius: float
) -> None:
    """Begin with a simplex that holds ``centre + w @ axes`` for all ``|w| <= radius``."""
    position, label, link, back, state, _, measured, _, _, pending, sizes = outer
    slots = len(axes)
    for corner in range(slots + 1):
        for j in range(len(centre)):
            position[corner, j] = centre[j]
            for axis in range(slots):
                position[corner, j] += radius * (2 * slots * (axis == corner) - 1) * axes[axis, j]
        for slot in range(slots):
            other = slot + (slot >= corner)
            label[corner, slot], link[corner, slot] = -1 - other, other
            back[corner, slot] = corner - (corner > other)
        state[corner], measured[corner], pending[corner] = UNTESTED, -1, corner
    sizes[USED], sizes[SPARE], sizes[PENDING] = slots + 1, 0, slots + 1


@leaf
def next_corner(outer: OuterApproximation, corner: Floats) -> bool:
    """Put an untested corner in ``corner`` and mark it as tested. Returns False if none is left.

    The newest comes first. It is near the last one, so its test starts almost solved.
    """
    position, state, pending, sizes = (
        outer.position,
        outer.state,
        outer.pending,
        outer.sizes,
    )
    top, found = sizes[PENDING], False
    while top and not found:
        top -= 1
        found = state[pending[top]] == UNTESTED
    sizes[PENDING] = top
    if found:
        index = sizes[CURRENT] = pending[top]
        state[index] = TESTED
        for j in range(len(corner)):
            corner[j] = position[index, j]
    return found


@leaf
def fingerprint(corner: Floats) -> int:
    """A hash of the cell of width ``DEPTH`` that holds a corner, and so most of its copies."""
    code = 0
    for j in range(len(corner)):
        code = scramble(code, int(np.floor(corner[j] * (1.0 / DEPTH) + 0.5)))
    return code


@leaf
def cut(outer: OuterApproximation, normal: Floats, name: int, side: float) -> bool:
    """Cut off the corner last given, and all others beyond ``normal @ x <= side``.

    No two cuts have the same name. Returns False, and leaves ``outer`` unusable, if it has run
    out of room. Indices are unsigned here, which spares the test for a negative one.
    """
    position, label, link, back, state, height, measured, spare, lost, pending, sizes = outer
    d, slots = len(normal), link.shape[1]
    used, spares, top, first = sizes[USED], sizes[SPARE], sizes[PENDING], sizes[CURRENT]
    height[first], measured[first], lost[0] = -side, name, first
    for j in range(d):
        height[first] += normal[j] * position[first, j]
    count, done = int(height[first] > _CUT), 0

    # The lost corners are connected, so spread out from the first. Each edge that the cut crosses
    # gets a new corner, which takes over the lost corner's slots.
    while done < count:
        if used + slots > len(state) or top + slots > len(pending):
            return False
        old = np.uint32(lost[done])
        done += 1
        for slot in range(slots):
            kept = np.uint32(link[old, slot])
            if measured[kept] != name:
                beyond = -side
                for j in range(d):
                    beyond += normal[j] * position[kept, j]
                height[kept], measured[kept], lost[count] = beyond, name, kept
                count += beyond > _CUT
            if height[kept] > _CUT:
                continue
            new = np.uint32(spare[spares - 1] if spares else used)
            used, spares = used + (spares == 0), max(spares - 1, 0)
            share = max(-height[kept], 0.0) / (height[old] - height[kept])
            for j in range(d):
                step = position[old, j] - position[kept, j]
                position[new, j] = position[kept, j] + share * step
            for other in range(slots):
                label[new, other], link[new, other] = label[old, other], -1
            entrance = np.uint8(back[old, slot])
            label[new, slot], link[new, slot], back[new, slot] = name, kept, entrance
            link[kept, entrance], back[kept, entrance] = new, slot
            link[old, slot], height[new], measured[new] = new, 0.0, name
            is_proved_copy = (share < ZERO) & (state[kept] == TESTED)
            state[new], pending[top] = TESTED if is_proved_copy else UNTESTED, new
            top += not is_proved_copy

    # Join the new corners in pairs, by walking round each 2-face through its lost corners.
    for i in range(count):
        old = np.uint32(lost[i])
        for slot in range(slots):
            new = np.uint32(link[old, slot])
            if height[new] > _CUT:
                continue
            for side in range(slots):
                if link[new, side] >= 0:
                    continue
                here, ahead, behind = old, np.uint32(side), np.uint32(slot)
                there = np.uint32(link[here, ahead])
                while height[there] > _CUT:
                    leaving, behind, turn = label[here, behind], np.uint32(back[here, ahead]), 0
                    for other in range(slots):
                        turn += other * (label[there, other] == leaving)
                    here, ahead = there, np.uint32(turn)
                    there = np.uint32(link[here, ahead])
                link[new, side], back[new, side] = there, behind
                link[there, behind], back[there, behind] = new, side

    for i in range(count):
        state[lost[i]], spare[spares + i] = GONE, lost[i]
    sizes[USED], sizes[SPARE], sizes[PENDING] = used, spares + count, top
    return True
