"""Default offers when a feeder must shed, or the grid needs it to."""

import numpy as np
import pytest
from pytest import approx

from tests.model.checks import assert_offer_is_deliverable
from tests.model.federations import bundled, changed, scarce_federation, shedding_federation
from tests.model.oracle import joint_optimum
from tieline_dso.model import shedding
from tieline_dso.model.offers import projection
from tieline_federation.local import run_round
from tieline_tso.model import pre_dispatch

SEEDS = sorted({*range(30)} - {16, 26})  # The others are infeasible.


@pytest.mark.parametrize("offer", ["auto", "interface"])
def test_a_feeder_that_must_shed_is_within_half_a_per_cent(offer):
    assert run_round(shedding_federation(), offer=offer).round.total_cost == approx(
        56_024.49, rel=0.005
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.sweep
def test_a_grid_that_needs_its_feeder_gets_the_optimum(seed):
    federation = scarce_federation(seed)
    assert run_round(federation).round.total_cost == approx(joint_optimum(federation), abs=1e-3)


def test_some_of_those_grids_need_more_than_one_share_of_shedding():
    pairs = [
        [joint_optimum(scarce_federation(seed), uniform) for uniform in (True, False)]
        for seed in SEEDS
    ]
    assert sum(uniform is None or uniform > whole + 1 for uniform, whole in pairs) >= 2


def test_a_projection_that_would_be_slow_gives_way_to_an_offer_that_sheds_by_bus(monkeypatch):
    monkeypatch.setattr(projection, "_QUICK_WORK", 2_000_000)
    federation = bundled("t14d1")
    dear = federation._replace(dsos=(changed(federation.dsos[0], load={"shed_cost": 10.0}),))
    result = run_round(dear)
    told = result.round.dsos["dso-01"]
    assert (told.construction, "too slow" in told.offer_reason) == ("interface", True)
    assert result.round.total_cost <= joint_optimum(dear, uniform=True) + 1e-3
    assert result.round.total_cost == approx(joint_optimum(dear), rel=1e-4)
    assert_offer_is_deliverable(dear.dsos[0], result.offers["dso-01"], np.random.default_rng(0))


def test_auto_gives_up_on_a_slow_projection_after_one_period(monkeypatch):
    tried, project = [], projection.project
    monkeypatch.setattr(projection, "_QUICK_WORK", 100_000)
    monkeypatch.setattr(projection, "project", lambda *a, **k: tried.append(1) or project(*a, **k))
    assert run_round(bundled("t14d1")).offers["dso-01"].kind == "interface"
    assert len(tried) == 1


def test_a_feeder_with_too_many_loads_sheds_in_groups_of_neighbours(monkeypatch):
    def cleared_usd(groups):
        monkeypatch.setattr(shedding, "_MOST_GROUPS", groups)
        clearing = run_round(shedding_federation(), offer="interface").clearing
        return clearing.totals.total_cost + clearing.promised_usd["dso-01"]

    one, four, sixteen, each = map(cleared_usd, (1, 4, 16, 32))
    assert (one, each) == approx((84_893.30, 56_024.49), abs=0.005)
    assert one > four > sixteen > each


def test_the_calls_warn_of_scarcity_only_where_there_is_some():
    assert pre_dispatch(bundled("t14d1").tso).peak_prices == {}
    tso = scarce_federation(SEEDS[0]).tso
    short = 20 * tso.profiles["load"] > 20
    prices, peaks, _ = pre_dispatch(tso)
    assert (np.array(prices["dso-0"]) == 2000).tolist() == short.tolist()
    assert max([*peaks.values(), *prices["dso-0"]]) == 2000
