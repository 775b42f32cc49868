"""One region that holds a projected one, a mixture, and everything between them.

Each side is scaled by its weight, so a row `a x <= b` of it becomes `a x <= b weight`. This is the
convex hull of the two, and its links keep each side's own coupling.
"""

from collections.abc import Callable, Iterator

import numpy as np

from tieline.protocol import (
    MAX_COORDINATES,
    MAX_LINKS,
    Block,
    Coordinate,
    Link,
    cost_name,
    tie_name,
)
from tieline_dso.model.errors import ExactRefusedError
from tieline_dso.model.offers.region import Region

WEIGHT = "p"  # of the projected side; the mixture has the rest
_OTHER = "q"


def joined(projected: Region, mixture: Region) -> Region:
    """The blocks are the projected side's. The mixture's blocks become links."""
    periods = range(len(projected.blocks))
    shared = [name(t) for t in periods for name in (tie_name, cost_name)]
    # The mixture's part of the tie and the cost is named apart, and the rest is the projected part.
    part = {name: f"m.{name}" for name in shared}
    ours, theirs = ({c.name: c for c in side.coordinates} for side in (projected, mixture))

    coordinates = [_spanning(name, ours[name], theirs[name]) for name in shared]
    coordinates += [_from_zero(name, c) for name, c in ours.items() if name not in part]
    coordinates += [_from_zero(part.get(name, name), c) for name, c in theirs.items()]
    coordinates += [Coordinate(name=name, lower=0, upper=1) for name in (WEIGHT, _OTHER)]

    links = [Link(terms={WEIGHT: 1, _OTHER: 1}, lower=1, upper=1)]
    links += _scaled(_across_periods(projected), WEIGHT, str)
    rows = [link for block in mixture.blocks for link in _as_links(block)]
    links += _scaled([*rows, *_across_periods(mixture)], _OTHER, lambda name: part.get(name, name))
    if len(coordinates) > MAX_COORDINATES or len(links) > MAX_LINKS:
        raise ExactRefusedError.because("its horizon is too long")
    return Region(coordinates, [_less_parts(block, part) for block in projected.blocks], links)


def _spanning(name: str, *sides: Coordinate) -> Coordinate:
    ends = [end for side in sides for end in (side.lower, side.upper) if end is not None]
    return Coordinate(name=name, lower=min(ends), upper=max(ends))


def _from_zero(name: str, own: Coordinate) -> Coordinate:
    return _spanning(name, own, Coordinate(name=name, lower=0))


def _across_periods(region: Region) -> list[Link]:
    """Its links, and the bounds that no block implies."""
    blocked = {name for block in region.blocks for name in block.coordinates}
    bounds = (c for c in region.coordinates if c.name not in blocked)
    return [*region.links, *(Link(terms={c.name: 1}, lower=c.lower, upper=c.upper) for c in bounds)]


def _as_links(block: Block) -> Iterator[Link]:
    for row, side in zip(block.A, block.b, strict=True):
        pairs = zip(block.coordinates, row, strict=True)
        yield Link(terms={name: factor for name, factor in pairs if factor}, upper=side)


def _scaled(links: list[Link], weight: str, renamed: Callable[[str], str]) -> Iterator[Link]:
    for link in links:
        terms = {renamed(name): factor for name, factor in link.terms.items()}
        for side in dict.fromkeys((link.lower, link.upper)):
            if side is not None:
                yield Link(
                    terms=terms | ({weight: -side} if side else {}),
                    lower=0 if side == link.lower else None,
                    upper=0 if side == link.upper else None,
                )


def _less_parts(block: Block, part: dict[str, str]) -> Block:
    """The block over what the mixture leaves of the tie and the cost."""
    names = block.coordinates
    split = [k for k, name in enumerate(names) if name in part]

    def rows(matrix: list[list[float]], sides: list[float]) -> list[list[float]]:
        own = np.reshape(matrix, (len(sides), len(names)))
        return list((np.column_stack([own, -own[:, split], np.negative(sides)]) + 0.0).tolist())

    return Block(
        coordinates=[*names, *(part[names[k]] for k in split), WEIGHT],
        A=rows(block.A, block.b),
        b=[0.0] * len(block.b),
        Aeq=rows(block.Aeq, block.beq),
        beq=[0.0] * len(block.beq),
    )
