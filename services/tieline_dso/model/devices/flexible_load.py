"""Loads that must draw some energy within each of their windows, such as EV depots."""

from datetime import datetime
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, FlexibleLoad, Span
from tieline.lp import Program, Solution
from tieline_dso.model.devices.base import Carried, Coupled, Devices, active_at
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.devices.reservoir import DemandSetpoints, Reservoirs


def _opened_at(load: FlexibleLoad, start: datetime) -> datetime:
    window = load.open_at(start)
    return window.start if window else start


class FlexibleLoads(Devices):
    table, group, state = "flexible_load", "flexible_loads", "flexible_load_mwh"
    setpoints_model = DemandSetpoints
    carried = Carried("energy_mwh", "initial_mwh", "most_mwh", lasts=True, renewed_at=_opened_at)

    def __init__(self, program: Program, case: DsoCase) -> None:
        loads, span = case.config.flexible_load, case.profiles.horizon
        self._loads, self._needs = loads, [_Need.of(load, span) for load in loads]
        most_mw, least_mwh, most_mwh = np.transpose([need[:3] for need in self._needs], (1, 2, 0))
        drawn = self._drawn_mw = program.variables(len(loads), 0, most_mw)
        bounds_mw, none_mwh = Range(np.zeros(most_mw.shape), most_mw), np.zeros(len(loads))
        self._sums = Reservoirs(bounds_mw, none_mwh, span.period_hours, least_mwh, most_mwh)

        self.controls, self.coupled = [drawn], Coupled(drawn, self._sums)
        self.injection = -drawn @ active_at(case, loads)

    @classmethod
    def is_needed(cls, case: DsoCase) -> bool:
        return bool(case.config.flexible_load)

    def setpoints(self, solution: Solution) -> dict[str, DemandSetpoints]:
        drawn_mw = solution[self._drawn_mw]
        ways = zip(
            self._loads, self._needs, drawn_mw.T, self._sums.held_mwh(drawn_mw).T, strict=True
        )
        return {
            load.id: DemandSetpoints.of(
                mw, load.p_max_mw, mwh - need.earlier_mwh, load.most_mwh, need.unmet_mwh
            )
            for load, need, mw, mwh in ways
        }


class _Need(NamedTuple):
    """One load's windows, as bounds on all that it has drawn in the round by each period's end.

    Of a window that outlasts the round it must draw only what it could not draw afterwards.
    """

    most_mw: Floats
    least_mwh: Floats
    most_mwh: Floats
    earlier_mwh: Floats  # that sum, less what it has drawn in the last window that has opened
    unmet_mwh: Floats  # where a window ends that had too much left when the round began

    @classmethod
    def of(cls, load: FlexibleLoad, span: Span) -> Self:
        need = cls(*np.zeros((5, span.periods)))
        ends, per_period_mwh = np.arange(1, span.periods + 1), load.p_max_mw * span.period_hours
        placed = [
            (span.position(w.start), span.position(w.end), w.energy_mwh) for w in load.windows
        ]
        sum_mwh = 0.0
        for opens, closes, energy_mwh in sorted(placed):
            if closes <= 0 or opens >= span.periods:
                continue
            had_mwh = min(load.initial_mwh, energy_mwh) if opens < 0 else 0.0
            opens = max(opens, 0)
            left_mwh = min(energy_mwh - had_mwh, per_period_mwh * (closes - opens))
            open_for = ends.clip(opens, closes) - opens
            need.most_mw[:] += load.p_max_mw * np.diff(open_for, prepend=0)
            need.least_mwh[:] += (left_mwh - per_period_mwh * (closes - ends).clip(0)).clip(0)
            need.most_mwh[:] += np.minimum(left_mwh, per_period_mwh * open_for)
            need.earlier_mwh[ends > opens] = sum_mwh - had_mwh
            need.unmet_mwh[min(ceil(closes), span.periods) - 1] += energy_mwh - had_mwh - left_mwh
            sum_mwh += left_mwh
        return need
