"""What a physics gives the projection: one polytope for each period."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats


class Polytope(NamedTuple):
    """The variables `v` with `lower <= v <= upper` and `row_lower <= rows @ v <= row_upper`.

    A point's coordinates are `origin + image @ v`: its tie power, its cost, and the power of each
    coupled device. They lie from `least` to `most`.
    """

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    image: Floats
    origin: Floats
    least: Floats
    most: Floats


class OperatingPoints(NamedTuple):
    """Ways to run each period that keep every network limit, by point and then by period.

    `coupled_mw` has the power of each coupled device, real or virtual.
    """

    controls: Floats
    tie_mw: Floats
    coupled_mw: Floats

    def joined(self, *others: "OperatingPoints") -> "OperatingPoints":
        return OperatingPoints(*map(np.concatenate, zip(self, *others, strict=True)))
