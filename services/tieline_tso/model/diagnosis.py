"""Why a round cannot be cleared: which line or unit, by how much, when, and what would cure it.

The limits of one kind are relaxed as little as will do. Each cure named has been tried.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid import TsoCase
from tieline.grid.case.validation import unsupplied_islands
from tieline.grid.problems import listed
from tieline.lp import Program, add_offers
from tieline_tso.model.availability import Availability
from tieline_tso.model.flows import Flows, Loading
from tieline_tso.model.given import Given, cut_off_ties
from tieline_tso.model.transmission import Transmission

_SUBJECT = "the transmission grid has no feasible dispatch"
_WIDER_OFFERS = " (only linear exact offers with per-bus shedding are sure to hold all it can do)"
_NOTICEABLE = 1e-4  # of the largest breach
_MOST_OUTAGES_TRIED = 8


class Relaxed(Flag):
    NOTHING = 0
    BRANCHES = auto()
    RAMPS = auto()
    BALANCE = auto()
    TIES = auto()
    SHEDDING = auto()


class _Breaches(NamedTuple):
    """By period and item, in MW. `lacking_mw` is negative at a bus that has power left over."""

    loading: Loading
    beyond_ramps_mw: Floats
    lacking_mw: Floats
    moved_mw: Floats
    shed_mw: Floats
    output_mw: Floats


class _Finding(NamedTuple):
    period: int
    amount: float
    kind: str
    what: str
    cure: str


def why_infeasible(given: Given) -> str:
    case, every = given.case, Relaxed.BRANCHES | Relaxed.RAMPS | Relaxed.BALANCE
    breaches = next(
        filter(None, (_least_breaches(given, kinds) for kinds in (*every, every))), None
    )
    if not breaches or not (findings := list(_findings(case, breaches))):
        return f"{_SUBJECT}: its limits contradict each other"
    largest = max(finding.amount for finding in findings)
    findings = [finding for finding in findings if finding.amount >= _NOTICEABLE * largest]
    first = min(findings, key=lambda finding: (finding.period, -finding.amount))
    worst = max(findings, key=lambda finding: finding.amount)
    periods = sorted({finding.period + 1 for finding in findings})

    def at(finding: _Finding) -> str:
        return f"{case.profiles.starts[finding.period].isoformat()} {finding.what}"

    text = f"{_SUBJECT} in period {first.period + 1} of {case.profiles.periods}: {first.kind}"
    text = "; ".join([text, *unsupplied_islands(case), *Availability(case).islands_in_words()])
    text += f". At {at(first)}."
    if worst is not first:
        text += f" The worst is at {at(worst)}."
    if len(periods) > 1:
        text += f" Limits are broken in period {listed(periods)}."
    by_item = {
        finding.cure.rpartition(" by ")[0]: finding
        for finding in sorted(findings, key=lambda f: f.amount)
    }
    direct = " and ".join(finding.cure for finding in [*by_item.values()][::-1][:4])
    direct += f" and {len(by_item) - 4} more such changes" * (len(by_item) > 4)
    return f"{text} Any one of these would cure it: {'; '.join([*_other_cures(given), direct])}."


def _least_breaches(given: Given, relaxed: Relaxed) -> _Breaches | None:
    """Later breaches cost a little less, so that none is blamed on a period before it must be."""
    case, program = given.case.with_n_minus_1(False), Program(given.case.profiles.periods)
    network, links, periods = case.network, case.config.dso, program.periods
    if Relaxed.SHEDDING in relaxed:
        case = _with(case, load=case.config.load.model_copy(update={"shed_limit": 1.0}))

    def both_ways(kind: Relaxed, items: int, where: Any = True) -> list[Any]:
        upper = np.where(np.broadcast_to(where, (periods, items)) & (kind in relaxed), np.inf, 0)
        return [program.slacks(upper) for _ in range(2)]

    ramps = both_ways(Relaxed.RAMPS, len(network.generators))
    balance = both_ways(Relaxed.BALANCE, len(network.buses))
    moves = both_ways(Relaxed.TIES, len(links), ~cut_off_ties(case))
    moved_mw, lacking_mw, beyond_ramps_mw = (up - down for up, down in (moves, balance, ramps))
    tie_mw = given.all_ties(add_offers(program, list(given.offers.values())).tie_mw) + moved_mw
    if Relaxed.TIES in relaxed:
        program.require("tie", tie_mw, [-k.export_mw for k in links], [k.import_mw for k in links])
    grid = Transmission(program, case, tie_mw, given.losses_mw - lacking_mw, beyond_ramps_mw)
    flows = Flows(program, grid, overload_usd=float(Relaxed.BRANCHES in relaxed))
    shed_mw = grid.shed_mw * (Relaxed.SHEDDING in relaxed)
    earliness = 2 - np.arange(periods)[:, None] / periods
    program.minimise(*(mw * earliness for mw in (*ramps, *balance, *moves, shed_mw)))
    if (solution := program.solve()) is None:
        return None
    parts = (beyond_ramps_mw, lacking_mw, moved_mw, shed_mw, grid.output_mw)
    return _Breaches(flows.loading(solution), *(solution[part] for part in parts))


def _findings(case: TsoCase, breaches: _Breaches) -> Iterator[_Finding]:
    branches, units, numbers = (
        case.network.branches,
        case.network.generators,
        case.network.buses.number,
    )
    flow_mw, _, beyond_deg = breaches.loading
    limit_mw = np.minimum(branches.rating_mva, Availability(case).branch_mw)

    def branch(k: int) -> str:
        start, end = numbers[branches.from_bus[k]], numbers[branches.to_bus[k]]
        return f"branch {branches.row[k] + 1} (bus {start} to {end})"

    def unit(k: int) -> str:
        return f"generator {units.row[k] + 1} (bus {numbers[units.bus[k]]})"

    for t, k, mw in _cells(np.abs(flow_mw) - limit_mw):
        what = f"{branch(k)} would carry {mw:,.2f} MW above its limit of {limit_mw[t, k]:,.6g} MW"
        cure = f"raise the rating of branch {branches.row[k] + 1} by {_up(mw)} MW"
        yield _Finding(t, mw, "a line rating cannot be met", what, cure)
    for t, k, deg in _cells(beyond_deg):
        cure = f"widen the angle limit of branch {branches.row[k] + 1} by {_up(deg)}°"
        what = f"{branch(k)} would be {deg:,.2f}° beyond its limit"
        yield _Finding(t, deg, "an angle limit cannot be met", what, cure)
    for t, k, mw in _cells(np.abs(breaches.beyond_ramps_mw)):
        verb = "rise" if breaches.beyond_ramps_mw[t, k] > 0 else "fall"
        what = f"{unit(k)} would have to {verb} {mw:,.2f} MW more than its ramp allows"
        cure = f"widen the ramp of generator {units.row[k] + 1} by {_up(mw)} MW a period"
        yield _Finding(t, mw, "a ramp limit cannot be met", what, cure)
    balance = "the power balance cannot be met: the"
    for t, _, mw in _cells(breaches.lacking_mw.clip(0).sum(axis=1, keepdims=True)):
        kind = f"{balance} demand exceeds all supply and shedding"
        yield _Finding(
            t, mw, kind, f"{mw:,.2f} MW are lacking", f"raise the supply by {_up(mw)} MW"
        )
    for t, _, mw in _cells(-breaches.lacking_mw.clip(max=0).sum(axis=1, keepdims=True)):
        what, output_mw = f"{mw:,.2f} MW are left over", breaches.output_mw[t]
        if output_mw.max(initial=0) > 0:
            what += f", while {unit(int(output_mw.argmax()))} still gives {output_mw.max():,.2f} MW"
        cure = f"lower the least supply by {_up(mw)} MW"
        yield _Finding(t, mw, f"{balance} least supply exceeds the demand", what, cure)


def _other_cures(given: Given) -> Iterator[str]:
    case = given.case
    for outage in Availability(case).outages[:_MOST_OUTAGES_TRIED]:
        rest = tuple(other for other in case.config.outage if other is not outage)
        if _least_breaches(given._replace(case=_with(case, outage=rest)), Relaxed.NOTHING):
            name = (
                f"generator {outage.generator}" if outage.generator else f"branch {outage.branch}"
            )
            yield f"withdraw the outage of {name} from {outage.start.isoformat()}"
    if case.config.load.shed_limit < 1 and (found := _least_breaches(given, Relaxed.SHEDDING)):
        most_mw = found.shed_mw.sum(axis=1).max()
        yield f"raise shed_limit under [load], to shed up to {_up(most_mw)} MW"
    if case.config.dso and (found := _least_breaches(given, Relaxed.TIES)):
        moved_mw = np.abs(found.moved_mw).max(axis=0)
        ties = [link.id for link, mw in zip(case.config.dso, moved_mw, strict=True) if mw > 1e-6]
        most_mw = _up(moved_mw.max())
        cure = f"move the tie of {listed(ties)} up to {most_mw} MW beyond its offer or fallback"
        yield cure + _WIDER_OFFERS * bool(given.offers.keys() & ties)


def _with(case: TsoCase, **keys: object) -> TsoCase:
    return replace(case, config=case.config.model_copy(update=keys))


def _cells(amounts: Floats) -> Iterator[tuple[int, int, float]]:
    for t, k in np.argwhere(amounts > 1e-8).tolist():
        yield t, k, float(amounts[t, k])


def _up(amount: float) -> str:
    """Rounded up, so that a change of this size is enough."""
    return f"{np.ceil(100 * amount - 1e-6) / 100:,.2f}"
