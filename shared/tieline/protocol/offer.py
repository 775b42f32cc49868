"""Step 2, DSO to TSO: the offer, a polyhedron over named coordinates."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tieline.protocol import horizon
from tieline.protocol.confirmation import Totals
from tieline.protocol.horizon import Horizon
from tieline.protocol.message import (
    MAX_BLOCK_COORDINATES,
    MAX_BLOCK_ROWS,
    MAX_COEFFICIENTS,
    MAX_COORDINATES,
    MAX_LINKS,
    MAX_PERIODS,
    Message,
    Name,
    Number,
    Part,
    Series,
    example,
    require_length,
)

OfferKind = Literal["exact", "interface"]


def tie_name(period: int) -> str:
    """The coordinate of the tie power in a period, counted from 0."""
    return f"tie_mw[{period}]"


def cost_name(period: int) -> str:
    """The coordinate that bounds the DSO's cost in a period, counted from 0."""
    return f"cost_usd[{period}]"


class Coordinate(Part):
    """A variable of the offer. A TSO refuses an offer that leaves out a bound, as unbounded."""

    name: Name
    lower: Number | None = None
    upper: Number | None = None


class Block(Part):
    """One period's polyhedron: `A x <= b` and `Aeq x = beq`, with `x` the named coordinates."""

    coordinates: list[Name] = Field(min_length=2, max_length=MAX_BLOCK_COORDINATES)
    A: list[list[Number]] = Field(max_length=MAX_BLOCK_ROWS, fail_fast=True)
    b: list[Number] = Field(max_length=MAX_BLOCK_ROWS, fail_fast=True)
    Aeq: list[list[Number]] = Field(default=[], max_length=MAX_BLOCK_COORDINATES, fail_fast=True)
    beq: list[Number] = Field(default=[], max_length=MAX_BLOCK_COORDINATES, fail_fast=True)

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        width = len(self.coordinates)
        if len(set(self.coordinates)) < width:
            raise ValueError("a block names a coordinate twice")
        for name, rows, sides in (("A", self.A, self.b), ("Aeq", self.Aeq, self.beq)):
            if len(rows) != len(sides):
                raise ValueError(f"{name} has {len(rows)} rows for {len(sides)} right-hand sides")
            if set(map(len, rows)) - {width}:
                raise ValueError(f"each row of {name} needs {width} values, one per coordinate")
        return self


class Link(Part):
    """A row across periods: `lower <= sum of coefficient x coordinate <= upper`."""

    terms: dict[Name, Number] = Field(min_length=1, max_length=MAX_COORDINATES)
    lower: Number | None = None
    upper: Number | None = None


class Independent(Part):
    """What the DSO would do alone (M2): buy at the exchange price and export nothing."""

    tie_mw: Series
    totals: Totals = Field(description="Its own costs, without the payment for imports.")


class Offer(Message):
    """Tie schedules that the DSO can deliver, each with a bound on its cost.

    Block `t` starts with `tie_mw[t]` and `cost_usd[t]`. Any other coordinate is anonymous, and
    may appear in several blocks. The bounds of `tie_mw[t]` are the tie's limits.
    """

    model_config = example(
        version=1,
        id="offer-1",
        round_id="round-1",
        dso="dso-01",
        kind="exact",
        horizon=horizon.EXAMPLE,
        coordinates=[
            {"name": name, "lower": lower, "upper": upper}
            for t in range(2)
            for name, lower, upper in ((tie_name(t), -10.0, 10.0), (cost_name(t), 0.0, 151.0))
        ],
        blocks=[
            {
                "coordinates": [tie_name(t), cost_name(t)],
                "A": [[1.0, 0.0], [-1.0, 0.0], [-30.0, -1.0]],
                "b": [3.0, 2.0, -90.0],
            }
            for t in range(2)
        ],
        links=[{"terms": {tie_name(0): -1.0, tie_name(1): 1.0}, "lower": -1.0, "upper": 1.0}],
        independent={"tie_mw": [3.0, 3.0], "totals": {}},
    )

    id: Name
    round_id: Name
    dso: Name
    kind: OfferKind
    horizon: Horizon
    coordinates: list[Coordinate] = Field(max_length=MAX_COORDINATES, fail_fast=True)
    blocks: list[Block] = Field(max_length=MAX_PERIODS, fail_fast=True)
    links: list[Link] = Field(default=[], max_length=MAX_LINKS, fail_fast=True)
    independent: Independent | None = Field(
        default=None, description="None if the feeder cannot run without exporting."
    )

    @property
    def facets(self) -> int:
        """The number of inequality rows in all blocks."""
        return sum(len(block.b) for block in self.blocks)

    @property
    def coefficients(self) -> int:
        """The number of matrix entries in all blocks and links."""
        dense = sum((len(b.b) + len(b.beq)) * len(b.coordinates) for b in self.blocks)
        return dense + sum(len(link.terms) for link in self.links)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        periods = self.horizon.periods
        if len(self.blocks) != periods:
            raise ValueError(f"there are {len(self.blocks)} blocks for {periods} periods")
        if self.coefficients > MAX_COEFFICIENTS:
            raise ValueError(f"an offer may hold at most {MAX_COEFFICIENTS:,} coefficients")
        declared = {coordinate.name for coordinate in self.coordinates}
        if len(declared) < len(self.coordinates):
            raise ValueError("a coordinate is declared twice")
        for t, block in enumerate(self.blocks):
            if block.coordinates[:2] != [tie_name(t), cost_name(t)]:
                raise ValueError(f"block {t} must start with {tie_name(t)} and {cost_name(t)}")
            if not declared.issuperset(block.coordinates):
                raise ValueError(f"block {t} uses a coordinate that is not declared")
        if not all(declared.issuperset(link.terms) for link in self.links):
            raise ValueError("a link uses a coordinate that is not declared")
        if self.independent:
            require_length("independent.tie_mw", self.independent.tie_mw, periods)
        return self
