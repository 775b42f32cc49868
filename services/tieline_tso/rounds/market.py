"""Clearing when some DSOs have no usable offer, or cannot meet their order."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np

from tieline.arrays import Bools
from tieline.client import DsoProgress, Fault
from tieline.client.resources import Basis
from tieline.errors import InfeasibleError, TielineError
from tieline.grid import TsoCase
from tieline.grid.problems import listed
from tieline.lp.offers import CompactOffer
from tieline_tso.model import (
    Availability,
    Clearing,
    Outcome,
    clear,
    cut_off_ties,
    independent_dispatch,
)
from tieline_tso.rounds.setting import Fallback, Setting

log = logging.getLogger(__name__)

_NOTICEABLE_MW = 1e-3


def clear_what_fits(
    case: TsoCase, offers: dict[str, CompactOffer], fallback: Callable[[str], Fallback]
) -> tuple[Clearing, dict[str, Fault]]:
    """Clear all offers if the grid can take them, and otherwise set aside those that it cannot.

    Halving finds each such offer in a few solves. If the grid fails with no offer at all, the
    fault is its own, and the first error stands. The tie of a DSO that made no offer may overload
    the grid.
    """

    def cleared(dsos: list[str], *, explains: bool) -> Clearing:
        taken = {dso: offers[dso] for dso in dsos}
        held = {k.id: fallback(k.id).tie_mw for k in case.config.dso if k.id not in taken}
        return clear(case, taken, held, unstoppable=held.keys() - offers, explains=explains)

    with suppress(TielineError):
        return cleared(list(offers), explains=False), {}
    try:
        best = cleared([], explains=False)
    except TielineError:
        return cleared(list(offers), explains=True), {}
    taken: list[str] = []
    set_aside: dict[str, Fault] = {}
    groups = [list(offers)]
    while groups:
        group = groups.pop()
        try:
            best = cleared(taken + group, explains=len(group) == 1)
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


def redispatch(
    case: Callable[[], TsoCase], ordered: Clearing, shortfall_mw: Mapping[str, list[float]]
) -> Clearing:
    """The TSO's own units again, around what will really flow. The orders and prices stand."""
    flowing_mw = {
        dso: np.add(mw, shortfall_mw.get(dso, 0.0)).tolist() for dso, mw in ordered.tie_mw.items()
    }
    try:
        grid = case()
        again = clear(grid, {}, flowing_mw, unstoppable={*shortfall_mw, *ordered.held})
    except TielineError as error:
        warning = f"the TSO's units could not be dispatched again around the shortfall: {error}"
        return ordered.model_copy(update={"warnings": [*ordered.warnings, warning]})
    standing = ("tie_mw", "tie_prices", "prices", "promised_usd", "points")
    keys = {key: getattr(ordered, key) for key in standing} | {"shortfall_mw": dict(shortfall_mw)}
    keys["warnings"] = [*again.warnings, *_beyond_tie_limits(grid, flowing_mw)]
    return again.model_copy(update=keys)


def independent(case: TsoCase, offers: dict[str, CompactOffer]) -> Outcome | None:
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


def warnings(
    setting: Setting,
    clearing: Clearing,
    dsos: dict[str, DsoProgress],
    fallback: Callable[[str], Fallback],
) -> list[str]:
    """What an operator must know of a dispatch that its figures do not show."""
    case = setting.case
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
    for dso in clearing.held:
        differ_mw = np.abs(np.subtract(fallback(dso).tie_mw, clearing.tie_mw[dso]))
        if differ_mw.max() > _NOTICEABLE_MW:
            lines.append(
                f"the two sides differ by up to {differ_mw.max():,.2f} MW in period "
                f"{_periods(differ_mw > _NOTICEABLE_MW)}: outages cut the tie of {dso} off, but it "
                "is held, and its DERs still follow their last schedule"
            )
    lines += [*_beyond_tie_limits(case, clearing.tie_mw), *clearing.warnings]
    unused = ((row, began.note) for row, began in setting.starting.items() if began.note)
    return lines + [f"generator {row}: {note}, and was not used" for row, note in unused]


def _beyond_tie_limits(case: TsoCase, tie_mw: Mapping[str, list[float]]) -> Iterator[str]:
    for link in case.config.dso:
        flow_mw = np.array(tie_mw[link.id])
        for verb, mw, limit_mw in (
            ("imports", flow_mw, link.import_mw),
            ("exports", -flow_mw, link.export_mw),
        ):
            if (is_beyond := mw > limit_mw + _NOTICEABLE_MW).any():
                yield (
                    f"the tie of {link.id} is overloaded in period {_periods(is_beyond)}: it "
                    f"{verb} up to {mw.max():,.2f} MW, and its limit is {limit_mw:g} MW"
                )


def _periods(flags: Bools) -> str:
    return listed((np.flatnonzero(flags) + 1).tolist())
