"""The state of charge of batteries that lose energy, and that have one direction in a period.

A battery that takes `q` MW, or gives `-q`, stores `min(efficiency q, q / efficiency)`. That is
concave. So the rows that keep it from running empty are convex, but those that keep it from
overflowing are not, and an LP would meet them by charging and discharging at once.

As Nazir and Almassalkhi propose, two trajectories bracket the true charge. The lower has the
true inflow. The upper has `slope x q`, which is never less, for a slope from `efficiency` to its
inverse. Each period's slope is that of the direction which is expected there. So the rows are exact
for any schedule with those directions, and leave the others a little less room than they have.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program
from tieline_dso.model.devices.coupling import Coupling, Linked, Range, VirtualDevices, tightest
from tieline_dso.model.devices.reservoir import ENERGY, Reservoirs

_OVERFLOW_MWH = 1e-6


@dataclass(eq=False)
class StateOfCharge(Coupling):
    """The coupled power is what each battery takes from the feeder.

    Attributes:
        stores: The same batteries, over what flows into their stores.
        slopes: The upper trajectory gains the larger of these two times the power. They differ
            only in a virtual battery. Without them the rows are a relaxation.
    """

    bounds_mw: Range
    stores: Reservoirs
    efficiency: Floats | float = 1.0
    slopes: Range | None = None
    takes = 1.0

    def __post_init__(self) -> None:
        self.miss_cost = self.stores.miss_cost

    def add(
        self,
        program: Program,
        power_mw: Expression,
        margin_mw: Expression | None = None,
        inflow_mw: Expression | None = None,
    ) -> Linked:
        stores, hours = self.stores, self.stores.mwh_per_mw
        missed_mwh = stores.add_misses(program)
        lower_mwh, gained_mwh = stores.add_trajectory(program, missed_mwh)
        if inflow_mw is not None:
            program.require(ENERGY, gained_mwh - inflow_mw * hours, 0, 0)
        else:
            for slope in (self.efficiency, 1 / self.efficiency):
                program.require(ENERGY, gained_mwh - power_mw * (slope * hours), -np.inf, 0)
        if self.slopes is None:
            return Linked(lower_mwh.index, missed_mwh)

        upper_mwh, gained_mwh = stores.add_trajectory(program, missed_mwh)
        taken_mw, (least, most) = power_mw + (margin_mw or 0.0), self.slopes
        program.require(ENERGY, gained_mwh - taken_mw * (least * hours), 0, np.inf)
        if_steeper = np.where(most > least, 0, -np.inf)
        program.require(ENERGY, gained_mwh - taken_mw * (most * hours), if_steeper, np.inf)
        return Linked(np.hstack([lower_mwh.index, upper_mwh.index]), missed_mwh)

    def with_targets(self, sooner_mwh: Floats, waived_mwh: Floats) -> Self:
        return replace(self, stores=self.stores.with_targets(sooner_mwh, waived_mwh))

    def with_directions(self, charging: Floats) -> Self:
        slope = charging * self.efficiency + (1 - charging) / self.efficiency
        return replace(self, slopes=Range(slope, slope))

    def missed_mwh(self, power_mw: Floats) -> Floats:
        return self.stores.missed_mwh(inflow_of(power_mw, self.efficiency))

    def overfills(self, power_mw: Floats) -> bool:
        held_mwh = self.stores.held_mwh(inflow_of(power_mw, self.efficiency))
        return bool((held_mwh > self.stores.upper_mwh + _OVERFLOW_MWH).any())

    def reachable_mw(self) -> Range:
        ends_mw = (self._power_mw(inflow_mw) for inflow_mw in self.stores.reachable_mw())
        return Range(*(end.clip(*self.bounds_mw) for end in ends_mw))

    def aggregate(self, groups: list[Ints], schedule_mw: Floats) -> VirtualDevices:
        """A virtual battery has the worst efficiency of its members, and the worst slopes."""
        assert self.slopes
        stores, slope, hours = self.stores, self.slopes.most, self.stores.mwh_per_mw
        _, participation, offset_mw = stores.aggregate(
            groups, inflow_of(schedule_mw, self.efficiency)
        )
        offset_mw = self._power_mw(offset_mw)
        fits = stores.held_mwh(slope * offset_mw) <= stores.upper_mwh + _OVERFLOW_MWH
        offset_mw = np.where(fits.all(axis=0), offset_mw, schedule_mw)

        def room(each: Floats) -> Floats:
            return tightest(each.clip(0), participation)

        def least_of_members(values: Floats | float) -> Floats:
            return tightest(values * np.ones(offset_mw.shape), np.sign(participation))

        least_mw, most_mw = self.bounds_mw
        bounds_mw = Range(-room(offset_mw - least_mw), room(most_mw - offset_mw))
        below_mwh = stores.held_mwh(inflow_of(offset_mw, self.efficiency)) - stores.lower_mwh
        above_mwh = stores.upper_mwh - stores.held_mwh(slope * offset_mw)
        efficiency = least_of_members(self.efficiency)[0]
        virtual_stores = Reservoirs(
            Range(*(inflow_of(mw, efficiency) for mw in bounds_mw)),
            np.zeros(len(groups)),
            1.0,
            -room(below_mwh / hours),
            room(above_mwh / hours),
        )
        slopes = Range(least_of_members(slope), -least_of_members(-slope))
        virtual = StateOfCharge(bounds_mw, virtual_stores, efficiency, slopes)
        return VirtualDevices(virtual, participation, offset_mw)

    def _power_mw(self, inflow_mw: Floats) -> Floats:
        return np.maximum(inflow_mw / self.efficiency, inflow_mw * self.efficiency)


def inflow_of(power_mw: Floats, efficiency: Floats | float) -> Floats:
    """What reaches the store of a battery that takes this power in one direction."""
    return np.minimum(power_mw * efficiency, power_mw / efficiency)
