"""What crosses between operators, and what a DSO does with calls and orders."""

import json
import re

import httpx
import pytest

from tests.services import messages, tiny
from tieline.client import ForecastUpdate, RoundRequest
from tieline.polyhedra import warm_up
from tieline.protocol import Call, Confirmation, Offer, Order

PRIVATE = re.compile(
    r"secret|\.toml|voltage|(?<![\w.-])770[1-4](?![\w.])|0\.91237|1\.17351|0\.63719|0\.031417"
)


@pytest.fixture
def peer(site):
    return site.north.session(site.north.token("peer"))


def on_the_wire(relay):
    for request, reply in relay.exchanges:
        yield f"{request.url} {request.headers.raw} {request.content.decode()}"
        yield f"{reply.headers.raw} {reply.text}"


@pytest.mark.parametrize("kind", ["exact", "interface"])
def test_each_dso_gets_one_call_and_one_order_and_tells_nothing_private(site, kind):
    done = site.tso.api.run_round(RoundRequest(offer=kind))

    assert done.status == "complete"
    for dso, relay in site.relays.items():
        posts = [request for request, _ in relay.exchanges if request.method == "POST"]
        assert [request.url.path for request in posts] == ["/v1/calls", "/v1/orders"]
        *_, (_, offer), (_, confirmation) = relay.exchanges
        # These models refuse any key that the protocol does not name.
        Call.model_validate_json(posts[0].content)
        assert Order.model_validate_json(posts[1].content).tie_mw == done.tie_mw[dso]
        assert Offer.model_validate_json(offer.content).kind == kind
        Confirmation.model_validate_json(confirmation.content)
        assert not PRIVATE.findall("\n".join(on_the_wire(relay)))
        received = site.tso.http.get(f"/v1/rounds/{done.id}/offers/{dso}").content
        assert received == offer.content == site.dsos[dso].http.get(f"/v1/offers/{done.id}").content
        assert offer.num_bytes_downloaded < len(received) / 2
        own = site.dsos[dso].http.get(f"/v1/rounds/{done.id}/delivery").text
        assert {"secret", "7703"} <= set(PRIVATE.findall(own))


def test_a_refusal_and_the_metrics_tell_nothing_private(site):
    site.north.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 0.6, 4.9, 1.0]}))
    site.north.api.bid(tiny.TURBINE)

    fault = site.tso.api.run_round().dsos["north"].fault

    assert fault.kind == "infeasible"
    assert "period 3" in fault.detail
    told = "\n".join(on_the_wire(site.relays["north"]))
    assert not PRIVATE.findall(told.replace("voltage", ""))
    metrics = site.north.session(None).get("/metrics").text
    assert 'route="/v1/ders/{der' in metrics
    assert "secret" not in metrics


def test_a_call_answers_202_and_is_polled(site):
    relay = site.relays["north"]
    # A fast offer can beat even a call that does not wait, so the first reply is made pending.
    relay.on("/v1/calls", lambda _, forward: forward(wait_s=0) and httpx.Response(202, json={}))

    done = site.tso.api.run_round()

    assert done.status == "complete"
    assert len(relay.sent("/v1/calls")) == len(relay.sent("/v1/orders")) == 1
    assert relay.sent(f"/v1/offers/{done.id}")


def test_no_round_reuses_an_offer(site):
    before = site.north.metric("tieline_calls_total", state="offered")
    rounds = [site.tso.api.run_round() for _ in range(2)]
    assert site.north.metric("tieline_calls_total", state="offered") == before + 2
    assert len({site.tso.api.offer(done.id, "north").id for done in rounds}) == 2
    assert rounds[0].total_cost == rounds[1].total_cost


def test_a_call_is_idempotent(peer):
    call = messages.call()
    first = peer.post("/v1/calls", json=call)
    assert first.status_code == 200 or first.headers["location"] == f"/v1/offers/{call['round_id']}"

    again = peer.post("/v1/calls", params={"wait_s": 60}, json=call)

    assert again.status_code == 200
    assert again.content == peer.get(f"/v1/offers/{call['round_id']}").content
    assert peer.post("/v1/calls", json=call | {"import_mw": 1.0}).status_code == 409


def test_an_order_is_applied_once(site, peer):
    order = messages.order(messages.offered(peer))
    before = site.north.metric("tieline_orders_applied_total")

    first, again = (peer.post("/v1/orders", json=order) for _ in range(2))

    assert first.status_code == again.status_code == 200
    assert first.json() == again.json()
    assert peer.post("/v1/orders", json=order | {"prices": [31.0] * 4}).status_code == 409
    assert site.north.metric("tieline_orders_applied_total") == before + 1


@pytest.mark.parametrize(
    ("changes", "status", "says"),
    [
        ({"tie_mw": [5.0, -5.0, 5.0, -5.0]}, 422, "leaves its offer in period 1"),
        ({"tie_mw": [1.0], "prices": [30.0]}, 422, "1 periods"),
        ({"cost_usd": -1000.0}, 422, "promises a cost"),
        ({"offer_id": "unknown"}, 404, "no such offer"),
    ],
)
def test_an_order_outside_its_offer_changes_nothing(site, peer, changes, status, says):
    offer = messages.offered(peer)

    def state():
        return site.north.api.round(offer["round_id"]), site.north.api.setpoints(tiny.TURBINE)

    before = state()

    reply = peer.post("/v1/orders", json=messages.order(offer, **changes))

    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert says in reply.json()["detail"]
    assert state() == before
    assert peer.post("/v1/orders", json=messages.order(offer)).status_code == 200


def test_an_old_order_never_replaces_a_newer_one(site, peer):
    old, new = messages.offered(peer), messages.offered(peer)
    assert peer.post("/v1/orders", json=messages.order(new)).status_code == 200
    assert peer.post("/v1/orders", json=messages.order(old)).status_code == 409
    assert site.north.api.setpoints(tiny.TURBINE).round_id == new["round_id"]


@pytest.mark.parametrize(
    ("changes", "code", "says"),
    [
        ({"horizon": messages.HORIZON | {"periods": 5}}, "horizon", "do not cover period 5 of 5"),
        ({"horizon": messages.HORIZON | {"periods": 673}}, None, "horizon.periods"),
        ({"deadline": "2020-01-01T00:00:00Z"}, "late", "deadline"),
        ({"round_id": "a/b"}, None, "round_id"),
        ({"version": 4}, None, "has version 4, and this Tieline reads up to 3"),
    ],
)
def test_a_call_that_cannot_be_answered_says_why(peer, changes, code, says):
    reply = peer.post("/v1/calls", params={"wait_s": 60}, json=messages.call(**changes))
    assert reply.status_code == 422
    assert reply.json().get("code") == code
    assert says in reply.json()["detail"]


def test_logs_are_json_with_the_round_and_without_tokens(processes):
    done = processes.tso.api.run_round()
    for service, event in ((processes.tso, "order confirmed"), (processes.north, "order applied")):
        assert any(e["event"] == event and e.get("round") == done.id for e in service.events)
        for token in (service.token("operator"), processes.north.token("peer")):
            assert token not in json.dumps(service.events)


@pytest.mark.parametrize(
    ("accepted", "encoding"),
    [("br, GZIP;q=0.5", "gzip"), ("identity", None), ("gzip;q=0, identity", None), ("", None)],
)
def test_an_offer_is_compressed_only_for_a_caller_that_takes_that(site, accepted, encoding):
    path, headers = f"/v1/offers/{site.baseline.id}", {"Accept-Encoding": accepted}
    reply = site.dsos["north"].http.get(path, headers=headers)
    assert reply.headers.get("content-encoding") == encoding
    assert reply.json()["dso"] == "north"


def test_a_round_by_the_papers_own_method(site):
    warm_up("regularized")
    done = site.tso.api.run_round(RoundRequest(method="regularized", deadline_s=300))
    assert (done.status, done.dsos["north"].offer_kind) == ("complete", "exact")
    assert done.total_cost == pytest.approx(site.baseline.total_cost, rel=1e-9)
    assert site.dsos["north"].api.round(done.id).call.method == "regularized"
