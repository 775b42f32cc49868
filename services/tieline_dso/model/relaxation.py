"""Relaxes a feeder's problem just so far that it has a schedule which follows the priorities.

A price alone would not do. Near a voltage limit, one MWh that is shed can make room for ten
elsewhere. So what the least-harm schedule misses of the targets is waived, and any limit that it
breaks is moved out to it. Offers and setpoints then come from the relaxed problem as usual.
"""

from dataclasses import replace

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InfeasibleError
from tieline.lp import Expression, Variables
from tieline_dso.model.battery_directions import directions_at
from tieline_dso.model.devices.reservoir import ROUNDING_MWH
from tieline_dso.model.feeder import FeederModel
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.priorities import BROKEN, least_harm

_STILLNESS = 1e-4  # the weight of a control's distance from zero, so that none moves for nothing
_LEAST_WEIGHT = 0.05  # of a target, against the dearest
# A broken limit moves this share further, but no more than this in its own unit. So a search has
# some room, and load is not shed where it makes next to no difference.
_SPARE_SHARE, _MOST_SPARE = 0.02, 0.01


def is_untroubled(schedule: Schedule | None) -> bool:
    """Whether it shows that the problem needs no relaxation."""
    if schedule is None:
        return False
    return not schedule.feeder.has_targets or schedule.shed_mwh + schedule.missed_mwh < ROUNDING_MWH


def relaxed(full: FullModel, *, is_feasible: bool) -> FullModel:
    """`is_feasible` says whether it has a schedule at all.

    Raises `InfeasibleError` if no schedule has a power flow.
    """
    feeder = full.per_bus
    error = None if is_feasible else _infeasibility(full)
    if (found := least_harm(feeder, _targets)) is None:
        if error:
            raise error
        return full
    missed_mwh = feeder.misses_of(found.solution[found.model.coupled_mw])
    waived_mwh = np.where(missed_mwh > ROUNDING_MWH, missed_mwh, 0.0)
    adjustments = replace(full.adjustments, waived_mwh=waived_mwh if waived_mwh.any() else None)
    if error and found.breaks_a_limit:
        adjustments = replace(
            adjustments,
            beyond_limits=_with_room(found.beyond_limits, _MOST_SPARE),
            beyond_tie_mw=_with_room(found.beyond_tie_mw, 0.0),
            cause=str(error),
        )
    elif is_feasible and not waived_mwh.any():
        return full
    return full.adjusted(replace(adjustments, start=found.controls))


def known_directions(full: FullModel) -> Floats | None:
    """Those of the batteries in the least-harm schedule, if the model has been relaxed."""
    if (start := full.adjustments.start) is None:
        return None
    return directions_at(start @ full.per_bus.coupled_slopes.T, full.per_bus.efficiency)


def _infeasibility(full: FullModel) -> InfeasibleError:
    if full.per_bus.best_at(0.0) is None:
        return full.per_bus.infeasibility()
    cause = "a battery would have to charge and discharge at once"
    return InfeasibleError(f"the feeder of {full.case.config.id} has no feasible dispatch: {cause}")


def _targets(model: FeederModel) -> list[Expression]:
    weights = (model.miss_cost / model.miss_cost.max(initial=1e-9)).clip(_LEAST_WEIGHT)
    return [model.missed_mwh * weights, Variables(model.controls) * _STILLNESS]


def _with_room(beyond: Floats, most_spare: float) -> Floats:
    spare = np.minimum(_SPARE_SHARE * np.abs(beyond), most_spare) + BROKEN
    return np.asarray(beyond + np.sign(beyond) * spare)
