"""What joins one period to the next, in the forms that the feeder and its offers need."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Expression, Program, Variables


class PriceRange(NamedTuple):
    """USD/MWh just below and just above the steered devices' own, and beyond all of a feeder's."""

    low: float
    high: float
    forced: float


class Lever(NamedTuple):
    """Variables that move devices as one, the net power that they stand for, and each device's."""

    variables: Variables
    net_mw: Expression
    power_mw: Expression | Floats


class Steering:
    """Lets the TSO move coupled devices as one in an `interface` offer. This one holds them still.

    Attributes:
        prices: The USD/MWh at which the devices start or stop.
    """

    prices: Sequence[float] = ()

    def __init__(self, held_mw: Floats) -> None:
        self._held_mw = held_mw

    def lever(self, program: Program) -> Lever:
        """New variables that set the devices' powers in each period on its own."""
        still = program.variables(1, 0, 0)
        return Lever(still, still, self._held_mw)

    def pulls(self, prices: PriceRange) -> list[tuple[float, ...]]:
        """USD/MWh on the lever's variables, which between them lead to the corners of its cost."""
        return [(0.0,)]

    def link(self, program: Program, net_mw: Expression, weight: Expression) -> Variables:
        """Keep a mixture of total `weight` within every device's coupling. Returns its states."""
        return program.variables(0, 0, 0)


class Coupling(ABC):
    """The rows across periods of one kind of device.

    Attributes:
        power_mw: The powers that the rows read, one for each device. Each is a coordinate of an
            `exact` offer.
    """

    power_mw: Expression

    @abstractmethod
    def add(self, program: Program, power_mw: Expression) -> Variables:
        """Write the rows over these powers. Returns the states that they need, such as energy."""

    def windows(self, scheduled_mw: Floats) -> Floats | None:
        """How far each power may go above and below a schedule, whatever the other periods do.

        None if the devices must keep to their schedule.
        """
        return None

    def steering(self, scheduled_mw: Floats) -> Steering:
        """How the devices move as one. `scheduled_mw` is a schedule that they can keep."""
        return Steering(scheduled_mw)


def shares(*sizes: Floats) -> Floats:
    """Shares that sum to 1, after each device's smallest part of any of the fleet's sizes.

    So no device, however small in one respect, holds the others back.
    """
    if not sizes[0].any():
        return np.zeros(sizes[0].size)
    smallest: Floats = np.min([size / size.sum() for size in sizes if size.any()], axis=0)
    return smallest / (smallest.sum() or 1.0)
