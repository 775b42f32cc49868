"""Rounds and offers under AC physics, judged from their setpoints by PYPOWER."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from tests.model.ac_judge import judge
from tests.model.checks import best_point, order_for
from tests.model.federations import (
    battery,
    bundled,
    call_for,
    changed,
    federation_of,
    feeder,
    network,
    random_federation,
    realistic_federation,
    shedding_federation,
    transmission,
    turbine,
)
from tests.model.surprises import ordered
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline_dso.model import BasePoints, TieLimits, deliver, make_offer
from tieline_dso.model.battery_directions import in_one_direction
from tieline_dso.model.full import FullModel
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

# Joint and independent, from a separate implementation. They are local optima.
REFERENCE_USD = {
    "t14d1": (32_401.73, 34_426.58),
    "t118d10": (1_662_948.75, 1_702_567.25),
    "t24d3-storage": (1_113_774.90, 1_123_600.68),
}
BUNDLED = [(name, "auto") for name in REFERENCE_USD] + [("t14d1", "interface")]
KINDS = ("interface", "exact")
LINE = [(0, 1)]


@cache
def round_of(name, offer):
    with ThreadPoolExecutor(2) as pool:
        return run_round(bundled(name).with_physics("ac"), offer=offer, executor=pool)


def assert_round_is_true(federation, result, kind):
    assert result.round.status == "complete"
    true_usd = result.clearing.totals.total_cost
    for case in federation.dsos:
        dso = case.config.id
        verdict, told = judge(case, result.deliveries[dso]), result.round.dsos[dso]
        assert verdict.tie_mw == approx(result.clearing.tie_mw[dso], abs=1e-3)
        assert verdict.keeps_limits, verdict
        assert (told.offer_kind, told.physics, told.holds_under_ac) == (kind, "ac", True)
        assert told.construction == ("inner projection" if kind == "exact" else "interface")
        true_usd += verdict.cost_usd
    assert result.round.total_cost == approx(true_usd, abs=0.01)


def own_span_mw(case, tie):
    """The least and the most that the feeder's own search can import, summed over the periods.

    Its stores keep their targets: an offer does not miss one in order to import more.
    """
    dear = {"miss_cost": 1e7}
    devices = [
        d.model_copy(update=dear) if hasattr(d, "miss_cost") else d for d in case.config.devices
    ]
    full = FullModel(replace(case, config=case.config.with_devices(devices)), tie)

    def at(price):
        return in_one_direction(lambda charging: full.with_directions(charging).best_at(price))

    return [at(price).tie_mw.sum() for price in (1e5, -1e5)]


def assert_edges_hold(case, offered, seed, draws=2):
    offer, periods = offered.offer, case.profiles.periods
    drawn = np.random.default_rng(seed).uniform(-100, 300, (draws, periods))
    energies = []
    for prices in (*drawn, np.full(periods, 1e4), np.full(periods, -1e4)):
        tie_mw, promised_usd = best_point(offer, prices)
        outcome = ordered(case, offered, tie_mw, promised_usd, np.full(periods, 30.0))
        assert outcome.is_delivered, outcome
        energies.append(tie_mw.sum())
    tie = offer.coordinates[[c.name for c in offer.coordinates].index("tie_mw[0]")]
    least, most = own_span_mw(case, TieLimits(tie.lower, tie.upper))
    assert energies[-1] - energies[-2] >= 0.9 * (most - least) - 1e-4


@pytest.mark.parametrize(("name", "kind"), BUNDLED)
@pytest.mark.sweep
def test_a_bundled_round_is_true_and_loses_a_fifth_of_a_per_cent_of_the_gain(name, kind):
    result, (joint, alone) = round_of(name, kind), REFERENCE_USD[name]
    projects = kind == "auto" and name != "t24d3-storage"
    assert_round_is_true(bundled(name), result, "exact" if projects else "interface")
    assert result.round.total_cost == approx(joint, abs=0.002 * (alone - joint))
    assert result.round.independent_cost == approx(alone, abs=0.01 * (alone - joint))


@pytest.mark.parametrize(("name", "kind"), BUNDLED)
@pytest.mark.sweep
def test_the_edges_of_a_bundled_offer_hold(name, kind):
    case = bundled(name).with_physics("ac").dsos[-1]
    assert_edges_hold(case, round_of(name, kind).offered[case.config.id], seed=0)


@pytest.mark.parametrize("name", ["t14d1", "t24d3-storage"])
def test_the_central_yardstick_finds_the_reference(name):
    joint, alone = REFERENCE_USD[name]
    central = solve_central(bundled(name).with_physics("ac"))
    assert central.total_cost == approx(joint, abs=0.001 * (alone - joint))
    assert central.gap_bound is None


@pytest.mark.parametrize("seed", range(1, 17))
@pytest.mark.sweep
def test_a_small_awkward_feeder_that_moves_the_price(seed):
    fleet = {"turbines": seed // 2 % 4, "batteries": seed // 3 % 2, "shedding": "uniform"}
    federation = random_federation(seed, **fleet).with_physics("ac")
    result = run_round(federation, offer=KINDS[seed % 2])
    assert_round_is_true(federation, result, KINDS[seed % 2])
    assert_edges_hold(federation.dsos[0], result.offered["dso-0"], seed)
    best_usd, alone_usd = solve_central(federation).total_cost, result.round.independent_cost
    assert result.round.total_cost - best_usd <= 0.01 * ((alone_usd or best_usd) - best_usd) + 0.05


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep
def test_a_random_fleet_on_a_radial_or_meshed_feeder(seed):
    federation, kind = realistic_federation(seed).with_physics("ac"), KINDS[seed // 2 % 2]
    result, central = run_round(federation, offer=kind), solve_central(federation).total_cost
    assert_round_is_true(federation, result, kind)
    assert_edges_hold(federation.dsos[0], result.offered["dso-01"], seed, draws=1)
    assert (
        result.round.total_cost - central <= 0.01 * (result.round.independent_cost - central) + 0.05
    )


def test_the_random_fleets_include_meshed_feeders():
    grids = [realistic_federation(seed).dsos[0].network for seed in range(6)]
    assert {len(grid.branches) >= len(grid.buses) for grid in grids} == {False, True}


def test_a_feeder_that_must_shed():
    federation = shedding_federation().with_physics("ac")
    result = run_round(federation)
    assert_round_is_true(federation, result, "exact")
    assert result.round.shed_mwh > 10
    assert result.round.total_cost == approx(solve_central(federation).total_cost, rel=1e-4)


def test_a_grid_that_forces_part_of_the_sun_to_be_curtailed_pays_no_more_than_promised():
    sun = {"id": "pv", "bus": 102, "capacity_mw": 8.0, "profile": "sun", "curtail_cost": 60.0}
    case = feeder(network([0, 0], LINE, r_pu=0.1), {"load": [1], "sun": [1]}, renewable=[sun])
    link = {"id": "dso", "bus": 101, "import_mw": 10.0, "export_mw": 10.0}
    tso = transmission(network([4], [], units=[(0, 0, 50, 20.0)]), {"load": [1]}, dso=[link])
    federation = FederationCase(tso, (case,)).with_physics("ac")
    result = run_round(federation)
    assert_round_is_true(federation, result, "exact")
    # 4 MW arrive at 1 pu through 0.1 pu on 10 MVA, so 0.16 MW are lost.
    assert result.round.total_cost == approx(60 * (8 - 4.16), abs=0.05)
    assert result.round.total_cost <= result.clearing.promised_usd["dso"]


def test_a_linear_round_tells_how_far_it_is_from_true():
    federation = bundled("t14d1")
    result = run_round(federation, offer="interface")
    told, verdict = (
        result.round.dsos["dso-01"],
        judge(federation.dsos[0], result.deliveries["dso-01"]),
    )
    assert (told.physics, told.limit_broken, verdict.keeps_limits) == ("linear", True, False)
    assert told.tie_error_mw == approx(
        abs(verdict.tie_mw - result.clearing.tie_mw["dso-01"]).max(), abs=1e-5
    )


def test_an_order_that_cannot_be_met_breaks_no_limit_and_gets_the_nearest_schedule():
    unit = turbine(p_max_mw=5.0)
    case = feeder(
        network([0, 0], LINE, x_pu=1e-6), {"load": [1, 1]}, generator=[unit]
    ).with_physics("ac")
    offered = make_offer(case, call_for(federation_of(case)), offer_id="offer")
    tighter = changed(case, limits={"v_max_pu": 1.005})
    delivery = deliver(tighter, offered, order_for(offered.offer, [-4, -1], 1e3))
    verdict = judge(tighter, delivery)
    most_mw = 0.005 / 0.02 * 10
    assert verdict.keeps_limits
    assert verdict.tie_mw == approx([-most_mw, -1], abs=1e-3)
    assert delivery.confirmation.shortfall_mw == approx([4 - most_mw, 0], abs=1e-3)
    assert (delivery.confirmation.limit_broken, delivery.warnings) == (False, [])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tie": {"import_mw": 4.02}}, "period 2 of 3: the tie's import limit"),
        ({"tie": {"reactive_mvar": 1.22}}, "period 2 of 3: the substation's reactive limit"),
        ({"limits": {"v_min_pu": 0.99}}, "period 2 of 3: a lower voltage limit"),
        ({"limits": {"v_max_pu": 0.995}}, "period 1 of 3: an upper voltage limit"),
        ({"limits": {"default_rating_mva": 4.2}}, "period 2 of 3: a branch rating"),
        ({"limits": {"angle_limit_deg": 0.3}}, "period 2 of 3: an angle limit"),
    ],
)
def test_an_infeasible_feeder_names_the_period_and_the_limit_and_no_bus(keys, cause):
    case = feeder(network([0, 4], LINE), {"load": [0.25, 1, 1]}, **keys).with_physics("ac")
    with pytest.raises(InfeasibleError) as raised:
        run_round(federation_of(case))
    assert f"the feeder of dso has no feasible dispatch in {cause} cannot be met" in str(
        raised.value
    )
    assert "102" not in str(raised.value)


def weak_feeder(**keys):
    grid = network([0, 8], LINE, r_pu=0.3, x_pu=0.3, buses={"v_min_pu": 0.5})
    return feeder(grid, {"load": [0.1, 1]}, **keys).with_physics("ac")


def test_a_feeder_whose_flow_does_not_converge_names_the_period():
    with pytest.raises(InfeasibleError, match="period 2 of 2: its AC power flow does not converge"):
        run_round(federation_of(weak_feeder()))


def test_a_feeder_that_would_collapse_without_its_devices_is_dispatched():
    federation = federation_of(
        weak_feeder(generator=[turbine(p_max_mw=8.0)], limits={"v_min_pu": 0.9})
    )
    assert_round_is_true(federation, run_round(federation), "exact")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ends", [[], LINE])
def test_a_feeder_without_devices_offers_its_load_and_losses(ends, kind):
    federation = federation_of(feeder(network([1.0] * (len(ends) + 1), ends), {"load": [0.5, 1.0]}))
    result = run_round(federation.with_physics("ac"), offer=kind)
    lost_mw = np.array([0.25, 1]) * 1.09 * 0.002 * len(ends)
    assert result.clearing.tie_mw["dso"] == approx(
        np.array([0.5, 1]) * (len(ends) + 1) + lost_mw, abs=2e-5
    )


@pytest.mark.parametrize("kind", ["auto", "interface"])
def test_the_points_behind_an_offer_are_stored_whole(kind):
    base_points = round_of("t14d1", kind).offered["dso-01"].base_points
    assert all(map(np.array_equal, BasePoints.parse(base_points.dump()), base_points))


def odd_feeders():
    """By name, the network and the keys of a feeder that is unusual in one respect."""
    line, loads = [(0, 1), (1, 2), (2, 3)], [0, 1, 1, 1]
    unit = turbine(bus=104, p_max_mw=6.0, price=15.0, q_max_mvar=1.0, ramp_mw_per_hour=2.0)
    sun = {"id": "pv", "bus": 103, "capacity_mw": 4.0, "profile": "sun", "curtail_cost": 60.0}
    usual = {
        "generator": [unit],
        "renewable": [sun],
        "storage": [battery()],
        "load": {"shed_limit": 0.5},
    }
    usual["limits"] = {"v_max_pu": 1.02, "default_rating_mva": 4.0}
    small = {"generator": [turbine(bus=104, p_max_mw=0.02, price=15.0, q_max_mvar=0.01)]}
    for name, (grid, keys) in {
        "closed switch": (
            network(loads, line, r_pu=[0, 0.02, 0.02], x_pu=[0, 0.03, 0.03], base_mva=100.0),
            {},
        ),
        "vector group": (network(loads, line, shift_deg=[150, 0, 0], tap=[0.99, 1, 1]), {}),
        "load at the substation": (
            network([2, 1, 1, 1], line),
            {"generator": [unit | {"bus": 101}]},
        ),
        "no reactive supply": (network(loads, line), {"tie": {"reactive_mvar": 0.0}}),
        "no export": (network(loads, line), {"tie": {"export_mw": 0.0}}),
        "huge numbers": (
            network(loads, line),
            {
                "tie": dict.fromkeys(("import_mw", "export_mw", "reactive_mvar"), 1e9),
                "generator": [turbine(p_max_mw=1e5, price=15.0)],
            },
        ),
        "dearest bids": (
            network(loads, line),
            {"generator": [unit | {"cost": [[1e-6, -1e5], [6, 1e5]]}]},
        ),
        "devices of no size": (
            network(loads, line),
            {"generator": [turbine(p_max_mw=1e-9)], "storage": [battery(power_mw=0.0)]},
        ),
        "kilowatts": (
            network(np.divide(loads, 200), line, r_pu=20.0, x_pu=5.0),
            small | {"renewable": [], "storage": []},
        ),
        "margins": (
            network(loads, line),
            {"limits": usual["limits"] | {"voltage_margin_pu": 0.01, "rating_margin": 0.3}},
        ),
    }.items():
        profiles = {"load": [0.4, 0.8, 0.6], "sun": [0, 1, 0.5]}
        yield pytest.param(feeder(grid, profiles, **usual | keys), id=name)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", list(odd_feeders()))
def test_an_odd_feeder(case, kind):
    federation = federation_of(case).with_physics("ac")
    result = run_round(federation, offer=kind)
    assert result.round.status == "complete"
    assert result.round.dsos["dso"].holds_under_ac
    assert result.round.total_cost == approx(solve_central(federation).total_cost, abs=0.05)
    if case.network.branches.x_pu.all() and not case.network.branches.shift_deg.any():
        assert_round_is_true(federation, result, kind)  # PYPOWER's flat start solves neither.
