"""Seeded properties of whole rounds, on feeders with loops, taps, shunts, ramps and storage."""

import numpy as np
import pytest
from pytest import approx

from tests.model.checks import assert_offer_is_deliverable, assert_setpoints_are_feasible
from tests.model.federations import random_federation
from tieline.errors import InfeasibleError
from tieline_cli.central import solve_central
from tieline_cli.comparison import run_round

USD = 1e-3


def checked_round(federation, seed, **options):
    """Checks what holds for every offer. Returns the round and its true gap, if it is feasible."""
    try:
        optimum = solve_central(federation).total_cost
    except InfeasibleError:
        with pytest.raises(InfeasibleError, match=r"in period \d+ of \d+: "):
            run_round(federation, **options)
        return None, None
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


@pytest.mark.parametrize("seed", range(24))
def test_exact_offers_give_the_joint_optimum(seed):
    federation = random_federation(seed, turbines=seed % 3, batteries=seed % 4 // 2)
    result, gap = checked_round(federation, seed, offer="exact")
    if result:
        assert gap == approx(0, abs=USD)
        assert result.outcome.gap_bound == approx(0, abs=USD)
        confirmed = result.deliveries["dso-0"].confirmation.total_cost
        assert confirmed == approx(result.clearing.promised_usd["dso-0"], abs=USD)


@pytest.mark.parametrize("seed", range(100, 110))
def test_uniform_shedding_is_deliverable_and_certified(seed):
    checked_round(random_federation(seed, shedding="uniform", dsos=2), seed, offer="exact")


@pytest.mark.parametrize("seed", range(200, 224))
def test_interface_offers_are_deliverable_and_certified(seed):
    fleet = {"turbines": seed % 7, "batteries": seed % 5, "shedding": "uniform"}
    prices = None if seed % 2 else {}
    checked_round(random_federation(seed, **fleet), seed, offer="interface", prices=prices)


def test_most_seeds_are_feasible():
    def feasible(seed):
        try:
            return solve_central(random_federation(seed)) is not None
        except InfeasibleError:
            return False

    assert sum(map(feasible, range(20))) >= 16
