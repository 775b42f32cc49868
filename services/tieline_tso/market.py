"""Clearing when some DSOs have no usable offer."""

import logging

from tieline.client import Fault
from tieline.errors import InfeasibleError, TielineError
from tieline.grid import TsoCase
from tieline.protocol import Offer
from tieline_tso.model import Clearing, Outcome, clear, independent_dispatch

log = logging.getLogger(__name__)


def clear_what_fits(case: TsoCase, offers: dict[str, Offer]) -> tuple[Clearing, dict[str, Fault]]:
    """Clear all offers if the grid can take them, and otherwise set aside those that it cannot.

    Halving finds each such offer in a few solves. If the grid fails with no offer at all, the
    fault is its own, and the first error stands.
    """

    def cleared(dsos: list[str]) -> Clearing:
        return clear(case, {dso: offers[dso] for dso in dsos})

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
    try:
        return independent_dispatch(case, offers)
    except TielineError as error:
        log.warning("there is no independent dispatch", extra={"cause": error})
        return None
