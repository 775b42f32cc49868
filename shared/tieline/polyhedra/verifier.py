"""Check a projection with LPs alone. It shares no algorithm with presolve or the three methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from tieline.polyhedra.errors import EmptyError, NumericalError
from tieline.polyhedra.result import Projection
from tieline.polyhedra.system import Floats, Ints, System, checked_system

_FINAL = (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kInfeasible)
# HiGHS can call a point optimal that is not, or that breaks a row. So an LP is tried warm and
# then cold in several ways, until it gives a feasible point that clears the result.
_OPTIONS = ("solver", "simplex_strategy", "simplex_scale_strategy")
_ATTEMPTS = [
    ["simplex", 1, 0],
    ["simplex", 1, 0],
    ["simplex", 4, 0],
    ["simplex", 1, 2],
    ["ipm", 1, 2],
]
_CHUNK = 500  # vertices whose edges are followed at once


@dataclass(frozen=True)
class Verdict:
    """What ``verify`` found. Each figure is a distance in the units of the kept columns."""

    cut_off: float
    """How far the true projection reaches beyond a row of the result."""
    loose: float
    """How far a row of the result is from touching the true projection."""
    missing: float
    """How far a vertex of the result lies outside the true projection, in its worst column."""
    tolerance: float

    @property
    def ok(self) -> bool:
        return max(self.cut_off, self.loose, self.missing) <= self.tolerance


def verify(
    A: ArrayLike,
    b: ArrayLike,
    keep: Sequence[int] | Ints,
    result: Projection,
    *,
    Aeq: ArrayLike | None = None,
    beq: ArrayLike | None = None,
    tolerance: float = 1e-6,
) -> Verdict:
    """Check that every row of ``result`` supports the projection and that no facet is missing.

    One LP for each row shows the first. For the second, the simplex method visits every vertex
    of ``result``, and one LP for each finds the nearest point of the true projection.
    """
    system = checked_system(A, b, keep, Aeq, beq)
    d = len(system.keep)
    claim = checked_system(result.A, result.b, range(d), result.Aeq, result.beq)
    rows, rhs = _unit(
        np.vstack([claim.A, claim.Aeq, -claim.Aeq]), np.r_[claim.b, claim.beq, -claim.beq]
    )
    true = _Lp(system, tolerance)
    gaps = np.array([true.gap(row, bound) for row, bound in zip(rows, rhs, strict=True)])
    missing = 0.0
    for vertex in _vertices(claim, tolerance):
        missing = max(missing, true.distance(vertex) if np.isfinite(vertex).all() else np.inf)
    return Verdict(max([0.0, *gaps.tolist()]), max([0.0, *(-gaps).tolist()]), missing, tolerance)


def _unit(rows: Floats, rhs: Floats) -> tuple[Floats, Floats]:
    length = np.linalg.norm(rows, axis=1)
    length[length == 0] = 1.0
    return rows / length[:, None], rhs / length


class _Lp:
    """A system in HiGHS, with one more column that bounds the distance to a given point."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._tolerance = tolerance
        rows, upper = _unit(np.vstack([system.A, system.Aeq]), np.r_[system.b, system.beq])
        lower = np.where(np.arange(len(upper)) < len(system.b), -np.inf, upper)
        n, self._keep = rows.shape[1], system.keep.astype(np.int32)
        near = np.eye(n)[system.keep]
        self._near = np.arange(len(rows), len(rows) + 2 * len(near), dtype=np.int32)
        self._rows, self._lower, self._upper = rows, lower, upper
        matrix = np.block(
            [
                [rows, np.zeros((len(rows), 1))],
                [np.vstack([near, -near]), -np.ones((2 * len(near), 1))],
            ]
        )
        free = np.full(len(self._near), np.inf)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("small_matrix_value", 1e-12)
        for kind in ("primal", "dual"):
            highs.setOptionValue(f"{kind}_feasibility_tolerance", 1e-10)
        highs.addVars(n + 1, np.r_[np.full(n, -np.inf), 0.0], np.full(n + 1, np.inf))
        row, column = np.nonzero(matrix)
        starts = np.searchsorted(row, np.arange(len(matrix)))
        highs.addRows(
            len(matrix),
            np.r_[lower, -free],
            np.r_[upper, free],
            len(row),
            starts,
            column,
            matrix[row, column],
        )

    def gap(self, row: Floats, bound: float) -> float:
        """How far the set reaches beyond ``row @ x <= bound``."""
        reach = -np.inf
        for first in range(len(_ATTEMPTS)):
            point = self.furthest(row, first)
            reach = np.inf if point is None else max(reach, float(row @ point - bound))
            if reach >= -0.1 * self._tolerance:
                break
        return reach

    def distance(self, x: Floats) -> float:
        least = np.inf
        for first in range(len(_ATTEMPTS)):
            nearest = self._minimise(np.r_[np.zeros(len(x)), 1.0], np.r_[x, -x], first)
            if nearest is not None:
                least = min(least, float(np.abs(nearest - x).max()))
            if least <= 0.1 * self._tolerance:
                break
        return least

    def furthest(self, direction: Floats, first: int = 0) -> Floats | None:
        """The ``x`` with the largest ``direction @ x``, or None if there is no limit."""
        return self._minimise(np.r_[-direction, 0.0], np.full(len(self._near), np.inf), first)

    def _minimise(self, cost: Floats, near: Floats, first: int) -> Floats | None:
        highs, status = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(len(cost), np.r_[self._keep, self._rows.shape[1]], cost)
        highs.changeRowsBounds(len(near), self._near, np.full(len(near), -np.inf), near)
        best, least = None, np.inf
        for attempt in _ATTEMPTS[first:] + _ATTEMPTS[1:first]:
            if attempt is not _ATTEMPTS[0]:
                highs.clearSolver()
            for option, value in zip(_OPTIONS, attempt, strict=True):
                highs.setOptionValue(option, value)
            highs.run()
            outcome = highs.getModelStatus()
            if outcome == status.kOptimal:
                z = np.array(highs.getSolution().col_value)[:-1]
                activity = self._rows @ z
                broken = np.maximum(activity - self._upper, self._lower - activity).max(initial=0.0)
                if broken < least:
                    best, least = z[self._keep], broken - 1e-14 * np.abs(z).max()
                if least <= 1e-3 * self._tolerance:
                    break
            elif outcome in _FINAL and attempt is not _ATTEMPTS[0]:
                break
        if least <= 0.1 * self._tolerance:
            return best
        if outcome in (status.kUnbounded, status.kUnboundedOrInfeasible):
            return None
        if outcome == status.kInfeasible:
            raise EmptyError("the set is empty: no point satisfies all the constraints")
        raise NumericalError(f"HiGHS could not solve one of the verifier's LPs: {outcome.name}")


def _vertices(claim: System, tolerance: float) -> Iterator[Floats]:
    """Every vertex of the result, or a point at infinity if it is unbounded."""
    size = claim.A.shape[1]
    lp, rng = _Lp(claim, tolerance), np.random.default_rng(0)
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
    rows, slack = _unit(claim.A @ axes.T, claim.b - claim.A @ centre)
    hair = 0.01 * tolerance / max(np.ptp(np.array(ends), axis=0).max(), 1.0)
    slack = (np.maximum(slack, 0.0) + 1e-4 * tolerance) * (1.0 + hair * rng.random(len(slack)))
    seen: set[bytes] = set()
    for points in _walk(rows, slack, directions[0, : len(axes)], 0.1 * tolerance):
        for point, cell in zip(points, np.round(points * (10.0 / tolerance)) + 0.0, strict=True):
            if cell.tobytes() not in seen:
                seen.add(cell.tobytes())
                yield centre + point @ axes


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
