"""Carrying facets from one projection to the next.

A facet is a combination of rows, with weights that are not negative and cancel ``y``. That does
not depend on ``b``, so the same weights give a valid hyperplane for any right-hand side.
"""

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra.kernels.base import ZERO
from tieline.polyhedra.presolve import Reduced
from tieline.polyhedra.result import Multipliers
from tieline.polyhedra.system import System


def in_callers_rows(system: System, reduced: Reduced, multipliers: Floats) -> Multipliers:
    return Multipliers(reduced.source, multipliers / _row_scales(system, reduced))


def still_valid(system: System, reduced: Reduced, earlier: Multipliers) -> Floats:
    """The combinations that cancel ``y`` in this problem too, as multipliers of its rows."""
    _, then, now = np.intersect1d(earlier.rows, reduced.source, return_indices=True)
    weights = np.zeros((len(earlier.weights), len(reduced.b)))
    weights[:, now] = earlier.weights[:, then]
    weights *= _row_scales(system, reduced)
    total = weights.sum(axis=1)
    left_over = np.linalg.norm(weights @ reduced.A[:, : reduced.k], axis=1)
    valid = left_over < ZERO * total
    multipliers: Floats = weights[valid] / total[valid, None]
    return multipliers


def _row_scales(system: System, reduced: Reduced) -> Floats:
    """What presolve has divided each row by."""
    moved = system.A[reduced.source] @ reduced.axes.T
    scales: Floats = np.linalg.norm(moved, axis=1) / np.linalg.norm(reduced.A, axis=1)
    return scales
