"""Step 3: the TSO's one LP over the offers, and the same LP with the ties held."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InfeasibleError
from tieline.grid import TsoCase
from tieline.grid.problems import listed
from tieline.lp import Expression, Program, SolverError, add_offers, solve_mixed
from tieline.lp.offers import AnyOffer
from tieline.protocol import Independent
from tieline_tso.model.assessment import assess
from tieline_tso.model.diagnosis import why_infeasible
from tieline_tso.model.flows import Flows
from tieline_tso.model.given import Given, Schedules, cut_off_ties
from tieline_tso.model.losses import with_losses
from tieline_tso.model.report import Solved, report, tie_prices
from tieline_tso.model.results import Clearing, Outcome
from tieline_tso.model.settlement import outcome
from tieline_tso.model.transmission import Transmission

MANY_OFFERS = 30  # From about this many on, decomposition is quicker than one LP.
_OVERLOAD_OVER_SHEDDING = 10  # A line's limit comes before firm load, and the balance before that.
_NOTICEABLE_MW = 1e-4


class _Cleared(NamedTuple):
    solved: Solved
    tie_mw: Expression
    points: list[dict[str, float]]  # of each offer, by coordinate
    relief_mw: Floats | None = None  # by period and DSO, how far its tie was moved


def clear(
    case: TsoCase,
    offers: Mapping[str, AnyOffer],
    held: Schedules | None = None,
    unstoppable: Collection[str] = (),
    *,
    explains: bool = True,
) -> Clearing:
    """The cheapest dispatch over the offers, by DSO, each of which has passed `check_offer`.

    A DSO without an offer is held at its schedule in `held`, or else at its `fallback_mw`. If
    the grid cannot carry the ties of those in `unstoppable`, it is overloaded as little as it can
    be, and the clearing warns of that. With `explains`, an `InfeasibleError` says why.
    """
    given, warnings = Given.of(case, offers, held), []
    cleared, last = _with_losses(given, _cheapest)
    # Those ties are to blame only if the grid could run with them elsewhere.
    if not cleared and unstoppable and (moved := _eased(last, unstoppable, overloading=False)):
        overloading = partial(_eased, dsos=unstoppable, overloading=True)
        cleared = _with_losses(given, overloading)[0] or moved
        warnings = list(_overloads_in_words(_reported(given, cleared), moved, cleared))
    if not cleared:
        raise InfeasibleError(why_infeasible(last) if explains else "the grid has no dispatch")
    clearing, solved = _reported(given, cleared), cleared.solved
    security = assess(case, solved.flow, solved.flow_mw, clearing.overload_usd)
    return clearing.model_copy(update={"warnings": warnings, "security": security})


def _with_losses(
    given: Given, solve: Callable[[Given], _Cleared | None]
) -> tuple[_Cleared | None, Given]:
    """The solution, and the problem that was solved last."""
    tried: list[Given] = []

    def at(losses_mw: Floats | float) -> _Cleared | None:
        tried.append(given._replace(losses_mw=losses_mw))
        return solve(tried[-1])

    return with_losses(given.case, at, lambda cleared: cleared.solved.flow_mw), tried[-1]


def _cheapest(given: Given) -> _Cleared | None:
    return (len(given.offers) >= MANY_OFFERS and _mixed(given)) or _whole(given)


def _reported(given: Given, cleared: _Cleared) -> Clearing:
    (solved, tie_mw, named, _), offers = cleared, given.offers
    points = {
        dso: [[point[name] for name in names] for names in offers[dso].leading]
        for dso, point in zip(offers, named, strict=True)
    }
    promised_usd = {dso: sum(point[1] for point in of_dso) for dso, of_dso in points.items()}
    return report(solved, solved.solution[tie_mw], promised_usd, points)


def _whole(given: Given) -> _Cleared | None:
    """One LP with every offer in it."""
    program = Program(given.case.profiles.periods)
    point = add_offers(program, list(given.offers.values()))
    tie_mw = given.all_ties(point.tie_mw)
    grid, flow = add_grid(program, given.case, tie_mw, given.losses_mw)
    program.minimise(grid.usd, point.cost_usd)
    if (solution := program.solve()) is None:
        return None
    solved = Solved(given.case, grid, flow, solution, given.losses_mw)
    return _Cleared(solved, tie_mw, point.at(solution))


def _eased(given: Given, dsos: Collection[str], *, overloading: bool) -> _Cleared | None:
    """The same LP, in which these held ties move and maybe lines are overloaded, at high prices."""
    case, links = given.case, given.case.config.dso
    program = Program(case.profiles.periods)
    point = add_offers(program, list(given.offers.values()))
    tie_mw = given.all_ties(point.tie_mw)
    can_move = np.array([link.id in dsos for link in links]) & ~cut_off_ties(case)
    up_mw = program.slacks(can_move * ([link.import_mw for link in links] - given.held_mw))
    down_mw = program.slacks(can_move * ([link.export_mw for link in links] + given.held_mw))
    grid = Transmission(program, case, tie_mw + up_mw - down_mw, given.losses_mw)
    shedding_usd = (
        max(case.config.load.shed_cost, case.config.security.overload_cost, 1000.0)
        * case.profiles.period_hours
    )
    overload_usd = _OVERLOAD_OVER_SHEDDING * shedding_usd
    flow = Flows(program, grid, overload_usd * overloading)
    relief_usd = (up_mw + down_mw) * (_OVERLOAD_OVER_SHEDDING * overload_usd)
    program.minimise(grid.usd, point.cost_usd, relief_usd)
    if (solution := program.solve()) is None:
        return None
    solved = Solved(case, grid, flow, solution, given.losses_mw)
    return _Cleared(solved, tie_mw, point.at(solution), solution[up_mw - down_mw])


def _overloads_in_words(clearing: Clearing, moved: _Cleared, overloaded: _Cleared) -> Iterator[str]:
    assert moved.relief_mw is not None and overloaded.relief_mw is not None
    to_blame = np.abs(moved.relief_mw).max(axis=0) > _NOTICEABLE_MW
    ties = "the tie of " + " and ".join(np.array([*clearing.tie_mw])[to_blame])
    lines = [line for line in clearing.lines if line.overload_mw]
    for line in lines:
        overload_mw = np.array(line.overload_mw)
        yield (
            f"{ties} cannot be moved, and overloads branch {line.row} (bus {line.from_bus} to "
            f"{line.to_bus}) by up to {overload_mw.max():,.2f} MW in period "
            f"{listed((np.flatnonzero(overload_mw) + 1).tolist())}"
        )
    unbalanced_mw = np.abs(overloaded.relief_mw).sum(axis=1)
    if periods := (np.flatnonzero(unbalanced_mw > _NOTICEABLE_MW) + 1).tolist():
        yield (
            f"{ties} cannot be moved, and leaves the grid out of balance by up to "
            f"{unbalanced_mw.max():,.2f} MW in period {listed(periods)}"
        )
    elif not lines:
        yield f"{ties} cannot be moved, and breaks an angle limit"


def _mixed(given: Given) -> _Cleared | None:
    """The same optimum by decomposition, from the prices with each DSO on its own."""
    case, offers = given.case, list(given.offers.values())
    periods, hours = case.profiles.periods, case.profiles.period_hours
    alone_mw = np.transpose(
        [o.independent.tie_mw if o.independent else [0] * periods for o in offers]
    )
    program = Program(periods)
    ordered_mw = program.variables(len(offers), alone_mw, alone_mw)
    tie_mw = given.all_ties(ordered_mw)
    grid, flow = add_grid(program, case, tie_mw, given.losses_mw)
    program.minimise(grid.usd)
    usd_per_mw = np.full((len(offers), periods), case.config.exchange_price * hours)
    with suppress(SolverError):
        if alone := program.solve():
            prices = tie_prices(case, flow.nodal_prices_usd(alone))
            usd_per_mw = np.array([prices[dso] for dso in given.offers])
        if mixed := solve_mixed(program, ordered_mw, offers, usd_per_mw):
            solved = Solved(case, grid, flow, mixed.solution, given.losses_mw)
            return _Cleared(solved, tie_mw, mixed.points)
    return None


def add_grid(
    program: Program, case: TsoCase, tie_mw: Expression, losses_mw: Floats | float = 0.0
) -> tuple[Transmission, Flows]:
    """Write the transmission grid into a program, with its network eliminated."""
    grid = Transmission(program, case, tie_mw, losses_mw)
    return grid, Flows(program, grid)


def independent_dispatch(
    case: TsoCase, offers: Mapping[str, AnyOffer], held: Schedules | None = None
) -> Outcome | None:
    """M2, from the independent schedule in each offer. None if M2 is infeasible."""
    return serve_independent(case, {dso: offer.independent for dso, offer in offers.items()}, held)


def serve_independent(
    case: TsoCase, plans: Mapping[str, Independent | None], held: Schedules | None = None
) -> Outcome | None:
    """M2: the TSO serves what each DSO would import on its own. None if either side cannot."""
    alone = {dso: plan for dso, plan in plans.items() if plan}
    cut_off = dict(zip((link.id for link in case.config.dso), cut_off_ties(case).T, strict=True))
    if len(alone) < len(plans) or any(cut_off[dso] @ alone[dso].tie_mw > 0 for dso in alone):
        return None
    given = Given.of(case, {}, {**(held or {}), **{d: a.tie_mw for d, a in alone.items()}})
    if not (cleared := _with_losses(given, _whole)[0]):
        return None
    clearing = _reported(given, cleared)
    totals = {dso: plan.totals for dso, plan in alone.items()}
    return outcome(clearing, totals, sum(part.total_cost for part in totals.values()), None)
