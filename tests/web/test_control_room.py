"""An operator's day on the two pages, and pages of their own on the API."""

import json
import re
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.rolling.conftest import case, running  # noqa: F401
from tests.services.forking import Forked
from tests.services.processes import Service, environment, until
from tests.services.tiny import BATTERY, FEEDER_BUSES, SOLAR, TURBINE, at, write_case
from tests.web.browser import MARKUP, rows, value
from tieline.client import DsoClient, Outage
from tieline_federation.bundled import resolve_case

DASH = "\N{EN DASH}"


@contextmanager
def up(name, state):
    """`tieline up`, with its operators' addresses and tokens."""
    flags = ["up", name, "--state", state, "--port", 0]
    with (
        (state.parent / "log").open("w") as log,
        Forked(flags, environment(), log, None) as process,
    ):
        try:
            while "Ctrl-C" not in (line := process.stdout.readline()):
                assert line, (state.parent / "log").read_text()
            yield json.loads((state / "endpoints.json").read_text())
        finally:
            process.terminate()
            process.wait()


def press(tab, name):
    tab.page.get_by_role("button", name=name, exact=True).click()


def cleared_by(tab, name):
    """Presses a button, and waits for the end of the round that it starts."""
    before = tab.page.locator(".facts").inner_text()
    press(tab, name)
    expect(tab.page.locator(".facts")).not_to_have_text(before, use_inner_text=True)
    expect(tab.status).to_have_text("Complete")
    expect(tab.page.get_by_text("Not in this dispatch yet")).to_have_count(0)


@pytest.mark.sweep
def test_a_day_in_the_control_room_by_clicks_alone(tab, tmp_path):
    with up("t14d1-week", tmp_path / "state") as operators:
        page, grid = tab.page, tab.card("Grid")
        links = {name: f"{one['url']}/#token={one['token']}" for name, one in operators.items()}
        page.goto(links["tso"])
        cleared_by(tab, "Start round")
        expect(page.locator("h1")).to_have_text("Fri 3 April 2020, 00:00 to 24:00")
        expect(grid).to_contain_text("No line is at a limit")
        assert grid.bounding_box()["y"] < 400

        tab.click_on("branch 1")
        assert value(tab.facts()["Flow"].split()[0]) > 50
        press(tab, "Take out")
        expect(page.get_by_role("alert")).to_contain_text(f"Branch 1{DASH}2 (row 1) out")
        cleared_by(tab, "Start round")
        expect(grid).to_contain_text(f"At a limit: 1{DASH}5")
        tab.click_on("branch 2")
        assert tab.facts()["Loading"] == "100.0%"

        cleared_by(tab, "Roll on")
        expect(grid).to_contain_text(f"At a limit: 1{DASH}5")
        expect(page.locator("h1")).to_have_text("Fri 3 April 2020, 01:00 to Sat 4 April, 01:00")
        tab.assert_fits_a_phone()
        assert not re.search(r"gt-1|pv-|case33", page.content())

        with DsoClient(operators["dso-01"]["url"], operators["dso-01"]["token"]) as dso:
            before = dso.setpoints("gt-1").p_mw
            page.goto(links["dso-01"])
            feeder, bid = tab.card("Feeder"), page.get_by_role("form", name="Bid")
            feeder.get_by_label("Select").select_option("der gt-1")
            press(tab, "Bid or measure")
            bid.get_by_label("Most power (MW)").fill("0.25")
            press(tab, "Submit bid")
            press(tab, "Fit the whole network")
            page.set_viewport_size({"width": 1440, "height": 900})
            tab.click_on("branch 21")
            press(tab, "Open this branch")
            expect(feeder).to_contain_text("1 bus is cut off")
            changes = page.get_by_role("alert").filter(has_text="Changed since")
            expect(changes).to_contain_text(f"Branch 21{DASH}22 (row 21) is now open")
            expect(changes).to_contain_text("gt-1 has bid")

            page.goto(links["tso"])
            cleared_by(tab, "Start round")
            page.goto(links["dso-01"])
            tab.numbers("Setpoints")
            tab.card("Setpoints").get_by_label("DER").select_option(label="gt-1")
            shown = [value(row[1]) for row in rows(tab.card("Setpoints"))[1:]]
            assert shown == pytest.approx(dso.setpoints("gt-1").p_mw, abs=5e-4)
            assert max(shown) <= 0.25 < max(before)
            expect(changes).to_have_count(0)
        page.goto("about:blank")


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["t2d2-secure", "t14d1-phases"])
def test_every_default_works_on_a_bundled_case(name, tab, tmp_path):
    with running(shutil.copytree(resolve_case(name), tmp_path / "case")) as fed:
        tab.sign_in(fed.tso)
        cleared_by(tab, "Start round")
        cleared_by(tab, "Roll on")
        tab.assert_fits_a_phone()
        tab.sign_in(getattr(fed, fed.tso.api.grid().dsos[0].id))
        expect(tab.card("Feeder")).to_contain_text("Voltage:")
        press(tab, "Submit bid")
        expect(tab.page.get_by_text("The bid stands for the next round")).to_be_visible()
        tab.assert_fits_a_phone()
        tab.page.goto("about:blank")


def test_after_a_failed_round_the_same_window_is_cleared_again(case, tab):  # noqa: F811
    with running(case) as fed:
        for row in (1, 2):
            fed.tso.api.add_outage(Outage(generator=row, start=at(5), end=at(6)))
        assert fed.run(start=at(4), periods=3).status == "failed"
        page = tab.sign_in(fed.tso)
        expect(tab.card("Outages")).to_contain_text("Generator 2 out")
        expect(page.get_by_role("button", name="Roll on")).to_be_hidden()
        for row in (1, 2):
            tab.click_on(f"generator {row}")
            press(tab, "Put back")
            expect(tab.card("Outages")).not_to_contain_text(f"Generator {row}")
        cleared_by(tab, "Start round")
        assert fed.tso.api.round("latest").horizon.span == (at(4), 3, 1)
        page.goto("about:blank")


def test_the_diagram_zooms_and_moves_by_keyboard_and_by_mouse(site, tab):
    page = tab.sign_in(site.tso, round_id=site.baseline.id)
    canvas = page.locator(".diagram")
    expect(tab.card("Grid")).to_contain_text("At a limit")
    whole = np.array([tab.point_of(f"bus {bus}") for bus in (1, 2)])
    tab.tab_to(canvas)
    page.keyboard.press("+")
    zoomed = np.array([tab.point_of(f"bus {bus}") for bus in (1, 2)])
    assert zoomed[1] - zoomed[0] == pytest.approx(1.5 * (whole[1] - whole[0]))
    page.keyboard.press("ArrowLeft")
    assert tab.point_of("bus 1") - zoomed[0] == pytest.approx([60, 0])
    canvas.drag_to(
        canvas, source_position={"x": 300, "y": 100}, target_position={"x": 240, "y": 100}
    )
    assert tab.point_of("bus 1") == pytest.approx(zoomed[0])
    press(tab, "Fit the whole network")
    assert tab.point_of("bus 1") == pytest.approx(whole[0])


def test_an_operator_registers_measures_and_removes_a_der(case, tab):  # noqa: F811
    with running(case) as fed:
        page, api = tab.sign_in(fed.north), fed.north.api
        expect(tab.card("Bids")).to_be_visible()
        tab.click_on(f"bus {FEEDER_BUSES[3]}")
        press(tab, "Add a DER here")
        form = page.get_by_role("form", name="New DER")
        form.get_by_label("Kind").select_option("flexible_load")
        typed = {"Name": TURBINE, "Most power (MW)": "0.5", "Energy (MWh)": "0.75"}
        for label, text in (typed | {"Opens": "11:00", "Closes": "14:00"}).items():
            form.get_by_label(label, exact=True).fill(text)
        press(tab, "Register")
        expect(form.get_by_role("alert")).to_contain_text("Another DER has that name")
        form.get_by_label("Name").fill(MARKUP)
        press(tab, "Register")
        measurement = page.get_by_role("form", name="Measurement")
        measurement.get_by_label("Energy (MWh)").fill("0.25")
        press(tab, "Post measurement")
        expect(measurement).to_contain_text("The measurement is stored")
        terms = api.bid(MARKUP).terms
        assert (terms.bus, terms.p_max_mw, terms.windows[0].energy_mwh) == (7704, 0.5, 0.75)
        assert [(one.unit, one.value) for one in api.measurements()] == [(MARKUP, 0.25)]
        tab.click_on(f"der {MARKUP}")
        assert page.locator("main img").count() == 0

        page.once("dialog", lambda dialog: dialog.accept())
        press(tab, "Remove this DER")
        expect(tab.card("Bids")).not_to_contain_text("Flexible load")
        assert [der.id for der in api.ders()] == [TURBINE, SOLAR, BATTERY]
        page.goto("about:blank")


def test_an_open_switch_changes_the_setpoints_in_force(case, tab):  # noqa: F811
    with running(case) as fed:
        fed.run(start=at(0), periods=4)
        assert max(fed.north.api.setpoints(SOLAR).p_mw) > 0
        bus = fed.north.api.bid(SOLAR).terms.bus
        page = tab.sign_in(fed.north)
        expect(tab.card("Bids")).to_be_visible()
        tab.click_on(f"branch {FEEDER_BUSES.index(bus)}")
        press(tab, "Open this branch")
        page.get_by_text("Show the setpoints in force").click()
        in_force = page.get_by_role("region", name="Setpoints in force")
        expect(in_force).to_be_visible()
        header, *table = rows(in_force)
        assert {row[header.index(f"{SOLAR}, repaired (MW)")] for row in table} == {"0.000"}
        press(tab, "Close this branch")
        expect(page.get_by_text("Changed since this round")).to_have_count(0)
        page.goto("about:blank")


def test_a_ders_token_opens_its_own_bid_and_setpoints_and_nothing_else(site, tab):
    page, api = tab.sign_in(site.north), site.north.api
    press(tab, "Issue a token")
    link = page.locator("code").inner_text()
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("h1")).to_have_text(TURBINE)
    bid = page.get_by_role("form", name="Bid")
    bid.get_by_label("Most power (MW)").fill("99")
    press(tab, "Submit bid")
    expect(bid.get_by_role("alert")).to_contain_text("above the DER's registered rating")
    assert ["422" in error for error in tab.errors] == [True]
    tab.errors.clear()
    bid.get_by_label("Most power (MW)").fill("0.125")
    bid.get_by_label("Price (USD/MWh)").first.fill("1.5")
    press(tab, "Submit bid")
    expect(tab.card("Bids")).to_contain_text("1.50 up to")
    assert set(api.bid(TURBINE).bid) == {"p_max_mw", "cost"}

    site.tso.api.run_round()
    until(lambda: tab.traces("Setpoints", "Active (MW)")["Active (MW)"]["y"] == [0.125] * 5)
    assert "battery" not in page.content()
    tab.assert_fits_a_phone()


def test_a_page_asks_nothing_while_nothing_happens(site, tab):
    page = tab.sign_in(site.tso)
    tab.traces("Tie schedule of north", "Most offered")
    page.wait_for_timeout(1000)
    tab.requests.clear()
    page.wait_for_timeout(3500)
    assert tab.requests == []
    expect(page.locator(".facts")).to_contain_text(site.tso.api.run_round().id)


@pytest.mark.parametrize("side", ["tso", "north"])
def test_the_api_can_be_tried_at_docs(site, tab, side):
    page = tab.page
    page.goto(f"{getattr(site, side).url}/docs")
    expect(page.get_by_text("/v1/events", exact=True)).to_be_visible()
    page.get_by_text("/healthz", exact=True).click()
    press(tab, "Try it out")
    press(tab, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"status": "ok"')


def test_the_manuals_dashboard_runs_on_another_origin(tab, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "rest.md").read_text()
    example = re.search(r"```html\n(.*?)```", manual, re.DOTALL)[1]
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "own")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        origin, file = (
            f"http://127.0.0.1:{server.server_port}",
            write_case(tmp_path, ()) / "tso.toml",
        )
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with Service("tso", file, tmp_path / "tso", cors_origins=origin) as tso:
            example = example.replace("http://127.0.0.1:8000", tso.ready().url)
            (tmp_path / "own").mkdir()
            (tmp_path / "own" / "favicon.ico").touch()
            (tmp_path / "own" / "index.html").write_text(example)
            tab.page.once("dialog", lambda dialog: dialog.accept(tso.token("viewer")))
            tab.page.goto(origin)
            expect(tab.page.locator("pre")).to_contain_text("No round")
            done = tso.api.run_round()
            expect(tab.page.locator("pre")).to_contain_text(f"complete: {done.total_cost:.2f} USD")
            tab.page.goto("about:blank")
        server.shutdown()
