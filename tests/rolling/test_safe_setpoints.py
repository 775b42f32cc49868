"""Features of rolling operation together, as a control room would use them."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import tomli_w
from pytest import approx

from tests.rolling.conftest import read, refusal
from tieline.client import (
    Bid,
    DerMeasurement,
    DsoRegistration,
    Outage,
    RoundRequest,
    UnitMeasurement,
)
from tieline.grid import Window
from tieline_federation.bundled import resolve_case

DSO = "dso-01"
LIMITS = {"v_min_pu": 0.93, "v_max_pu": 1.07, "default_rating_mva": 12.0}
WIND = {"id": "wind-3", "bus": 3, "capacity_mw": 150.0, "profile": "wind_a", "curtail_cost": 60.0}


def at(hour):
    return datetime(2020, 4, 3) + timedelta(hours=hour)


def window(first, last, mwh):
    return {"start": at(first), "end": at(last), "energy_mwh": mwh}


def depot(bus, mw, *windows):
    return [{"id": "depot", "bus": bus, "p_max_mw": mw, "windows": list(windows)}]


def battery(bus, mw, mwh, **keys):
    return [{"id": "bat", "bus": bus, "power_mw": mw, "energy_mwh": mwh} | keys]


def unit(name, bus, mw, price, **keys):
    return {"id": name, "bus": bus, "p_max_mw": mw, "cost": [[mw, price]]} | keys


CHPS = [
    unit(f"chp-{name}", bus, 2.0, 2.0, ramp_mw_per_hour=0.25)
    for name, bus in zip("abc", (18, 30, 24), strict=True)
]


@pytest.fixture
def site(start, tmp_path, monkeypatch):
    """Starts `t14d1-week`'s two networks, with these tables in the DSO's file and the TSO's."""
    monkeypatch.setenv("TIELINE_RETRY_S", "0")

    def started(physics="ac", bus=9, tso=None, hours=1.0, **tables):
        folder = shutil.copytree(resolve_case("t14d1-week"), tmp_path / f"{physics}/case")
        if hours != 1:
            rows = (f"{at(k * hours).isoformat()},0.72,0.46\n" for k in range(36))
            (folder / "profiles.csv").write_text("time,load,wind_a\n" + "".join(rows))
        shared = {"profiles": "profiles.csv", "period_hours": hours}
        link = {"id": DSO, "bus": bus, "import_mw": 10.0, "export_mw": 10.0}
        grid = {"id": "tso", "network": "pglib_opf_case14_ieee.m", "exchange_price": 30.0}
        grid |= {"load": {"shed_limit": 0.2}, "thermal": {"ramp_share_per_hour": 0.3}}
        grid |= {"renewable": [WIND], "dso": [link]} | (tso or {})
        tie = {"import_mw": 10.0, "export_mw": 10.0, "reactive_mvar": 6.0} | tables.pop("tie", {})
        load = {"scale": 0.5, "shed_limit": 0.2} | tables.pop("load", {})
        feeder = {"id": DSO, "network": "case33bw.m", "tie": tie, "load": load, "limits": LIMITS}
        (folder / "tso.toml").write_text(tomli_w.dumps(shared | grid))
        (folder / f"{DSO}.toml").write_text(tomli_w.dumps(shared | feeder | tables))
        running = start(folder, physics=physics)
        running.dso, running.link = getattr(running, DSO), link
        return running

    return started


def hold(site, **keys):
    """Give the TSO a wrong token, so that the DSO never hears of its rounds."""
    terms = {key: site.link[key] for key in ("bus", "import_mw", "export_mw")} | keys
    site.tso.api.put_dso(DSO, DsoRegistration(**terms, url=site.dso.url, token="wrong" * 4))


def switch_over(site):
    for row, closed in ((25, False), (22, False), (36, True)):
        site.dso.api.switch(row, closed=closed)


def test_after_switching_the_units_ramp_down_and_a_dead_one_gets_nothing(site):
    site = site(generator=CHPS, load={"scale": 0.6})
    done, dso = site.run(start=at(16), periods=6), site.dso.api
    outputs = [[dso.setpoints(own["id"]).p_mw[0] for own in CHPS[:2]]]
    switch_over(site)
    highest_pu = []
    for hour in (17, 18, 19, 20):
        done = site.run(start=at(hour), periods=4, after=done.id)
        told = done.dsos[DSO]
        assert (told.state, dso.setpoints("chp-c").p_mw) == ("confirmed", [0] * 4)
        outputs.append([dso.setpoints(own["id"]).p_mw[0] for own in CHPS[:2]])
        highest_pu.append(read(site.dso, done, "delivery")["ac"]["max_voltage_pu"][0])
        if highest_pu[-1] > 1.07 + 1e-6:
            assert (done.status, told.limit_broken, told.fault.kind) == (
                "degraded",
                True,
                "infeasible",
            )
            assert at(hour) < told.limit_broken_until <= at(19)
            assert told.limit_broken_until.isoformat() in dso.round(done.id).warnings[0]
            assert "upper voltage" in told.fault.detail and "bus" not in told.fault.detail
            assert told.limit_broken_until.isoformat() in done.warnings[0]
            assert np.diff(outputs, axis=0)[-1] == approx(-0.25, abs=5e-3)
        else:
            assert (done.status, told.limit_broken_until) == ("complete", None)
    assert np.abs(np.diff(outputs, axis=0)).max() <= 0.25 + 1e-6
    assert highest_pu[0] > 1.07 + 1e-3 > 1.07 + 1e-6 > max(highest_pu[2:])


def test_a_held_feeder_is_repaired_too_and_goes_on_from_what_it_was_told(site):
    site = site(generator=CHPS, load={"scale": 0.6})
    done, dso = site.run(start=at(16), periods=6), site.dso.api
    ordered_mw = dso.setpoints("chp-a").p_mw
    outputs = ordered_mw[:1]
    hold(site)
    switch_over(site)
    untils = []
    for hour in (17, 18, 19):
        done = site.run(start=at(hour), periods=3, after=done.id)
        told = dso.setpoints("chp-a", start=at(hour), periods=1)
        assert (done.dsos[DSO].state, told.repaired) == (
            "held",
            told.p_mw != [ordered_mw[hour - 16]],
        )
        assert dso.setpoints("chp-c", start=at(hour), periods=3).p_mw == [0] * 3
        outputs.append(told.p_mw[0])
        untils.append(dso.setpoints_in_force(start=at(hour), periods=3).limit_broken_until)
    assert np.diff(outputs)[0] == approx(-0.25) and np.abs(np.diff(outputs)).max() <= 0.25 + 1e-6
    assert untils[0] in (at(18), at(19)) and untils[2] is None

    token = site.dso.token("peer")
    terms = {"bus": 9, "import_mw": 10, "export_mw": 10, "url": site.dso.url, "token": token}
    site.tso.api.put_dso(DSO, DsoRegistration(**terms))
    back = site.run(start=at(20), periods=2, after=done.id)
    began = dso.starting_values(back.id)["chp-a"]
    assert (back.status, began.source, began.value) == ("complete", "fallback", outputs[-1])


def test_a_unit_can_be_derated_below_the_output_that_its_file_starts_from(site):
    site = site(generator=[CHPS[1] | {"initial_mw": 2.0}])
    site.dso.api.submit_bid("chp-b", Bid(p_max_mw=0.5))
    site.run(start=at(16), periods=2)
    assert site.dso.api.setpoints("chp-b").p_mw == approx([0.5, 0.5])


def test_a_fallback_keeps_to_the_present_bids(site):
    site = site(generator=CHPS, load={"scale": 0.6})
    first, dso = site.run(start=at(16), periods=6), site.dso.api
    dso.withdraw_bid("chp-b")
    dso.submit_bid("chp-c", Bid(p_max_mw=0.5))
    hold(site)
    site.run(start=at(17), periods=5, after=first.id)
    for periods in ({}, {"start": at(17), "periods": 5}):
        assert max(dso.setpoints("chp-b", **periods).p_mw) == 0
        assert max(dso.setpoints("chp-c", **periods).p_mw) == approx(0.5)
    assert dso.setpoints("chp-b", first.id).p_mw == approx([2] * 6)


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_a_battery_has_one_direction_and_its_charge_follows_from_its_power(site, physics, offer):
    wind = {"id": "wt", "bus": 19, "capacity_mw": 8.0, "profile": "wind_a", "curtail_cost": 60.0}
    store = battery(19, 2.0, 2.0, initial_mwh=1.0, efficiency=0.9, cycle_cost=1.0)
    site = site(physics, tie={"export_mw": 1.0}, renewable=[wind], storage=store)
    assert site.run(start=at(1), periods=6, offer=offer).status == "complete"
    told = site.dso.api.setpoints("bat")
    p_mw = np.array(told.p_mw)
    held_mwh = 1 - np.cumsum(np.where(p_mw > 0, p_mw / 0.9, p_mw * 0.9))
    assert told.energy_mwh == approx(held_mwh, abs=1e-6)
    assert -1e-6 < held_mwh.min() < 1.9 < held_mwh.max() < 2 + 1e-6
    assert not any(told.simultaneous) and not np.minimum(told.charge_mw, told.discharge_mw).any()


@pytest.mark.parametrize("follows", [True, False])
@pytest.mark.parametrize("time", [at(17), None])
def test_a_reading_counts_once(site, time, follows):
    site = site(storage=battery(19, 1.0, 2.0, initial_mwh=1.0, final_mwh=0.0))
    done = site.run(start=at(16), periods=1)
    site.dso.api.measure("bat", DerMeasurement(energy_mwh=1.0, time=time))
    site.tso.api.measure(UnitMeasurement(generator=1, p_mw=150.0, time=time))
    given_mwh, began_mw, ended_mw = 0.0, [], []
    for hour in (17, 18):
        done = site.run(start=at(hour), periods=1, after=done.id if follows else None)
        given_mwh += site.dso.api.setpoints("bat").p_mw[0]
        began_mw.append(site.tso.api.starting_values(done.id)["1"].value)
        ended_mw.append(read(site.tso, done, "dispatch")["units"][0]["p_mw"][0])
    assert given_mwh == approx(1)
    assert began_mw == [150, ended_mw[0]] and ended_mw[0] > 200


def test_a_late_reading_of_a_charge_is_carried_along_the_schedule(site):
    site = site(storage=battery(19, 0.5, 2.0, initial_mwh=2.0, final_mwh=0.0))
    done = site.run(start=at(16), periods=4)
    done = site.run(start=at(17), periods=3, after=done.id)
    site.dso.api.measure("bat", DerMeasurement(energy_mwh=1.55, time=at(16.5)))  # 0.2 too few
    done = site.run(start=at(18), periods=2, after=done.id)
    began = site.dso.api.starting_values(done.id)["bat"]
    assert (began.source, began.value) == ("measurement", approx(0.8))


NIGHTS = depot(19, 0.6, window(0, 8, 3.0), window(22, 30, 3.0))


def test_a_rerun_starts_where_the_first_run_did(site):
    site = site(flexible_load=NIGHTS)
    first = site.run(start=at(1), periods=12, after=site.run(start=at(0), periods=12).id)
    drawn_mw = site.dso.api.setpoints("depot").p_mw
    again = site.run(start=at(1), periods=12, after=first.id)
    for api in (site.tso.api, site.dso.api):
        assert api.starting_values(again.id) == api.starting_values(first.id)
    assert sum(site.dso.api.setpoints("depot").p_mw) == approx(sum(drawn_mw)) != 0


@pytest.mark.parametrize("by_bid", [False, True])
def test_the_mornings_reading_does_not_fill_the_nights_window(site, by_bid):
    site = site(flexible_load=NIGHTS)
    if by_bid:
        site.dso.api.submit_bid("depot", Bid(initial_mwh=3.0))
    else:
        site.dso.api.measure("depot", DerMeasurement(energy_mwh=3.0))
    site.run(start=at(8), periods=4)
    site.run(start=at(23), periods=8)
    assert sum(site.dso.api.setpoints("depot").p_mw) == approx(-3)


LOW = {
    "storage": battery(18, 1.0, 4.0, initial_mwh=3.0),
    "flexible_load": depot(17, 1.0, window(0, 4, 0.5)),
}


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_a_target_gives_way_to_firm_load_and_says_so(site, physics, offer):
    site = site(physics, **LOW)
    site.dso.api.measure("bat", DerMeasurement(energy_mwh=1.0))
    done = site.run(start=at(16), periods=4, offer=offer)
    told = site.dso.api.setpoints("bat")
    assert (done.status, done.shed_mwh) == ("complete", approx(0, abs=1e-5))
    assert told.unmet_mwh == approx([0, 0, 0, 3 - told.energy_mwh[-1]], abs=1e-6)
    assert 0.3 < told.unmet_mwh[-1] < 0.5 and done.dsos[DSO].unmet_mwh == approx(told.unmet_mwh[-1])
    assert done.warnings == [
        f"{DSO} misses the targets of its stores and flexible loads by {told.unmet_mwh[-1]:.3f} MWh"
    ]
    assert site.dso.api.round(done.id).warnings == [
        f"bat misses its target by {told.unmet_mwh[-1]:.3f} MWh"
    ]
    voltages = read(site.dso, done, "delivery")["voltage_pu"]
    assert np.min(voltages, axis=1) == approx(0.93, abs=2e-5)  # It charges all that it can.


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_a_depot_that_asks_too_much_sheds_nobody_and_drains_no_battery(site, offer):
    site = site(**LOW)
    site.dso.api.submit_bid("depot", Bid(windows=[Window(**window(0, 4, 2.5))]))
    done, told = site.run(start=at(0), periods=4, offer=offer), site.dso.api.setpoints("depot")
    assert (done.shed_mwh, site.dso.api.setpoints("bat").unmet_mwh) == (approx(0, abs=1e-5), None)
    assert sum(told.unmet_mwh) == approx(2.5 + sum(told.p_mw)) and sum(told.unmet_mwh) > 0.01


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_a_depot_gives_way_when_the_transmission_grid_is_short(site, offer):
    limits = ({"branch": 20}, {"branch": 17, "limit_mw": 13.0})
    outages = [{"start": at(0), "end": at(6)} | own for own in limits]
    site = site(bus=14, tso={"outage": outages}, flexible_load=depot(2, 4.0, window(0, 6, 8.0)))
    done = site.run(start=at(0), periods=6, offer=offer)
    assert (done.status, done.shed_mwh) == ("complete", approx(0, abs=1e-3))
    assert 1 < done.dsos[DSO].unmet_mwh < 4


def test_the_file_sets_the_price_of_a_miss(site):
    site = site(flexible_load=[depot(2, 4.0, window(16, 20, 8.0))[0] | {"miss_cost": 5.0}])
    site.run(start=at(16), periods=4)
    assert site.dso.api.setpoints("depot").unmet_mwh == approx([0, 0, 0, 8], abs=1e-4)


def test_a_window_that_outlasts_the_round_is_paced_by_the_network(site):
    site, after, drawn_mwh = site(flexible_load=depot(18, 1.5, window(18, 30, 4.0))), None, 0.0
    for hour in range(18, 30, 2):
        done = site.run(start=at(hour), periods=4, after=after)
        after, told = done.id, site.dso.api.setpoints("depot")
        assert (done.status, told.unmet_mwh) == ("complete", None)
        assert done.shed_mwh == approx(0, abs=1e-5)
        drawn_mwh -= sum(told.p_mw[:2])
    assert drawn_mwh == approx(4, abs=1e-4)


def test_a_held_tie_that_breaks_a_limit_is_named_and_the_round_ends(site):
    site = site(bus=8, generator=[unit("gt", 2, 10.0, 1.0)])
    first = site.run(start=at(16), periods=2)
    exported_mw = -min(first.tie_mw[DSO])
    hold(site, export_mw=2)
    done = site.run(start=at(16), periods=2)
    assert done.warnings == [
        f"the tie of {DSO} is overloaded in period 1, 2: it exports up to {exported_mw:.2f} MW, "
        "and its limit is 2 MW"
    ]
    site.tso.api.add_outage(Outage(branch=14, start=at(0), end=at(24), limit_mw=5))
    done = site.run(start=at(16), periods=2)
    assert (done.status, done.tie_mw) == ("degraded", first.tie_mw)
    assert done.warnings[1] == (
        f"the tie of {DSO} cannot be moved, and overloads branch 14 (bus 7 to 8) by up to "
        f"{exported_mw - 5:.2f} MW in period 1, 2"
    )
    (line,) = (own for own in read(site.tso, done, "dispatch")["lines"] if own["overload_mw"])
    assert line["overload_mw"] == approx(-5 - np.array(done.tie_mw[DSO]), abs=1e-4)


def test_a_held_tie_that_is_cut_off_warns_that_the_two_sides_differ(site):
    site = site("linear", bus=14, generator=[unit("gt", 2, 10.0, 1.0)])
    first = site.run(start=at(16), periods=6)
    for branch in (17, 20):
        site.tso.api.add_outage(Outage(branch=branch, start=at(18), end=at(20)))
    hold(site)
    done = site.run(start=at(17), periods=4, after=first.id)
    exported_mw = -min(first.tie_mw[DSO][2:4])
    assert f"the two sides differ by up to {exported_mw:.2f} MW in period 2, 3" in done.warnings[-1]


def test_after_can_name_a_round_that_is_still_queued(site):
    site = site(storage=battery(19, 1.0, 2.0, initial_mwh=1.0, final_mwh=0.0, cycle_cost=1.0))
    first = site.tso.api.start_round(RoundRequest(start=at(17), periods=1))
    second = site.run(start=at(18), periods=1, after=first.id)
    given_mw = [site.dso.api.setpoints("bat", done.id).p_mw[0] for done in (first, second)]
    assert given_mw == approx([1, 0], abs=1e-6)
    assert "after" in refusal(site.tso.http.post("/v1/rounds", json={"after": "no-such-round"}))


def test_a_full_battery_at_a_weak_bus_leaves_no_line_overloaded(site):
    wind = WIND | {"id": "w14", "bus": 14, "capacity_mw": 18.0}
    limits = ({"branch": 20}, {"branch": 17, "limit_mw": 4.0})
    grid = {
        "renewable": [WIND, wind],
        "outage": [{"start": at(0), "end": at(24)} | o for o in limits],
    }
    keys = {"limits": LIMITS | {"v_min_pu": 0.85}, "load": {"shed_limit": 0.0}}
    site = site(bus=14, tso=grid, storage=battery(18, 1.5, 1.0), **keys)
    done = site.run(start=at(4), periods=3)
    dispatch, delivery = read(site.tso, done, "dispatch"), read(site.dso, done, "delivery")
    load_mw = 14.9 * np.array(site.tso.api.forecasts(at(4), 3).profiles["load"])
    flow_mw = dispatch["renewables"][1]["p_mw"] - load_mw - delivery["ac"]["tie_mw"]
    assert flow_mw.max() == approx(4, abs=1e-3)


def test_a_trip_counts_though_a_period_has_passed_since(site):
    site = site(hours=5 / 60, generator=[unit("gt", 19, 3.0, 1.0, ramp_mw_per_hour=1.2)])
    first = site.run(start=at(0), periods=12)
    assert site.dso.api.setpoints("gt").p_mw == approx([3] * 12)
    reading = site.dso.api.measure("gt", DerMeasurement(p_mw=-0.02, time=at(0.4)))
    assert (reading.value, reading.note) == (0, "-0.02 is just outside the range, and counts as 0")
    site.run(start=at(0.5), periods=3, after=first.id)
    assert site.dso.api.setpoints("gt").p_mw == approx([0.1, 0.2, 0.3])


def test_a_reading_that_is_not_used_is_reported(site):
    site = site(generator=[unit("gt", 19, 5.0, 1.0, ramp_mw_per_hour=1.2)])
    first = site.run(start=at(0), periods=12)
    assert site.dso.api.measure("gt", DerMeasurement(p_mw=5.02, time=at(1))).value == 5
    assert site.tso.api.measure(UnitMeasurement(generator=1, p_mw=-1, time=at(1))).value == 0
    done = site.run(start=at(4), periods=3, after=first.id)
    stale = "for 2020-04-03T01:00:00 is over an hour old"
    assert site.dso.api.starting_values(done.id)["gt"].note == f"its reading of 5 {stale}"
    assert site.dso.api.round(done.id).warnings == [
        f"gt: its reading of 5 {stale}, and was not used"
    ]
    assert done.warnings == [f"generator 1: its reading of 0 {stale}, and was not used"]


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("loss_cost", [0.0, 70.0])
def test_a_price_on_losses_stops_raising_them_on_purpose(site, loss_cost, offer):
    plant = {"capacity_mw": 2.0, "profile": "pv_b", "q_max_mvar": 1.0}
    site = site(
        tso={"renewable": [WIND | {"capacity_mw": 400.0}]},
        tie={"voltage_range_pu": [0.95, 1.05]},
        model={"loss_cost": loss_cost},
        renewable=[plant | {"id": f"pv-{bus}", "bus": bus} for bus in (18, 33)],
    )
    done = site.run(start=at(1), periods=4, offer=offer)
    assert done.dsos[DSO].holds_under_ac
    assert read(site.tso, done, "dispatch")["tie_prices"][DSO] == approx([-60] * 4)
    losses_mw = read(site.dso, done, "delivery")["ac"]["losses_mw"]
    assert max(losses_mw) < 0.025 if loss_cost else min(losses_mw) > 0.2  # They are 0.024 at rest.


def test_on_a_dead_bus_a_heat_store_drains_and_a_depot_misses_its_window(site):
    heat = {"id": "hp", "bus": 22, "p_max_mw": 0.5, "cop": 3.0, "demand_mw": 1.0, "profile": "load"}
    heat |= {"energy_mwh": 3.0, "initial_mwh": 3.0, "final_mwh": 0.0}
    site = site(thermal_buffer=[heat], flexible_load=depot(21, 1.0, window(0, 4, 2.0)))
    site.dso.api.switch(18, closed=False)
    done = None
    for hour in (0, 2):
        done = site.run(start=at(hour), periods=4, after=done and done.id)
        told = site.dso.api.setpoints("depot")
        assert (told.p_mw, sum(told.unmet_mwh)) == ([0] * 4, approx(2))
    site.dso.api.switch(18, closed=True)
    done = site.run(start=at(4), periods=4, after=done.id)
    demand_mwh = sum(site.dso.api.forecasts(at(0), 4).profiles["load"])
    assert site.dso.api.starting_values(done.id)["hp"].value == approx(3 - demand_mwh)


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_a_feeder_that_must_pass_its_ties_limit_tells_the_tso_what_will_flow(site, physics, offer):
    running = unit("gt", 2, 6.0, 1.0, ramp_mw_per_hour=1.0, initial_mw=6.0)
    link = {"id": DSO, "bus": 9, "import_mw": 10.0, "export_mw": 2.0}
    site = site(physics, tso={"dso": [link]}, generator=[running])
    done = site.run(start=at(16), periods=4, offer=offer)
    told, delivery = done.dsos[DSO], read(site.dso, done, "delivery")
    assert (done.status, told.state, told.limit_broken_until) == ("degraded", "short", at(18))
    assert site.dso.api.setpoints("gt").p_mw[:2] == approx([5, 4], abs=1e-3)
    assert np.add(done.tie_mw[DSO], told.shortfall_mw) == approx(delivery["tie_mw"], abs=1e-6)
    dispatch = read(site.tso, done, "dispatch")
    supply_mw = np.sum([own["p_mw"] for own in dispatch["units"] + dispatch["renewables"]], axis=0)
    assert supply_mw == approx(np.add(dispatch["load_mw"], delivery["tie_mw"]), abs=1e-4)
    assert any(f"the tie of {DSO} is overloaded in period 1, 2" in text for text in done.warnings)
