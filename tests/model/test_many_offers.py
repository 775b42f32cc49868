"""Clearing by decomposition, which large federations get, against the oracle's one LP."""

from dataclasses import replace

import pytest
from pytest import approx

from tests.model.federations import bundled, random_federation, scarce_federation
from tests.model.oracle import joint_optimum
from tests.model.test_random_federations import assert_is_optimal, with_misses
from tieline.errors import InfeasibleError
from tieline.lp import mixtures
from tieline_federation.local import run_round
from tieline_tso.model import clear, clearing


@pytest.fixture
def whole_lps(monkeypatch):
    """Makes any number of offers many, and lists the clearings that still needed the whole LP."""
    whole, sizes = clearing._whole, []

    def counted(given):
        sizes.extend([len(given.offers)] if given.offers else [])
        return whole(given)

    monkeypatch.setattr(clearing, "MANY_OFFERS", 1)
    monkeypatch.setattr(clearing, "_whole", counted)
    return sizes


def several(seed):
    return random_federation(seed, turbines=seed % 3, batteries=seed % 2, dsos=7)


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 9, 10, 11])
def test_it_finds_the_joint_optimum_and_its_prices_certify_that(seed, whole_lps):
    result = run_round(several(seed), offer="exact")
    assert not whole_lps
    assert result.round.status == "complete"
    assert_is_optimal(several(seed), result)
    gap_usd = with_misses(several(seed), result) - joint_optimum(several(seed))
    assert result.outcome.gap_bound == approx(gap_usd, abs=1e-3) or gap_usd > 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_that_needs_its_feeders(seed, whole_lps):
    federation = scarce_federation(seed)
    result = run_round(federation, offer="exact")
    assert result.outcome.total_cost == approx(joint_optimum(federation), rel=1e-7)


@pytest.mark.sweep
def test_interface_offers_with_storage_and_a_held_dso(request):
    federation = bundled("t24d3-storage")
    offers = dict(list(run_round(federation).offers.items())[1:])
    whole = clear(federation.tso, offers)
    sizes = request.getfixturevalue("whole_lps")
    mixed = clear(federation.tso, offers)
    assert not sizes
    costs = [own.totals.total_cost + sum(own.promised_usd.values()) for own in (whole, mixed)]
    assert costs[0] == approx(costs[1], rel=1e-9)
    assert mixed.tie_mw["dso-01"] == whole.tie_mw["dso-01"]


def test_slow_progress_ends_in_the_whole_lp(whole_lps, monkeypatch):
    monkeypatch.setattr(mixtures, "_MOST_PASSES", 0)
    assert run_round(bundled("t14d1")).outcome.total_cost == approx(32_543.52, abs=0.01)
    assert whole_lps == [1]


def test_an_infeasible_grid_is_still_explained(whole_lps):
    federation = bundled("t14d1")
    offers = run_round(federation).offers
    load = federation.tso.config.load.model_copy(update={"scale": 9.0, "shed_limit": 0.0})
    config = federation.tso.config.model_copy(update={"load": load})
    with pytest.raises(InfeasibleError, match="no feasible dispatch in period"):
        clear(replace(federation.tso, config=config), offers)
