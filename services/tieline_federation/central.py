"""The central yardstick: one LP with every operator's data. No service may use it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase, TsoCase
from tieline.lp import Circuit, Expression, Program, PtdfForm, Solution, hstack
from tieline_dso.model import PER_BUS, FeederModel, LinDistFlow, TieLimits
from tieline_dso.model.adjustments import NONE, Adjustments
from tieline_dso.model.battery_directions import in_one_direction
from tieline_dso.model.devices.reservoir import ROUNDING_MWH
from tieline_dso.model.full import FullModel
from tieline_dso.model.physics import ac_network
from tieline_dso.model.physics.ac.linearisation import Linearisation
from tieline_dso.model.physics.ac.stepping import search_of
from tieline_dso.model.relaxation import relaxed
from tieline_tso.model import Flows, Outcome, Transmission, TransmissionNetwork, clear, payments_usd
from tieline_tso.model.losses import with_losses


class _Joint(NamedTuple):
    grid: Transmission
    flows: Flows | None
    feeders: list[FeederModel]
    solution: Solution
    is_global: bool


def solve_central(federation: FederationCase, *, eliminated: bool = False) -> Outcome:
    """The joint optimum, (24)-(25), with shedding bus by bus.

    The LP is the sparse model as it stands, with every flow, voltage and limit, so it also checks
    the operators' own elimination of their networks. `eliminated` uses that elimination instead,
    as does a transmission grid with a branch outage, N-1 security or losses.
    With AC feeders it is a local optimum, from successive LPs of the whole model. So it is where
    a battery would gain by charging and discharging at once.
    """
    tso = federation.tso
    joint = with_losses(tso, partial(_joint, federation, eliminated), _flow_mw)
    if joint is None:
        raise InfeasibleError("the federation has no feasible dispatch, even with all data in hand")
    solution, dsos = joint.solution, [link.id for link in tso.config.dso]
    feeders = dict(zip(dsos, joint.feeders, strict=True))
    ties = {dso: (solution[feeder.tie_mw][:, 0] + 0.0).tolist() for dso, feeder in feeders.items()}
    costs = {tso.config.id: joint.grid.costs} | {
        dso: feeder.costs for dso, feeder in feeders.items()
    }
    overload_usd = joint.grid.overload_usd(solution)
    return Outcome(
        total_cost=sum(solution[cost.usd].sum() for cost in costs.values()) + overload_usd,
        gap_bound=0.0 if joint.is_global else None,
        operators={operator: cost.totals(solution) for operator, cost in costs.items()},
        settlement_usd=payments_usd(
            tso.config.id, ties, _tie_prices(tso, ties), tso.profiles.period_hours
        ),
        tie_mw=ties,
        overload_usd=overload_usd,
    )


def _tie_prices(tso: TsoCase, ties: dict[str, list[float]]) -> Mapping[str, list[float]] | float:
    """A search has no duals, so nodal prices are those of the grid alone with these ties."""
    if tso.config.settlement == "nodal":
        return clear(tso, {}, ties, unstoppable=ties).tie_prices
    return tso.config.exchange_price


def _flow_mw(joint: _Joint) -> Floats:
    assert joint.flows
    return joint.flows.loading(joint.solution).flow_mw


def _joint(
    federation: FederationCase, eliminated: bool, losses_mw: Floats | float
) -> _Joint | None:
    joint = in_one_direction(partial(_solve, federation, {}, eliminated, losses_mw))
    if joint and (waivers := _waivers(federation, joint)):
        return in_one_direction(partial(_solve, federation, waivers, eliminated, losses_mw))
    return joint


def _waivers(federation: FederationCase, joint: _Joint) -> dict[str, Adjustments]:
    """What each feeder that sheds load waives of its targets, as it would in a round."""
    cases, found = {case.config.id: case for case in federation.dsos}, {}
    for link, feeder in zip(federation.tso.config.dso, joint.feeders, strict=True):
        if feeder.has_targets and joint.solution[feeder.loads.total_shed_mw].sum() > ROUNDING_MWH:
            tie = TieLimits.agreed(cases[link.id], link.import_mw, link.export_mw)
            eased = relaxed(FullModel(cases[link.id], tie), is_feasible=True).adjustments
            if eased.waived_mwh is not None:
                found[link.id] = eased
    return found


def _solve(
    federation: FederationCase,
    adjustments: dict[str, Adjustments],
    eliminated: bool,
    losses_mw: Floats | float,
    charging: Floats | None,
) -> _Joint | None:
    tso, cases = federation.tso, {case.config.id: case for case in federation.dsos}
    program, feeders, first = Program(tso.profiles.periods), {}, 0
    for link in tso.config.dso:
        tie = TieLimits.agreed(cases[link.id], link.import_mw, link.export_mw)
        adjusted = adjustments.get(link.id, NONE)
        if charging is not None:  # A feeder reads as many columns as it has coupled devices.
            adjusted = replace(adjusted, charging=charging[:, first:])
        feeders[link.id] = FeederModel(
            program, cases[link.id], tie, groups=PER_BUS, adjustments=adjusted
        )
        first += len(feeders[link.id].coupled_ids)
    tie_mw = hstack([program.variables(0, 0, 0), *(feeder.tie_mw for feeder in feeders.values())])
    grid, flows = Transmission(program, tso, tie_mw, losses_mw), None
    networks: list[tuple[Circuit, Expression]] = []
    if np.isfinite(grid.available.branch_mw).any() or grid.overload_mw or tso.config.model.losses:
        flows = Flows(program, grid)
    else:
        networks.append((TransmissionNetwork(tso.network), grid.injection))
    linearisations = []
    for dso, feeder in feeders.items():
        if cases[dso].config.model.physics == "ac":
            linearisations.append(
                Linearisation(
                    ac_network(cases[dso]), feeder.controls, feeder.injection, feeder.tie_mw
                )
            )
        else:
            physics = LinDistFlow(cases[dso])
            networks.append((physics, physics.with_tie(feeder.injection, feeder.tie_mw)))
    for network, injection in networks:
        if eliminated and not linearisations:
            PtdfForm(program, network, injection, batch=10)
        else:
            network.add_in_full(program, injection)
    program.minimise(grid.usd, *(feeder.objective_usd for feeder in feeders.values()))
    solution = _local_optimum(program, linearisations) if linearisations else program.solve()
    is_global = not linearisations and charging is None
    return _Joint(grid, flows, [*feeders.values()], solution, is_global) if solution else None


def _local_optimum(program: Program, linearisations: list[Linearisation]) -> Solution | None:
    """A first search spends its long steps on meeting the limits. A second starts within them.

    A search adds no lazy rows. Most of those that it needs show without the feeders' networks.
    """
    if program.lazy and not program.solve():
        return None
    search = search_of(program, linearisations)
    while (found := search.solve() and search.solve()) and program.add_violated_rows(found.x):
        pass
    return found
