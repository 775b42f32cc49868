"""The output from which each thermal unit starts a round."""

import numpy as np

from tieline.client import StartingValue
from tieline.grid import TsoCase
from tieline_service.measurements import Measurements
from tieline_service.starting import Seam, newer_reading
from tieline_tso.model import Clearing
from tieline_tso.store import TsoStore


def starting_values(
    case: TsoCase, after: str | None, store: TsoStore, measurements: Measurements
) -> dict[str, StartingValue]:
    """By row, from 1. Each lies within what its unit can give now."""
    units, start, told = case.network.generators, case.profiles.starts[0], measurements.by_unit()
    seam, scheduled = None, {}
    if after and (earlier := store.round(after)) and (body := store.record(after, "clearing")):
        clearing = Clearing.model_validate_json(body)
        known_at = earlier.started_at or earlier.created_at
        seam = Seam.of(after, clearing.horizon.span, known_at, start)
        scheduled = {unit.row: seam.value(unit.p_mw[seam.period]) for unit in clearing.units}
    filed, values = case.config.thermal.initial_mw, {}
    for row, low, high in zip(
        (units.row + 1).tolist(), units.p_min_mw, units.p_max_mw, strict=True
    ):
        own = newer_reading(told[str(row)], start, seam) or scheduled.get(row)
        own = own or StartingValue(value=filed[row - 1] if filed else None, source="file")
        if own.value is not None:
            own.value = float(np.clip(own.value, min(low, 0), max(high, 0)))
        values[str(row)] = own
    return values
