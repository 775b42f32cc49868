"""Visit every vertex of a polytope by simplex pivots."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from tieline.arrays import Floats, Ints
from tieline.polyhedra.system import System
from tieline.polyhedra.verifier.lp import Lp, unit_rows

_LONG_WALK = 30_000  # bases
_CHUNK = 500  # vertices whose edges are followed at once


def vertices(claim: System, tolerance: float) -> Iterator[Floats]:
    """Every vertex of the result, or a point at infinity if it is unbounded."""
    size = claim.A.shape[1]
    lp, rng = Lp(claim, tolerance), np.random.default_rng(0)
    directions = rng.normal(size=(2 * size, size))
    ends = [lp.furthest(direction) for direction in (*directions, *-directions)]
    if any(end is None for end in ends):
        yield np.full(size, np.inf)
        return
    centre = np.mean(np.array(ends), axis=0)
    axes = (
        np.linalg.svd(claim.Aeq)[2][np.linalg.matrix_rank(claim.Aeq) :]
        if len(claim.Aeq)
        else np.eye(size)
    )
    if not len(axes):
        yield centre
        return

    # Moving each row out by a random hair makes every vertex simple, so that pivots find them all.
    rows, slack = unit_rows(claim.A @ axes.T, claim.b - claim.A @ centre)
    true_slack = slack
    hair = 0.01 * tolerance / max(np.ptp(np.array(ends), axis=0).max(), 1.0)
    slack = (np.maximum(slack, 0.0) + 1e-4 * tolerance) * (1.0 + hair * rng.random(len(slack)))
    seen: set[bytes] = set()
    walk = _walk(rows, slack, directions[0, : len(axes)], 0.1 * tolerance)
    for points in _or_by_qhull(walk, rows, true_slack):
        for point, cell in zip(points, np.round(points * (10.0 / tolerance)) + 0.0, strict=True):
            if cell.tobytes() not in seen:
                seen.add(cell.tobytes())
                yield centre + point @ axes


def _or_by_qhull(walk: Iterator[Floats], rows: Floats, slack: Floats) -> Iterator[Floats]:
    """A vertex on hundreds of rows has millions of bases. Qhull takes over from so long a walk."""
    bases, may_hand_over = 0, slack.min() > 0 and rows.shape[1] > 1
    for points in walk:
        yield points
        bases += len(points)
        if may_hand_over and bases > _LONG_WALK:
            may_hand_over = False
            with suppress(QhullError):
                halfspaces, origin = np.column_stack([rows, -slack]), np.zeros(rows.shape[1])
                yield HalfspaceIntersection(halfspaces, origin, qhull_options="Qx").intersections
                return


def _walk(rows: Floats, slack: Floats, direction: Floats, give: float) -> Iterator[Floats]:
    """The vertices of a simple polytope around the origin, by following every edge."""
    d = rows.shape[1]
    basis: list[int] = []
    point = np.zeros(d)
    for _ in range(d):
        along = np.linalg.svd(rows[basis])[2][-1] if basis else direction
        row, step = _blocking(slack - rows @ point, rows @ along)
        if np.isinf(step):
            yield np.full((1, d), np.inf)
            return
        basis, point = [*basis, int(row)], point + step * along

    waiting = [tuple(sorted(basis))]
    visited = set(waiting)
    while waiting:
        bases, waiting = np.array(waiting[-_CHUNK:]), waiting[:-_CHUNK]
        bases = bases[np.linalg.det(rows[bases]) != 0]
        points = np.linalg.solve(rows[bases], slack[bases][..., None])[..., 0]
        room = slack - points @ rows.T
        real = room.min(axis=1) > -give  # A nearly singular basis can lead off the polytope.
        bases, room = bases[real], np.maximum(room[real], 0.0)
        yield points[real]
        edges = -np.linalg.inv(rows[bases]).transpose(0, 2, 1)
        rates = (edges / np.linalg.norm(edges, axis=2, keepdims=True)) @ rows.T
        np.put_along_axis(rates, bases[:, None, :], 0.0, axis=2)
        entering, steps = _blocking(room[:, None, :], rates)
        if np.isinf(steps).any():
            yield np.full((1, d), np.inf)
            return
        following = np.where(np.eye(d, dtype=bool), entering[:, :, None], bases[:, None, :])
        for found in map(tuple, np.sort(following.reshape(-1, d)).tolist()):
            if found not in visited:
                visited.add(found)
                waiting.append(found)


def _blocking(slack: Floats, rates: Floats) -> tuple[Ints, Floats]:
    """The ratio test, along the last axis."""
    steps = np.divide(slack, rates, out=np.full(rates.shape, np.inf), where=rates > 1e-11)
    return steps.argmin(axis=-1), steps.min(axis=-1)
