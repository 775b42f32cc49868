"""Where each quantity lies in a row of injections."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Complexes, Floats, Ints, Sparse
from tieline.grid import Device, DsoCase
from tieline.grid.case.demand import every_load, grouped_mva
from tieline.lp import placement


class Layout(NamedTuple):
    """MW into each place, then MVAr into each place, all without the tie.

    On a balanced feeder the places are its buses. On an unbalanced one they are the substation,
    each load and each device, since each has phases of its own.

    With a tap changer, the next entry is the rise of the substation's squared voltage. The last
    are the steps of each regulator and switched capacitor, from where the round finds them.
    """

    bus: Ints  # of each place
    station: int  # the substation's place
    has_tap: bool
    stepped: int
    loads: slice  # the places that have loads alone

    @classmethod
    def of(cls, case: DsoCase) -> Self:
        network, has_tap = case.network, case.config.tie.voltage_range_pu is not None
        if network.unbalanced is None:
            return cls(np.arange(len(network.buses)), network.reference, has_tap, 0, slice(0))
        devices = [network.bus_index(device.bus) for device in case.config.devices]
        bus = np.array([network.reference, *every_load(network).bus, *devices])
        return cls(
            bus, 0, has_tap, len(network.unbalanced.steps), slice(1, bus.size - len(devices))
        )

    @property
    def places(self) -> int:
        return self.bus.size

    @property
    def width(self) -> int:
        return 2 * self.places + self.has_tap + self.stepped

    @property
    def mw(self) -> slice:
        return slice(0, self.places)

    @property
    def mvar(self) -> slice:
        return slice(self.places, 2 * self.places)

    @property
    def tap(self) -> slice:
        return slice(2 * self.places, 2 * self.places + self.has_tap)

    @property
    def steps(self) -> slice:
        return slice(self.width - self.stepped, self.width)

    def places_of(self, case: DsoCase, devices: Sequence[Device]) -> list[int]:
        if case.network.unbalanced is None:
            return [case.network.bus_index(device.bus) for device in devices]
        every = case.config.devices
        places = {device.id: k for k, device in enumerate(every, self.places - len(every))}
        return [places[device.id] for device in devices]

    def load_mva(self, case: DsoCase) -> Complexes:
        """By period and place, before any is shed."""
        if case.network.unbalanced is None:
            return case.load_mva
        places = 1 + np.arange(len(every_load(case.network)))
        return grouped_mva(case.config, case.network, case.profiles, places, self.places)

    def mw_at(self, places: ArrayLike) -> Sparse:
        """The matrix from MW at these places to the injections."""
        return placement(places, self.width)

    def mvar_at(self, places: ArrayLike) -> Sparse:
        """The same for MVAr."""
        return placement(self.places + np.asarray(places), self.width)

    def entries_at(self, entries: slice) -> Sparse:
        """The same for the `tap` or the `steps`."""
        return placement(np.arange(self.width)[entries], self.width)

    def from_mva(self, power_mva: Complexes) -> Floats:
        """Rows of injections with this power at each place, and all taps at rest."""
        rest = self.width - 2 * self.places
        return np.pad(np.hstack([power_mva.real, power_mva.imag]), ((0, 0), (0, rest)))

    def mva(self, injections: Floats) -> Complexes:
        """The complex power into each place, for each row."""
        return np.asarray(injections[:, self.mw] + 1j * injections[:, self.mvar], complex)

    def tap_rise(self, injections: Floats) -> Floats:
        """For each row. It is 0 without a tap changer."""
        return np.asarray(injections[:, self.tap].sum(axis=1))
