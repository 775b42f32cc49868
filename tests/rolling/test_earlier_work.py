"""An offer that takes over the work of the last round is as true as one from nothing."""

import numpy as np
import pytest

from tests.model import surprises
from tests.model.checks import best_point
from tests.model.federations import call_for, changed, federation_of
from tieline.grid import load_federation
from tieline_dso.model import make_offer
from tieline_federation.bundled import resolve_case

PERIODS = 6
PRICES = np.array([20.0, 90.0, 5.0, 60.0, 45.0, 10.0, 70.0, 30.0, 80.0, 15.0])


def feeder(first, physics="ac"):
    federation = load_federation(resolve_case("t14d1")).with_physics(physics)
    return federation.window(federation.tso.profiles.starts[8 + first], PERIODS).dsos[0]


def offered(case, first, earlier=None):
    call = call_for(federation_of(case), prices=PRICES[first : first + PERIODS].tolist())
    return make_offer(case, call, offer_id="offer", earlier=earlier and earlier.work)


@pytest.fixture(scope="module")
def before():
    return offered(feeder(0), 0)


def test_orders_from_borrowed_points_are_delivered_at_other_prices_too(before):
    case = feeder(1)
    rolled = offered(case, 1, before)
    assert rolled.work.sampled.borrowed == 1
    for prices in (PRICES[1:7], PRICES[1:7][::-1], -PRICES[:6]):
        assert surprises.ordered(
            case, rolled, *best_point(rolled.offer, prices), prices
        ).is_delivered


def test_other_loads_in_a_known_period_start_a_new_search(before):
    case = feeder(1)
    load = case.config.load.model_dump()
    case = changed(case, load=load | {"scale": 1.01 * load["scale"]})
    assert offered(case, 1, before).work.sampled.borrowed == 0


def test_borrowed_points_never_reach_the_first_half_of_the_horizon(before):
    borrowed = []
    for first in (2, 3, 4):
        before = offered(feeder(first), first, before)
        borrowed.append(before.work.sampled.borrowed)
    assert borrowed == [2, 3, 0]


def test_a_linear_offer_is_the_same_and_projects_less():
    first, case = offered(feeder(0, "linear"), 0), feeder(1, "linear")
    rolled = offered(case, 1, first)
    for ours, afresh in zip(rolled.offer.blocks, offered(case, 1).offer.blocks, strict=True):
        assert np.c_[ours.A, ours.b] == pytest.approx(np.c_[afresh.A, afresh.b], abs=1e-9)
    known = first.work.projections
    assert sum(new is known.get(key) for key, new in rolled.work.projections.items()) == PERIODS - 1
