"""The central yardstick: one LP with every operator's data. No service may use it."""

import numpy as np

from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline.lp import Circuit, Eliminated, Expression, Program, Solution, hstack
from tieline_dso.model import PER_BUS, FeederModel, LinearPhysics, TieLimits
from tieline_dso.model.physics.ac.network import AcNetwork
from tieline_dso.model.physics.ac.search import Search
from tieline_dso.model.physics.ac.tangent import Tangent
from tieline_tso.model import Flows, Outcome, Transmission, TransmissionNetwork, payments_usd


def solve_central(federation: FederationCase, *, eliminated: bool = False) -> Outcome:
    """The joint optimum, (24)-(25), with shedding bus by bus.

    The LP is the sparse model as it stands, with every flow, voltage and limit, so it also checks
    the operators' own elimination of their networks. `eliminated` uses that elimination instead,
    as does a transmission grid with a branch outage.
    With AC feeders it is a local optimum, from successive LPs of the whole model.
    """
    tso, cases = federation.tso, {case.config.id: case for case in federation.dsos}
    program, feeders = Program(tso.profiles.periods), {}
    for link in tso.config.dso:
        tie = TieLimits.agreed(cases[link.id], link.import_mw, link.export_mw)
        feeders[link.id] = FeederModel(program, cases[link.id], tie, groups=PER_BUS)
    tie_mw = hstack([program.variables(0, 0, 0), *(feeder.tie_mw for feeder in feeders.values())])
    grid = Transmission(program, tso, tie_mw)
    networks: list[tuple[Circuit, Expression]] = []
    if np.isfinite(grid.available.branch_mw).any():
        Flows(program, grid)
    else:
        networks.append((TransmissionNetwork(tso.network), grid.injection))
    tangents = []
    for dso, feeder in feeders.items():
        if cases[dso].config.model.physics == "ac":
            tangents.append(
                Tangent(AcNetwork(cases[dso]), feeder.controls, feeder.injection, feeder.tie_mw)
            )
        else:
            physics = LinearPhysics(cases[dso])
            networks.append((physics, physics.with_tie(feeder.injection, feeder.tie_mw)))
    for network, injection in networks:
        if eliminated and not tangents:
            Eliminated(program, network, injection, batch=10)
        else:
            network.add_in_full(program, injection)
    costs = {tso.config.id: grid.costs} | {dso: feeder.costs for dso, feeder in feeders.items()}
    program.minimise(*(cost.usd for cost in costs.values()))

    solution = _local_optimum(Search(program, tangents)) if tangents else program.solve()
    if solution is None:
        raise InfeasibleError("the federation has no feasible dispatch, even with all data in hand")
    ties = dict(zip(feeders, np.transpose(solution[tie_mw] + 0.0).tolist(), strict=True))
    usd_per_mw = tso.config.exchange_price * tso.profiles.period_hours
    return Outcome(
        total_cost=solution.objective,
        gap_bound=None if tangents else 0.0,
        operators={operator: cost.totals(solution) for operator, cost in costs.items()},
        settlement_usd=payments_usd(tso.config.id, ties, usd_per_mw),
        tie_mw=ties,
    )


def _local_optimum(search: Search) -> Solution | None:
    """A first search spends its long steps on meeting the limits. A second starts within them."""
    return search.solve() and search.solve()
