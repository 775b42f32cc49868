"""Steps 1 and 4, and forecasts."""

from datetime import datetime
from urllib.parse import quote

import numpy as np
import pytest

from tests.services.tiny import BATTERY, SOLAR, TURBINE
from tieline.client import Bid, DsoClient, ForecastUpdate, RoundRequest, ServiceError

NEXT_START = datetime(2020, 4, 3, 14)


def as_der(site, der):
    return DsoClient(site.north.url, site.north.api.issue_token(der))


def test_a_changed_bid_changes_the_next_offer_and_the_setpoints(site):
    turbine, tso = as_der(site, TURBINE), site.tso.api
    assert max(turbine.setpoints(TURBINE, site.baseline.id).p_mw) > 1.5

    assert turbine.submit_bid(TURBINE, Bid(cost=[(3, 500)])).status == "submitted"
    dear = tso.run_round()
    assert turbine.setpoints(TURBINE).p_mw == pytest.approx([0] * 4, abs=1e-6)
    assert tso.offer(dear.id, "north").blocks != tso.offer(site.baseline.id, "north").blocks
    assert tso.offer(dear.id, "south").blocks == tso.offer(site.baseline.id, "south").blocks

    turbine.submit_bid(TURBINE, Bid(p_max_mw=2, cost=[(2, 1)]))
    cheap = tso.run_round()
    assert turbine.setpoints(TURBINE).round_id == cheap.id
    assert turbine.setpoints(TURBINE).p_mw == pytest.approx([2] * 4)
    assert cheap.total_cost < site.baseline.total_cost < dear.total_cost


def test_a_withdrawn_der_is_left_out_until_it_bids_again(site):
    battery = as_der(site, BATTERY)
    battery.withdraw_bid(BATTERY)
    assert battery.bid(BATTERY).status == "withdrawn"
    without = site.tso.api.run_round()
    assert without.dsos["north"].dimensions == site.baseline.dsos["north"].dimensions - 1
    assert battery.setpoints(BATTERY).p_mw == [0] * 4

    battery.submit_bid(BATTERY, Bid())
    assert site.tso.api.run_round().total_cost == pytest.approx(site.baseline.total_cost)
    assert max(battery.setpoints(BATTERY).p_mw) > 0


def test_a_renewable_bids_its_own_availability(site):
    solar = as_der(site, SOLAR)
    solar.submit_bid(SOLAR, Bid(available_mw=[0.1, 0.2, 0.3, 0.4]))
    site.tso.api.run_round()
    assert solar.setpoints(SOLAR).p_mw == pytest.approx([0.1, 0.2, 0.3, 0.4])

    tomorrow = ForecastUpdate(start=NEXT_START, profiles={"load": [1, 1], "sun": [0.5, 0.25]})
    site.north.api.update_forecasts(tomorrow)
    assert solar.bid(SOLAR).available_mw == [1.0, 0.5]


def test_a_bid_between_offer_and_order_breaks_nothing(site):
    def withdraw_first(_, forward):
        site.north.api.withdraw_bid(TURBINE)
        site.north.api.update_forecasts(ForecastUpdate(profiles={"load": [4.0] * 4}))
        return forward()

    site.relays["north"].on("/v1/orders", withdraw_first)

    done = site.tso.api.run_round()

    assert site.north.api.bid(TURBINE).status == "withdrawn"
    assert (done.status, done.total_cost) == ("complete", site.baseline.total_cost)
    before = site.north.api.setpoints(TURBINE, site.baseline.id)
    assert site.north.api.setpoints(TURBINE).p_mw == before.p_mw


@pytest.mark.parametrize(
    ("der", "bid", "says"),
    [
        (TURBINE, {"cost": [[1, 30], [3, 20]]}, "cost: is not convex"),
        (TURBINE, {"cost": [[1, 30]]}, "below p_max_mw"),
        (TURBINE, {"cost": [[3, 1e9]]}, "cost.0.1"),
        (TURBINE, {"p_max_mw": 9, "cost": [[9, 1]]}, "p_max_mw: is above the DER's registered"),
        (TURBINE, {"p_max_mw": "2"}, "p_max_mw"),
        (TURBINE, {"bus": 7702}, "bus"),
        (TURBINE, {"energy_mwh": 1}, "energy_mwh: does not apply"),
        (SOLAR, {"available_mw": [1, 1]}, "2 values for 4 periods"),
        (SOLAR, {"available_mw": [1, 1, 1, 3]}, "above capacity_mw"),
        (BATTERY, {"initial_mwh": 2}, "above energy_mwh"),
    ],
)
def test_a_bad_bid_is_refused_and_the_last_one_stands(site, der, bid, says):
    before = site.north.api.bid(der)
    own = site.north.session(site.north.api.issue_token(der))
    reply = own.put(f"/v1/ders/{quote(der)}/bid", json=bid)
    assert reply.status_code == 422
    assert says in reply.json()["detail"]
    assert site.north.api.bid(der) == before


@pytest.mark.parametrize("kind", ["exact", "interface"])
@pytest.mark.parametrize(
    "bids",
    [
        {
            TURBINE: Bid(p_max_mw=0, q_max_mvar=0),
            BATTERY: Bid(power_mw=0),
            SOLAR: Bid(capacity_mw=0),
        },
        {TURBINE: Bid(ramp_mw_per_hour=0), BATTERY: Bid(energy_mwh=0, initial_mwh=0)},
        {TURBINE: Bid(p_max_mw=1e-9), BATTERY: Bid(power_mw=1e-7), SOLAR: Bid(capacity_mw=1e-12)},
        {TURBINE: Bid(cost=[(1e-6, -1e5), (3, 1e5)]), SOLAR: Bid(curtail_cost=-1e5)},
        {
            TURBINE: Bid(cost=[(0.15 * k, 5 * k) for k in range(1, 21)]),
            BATTERY: Bid(cycle_cost=1e5),
        },
        {TURBINE: None, BATTERY: None, SOLAR: None},
    ],
    ids=["nothing", "fixed", "minute", "dearest", "most blocks", "all withdrawn"],
)
@pytest.mark.sweep
def test_no_bid_that_is_accepted_stops_the_feeder(site, bids, kind):
    for der, bid in bids.items():
        if bid:
            site.north.api.submit_bid(der, bid)
        else:
            site.north.api.withdraw_bid(der)
    done = site.tso.api.run_round(RoundRequest(offer=kind))
    assert done.status == "complete", site.north.api.round(done.id).cause or done.dsos


@pytest.mark.parametrize("side", ["tso", "north"])
def test_the_next_round_uses_new_forecasts(site, side):
    api = getattr(site, side).api
    api.update_forecasts(ForecastUpdate(profiles={"LOAD": [1.1] * 4}))
    now = api.update_forecasts(ForecastUpdate(profiles={"sun": [0.0] * 4}))
    assert now.profiles == {"load": [1.1] * 4, "sun": [0.0] * 4}
    assert site.tso.api.run_round().total_cost > site.baseline.total_cost + 50

    api.reset_forecasts()
    assert site.tso.api.run_round().total_cost == site.baseline.total_cost


@pytest.mark.parametrize(
    ("update", "says"),
    [
        (ForecastUpdate(profiles={"laod": [1.0] * 4}), "no profile 'laod'"),
        (ForecastUpdate(profiles={"sun": [72.0] * 4}), "percent"),
        (ForecastUpdate(profiles={"load": [1.0] * 5}), "no column 'sun' at 2020-04-03T14:00"),
        (ForecastUpdate(profiles={"load": [1.0] * 4}, start=NEXT_START), "no column 'sun'"),
    ],
)
def test_a_bad_forecast_is_refused_and_changes_nothing(site, update, says):
    for api in (site.tso.api, site.north.api):
        before = api.forecasts()
        with pytest.raises(ServiceError, match=says):
            api.update_forecasts(update)
        assert api.forecasts() == before


def test_a_round_can_start_where_another_ended(site):
    def first_outputs(done):
        units = site.tso.http.get(f"/v1/rounds/{done.id}/dispatch").json()["units"]
        return units[1]["p_mw"][0], site.north.api.setpoints(TURBINE, done.id).p_mw[0]

    night = ForecastUpdate(start=NEXT_START, profiles={"load": [0.6] * 3, "sun": [0.0] * 3})
    for service in (site.tso, site.north, site.south):
        service.api.update_forecasts(night)
    end_mw = site.tso.http.get(f"/v1/rounds/{site.baseline.id}/dispatch").json()["end_mw"]
    last_mw = end_mw[1], site.north.api.setpoints(TURBINE, site.baseline.id).p_mw[-1]
    one_ramp_down = np.subtract(last_mw, (0.2 * 80, 1.0))
    assert one_ramp_down.min() > 0

    assert first_outputs(site.tso.api.run_round()) == pytest.approx((0, 0), abs=1e-6)
    following = site.tso.api.run_round(RoundRequest(after=site.baseline.id))
    assert first_outputs(following) == pytest.approx(one_ramp_down)
    with pytest.raises(ServiceError, match="after"):
        site.tso.api.start_round(RoundRequest(after="no-such-round"))
