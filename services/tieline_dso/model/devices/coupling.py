"""What joins one period to the next: ramps, stores and windows."""

from abc import ABC, abstractmethod
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program


class Range(NamedTuple):
    """The least and the most, by period and device."""

    least: Floats
    most: Floats


class Linked(NamedTuple):
    """The new variables of a coupling's rows, by period."""

    states: Ints  # columns, such as those of stored energy
    missed_mwh: Expression  # of each device's targets


class Coupling(ABC):
    """The rows across periods of one kind of device. Arrays are by period and device.

    Attributes:
        bounds_mw: Of each device's coupled power, such as a generator's output.
        takes: 1 if a device takes power from the feeder by raising that power, and otherwise -1.
        efficiency: The share of that power which reaches a store, and the same on its way out.
        miss_cost: USD for each MWh by which a device misses a target.
    """

    bounds_mw: Range
    takes: float
    efficiency: Floats | float = 1.0
    miss_cost: Floats | float = 0.0

    @abstractmethod
    def add(
        self,
        program: Program,
        power_mw: Expression,
        margin_mw: Expression | None = None,
        inflow_mw: Expression | None = None,
    ) -> Linked:
        """Write the rows over these powers.

        With `margin_mw` the rows still hold if, in any periods, the devices take up to that much
        more from the feeder. `inflow_mw` is what reaches their stores, if the program knows that.
        """

    @abstractmethod
    def reachable_mw(self) -> Range:
        """Bounds that the rows put on each power."""

    @abstractmethod
    def aggregate(self, groups: list[Ints], schedule_mw: Floats) -> "VirtualDevices":
        """One virtual device for each group. `schedule_mw` is one that the devices can keep."""

    def slack_mw(self, schedule_mw: Floats, bounds_mw: Range) -> Range:
        """Around a schedule and within these bounds, ranges in which any choice keeps the rows."""
        return Range(schedule_mw, schedule_mw)

    def with_targets(self, sooner_mwh: Floats, waived_mwh: Floats) -> Self:
        """With more energy due by the round's end, and less in some periods."""
        return self

    def with_directions(self, charging: Floats) -> Self:
        """With rows that are exact if batteries charge where this is 1 and discharge where 0."""
        return self

    def missed_mwh(self, power_mw: Floats) -> Floats:
        """By how much a schedule misses the targets."""
        return np.zeros(power_mw.shape)

    def overfills(self, power_mw: Floats) -> bool:
        """Whether a schedule puts more into a store than it holds."""
        return False

    @property
    def devices(self) -> int:
        return int(self.bounds_mw.most.shape[1])

    @property
    def has_fixed_energy(self) -> bool:
        """Whether the devices can take no more energy over the round than they must."""
        return False


class VirtualDevices(NamedTuple):
    """Devices that move in groups: their powers are `offset_mw + virtual_mw @ participation`.

    Any virtual powers that keep `coupling` keep every real device within its own rows.
    """

    coupling: Coupling
    participation: Floats  # by virtual and real device; each row adds up to 1
    offset_mw: Floats


class Fleet(NamedTuple):
    """The real or virtual devices of all kinds, in the terms of `VirtualDevices`."""

    couplings: list[Coupling]
    participation: Floats
    offset_mw: Floats

    def real_mw(self, power_mw: Expression) -> Expression:
        return power_mw @ self.participation + self.offset_mw


def by_kind(couplings: list[Coupling]) -> list[tuple[Coupling, slice]]:
    """Each coupling, with the places of its devices among those of all."""
    ends = accumulate((coupling.devices for coupling in couplings), initial=0)
    return [*zip(couplings, starmap(slice, pairwise(ends)), strict=True)]


def signs_of(couplings: list[Coupling]) -> Floats:
    """For each device, its coupling's `takes`."""
    return np.hstack([np.full(coupling.devices, coupling.takes) for coupling in couplings])


def participation_factors(members: Ints, *sizes: Floats) -> Floats:
    """Shares that sum to 1, after each member's smallest part of any of the group's sizes.

    So no device, however small in one respect, holds the others back. Others have no share.
    """
    factors = np.zeros(sizes[0].size)
    parts = [size[members] / size[members].sum() for size in sizes if size[members].any()]
    factors[members] = np.min(parts, axis=0) if parts else 0.0
    if not factors.any():
        factors[members] = 1.0
    return np.asarray(factors / factors.sum())


def tightest(room: Floats, participation: Floats) -> Floats:
    """How far each virtual device can go, if each real one can go as far as `room`."""
    shape = (*room.shape[:-1], *participation.shape)
    each = np.divide(
        room[..., None, :], participation, out=np.full(shape, np.inf), where=participation > 0
    )
    return np.asarray(each.min(axis=-1, initial=np.inf))
