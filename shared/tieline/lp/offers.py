"""Offers as parts of a program, and a program's rows as the links of an offer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.lp.expression import Variables
from tieline.lp.polyhedron import Polyhedron, Rows
from tieline.lp.program import Program, Solution
from tieline.protocol import Coordinate, Horizon, Independent, Link, Offer, OfferKind

OFFER = "offer"


class OfferPoint(NamedTuple):
    """The chosen point of each offer: one column for each offer, one row for each period."""

    tie_mw: Variables
    cost_usd: Variables
    columns: list[dict[str, int]]  # of each offer's coordinates in the program

    def at(self, solution: Solution) -> list[dict[str, float]]:
        """Each offer's point, by coordinate."""
        x = solution.x.tolist()
        return [{name: x[column] for name, column in columns.items()} for columns in self.columns]


class CompactOffer(NamedTuple):
    """An offer in arrays, which take a sixth of the memory of its message.

    Attributes:
        leading: The first three coordinates of each block.
        best: Its best point at the prices that were expected, if that has been found.
    """

    id: str
    dso: str
    kind: OfferKind
    horizon: Horizon
    independent: Independent | None
    leading: list[list[str]]
    dimensions: int
    region: Polyhedron
    best: Floats | None = None

    @classmethod
    def of(cls, offer: "Offer | CompactOffer") -> "CompactOffer":
        if isinstance(offer, CompactOffer):
            return offer
        names = [block.coordinates for block in offer.blocks]
        return cls(
            offer.id,
            offer.dso,
            offer.kind,
            offer.horizon,
            offer.independent,
            leading=[of_block[:3] for of_block in names],
            dimensions=min(map(len, names)),
            region=Polyhedron.of(offer),
        )

    @property
    def facets(self) -> int:
        return self.region.facets.upper.size


AnyOffer = Offer | CompactOffer


def add_offers(program: Program, offers: Sequence[AnyOffer]) -> OfferPoint:
    """Add each offer's coordinates, links and equalities now, and its facets when violated."""
    return add_polyhedra(program, [CompactOffer.of(offer).region for offer in offers])


def add_polyhedra(program: Program, offers: Sequence[Polyhedron]) -> OfferPoint:
    """The same, for offers that are in arrays already."""
    ties, costs = np.zeros((2, program.periods, len(offers)), np.int64)
    firsts = program.solver.cost.size + np.cumsum([0, *(len(offer.names) for offer in offers)])
    placed = list(zip(firsts.tolist(), offers, strict=False))
    for k, (first, offer) in enumerate(placed):
        ties[:, k], costs[:, k] = first + offer.ties, first + offer.costs
    if offers:
        program.add_columns(*np.hstack([offer.bounds for offer in offers]))
        known = [
            (first, offer.facets.only(offer.binding))
            for first, offer in placed
            if offer.binding.size
        ]
        _add(program, [(first, offer.fixed) for first, offer in placed] + known)
        program.lazy.append(_Facets(placed))
    named = [{name: first + j for j, name in enumerate(offer.names)} for first, offer in placed]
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
    """Adds the most violated facets of each block. Each offer comes with its first column."""

    def __init__(self, placed: list[tuple[int, Polyhedron]]) -> None:
        self._offers = [
            (first, offer, np.ones(offer.facets.upper.size, bool)) for first, offer in placed
        ]
        for _, offer, waiting in self._offers:
            waiting[offer.binding] = False

    def __call__(self, program: Program, x: Floats) -> None:
        found = []
        for first, offer, waiting in self._offers:
            rows = offer.most_violated(x[first : first + len(offer.names)], waiting)
            if rows.size:
                waiting[rows] = False
                found.append((first, offer.facets.only(rows)))
        if found:
            _add(program, found)


def _add(program: Program, parts: list[tuple[int, Rows]]) -> None:
    rows = Rows.joined(
        [of_offer._replace(columns=of_offer.columns + first) for first, of_offer in parts]
    )
    matrix = rows.matrix(program.solver.cost.size)
    program.add_rows([OFFER] * rows.upper.size, rows.periods, matrix, rows.lower, rows.upper)
