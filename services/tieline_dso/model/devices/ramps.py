"""Ramp limits, (21)."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import RAMP, Expression, Program, limit_ramps
from tieline_dso.model.devices.coupling import (
    Coupling,
    Linked,
    Range,
    VirtualDevices,
    participation_factors,
    tightest,
)


@dataclass(eq=False)
class Ramps(Coupling):
    """How far each output may fall and rise into a period. A start of NaN leaves the first free."""

    bounds_mw: Range
    down_mw: Floats
    up_mw: Floats
    initial_mw: Floats
    takes = -1.0

    def add(
        self,
        program: Program,
        power_mw: Expression,
        margin_mw: Expression | None = None,
        inflow_mw: Expression | None = None,
    ) -> Linked:
        if margin_mw is None:
            limit_ramps(program, power_mw, self.down_mw, self.up_mw, self.initial_mw)
        else:
            (down, up), start = self._steps_mw(), np.nan_to_num(self.initial_mw)
            lowest = power_mw - margin_mw
            program.require(RAMP, power_mw - lowest.previous(start), -np.inf, up)
            program.require(RAMP, power_mw.previous(start) - lowest, -np.inf, down)
        return Linked(program.variables(0, 0, 0).index, program.slacks(np.zeros(power_mw.shape)))

    def reachable_mw(self) -> Range:
        (down, up), start = self._steps_mw(), np.nan_to_num(self.initial_mw)
        ends = (start - down.cumsum(axis=0), start + up.cumsum(axis=0))
        return Range(*(end.clip(*self.bounds_mw) for end in ends))

    def slack_mw(self, schedule_mw: Floats, bounds_mw: Range) -> Range:
        down, up = self._steps_mw()
        change = np.diff(schedule_mw, axis=0, prepend=np.nan_to_num(self.initial_mw)[None])
        to_rise, to_fall = up - change, down + change
        above, below = bounds_mw.most - schedule_mw, schedule_mw - bounds_mw.least
        above[0], below[0] = np.minimum(above[0], to_rise[0]), np.minimum(below[0], to_fall[0])
        to_rise, to_fall = to_rise[1:], to_fall[1:]

        def fitted(room: Floats, after: Floats, before: Floats) -> Floats:
            room = room.copy()
            room[1:] = np.minimum(room[1:], after)
            room[:-1] = np.minimum(room[:-1], before)
            return room.clip(0)

        # Each side may take half of a ramp's slack, and then whatever the other side left.
        less = fitted(below, to_fall / 2, to_rise / 2)
        more = fitted(above, to_rise - less[:-1], to_fall - less[1:])
        less = fitted(below, to_fall - more[:-1], to_rise - more[1:])
        return Range(schedule_mw - less, schedule_mw + more)

    def aggregate(self, groups: list[Ints], schedule_mw: Floats) -> VirtualDevices:
        """Each unit gives its share of its group's output, above a level of its own.

        A unit whose range is more than its share can use puts that level where its schedule is.
        One that starts elsewhere ramps to it.
        """
        least, most = (side[0] for side in self.bounds_mw)
        step, (down, up) = self.up_mw[0], self._steps_mw()
        factors = [participation_factors(group, most - least, step) for group in groups]
        participation = np.reshape(factors, (len(groups), step.size))
        size_mw = tightest(most - least, participation)
        usual_mw = schedule_mw.mean(axis=0)
        above_mw = tightest(usual_mw - least, participation) @ participation
        level_mw = np.clip(usual_mw - above_mw, least, most - size_mw @ participation)

        is_free = np.isnan(self.initial_mw)
        start_mw = tightest(np.where(is_free, np.inf, self.initial_mw - level_mw), participation)
        starts_free, start_mw = np.isinf(start_mw), start_mw.clip(0, size_mw)
        away_mw = np.nan_to_num(self.initial_mw - start_mw @ participation - level_mw)
        elapsed = np.arange(len(schedule_mw) + 1)[:, None]
        offset_mw = level_mw + np.sign(away_mw) * (np.abs(away_mw) - elapsed * step).clip(0)
        change, offset_mw = np.diff(offset_mw, axis=0), offset_mw[1:]
        virtual = Ramps(
            Range(
                -tightest(offset_mw - least, participation),
                tightest(most - offset_mw, participation),
            ),
            tightest(down + change, participation),
            tightest(up - change, participation),
            np.where(starts_free, np.nan, start_mw),
        )
        return VirtualDevices(virtual, participation, offset_mw)

    def _steps_mw(self) -> tuple[Floats, Floats]:
        """Down and up, with no limit on a first period that is free."""
        down, up = self.down_mw.copy(), self.up_mw.copy()
        down[0, np.isnan(self.initial_mw)] = up[0, np.isnan(self.initial_mw)] = np.inf
        return down, up
