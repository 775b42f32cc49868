"""Clearing when some DSOs have no usable offer."""

import logging
from collections.abc import Callable, Collection

from tieline.client import DsoProgress, Fault
from tieline.client.resources import Basis
from tieline.errors import InfeasibleError, TielineError
from tieline.grid import TsoCase
from tieline.grid.problems import listed
from tieline.protocol import Offer
from tieline_tso.model import (
    Availability,
    Clearing,
    Outcome,
    clear,
    cut_off_ties,
    independent_dispatch,
)
from tieline_tso.setting import Fallback

log = logging.getLogger(__name__)


def clear_what_fits(
    case: TsoCase, offers: dict[str, Offer], fallback: Callable[[str], Fallback]
) -> tuple[Clearing, dict[str, Fault]]:
    """Clear all offers if the grid can take them, and otherwise set aside those that it cannot.

    Halving finds each such offer in a few solves. If the grid fails with no offer at all, the
    fault is its own, and the first error stands.
    """

    def cleared(dsos: list[str]) -> Clearing:
        taken = {dso: offers[dso] for dso in dsos}
        held = {k.id: fallback(k.id).tie_mw for k in case.config.dso if k.id not in taken}
        return clear(case, taken, held)

    try:
        return cleared(list(offers)), {}
    except TielineError as error:
        try:
            best = cleared([])
        except TielineError:
            raise error from None
    taken: list[str] = []
    set_aside: dict[str, Fault] = {}
    groups = [list(offers)]
    while groups:
        group = groups.pop()
        try:
            best = cleared(taken + group)
            taken += group
        except TielineError as error:
            if half := len(group) // 2:
                groups += [group[half:], group[:half]]
            else:
                set_aside[group[0]] = Fault(
                    kind="infeasible" if isinstance(error, InfeasibleError) else "malformed",
                    detail=f"the grid cannot be cleared with its offer: {error}",
                )
    return best, set_aside


def independent(case: TsoCase, offers: dict[str, Offer]) -> Outcome | None:
    """The yardstick for the saving. A round does not fail for the want of it."""
    if len(offers) < len(case.config.dso):
        return None
    try:
        return independent_dispatch(case, offers)
    except TielineError as error:
        log.warning("there is no independent dispatch", extra={"cause": error})
        return None


def held_at(
    case: TsoCase, held: Collection[str], fallback: Callable[[str], Fallback]
) -> dict[str, list[Basis]]:
    """What each held tie follows. One that an outage cuts off carries nothing."""
    if not held:
        return {}
    return {
        link.id: [
            "zero" if cut else basis
            for cut, basis in zip(cut_off, fallback(link.id).basis, strict=True)
        ]
        for link, cut_off in zip(case.config.dso, cut_off_ties(case).T, strict=True)
        if link.id in held
    }


def warnings(case: TsoCase, dsos: dict[str, DsoProgress]) -> list[str]:
    """What an operator must know of a dispatch that its figures do not show."""
    lines = [
        f"{text}; the island balances alone, and may shed all its load"
        for text in Availability(case).islands_in_words()
    ]
    for dso, progress in dsos.items():
        if periods := [t for t, basis in enumerate(progress.held_at or (), 1) if basis == "zero"]:
            lines.append(
                f"{dso} is held at 0 MW in period {listed(periods)}, so its load there is not in "
                "the dispatch"
            )
    return lines
