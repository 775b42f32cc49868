"""`--report`: the file, and what Chromium makes of it."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.services import tiny
from tests.services.processes import tieline
from tests.web.browser import MARKUP, rows, value
from tieline.client import Fault
from tieline.errors import InputError
from tieline_cli.report import from_service, recording, require_writable, write_report


def data_of(file):
    return re.search(r'id="recording">(.*?)</script>', file.read_text())[1]


@pytest.mark.sweep
def test_run_writes_one_file_with_the_charts_and_nothing_private(tab, tmp_path):
    case, file = tiny.write_case(tmp_path / "<i>&amp;"), tmp_path / "report.html"
    ran = tieline("run", case, "--json", "--report", file)
    assert ran.returncode == 0, ran.stderr
    done = json.loads(ran.stdout)
    assert f"Report: {file}" in ran.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == [case.name, file.name]
    assert not re.search(r'secret|token|127\.0\.0\.1|[":,\[]770\d[",\]}]', data_of(file))
    assert str(tmp_path) not in file.read_text()

    tab.page.goto(file.as_uri())
    expect(tab.tile("Total cost")).to_have_text(f"{done['total_cost']:,.2f} USD")
    expect(tab.page.locator(".brand")).to_contain_text(case.name)
    tie = tab.traces("Tie schedule of north", "Most offered")
    assert tie["Schedule"]["y"][:-1] == done["tie_mw"]["north"]
    tab.card("Projected region").get_by_label("Period").press("Home")
    region = tab.traces("Tie power against cost", "Offered region")
    assert region["Dispatched point"]["x"] == pytest.approx(done["tie_mw"]["north"][:1], abs=1e-5)
    tab.assert_axes_have_units()
    tab.assert_fits_a_phone()
    tab.card("Grid").get_by_label("Period").press("Home")
    tab.click_on("dso north")
    assert f"{abs(done['tie_mw']['north'][0]):.2f} MW" in tab.facts().values()
    assert tab.requests == [file.as_uri()]


def test_a_dsos_own_results_enter_on_request(tab, tmp_path):
    case, file = tiny.write_case(tmp_path / "case"), tmp_path / "report.html"
    tiny.edit(case / "south.toml", tiny.TURBINE, "southern-turbine")
    assert tieline("run", case, "--report", file, "--report-dso", "north").returncode == 0
    assert "southern-turbine" not in file.read_text()
    tab.page.goto(file.as_uri())
    expect(tab.page.get_by_role("heading", name="The feeder of north")).to_be_visible()
    tab.card("Feeder").get_by_label("Select").select_option(label=tiny.SOLAR)
    expect(tab.card("Feeder")).to_contain_text("Setpoint")
    assert len(tab.traces("Voltage at each bus", "AC")["AC"]["y"]) == len(tiny.FEEDER_BUSES)


@pytest.mark.sweep
def test_compare_adds_table_iii(tab, tmp_path):
    case, file = tiny.write_case(tmp_path / "case"), tmp_path / "report.html"
    ran = tieline("compare", case, "--offer", "interface", "--json", "--report", file)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    assert "secret" not in data_of(file)

    tab.page.goto(file.as_uri())
    tab.traces("Generation stack", "Demand")
    header, *items, total = rows(tab.card("Table III"))
    assert header[1:] == ["Coordinated (M1)", "Independent (M2)", "Central"]
    for k, way in enumerate(("coordinated", "independent", "central"), 1):
        cost = found[way]["total_cost"]
        assert value(total[k]) == pytest.approx(cost, abs=0.005)
        assert sum(value(row[k]) for row in items) == pytest.approx(cost, abs=0.05)


def test_a_failed_round_is_reported_and_its_markup_stays_text(site, tab, tmp_path, capsys):
    error, file = Fault(kind="failed", detail=MARKUP), tmp_path / "report.html"
    failed = site.baseline.model_copy(
        update={"status": "failed", "total_cost": None, "error": error}
    )
    write_report(file, site.folder, from_service(site.tso.api, failed), as_json=False)
    assert capsys.readouterr().out == f"Report: {file}\n"
    tab.page.goto(file.as_uri())
    expect(tab.status).to_have_text("Failed")
    expect(tab.page.get_by_role("alert")).to_contain_text(MARKUP)


def test_a_large_case_keeps_evenly_spaced_periods_with_the_peak(site, monkeypatch):
    monkeypatch.setattr(recording, "REGIONS", 4)
    data = recording.record(from_service(site.tso.api, site.baseline))
    assert data["pictured"] == {"regions": [1, 3], "solids": [3]}
    live = site.tso.api.request("GET", f"/v1/rounds/{site.baseline.id}/offers/south/regions/1")
    assert data["documents"]["offers/south/regions/1"] == live.json()


@pytest.mark.parametrize("command", ["run", "compare"])
def test_a_bad_path_is_refused_before_any_work(command, tmp_path):
    file = tmp_path / "absent" / "report.html"
    ran = tieline(command, "t14d1", "--report", file)
    assert (ran.returncode, ran.stdout) == (2, "")
    assert ran.stderr == f"error: {file}: cannot be written: its folder does not exist\n"


def test_checking_a_path_changes_nothing(tmp_path):
    earlier, other = tmp_path / "report.html", tmp_path / "tso.toml"
    for file in (earlier, other):
        file.write_text("kept")
    require_writable(earlier)
    for path, says in (
        (tmp_path, "is a folder"),
        (other, "not an HTML"),
        (other / "a.html", "Not"),
    ):
        with pytest.raises(InputError, match=says):
            require_writable(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept", "kept"]


def test_it_shows_the_binding_contingencies_and_who_gains(tab, tmp_path):
    assert tieline("run", "t2d2-secure", "--report", tmp_path / "r.html").returncode == 0
    tab.page.goto((tmp_path / "r.html").as_uri())
    expect(tab.tile("After an outage")).to_have_text("100 %")
    monitored, lost, *_ = rows(tab.card("After an outage"))[1]
    tab.card("Grid").get_by_label("Select").select_option(label=f"Line {monitored}")
    assert tab.facts()[f"After losing {lost}"] == "100.0%"
    assert rows(tab.card("After an outage"))[1][2:] == ["48", "100.0%", "2"]
    assert [row[-1] for row in rows(tab.card("Costs by operator"))[:3:2]] == ["Gain", "382.00"]
