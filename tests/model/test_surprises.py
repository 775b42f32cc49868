"""AC offers when the prices are not those of the call, judged from their setpoints by PYPOWER."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from pytest import approx

from tests.model.ac_judge import judge
from tests.model.checks import best_point, offer_points
from tests.model.federations import bundled, changed, network, transmission
from tests.model.surprises import (
    CALM,
    SURPRISES,
    calm_offer,
    only_demand,
    only_turbines,
    ordered,
    seeded_feeder,
    shares,
)
from tieline.grid import FederationCase
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

# Each with the least share under any surprise, and the least on average.
FEEDERS = {
    "t14d1": (lambda: bundled("t14d1").with_physics("ac").dsos[0], 0.93, 0.97),
    "only turbines": (only_turbines, 0.93, 0.97),
    "one of each kind": (lambda: seeded_feeder(2, 4), 0.93, 0.97),
    "no plants": (lambda: changed(seeded_feeder(0, 4), renewable=[]), 0.93, 0.97),
    "only heat": (lambda: only_demand("thermal_buffer", 8), 0.93, 0.97),
    "twenty devices": (lambda: seeded_feeder(0, 20), 0.75, 0.85),
}


@cache
def offered(name):
    case = FEEDERS[name][0]()
    return case, calm_offer(case)


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.sweep
def test_an_offer_holds_its_feeders_region(name):
    held, outcomes = zip(*shares(*offered(name)).values(), strict=True)
    assert all(outcome.is_delivered for outcome in outcomes), outcomes
    assert min(held) >= FEEDERS[name][1] and np.mean(held) >= FEEDERS[name][2], held


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.sweep
def test_orders_at_wild_prices_and_between_them_are_delivered(name):
    (case, made), rng = offered(name), np.random.default_rng(1)
    points = [best_point(made.offer, rng.choice([-300, -60, 25, 200, 1500], 24))]
    for point in [*points, *offer_points(made.offer, rng, vertices=2)]:
        outcome = ordered(case, made, *point, CALM)
        assert outcome.is_delivered, outcome


@pytest.mark.parametrize("physics", ["linear", "ac"])
@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("kind", ["flexible_load", "thermal_buffer"])
def test_demand_alone_follows_a_surprise_in_every_kind_of_offer(kind, offer, physics):
    case = only_demand(kind, 8).with_physics(physics)
    made = calm_offer(case, offer)
    calm_mw, cheap_mw = (best_point(made.offer, p)[0] for p in (CALM, SURPRISES["negative"]))
    assert (cheap_mw - calm_mw)[10:15].sum() > 2


@pytest.mark.parametrize("offer", ["auto", "interface"])
def test_a_depot_alone_gives_way_to_a_congested_grid_and_nobody_is_shed(offer):
    tso, _ = bundled("t14d1")
    start = tso.profiles.starts[0]
    night = {"start": start, "end": start + timedelta(hours=6)}
    depot = {"id": "depot", "bus": 2, "p_max_mw": 4.0, "windows": [night | {"energy_mwh": 8.0}]}
    case = changed(
        only_demand("flexible_load", 2), flexible_load=[depot], limits={"v_min_pu": 0.93}
    )
    limited = {"branch": 17, "start": start, "end": start + timedelta(hours=3), "limit_mw": 12.2}
    link = tso.config.dso[0].model_dump() | {"bus": 14}
    federation = FederationCase(
        changed(tso, dso=[link], outage=[{"branch": 20} | night, limited]), (case,)
    )
    federation = federation.window(start, 6)
    result = run_round(federation, offer=offer)
    verdict = judge(federation.dsos[0], result.deliveries["dso-01"])
    assert (result.round.status, result.round.shed_mwh, verdict.keeps_limits) == (
        "complete",
        0,
        True,
    )
    assert verdict.tie_mw == approx(result.clearing.tie_mw["dso-01"], abs=1e-3)
    assert result.round.independent_cost > 7000
    assert result.round.total_cost == approx(3607.01, abs=0.01 * (7103 - 3607))


@pytest.mark.parametrize("offer", ["auto", "interface"])
@pytest.mark.parametrize("buses", [(18,), (8, 30), (8, 8, 8)])
@pytest.mark.sweep
def test_far_depots_alone_move_the_price_and_meet_their_order(buses, offer):
    case = only_demand("flexible_load", *buses)
    grid = network([10], [], units=[(0, 0, 0.5, 10.0 + 3 * k) for k in range(60)])
    link = {"id": case.config.id, "bus": 101, "import_mw": 10.0, "export_mw": 10.0}
    tso = replace(transmission(grid, {"load": [1]}, dso=[link]), profiles=case.profiles)
    federation = FederationCase(tso, (case,))
    result, best_usd = run_round(federation, offer=offer), solve_central(federation).total_cost
    verdict = judge(case, result.deliveries[case.config.id])
    assert result.round.status == "complete" and verdict.keeps_limits
    assert result.round.shed_mwh == approx(0, abs=1e-6)
    assert verdict.tie_mw == approx(result.clearing.tie_mw[case.config.id], abs=1e-3)
    assert result.round.total_cost - best_usd <= 0.1 * (result.round.independent_cost - best_usd)
