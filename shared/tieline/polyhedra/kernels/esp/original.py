"""The original ESP (the paper's S2): Algorithm 1, with test (47) and recursion.

The ridges of a degenerate facet are the facets of its own projection. A face is reached through
many chains of facets, so its result is remembered under its equality set.

``levels[i + 1]`` is the face that ``levels[i]`` waits for. ``known`` has a point on each ridge of
every finished face, in the top level's coordinates.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.polyhedra.kernels.core.base import (
    DEGENERATE,
    FOUND,
    STOP,
    STOP_NUMERICAL,
    assign,
    combine,
    dot,
    entry,
    inner,
    mix,
    scramble,
    stack,
)
from tieline.polyhedra.kernels.core.gauge import set_face
from tieline.polyhedra.kernels.esp.algorithm_1 import (
    EspSearch,
    cross,
    initialise,
    new_search,
    ridges,
)
from tieline.polyhedra.kernels.esp.equality import inner_slack
from tieline.polyhedra.kernels.esp.faces import Face, centred, face_of
from tieline.polyhedra.kernels.esp.facets import Found, next_facet, unclosed


class Level(NamedTuple):
    """One level of the recursion. Its ``x`` is ``origin + x @ axes`` at the top level."""

    search: EspSearch
    origin: Floats
    axes: Floats
    codes: Ints  # a hash of each row's index at the top level
    key: int  # the hashes of this face's equality set, combined
    searched: set[int]  # the keys of the facets whose ridges have been crossed
    waiting: Ints  # the facet that waits for the level below


@inner
def _open_level(
    cols: Floats, origin: Floats, axes: Floats, codes: Ints, key: int, meter: Ints
) -> Level:
    search = new_search(cols, len(cols) - len(axes), meter)
    if cols.shape[1]:
        initialise(search)
    return Level(search, origin, axes, codes, key, set(range(0)), np.zeros(1, np.int64))


@inner
def _level_below(level: Level, face: Face, key: int) -> Level:
    axes, codes = np.empty((len(face.axes), len(level.origin))), face.rows.copy()
    for i in range(len(axes)):
        assign(axes[i], combine(face.axes[i], level.axes))
    for r in range(len(codes)):
        codes[r] = level.codes[face.rows[r]]
    origin = mix(1.0, level.origin, 1.0, combine(face.point, level.axes))
    return _open_level(face.cols, origin, axes, codes, key, level.search.meter)


@inner
def _at_top(level: Level, points: Floats) -> Floats:
    out = np.empty((len(points), len(level.origin)))
    for i in range(len(points)):
        assign(out[i], mix(1.0, level.origin, 1.0, combine(points[i], level.axes)))
    return out


@inner
def _cross_all(level: Level, facet: int, ridge_points: Floats) -> None:
    ridge = np.empty(len(level.axes))
    for point in ridge_points:
        offset = mix(1.0, point, -1.0, level.origin)
        for j in range(len(ridge)):
            ridge[j] = dot(level.axes[j], offset)
        cross(level.search, facet, ridge)


@inner
def _search_facet(levels: list[Level], known: dict[int, Floats]) -> None:
    """Cross the ridges of the next facet, or open a level to find them."""
    level = levels[-1]
    search = level.search
    facet = level.waiting[0] = next_facet(search.facets)
    if len(level.axes) == 1:
        return
    set_face(search.face, search.cols, search.facets.support[facet])
    slack, key = inner_slack(search, facet), level.key
    for r in range(len(slack)):
        key ^= level.codes[r] * (slack[r] == 0)
    if key in level.searched:
        return
    level.searched.add(key)
    if key not in known:
        face = face_of(search, facet, slack)
        if len(face.cols) > len(face.axes):
            search.meter[DEGENERATE] += 1
            levels.append(_level_below(level, centred(face, search.meter), key))
            return
        known[key] = _at_top(
            level, ridges(face.cols, face.slack, face.axes, face.point, search.meter)
        )
    _cross_all(level, facet, known[key])


@entry
def original_esp(cols: Floats, k: int, meter: Ints) -> Found:
    """Find all facets. The recursion runs on an explicit stack of levels."""
    d, codes = len(cols) - k, np.empty(cols.shape[1], np.int64)
    for r in range(len(codes)):
        codes[r] = scramble(scramble(0, r + 1), 1)
    top = _open_level(cols, np.zeros(d), np.eye(d), codes, scramble(0, 0), meter)
    levels, known, facets = [top], {0: np.empty((0, d))}, top.search.facets
    if not facets.queue:
        meter[STOP] = STOP_NUMERICAL

    while (facets.queue or len(levels) > 1) and not meter[STOP]:
        level = levels[-1]
        if level.search.facets.queue:
            _search_facet(levels, known)
        else:
            levels.pop()
            known[level.key] = _at_top(level, stack(level.search.facets.point, len(level.axes)))
            _cross_all(levels[-1], levels[-1].waiting[0], known[level.key])
        meter[FOUND] = len(facets.normal)
    return stack(facets.normal, d), stack(facets.point, d), unclosed(facets)
