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
from tests.model.oracle import best_day, joint_optimum, missed_usd
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline_dso import model
from tieline_dso.model import FeederProgram, TieLimits
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

USD = 1e-3


def with_misses(federation, result):
    """A round's cost with the price of the targets that it misses, as the oracle counts it."""
    missed = (missed_usd(case, result.deliveries[case.config.id]) for case in federation.dsos)
    return result.outcome.total_cost + sum(missed)


def waives(result):
    """Whether a target gives way to firm load outright. The oracle only weighs their prices."""
    return any(own.adjustments.waived_mwh is not None for own in result.offered.values())


def assert_is_optimal(federation, result):
    """It costs the oracle's optimum, unless a battery is ordered against its expected direction.

    Its store then holds a little less than it could, which the certificate must cover.
    """
    gap, turns = with_misses(federation, result) - joint_optimum(federation), False
    for case in federation.dsos:
        charging = result.offered[case.config.id].adjustments.charging
        if charging is not None:
            ids = FeederProgram(case, TieLimits(0, 0), groups=1).coupled_ids
            for der, own in result.deliveries[case.config.id].storage.items():
                expected = charging[:, ids.index(der)] if der in ids else 0.5
                turns |= np.dot(own.charge_mw, np.ones(len(charging)) - expected) > 1e-6
                turns |= np.dot(own.discharge_mw, np.ones(len(charging)) * expected) > 1e-6
    assert -USD <= gap <= USD + turns * result.outcome.gap_bound or waives(result)


def checked_round(federation, seed, **options):
    """Checks what holds for every offer. Returns the round and its gap to the oracle's optimum."""
    optimum = joint_optimum(federation)
    result = run_round(federation, **options)
    gap = with_misses(federation, result) - optimum
    assert gap >= -USD
    assert gap <= result.outcome.gap_bound + USD or waives(result)
    for case in federation.dsos:
        dso = case.config.id
        delivery = result.deliveries[dso]
        assert delivery.tie_mw == approx(result.clearing.tie_mw[dso], abs=2e-6)
        assert delivery.confirmation.total_cost <= result.clearing.promised_usd[dso] + USD
        assert_setpoints_are_feasible(case, delivery)
        assert_offer_is_deliverable(case, result.offered[dso], np.random.default_rng(seed))
    return result, gap


def assert_central_is_optimal(federation, central):
    assert central.total_cost == approx(joint_optimum(federation, with_misses=False), abs=USD)


def exact_case(seed):
    return random_federation(seed, turbines=seed % 3, batteries=seed % 4 // 2)


def uniform_case(seed):
    return random_federation(seed, shedding="uniform", dsos=2)


def interface_case(seed):
    return random_federation(seed, turbines=seed % 7, batteries=seed % 5, shedding="uniform")


# Every seed here and in the other tests has a feasible dispatch. One without would fail its test.
EXACT, UNIFORM, INTERFACE = range(24), range(100, 110), range(201, 224)


@pytest.mark.parametrize("seed", EXACT)
def test_exact_offers_give_the_joint_optimum(seed):
    result, gap = checked_round(exact_case(seed), seed, offer="exact")
    assert gap == approx(0, abs=USD)
    assert result.outcome.gap_bound == approx(0, abs=USD)
    delivery = result.deliveries["dso-0"]
    confirmed = delivery.confirmation.total_cost + missed_usd(exact_case(seed).dsos[0], delivery)
    assert confirmed == approx(result.clearing.promised_usd["dso-0"], abs=USD)


@pytest.mark.parametrize("seed", UNIFORM)
@pytest.mark.sweep
def test_uniform_shedding_is_offered_exactly(seed):
    federation = uniform_case(seed)
    result, _ = checked_round(federation, seed, offer="exact")
    cleared = result.clearing.totals.total_cost + sum(result.clearing.promised_usd.values())
    assert cleared == approx(joint_optimum(federation, uniform=True), abs=USD)


@pytest.mark.parametrize("seed", INTERFACE)
@pytest.mark.sweep
def test_interface_offers_are_deliverable_and_certified(seed):
    checked_round(interface_case(seed), seed, offer="interface", prices=None if seed % 2 else {})


@pytest.mark.parametrize("seed", INTERFACE)
@pytest.mark.sweep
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
    offered = model.make_offer(case, call, offer_id="offer")
    order = order_for(offered.offer, *offer_points(offered.offer, np.random.default_rng(seed))[-1])
    delivery = deliver(case, offered, order)
    confirmed = delivery.confirmation
    paid_usd = np.dot(order.tie_mw, order.prices) * case.profiles.period_hours
    paid_usd += missed_usd(case, delivery)
    lost_usd = confirmed.total_cost + paid_usd - best_day(case, call, order.prices, False)
    assert confirmed.gap_bound == approx(lost_usd, abs=USD)


@pytest.mark.parametrize("eliminated", [False, True])
@pytest.mark.parametrize("seed", UNIFORM)
def test_the_central_yardstick_is_the_joint_optimum(seed, eliminated):
    central = solve_central(uniform_case(seed), eliminated=eliminated)
    assert_central_is_optimal(uniform_case(seed), central)


@pytest.mark.sweep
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


@pytest.mark.parametrize("seed", sorted({*range(300, 320)} - {301, 306, 307}))
@pytest.mark.sweep
def test_offers_of_both_kinds_keep_a_least_output(seed):
    assert checked_round(with_least_outputs(seed), seed, offer="exact")[1] == approx(0, abs=USD)
    checked_round(with_least_outputs(seed), seed, offer="interface")
