"""The TSO's dashboard, in Chromium, against real services."""

import threading
from pathlib import Path

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.services.processes import Endpoint, Service
from tests.services.tiny import write_case
from tests.web.browser import MARKUP, rows, value
from tieline.client import ForecastUpdate, RoundRequest, Transcript
from tieline_federation import Federation


def read(site, round_id, part):
    return site.tso.api.request("GET", f"/v1/rounds/{round_id}/{part}").json()


@pytest.mark.sweep
def test_start_a_round_by_keyboard_and_watch_it_end(site, tab):
    offers, orders = threading.Event(), threading.Event()
    site.relays["north"].on("/v1/calls", lambda _, forward: offers.wait(100) and forward())
    site.relays["south"].on("/v1/orders", lambda _, forward: orders.wait(100) and forward())
    page = tab.sign_in(site.tso)
    assert "token" not in page.url
    states = page.locator(".dsos .badge")

    tab.tab_to(page.get_by_role("button", name="Start round"))
    page.keyboard.press("Enter")
    expect(tab.status).to_have_text("Running")
    expect(states).to_have_text(["Called", "Offered"])
    offers.set()
    expect(states).to_have_text(["Confirmed", "Ordered"])
    orders.set()
    expect(tab.status).to_have_text("Complete")
    expect(states).to_have_text(["Confirmed", "Confirmed"])

    done = next(site.tso.api.rounds())
    assert done.id != site.baseline.id
    expect(page.locator(".facts")).to_contain_text(done.id)
    expect(tab.tile("Total cost")).to_have_text(f"{done.total_cost:,.2f} USD")
    expect(tab.tile("Saving")).to_have_text(f"{done.saving:,.2f} USD")
    expect(tab.tile("Certificate")).to_have_text(f"≤ {done.gap_bound:,.2f} USD")
    expect(tab.tile("Curtailed")).to_have_text(f"{done.curtailed_mwh:,.2f} MWh")
    expect(tab.tile("Load shed")).to_have_text(f"{done.shed_mwh:,.2f} MWh")
    assert tab.hosts == {"127.0.0.1"}


def test_the_charts_show_the_dispatch(site, tab):
    done = site.baseline
    page, dispatch = tab.sign_in(site.tso, round_id=done.id), read(site, done.id, "dispatch")

    stack = tab.traces("Generation stack", "Demand")
    demand = stack.pop("Demand")
    assert demand["x"][0] == "2020-04-03 10:00:00"
    supply = [trace["y"] for name, trace in stack.items() if name != "Curtailed"]
    assert np.sum(supply, axis=0) == pytest.approx(demand["y"], abs=1e-4)

    tab.card("Nodal prices").get_by_label("Price at").select_option(label="Bus 2")
    header, *body = tab.numbers("Nodal prices")
    assert header == [
        "Price (USD/MWh)",
        "Lowest",
        "Highest",
        "10th centile",
        "90th centile",
        "Bus 2",
    ]
    assert body[0][0] == "10:00\N{EN DASH}11:00"
    assert [value(row[5]) for row in body] == pytest.approx(dispatch["prices"]["2"], abs=0.005)

    at_limit = tab.traces("Loading of the most loaded lines", "At its limit")["At its limit"]
    congested = dispatch["lines"][2]["congested_periods"]
    assert congested
    assert at_limit["base"] == [f"2020-04-03 {10 + t}:00:00" for t in congested]

    tie = tab.traces("Tie schedule of north", "Most offered")
    band = read(site, done.id, "offers/north/band")
    assert tie["Schedule"]["y"][:-1] == done.tie_mw["north"]
    assert tie["Least offered"]["y"][:-1] == band["lower_mw"]
    assert tie["Most offered"]["y"][:-1] == band["upper_mw"]

    _, *kinds, total = tab.numbers("Saving")
    assert value(total[3]) == pytest.approx(done.saving, abs=0.005)
    assert sum(value(row[3]) for row in kinds) == pytest.approx(done.saving, abs=0.05)
    costs = rows(tab.card("Costs by operator"))[-1]
    assert sum(map(value, costs[1:5])) == pytest.approx(done.total_cost, abs=0.05)

    with page.expect_download() as download:
        page.get_by_role("button", name="Generation").click()
    assert "'=1+1" in Path(download.value.path()).read_text()
    with page.expect_download() as download:
        page.get_by_role("button", name="Signed messages").click()
    saved = Transcript.model_validate_json(Path(download.value.path()).read_text())
    assert saved == site.tso.api.transcript(done.id)
    tab.assert_axes_have_units()
    tab.assert_fits_a_phone()


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_the_region_holds_the_dispatched_point(site, tab, offer):
    done = site.tso.api.run_round(RoundRequest(offer=offer))
    page, card = tab.sign_in(site.tso), tab.card("Projected region")
    page.get_by_role("button", name="Region of south").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    expect(card.get_by_role("status")).to_contain_text("11:00\N{EN DASH}12:00: south")

    drawn = tab.traces("Tie power against cost", "Dispatched point")
    ring, (point,) = (np.column_stack([one["x"], one["y"]]) for one in drawn.values())
    assert ring[:-1].tolist() == read(site, done.id, "offers/south/regions/1")["corners"]
    assert point[0] == pytest.approx(done.tie_mw["south"][1], abs=1e-5)
    edge, reach = np.diff(ring, axis=0), point - ring[:-1]
    assert (edge[:, 0] * reach[:, 1] - edge[:, 1] * reach[:, 0]).min() > -1e-3

    solid = card.get_by_role("button", name="3-D view")
    if offer == "interface":
        expect(solid).to_be_hidden()
    else:
        solid.press("Enter")
        drawn = tab.traces("Tie power, cost and device power", "Dispatched point")
        mesh = read(site, done.id, "offers/south/solids/1")
        assert drawn["Faces"]["z"] == [usd for _, usd, _ in mesh["vertices"]]
        expect(card.locator("canvas").first).to_be_visible()


def test_a_degraded_round_names_the_dso_and_its_markup_stays_text(site, tab):
    refusal = httpx.Response(422, json={"title": "", "status": 422, "detail": MARKUP})
    site.relays["north"].hook = lambda *_: refusal
    site.relays["south"].on("/v1/orders", lambda *_: refusal)
    site.tso.api.run_round()
    page = tab.sign_in(site.tso)
    expect(tab.status).to_have_text("Degraded")
    expect(page.get_by_role("alert")).to_contain_text("north is held at its fallback schedule")
    expect(page.get_by_role("alert")).to_contain_text("south did not confirm its order")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    expect(tab.tile("Certificate")).to_have_text("None")
    assert tab.traces("Tie schedule of north", "Schedule")["Schedule"]["y"] == [1.5] * 5
    assert page.locator("main img").count() == 0
    tab.assert_fits_a_phone()


def test_a_chart_with_no_room_is_not_drawn(site, tab):
    page = tab.sign_in(site.tso, round_id=site.baseline.id)
    tab.traces("Tie schedule of north", "Most offered")
    for width in (100, 200):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_timeout(300)
    tab.assert_fits_a_phone()
    assert tab.errors == []


def test_markup_in_a_chart_stays_text(site, tab):
    tab.page.goto(site.tso.url)
    expect(tab.page.get_by_role("heading", name="Sign in")).to_be_visible()
    draw = """async (name) => {
      const { Chart } = await import("/static/shared/charts.js");
      const chart = new Chart("Probe");
      document.body.replaceChildren(chart.node);
      const trace = { name, x: [1], y: [1], marker: { color: "red" } };
      chart.show([trace, trace], { showlegend: true });
    }"""
    tab.page.evaluate(draw, MARKUP)
    expect(tab.page.locator(".legendtext, .key span")).to_have_text([MARKUP] * 4)


def test_a_failed_round_gives_its_cause_and_earlier_ones_can_be_browsed(site, tab):
    site.tso.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 3.0, 0.5, 0.5]}))
    failed = site.tso.api.run_round()
    page = tab.sign_in(site.tso, "viewer")
    expect(tab.status).to_have_text("Failed")
    expect(page.get_by_role("alert")).to_contain_text(failed.error.detail)
    assert page.get_by_role("button", name="Start round").count() == 0

    page.get_by_label("Round", exact=True).select_option(site.baseline.id)
    expect(tab.tile("Total cost")).to_have_text(f"{site.baseline.total_cost:,.2f} USD")
    page.go_back()
    expect(tab.status).to_have_text("Failed")


def test_signing_in_and_out(site, tab):
    page = tab.page
    page.goto(f"{site.tso.url}/#token=not-the-right-token")
    expect(page.get_by_role("alert")).to_have_text("This service does not accept that token.")
    assert "token" not in page.url
    assert "401" in tab.errors.pop()

    page.keyboard.type(site.tso.token("viewer"))
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0

    tab.sign_in(site.tso)
    expect(page.get_by_role("button", name="Start round")).to_be_visible()
    assert not any(site.tso.token("operator") in url.split("#")[0] for url in tab.requests)


@pytest.mark.sweep
def test_from_no_round_to_many_dsos_many_rounds_and_a_stopped_service(tab, tmp_path):
    dsos = tuple(f"dso-{k}" for k in range(12))
    with Service("tso", write_case(tmp_path, dsos) / "tso.toml", tmp_path / "state") as tso:
        page = tab.sign_in(tso.ready())
        expect(page.get_by_text("No round has run yet")).to_be_visible()
        assert [row[0] for row in rows(tab.card("Connected DSOs"))] == ["DSO", *dsos]

        first, *_ = [tso.api.run_round(RoundRequest(offer="exact")) for _ in range(21)]
        page.reload()
        ties = tab.card("Tie schedules")
        ties.get_by_role("button", name="Next").click()
        expect(ties.locator("h3")).to_have_text(["dso-10", "dso-11"])
        page.get_by_role("button", name="Older rounds").click()
        page.get_by_label("Round", exact=True).select_option(first.id)
        expect(page.locator(".facts")).to_contain_text(first.id)

    expect(page.get_by_text("This view is not up to date")).to_be_visible()
    expect(tab.tile("Total cost")).to_be_visible()
    page.goto("about:blank")
    tab.errors[:] = [error for error in tab.errors if "net::ERR_" not in error]


def test_a_linear_round_is_not_shown_as_true_under_ac_flow(site, tab):
    done = site.baseline
    page = tab.sign_in(site.tso, round_id=done.id)
    expect(page.get_by_role("note")).to_contain_text("2 of 2 DSOs would miss the order")
    expect(tab.status).to_have_class("badge warn")
    _, north, _ = rows(tab.card("Under AC flow"))
    assert north == ["north", "Linear", "Kept", f"{done.dsos['north'].tie_error_mw:.3f}"]


@pytest.mark.sweep
def test_an_ac_round_is_green_and_its_certificate_claims_no_more_than_it_has(tmp_path, tab):
    with Federation(write_case(tmp_path / "case"), physics="ac", state=tmp_path) as fed:
        fed.run_round()
        page = tab.sign_in(Endpoint("tso", tmp_path / "tso").connect(str(fed.tso.base_url)))
        expect(tab.status).to_have_class("badge good")
        assert rows(tab.card("Under AC flow"))[1] == ["north", "AC", "Kept", "0.000"]
        expect(page.locator(".tiles")).to_contain_text("Above the best that the DSOs can find")
        expect(page.get_by_role("note")).to_have_count(0)
        tab.assert_fits_a_phone()
        tab.sign_in(Endpoint("dso", tmp_path / "north").connect(str(fed.dsos["north"].base_url)))
        assert "AC model" in tab.traces("Voltage at each bus", "AC")
        page.goto("about:blank")


def test_a_dso_that_is_short_is_named(site, tab):
    short = {"shortfall_mw": [0.0, 0.25, 0.0, 0.0], "tie_error_mw": 0.25, "physics": "ac"}
    site.relays["north"].on(
        "/v1/orders", lambda _, go: httpx.Response(200, json=go().json() | short)
    )
    page = tab.sign_in(site.tso, round_id=site.tso.api.run_round().id)
    expect(tab.status).to_have_text("Degraded")
    expect(page.get_by_role("alert")).to_contain_text("north cannot meet its order")
    expect(page.locator(".dsos .badge")).to_have_text(["Short", "Confirmed"])
    expect(tab.card("Saving against independent dispatch")).to_contain_text("no saving is claimed")
