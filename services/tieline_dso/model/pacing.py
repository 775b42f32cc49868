"""Paces a flexible load whose window outlasts the round, by what the network allows later.

The round's own model lets it put off all that its charger could draw afterwards. So the feeder is
solved over the rest of the window too, and whatever would be missed there is due in this round.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from tieline.arrays import Floats
from tieline.grid import Device, DsoCase, FlexibleLoad, Span, Storage, Window
from tieline.grid.devices.base import EnergyStore
from tieline.grid.time.span import MAX_PERIODS, seconds_between
from tieline_dso.model.devices.reservoir import miss_cost
from tieline_dso.model.full import FullModel
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.relaxation import is_untroubled, relaxed

_RESERVE = 0.1  # the share of the network's later room that is not counted on
_YIELDING = 0.1  # of its price, so that a load which can come sooner gives way to the others


def later_periods(case: DsoCase) -> Span | None:
    """From the round's end until the last of the windows that are open then has closed."""
    span = case.profiles.horizon
    closes = [span.position(window.end) for _, window in _outlasting(case)]
    if not closes:
        return None
    return span.part(span.periods, min(ceil(max(closes)) - span.periods, MAX_PERIODS))


def due_sooner_mwh(full: FullModel, later: DsoCase) -> Floats | None:
    """By coupled device. `later` is the same feeder in the `later_periods`.

    It errs towards drawing early: batteries are left out, and some room is held in reserve.
    """
    case, end = full.case, full.case.profiles.horizon.end
    deferred = {
        load.id: (window, _deferrable_mwh(case, load, window)) for load, window in _outlasting(case)
    }
    devices: list[Device] = []
    for device in later.config.devices:
        if isinstance(device, FlexibleLoad) and device.id in deferred:
            window, deferrable_mwh = deferred[device.id]
            keys = {"initial_mwh": window.energy_mwh - deferrable_mwh}
            keys["miss_cost"] = _YIELDING * miss_cost(case, device)
            devices.append(device.model_copy(update=keys))
        elif isinstance(device, EnergyStore):
            at_target = device.model_copy(update={"initial_mwh": device.target_mwh})
            devices += [] if isinstance(device, Storage) else [at_target]
        else:
            devices.append(device.model_copy(update={"initial_mw": None}))
    later = replace(later, config=later.config.with_devices(devices))
    afterwards = FullModel(later, full.tie_limits)
    trial = afterwards.best_at(0.0, effort=Effort.ROUGH)
    if is_untroubled(trial):
        return None
    waived_mwh = relaxed(afterwards, is_feasible=trial is not None).adjustments.waived_mwh
    if waived_mwh is None:
        return None
    sooner_mwh = np.zeros(len(full.uniform.coupled_ids))
    for der, (window, deferrable_mwh) in deferred.items():
        is_open = later.profiles.horizon.touching(end, window.end)
        missed_mwh = waived_mwh[is_open, afterwards.uniform.coupled_ids.index(der)].sum()
        if missed_mwh > 0:
            reserve_mwh = _RESERVE * (deferrable_mwh - missed_mwh)
            sooner_mwh[full.uniform.coupled_ids.index(der)] = missed_mwh + reserve_mwh
    return sooner_mwh


def _outlasting(case: DsoCase) -> Iterator[tuple[FlexibleLoad, Window]]:
    for load in case.config.flexible_load:
        if window := load.open_at(case.profiles.horizon.end):
            yield load, window


def _deferrable_mwh(case: DsoCase, load: FlexibleLoad, window: Window) -> float:
    """The most that the round's own model leaves for afterwards."""
    span = case.profiles.horizon
    had_mwh = load.initial_mwh if span.position(window.start) < 0 else 0.0
    later_h = seconds_between(span.end, window.end) / 3600
    return max(min(window.energy_mwh - had_mwh, load.p_max_mw * later_h), 0.0)
