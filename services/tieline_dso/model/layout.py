"""Where each quantity lies in a row of injections."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Complexes, Floats, Sparse
from tieline.grid import DsoCase
from tieline.lp import placement


class Layout(NamedTuple):
    """MW into each bus, then MVAr into each bus, all without the tie.

    With a tap changer, one more entry is the rise of the substation's squared voltage.
    """

    buses: int
    has_tap: bool

    @classmethod
    def of(cls, case: DsoCase) -> Self:
        return cls(len(case.network.buses), case.config.tie.voltage_range_pu is not None)

    @property
    def width(self) -> int:
        return 2 * self.buses + self.has_tap

    @property
    def mw(self) -> slice:
        return slice(0, self.buses)

    @property
    def mvar(self) -> slice:
        return slice(self.buses, 2 * self.buses)

    def mw_at(self, buses: ArrayLike) -> Sparse:
        """The matrix from MW at these bus positions to the injections."""
        return placement(buses, self.width)

    def mvar_at(self, buses: ArrayLike) -> Sparse:
        """The same for MVAr."""
        return placement(self.buses + np.asarray(buses), self.width)

    def tap_at(self) -> Sparse:
        """The same for the rise of the squared voltage."""
        return placement([self.width - 1], self.width)

    def from_mva(self, power_mva: Complexes) -> Floats:
        """Rows of injections with this power at each bus, and the tap at rest."""
        return np.pad(np.hstack([power_mva.real, power_mva.imag]), ((0, 0), (0, int(self.has_tap))))

    def mva(self, injections: Floats) -> Complexes:
        """The complex power into each bus, for each row."""
        return np.asarray(injections[:, self.mw] + 1j * injections[:, self.mvar], complex)

    def tap_rise(self, injections: Floats) -> Floats:
        """For each row. It is 0 without a tap changer."""
        return np.asarray(injections[:, 2 * self.buses :].sum(axis=1))
