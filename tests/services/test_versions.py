"""What a service does with the messages of a newer peer."""

import json

import httpx
import pytest

from tests.services import messages
from tieline.client import DsoRegistration
from tieline.protocol import FORMAT_VERSION, VERSION_HEADER
from tieline.protocol.versions import stated_version


@pytest.fixture
def peer(site):
    return site.north.session(site.north.token("peer"))


def rewriting(site, path, change):
    def hook(_, forward):
        reply = forward().json()
        change(reply)
        return httpx.Response(200, json=reply)

    site.relays["north"].on(path, hook)


def test_both_sides_state_their_version_within_the_usual_two_requests(site):
    site.tso.api.run_round()
    stated = [m.headers[VERSION_HEADER] for both in site.relays["north"].exchanges for m in both]
    assert stated == [str(FORMAT_VERSION)] * 4


@pytest.mark.parametrize(
    ("header", "version"),
    [
        (None, 1),
        ("1", 1),
        (" 2 ", 2),
        ("99", FORMAT_VERSION),
        ("0", 1),
        ("two", 1),
        ("9" * 5000, 1),
    ],
)
def test_the_version_that_both_read(header, version):
    assert stated_version(header) == version


def test_a_dso_ignores_keys_that_a_newer_tso_adds(peer):
    offer = messages.offered(peer, version=2, weather={"wind": "strong"})
    reply = peer.post("/v1/orders", json=messages.order(offer, version=2, remark="thanks"))
    assert reply.status_code == 200


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"price": [30.0] * 4}, "price: Extra inputs"),
        ({"horizon": messages.HORIZON | {"gaps": [2]}}, "horizon.gaps"),
        ({"version": FORMAT_VERSION + 1, "weather": 1}, "upgrade Tieline"),
    ],
)
def test_a_dso_refuses_what_it_could_misread(peer, changes, says):
    reply = peer.post("/v1/calls", json=messages.call(**changes))
    assert (reply.status_code, reply.headers[VERSION_HEADER]) == (422, str(FORMAT_VERSION))
    assert says in reply.json()["detail"]


@pytest.mark.parametrize(
    ("path", "add"),
    [
        ("/v1/calls", lambda offer: offer.update(version=2, carbon_t=[1.5])),
        ("/v1/calls", lambda offer: offer["independent"]["totals"].update(carbon_t=1.5)),
        ("/v1/orders", lambda confirmation: confirmation.update(carbon_t=1.5)),
    ],
)
def test_the_tso_ignores_keys_that_a_newer_dso_adds(site, path, add):
    rewriting(site, path, add)
    done = site.tso.api.run_round()
    assert (done.status, done.total_cost) == ("complete", site.baseline.total_cost)
    assert site.tso.api.offer(done.id, "north").dso == "north"
    assert site.tso.http.get(f"/v1/rounds/{done.id}/offers/north/band").is_success


@pytest.mark.parametrize("part", ["coordinates", "blocks", "links"])
def test_the_tso_never_ignores_a_key_that_could_narrow_an_offer(site, part):
    rewriting(site, "/v1/calls", lambda offer: offer[part][0].update(integer=True))
    north = site.tso.api.run_round().dsos["north"]
    assert (north.state, north.fault.kind) == ("held", "malformed")
    assert f"{part}.0.integer" in north.fault.detail


def test_a_newer_key_of_the_call_travels_beside_a_body_of_version_1(site):
    site.tso.api.put_dso("north", DsoRegistration(bus=3, import_mw=500, export_mw=5))
    done = site.tso.api.run_round()
    (request,) = site.relays["north"].sent("/v1/calls")
    sent = site.tso.http.get(f"/v1/rounds/{done.id}/calls/north").json()
    newer = {key: sent[key] for key in ("peak_price", "price_range")}
    assert json.loads(request.headers["Tieline-Additions"]) == newer
    assert json.loads(request.content) | newer == sent | {"version": 1}
    assert site.north.api.round(done.id).call.model_dump(mode="json") == sent


@pytest.mark.parametrize(
    ("additions", "status"),
    [
        ('{"weather": 1, "import_mw": 0}', 200),
        ('{"peak_price": "high"}', 422),
        ("[1]", 422),
        ("{", 422),
    ],
)
def test_additions_are_checked_and_replace_nothing(site, peer, additions, status):
    call, headers = messages.call(), {"Tieline-Additions": additions}
    reply = peer.post("/v1/calls", params={"wait_s": 60}, json=call, headers=headers)
    assert reply.status_code == status
    assert (
        "Tieline-Additions" in reply.text
        or site.north.api.round(call["round_id"]).call.import_mw == 5
    )
