"""Outages, costs, switching and DERs that change at run time, against the oracle."""

import csv
from datetime import timedelta

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from tests.model.federations import bundled, changed
from tests.model.oracle import joint_optimum
from tests.rolling.conftest import read, refusal
from tests.services import tiny
from tests.services.processes import tieline
from tests.services.tiny import BATTERY, SOLAR, TURBINE, at
from tieline.client import DerRegistration, Outage, UnitCost
from tieline.grid import ac_power_flow, load_federation, read_network
from tieline.grid.network.topology import switched
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

pytestmark = pytest.mark.sweep

SHEDS = "[load]\nshed_limit = 1.0\n\n[thermal]"
LOOP = "7703 7704 0.02 0.02 0 0 0 0 0 0 {} -360 360;\n7702 7703"


def with_outages(federation, *outages):
    return federation._replace(tso=changed(federation.tso, outage=list(outages)))


@pytest.mark.parametrize(
    "outages",
    [
        [{"generator": 1, "start": at(3), "end": at(6)}],
        [{"generator": 1, "start": at(2.5), "end": at(3.1), "limit_mw": 20}],
        [{"branch": 1, "start": at(-5), "end": at(4)}],
        [{"branch": 3, "start": at(1), "end": at(99), "limit_mw": 15}],
        [
            {"branch": 2, "start": at(0), "end": at(5)},
            {"generator": 2, "start": at(3), "end": at(8)},
        ],
    ],
)
def test_a_round_with_outages_equals_the_oracle_until_they_are_withdrawn(start, case, outages):
    tiny.edit(case / "tso.toml", "[thermal]", SHEDS)
    site, federation = start(case), load_federation(case)
    listed = [site.tso.api.add_outage(Outage(**outage)) for outage in outages]
    assert site.tso.api.outages() == listed
    done, optimum = site.run(), joint_optimum(with_outages(federation, *outages))
    assert done.total_cost == approx(optimum, rel=1e-9)
    assert done.gap_bound == approx(0, abs=1e-4)
    assert solve_central(with_outages(federation, *outages)).total_cost == approx(optimum)
    name = "flows" if "branch" in outages[0] else "generation"
    table = csv.DictReader(site.tso.http.get(f"/v1/rounds/{done.id}/{name}.csv").iter_lines())
    marked = {int(row["period"]) - 1 for row in table if row["outage"] == "1"}
    assert marked == {
        t for t in range(12) if outages[0]["start"] < at(t + 1) and at(t) < outages[0]["end"]
    }

    for outage in listed:
        site.tso.api.withdraw_outage(outage.id)
    assert site.run().total_cost == approx(joint_optimum(federation))
    assert abs(optimum - joint_optimum(federation)) > 1


@pytest.mark.parametrize(
    "keys", [{"generator": 23}, {"generator": 33, "limit_mw": 200}, {"branch": 23}]
)
def test_units_with_a_least_output_and_a_cost_at_no_load(keys):
    day = bundled("t24d3-storage")
    day = day.window(day.tso.profiles.starts[14], 6)
    day = day._replace(tso=changed(day.tso, dso=[]), dsos=())
    first = day.tso.profiles.starts[2]
    out = with_outages(day, keys | {"start": first, "end": first + timedelta(hours=2)})
    assert run_round(out).outcome.total_cost == approx(joint_optimum(out), rel=1e-9)
    assert joint_optimum(out) != approx(joint_optimum(day), rel=1e-6)


def test_the_remainder_of_a_round_with_an_outage_costs_the_same(start, case):
    tiny.edit(case / "tso.toml", "[thermal]", SHEDS)
    site = start(case)
    site.tso.api.add_outage(Outage(generator=1, start=at(2), end=at(4), limit_mw=25))
    whole = site.run(periods=6)
    costs = np.add(
        read(site.tso, whole, "dispatch")["cost_usd"],
        read(site.north, whole, "delivery")["cost_usd"],
    )
    for k in range(1, 6):
        assert site.run(after=whole.id, start=at(k), periods=6 - k).total_cost == approx(
            costs[k:].sum()
        )


def test_an_island_sheds_what_it_cannot_serve_and_is_named(site):
    for branch in (1, 2):
        site.tso.api.add_outage(Outage(branch=branch, start=at(1), end=at(3)))
    done = site.run(periods=4)
    assert done.status == "complete"
    assert "cut bus 2 off from the grid in period 2, 3" in done.warnings[0]
    profiles = load_federation(site.folder).tso.profiles
    unserved_mw = (40 * profiles["load"] - 5 * profiles["sun"])[:4] * [0, 1, 1, 0]
    assert read(site.tso, done, "dispatch")["shed_mw"] == {"2": approx(unserved_mw)}


def test_an_island_that_cannot_balance_fails_the_round_by_name(start, case):
    tiny.edit(case / "grid.m", "2 1 40 0 0", "2 1 40 0 9")  # a shunt, which cannot be shed
    site = start(case)
    for branch in (1, 2):
        site.tso.api.add_outage(Outage(branch=branch, start=at(0), end=at(1)))
    assert "cut bus 2 off from the grid in period 1" in site.run().error.detail


def test_a_unit_that_is_cut_off_from_all_load_stops(start, case):
    tiny.edit(case / "grid.m", "1 150 0;", "1 150 10;")
    tiny.edit(case / "grid.m", "1 80 0;", "1 800 0;")
    site = start(case)
    for branch in (1, 3):
        site.tso.api.add_outage(Outage(branch=branch, start=at(1), end=at(2)))
    done = site.run(periods=3)
    assert "cut bus 1 off" in done.warnings[0]
    first, *rest = read(site.tso, done, "dispatch")["units"][0]["p_mw"]
    assert (first > 30, rest, done.shed_mwh) == (True, [0, approx(30)], 0)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"generator": 3}, "generator: row 3 of the network is no generator in service"),
        ({"branch": 4}, "branch: row 4 of the network is no branch in service"),
        ({"branch": 0}, "branch"),
        ({}, "either generator or branch"),
        ({"generator": 1, "branch": 1}, "either generator or branch"),
        ({"generator": 1, "end": "2020-04-03T11:00"}, "end must be after start"),
        ({"generator": 1, "start": 1, "end": 3}, "must be a time"),
        ({"generator": 1, "limit_mw": -1}, "limit_mw"),
    ],
)
def test_a_bad_outage_changes_nothing(site, keys, says):
    body = {"start": "2020-04-03T11:00", "end": "2020-04-03T13:00"} | keys
    assert says in refusal(site.tso.http.post("/v1/outages", json=body))
    assert site.tso.api.outages() == []


def test_rows_count_those_that_are_out_of_service(start, case):
    tiny.edit(case / "grid.m", "branch = [\n", "branch = [\n1 3 0 0.1 0 40 0 0 0 0 0 -360 360;\n")
    site = start(case)
    body = {"branch": 1, "start": "2020-04-03", "end": "2020-04-04"}
    assert "no branch in service" in refusal(site.tso.http.post("/v1/outages", json=body))
    site.tso.api.add_outage(Outage(**body | {"branch": 4}))
    lines = read(site.tso, site.run(periods=1), "dispatch")["lines"]
    assert [(k["row"], k["from_bus"], k["to_bus"]) for k in lines if k["flow_mw"] == [0]] == [
        (4, 1, 3)
    ]


def test_an_outage_in_the_file_reaches_the_commands(case):
    table = "\n[[outage]]\nbranch = 3\nstart = 2020-04-03T12:00:00\nend = '2020-04-03T15:00'\n"
    (case / "tso.toml").write_text((case / "tso.toml").read_text() + table)
    printed = tieline("run", case).stdout
    assert "branch 3" in printed
    assert f"{joint_optimum(load_federation(case)):,.2f} USD" in printed
    tiny.edit(case / "tso.toml", "branch = 3", "branch = 9")
    assert "tso.toml: outage[1].branch: row 9" in tieline("check", case).stderr


def test_a_units_cost_changes(site):
    before = site.run().total_cost
    changed_unit = site.tso.api.set_cost(2, UnitCost(cost=[(30, 15), (90, 15)]))
    assert (changed_unit.cost, changed_unit.cost_changed) == ([[30, 15], [80, 15]], True)
    tiny.edit(site.folder / "grid.m", "2 45 0", "2 15 0")
    done, optimum = site.run(), joint_optimum(load_federation(site.folder))
    assert optimum <= done.total_cost <= optimum + done.gap_bound + 1e-6 < optimum + 0.1
    for row, cost, says in (
        (2, [[50, 1]], "below Pmax"),
        (2, [[9, 2], [90, 1]], "convex"),
        (7, [[90, 1]], "row 7"),
    ):
        assert says in refusal(site.tso.http.put(f"/v1/generators/{row}/cost", json={"cost": cost}))
    site.tso.api.reset_cost(2)
    assert site.run().total_cost == before


@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_a_switched_feeder_runs_as_a_file_with_that_switching_does(start, case, tmp_path, physics):
    file = case / "secret-feeder.m"
    tiny.edit(case / "north.toml", "v_min_pu = 0.95", "v_min_pu = 0.997")
    tiny.edit(file, "7702 7703", LOOP.format(0))
    site = start(case, physics=physics)
    before = site.run(periods=4).total_cost
    assert [branch.closed for branch in site.north.api.branches()] == [True, False, True, True]
    site.north.api.switch(2, closed=True)
    assert site.north.api.switch(3, closed=False).dead_buses == []
    tiny.edit(file, LOOP.format(0), LOOP.format(1))
    tiny.edit(file, "0.04 0 0 0 0 0 0 1", "0.04 0 0 0 0 0 0 0")
    filed = run_round(load_federation(case).with_physics(physics).window(periods=4))
    assert site.run(periods=4).total_cost == approx(filed.outcome.total_cost)
    assert filed.outcome.total_cost != approx(before)
    assert "row 9" in refusal(site.north.http.put("/v1/branches/9", json={"closed": True}))


@pytest.mark.parametrize(("row", "dead"), [(2, [7703]), (1, [7702, 7703, 7704])])
def test_dead_buses_are_named_and_their_ders_are_idle(site, row, dead):
    before = site.run(periods=4).total_cost
    assert site.north.api.switch(row, closed=False).dead_buses == dead
    assert site.run(periods=4).status == "complete"
    assert site.north.api.setpoints(TURBINE).p_mw == [0] * 4
    site.north.api.switch(row, closed=True)
    assert site.run(periods=4).total_cost == before


def test_closing_pandapowers_open_lines_gives_its_own_power_flow(tmp_path):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20) for _ in range(3)]
    pp.create_ext_grid(net, buses[0])
    pp.create_load(net, buses[2], 2, 0.5)
    for start, end, on in ((0, 1, True), (0, 2, False), (1, 2, True), (0, 2, True)):
        pp.create_line(net, start, end, 9, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=on)
    pp.create_switch(net, 2, 3, "l", closed=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    closed = switched(read_network(tmp_path / "net.json"), {1: True, 3: True})
    net.line.in_service, net.switch.closed = True, True
    pp.runpp(net, numba=False)
    flow = ac_power_flow(closed, -closed.buses.load_mw, -closed.buses.load_mvar)
    assert flow.slack_mvar == approx(net.res_ext_grid.q_mvar[0], abs=1e-6)


def test_a_der_is_registered_and_removed(site):
    north, terms = site.north.api, {"bus": 7704, "p_max_mw": 1.0, "cost": [[1.0, 5.0]]}
    north.register("new/gt", DerRegistration(kind="generator", terms=terms))
    token = north.issue_token(BATTERY)
    north.remove(BATTERY)
    assert [der.id for der in north.ders()] == [TURBINE, SOLAR, "new/gt"]
    assert site.north.session(token).get("/v1/me").status_code == 401
    federation = load_federation(site.folder)
    (case,) = federation.dsos
    case = changed(case, generator=[*case.config.generator, terms | {"id": "new"}], storage=[])
    assert site.run().total_cost == approx(joint_optimum(federation._replace(dsos=(case,))))
    assert north.setpoints("new/gt").p_mw == approx([1] * 12)


@pytest.mark.parametrize(
    ("kind", "terms", "says"),
    [
        ("storage", {"bus": 1, "power_mw": 1, "energy_mwh": 1}, "no bus 1"),
        ("storage", {"bus": 7702, "power_mw": 1}, "energy_mwh"),
        ("storage", {"id": "other", "bus": 7702, "power_mw": 1, "energy_mwh": 1}, "differs"),
        ("renewable", {"bus": 7702, "capacity_mw": 1, "profile": "wind"}, "no column 'wind'"),
    ],
)
def test_a_bad_der_changes_nothing(site, kind, terms, says):
    before, body = site.north.api.ders(), {"kind": kind, "terms": terms}
    assert says in refusal(site.north.http.put("/v1/ders/new/registration", json=body))
    assert site.north.api.ders() == before
