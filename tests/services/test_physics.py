"""Choosing the physics, and what a round tells of it, through the services and the commands."""

import json
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest

from tests.services import messages, tiny
from tests.services.processes import TIELINE, Service, environment, tieline, until
from tests.services.relay import Relay
from tests.services.test_protocol import PRIVATE
from tieline.client import DsoClient
from tieline.grid import load_federation
from tieline.protocol import VERSION_HEADER
from tieline_federation import Federation

pytestmark = pytest.mark.sweep

AC = '[model]\nphysics = "ac"\n[tie]'


@pytest.fixture
def tieline_case(tmp_path):
    """North has chosen AC in its file, and south has not."""
    folder = tiny.write_case(tmp_path / "case")
    tiny.edit(folder / "north.toml", "[tie]", AC)
    return folder


def test_each_dso_has_its_own_physics_in_one_round(federation):
    done = federation.run_round()
    north, south = done.dsos.values()
    assert done.status == "complete"
    assert (north.physics, north.limit_broken, north.holds_under_ac) == ("ac", False, True)
    assert (south.physics, south.holds_under_ac) == ("linear", False)
    for dso, told in done.dsos.items():
        true_mw = federation.dsos[dso].get(f"/v1/rounds/{done.id}/delivery").json()["ac"]["tie_mw"]
        errors = [abs(a - b) for a, b in zip(true_mw, done.tie_mw[dso], strict=True)]
        assert told.tie_error_mw == pytest.approx(max(errors), abs=1e-6)
        assert federation.dsos[dso].get("/v1/feeder").json()["physics"] == told.physics
        for part in ("offers", "confirmations"):
            assert not PRIVATE.findall(
                federation.tso.get(f"/v1/rounds/{done.id}/{part}/{dso}").text
            )


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize(
    ("flags", "settings", "physics"),
    [
        ([], {}, ["ac", "linear"]),
        ([], {"physics": "ac"}, ["ac", "ac"]),
        (["--physics", "linear"], {"physics": "ac"}, ["linear", "linear"]),
    ],
)
def test_the_flag_beats_the_variable_which_beats_the_file(
    tieline_case, command, flags, settings, physics
):
    printed = json.loads(tieline(command, tieline_case, "--json", *flags, **settings).stdout)
    assert [dso["physics"] for dso in printed["dsos"].values()] == physics


@pytest.mark.parametrize("command", ["run", "compare"])
def test_the_table_shows_the_physics_and_warns(tieline_case, command):
    words = " ".join(tieline(command, tieline_case).stdout.split())
    assert "north ac kept 0.000 south linear kept 0.0" in words
    assert "1 of 2 DSOs would miss the order" in words
    assert "above the joint optimum" not in words


def test_an_unknown_physics_is_refused(tieline_case):
    assert "dc" in tieline("run", tieline_case, physics="dc").stderr
    tiny.edit(tieline_case / "north.toml", '"ac"', '"dc"')
    assert "north.toml: model.physics" in tieline("check", tieline_case).stderr


def test_a_draft_uses_ac(tmp_path):
    tieline("init", tmp_path / "mine")
    assert load_federation(tmp_path / "mine").dsos[0].config.model.physics == "ac"
    assert json.loads(tieline("run", tmp_path / "mine", "--json").stdout)["status"] == "complete"


def test_an_ac_offer_is_met_after_a_restart_under_another_physics(tieline_case, tmp_path):
    with Service("dso", tieline_case / "south.toml", tmp_path / "south", physics="ac") as dso:
        order = messages.order(messages.offered(dso.session(dso.token("peer"))))
        dso.settings["physics"] = "linear"
        dso.restart()
        peer = dso.session(dso.token("peer"))
        old, new = (
            peer.post("/v1/orders", json=order, headers=h).json()
            for h in ({}, {VERSION_HEADER: "2"})
        )
    assert (old["version"], "physics" in old) == (1, False)
    assert (new["version"], new["physics"], new["tie_error_mw"]) == (2, "ac", 0)


def test_a_flow_that_does_not_converge_gets_no_order(tieline_case):
    tiny.edit(tieline_case / "secret-feeder.m", "0.031417 0.02", "1.0 0.02")
    with Federation(tieline_case, physics="ac") as fed:
        for http in fed.dsos.values():
            http.patch("/v1/forecasts", json={"profiles": {"load": [0.1, 0.1, 5, 0.1]}})
        done = fed.run_round()
        assert fed.tso.get(f"/v1/rounds/{done.id}/orders/north").status_code == 404
    north = done.dsos["north"]
    assert (done.status, north.state, north.fault.kind) == ("degraded", "held", "infeasible")
    assert north.fault.detail.endswith("in period 3 of 4: its AC power flow does not converge")


def test_a_shortfall_degrades_the_round_and_reaches_an_older_tso_as_a_refusal(
    tieline_case, tmp_path
):
    def weaken(state):
        """Shrink the turbine in the inputs behind the offer, as no true offer would have it."""
        with closing(sqlite3.connect(state / "north" / "dso.sqlite")) as db, db:
            ((row, body),) = db.execute("SELECT rowid, body FROM records WHERE kind = 'inputs'")
            inputs = json.loads(body)
            inputs["config"]["generator"][0]["p_max_mw"] = 1.6
            db.execute("UPDATE records SET body = ? WHERE rowid = ?", (json.dumps(inputs), row))

    with Federation(tieline_case, state=tmp_path) as fed:
        north, token = fed.dsos["north"], fed.token("north", "peer")
        with closing(Relay(lambda: str(north.base_url))) as relay:
            relay.on("/v1/orders", lambda _, forward: weaken(tmp_path) or forward())
            tie = {"bus": 3, "import_mw": 5, "export_mw": 5, "url": relay.url, "token": token}
            fed.tso.put("/v1/dsos/north", json=tie).raise_for_status()
            done = fed.run_round()
        told, delivery = done.dsos["north"], north.get(f"/v1/rounds/{done.id}/delivery").json()
        order = fed.tso.get(f"/v1/rounds/{done.id}/orders/north").json()
        dispatch = fed.tso.get(f"/v1/rounds/{done.id}/dispatch").json()
        older = {"Authorization": f"Bearer {token}", VERSION_HEADER: "1"}
        refusal = north.post("/v1/orders", json=order, headers=older)

    assert (done.status, told.state, told.fault.kind) == ("degraded", "short", "shortfall")
    assert (done.gap_bound, done.saving, told.limit_broken) == (None, None, False)
    flows_mw = [a + b for a, b in zip(done.tie_mw["north"], told.shortfall_mw, strict=True)]
    assert delivery["ac"]["tie_mw"] == pytest.approx(flows_mw, abs=1e-5)
    assert max(told.shortfall_mw) > 1 and told.fault.detail.startswith("its devices' limits")
    supply_mw = np.sum(
        [unit["p_mw"] for unit in dispatch["units"] + dispatch["renewables"]], axis=0
    )
    ties_mw = np.add(flows_mw, done.tie_mw["south"])
    assert supply_mw == pytest.approx(dispatch["load_mw"] + ties_mw, abs=1e-4)
    assert (refusal.status_code, refusal.json()["detail"]) == (422, told.fault.detail)


def test_up_gives_its_dsos_the_flag(tieline_case, tmp_path):
    listing = tmp_path / "state" / "endpoints.json"
    command = [
        *TIELINE,
        "up",
        tieline_case,
        "--physics",
        "ac",
        "--port",
        "0",
        "--state",
        listing.parent,
    ]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL) as up:
        try:
            until(listing.exists)
            south = json.loads(listing.read_text())["south"]
            with DsoClient(south["url"], south["token"]) as client:
                assert client.feeder().physics == "ac"
        finally:
            up.terminate()


def test_an_ac_round_starts_where_another_ended(tieline_case):
    night = {"start": "2020-04-03T14:00:00", "profiles": {"load": [0.6] * 3, "sun": [0.0] * 3}}
    with Federation(tieline_case) as fed:
        first, path = fed.run_round(), f"/v1/ders/{tiny.TURBINE}/setpoints"
        ended_mw = fed.dsos["north"].get(path).json()["p_mw"][-1]
        for http in (fed.tso, *fed.dsos.values()):
            http.patch("/v1/forecasts", json=night).raise_for_status()
        assert fed.run_round(after=first.id).dsos["north"].holds_under_ac
        starts_mw = fed.dsos["north"].get(path).json()["p_mw"][0]
    assert starts_mw == pytest.approx(ended_mw - 1.0, abs=1e-4)  # one ramp down


def test_the_table_says_what_was_projected_and_calls_only_the_linear_one_exact(tieline_case):
    lines = tieline("run", tieline_case).stdout.splitlines()
    north, south = (next(line for line in lines if dso in line) for dso in ("north", "south"))
    assert "inner projection" in north and "exact" not in north and "exact" in south
    assert any("8 regions projected (at most 4 devices" in line for line in lines)


def test_a_call_has_the_last_rounds_prices_where_they_differ_from_its_own(federation):
    first = federation.run_round()
    federation.tso.patch("/v1/forecasts", json={"profiles": {"load": [0.2] * 4}}).raise_for_status()
    call = federation.tso.get(f"/v1/rounds/{federation.run_round().id}/calls/north").json()
    before = federation.tso.get(f"/v1/rounds/{first.id}/orders/north").json()["prices"]
    shifts = call["price_range"]["last_round"]
    assert any(shifts)
    assert [a + b for a, b in zip(call["prices"], shifts, strict=True)] == pytest.approx(
        before, abs=0.01
    )
