"""The output from which each thermal unit starts a round."""

from datetime import datetime
from functools import cache, partial

import numpy as np

from tieline.client import Round, StartingValue
from tieline.grid import Span, TsoCase
from tieline_service.history import rounds_near
from tieline_service.measurements import Measurements
from tieline_service.starting import STARTING, MeasuredState, Track, scheduled_value, starting_value
from tieline_tso.model import Clearing
from tieline_tso.store import TsoStore

_LOOK_BACK_S = 86_400


def starting_values(
    case: TsoCase, after: str | None, store: TsoStore, measurements: Measurements
) -> dict[str, StartingValue]:
    """By row, from 1. Each lies within what its unit can give now."""
    units, span, output = case.network.generators, case.profiles.horizon, MeasuredState()
    told, in_force = measurements.by_unit(span.start), cache(partial(_in_force, store, span))
    followed = _tracks(store, _followed(store, after, span.start), span.start)
    filed, values = case.config.thermal.initial_mw, {}
    for row, low, high in zip(
        (units.row + 1).tolist(), units.p_min_mw, units.p_max_mw, strict=True
    ):
        before, readings = followed.get(row), told[str(row)]
        began = scheduled_value(before, span.start, output) if before else None
        began = began or StartingValue(value=filed[row - 1] if filed else None, source="file")
        if readings:
            began = starting_value(
                readings,
                span.start,
                output,
                otherwise=began,
                before=before or in_force(span.start).get(row),
                track_at=lambda time, row=row: in_force(time).get(row),  # type: ignore[misc]
            )
        if began.value is not None:
            began.value = float(np.clip(began.value, min(low, 0), max(high, 0)))
        values[str(row)] = began
    return values


def _followed(store: TsoStore, after: str | None, start: datetime) -> Round | None:
    """The round in `after`. If that has failed or starts later, the one that it followed."""
    found = None
    while after and (earlier := store.round(after)):
        if earlier.horizon and store.record(after, "clearing"):
            found = earlier
            if earlier.horizon.span.position(start) >= 0:
                break
        after = earlier.request.after
    return found


def _in_force(store: TsoStore, span: Span, time: datetime) -> dict[int, Track]:
    """Of the latest round that began in the day before a time, and best of one that reaches it."""
    back = _LOOK_BACK_S // span.step_s
    near = [
        dated for dated in rounds_near(store, span.part(-back, back)) if dated[1].position(time) > 0
    ]
    for round_id, _ in sorted(near, key=lambda dated: dated[1].position(time) > dated[1].periods):
        if tracks := _tracks(store, store.round(round_id), time):
            return tracks
    return {}


def _tracks(store: TsoStore, earlier: Round | None, until: datetime) -> dict[int, Track]:
    """By row. There are none unless the round was cleared."""
    if not (earlier and (body := store.record(earlier.id, "clearing"))):
        return {}
    clearing, known_at = (
        Clearing.model_validate_json(body),
        earlier.started_at or earlier.created_at,
    )
    initial = STARTING.validate_json(store.record(earlier.id, "starting") or "{}")
    span = clearing.horizon.span
    has_ended = span.position(until) > span.periods
    return {
        unit.row: Track(
            earlier.id,
            span,
            known_at,
            "end-state" if has_ended else "schedule",
            initial.get(str(unit.row)),
            unit.p_mw,
        )
        for unit in clearing.units
    }
