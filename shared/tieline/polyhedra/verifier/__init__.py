"""Check a projection with LPs alone. It shares no algorithm with presolve or the methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Ints
from tieline.polyhedra.result import Projection
from tieline.polyhedra.system import checked_system
from tieline.polyhedra.verifier.lp import Lp, unit_rows
from tieline.polyhedra.verifier.walk import vertices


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

    One LP for each row shows the first. For the second, the simplex method, or Qhull, visits
    every vertex of ``result``, and one LP for each finds the nearest point of the true projection.

    Args:
        A, b, keep, Aeq, beq: As they were given to ``project``.
        result: The projection to check.
        tolerance: The largest error that passes.

    Raises:
        InputError: The input is malformed.
    """
    system = checked_system(A, b, keep, Aeq, beq)
    d = len(system.keep)
    claim = checked_system(result.A, result.b, range(d), result.Aeq, result.beq)
    rows, rhs = unit_rows(
        np.vstack([claim.A, claim.Aeq, -claim.Aeq]), np.r_[claim.b, claim.beq, -claim.beq]
    )
    true = Lp(system, tolerance)
    gaps = np.array([true.gap(row, bound) for row, bound in zip(rows, rhs, strict=True)])
    missing = 0.0
    for vertex in vertices(claim, tolerance):
        missing = max(missing, true.distance(vertex) if np.isfinite(vertex).all() else np.inf)
    return Verdict(max([0.0, *gaps.tolist()]), max([0.0, *(-gaps).tolist()]), missing, tolerance)
