"""Tries a draft in its hardest periods, and says what to change where it has no dispatch."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

import numpy as np

from tieline.errors import TielineError
from tieline.grid import DsoCase, FederationCase, Span, TsoCase
from tieline_dso.model import TieLimits
from tieline_dso.model.full import FullModel
from tieline_dso.model.physics.base import Effort
from tieline_federation.central import solve_central

# By the words of the cause.
_REMEDIES = {
    "lower voltage": "raise voltage_pu or set voltage_range_pu under [tie], lower v_min_pu under "
    "[limits], or raise shed_limit under [load]",
    "upper voltage": "lower voltage_pu or set voltage_range_pu under [tie], or raise v_max_pu "
    "under [limits]",
    "rating": "raise shed_limit under [load], or the ratings in the network's file",
    "reactive": "raise reactive_mvar under [tie]",
    "import": "raise import_mw under [tie], and in tso.toml",
    "export": "raise export_mw under [tie], and in tso.toml",
    "unbalance": "raise max_unbalance under [limits]",
    "angle": "widen the angle limits in the network's file",
    "": "check the units of the network's loads and impedances, or lower scale under [load]",
}
_GRID_REMEDY = (
    "connect the feeders at stronger buses, change scale under [load], raise shed_limit in the "
    "DSOs' files, or give another grid with --tso"
)


def troubles(federation: FederationCase) -> list[str]:
    """One line for each operator that fails, with its file, the time, the cause and the remedy."""
    found = []
    for case in federation.dsos:
        if failed := _first_failure(case, partial(_try_feeder, case)):
            start, cause = failed
            remedy = next(text for words, text in _REMEDIES.items() if words in cause)
            found.append(f"{case.file}: in the round from {start.isoformat()}, {cause}; {remedy}")
    if not found and (
        failed := _first_failure(
            federation.tso, lambda span: solve_central(federation.window(span.start, span.periods))
        )
    ):
        start, cause = failed
        found.append(
            f"{federation.tso.file}: in the round from {start.isoformat()}, {cause}; {_GRID_REMEDY}"
        )
    return found


def _first_failure(
    case: DsoCase | TsoCase, attempt: Callable[[Span], object]
) -> tuple[datetime, str] | None:
    """A period that fails alone is tried again with its day, in which stores can help."""
    span = case.profiles.horizon
    for period in dict.fromkeys(_hardest(case)):
        start = case.profiles.starts[period]
        since_midnight = (3600 * start.hour + 60 * start.minute) // span.step_s
        midnight = case.profiles.starts[max(period - since_midnight, 0)]
        try:
            attempt(Span(start, 1, span.period_hours))
        except TielineError:
            try:
                attempt(case.calendar.window(midnight))
            except TielineError as error:
                return midnight, str(error)
    return None


def _hardest(case: DsoCase | TsoCase) -> Iterator[int]:
    """The periods of the most and the least load, and of the most that plants leave of it."""
    load_mw = case.total_load_mw
    plants_mw = sum(
        plant.capacity_mw * case.profiles[plant.profile] for plant in case.config.renewable
    )
    yield from (int(np.argmax(mw)) for mw in (load_mw - plants_mw, load_mw, -load_mw))


def _try_feeder(case: DsoCase, span: Span) -> None:
    case = case.over(span)
    full = FullModel(case, TieLimits.agreed(case, np.inf, np.inf))
    if full.best_at(0.0, effort=Effort.ROUGH) is None:
        raise full.per_bus.infeasibility()
