"""Rolling rounds, outages and held periods on the pages."""

import pytest
from playwright.sync_api import expect

from tests.rolling.conftest import case, running  # noqa: F401
from tests.services.processes import tieline
from tests.services.tiny import BATTERY, TURBINE, at
from tests.web.browser import rows, value
from tieline.client import Bid, DerMeasurement, DsoRegistration


@pytest.fixture
def fed(case, monkeypatch):  # noqa: F811
    monkeypatch.setenv("TIELINE_RETRY_S", "0")
    with running(case) as started:
        yield started


def test_an_operator_enters_an_outage_and_clears_again_from_it(fed, tab):
    first = fed.run(periods=8)
    page, form, listed = tab.sign_in(fed.tso), tab.card("Grid"), tab.card("Outages")
    expect(form).to_contain_text("USD/MWh.")
    tab.tab_to(form.get_by_label("Select"))
    page.keyboard.type("L")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    expect(form.get_by_role("heading", name="Line 1\N{EN DASH}3 (row 3)")).to_be_visible()
    form.get_by_label("From", exact=True).fill("2020-04-03T12:00")
    form.get_by_label("Until").fill("2020-04-03T11:30")
    tab.tab_to(form.get_by_role("button", name="Take out"))
    page.keyboard.press("Enter")
    expect(form.get_by_role("alert")).to_contain_text("end must be after start")
    assert ["422" in error for error in tab.errors] == [True]
    tab.errors.clear()
    form.get_by_label("Until").fill("2020-04-03T14:30")
    form.get_by_label("Until").press("Enter")
    listed.get_by_role("button", name="Clear again from it: Branch 1\N{EN DASH}3 (row 3)").click()

    drawn = tab.traces("Rolling plan", "Outage")
    done = fed.tso.api.round(next(fed.tso.api.rounds()).id)
    assert (done.request.after, done.horizon.span) == (first.id, (at(2), 6, 1))
    assert drawn["Applied"]["y"][:2] == first.tie_mw["north"][:2]
    assert drawn["Planned"]["y"][:6] == done.tie_mw["north"]
    assert (
        drawn["First planned"]["y"][:8]
        == first.tie_mw["north"]
        != [*first.tie_mw["north"][:2], *done.tie_mw["north"]]
    )
    _, *table = tab.numbers("Rolling plan")
    assert [row[1] for row in table] == ["Applied"] * 2 + ["Planned"] * 6
    assert [t for t, row in enumerate(table) if row[3] == "Branch 3 out"] == [2, 3, 4]
    tab.card("Starting values").get_by_text("Show where").click()
    expect(tab.card("Starting values")).to_contain_text(f"The schedule of round {first.id}")
    tab.assert_fits_a_phone()

    listed.get_by_role("button", name="Withdraw").click()
    expect(listed).to_be_hidden()
    assert fed.tso.api.outages() == []
    page.goto("about:blank")


def test_rolling_on_marks_the_periods_of_a_dso_that_is_held(fed, tab):
    first = fed.run(periods=4)
    fed.tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=5, export_mw=5, token="x" * 20))
    page = tab.sign_in(fed.tso)
    page.get_by_role("button", name="Roll on").click()
    expect(tab.status).to_have_text("Degraded")
    expect(page.get_by_role("alert").last).to_contain_text("held at 0 MW in period 4")
    assert tab.traces("Rolling plan", "Held")["Held"]["y"][:4] == [*first.tie_mw["north"][1:], 0]
    assert [row[2] for row in tab.numbers("Rolling plan")[1:]] == ["", *["north"] * 4]
    marks = [row[1].partition(" ")[2] for row in tab.numbers("Tie schedules")[1:]]
    assert marks == ["(held: confirmed)"] * 3 + ["(held: zero)"]
    expect(tab.tile("Saving")).to_have_text("\N{EN DASH}")
    page.goto("about:blank")


def test_a_viewer_can_enter_nothing(fed, tab):
    fed.run(periods=2)
    page = tab.sign_in(fed.tso, "viewer")
    expect(tab.card("Grid")).to_contain_text("USD/MWh.")
    tab.click_on("branch 1")
    expect(page.locator("form")).to_have_count(0)
    tab.sign_in(fed.north, "viewer")
    expect(tab.card("Bids")).to_be_visible()
    for key in ("branch 1", "bus 7702", f"der {TURBINE}"):
        tab.click_on(key)
        expect(page.locator("form, .panel button")).to_have_count(0)
    page.goto("about:blank")


def test_a_dsos_page_shows_its_starting_values_and_held_setpoints(fed, tab):
    first, standing = fed.run(periods=4), [der.id for der in fed.north.api.ders()]
    fed.north.api.measure(BATTERY, DerMeasurement(energy_mwh=0.4))
    fed.tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=0, export_mw=0))
    for der in fed.north.api.ders():
        fed.north.api.withdraw_bid(der.id)
    assert fed.run(after=first.id, start=at(2), periods=3).dsos["north"].state == "held"
    for der in standing:  # A DER that stayed withdrawn would be told 0.
        fed.north.api.submit_bid(der, Bid())
    page = tab.sign_in(fed.north)
    expect(tab.card("Held setpoints")).to_be_visible()
    header, *table = rows(tab.card("Held setpoints"))
    assert [row[1] for row in table] == ["Held: the last confirmed order"] * 2 + [
        "Held: idle, with no schedule"
    ]
    shown = [value(row[header.index(f"{TURBINE} (MW)")]) for row in table]
    # The old order would break the tie's new limits, so the setpoints in force are repaired.
    assert shown == pytest.approx(fed.north.api.setpoints(TURBINE).p_mw, abs=0.005)
    assert shown[:2] != pytest.approx(fed.north.api.setpoints(TURBINE, first.id).p_mw[2:], abs=0.1)
    expect(tab.card("Held setpoints")).to_contain_text(f"safe to follow: {TURBINE}")
    tab.card("Starting values").get_by_text("Show where").click()
    expect(tab.card("Starting values").locator("tr", has_text=BATTERY)).to_contain_text(
        "A measurement posted"
    )
    page.goto("about:blank")


@pytest.mark.sweep
def test_a_simulations_report(case, tab, tmp_path):  # noqa: F811
    done = tieline("simulate", case, "--periods", 6, "--every", 3, "--report", tmp_path / "r.html")
    tab.page.goto((tmp_path / "r.html").as_uri())
    assert f"Total cost  {tab.tile('Total cost').inner_text()}" in done.stdout
    assert len(tab.traces("Rolling plan", "Applied")["Applied"]["y"]) == 12 + 2
    assert [row[1] for row in rows(tab.card("Rounds"))[1:]] == ["Complete"] * 4
