"""Moves setpoints to where their power flow has only one solution.

Some of OpenDSS's load models jump at the ends of their normal range of voltage. Within some
hundredths of a per cent of such an end, the feeder has two solutions, some kW apart. Which of them
it takes depends on where it comes from.
"""

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.lp import Variables
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import Schedule
from tieline_dso.model.physics.base import Effort

_WAYS = (0.8, -0.8, 1.5, -1.5, 3, -3, 6, -6)  # from the middle of the solutions, by their distance
_SAME_MW = 1e-4
_BANDS_MW = (0.0, 8e-4)  # by which the tie may move


def unambiguous(schedule: Schedule, prices: ArrayLike) -> Schedule:
    """Period by period, with the tie as it is. A period that cannot be moved stays."""
    if schedule.feeder.physics.is_linear:
        return schedule
    schedule = _on_the_usual_solution(schedule, prices)
    first, tie_mw = schedule.feeder, schedule.tie_mw
    for period in np.flatnonzero(schedule.feeder.flow.is_ambiguous(schedule.controls)).tolist():
        tries = (
            _moved(first, schedule, tie_mw, prices, period, way, mw)
            for mw in _BANDS_MW
            for way in _WAYS
        )
        schedule = next(filter(None, tries), schedule)
    return schedule


def _on_the_usual_solution(schedule: Schedule, prices: ArrayLike) -> Schedule:
    """A search follows one solution, which a power flow from a flat start may never reach."""
    if _error_mw(schedule) < _SAME_MW:
        return schedule
    feeder, tie_mw = schedule.feeder.anew(), schedule.tie_mw
    feeder.flow.start_from(schedule.controls)
    found = feeder.best_at(prices, tie_mw, tie_mw, Effort.NEAR)
    if not found or feeder.overfills(found):
        return schedule
    return min(schedule, Schedule(feeder, found), key=_error_mw)


def _error_mw(schedule: Schedule) -> float:
    return float(np.abs(schedule.feeder.flow.truth(schedule.controls)[0] - schedule.tie_mw).max())


def _moved(
    first: FeederProgram,
    schedule: Schedule,
    tie_mw: Floats,
    prices: ArrayLike,
    period: int,
    way: float,
    band_mw: float,
) -> Schedule | None:
    feeder, controls = schedule.feeder, schedule.controls
    if (physics := first.flow.clear_of_jump(controls, period, way)) is None:
        return None
    bounded = feeder.anew(physics=physics)
    others = np.arange(len(controls)) != period
    bounded.program.bound(Variables(bounded.controls[others]), controls[others], controls[others])
    bounded.flow.start_from(controls)
    room_mw = np.where(others, np.inf, band_mw)
    found = bounded.best_at(prices, tie_mw - room_mw, tie_mw + room_mw, Effort.NEAR)
    if not found:
        return None
    moved = Schedule(bounded, found)
    is_clear = not feeder.flow.is_ambiguous(moved.controls)[period]
    is_harmless = (schedule.shed_mwh > 1e-6 or moved.shed_mwh < 1e-6) and not bounded.overfills(
        found
    )
    return moved if is_clear and is_harmless else None
