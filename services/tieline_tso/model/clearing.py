"""Step 3: the TSO's one LP over the offers, and the same LP with the ties held."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InfeasibleError, InputError
from tieline.grid import TsoCase
from tieline.lp import RAMP, Eliminated, Expression, Program, add_offers, explain, placement
from tieline.protocol import Horizon, Independent, Offer
from tieline_tso.model.network import ANGLE, BALANCE, RATING, TransmissionNetwork
from tieline_tso.model.report import Solved, report
from tieline_tso.model.results import Clearing, Outcome
from tieline_tso.model.settlement import outcome
from tieline_tso.model.transmission import Transmission

Schedules = Mapping[str, Sequence[float]]

_LIMITS_AT_A_TIME = 10  # in each period
_WORDING = {
    RATING: ("a line rating cannot be met",) * 2,
    ANGLE: ("an angle limit cannot be met",) * 2,
    RAMP: ("a ramp limit cannot be met",) * 2,
    BALANCE: (
        "the power balance cannot be met: the least supply exceeds the demand",
        "the power balance cannot be met: the demand exceeds all supply and shedding",
    ),
}
_WIDER_OFFERS = "only exact offers with per-bus shedding are sure to hold a feeder's whole range"


def clear(case: TsoCase, offers: Mapping[str, Offer], held: Schedules | None = None) -> Clearing:
    """The cheapest dispatch over the offers, by DSO, each of which has passed `check_offer`.

    A DSO without an offer is held at its schedule in `held`, or else at its `fallback_mw`.
    """
    horizon, dsos = Horizon.of(case.profiles), [link.id for link in case.config.dso]
    for dso, offer in offers.items():
        if dso not in dsos:
            raise InputError(f"the TSO has no DSO named {dso!r}")
        offer.horizon.require_same(horizon, f"the offer of {dso}", "the TSO")
    ordered = [dso for dso in dsos if dso in offers]

    program = Program(horizon.periods)
    point = add_offers(program, [offers[dso] for dso in ordered])
    tie_mw = point.tie_mw @ placement([dsos.index(dso) for dso in ordered], len(dsos))
    tie_mw += held_mw(case, ordered, held or {})
    grid, network, flow = add_grid(program, case, tie_mw)
    program.minimise(grid.costs.usd, point.cost_usd)

    solution = program.solve()
    if solution is None:
        error = explain(program, "the transmission grid", _WORDING)
        raise InfeasibleError(f"{error}; {_WIDER_OFFERS}") if offers else error
    points = {
        dso: [[solution.x[column[name]] for name in b.coordinates[:3]] for b in offers[dso].blocks]
        for dso, column in zip(ordered, point.columns, strict=True)
    }
    promised_usd = dict(zip(ordered, solution[point.cost_usd].sum(axis=0).tolist(), strict=True))
    return report(
        Solved(case, grid, network, flow, solution), solution[tie_mw], promised_usd, points
    )


def add_grid(
    program: Program, case: TsoCase, tie_mw: Expression
) -> tuple[Transmission, TransmissionNetwork, Eliminated]:
    """Write the transmission grid into a program, with its network eliminated."""
    grid, network = Transmission(program, case, tie_mw), TransmissionNetwork(case.network)
    return grid, network, Eliminated(program, network, grid.injection, _LIMITS_AT_A_TIME)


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
    if len(alone) < len(plans):
        return None
    try:
        clearing = clear(case, {}, {**(held or {}), **{d: a.tie_mw for d, a in alone.items()}})
    except InfeasibleError:
        return None
    totals = {dso: plan.totals for dso, plan in alone.items()}
    return outcome(clearing, totals, sum(part.total_cost for part in totals.values()), None)


def held_mw(case: TsoCase, ordered: list[str], held: Schedules) -> Floats:
    """The fixed tie schedules, with zeros for the DSOs that are ordered."""
    periods = case.profiles.periods
    fixed = np.zeros((periods, len(case.config.dso)))
    for k, link in enumerate(case.config.dso):
        if link.id not in ordered:
            schedule = held.get(link.id, link.fallback_schedule_mw(periods))
            if len(schedule) != periods:
                cause = f"has {len(schedule)} values for {periods} periods"
                raise InputError(f"the schedule at which {link.id} is held {cause}")
            fixed[:, k] = schedule
    return fixed
