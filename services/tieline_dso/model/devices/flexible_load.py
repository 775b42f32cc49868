"""Loads that must draw some energy within each of their windows, such as EV depots."""

from datetime import datetime
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid import DsoCase, FlexibleLoad, Span
from tieline.lp import Program, Solution
from tieline_dso.model.devices.base import Carried, Coupled, Devices, Output, active_at, ids_of
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.devices.reservoir import DemandSetpoints, Reservoirs, miss_cost


def _opened_at(load: FlexibleLoad, start: datetime) -> datetime:
    window = load.open_at(start)
    return window.start if window else start


class FlexibleLoads(Devices):
    table, group, state = "flexible_load", "flexible_loads", "flexible_load_mwh"
    setpoints_model = DemandSetpoints
    carried = Carried("energy_mwh", "initial_mwh", "most_mwh", lasts=True, renewed_at=_opened_at)

    def __init__(self, program: Program, case: DsoCase) -> None:
        span = case.profiles.horizon
        loads = [load.over(case.calendar, span) for load in case.config.flexible_load]
        self._loads, self._needs = loads, [_Need.of(load, span) for load in loads]
        most_mw, least_mwh, most_mwh = np.transpose([need[:3] for need in self._needs], (1, 2, 0))
        drawn = self._drawn_mw = program.variables(len(loads), 0, most_mw)
        self._sums = Reservoirs(
            Range(np.zeros(most_mw.shape), most_mw),
            np.zeros(len(loads)),
            span.period_hours,
            least_mwh,
            most_mwh,
            missable_mwh=np.diff(least_mwh, axis=0, prepend=0),
            miss_cost=np.array([miss_cost(case, load) for load in loads]),
        )

        self.controls, self.coupled = [drawn], Coupled(drawn, self._sums, ids_of(loads))
        self.outputs = [Output("p_mw", ids_of(loads), -drawn)]
        self.injection = -drawn @ active_at(case, loads)

    @classmethod
    def is_needed(cls, case: DsoCase) -> bool:
        return bool(case.config.flexible_load)

    def setpoints(self, solution: Solution) -> dict[str, DemandSetpoints]:
        drawn_mw, setpoints = solution[self._drawn_mw], {}
        drawn_mwh = self._sums.held_mwh(drawn_mw)
        missed_mwh = self._sums.missed_mwh(drawn_mw).cumsum(axis=0)
        for k, (load, need) in enumerate(zip(self._loads, self._needs, strict=True)):
            missed_earlier_mwh = np.append(missed_mwh[:, k], 0.0)[need.earlier_end]
            in_window_mwh = drawn_mwh[:, k] + missed_earlier_mwh - need.earlier_mwh
            unmet_mwh = need.unmet_mwh.copy()
            unmet_mwh[need.is_end] += np.diff(missed_mwh[need.is_end, k], prepend=0)
            setpoints[load.id] = DemandSetpoints.of(
                drawn_mw[:, k], load.p_max_mw, in_window_mwh, load.most_mwh, unmet_mwh
            )
        return setpoints


class _Need(NamedTuple):
    """One load's windows, as bounds on all that it has drawn in the round by each period's end.

    Of a window that outlasts the round it must draw only what it could not draw afterwards.
    """

    most_mw: Floats
    least_mwh: Floats
    most_mwh: Floats
    earlier_mwh: Floats  # that sum, less what it has drawn in the last window that has opened
    unmet_mwh: Floats  # where a window ends that had too much left when the round began
    is_end: Bools  # whether a window has its last period here
    earlier_end: Ints  # the last period of the window before the last that has opened, or -1

    @classmethod
    def of(cls, load: FlexibleLoad, span: Span) -> Self:
        most_mw, least_mwh, most_mwh, earlier_mwh, unmet_mwh = np.zeros((5, span.periods))
        is_end, earlier_end = np.zeros(span.periods, bool), np.full(span.periods, -1)
        ends, per_period_mwh = np.arange(1, span.periods + 1), load.p_max_mw * span.period_hours
        placed = [
            (span.position(w.start), span.position(w.end), w.energy_mwh) for w in load.dated_windows
        ]
        sum_mwh, last = 0.0, -1
        for opens, closes, energy_mwh in sorted(placed):
            if closes <= 0 or opens >= span.periods:
                continue
            had_mwh = min(load.initial_mwh, energy_mwh) if opens < 0 else 0.0
            opens = max(opens, 0)
            left_mwh = min(energy_mwh - had_mwh, per_period_mwh * (closes - opens))
            open_for = ends.clip(opens, closes) - opens
            most_mw += load.p_max_mw * np.diff(open_for, prepend=0)
            least_mwh += (left_mwh - per_period_mwh * (closes - ends).clip(0)).clip(0)
            most_mwh += np.minimum(left_mwh, per_period_mwh * open_for)
            earlier_mwh[ends > opens], earlier_end[ends > opens] = sum_mwh - had_mwh, last
            last = min(ceil(closes), span.periods) - 1
            is_end[last] = True
            unmet_mwh[last] += energy_mwh - had_mwh - left_mwh
            sum_mwh += left_mwh
        return cls(most_mw, least_mwh, most_mwh, earlier_mwh, unmet_mwh, is_end, earlier_end)
