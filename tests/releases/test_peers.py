"""Real services of each release in a round with today's."""

import os
import subprocess
import sys
from contextlib import closing

import httpx
import pytest

from tests.model.checks import best_point
from tests.model.oracle import joint_optimum
from tests.model.surprises import ordered
from tests.releases.sources import COMMITS, checked_out, pair
from tests.services import tiny
from tests.services.processes import until
from tests.services.relay import Relay
from tieline.client import DsoRegistration, RoundRequest
from tieline.grid import load_federation
from tieline.protocol import VERSION_HEADER, Offer
from tieline_dso.model import BasePoints, Offered

pytestmark = pytest.mark.sweep
FIRST = "1eb7f4a"  # It reads only messages of version 1.


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    found = {commit: checked_out(commit, tmp_path_factory.mktemp(commit)) for commit in COMMITS}
    if None in found.values():
        pytest.skip("this copy has no git history; the recorded messages and stores still run")
    return found


@pytest.fixture(params=COMMITS)
def release(request, releases):
    return releases[request.param]


@pytest.fixture
def first_release(releases):
    return releases[FIRST]


@pytest.mark.parametrize("old", ["tso", "dso"])
def test_a_round_is_complete(release, first_release, old, tmp_path):
    with pair(tmp_path, **{old: release}) as (tso, dso):
        states = [VERSION_HEADER in one.http.get("/v1/me").headers for one in (tso, dso)]
        assert states == [side != old or release is not first_release for side in ("tso", "dso")]
        exact = tso.api.run_round()
        interface = tso.api.run_round(RoundRequest(offer="interface"))
        assert (exact.status, interface.status) == ("complete", "complete")
        assert exact.total_cost == pytest.approx(joint_optimum(load_federation(tmp_path / "case")))
        assert dso.metric("tieline_requests_total", method="POST") == 4


def test_the_regularized_method_reaches_only_a_dso_that_has_it(first_release, tmp_path):
    with pair(tmp_path, dso=first_release) as (tso, dso):
        done = tso.api.run_round(RoundRequest(method="regularized"))
        assert (done.status, dso.api.round(done.id).call.method) == ("complete", "accelerated")


def test_an_old_dso_serves_its_own_horizon_and_is_held_in_another(first_release, tmp_path):
    with pair(tmp_path, dso=first_release) as (tso, _):
        first = tso.api.run_round(RoundRequest(start=tiny.at(0), periods=4))
        rest = tso.api.run_round(RoundRequest(start=tiny.at(1), after=first.id))
        assert (first.status, rest.dsos["north"].fault.kind) == ("complete", "horizon")


def test_an_old_dso_is_not_sent_a_key_that_it_would_refuse(first_release, tmp_path):
    with pair(tmp_path, dso=first_release) as (tso, dso):
        tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=500, export_mw=5))
        done = tso.api.run_round()
        assert done.status == "complete"
        assert tso.http.get(f"/v1/rounds/{done.id}/calls/north").json()["peak_price"] > 1000
        assert "peak_price" not in dso.http.get(f"/v1/rounds/{done.id}").json()["call"]
        assert dso.metric("tieline_requests_total", method="POST") == 2
        assert (done.dsos["north"].physics, done.dsos["north"].limit_broken) == (None, None)


def test_an_old_dso_cannot_say_what_became_of_an_order_and_is_not_asked_again(
    first_release, tmp_path
):
    with pair(tmp_path, dso=first_release) as (tso, dso), closing(Relay(lambda: dso.url)) as relay:
        link = {"bus": 3, "import_mw": 5, "export_mw": 5, "token": dso.token("peer")}
        tso.api.put_dso("north", DsoRegistration(url=relay.url, **link))
        relay.on("/v1/orders", lambda *_: httpx.Response(400))
        done = tso.api.run_round()
        warnings = until(lambda: tso.api.round(done.id).warnings)
        assert warnings == ["north cannot say whether it applied its order"]
        until(lambda: tso.metric("tieline_orders_unanswered") == 0)
        assert len(relay.sent("/v1/withdrawals")) == 1


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_an_old_tso_clears_ac_offers(release, offer, tmp_path):
    with pair(tmp_path, tso=release, physics="ac") as (tso, dso):
        done = tso.api.run_round(RoundRequest(offer=offer))
        assert (done.status, done.dsos["north"].offer_kind) == ("complete", offer)
        true_mw = dso.http.get(f"/v1/rounds/{done.id}/delivery").json()["ac"]["tie_mw"]
        assert true_mw == pytest.approx(done.tie_mw["north"], abs=1e-5)


def test_the_price_range_reaches_an_old_dso_harmlessly(release, tmp_path):
    with pair(tmp_path, dso=release) as (tso, _):
        tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=500, export_mw=5))
        done = tso.api.run_round(RoundRequest(offer="interface"))
        assert tso.http.get(f"/v1/rounds/{done.id}/calls/north").json()["price_range"]["shifts"]
        assert (done.status, done.dsos["north"].offer_reason) == ("complete", None)


def test_an_order_for_the_last_releases_ac_offer_is_delivered_today(releases, tmp_path):
    program = """
import sys
from pathlib import Path
from tieline.grid import load_federation
from tieline_federation.local import run_round
folder = Path(sys.argv[1])
offer, backing, _ = run_round(load_federation(folder).with_physics("ac")).offered["north"]
(folder / "offer").write_text(offer.model_dump_json())
(folder / "backing").write_bytes(backing.dump())
"""
    folder = tiny.write_case(tmp_path / "case", ("north",))
    command = [sys.executable, "-c", program, folder]
    subprocess.run(command, env=os.environ | releases["e1ceadb"], cwd=tmp_path, check=True)
    offer = Offer.read((folder / "offer").read_bytes())
    offered = Offered(offer, BasePoints.parse((folder / "backing").read_bytes()))
    (case,), prices = load_federation(folder).with_physics("ac").dsos, [90.0, -20.0, 10.0, 40.0]
    assert offered.base_points.controls.shape[1] == len(prices)
    assert ordered(case, offered, *best_point(offer, prices), prices).is_delivered


def test_a_program_on_the_old_client_reads_todays_services(release, tmp_path):
    program = """
import sys
from tieline.client import DsoClient, TsoClient
tso, dso = TsoClient(*sys.argv[1:3]), DsoClient(*sys.argv[3:])
done = tso.run_round()
assert (len([*tso.rounds()]), len(tso.grid().dsos), len(dso.ders())) == (2, 1, 3)
print(done.status, tso.offer(done.id, "north").kind, dso.round(done.id).state, len([*dso.rounds()]))
"""
    with pair(tmp_path, physics="ac") as services:
        # So wide a tie moves the price, and its calls carry every newer key.
        services[0].api.put_dso("north", DsoRegistration(bus=3, import_mw=500, export_mw=5))
        services[0].api.run_round(RoundRequest(start=tiny.at(1), periods=2))
        given = [text for one in services for text in (one.url, one.token("operator"))]
        printed = subprocess.check_output(
            [sys.executable, "-c", program, *given], env=os.environ | release, cwd=tmp_path
        )
    assert printed.split() == [b"complete", b"exact", b"confirmed", b"2"]
