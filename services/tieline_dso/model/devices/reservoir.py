"""What batteries, flexible loads and thermal buffers share: an energy that their power fills."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field

from tieline.arrays import Floats, Ints
from tieline.grid import DsoCase, FlexibleLoad, Storage
from tieline.grid.devices.base import EnergyStore, unless_used
from tieline.lp import Expression, Program, Variables
from tieline_dso.model.devices.base import DeviceSetpoints, listed
from tieline_dso.model.devices.coupling import (
    Coupling,
    Linked,
    Range,
    VirtualDevices,
    participation_factors,
    tightest,
)

ENERGY = "energy"
_LEAST_PARTNER = 0.1  # as a participation factor
# Shares of the cost of shedding. So a target gives way before firm load, and is kept at any usual
# price. A battery's is the dearer, so that it is not drained for a load that asks too much.
_BATTERY_MISS, _DEMAND_MISS = 0.9, 0.8
ROUNDING_MWH = 1e-5


def miss_cost(
    case: DsoCase, device: EnergyStore | FlexibleLoad, mw_per_stored_mw: float = 1.0
) -> float:
    """USD for each MWh of its target that a device misses."""
    share = _BATTERY_MISS if isinstance(device, Storage) else _DEMAND_MISS
    return device.miss_cost or share * max(case.config.load.shed_cost, 1.0) * mw_per_stored_mw


def unmet_or_none(unmet_mwh: Floats) -> list[float] | None:
    unmet = listed(np.where(unmet_mwh > ROUNDING_MWH, unmet_mwh, 0.0))
    return unmet if any(unmet) else None


class DemandSetpoints(DeviceSetpoints):
    p_mw: list[float] = Field(description="Negative, since it draws.")
    energy_mwh: list[float] = Field(description="At the end of each period.")
    unmet_mwh: list[float] | None = unless_used(None)

    @classmethod
    def of(
        cls, drawn_mw: Floats, most_mw: float, held_mwh: Floats, most_mwh: float, unmet_mwh: Floats
    ) -> Self:
        return cls(
            p_mw=listed(-drawn_mw, -most_mw, 0),
            energy_mwh=listed(held_mwh, 0, most_mwh),
            unmet_mwh=unmet_or_none(unmet_mwh),
        )


@dataclass(eq=False)
class Reservoirs(Coupling):
    """`held[t] = kept * held[t - 1] + mwh_per_mw * power_mw[t] - taken_mwh[t]`, within bounds.

    Energy by which a target is missed counts as if it had come in, up to `missable_mwh`.
    """

    bounds_mw: Range
    initial_mwh: Floats
    mwh_per_mw: Floats | float
    lower_mwh: Floats
    upper_mwh: Floats
    kept: Floats | float = 1.0
    taken_mwh: Floats | float = 0.0
    missable_mwh: Floats | float = 0.0
    miss_cost: Floats | float = 0.0
    takes = 1.0

    def add(
        self,
        program: Program,
        power_mw: Expression,
        margin_mw: Expression | None = None,
        inflow_mw: Expression | None = None,
    ) -> Linked:
        """With a margin there are two trajectories, and the true energy lies between them."""
        missed_mwh, states = self.add_misses(program), []
        for filling_mw in [power_mw] if margin_mw is None else [power_mw, power_mw + margin_mw]:
            held_mwh, gained_mwh = self.add_trajectory(program, missed_mwh)
            program.require(ENERGY, gained_mwh - filling_mw * self.mwh_per_mw, 0, 0)
            states.append(held_mwh.index)
        return Linked(np.hstack(states), missed_mwh)

    def add_misses(self, program: Program) -> Expression:
        return program.slacks(np.broadcast_to(self.missable_mwh, self.bounds_mw.most.shape))

    def add_trajectory(
        self, program: Program, missed_mwh: Expression
    ) -> tuple[Variables, Expression]:
        """The energy that is held, and what the power must bring in each period to hold it."""
        lower_mwh = np.minimum(self.lower_mwh, self.upper_mwh)  # They may meet, but for rounding.
        held = program.variables(self.initial_mwh.size, lower_mwh, self.upper_mwh)
        kept = held.previous(self.initial_mwh) * self.kept
        return held, held - kept + self.taken_mwh - missed_mwh

    def with_targets(self, sooner_mwh: Floats, waived_mwh: Floats) -> Self:
        raised_mwh = np.zeros(self.lower_mwh.shape)
        raised_mwh[-1] = np.minimum(sooner_mwh, (self.upper_mwh - self.lower_mwh)[-1]).clip(0)
        return replace(
            self,
            lower_mwh=self.lower_mwh + raised_mwh,
            taken_mwh=self.taken_mwh - waived_mwh,
            missable_mwh=(self.missable_mwh + raised_mwh - waived_mwh).clip(0),
        )

    def missed_mwh(self, power_mw: Floats) -> Floats:
        missed, held = np.zeros(power_mw.shape), self.initial_mwh
        for t, gained in enumerate(power_mw * self.mwh_per_mw - self.taken_mwh):
            held = self.kept * held + gained
            missed[t] = (self.lower_mwh[t] - held).clip(0)
            held = held + missed[t]
        return missed

    def held_mwh(self, power_mw: Floats) -> Floats:
        """At the end of each period of a schedule."""
        held, before = power_mw * self.mwh_per_mw - self.taken_mwh, self.initial_mwh
        for row in held:
            row += self.kept * before
            before = row
        return held

    @property
    def has_fixed_energy(self) -> bool:
        is_pinned = (self.upper_mwh - self.lower_mwh < 1e-9) & (self.upper_mwh > 0)
        return bool(np.all(self.bounds_mw.least >= 0) and is_pinned.any(axis=0).all())

    def reachable_mw(self) -> Range:
        least_mw, most_mw = self.bounds_mw
        missable_mw = self.missable_mwh / self.mwh_per_mw
        with_misses = replace(self, bounds_mw=Range(least_mw, most_mw + missable_mw))
        least, most = with_misses._reachable_on_target_mw()
        return Range((least - missable_mw).clip(least_mw, most_mw), most.clip(least_mw, most_mw))

    def _reachable_on_target_mw(self) -> Range:
        emptiest, fullest = self._extremes_mwh()
        ends = (self._power_mw(fullest, emptiest), self._power_mw(emptiest, fullest))
        return Range(*(end.clip(*self.bounds_mw) for end in ends))

    def aggregate(self, groups: list[Ints], schedule_mw: Floats) -> VirtualDevices:
        """Each takes its share of its group's power, beside the middle of its own trajectories.

        One that would hold its group back, as with a window at other times, keeps its schedule.
        If it is a battery, it rests as far as its target allows.
        """
        extremes_mwh = self._extremes_mwh()
        middle_mwh, resting_mwh = (
            np.mean(extremes_mwh, axis=0),
            self.initial_mwh.clip(*extremes_mwh),
        )
        if np.any(self.bounds_mw.least < 0):
            schedule_mw = self._power_mw(resting_mwh, resting_mwh)
        middle_mw = self._power_mw(middle_mwh, middle_mwh)
        room = _Room(self, middle_mw)
        factors = [room.best_factors(group) for group in groups]
        participation = np.reshape(factors, (len(groups), self.initial_mwh.size))
        offset_mw = np.where(participation.any(axis=0), middle_mw, schedule_mw)
        return VirtualDevices(room.virtual(participation), participation, offset_mw)

    def _power_mw(self, before_mwh: Floats, after_mwh: Floats) -> Floats:
        """What leads from one trajectory, a period earlier, to another."""
        kept_mwh = self.kept * np.vstack([self.initial_mwh, before_mwh[:-1]])
        return np.asarray((after_mwh - kept_mwh + self.taken_mwh) / self.mwh_per_mw)

    def _extremes_mwh(self) -> Range:
        """The emptiest and the fullest trajectory that keep every bound."""
        least, most = (mw * self.mwh_per_mw - self.taken_mwh for mw in self.bounds_mw)
        low, high = (
            np.broadcast_to(s, least.shape).copy() for s in (self.lower_mwh, self.upper_mwh)
        )
        kept = np.maximum(self.kept, 1e-9)
        for t in range(len(least) - 1, 0, -1):
            low[t - 1] = np.maximum(low[t - 1], (low[t] - most[t]) / kept)
            high[t - 1] = np.minimum(high[t - 1], (high[t] - least[t]) / kept)
        emptiest = fullest = self.initial_mwh
        for t in range(len(least)):
            fullest = high[t] = np.minimum(high[t], self.kept * fullest + most[t])
            emptiest = low[t] = np.maximum(low[t], self.kept * emptiest + least[t]).clip(
                max=fullest
            )
        return Range(low, high)


class _Room:
    """How far reservoirs can move from a schedule. Energies are in MW for one period."""

    def __init__(self, real: Reservoirs, schedule_mw: Floats) -> None:
        held_mwh = real.held_mwh(schedule_mw)
        self._kept = np.broadcast_to(real.kept, real.initial_mwh.shape)
        self._less_mw, self._more_mw = (
            np.abs(side - schedule_mw) for side in real._reachable_on_target_mw()
        )
        self._below, self._above = (
            np.abs(side - held_mwh) / real.mwh_per_mw for side in real._extremes_mwh()
        )
        self._sizes = [
            (self._less_mw + self._more_mw).max(axis=0),
            (self._below + self._above).max(axis=0),
        ]

    def best_factors(self, group: Ints) -> Floats:
        """Of the largest member with its best partner, and of each other that adds flexibility.

        A partner that is too small to hide the largest, or that drifts too far from it, is not
        forced on it.
        """
        largest, *others = group[np.argsort(-self._sizes[0][group], kind="stable")].tolist()
        others.sort(key=lambda other: -self._flexibility([largest, other]))
        members = [largest]
        for other in others:
            joined = self._flexibility([*members, other])
            if len(members) > 1:
                joins = joined > self._flexibility(members)
            else:
                joins = joined >= 0 and self._factors([largest, other])[other] >= _LEAST_PARTNER
            if joins:
                members.append(other)
        if self._flexibility(group.tolist()) > (1 + _LEAST_PARTNER) * self._flexibility(members):
            members = group.tolist()  # Many small ones can add what no single one does.
        return self._factors(members)

    def _factors(self, members: list[int]) -> Floats:
        return participation_factors(np.array(members), *self._sizes)

    def virtual(self, participation: Floats) -> Reservoirs:
        """It leaks at its members' mean rate, and keeps room for how far each drifts from that."""
        kept = participation @ self._kept
        below, above = tightest(self._below, participation), tightest(self._above, participation)
        drift_rate = np.abs(self._kept - kept @ (participation > 0))
        drift = np.zeros(self._kept.size)
        for t in (
            range(1, len(below))
            if drift_rate[participation.any(axis=0)].max(initial=0) > 1e-12
            else ()
        ):
            furthest = np.maximum(np.abs(below[t - 1]), np.abs(above[t - 1])) @ participation
            drift = self._kept * drift + drift_rate * furthest
            below[t] = tightest(self._below[t] - drift, participation)
            above[t] = tightest(self._above[t] - drift, participation)
        bounds_mw = Range(
            -tightest(self._less_mw, participation), tightest(self._more_mw, participation)
        )
        return Reservoirs(bounds_mw, np.zeros(kept.size), 1.0, -below, above, kept)

    def _flexibility(self, members: list[int]) -> float:
        """The power that they can shift as one, summed over the periods."""
        virtual = self.virtual(self._factors(members)[None])
        if (virtual.lower_mwh > virtual.upper_mwh).any():
            return -1.0  # They drift apart by more than they have room for.
        power_mw = virtual.bounds_mw.most - virtual.bounds_mw.least
        return float(np.sqrt(power_mw * (virtual.upper_mwh - virtual.lower_mwh)).sum())
