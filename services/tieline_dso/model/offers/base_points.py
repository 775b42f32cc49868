"""The operating points behind an offer. The DSO keeps them, and a delivery starts from them."""

from collections.abc import Mapping
from io import BytesIO
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.physics.polytope import OperatingPoints

VERSION = 2  # Version 1 has no `values`: each of its coordinates is one point's weight.
_COST_WEIGHT = 1e-3  # MW for each USD, so that the powers are matched first


class BasePoints(NamedTuple):
    """By point and period: its controls, and its value of each of the offer's `coordinates`.

    The first point is a whole schedule that the feeder can deliver. `groups` is that of the
    program whose controls they are.
    """

    controls: Floats
    coordinates: NDArray[np.str_]  # by period
    values: Floats
    groups: int

    @classmethod
    def of_points(
        cls, feeder: FeederProgram, points: OperatingPoints, names: list[list[str]]
    ) -> Self:
        """For blocks over tie power, cost and the coupled powers."""
        values = np.dstack([points.tie_mw, points.controls @ feeder.cost_slopes, points.coupled_mw])
        return cls(points.controls, np.array(names), values, feeder.groups)

    @classmethod
    def of_weights(cls, controls: Floats, weights: NDArray[np.str_], groups: int) -> Self:
        """For blocks in which each point has a coordinate that is its weight."""
        return cls(controls, weights, np.zeros(0), groups)

    def mixed(self, point: Mapping[str, float]) -> Floats:
        """The controls that a point of the offer stands for."""
        wanted = np.array([[point[name] for name in names] for names in self.coordinates.tolist()])
        if self.values.size:
            scales = np.where(np.arange(wanted.shape[1]) == 1, _COST_WEIGHT, 1.0)
            offsets = (self.values - wanted) * scales
            wanted = np.array([_nearest(of_period) for of_period in offsets.swapaxes(0, 1)])
        return np.asarray(np.einsum("tk,kti->ti", wanted, self.controls))

    def dump(self) -> bytes:
        np.savez_compressed(packed := BytesIO(), version=VERSION, **self._asdict())
        return packed.getvalue()

    @classmethod
    def parse(cls, stored: bytes) -> Self:
        with np.load(BytesIO(stored)) as arrays:
            if arrays["version"] > VERSION:
                raise InputError(f"schedules of version {arrays['version']} need a newer Tieline")
            controls, groups = arrays["controls"], int(arrays["groups"])
            if arrays["version"] == 1:
                return cls.of_weights(controls, arrays["weights"].T, groups)
            return cls(controls, arrays["coordinates"], arrays["values"], groups)


def _nearest(offsets: Floats) -> Floats:
    """The weights of the convex combination of these rows that is nearest to zero."""
    matrix = np.vstack([offsets.T, np.ones(len(offsets))])
    weights = nnls(matrix, np.eye(len(matrix))[-1], maxiter=100 * len(offsets))[0]
    return np.asarray(weights / weights.sum())
