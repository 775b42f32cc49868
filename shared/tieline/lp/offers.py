"""Offers as parts of a program, and a program's rows as the links of an offer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.lp.expression import Variables, stacked
from tieline.lp.program import Program, worst
from tieline.protocol import Coordinate, Link, Offer, cost_name, tie_name

OFFER = "offer"
_FACETS_AT_A_TIME = 6  # of each block


class OfferPoint(NamedTuple):
    """The chosen point of each offer: one column for each offer, one row for each period."""

    tie_mw: Variables
    cost_usd: Variables
    columns: list[dict[str, int]]  # of each offer's coordinates in the program


def add_offers(program: Program, offers: Sequence[Offer]) -> OfferPoint:
    """Add each offer's coordinates, links and equalities now, and its facets when violated."""
    shape = (program.periods, len(offers))
    ties, costs = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    named = []
    for k, offer in enumerate(offers):
        columns = program.add_columns(*_sides(offer.coordinates))
        column = dict(zip((c.name for c in offer.coordinates), columns.tolist(), strict=True))
        named.append(column)
        blocks = [np.array([column[name] for name in b.coordinates]) for b in offer.blocks]
        ties[:, k] = [column[tie_name(t)] for t in range(program.periods)]
        costs[:, k] = [column[cost_name(t)] for t in range(program.periods)]
        _add_links(program, offer.links, column)
        for t, (block, used) in enumerate(zip(offer.blocks, blocks, strict=True)):
            if block.beq:
                matrix, sides = _normalised(block.Aeq, block.beq, used)
                program.add_rows([OFFER] * sides.size, np.full(sides.size, t), matrix, sides, sides)
        if offer.facets:
            program.lazy.append(_Facets(offer, blocks))
    return OfferPoint(Variables(ties), Variables(costs), named)


def publish(program: Program, names: dict[int, str]) -> tuple[list[Coordinate], list[Link]]:
    """The named columns of a program as coordinates, and its rows as links.

    A row with no terms says nothing if zero meets it, and is left out.
    """
    solver = program.solver
    coordinates = [
        Coordinate(name=name, lower=solver.lower[column], upper=solver.upper[column])
        for column, name in names.items()
    ]
    matrix, links = solver.matrix.copy(), []
    matrix.data[np.abs(matrix.data) < 1e-10] = 0.0
    matrix.eliminate_zeros()
    for row, sides in enumerate(zip(solver.row_lower, solver.row_upper, strict=True)):
        span = slice(*matrix.indptr[row : row + 2])
        used = (names[column] for column in matrix.indices[span])
        terms = dict(zip(used, matrix.data[span].tolist(), strict=True))
        if terms or not sides[0] <= 0 <= sides[1]:
            lower, upper = (side if np.isfinite(side) else None for side in sides)
            links.append(Link(terms=terms, lower=lower, upper=upper))
    return coordinates, links


class _Facets:
    """Adds the most violated facets of each block of one offer."""

    def __init__(self, offer: Offer, blocks: list[Ints]) -> None:
        parts = [_normalised(b.A, b.b, used) for b, used in zip(offer.blocks, blocks, strict=True)]
        self._matrix = stacked([matrix for matrix, _ in parts])
        self._sides = np.concatenate([sides for _, sides in parts])
        counts = np.array([sides.size for _, sides in parts])
        self._first = np.cumsum(counts) - counts
        self._exists = np.arange(counts.max()) < counts[:, None]
        self._waiting = self._exists.copy()

    def __call__(self, program: Program, x: Floats) -> None:
        violation = np.zeros(self._exists.shape)
        violation[self._exists] = self._matrix @ x[: self._matrix.shape[1]] - self._sides
        periods, facets = worst(violation * self._waiting, _FACETS_AT_A_TIME)
        if periods.size:
            self._waiting[periods, facets] = False
            rows = self._first[periods] + facets
            sides = (np.full(rows.size, -np.inf), self._sides[rows])
            program.add_rows([OFFER] * rows.size, periods, self._matrix[rows], *sides)


def _normalised(rows: list[list[float]], sides: list[float], used: Ints) -> tuple[Sparse, Floats]:
    """A block's rows over the program's columns, scaled so that a tolerance means the same in all.

    A row is measured in MW, or in hundreds of USD if it bounds little else than the cost.
    """
    dense = np.array(rows, dtype=float).reshape(len(sides), used.size)
    size = np.maximum(np.abs(dense[:, 0]), 100 * np.abs(dense[:, 1]))
    size = np.maximum(size, 1e-3 * np.abs(dense).max(axis=1))
    size[size == 0] = 1.0
    local = sparse.csr_array(dense / size[:, None])
    parts = (local.data, used[local.indices], local.indptr)
    return sparse.csr_array(parts, shape=(len(sides), used.max() + 1)), np.array(sides) / size


def _add_links(program: Program, links: list[Link], column: dict[str, int]) -> None:
    values = np.array([value for link in links for value in link.terms.values()], dtype=float)
    columns = np.array([column[name] for link in links for name in link.terms], dtype=np.int64)
    starts = np.cumsum([0, *(len(link.terms) for link in links)])
    shape = (len(links), program.solver.cost.size)
    matrix = sparse.csr_array((values, columns, starts), shape=shape)
    program.add_rows([OFFER] * len(links), np.zeros(len(links), np.int64), matrix, *_sides(links))


def _sides(parts: Sequence[Coordinate] | Sequence[Link]) -> tuple[Floats, Floats]:
    lower = [-np.inf if part.lower is None else part.lower for part in parts]
    upper = [np.inf if part.upper is None else part.upper for part in parts]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)
