"""Step 3: the TSO's one LP over the offers, and the same LP with the ties held."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.errors import InfeasibleError, InputError
from tieline.grid import TsoCase
from tieline.grid.case.validation import unsupplied_islands
from tieline.grid.problems import listed
from tieline.lp import (
    RAMP,
    Expression,
    Program,
    SolverError,
    add_offers,
    explain,
    placement,
    solve_mixed,
)
from tieline.protocol import Horizon, Independent, Offer
from tieline_tso.model.availability import Availability
from tieline_tso.model.flows import Flows
from tieline_tso.model.network import ANGLE, BALANCE, RATING
from tieline_tso.model.report import Solved, report, tie_prices
from tieline_tso.model.results import Clearing, Outcome
from tieline_tso.model.settlement import outcome
from tieline_tso.model.transmission import Transmission

Schedules = Mapping[str, Sequence[float]]

MANY_OFFERS = 30  # From about this many on, decomposition is quicker than one LP.
_OVERLOAD_OVER_SHEDDING = 10  # A line's limit comes before firm load, and the balance before that.
_NOTICEABLE_MW = 1e-4
_WORDING = {
    RATING: ("a line rating cannot be met",) * 2,
    ANGLE: ("an angle limit cannot be met",) * 2,
    RAMP: ("a ramp limit cannot be met",) * 2,
    BALANCE: (
        "the power balance cannot be met: the least supply exceeds the demand",
        "the power balance cannot be met: the demand exceeds all supply and shedding",
    ),
}
_WIDER_OFFERS = (
    "only linear exact offers with per-bus shedding are sure to hold a feeder's whole range"
)


class _Given(NamedTuple):
    case: TsoCase
    offers: dict[str, Offer]  # in the order of the case
    held_mw: Floats

    def all_ties(self, ordered_mw: Expression) -> Expression:
        """The power of every tie, from that of the DSOs with an offer."""
        dsos = self.case.config.dso
        places = [k for k, link in enumerate(dsos) if link.id in self.offers]
        placed: Expression = ordered_mw @ placement(places, len(dsos))
        return placed + self.held_mw


class _Cleared(NamedTuple):
    solved: Solved
    tie_mw: Expression
    points: list[dict[str, float]]  # of each offer, by coordinate
    relief_mw: Floats | None = None  # by period and DSO, how far its tie was moved


def clear(
    case: TsoCase,
    offers: Mapping[str, Offer],
    held: Schedules | None = None,
    unstoppable: Collection[str] = (),
) -> Clearing:
    """The cheapest dispatch over the offers, by DSO, each of which has passed `check_offer`.

    A DSO without an offer is held at its schedule in `held`, or else at its `fallback_mw`. If
    the grid cannot carry the ties of those in `unstoppable`, it is overloaded as little as it can
    be, and the clearing warns of that.
    """
    horizon, dsos = Horizon.of(case.profiles), [link.id for link in case.config.dso]
    for dso, offer in offers.items():
        if dso not in dsos:
            raise InputError(f"the TSO has no DSO named {dso!r}")
        offer.horizon.require_same(horizon, f"the offer of {dso}", "the TSO")
    ordered = [dso for dso in dsos if dso in offers]
    given = _Given(case, {dso: offers[dso] for dso in ordered}, held_mw(case, ordered, held or {}))
    try:
        return _reported(given, (len(ordered) >= MANY_OFFERS and _mixed(given)) or _whole(given))
    except InfeasibleError:
        # Those ties are to blame only if the grid could run with them elsewhere.
        if not (unstoppable and (moved := _eased(given, unstoppable, overloading=False))):
            raise
    overloaded = _eased(given, unstoppable, overloading=True) or moved
    clearing = _reported(given, overloaded)
    warnings = list(_overloads_in_words(clearing, moved, overloaded))
    return clearing.model_copy(update={"warnings": warnings})


def _reported(given: _Given, cleared: _Cleared) -> Clearing:
    (solved, tie_mw, named, _), offers = cleared, given.offers
    points = {
        dso: [[point[name] for name in block.coordinates[:3]] for block in offers[dso].blocks]
        for dso, point in zip(offers, named, strict=True)
    }
    promised_usd = {dso: sum(point[1] for point in of_dso) for dso, of_dso in points.items()}
    return report(solved, solved.solution[tie_mw], promised_usd, points)


def _whole(given: _Given) -> _Cleared:
    """One LP with every offer in it."""
    program = Program(given.case.profiles.periods)
    point = add_offers(program, list(given.offers.values()))
    tie_mw = given.all_ties(point.tie_mw)
    grid, flow = add_grid(program, given.case, tie_mw)
    program.minimise(grid.costs.usd, point.cost_usd)
    if (solution := program.solve()) is None:
        error = explain(program, "the transmission grid", _WORDING)
        hints = unsupplied_islands(given.case) + grid.available.islands_in_words()
        hints = hints or [_WIDER_OFFERS] * bool(given.offers)
        raise InfeasibleError("; ".join([str(error), *hints]))
    return _Cleared(Solved(given.case, grid, flow, solution), tie_mw, point.at(solution))


def _eased(given: _Given, dsos: Collection[str], *, overloading: bool) -> _Cleared | None:
    """The same LP, in which these held ties move and maybe lines are overloaded, at high prices."""
    case, links = given.case, given.case.config.dso
    program = Program(case.profiles.periods)
    point = add_offers(program, list(given.offers.values()))
    tie_mw = given.all_ties(point.tie_mw)
    can_move = np.array([link.id in dsos for link in links]) & ~cut_off_ties(case)
    up_mw = program.slacks(can_move * ([link.import_mw for link in links] - given.held_mw))
    down_mw = program.slacks(can_move * ([link.export_mw for link in links] + given.held_mw))
    grid = Transmission(program, case, tie_mw + up_mw - down_mw)
    shedding_usd = max(case.config.load.shed_cost, 1000.0) * case.profiles.period_hours
    overload_usd = _OVERLOAD_OVER_SHEDDING * shedding_usd
    flow = Flows(program, grid, overload_usd * overloading)
    relief_usd = (up_mw + down_mw) * (_OVERLOAD_OVER_SHEDDING * overload_usd)
    program.minimise(grid.costs.usd, point.cost_usd, relief_usd)
    if (solution := program.solve()) is None:
        return None
    solved = Solved(case, grid, flow, solution)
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


def _mixed(given: _Given) -> _Cleared | None:
    """The same optimum by decomposition, from the prices with each DSO on its own."""
    case, offers = given.case, list(given.offers.values())
    periods, hours = case.profiles.periods, case.profiles.period_hours
    alone_mw = np.transpose(
        [o.independent.tie_mw if o.independent else [0] * periods for o in offers]
    )
    program = Program(periods)
    ordered_mw = program.variables(len(offers), alone_mw, alone_mw)
    tie_mw = given.all_ties(ordered_mw)
    grid, flow = add_grid(program, case, tie_mw)
    program.minimise(grid.costs.usd)
    usd_per_mw = np.full((len(offers), periods), case.config.exchange_price * hours)
    with suppress(SolverError):
        if alone := program.solve():
            prices = tie_prices(case, flow.nodal_prices_usd(alone))
            usd_per_mw = np.array([prices[dso] for dso in given.offers])
        if mixed := solve_mixed(program, ordered_mw, offers, usd_per_mw):
            return _Cleared(Solved(case, grid, flow, mixed.solution), tie_mw, mixed.points)
    return None


def add_grid(program: Program, case: TsoCase, tie_mw: Expression) -> tuple[Transmission, Flows]:
    """Write the transmission grid into a program, with its network eliminated."""
    grid = Transmission(program, case, tie_mw)
    return grid, Flows(program, grid)


def independent_dispatch(
    case: TsoCase, offers: Mapping[str, Offer], held: Schedules | None = None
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
    try:
        clearing = clear(case, {}, {**(held or {}), **{d: a.tie_mw for d, a in alone.items()}})
    except InfeasibleError:
        return None
    totals = {dso: plan.totals for dso, plan in alone.items()}
    return outcome(clearing, totals, sum(part.total_cost for part in totals.values()), None)


def held_mw(case: TsoCase, ordered: list[str], held: Schedules) -> Floats:
    """The fixed tie schedules, with zeros for the DSOs that are ordered, or are cut off."""
    periods = case.profiles.periods
    fixed = np.zeros((periods, len(case.config.dso)))
    for k, link in enumerate(case.config.dso):
        if link.id not in ordered:
            schedule = held.get(link.id, link.fallback_schedule_mw(periods))
            if len(schedule) != periods:
                cause = f"has {len(schedule)} values for {periods} periods"
                raise InputError(f"the schedule at which {link.id} is held {cause}")
            fixed[:, k] = schedule
    return np.where(cut_off_ties(case), 0.0, fixed)


def cut_off_ties(case: TsoCase) -> Bools:
    """By period and DSO: whether outages cut its tie off from the grid."""
    buses = [case.network.bus_index(link.bus) for link in case.config.dso]
    return Availability(case).cut_off[:, buses]
