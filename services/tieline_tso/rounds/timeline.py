"""Rolling rounds laid end to end: what was applied, and what is planned."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from tieline.client import Round, Timeline
from tieline.grid import Outage, Span
from tieline_service.history import Dated, Found, covering, rounds_near
from tieline_service.problems import found
from tieline_tso.inputs.fallbacks import flowing_mw
from tieline_tso.store import TsoStore

_LOOK_BACK_S = 86_400


def timeline_up_to(store: TsoStore, round_id: str, outages: Iterable[Outage]) -> Timeline:
    """A round's own periods, after up to a day of those that earlier rounds covered."""
    latest = found(store.round(round_id), "such round")
    planned = found(
        latest.horizon if latest.phase == "done" and not latest.error else None,
        "dispatch in that round",
    ).span
    back = _LOOK_BACK_S // planned.step_s
    before = planned.part(-back, back)
    near, read = (
        rounds_near(store, planned.part(-back, back + planned.periods), round_id),
        cache(store.round),
    )

    def cleared(round_id: str) -> Round | None:
        done = read(round_id)
        return done if done and done.total_cost is not None else None

    covered = [one.periods.argmax() for one in covering(near, before, cleared, np.ones(back, bool))]
    back -= int(min(covered, default=back))
    return timeline_of(planned.part(-back, back + planned.periods), back, near, cleared, outages)


def timeline_of(
    span: Span,
    applied_periods: int,
    newest_first: Sequence[Dated],
    read: Callable[[str], Round | None],
    outages: Iterable[Outage],
) -> Timeline:
    """`read` gives a round by its id, or None if it has no dispatch."""
    applied = list(covering(newest_first, span, read, np.ones(span.periods, bool)))
    first = covering(reversed(newest_first), span, read, np.ones(span.periods, bool))
    tie_mw, first_mw = _ties_mw(applied, span), _ties_mw(first, span)
    ids = np.full(span.periods, None)
    held: dict[str, list[int]] = {dso: [] for dso in tie_mw}
    for one in applied:
        ids[one.periods] = one.round_id
        for dso, progress in one.held.dsos.items():
            if progress.state == "held":
                held[dso] += np.flatnonzero(one.periods).tolist()
    return Timeline(
        **span._asdict(),
        applied_periods=applied_periods,
        round_ids=ids.tolist(),
        tie_mw=tie_mw,
        first_planned_mw={dso: first_mw.get(dso, [None] * span.periods) for dso in tie_mw},
        held_periods={dso: sorted(held[dso]) for dso in tie_mw},
        outages=[outage for outage in outages if span.touching(outage.start, outage.end).any()],
    )


def _ties_mw(rounds: Iterable[Found[Round]], span: Span) -> dict[str, list[float | None]]:
    """Each tie's flow, from the round that covers each period."""
    ties_mw: dict[str, list[float | None]] = {}
    for one in rounds:
        periods, places = np.flatnonzero(one.periods).tolist(), one.places(span)
        for dso in one.held.dsos:
            flowing, tie_mw = (
                flowing_mw(one.held, dso),
                ties_mw.setdefault(dso, [None] * span.periods),
            )
            for t, place in zip(periods, places, strict=True):
                tie_mw[t] = flowing[place]
    return ties_mw
