"""Many offers in one program, in a time that grows in step with their number.

With all offers in it whole, each one added means more simplex steps, and longer ones. Here an offer
enters as a mixture of its best points at the prices seen so far: Dantzig and Wolfe's decomposition.
At the end no offer can do better at the program's own prices, which proves the optimum.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints
from tieline.lp.expression import Expression, Variables
from tieline.lp.offers import OFFER, CompactOffer, add_polyhedra
from tieline.lp.polyhedron import Polyhedron
from tieline.lp.program import Program, Solution
from tieline.lp.solver import SolverError

_TOGETHER = 5  # offers priced in one LP, to share the cost of a call to the solver
_MOST_PASSES = 100  # A thousand feeders that move the prices need about ten.
_ROUNDING = 1e-10  # of an offer's costs and payments
_EXTREME_USD_PER_MW = 1e5  # At this price, up or down, an offer gives all that it has.


class Mixed(NamedTuple):
    solution: Solution
    points: list[dict[str, float]]  # of each offer, by coordinate


def solve_mixed(
    program: Program, tie_mw: Variables, offers: Sequence[CompactOffer], usd_per_mw: Floats
) -> Mixed | None:
    """The optimum with each column of `tie_mw` in its offer, and the offers' costs added.

    `usd_per_mw[offer, period]` is a guess of the prices. None means that no optimum was reached,
    and not that there is none.
    """
    rows = _add_rows(program, tie_mw)
    members = [
        _Member(offer.region, of_offer) for offer, of_offer in zip(offers, rows, strict=True)
    ]
    groups = {
        first: _Group(members[first : first + _TOGETHER], program.periods)
        for first in range(0, len(members), _TOGETHER)
    }

    def better_at(prices: Floats) -> dict[_Member, Floats]:
        found = (group.better_at(prices[k : k + _TOGETHER]) for k, group in groups.items())
        return dict(chain.from_iterable(found))

    solution = None
    known = {
        member: offer.best
        for member, offer in zip(members, offers, strict=True)
        if offer.best is not None
    }
    if len(known) == len(members):
        _add_points(program, known)
        program.solver.forget()
        solution = program.solve()
    for guess in (usd_per_mw, _EXTREME_USD_PER_MW, -_EXTREME_USD_PER_MW):
        if solution is None and (better := better_at(np.broadcast_to(guess, usd_per_mw.shape))):
            _add_points(program, better)
            program.solver.forget()  # Presolve is far quicker than a pivot for each new row.
            solution = program.solve()
    for _ in range(_MOST_PASSES):
        if solution is None:
            break
        if not (better := better_at(-solution.duals[rows[:, :-1]])):
            return Mixed(solution, [member.named(solution.x) for member in members])
        _add_points(program, better)
        solution = program.solve()
    return None


class _Member:
    """An offer with its rows in the joint program, its points there and their weights' columns."""

    def __init__(self, offer: Polyhedron, rows: Ints) -> None:
        self.offer, self.rows = offer, rows
        self.points: list[Floats] = []
        self.weights: list[int] = []

    def gains(self, point: Floats, slopes: Floats) -> bool:
        """Whether a point costs less than all that the joint program has."""
        least = min((known @ slopes for known in self.points), default=np.inf)
        return bool(least - point @ slopes > _ROUNDING * (1 + np.abs(point) @ np.abs(slopes)))

    def named(self, x: Floats) -> dict[str, float]:
        point = x[self.weights] @ np.array(self.points)
        return dict(zip(self.offer.names, point.tolist(), strict=True))


class _Group:
    """A few offers in a program of their own, where nothing joins them."""

    def __init__(self, members: list[_Member], periods: int) -> None:
        self._members, self._program = members, Program(periods, quick=True)
        sizes = [self._program.solver.cost.size, *(len(member.offer.names) for member in members)]
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum(sizes))]
        self._point = add_polyhedra(self._program, [member.offer for member in members])

    def better_at(self, usd_per_mw: Floats) -> Iterator[tuple[_Member, Floats]]:
        """Each offer's best point at its prices, unless the joint program has one as good."""
        slopes = np.zeros(self._program.solver.cost.size)
        slopes[self._point.cost_usd.index], slopes[self._point.tie_mw.index] = 1.0, usd_per_mw.T
        self._program.solver.set_cost(slopes)
        if (best := self._program.solve()) is None:
            raise SolverError("an offer that has passed its check has no point")
        for member, span in zip(self._members, self._spans, strict=True):
            if member.gains(best.x[span], slopes[span]):
                yield member, best.x[span].copy()


def _add_rows(program: Program, tie_mw: Variables) -> Ints:
    """For each offer: its mixture is the tie power in each period, and its weights add up to 1."""
    first, count = len(program.row_names), tie_mw.shape[1]
    program.bound(tie_mw, -np.inf, np.inf)
    program.require(OFFER, -tie_mw, 0, 0)
    program.require(OFFER, Expression(sparse.csr_array((count, 1)), np.zeros((1, count))), 1, 1)
    return np.arange(first, len(program.row_names)).reshape(-1, count).T


def _add_points(program: Program, points: Mapping[_Member, Floats]) -> None:
    solver, count = program.solver, len(points)
    for column, (member, point) in enumerate(points.items(), solver.cost.size):
        member.points.append(point)
        member.weights.append(column)
    entries = np.ravel([np.append(point[m.offer.ties], 1.0) for m, point in points.items()])
    rows = np.ravel([member.rows for member in points])
    parts = (entries, rows, (program.periods + 1) * np.arange(count + 1))
    cost = np.array([point[member.offer.costs].sum() for member, point in points.items()])
    solver.add_weights(sparse.csc_array(parts, shape=(solver.row_lower.size, count)), cost)
