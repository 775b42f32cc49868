"""A DSO that fails between rounds, and what survives `kill -9`."""

import csv
from contextlib import ExitStack, closing
from types import SimpleNamespace

import httpx
import pytest
from pytest import approx

from tests.rolling.conftest import read
from tests.services import tiny
from tests.services.processes import Service, until
from tests.services.relay import Relay
from tests.services.tiny import BATTERY, SOLAR, TURBINE, at
from tieline.client import (
    Bid,
    DerMeasurement,
    DerRegistration,
    DsoRegistration,
    ForecastUpdate,
    Outage,
    RoundRequest,
    UnitCost,
    UnitMeasurement,
)

TIE = {"bus": 3, "import_mw": 5, "export_mw": 5}


def through_relay(stack, site):
    relay = stack.enter_context(closing(Relay(lambda: site.north.url)))
    site.tso.api.put_dso(
        "north", DsoRegistration(**TIE, url=relay.url, token=site.north.token("peer"))
    )
    return relay


@pytest.fixture
def relay(site):
    with ExitStack() as stack:
        yield through_relay(stack, site)


@pytest.fixture
def processes(case):
    with ExitStack() as stack:
        north, tso = (
            stack.enter_context(Service(side, case / f"{name}.toml", case.parent / name, retry_s=0))
            for side, name in (("dso", "north"), ("tso", "tso"))
        )
        site = SimpleNamespace(
            north=north, tso=tso, run=lambda **keys: tso.api.run_round(RoundRequest(**keys))
        )
        through_relay(stack, site)
        yield site


def down(*_):
    return httpx.Response(503)


def table(service, done, name):
    return list(csv.DictReader(service.http.get(f"/v1/rounds/{done.id}/{name}.csv").iter_lines()))


def test_a_killed_dso_stays_on_its_confirmed_schedule_and_is_marked_everywhere(processes):
    site = processes
    first = site.run(periods=4)
    confirmed_mw = site.north.api.setpoints(TURBINE).p_mw
    site.north.kill()
    done = site.run(after=first.id, start=at(1), periods=4)

    assert (done.status, done.dsos["north"].state) == ("degraded", "held")
    assert done.tie_mw["north"] == [*first.tie_mw["north"][1:], 0]
    assert done.dsos["north"].held_at == ["confirmed"] * 3 + ["zero"]
    assert done.warnings == [
        "north is held at 0 MW in period 4, so its load there is not in the dispatch"
    ]
    assert (done.gap_bound, done.saving, done.independent_cost) == (None, None, None)
    settlement = read(site.tso, done, "settlement")
    assert (settlement["gap_bound"], settlement["held"]) == (None, ["north"])
    rows = table(site.tso, done, "schedules")
    assert [(row["state"], row["held_at"]) for row in rows] == [
        ("held", basis) for basis in done.dsos["north"].held_at
    ]
    assert table(site.tso, done, "settlement")[1]["state"] == "held"
    for name in ("prices", "generation", "flows"):
        assert {row["held_dsos"] for row in table(site.tso, done, name)} == {"north"}
        assert {row["held_dsos"] for row in table(site.tso, first, name)} == {""}
    timeline = site.tso.api.timeline(done.id)
    assert (timeline.applied_periods, timeline.held_periods) == (1, {"north": [1, 2, 3, 4]})
    assert timeline.tie_mw["north"] == [*first.tie_mw["north"], 0]

    site.north.start()
    own = site.north.api.setpoints(TURBINE, start=at(1), periods=4)
    assert (own.p_mw, own.basis) == (
        [*confirmed_mw[1:], confirmed_mw[-1] - 1],  # It stops as fast as its ramp allows.
        done.dsos["north"].held_at,
    )
    back = site.run(after=done.id, start=at(2), periods=4)
    began = site.north.api.starting_values(back.id)[TURBINE]
    assert (back.status, began.source, began.value) == ("complete", "fallback", confirmed_mw[1])


def test_the_tie_and_the_ders_follow_the_same_rule(site, relay):
    first = site.run(periods=2)
    relay.on("/v1/orders", down)
    unmet = site.run(start=at(1), periods=3)
    assert unmet.dsos["north"].state == "unconfirmed"
    relay.on("/v1/calls", lambda _, forward: forward() and down())
    done = site.run(start=at(1), periods=4, deadline_s=3)
    alone_mw = site.tso.api.offer(unmet.id, "north").independent.tie_mw
    assert done.dsos["north"].held_at == ["confirmed", "independent", "independent", "zero"]
    assert done.tie_mw["north"] == [first.tie_mw["north"][1], *alone_mw[1:], 0]

    # The DSO's own view, as of the last round whose offer arrived.
    ders = [
        site.north.api.setpoints(d, unmet.id, start=at(1), periods=4)
        for d in (TURBINE, SOLAR, BATTERY)
    ]
    assert [own.basis for own in ders] == [done.dsos["north"].held_at] * 3
    load = site.north.api.forecasts(at(1), 3).profiles["load"]
    imports_mw = [
        2.72307 * share - sum(own.p_mw[t] for own in ders) for t, share in enumerate(load)
    ]
    assert imports_mw == approx(done.tie_mw["north"][:3], abs=1e-6)
    assert ders[2].energy_mwh[3] == ders[2].energy_mwh[2]

    until(lambda: site.north.api.round(done.id).held)
    latest = site.north.api.setpoints(TURBINE)
    assert (latest.round_id, latest.basis[:2]) == (done.id, ["confirmed", "independent"])
    assert table(site.north, done, "setpoints")[1]["held_at"] == "independent"


def test_a_fallback_that_is_set_goes_first_and_stays_on_its_hours(site, relay):
    first = site.run(periods=6)
    relay.hook = down
    site.tso.api.put_dso(
        "north", DsoRegistration(**TIE, fallback_mw=[1.0, 2.0], fallback_start=at(2))
    )
    site.tso.api.update_forecasts(
        ForecastUpdate(start=at(1), profiles={"load": [0.6] * 4, "sun": [0] * 4})
    )
    done = site.run()
    assert done.tie_mw["north"] == [first.tie_mw["north"][1], 1, 2, first.tie_mw["north"][4]]
    site.tso.api.put_dso("north", DsoRegistration(**TIE, fallback_mw=0))
    done = site.run()
    assert (done.tie_mw["north"], done.dsos["north"].held_at, done.warnings) == (
        [0] * 4,
        ["fallback_mw"] * 4,
        [],
    )


def test_a_list_in_the_file_is_tied_to_the_files_hours(start, case):
    tiny.edit(
        case / "tso.toml",
        "export_mw = 5.0",
        f"export_mw = 5.0\nfallback_mw = {[k / 4 for k in range(12)]}",
    )
    tiny.write_profiles(case / "own.csv", [at(0)])
    tiny.edit(case / "north.toml", "profiles.csv", "own.csv")
    done = start(case).run(start=at(4), periods=2)
    assert (done.dsos["north"].fault.kind, done.tie_mw["north"]) == ("horizon", [1, 1.25])


def test_everything_posted_survives_kill_9(processes):
    site = processes
    tso, north = site.tso.api, site.north.api
    first = site.run(periods=4)
    tso.withdraw_outage(tso.add_outage(Outage(generator=1, start=at(0), end=at(9))).id)
    tso.add_outage(Outage(branch=3, start=at(2), end=at(3), limit_mw=30))
    tso.set_cost(2, UnitCost(cost=[(80, 41)]))
    tso.measure(UnitMeasurement(generator=2, p_mw=30, time=at(1)))
    tso.put_dso("north", DsoRegistration(**TIE, fallback_mw=[1.0], fallback_start=at(4)))
    for api in (tso, north):
        api.update_forecasts(ForecastUpdate(start=at(2), profiles={"load": [0.55]}))
    north.register(
        "new", DerRegistration(kind="storage", terms={"bus": 7702, "power_mw": 1, "energy_mwh": 1})
    )
    north.remove(BATTERY)
    north.measure("new", DerMeasurement(energy_mwh=0.5, time=at(1)))
    north.submit_bid(SOLAR, Bid(available_mw=[0.3], start=at(3)))
    north.switch(2, closed=False)

    def state():
        tso, north = site.tso.api, site.north.api
        both = [(api.forecasts(), api.measurements()) for api in (tso, north)]
        done = site.run(after=first.id, start=at(1), periods=4)
        assert done.status == "complete"
        return (
            both,
            tso.outages(),
            tso.generators(),
            tso.grid(),
            north.ders(),
            north.branches(),
            done.total_cost,
        )

    before = state()
    site.tso.restart()
    site.north.restart()
    assert state() == before
    site.north.kill()
    assert site.run(start=at(3), periods=2).dsos["north"].held_at == ["confirmed", "fallback_mw"]


def test_a_call_for_periods_with_no_plan_hides_no_order(site):
    first = site.run(periods=4)
    beyond = ForecastUpdate(start=at(20), profiles={"load": [0.6], "sun": [0]})
    site.tso.api.update_forecasts(beyond)
    done = site.run()
    assert (
        done.dsos["north"].held_at == site.north.api.setpoints(TURBINE, done.id).basis == ["zero"]
    )
    assert site.north.api.setpoints(TURBINE).round_id == first.id


def test_ders_that_were_held_at_zero_start_from_a_standstill(site, relay):
    first = site.run(periods=4)
    assert site.north.api.setpoints(TURBINE).p_mw[-1] > 2
    relay.hook = down
    held = site.run(after=first.id, start=at(4), periods=2)
    relay.reset()
    began = site.north.api.starting_values(site.run(after=held.id, start=at(5)).id)
    assert [(began[der].source, began[der].value) for der in (TURBINE, BATTERY)] == [
        ("fallback", 0),
        ("fallback", approx(0.2)),
    ]
