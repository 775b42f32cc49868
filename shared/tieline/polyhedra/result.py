"""What a projection returns."""

from dataclasses import dataclass
from typing import Literal

from tieline.arrays import Floats

Method = Literal["accelerated", "esp", "ve", "regularized"]


@dataclass(frozen=True)
class Counts:
    """The work done after presolve."""

    lps: int
    qps: int
    degenerate_steps: int
    """Faces over which the eliminated variables were not unique."""
    reopened: int
    """Facets that the closure check sent back for another ridge search, or found missing."""


@dataclass(frozen=True, eq=False)
class Projection:
    """``A x <= b`` and ``Aeq x = beq``, with rows of unit length and none to spare."""

    A: Floats
    b: Floats
    Aeq: Floats
    beq: Floats
    seconds: float
    counts: Counts
    equality_sets: tuple[tuple[int, ...], ...] | None = None
    """On request, for each facet, the rows of the input ``A`` that are tight all over it."""
    given_up: float = 0.0
    """With a ``tolerance``: the share of the true width that is lost, in every direction."""
