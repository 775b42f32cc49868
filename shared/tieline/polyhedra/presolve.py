"""Presolve: from any system to a bounded, full-dimensional, round polytope without spare rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.polyhedra.errors import EmptyError, NumericalError, UnboundedError
from tieline.polyhedra.kernels.core import simplex
from tieline.polyhedra.kernels.core.base import TIGHT
from tieline.polyhedra.kernels.core.centring import centre
from tieline.polyhedra.kernels.core.redundancy import essential_rows
from tieline.polyhedra.system import System

FLAT = 1e-9  # a set thinner than this, in the caller's units, is flat
_RANK = 1e-11  # on rows of unit length
_ROUNDING = 1e-14  # of a right-hand side, relative to the terms that it came from
_BATCH = 300


@dataclass(frozen=True)
class Reduced:
    """``A w <= b``, whose points are ``origin + w @ axes`` in the caller's variables.

    The first ``k`` variables are eliminated; their axes do not move a kept column.
    """

    A: Floats
    b: Floats
    noise: Floats  # how far rounding may have moved each b
    source: Ints  # each row's index in the caller's A
    k: int
    origin: Floats
    axes: Floats
    loose: tuple[int, ...] = ()  # the caller's rows that an unbounded y can always slacken

    @property
    def d(self) -> int:
        """The dimension of the projection."""
        return len(self.axes) - self.k

    @property
    def cols(self) -> Floats:
        return np.array(self.A.T, order="C")

    def rows(self, chosen: Bools | Ints) -> "Reduced":
        return replace(
            self,
            A=self.A[chosen],
            b=self.b[chosen],
            noise=self.noise[chosen],
            source=self.source[chosen],
        )

    def moved(self, w: Floats) -> "Reduced":
        """The same set, with its origin at ``w``."""
        return replace(
            self,
            b=self.b - self.A @ w,
            noise=self.noise + _ROUNDING * (np.abs(self.A) @ np.abs(w)),
            origin=self.origin + w @ self.axes,
        )

    def within(self, axes: Floats, k: int) -> "Reduced":
        """The part of the set on the span of ``axes``, with rows of unit length."""
        A = self.A @ axes.T
        length = np.linalg.norm(A, axis=1)
        varies = length > _RANK
        if (self.b < -FLAT - self.noise)[~varies].any():
            raise _empty()
        rest, length = replace(self, A=A, k=k, axes=axes @ self.axes).rows(varies), length[varies]
        return replace(
            rest, A=rest.A / length[:, None], b=rest.b / length, noise=rest.noise / length
        )


def presolve(system: System, check_time: Callable[[], None]) -> Reduced:
    """Reduce a system. In the result ``b`` is all ones, unless the projection is one point."""
    reduced = _inside(_without_opposite_rows(_start(system)))
    if reduced.d == 0:
        return reduced
    reduced = _bound_eliminated(reduced)
    _require_bounded(reduced, system)
    return _rounded(_without_redundant_rows(_rounded(reduced), check_time))


def _empty() -> EmptyError:
    return EmptyError("the set is empty: no point satisfies all the constraints")


def _start(system: System) -> Reduced:
    """Order and scale the variables, and eliminate the stated equalities."""
    n = system.A.shape[1]
    source = np.flatnonzero(np.isfinite(system.b))
    rows = np.vstack([system.A[source], system.Aeq])
    rhs = np.concatenate([system.b[source], system.beq])
    eliminated = np.ones(n, bool)
    eliminated[system.keep] = False
    order = np.concatenate([np.flatnonzero(eliminated), system.keep])
    axes = np.diag(_column_scales(rows, rhs))[order]
    rows = rows @ axes.T
    largest = np.abs(rows).max(axis=1, initial=0.0)
    largest[largest == 0] = 1.0
    rows, rhs, m = rows / largest[:, None], rhs / largest, len(source)
    k, noise = int(eliminated.sum()), _ROUNDING * np.abs(rhs)
    reduced = Reduced(rows[:m], rhs[:m], noise[:m], source, k, np.zeros(n), axes)
    if not len(system.Aeq):
        return reduced.within(np.eye(n), k)
    point, free, k = _solution_space(rows[m:], rhs[m:], k)
    if (np.abs(rows[m:] @ point - rhs[m:]) > FLAT + 100 * _ROUNDING * np.abs(point).sum()).any():
        raise EmptyError("the set is empty: the equalities contradict each other")
    return reduced.moved(point).within(free, k)


def _column_scales(rows: Floats, rhs: Floats) -> Floats:
    """Geometric scaling, where the columns' units differ widely. It never shrinks the set."""
    size = np.abs(np.column_stack([rows, rhs]))
    counted = size > 1e-13 * size[:, :-1].max(axis=1, initial=0.0, keepdims=True)
    logs = np.log2(size, where=counted, out=np.zeros_like(size))
    weight = counted / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    normal = np.diag(counted.sum(axis=0) + 1e-6) - counted.T @ weight
    shift = np.linalg.solve(normal, weight.T @ logs.sum(axis=1) - logs.sum(axis=0))[:-1]
    return np.exp2(np.round(shift - shift.max())) if np.ptp(shift) > 13 else np.ones(len(shift))


def _split(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """A matrix's pseudo-inverse, and rows that span its null space and its left null space."""
    left, values, right = np.linalg.svd(matrix)
    rank = int((values > _RANK).sum())
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    return inverse, right[rank:], left[:, rank:].T


def _solution_space(rows: Floats, rhs: Floats, k: int) -> tuple[Floats, Floats, int]:
    """Solve equalities, for ``y`` where possible: a point, the free axes, and how many are y's."""
    for_y, free_y, rest = _split(rows[:, :k])
    for_x, free_x, _ = _split(rest @ rows[:, k:])
    x = for_x @ (rest @ rhs)
    axes = np.zeros((len(free_y) + len(free_x), rows.shape[1]))
    axes[: len(free_y), :k] = free_y
    axes[len(free_y) :] = np.hstack([-free_x @ (for_y @ rows[:, k:]).T, free_x])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return np.concatenate([for_y @ (rhs - rows[:, k:] @ x), x]), axes, len(free_y)


def _solve(A: Floats, slack: Floats, gain: Floats) -> tuple[bool, Floats, Floats]:
    """Whether the LP is bounded, its optimum or its ray, and its multipliers."""
    status, point, multipliers = simplex.solve(np.array(A.T, order="C"), slack, gain)
    if status == simplex.STALLED:
        raise NumericalError("presolve stalled on an LP; the system is too badly conditioned")
    return status == simplex.OPTIMAL, point, multipliers


def _inside(reduced: Reduced) -> Reduced:
    """Move the origin strictly inside, turning rows that are always tight into equalities."""
    refinements = 0
    while len(reduced.b):
        m, n = reduced.A.shape
        margin = reduced.b.min()
        cap = 1.0 + 1e3 * reduced.noise.min()
        if margin >= cap:
            break
        ball = np.block([[reduced.A, np.ones((m, 1))], [np.zeros(n), 1.0]])
        _, optimum, weights = _solve(ball, np.append(reduced.b, cap) - margin, np.eye(n + 1)[n])
        reduced, weights = reduced.moved(optimum[:n]), weights[:m]
        radius, doubt = reduced.b.min(), FLAT + weights @ reduced.noise
        if radius > doubt:
            break
        if refinements < 2 and abs(margin - radius) > FLAT:  # A long way loses digits.
            refinements += 1
            continue
        if radius < -doubt or not weights.any():
            raise _empty()
        reduced = _on_rows(reduced, weights > 1e-3 * weights.max())[0]
    return reduced


def _on_rows(reduced: Reduced, tight: Bools) -> tuple[Reduced, float]:
    """The part of the set where these rows are equalities, and the most by which one is missed."""
    rows, rhs = reduced.A[tight], reduced.b[tight]
    point, free, k = _solution_space(rows, rhs, reduced.k)
    noisier = replace(reduced, noise=reduced.noise + reduced.noise[tight].max())
    return noisier.rows(~tight).moved(point).within(free, k), np.abs(rows @ point - rhs).max()


def _without_opposite_rows(reduced: Reduced) -> Reduced:
    """Eliminate each equality that is written as two rows. `_inside` would need an LP for each."""
    A, b = reduced.A, reduced.b
    order = np.abs(A @ np.cos(np.arange(A.shape[1])) + b).argsort()  # Opposites become neighbours.
    ones, others = order[:-1], order[1:]
    are_opposite = (b[ones] == -b[others]) & (A[ones] == -A[others]).all(axis=1)
    if not are_opposite.any():
        return reduced
    tight = np.zeros(b.size, bool)
    tight[ones[are_opposite]] = tight[others[are_opposite]] = True
    on_them, missed = _on_rows(reduced, tight)
    return on_them if missed <= reduced.noise[tight].max() else reduced


def _bound_eliminated(reduced: Reduced) -> Reduced:
    """Drop the rows that some direction of ``y`` slackens for ever, then the idle directions."""
    while reduced.k:
        D = reduced.A[:, : reduced.k]
        bounded, ray, _ = _solve(D, reduced.b, -D.sum(axis=0))
        if bounded:
            break
        rates = D @ ray
        loose = rates < 1e-6 * rates.min()
        if rates.min() > -_RANK * np.linalg.norm(ray):
            break
        dropped = reduced.loose + tuple(reduced.source[loose].tolist())
        reduced = replace(reduced.rows(~loose), loose=dropped)
    _, values, right = np.linalg.svd(reduced.A[:, : reduced.k], full_matrices=False)
    k = int((values > _RANK).sum())
    if k == reduced.k:
        return reduced
    axes = np.zeros((k + reduced.d, len(reduced.axes)))
    axes[:k, : reduced.k], axes[k:, reduced.k :] = right[:k], np.eye(reduced.d)
    return reduced.within(axes, k)


def _require_bounded(reduced: Reduced, system: System) -> None:
    n = len(reduced.axes)
    padded = np.vstack([reduced.A, np.zeros((max(n - len(reduced.A), 0), n))])
    bounded, ray = False, np.zeros(n)
    if np.linalg.svd(padded, compute_uv=False)[-1] > _RANK:
        bounded, ray, _ = _solve(reduced.A, reduced.b, -reduced.A.sum(axis=0))
    else:
        ray = np.linalg.svd(padded, full_matrices=False)[2][-1]
    if not bounded:
        column = system.keep[np.abs(ray @ reduced.axes[:, system.keep]).argmax()]
        raise UnboundedError(f"the projection is unbounded: column {column} needs a limit")


def _rounded(reduced: Reduced) -> Reduced:
    """Centre the polytope, make its columns orthonormal and its right-hand side all ones."""
    cols, axes, origin = reduced.cols / reduced.b, reduced.axes.copy(), reduced.origin.copy()
    if not centre(cols, axes, origin):
        raise NumericalError("presolve found no centre; the system is too badly conditioned")
    return replace(reduced, A=cols.T, b=np.ones(len(reduced.b)), axes=axes, origin=origin)


def _without_redundant_rows(reduced: Reduced, check_time: Callable[[], None]) -> Reduced:
    """Test rows in batches, nearest first, so that the tableau stays small."""
    waiting = np.argsort(-np.linalg.norm(reduced.A, axis=1), kind="stable")
    kept = waiting[:0]
    while len(waiting):
        check_time()
        size = max(_BATCH, len(kept))
        batch, waiting = np.concatenate([waiting[:size][::-1], kept]), waiting[size:]
        doubtful = np.arange(len(batch)) < (len(batch) - len(kept) if len(waiting) else len(batch))
        part = reduced.rows(batch)
        kept = batch[essential_rows(part.cols, part.b, doubtful, TIGHT)[0]]
    return reduced.rows(np.sort(kept))
