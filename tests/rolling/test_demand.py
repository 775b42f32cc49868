"""Flexible loads, thermal buffers and the tap changer: bids, setpoints, and from round to round."""

from datetime import time

import pytest
from pytest import approx

from tests.rolling.conftest import refusal
from tests.services.tiny import SOLAR, at, edit
from tieline.client import Bid, DerMeasurement, DerRegistration, ForecastUpdate
from tieline.grid import DailyWindow, Window

WINDOWS = [(0.5, 5, 2.0), (6, 10, 1.5)]
HEAT = {"bus": 7703, "p_max_mw": 0.6, "cop": 3.0, "energy_mwh": 2.0, "initial_mwh": 1.0}
HEAT |= {"demand_mw": 1.0, "profile": "load", "loss_share_per_hour": 0.05}


def windows(*rows):
    return [Window(start=at(a), end=at(b), energy_mwh=mwh) for a, b, mwh in rows]


def with_demand(site):
    listed = [window.model_dump(mode="json") for window in windows(*WINDOWS)]
    terms = {"bus": 7704, "p_max_mw": 0.8, "windows": listed}
    site.north.api.register("depot", DerRegistration(kind="flexible_load", terms=terms))
    site.north.api.register("heat", DerRegistration(kind="thermal_buffer", terms=HEAT))
    return site


@pytest.mark.parametrize(("physics", "offer"), [("linear", "exact"), ("ac", "auto")])
@pytest.mark.sweep
def test_each_window_gets_its_energy_and_the_buffer_its_heat_across_rounds(
    start, case, physics, offer
):
    site, after = with_demand(start(case, physics=physics)), None
    drawn, held, load = [], 1.0, site.north.api.forecasts().profiles["load"]
    for k in range(10):
        done = site.run(offer=offer, after=after, start=at(k), periods=3)
        after, heat = done.id, site.north.api.setpoints("heat")
        drawn.append(-site.north.api.setpoints("depot").p_mw[0])
        held = 0.95 * held - 3 * heat.p_mw[0] - load[k]
        assert (done.status, heat.energy_mwh[0]) == ("complete", approx(held, abs=1e-5))
        assert heat.energy_mwh[-1] >= 1 - 1e-6
    assert [sum(drawn[:5]), drawn[5], sum(drawn[6:])] == approx([2, 0, 1.5], abs=1e-5)
    assert drawn[0] <= 0.4 + 1e-9


def test_what_was_drawn_in_one_window_does_not_count_in_the_next(site):
    first = with_demand(site).run(periods=5)
    site.north.api.measure("depot", DerMeasurement(energy_mwh=1.9, time=at(4.5)))
    site.run(after=first.id, start=at(7), periods=4)
    assert sum(site.north.api.setpoints("depot").p_mw) == approx(-1.5)


def test_a_measurement_and_a_bid_change_what_is_left_to_draw(site):
    first, api = with_demand(site).run(periods=2), site.north.api
    api.measure("depot", DerMeasurement(energy_mwh=1.7))
    second = site.run(after=first.id, start=at(2), periods=4)
    assert sum(api.setpoints("depot").p_mw) == approx(-0.3)
    assert api.starting_values(second.id)["depot"].source == "measurement"
    assert len(api.submit_bid("depot", Bid(windows=windows((3, 4, 0.7)))).terms.windows) == 1
    site.run(after=second.id, start=at(2), periods=4)
    assert api.setpoints("depot").p_mw == approx([0, -0.7, 0, 0])


@pytest.mark.parametrize(
    ("der", "bid", "message"),
    [
        ("depot", Bid(windows=windows((1, 2, 0.9))), "windows[1].energy_mwh (0.9) cannot be met"),
        ("depot", Bid(p_max_mw=0.3), "raise p_max_mw to 0.444444"),
        ("heat", Bid(windows=[]), "windows: does not apply to a DER of kind thermal_buffer"),
    ],
)
def test_a_bid_that_cannot_be_met_changes_nothing(site, der, bid, message):
    body = bid.model_dump(mode="json", exclude_unset=True)
    assert message in refusal(with_demand(site).north.http.put(f"/v1/ders/{der}/bid", json=body))
    assert site.north.api.bid(der).status == "standing"


def test_the_tap_changer_and_reactive_power_get_setpoints(start, case):
    edit(
        case / "north.toml",
        "reactive_mvar = 3.0",
        "reactive_mvar = 0.0\nvoltage_range_pu = [0.98, 1.03]",
    )
    edit(case / "north.toml", "v_min_pu = 0.95", "v_min_pu = 1.005")
    edit(case / "north.toml", "q_max_mvar = 1.0", "")
    site = start(case, physics="ac")
    site.north.api.submit_bid(SOLAR, Bid(q_max_mvar=1.5))
    done = site.run(periods=3)
    assert done.dsos["north"].holds_under_ac
    tap, solar = (site.north.api.setpoints(der) for der in ("tap-changer", SOLAR))
    assert min(tap.voltage_pu) > 1.005 and min(solar.q_mvar) > 0.3
    longer = site.north.api.setpoints("tap-changer", start=at(1), periods=4).voltage_pu
    assert longer[:2] == tap.voltage_pu[1:] and min(longer[2:]) > 1.005
    csv = site.north.api.request("GET", f"/v1/rounds/{done.id}/setpoints.csv").text.splitlines()
    assert csv[0].endswith("held_at,voltage_pu")
    assert float(csv[-1].rpartition(",")[2]) == approx(tap.voltage_pu[-1])


def test_only_a_reactive_forecast_may_be_negative(start, case):
    edit(case / "north.toml", "[limits]", '[load]\nreactive_profile = "sun"\n[limits]')
    edit(case / "north.toml", 'profile = "sun"\ncurtail', 'profile = "load"\ncurtail')
    north = start(case).north
    assert (
        north.api.update_forecasts(ForecastUpdate(profiles={"sun": [-0.5]})).profiles["sun"][0] < 0
    )
    reply = north.http.patch("/v1/forecasts", json={"profiles": {"load": [-0.5]}})
    assert "must be 0 or more" in refusal(reply)


def test_a_daily_window_is_bid_and_met_beyond_the_files_profiles(site):
    api = with_demand(site).north.api
    api.submit_bid("depot", Bid(windows=[DailyWindow(start="11:00", end="13:00", energy_mwh=1.0)]))
    assert api.bid("depot").terms.windows[0].start == time(11)
    tomorrow = ForecastUpdate(start=at(24), profiles={"load": [0.5] * 4, "sun": [0.5] * 4})
    for operator in (site.tso, site.north):
        operator.api.update_forecasts(tomorrow)
    for start in (at(0), at(24)):
        mw = api.setpoints("depot", site.run(start=start, periods=4).id).p_mw
        assert (mw[0], sum(mw[1:3]), mw[3]) == approx((0, -1, 0), abs=1e-6)
