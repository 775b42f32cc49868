"""A peer is not trusted to be right, and its trouble stops it alone."""

import socket
import threading
import time
from contextlib import closing
from email.utils import formatdate

import httpx
import pytest

from tests.services.processes import until
from tests.services.relay import Relay
from tieline.client import RoundRequest
from tieline_service.loop import JOB_THREADS

pytestmark = pytest.mark.sweep


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda c: c | {"total_cost": c["total_cost"] - 1}, "totals add up to"),
        (lambda c: c | {"totals": {}}, "totals add up to 0.00"),
        (lambda c: c | {"totals": {}, "shortfall_mw": [0.1] * 4}, "totals add up to 0.00"),
        (lambda c: c | {"shortfall_mw": [0, 0, 1e6, 0]}, "beyond the whole range of its tie"),
    ],
)
def test_a_confirmation_that_contradicts_itself(site, spoil, says):
    def hook(_, forward):
        return httpx.Response(200, json=spoil(forward().json()))

    site.relays["north"].on("/v1/orders", hook)
    north = site.tso.api.run_round().dsos["north"]
    assert (north.state, north.fault.kind) == ("unconfirmed", "malformed")
    assert says in north.fault.detail


@pytest.mark.parametrize("path", ["/v1/calls", "/v1/orders"])
@pytest.mark.parametrize("location", ["/jobs/7?at=1", "../jobs/7?at=1", "{url}/jobs/7?at=1"])
def test_a_location_within_the_origin_is_followed(site, path, location):
    relay, answers = site.relays["north"], []

    def hook(request, forward):
        if request.url.path == path:
            answers.extend([forward(), httpx.Response(202)])
            return httpx.Response(202, headers={"Location": location.format(url=relay.url)})
        return answers.pop() if request.url.path == "/jobs/7" else forward()

    relay.hook = hook
    assert site.tso.api.run_round().status == "complete"
    assert [request.url.params["at"] for request in relay.sent("/jobs/7")] == ["1", "1"]


@pytest.mark.parametrize("path", ["/v1/calls", "/v1/orders"])
@pytest.mark.parametrize(
    "location",
    [
        "http://127.0.0.1:{other}/x",
        "//127.0.0.1:{other}/x",
        "https://127.0.0.1:{own}/x",
        "http://127.0.0.1:{own}@127.0.0.1:{other}/x",
        "http://user@127.0.0.1:{own}/x",
        "http://[bad",
    ],
)
def test_any_other_is_not(site, path, location):
    relay = site.relays["north"]
    with closing(Relay(lambda: site.north.url)) as other:
        ports = {"own": httpx.URL(relay.url).port, "other": httpx.URL(other.url).port}
        pending = httpx.Response(202, headers={"Location": location.format(**ports)})
        relay.on(path, lambda _, forward: forward() and pending, times=1)
        assert site.tso.api.run_round().status == "complete"
        assert other.exchanges == relay.sent("/x") == []


def test_a_dso_behind_a_prefix_that_it_does_not_know(site):
    peer, relay = site.north.session(site.north.token("peer")), site.relays["north"]

    def strip(request, _):
        path = request.url.path.removeprefix("/north")
        if path == request.url.path:
            return httpx.Response(404)
        wait_s = 0 if path == "/v1/calls" else 20
        return peer.request(
            request.method, path, content=request.content, params={"wait_s": wait_s}
        )

    relay.hook = strip
    site.connect("north", url=f"{relay.url}/north")
    done = site.tso.api.run_round()
    assert done.status == "complete"
    assert relay.sent(f"/north/v1/offers/{done.id}")


@pytest.mark.parametrize("wait", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_retry_after_is_obeyed(site, wait):
    asked = []

    def hook(_, forward):
        asked.append(time.monotonic())
        return forward() if asked[1:] else httpx.Response(429, headers={"Retry-After": wait()})

    site.relays["north"].on("/v1/calls", hook)
    assert site.tso.api.run_round().status == "complete"
    assert len(asked) == 2
    assert asked[1] - asked[0] >= 0.99


def test_a_wait_beyond_the_deadline_is_not_begun(site):
    relay = site.relays["north"]
    relay.on("/v1/calls", lambda *_: httpx.Response(429, headers={"Retry-After": "9" * 400}))
    north = site.tso.api.run_round(RoundRequest(deadline_s=3600)).dsos["north"]
    assert (north.state, "HTTP 429" in north.fault.detail) == ("held", True)
    assert len(relay.sent("/v1/calls")) == 1


@pytest.mark.parametrize("deadline_s", [2, 3600])
def test_connections_that_time_out(site, monkeypatch, caplog, deadline_s):
    if deadline_s > 2:
        monkeypatch.setattr("tieline_tso.dso_client.transport.CONNECT_S", 1)
    caplog.set_level("INFO", "tieline_tso")
    # Linux leaves a connection unanswered while a listener's queue is full.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
        address = full.getsockname()
        with socket.create_connection(address):
            site.connect("north", url=f"http://127.0.0.1:{address[1]}")
            fault = site.tso.api.run_round(RoundRequest(deadline_s=deadline_s)).dsos["north"].fault
    assert fault.kind == "unreachable"
    # The 0.6 s for retries hold one more try. Pauses alone would fill them after four.
    tries = [r for r in caplog.records if "times out" in str(getattr(r, "cause", ""))]
    assert len(tries) <= 3


def test_slow_names_hold_up_no_other_dso(site, monkeypatch):
    real, release, waiting = socket.getaddrinfo, threading.Event(), []

    def look_up(host, *more, **hints):
        if "slow" not in str(host):
            return real(host, *more, **hints)
        waiting.append(host)
        release.wait()
        raise socket.gaierror(socket.EAI_AGAIN, "no answer")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    slow = [f"slow-{k}" for k in range(JOB_THREADS + 2)]
    try:
        for dso in slow:
            link = {"bus": 3, "import_mw": 0, "export_mw": 0, "token": "t" * 16}
            site.tso.http.put(f"/v1/dsos/{dso}", json=link | {"url": f"http://{dso}.invalid"})
        done = site.tso.api.run_round(RoundRequest(deadline_s=6))
    finally:
        release.set()
        for dso in slow:
            site.tso.api.remove_dso(dso)
    assert len(waiting) == len(slow)
    assert {done.dsos[dso].fault.kind for dso in slow} == {"unreachable"}
    assert done.dsos["north"].state == done.dsos["south"].state == "confirmed"


def test_an_order_that_was_applied_unheard_is_confirmed_later(site):
    before = site.north.metric("tieline_orders_applied_total")
    site.relays["north"].on("/v1/orders", lambda _, forward: forward() and None)
    done = site.tso.api.run_round()
    assert done.dsos["north"].state == "unconfirmed"
    later = until(lambda: (now := site.tso.api.round(done.id)).warnings and now)
    assert later.warnings == ["north confirmed after the round had ended"]
    assert (later.status, later.dsos["north"].fault) == ("complete", None)
    for key in ("total_cost", "gap_bound", "saving", "operators"):
        assert getattr(later, key) == getattr(site.baseline, key)
    settled = [site.tso.http.get(f"/v1/rounds/{r.id}/settlement") for r in (later, site.baseline)]
    assert settled[0].json() == settled[1].json()
    assert site.north.metric("tieline_orders_applied_total") == before + 1


def test_an_order_that_was_lost_is_withdrawn_and_cannot_arrive_later(site):
    relay, held_back = site.relays["north"], []
    relay.on("/v1/orders", lambda _, forward: held_back.append(forward))
    done = site.tso.api.run_round()
    later = until(lambda: (now := site.tso.api.round(done.id)).warnings and now)
    assert later.warnings == ["north did not apply its order, and follows its own fallback"]
    assert later.dsos["north"].state == "unconfirmed"
    refusal = held_back[0]()
    assert (refusal.status_code, "withdrawn" in refusal.text) == (409, True)
    there = site.north.api.round(done.id)
    assert (there.order, there.held) == (None, True)


def test_a_dso_of_an_earlier_release_is_asked_once(site):
    def hook(request, forward):
        if request.url.path == "/v1/withdrawals":
            return site.north.http.post("/v1/no-such-route")
        return None if request.url.path == "/v1/orders" else forward()

    site.relays["north"].hook = hook
    done = site.tso.api.run_round()
    warnings = until(lambda: site.tso.api.round(done.id).warnings)
    assert warnings == ["north cannot say whether it applied its order"]
    until(lambda: site.tso.metric("tieline_orders_unanswered") == 0)
