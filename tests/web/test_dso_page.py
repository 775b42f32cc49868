"""A DSO's own page, in Chromium, against real services."""

import json
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.rolling.conftest import running
from tests.rolling.test_demand import with_demand
from tests.services.tiny import BATTERY, FEEDER_BUSES, SOLAR, TURBINE, at, edit, write_long_case
from tests.web.browser import rows, value
from tieline.client import Bid, DsoRegistration, ForecastUpdate
from tieline_federation.bundled import resolve_case


def test_the_page_shows_bids_setpoints_voltages_and_what_was_published(site, tab):
    done, api = site.tso.api.run_round(), site.north.api
    delivery = api.request("GET", f"/v1/rounds/{done.id}/delivery").json()
    page = tab.sign_in(site.north, "viewer")
    expect(tab.status).to_have_text("Confirmed")
    expect(tab.tile("Own cost")).to_have_text(f"{done.operators['north'].total_cost:,.2f} USD")

    api.submit_bid(TURBINE, Bid(cost=[(3.0, 41.5)]))
    expect(tab.card("Bids")).to_contain_text("41.50 up to 3.00 MW")
    assert [row[0] for row in rows(tab.card("Bids"))] == ["DER", TURBINE, SOLAR, BATTERY]

    tab.numbers("Setpoints")
    setpoints = tab.card("Setpoints")
    for der in (SOLAR, TURBINE):
        setpoints.get_by_label("DER").select_option(label=der)
        shown = [value(row[1]) for row in rows(setpoints)[1:]]
        assert shown == pytest.approx(api.setpoints(der).p_mw, abs=5e-4)
    assert page.locator("main b", has_text="solar").count() == 0

    tab.card("Voltage profile").get_by_label("Period").press("Home")
    voltages = tab.traces("Voltage at each bus", "AC")
    assert voltages["AC"]["x"] == [bus.distance_pu for bus in api.buses()]
    assert voltages["AC"]["y"] == delivery["ac"]["voltage_pu"][0]
    station, fork, *ends = delivery["voltage_pu"][0]
    branches = [station, fork, None, fork, ends[0], None, fork, ends[1], None]
    assert voltages["Linear model"]["y"] == branches
    assert voltages["Limits"]["y"][:2] == [0.95, 0.95]
    tab.card("Feeder").get_by_label("Period").press("End")
    tab.click_on(f"bus {FEEDER_BUSES[2]}")
    assert tab.facts()["Voltage"] == f"{delivery['ac']['voltage_pu'][-1][2]:.4f} pu"
    tab.click_on(f"der {SOLAR}")
    expect(tab.card("Feeder").get_by_role("heading", name=SOLAR)).to_be_visible()
    assert page.locator("main b", has_text="solar").count() == 0

    published = tab.card("Published to the TSO")
    received = site.tso.api.request("GET", f"/v1/rounds/{done.id}/offers/north")
    with page.expect_download() as download:
        published.get_by_role("button", name="Download the offer as sent").click()
    assert Path(download.value.path()).read_bytes() == received.content
    with page.expect_download() as download:
        published.get_by_role("button", name="Signed messages").click()
    saved = json.loads(Path(download.value.path()).read_text())
    assert saved == site.north.api.transcript(done.id).model_dump()
    published.get_by_text("Sent: the confirmation").click()
    assert json.loads(published.locator("pre").inner_text()) == delivery["confirmation"]
    published.get_by_text("region in each period").click()
    block = received.json()["blocks"][0]
    facets = published.get_by_role("region", name="Rows of the region").locator("tbody tr")
    expect(facets).to_have_count(len(block["b"]) + len(block["beq"]))
    tab.assert_axes_have_units()
    tab.assert_fits_a_phone()


def test_a_feeder_that_breaks_a_limit_sees_the_full_cause(site, tab):
    site.north.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 5.0, 0.5, 0.5]}))
    own = site.north.api.round(site.tso.api.run_round().id)
    page = tab.sign_in(site.north)
    expect(tab.status).to_have_text("Confirmed")
    assert "a limit is broken until" in own.warnings[0]
    expect(page.get_by_role("alert").first).to_contain_text(own.warnings[0])


def test_a_feeder_that_cannot_offer_sees_the_full_cause(site, tab):
    site.north.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 5.0, 0.5, 0.5]}))
    site.tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=0, export_mw=0))
    own = site.north.api.round(site.tso.api.run_round().id)
    page = tab.sign_in(site.north)
    expect(tab.status).to_have_text("Failed")
    expect(page.get_by_role("alert")).to_contain_text(own.cause)
    page.get_by_text("Sent: the refusal").click()
    assert json.loads(page.locator("pre").inner_text()) == own.fault.model_dump()


def test_the_tsos_token_does_not_open_the_page(site, tab):
    tab.page.goto(f"{site.north.url}/#token={site.north.token('peer')}")
    expect(tab.page.get_by_role("alert")).to_have_text("This service does not accept that token.")
    tab.errors[:] = [error for error in tab.errors if "403" not in error]


def test_the_page_shows_flexible_demand_and_the_tap_changer(tmp_path, tab):
    case = write_long_case(tmp_path / "case", ("north",))
    edit(case / "north.toml", "[limits]", "voltage_range_pu = [0.98, 1.03]\n[limits]")
    with running(case) as own:
        with_demand(own).run(start=at(4), periods=4)
        page = tab.sign_in(own.north)
        expect(tab.card("Bids")).to_contain_text("3.50 MWh in 2 windows")
        expect(tab.card("Bids")).to_contain_text("Thermal buffer")
        expect(page.get_by_text("depot misses its target by 1.200 MWh")).to_be_visible()
        tab.numbers("Setpoints")
        for der, key in (("heat", "p_mw"), ("tap-changer", "voltage_pu")):
            tab.card("Setpoints").get_by_label("DER").select_option(label=der)
            shown = [value(row[1]) for row in rows(tab.card("Setpoints"))[1:]]
            assert shown == pytest.approx(getattr(own.north.api.setpoints(der), key), abs=5e-4)
        page.goto("about:blank")


def test_the_page_of_an_unbalanced_feeder_shows_each_phase(tmp_path, tab):
    with running(shutil.copytree(resolve_case("t14d1-phases"), tmp_path / "case")) as own:
        dso, done = getattr(own, "dso-01"), own.run(periods=2)
        delivery = dso.api.request("GET", f"/v1/rounds/{done.id}/delivery").json()
        page = tab.sign_in(dso)
        tab.card("Voltage by phase").get_by_label("Period").press("Home")
        traces = tab.traces("Voltage at each node", "Phase 1")
        phases = delivery["phases"]
        pu = dict(zip(phases["nodes"], phases["voltage_pu"][0], strict=True))
        drawn = {
            node: y
            for trace in traces.values()
            if trace["text"]
            for node, y in zip(trace["text"], trace["y"], strict=True)
        }
        assert drawn == pu
        assert traces["Phases 1\u20132"]["text"] == ["crusher.1.2"]
        page.get_by_text("Show where each came from").click()
        expect(page.get_by_role("row", name="regulator.reg_a")).to_contain_text("Step ")
        tab.assert_axes_have_units()
        tab.assert_fits_a_phone()
        page.goto("about:blank")
