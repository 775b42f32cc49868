"""An offer in arrays, over its own coordinates."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from tieline.arrays import Bools, Floats, Ints, Sparse
from tieline.lp.program import VIOLATION, worst
from tieline.protocol import Coordinate, Link, Offer

_FACETS_AT_A_TIME = 12  # of each block


class Rows(NamedTuple):
    """Sparse rows, one after the other. They are cheaper to pick and to join than a matrix."""

    values: Floats
    columns: Ints
    lengths: Ints
    lower: Floats
    upper: Floats
    periods: Ints

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, rows: Ints) -> "Rows":
        lengths = self.lengths[rows]
        skipped = np.cumsum(self.lengths)[rows] - np.cumsum(lengths)
        entries = np.arange(lengths.sum()) + np.repeat(skipped, lengths)
        sides = self.lower[rows], self.upper[rows]
        return Rows(
            self.values[entries], self.columns[entries], lengths, *sides, self.periods[rows]
        )

    def matrix(self, width: int) -> Sparse:
        """It shares the rows' memory."""
        parts = (self.values, self.columns, np.append(0, np.cumsum(self.lengths)))
        return sparse.csr_array(parts, shape=(self.lengths.size, width))


class Polyhedron(NamedTuple):
    names: list[str]
    bounds: Floats  # [lower or upper, coordinate]
    ties: Ints  # the coordinate of each period's tie power ...
    costs: Ints  # ... and of its cost
    fixed: Rows  # links and equalities
    facets: Rows
    facet_matrix: Sparse
    exists: Bools  # [period, rank]: the facets, laid out by block
    largest: Floats  # of each block's numbers, in size
    binding: Ints  # the facets that a program starts with

    @classmethod
    def of(cls, offer: Offer) -> Self:
        names = [coordinate.name for coordinate in offer.coordinates]
        column = {name: j for j, name in enumerate(names)}
        fixed, facets, largest = [_links(offer.links, column)], [], []
        for t, block in enumerate(offer.blocks):
            used = np.array([column[name] for name in block.coordinates])
            dense, sides = _dense(block.A, used), np.array(block.b)
            facets.append(_normalised(dense, sides, used, t))
            largest.append(max(np.abs(dense).max(initial=0), np.abs(sides).max(initial=0)))
            if block.beq:
                largest[-1] = max(largest[-1], np.abs(block.Aeq).max(), np.abs(block.beq).max())
                equalities = _normalised(_dense(block.Aeq, used), np.array(block.beq), used, t)
                fixed.append(equalities._replace(lower=equalities.upper))
        ties, costs = np.transpose([[column[n] for n in b.coordinates[:2]] for b in offer.blocks])
        counts, rows = np.array([len(block.b) for block in offer.blocks]), Rows.joined(facets)
        exists = np.arange(counts.max()) < counts[:, None]
        bounds, matrix = np.array(_sides(offer.coordinates)), rows.matrix(len(names))
        parts = names, bounds, ties, costs, Rows.joined(fixed), rows, matrix, exists
        return cls(*parts, np.array(largest), np.zeros(0, np.int64))

    def tight_at(self, point: Floats) -> Ints:
        """The facets that a point lies on, but no more than enter a program at a time."""
        rows = np.flatnonzero(self.facet_matrix @ point - self.facets.upper > -VIOLATION)
        periods = self.facets.periods[rows]
        return rows[
            np.arange(rows.size) - np.searchsorted(periods, periods) < 2 * _FACETS_AT_A_TIME
        ]

    def most_violated(self, point: Floats, among: Bools) -> Ints:
        """The facets of each block that a point is furthest beyond."""
        beyond = (self.facet_matrix @ point - self.facets.upper) * among
        if not beyond.max(initial=0.0) > VIOLATION:
            return np.empty(0, np.int64)
        violation = np.zeros(self.exists.shape)
        violation[self.exists] = beyond
        periods, ranks = worst(violation, _FACETS_AT_A_TIME)
        return np.searchsorted(self.facets.periods, periods) + ranks


def _dense(rows: list[list[float]], used: Ints) -> Floats:
    return np.fromiter(chain.from_iterable(rows), float, len(rows) * used.size).reshape(
        -1, used.size
    )


def _normalised(dense: Floats, sides: Floats, used: Ints, period: int) -> Rows:
    """A block's inequalities, scaled so that a tolerance means the same in all.

    A row is measured in MW, or in hundreds of USD if it bounds little else than the cost.
    """
    count = len(sides)
    weights = np.full(used.size, 1e-3)
    weights[:2] = 1, 100
    size = np.abs(np.multiply(dense.T, weights[:, None], order="C")).max(axis=0)
    size[size == 0] = 1.0
    row, place = np.nonzero(dense)
    values, lengths = dense[row, place] / size[row], np.bincount(row, minlength=count)
    return Rows(
        values, used[place], lengths, np.full(count, -np.inf), sides / size, np.full(count, period)
    )


def _links(links: list[Link], column: dict[str, int]) -> Rows:
    values = np.array([value for link in links for value in link.terms.values()], dtype=float)
    columns = np.array([column[name] for link in links for name in link.terms], dtype=np.int64)
    lengths = np.array([len(link.terms) for link in links], dtype=np.int64)
    return Rows(values, columns, lengths, *_sides(links), np.zeros_like(lengths))


def _sides(parts: Sequence[Coordinate] | Sequence[Link]) -> tuple[Floats, Floats]:
    lower = [-np.inf if part.lower is None else part.lower for part in parts]
    upper = [np.inf if part.upper is None else part.upper for part in parts]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)
