"""Seeded properties of whole rounds, on feeders with loops, taps, shunts, ramps and storage."""

from contextlib import nullcontext

import numpy as np
import pytest
from pytest import approx

from tests.model.checks import (
    assert_offer_is_deliverable,
    assert_setpoints_are_feasible,
    best_point,
    deliver,
    make_offer,
    offer_points,
    order_for,
)
from tests.model.federations import call_for, changed, random_federation
from tests.model.oracle import best_day, joint_optimum
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

USD = 1e-3


def checked_round(federation, seed, **options):
    """Checks what holds for every offer. Returns the round and its gap to the oracle's optimum."""
    optimum = joint_optimum(federation)
    result = run_round(federation, **options)
    gap = result.outcome.total_cost - optimum
    assert -USD <= gap <= result.outcome.gap_bound + USD
    for case in federation.dsos:
        dso = case.config.id
        delivery = result.deliveries[dso]
        assert delivery.tie_mw == approx(result.clearing.tie_mw[dso], abs=2e-6)
        assert delivery.confirmation.total_cost <= result.clearing.promised_usd[dso] + USD
        assert_setpoints_are_feasible(case, delivery)
        assert_offer_is_deliverable(case, result.offers[dso], np.random.default_rng(seed))
    return result, gap


def exact_case(seed):
    return random_federation(seed, turbines=seed % 3, batteries=seed % 4 // 2)


def uniform_case(seed):
    return random_federation(seed, shedding="uniform", dsos=2)


def interface_case(seed):
    return random_federation(seed, turbines=seed % 7, batteries=seed % 5, shedding="uniform")


def feasible(case, seeds):
    """So that no test passes for want of a dispatch to check."""
    return [seed for seed in seeds if joint_optimum(case(seed)) is not None]


EXACT = feasible(exact_case, range(24))
UNIFORM = feasible(uniform_case, range(100, 110))
INTERFACE = feasible(interface_case, range(200, 224))


@pytest.mark.parametrize("seed", EXACT)
def test_exact_offers_give_the_joint_optimum(seed):
    result, gap = checked_round(exact_case(seed), seed, offer="exact")
    assert gap == approx(0, abs=USD)
    assert result.outcome.gap_bound == approx(0, abs=USD)
    confirmed = result.deliveries["dso-0"].confirmation.total_cost
    assert confirmed == approx(result.clearing.promised_usd["dso-0"], abs=USD)


@pytest.mark.parametrize("seed", UNIFORM)
def test_uniform_shedding_is_offered_exactly(seed):
    federation = uniform_case(seed)
    result, _ = checked_round(federation, seed, offer="exact")
    cleared = result.clearing.totals.total_cost + sum(result.clearing.promised_usd.values())
    assert cleared == approx(joint_optimum(federation, uniform=True), abs=USD)


@pytest.mark.parametrize("seed", INTERFACE)
def test_interface_offers_are_deliverable_and_certified(seed):
    checked_round(interface_case(seed), seed, offer="interface", prices=None if seed % 2 else {})


@pytest.mark.parametrize("seed", INTERFACE)
def test_an_interface_offer_holds_the_feeders_best_day_at_the_prices_of_its_call(seed):
    federation = interface_case(seed)
    case = changed(federation.dsos[0], offer={"shedding": "per-bus"})
    prices = np.random.default_rng(seed).uniform(-30, 120, case.profiles.periods)
    call = call_for(federation, offer="interface", prices=prices.tolist())
    tie_mw, cost_usd = best_point(make_offer(case, call, offer_id="offer"), prices)
    paid_usd = tie_mw @ prices * case.profiles.period_hours
    assert cost_usd + paid_usd == approx(best_day(case, call, prices), abs=USD)


@pytest.mark.parametrize("seed", EXACT[:8])
def test_the_certificate_is_what_the_feeder_loses_against_its_best_day(seed):
    federation = exact_case(seed)
    case, call = federation.dsos[0], call_for(federation)
    offer = make_offer(case, call, offer_id="offer")
    order = order_for(offer, *offer_points(offer, np.random.default_rng(seed))[-1])
    confirmed = deliver(case, offer, order).confirmation
    paid_usd = np.dot(order.tie_mw, order.prices) * case.profiles.period_hours
    lost_usd = confirmed.total_cost + paid_usd - best_day(case, call, order.prices)
    assert confirmed.gap_bound == approx(lost_usd, abs=USD)


@pytest.mark.parametrize("eliminated", [False, True])
@pytest.mark.parametrize("seed", UNIFORM)
def test_the_central_yardstick_is_the_joint_optimum(seed, eliminated):
    central = solve_central(uniform_case(seed), eliminated=eliminated)
    assert central.total_cost == approx(joint_optimum(uniform_case(seed)), abs=USD)


def test_a_federation_is_infeasible_just_when_the_oracle_says_so():
    verdicts = []
    for seed in range(20):
        tso, (case,) = exact_case(seed)
        federation = FederationCase(tso, (changed(case, load={"scale": 5.0}),))
        verdicts.append(joint_optimum(federation) is None)
        refusal = pytest.raises(InfeasibleError, match=r"in period \d+ of \d+: ")
        with refusal if verdicts[-1] else nullcontext():
            run_round(federation, offer="exact")
    assert 3 <= sum(verdicts) <= 17


def test_most_seeds_are_feasible():
    assert len(EXACT) + len(UNIFORM) + len(INTERFACE) >= 0.8 * (24 + 10 + 24)


def with_least_outputs(seed):
    """Turbines that must run or may draw power, each stopped or somewhere in its range at first."""
    federation, rng = (
        random_federation(seed, turbines=3, batteries=seed % 2),
        np.random.default_rng(seed),
    )
    (case,) = federation.dsos
    units = []
    for unit in case.config.generator:
        least = unit.p_max_mw * rng.uniform(-0.4, 0.4)
        initial = [None, 0.0, least, rng.uniform(least, unit.p_max_mw)][rng.integers(4)]
        cost = [(least / 2, unit.cost[0][1] - 5)] * (least < 0) + list(unit.cost)
        units.append(unit.model_dump() | {"p_min_mw": least, "initial_mw": initial, "cost": cost})
    return federation._replace(dsos=(changed(case, generator=units),))


@pytest.mark.parametrize("seed", feasible(with_least_outputs, range(300, 320)))
def test_offers_of_both_kinds_keep_a_least_output(seed):
    assert checked_round(with_least_outputs(seed), seed, offer="exact")[1] == approx(0, abs=USD)
    checked_round(with_least_outputs(seed), seed, offer="interface")
