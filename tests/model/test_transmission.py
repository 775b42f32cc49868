"""The transmission model and the clearing, on grids whose answer is known by hand."""

import numpy as np
import pytest
from pytest import approx

from tests.model.federations import (
    changed,
    federation_of,
    feeder,
    network,
    transmission,
    turbine,
)
from tieline.errors import InfeasibleError, InputError
from tieline_federation.local import run_round
from tieline_tso.model import Clearing, clear, independent_dispatch, pre_dispatch, settle

TRIANGLE = [(0, 1), (1, 2), (0, 2)]
UNITS = [(0, 0, 200, 10.0), (1, 0, 200, 40.0)]


@pytest.mark.parametrize("hours", [0.25, 1.0])
def test_a_congested_triangle_has_the_textbook_prices(hours):
    grid = network([0, 0, 90], TRIANGLE, units=UNITS, rating_mva=[np.inf, np.inf, 50])
    clearing = clear(transmission(grid, {"load": [1, 0.5]}, hours), {})
    assert [unit.p_mw for unit in clearing.units] == [[60, 45], [30, 0]]
    assert clearing.prices == {101: [10, 10], 102: [40, 10], 103: [70, 10]}
    assert clearing.totals.total_cost == approx(hours * (1800 + 450))
    (line,) = clearing.congested
    assert (line.from_bus, line.to_bus, line.flow_mw) == (101, 103, [50, 30])
    assert line.congested_periods == [0]
    assert Clearing.model_validate_json(clearing.model_dump_json()) == clearing


def test_an_angle_limit_caps_a_flow_through_a_shifter_with_a_tap():
    grid = network([0, 90], [(0, 1)], units=UNITS, tap=1.1, shift_deg=1.0, angle_max_deg=6.0)
    (line,) = clear(transmission(grid, {"load": [1]}), {}).congested
    assert line.flow_mw == approx([10 * np.deg2rad(5) / (0.03 * 1.1)])


def test_each_island_has_its_own_balance_and_price():
    grid = network([5, 7], [], units=UNITS, references=(0, 1), buses={"shunt_mw": 1.0})
    clearing = clear(transmission(grid, {"load": [1]}), {})
    assert [unit.p_mw for unit in clearing.units] == [[6], [8]]
    assert clearing.prices == {101: [10], 102: [40]}


def test_curtailment_and_shedding_set_the_price():
    wind = {"id": "w", "bus": 101, "capacity_mw": 30.0, "profile": "wind", "curtail_cost": 60.0}
    profiles = {"load": [1, 1], "wind": [1, 0]}
    grid = network([20], [], units=[(0, 0, 18, 10.0)])
    clearing = clear(transmission(grid, profiles, renewable=[wind], load={"shed_limit": 0.2}), {})
    assert clearing.prices == {101: [-60, 1000]}
    assert (clearing.renewables[0].curtailed_mw, clearing.shed_mw) == ([10, 0], {101: [0, 2]})
    assert (clearing.totals.curtailment_usd, clearing.totals.shedding_usd) == approx((600, 2000))


def test_a_following_round_ramps_on_from_the_last():
    thermal = {"ramp_share_per_hour": 0.1, "initial_mw": [0.0, 90.0]}
    case = transmission(network([90, 0], [(0, 1)], units=UNITS), {"load": [1, 1]}, thermal=thermal)
    following = changed(case, thermal={"initial_mw": clear(case, {}).end_mw})
    assert clear(following, {}).units[0].p_mw == [60, 80]


@pytest.mark.parametrize(
    ("unit", "rating_mva", "ramp", "cause"),
    [
        ((0, 0, 50, 10.0), np.inf, None, "period 2 of 3: .* demand exceeds"),
        ((0, 30, 99, 10.0), np.inf, None, "period 1 of 3: .* least supply exceeds"),
        ((0, 0, 99, 10.0), 50, None, "period 2 of 3: a line rating"),
        ((0, 0, 99, 10.0), np.inf, 0.1, "period 2 of 3: a ramp limit"),
    ],
)
def test_an_infeasible_grid_names_the_period_and_the_limit(unit, rating_mva, ramp, cause):
    grid = network([0, 80], [(0, 1)], units=[unit], rating_mva=rating_mva)
    case = transmission(grid, {"load": [0.25, 1, 1]}, thermal={"ramp_share_per_hour": ramp})
    with pytest.raises(InfeasibleError, match=cause):
        clear(case, {})
    assert pre_dispatch(case).prices == {}
    assert independent_dispatch(case, {}) is None


def test_held_and_unconfirmed_dsos():
    one = feeder(network([0, 3], [(0, 1)]), {"load": [1, 1]}, generator=[turbine(price=15.0)])
    federation = federation_of(one, changed(one, id="other"))
    result = run_round(federation)
    offers = {"dso": result.offers["dso"]}
    assert clear(federation.tso, offers).tie_mw == {"dso": approx([1, 1]), "other": [0, 0]}
    clearing = clear(federation.tso, offers, {"other": [3.0, 2.0]})
    assert np.array(clearing.points["dso"]) == approx(np.array([[1, 30], [1, 30]]))
    unconfirmed = settle(clearing, {})
    confirmed = settle(clearing, {"dso": result.deliveries["dso"].confirmation})
    assert unconfirmed.total_cost == approx(20 * (100 + 2 + 5) + 15 * 4) == confirmed.total_cost
    assert (unconfirmed.gap_bound, confirmed.gap_bound) == (None, None)
    assert confirmed.settlement_usd == approx({"tso": -210, "dso": 60, "other": 150})
    with pytest.raises(InputError, match="1 values for 2 periods"):
        clear(federation.tso, offers, {"other": [3.0]})
