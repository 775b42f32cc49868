"""The bundled cases against the reference optima of a separate implementation."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from tests.model.checks import assert_offer_is_deliverable, assert_setpoints_are_feasible
from tests.model.federations import bundled, changed
from tests.model.oracle import joint_optimum
from tests.services.processes import tieline
from tieline_dso.model import PER_BUS, FeederProgram, TieLimits
from tieline_federation.central import solve_central
from tieline_federation.comparison import run_independent
from tieline_federation.local import run_round
from tieline_tso.model import clear, independent_dispatch

pytestmark = pytest.mark.sweep

JOINT_USD = {"t14d1": 32_543.52, "t118d10": 1_661_605.36, "t24d3-storage": 1_113_612.87}
INDEPENDENT_USD = {"t14d1": 35_241.96, "t118d10": 1_708_711.80, "t24d3-storage": 1_124_543.80}


@cache
def round_of(name, offer):
    return run_round(bundled(name), offer=offer)


@pytest.mark.parametrize("name", ["t14d1", "t24d3-storage"])
def test_the_oracle_finds_the_reference_optimum(name):
    # The references are the paper's LP, in which a battery may charge and discharge at once.
    assert joint_optimum(bundled(name), one_direction=False) == approx(JOINT_USD[name], abs=0.005)


@pytest.mark.parametrize("eliminated", [False, True])
@pytest.mark.parametrize("name", JOINT_USD)
def test_central_optimum(name, eliminated):
    outcome = solve_central(bundled(name), eliminated=eliminated)
    assert outcome.total_cost == approx(JOINT_USD[name], abs=0.005)
    assert sum(totals.total_cost for totals in outcome.operators.values()) == approx(
        outcome.total_cost
    )


@pytest.mark.parametrize("name", ["t14d1", "t118d10"])
def test_exact_round_is_the_joint_optimum_and_reports_m2(name):
    federation, result = bundled(name), round_of(name, "auto")
    assert {offer.kind for offer in result.offers.values()} == {"exact"}
    assert result.outcome.total_cost == approx(JOINT_USD[name], abs=0.005)
    assert result.outcome.gap_bound == approx(0, abs=1e-3)
    assert sum(result.outcome.settlement_usd.values()) == approx(0, abs=1e-6)
    for case in federation.dsos:
        delivery = result.deliveries[case.config.id]
        promised = result.clearing.promised_usd[case.config.id]
        assert delivery.confirmation.total_cost == approx(promised, abs=1e-3)
        assert_setpoints_are_feasible(case, delivery)
    alone = independent_dispatch(federation.tso, result.offers)
    assert alone.total_cost == approx(INDEPENDENT_USD[name], abs=0.005)


@pytest.mark.parametrize("name", JOINT_USD)
def test_interface_round_loses_under_half_a_per_cent_of_the_gain(name):
    outcome = round_of(name, "interface").outcome
    gap = outcome.total_cost - JOINT_USD[name]
    assert -0.005 <= gap <= 0.005 * (INDEPENDENT_USD[name] - JOINT_USD[name])
    assert gap <= outcome.gap_bound + 0.005


def test_the_reference_m2_with_storage_is_one_of_several_equally_cheap_choices():
    federation, rng = bundled("t24d3-storage"), np.random.default_rng(0)
    feeders = [
        FeederProgram(case, TieLimits(0.0, 10.0), groups=PER_BUS) for case in federation.dsos
    ]
    totals_usd = []
    for _ in range(12):
        days = [(feeder, feeder.best_at(rng.normal(30, 1e-3, 24))) for feeder in feeders]
        ties = {feeder.case.config.id: day[feeder.tie_mw][:, 0] for feeder, day in days}
        own_usd = sum(feeder.costs.totals(day).total_cost for feeder, day in days)
        totals_usd.append(own_usd + clear(federation.tso, {}, ties).totals.total_cost)
    for usd in (INDEPENDENT_USD["t24d3-storage"], run_independent(federation).total_cost):
        assert min(totals_usd) < usd < max(totals_usd) < min(totals_usd) + 400


def test_interface_round_without_prices_loses_under_five_per_cent():
    federation, joint = bundled("t24d3-storage"), JOINT_USD["t24d3-storage"]
    result = run_round(federation, prices={})
    assert {offer.kind for offer in result.offers.values()} == {"interface"}
    gap = result.outcome.total_cost - joint
    assert gap <= 0.05 * (run_independent(federation).total_cost - joint)
    assert gap <= result.outcome.gap_bound + 0.005


@pytest.mark.parametrize(
    ("name", "offer"), [("t14d1", "auto"), ("t118d10", "auto"), ("t24d3-storage", "interface")]
)
def test_vertices_and_inner_points_are_deliverable(name, offer):
    case = bundled(name).dsos[-1]
    made = round_of(name, offer).offers[case.config.id]
    assert_offer_is_deliverable(case, made, np.random.default_rng(0))


def test_exact_with_two_turbines_and_a_battery():
    federation = bundled("t24d3-storage")
    first = federation.dsos[0]
    small = changed(first, generator=first.config.generator[:2], storage=first.config.storage[:1])
    small = changed(small, limits={"v_min_pu": 0.9})  # so that it need not shed
    tso = changed(federation.tso, dso=federation.tso.config.dso[:1])
    federation = federation._replace(tso=tso, dsos=(small,))
    result = run_round(federation)
    assert len(result.offers["dso-01"].blocks[0].coordinates) == 5
    assert max(result.deliveries["dso-01"].storage["bess-1"].discharge_mw) > 0
    assert result.outcome.total_cost == approx(solve_central(federation).total_cost, abs=1e-3)


def test_a_case_that_must_shed_needs_per_bus_shedding_to_be_exact():
    federation = bundled("t14d1")
    case = federation.dsos[0]
    weak = changed(case, generator=case.config.generator[2:3], limits={"v_min_pu": 0.94})
    optimum = solve_central(federation._replace(dsos=(weak,)))
    assert optimum.operators["dso-01"].shed_mwh > 0.1
    per_bus, uniform = (
        run_round(
            federation._replace(dsos=(changed(weak, offer={"shedding": how}),)), offer="exact"
        ).outcome
        for how in ("per-bus", "uniform")
    )
    assert per_bus.total_cost == approx(optimum.total_cost, abs=1e-3)
    assert per_bus.gap_bound == approx(0, abs=1e-3)
    assert 0.1 < uniform.total_cost - optimum.total_cost <= uniform.gap_bound + 1e-3


@pytest.mark.parametrize(("name", "usd"), [("t14d1", 2_051.526), ("t118d10", 93_132.679)])
def test_one_hour_at_full_load_costs_what_pypower_finds(name, usd):
    tso = changed(bundled(name).tso, dso=[], renewable=[], load={"shed_limit": 0.0})
    one_hour = type(tso.profiles).regular(tso.profiles.starts[0], 1.0, {"load": [1.0]})
    assert clear(replace(tso, profiles=one_hour), {}).totals.total_cost == approx(usd, abs=0.001)


def compare(*arguments):
    return tieline("compare", *arguments)


def test_compare_prints_one_json_object():
    printed = json.loads(compare("t14d1", "--json").stdout)
    costs = [printed[way]["total_cost"] for way in ("coordinated", "central", "independent")]
    assert costs == approx([JOINT_USD["t14d1"]] * 2 + [INDEPENDENT_USD["t14d1"]], abs=0.005)
    assert all(printed[way]["seconds"] > 0 for way in ("coordinated", "central", "independent"))


def test_compare_prints_the_table():
    printed = compare("t14d1", "--offer", "interface").stdout
    assert "35,241.96" in printed
    assert "saves 2,698.44 USD (7.7%)" in printed


def test_compare_refuses_exact_offers_of_large_fleets():
    done = compare("t24d3-storage", "--offer", "exact", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "interface" in done.stderr
    assert "Traceback" not in done.stderr
