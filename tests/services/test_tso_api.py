"""What a dashboard reads, and what an operator changes at run time."""

import csv
import io

import numpy as np
import pytest

from tests.services import tiny
from tests.services.processes import Service
from tieline.client import DsoRegistration, RoundRequest, ServiceError
from tieline.grid import load_federation
from tieline_federation.central import solve_central
from tieline_service.exports import csv_file


def read(site, path):
    reply = site.tso.http.get(f"/v1/rounds/{site.baseline.id}/{path}")
    assert reply.status_code == 200, reply.text
    return reply


def table(reply):
    assert reply.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(reply.text)))


def test_a_round_gives_the_joint_optimum_and_its_parts_add_up(site):
    done = site.baseline
    central = solve_central(load_federation(site.folder))
    assert done.total_cost == pytest.approx(central.total_cost, rel=1e-6)
    assert done.gap_bound == pytest.approx(0, abs=1e-3)
    assert sum(own.total_cost for own in done.operators.values()) == pytest.approx(done.total_cost)
    alone = read(site, "independent").json()["total_cost"]
    assert done.saving == pytest.approx(alone - done.total_cost)
    assert done.saving > 0
    payments = read(site, "settlement").json()["settlement_usd"]
    assert payments["north"] == pytest.approx(30 * sum(done.tie_mw["north"]))

    dispatch = read(site, "dispatch").json()
    supply = np.sum([one["p_mw"] for one in dispatch["units"] + dispatch["renewables"]], axis=0)
    assert supply == pytest.approx(np.sum([dispatch["load_mw"], *done.tie_mw.values()], axis=0))
    congested = [line for line in dispatch["lines"] if line["congested_periods"]]
    assert [(line["from_bus"], line["to_bus"]) for line in congested] == [(1, 3)]
    assert dispatch["prices"]["3"][-1] == pytest.approx(45)


def test_the_schedule_lies_in_its_band_and_region(site):
    tie_mw, band = site.baseline.tie_mw["north"], read(site, "offers/north/band").json()
    assert np.all(np.subtract(tie_mw, band["lower_mw"]) > -1e-6)
    assert np.all(np.subtract(band["upper_mw"], tie_mw) > -1e-6)
    ties = [tie for tie, _ in read(site, "offers/north/regions/2").json()["corners"]]
    assert (min(ties), max(ties)) == pytest.approx((band["lower_mw"][2], band["upper_mw"][2]))
    assert len(read(site, "offers/north/solids/2").json()["triangles"]) >= 4
    beyond = site.tso.http.get(f"/v1/rounds/{site.baseline.id}/offers/north/regions/4")
    assert beyond.status_code == 422


def test_exports_hold_the_round_and_no_formula(site):
    schedules = [row for row in table(read(site, "schedules.csv")) if row["dso"] == "north"]
    assert [float(row["tie_mw"]) for row in schedules] == site.baseline.tie_mw["north"]
    assert schedules[1]["start"] == "2020-04-03T11:00:00"
    assert len(table(read(site, "prices.csv"))) == len(table(read(site, "flows.csv"))) == 3 * 4
    assert [row["operator"] for row in table(read(site, "settlement.csv"))] == ["tso", *tiny.DSOS]
    assert {row["id"] for row in table(read(site, "generation.csv"))} == {"1", "2", "'=1+1"}
    setpoints = table(site.north.http.get(f"/v1/rounds/{site.baseline.id}/setpoints.csv"))
    assert {row["der"] for row in setpoints} == {tiny.TURBINE, f"'{tiny.SOLAR}", tiny.BATTERY}


def test_every_way_to_start_a_formula_is_guarded():
    cells = ["=a", "+a", "-a", "@a", " =a", "\ta", "a;=b", "gt-1", -1.5]
    assert csv_file("t", [cells]).body == b"'=a,'+a,'-a,'@a,' =a,'\ta,a;'=b,gt-1,-1.5\r\n"


def test_pages_are_newest_first_and_do_not_shift(site):
    ids = [site.tso.api.run_round().id for _ in range(3)]
    for service in (site.tso, site.north):
        first = service.http.get("/v1/rounds", params={"limit": 2}).json()
        assert [item["id"] for item in first["items"]] == ids[:0:-1][:2]
        ids.append(site.tso.api.run_round().id)
        second = service.http.get("/v1/rounds", params={"limit": 1, "before": first["next"]}).json()
        assert [item["id"] for item in second["items"]] == [ids[-4]]
    assert [done.id for done in site.tso.api.rounds()][-1] == site.baseline.id


def test_an_idempotency_key_starts_one_round(site):
    def start(body):
        return site.tso.http.post("/v1/rounds", json=body, headers={"Idempotency-Key": "monday"})

    first, again = start({}), start({})
    assert (first.status_code, first.json()["status"]) == (202, "running")
    assert first.headers["location"] == again.headers["location"]
    assert start({"offer": "interface"}).status_code == 409
    assert site.tso.api.wait(first.json()["id"]).status == "complete"


def test_a_dso_joins_and_leaves_at_run_time(site, tmp_path):
    tso, file = site.tso.api, tiny.write_case(tmp_path, ("east",)) / "east.toml"
    with Service("dso", file, tmp_path / "east") as east:
        tie = {"bus": 1, "import_mw": 5, "export_mw": 0.25}
        tso.put_dso("east", DsoRegistration(**tie, url=east.url, token=east.token("peer")))
        try:
            joined = tso.run_round(RoundRequest(deadline_s=600))
        finally:
            tso.remove_dso("east")
        assert joined.status == "complete"
        assert east.api.round(joined.id).order.tie_mw == joined.tie_mw["east"]
        assert min(joined.tie_mw["east"]) >= -0.25 - 1e-9
    assert set(tso.run_round().dsos) == set(tiny.DSOS)
    with pytest.raises(ServiceError, match="no such DSO"):
        tso.remove_dso("east")


@pytest.mark.parametrize(
    ("dso", "changes", "says"),
    [
        ("north", {"bus": 99}, "no bus 99"),
        ("north", {"fallback_mw": 6.0}, "beyond import_mw"),
        ("north", {"fallback_mw": [1.0]}, "1 values for 4 periods"),
        ("north", {"url": "http://127.0.0.1"}, "needs its token"),
        ("north", {"url": "file:///case", "token": "x" * 20}, "must be an address"),
        ("north", {"token": "x" * 20 + "\r\nHost: b"}, "token"),
        ("east", {}, "needs its url and token"),
        ("tso", {"url": "http://127.0.0.1", "token": "x" * 20}, "duplicate id"),
    ],
)
def test_a_bad_registration_changes_nothing(site, dso, changes, says):
    before = site.tso.api.grid()
    body = {"bus": 3, "import_mw": 5, "export_mw": 5} | changes
    reply = site.tso.http.put(f"/v1/dsos/{dso}", json=body)
    assert reply.status_code == 422
    assert says in reply.json()["detail"]
    assert str(site.folder) not in reply.text
    assert site.tso.api.grid() == before


def test_a_dso_that_joins_again_takes_its_old_place(site):
    site.tso.api.remove_dso("north")
    site.connect("north")
    assert [link.id for link in site.tso.api.grid().dsos] == ["north", "south"]
