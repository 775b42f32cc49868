"""The schedules behind an offer, which the DSO keeps so that a delivery can start from them."""

from collections.abc import Mapping
from io import BytesIO
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tieline.arrays import Floats
from tieline.errors import InputError

VERSION = 1


class Backing(NamedTuple):
    """By schedule and period: its controls, and the offer's coordinate that is its weight.

    The first schedule is a whole day that the feeder can deliver. `groups` is that of the program
    whose controls they are.
    """

    controls: Floats
    weights: NDArray[np.str_]
    groups: int

    def mixed(self, point: Mapping[str, float]) -> Floats:
        """The controls that a point of the offer stands for."""
        weights = np.array([[point[name] for name in names] for names in self.weights.tolist()])
        return np.asarray(np.einsum("kt,kti->ti", weights, self.controls))

    def dump(self) -> bytes:
        np.savez_compressed(packed := BytesIO(), version=VERSION, **self._asdict())
        return packed.getvalue()

    @classmethod
    def parse(cls, stored: bytes) -> Self:
        with np.load(BytesIO(stored)) as arrays:
            if arrays["version"] != VERSION:
                raise InputError(f"schedules of version {arrays['version']} need a newer Tieline")
            return cls(arrays["controls"], arrays["weights"], int(arrays["groups"]))
