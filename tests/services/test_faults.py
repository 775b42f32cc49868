"""One bad DSO is held at its fallback, and never stops the others."""

import gzip
import json
import signal
import socket
import threading

import httpx
import pytest

from tests.services.conftest import MAX_OFFER_BYTES
from tests.services.processes import until
from tieline.client import DsoRegistration, ForecastUpdate, RoundRequest
from tieline.protocol import MAX_BLOCK_ROWS

FALLBACK = [1.5] * 4
# Long enough for the sound DSO on a busy machine.
SHORT = RoundRequest(deadline_s=8)


def assert_held(site, done, kind, says=""):
    north = done.dsos["north"]
    assert (done.status, north.state, north.fault.kind) == ("degraded", "held", kind), north
    assert says in north.fault.detail
    assert done.tie_mw["north"] == FALLBACK
    assert done.gap_bound is None
    assert not site.relays["north"].sent("/v1/orders")
    assert done.dsos["south"].state == "confirmed"
    assert site.south.api.round(done.id).order.tie_mw == done.tie_mw["south"]


def test_a_dso_that_is_down(site):
    before = site.tso.metric("tieline_dso_faults_total", dso="north", kind="unreachable")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        site.connect("north", url=f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert_held(site, site.tso.api.run_round(), "unreachable")
    after = site.tso.metric("tieline_dso_faults_total", dso="north", kind="unreachable")
    assert after == before + 1


@pytest.mark.sweep
def test_a_dso_that_is_frozen(processes):
    processes.connect("north", url=processes.north.url)
    processes.north.process.send_signal(signal.SIGSTOP)
    try:
        done = processes.tso.api.run_round(SHORT)
    finally:
        processes.north.process.send_signal(signal.SIGCONT)
    assert_held(processes, done, "late", "no offer within")
    assert processes.tso.api.run_round().status == "complete"


def test_a_dso_that_is_never_ready(site):
    relay = site.relays["north"]
    relay.hook = lambda *_: httpx.Response(202, json={})
    done = site.tso.api.run_round(RoundRequest(deadline_s=1))
    north = done.dsos["north"]
    assert (done.status, north.state, north.fault.kind) == ("degraded", "held", "late")
    assert 1 <= len(relay.sent("/v1/calls") + relay.sent(f"/v1/offers/{done.id}")) <= 5


def test_a_wrong_token(site):
    site.connect("north", token=site.north.token("viewer"))
    assert_held(site, site.tso.api.run_round(), "denied")


def test_a_horizon_that_its_data_do_not_cover(site):
    profiles = {"load": [0.6] * 4, "sun": [0.0] * 4}
    for service in (site.tso, site.south):
        service.api.update_forecasts(ForecastUpdate(start="2020-04-03T12:00", profiles=profiles))
    assert_held(site, site.tso.api.run_round(), "horizon", "do not cover period 3 of 4")


def contradict(offer):
    offer["links"].append({"terms": {"tie_mw[0]": 1.0}, "lower": 99.0})


def too_many_facets(offer):
    block = offer["blocks"][0]
    block["A"], block["b"] = ([part[0]] * (MAX_BLOCK_ROWS + 1) for part in (block["A"], block["b"]))


@pytest.mark.parametrize(
    ("spoil", "kind", "says"),
    [
        (contradict, "empty", "no schedule"),
        (lambda offer: offer["coordinates"][1].update(lower=None), "unbounded", "bounds"),
        (lambda offer: offer["blocks"][0]["b"].pop(), "malformed", "right-hand sides"),
        (lambda offer: offer["blocks"][0]["b"].append(float("nan")), "malformed", "finite"),
        (lambda offer: offer["blocks"].pop(), "malformed", "3 blocks"),
        (lambda offer: offer.update(dso="south"), "malformed", "another DSO"),
        (lambda offer: offer.update(round_id="earlier"), "malformed", "another round"),
        (lambda offer: offer.update(version=4), "malformed", "reads up to 3"),
        (too_many_facets, "malformed", f"at most {MAX_BLOCK_ROWS}"),
    ],
)
def test_a_spoilt_offer(site, spoil, kind, says):
    def hook(_, forward):
        offer = forward().json()
        spoil(offer)
        return httpx.Response(200, content=json.dumps(offer))

    site.relays["north"].on("/v1/calls", hook)
    assert_held(site, site.tso.api.run_round(), kind, says)


def packed(body):
    return httpx.Response(200, headers={"Content-Encoding": "gzip"}, extensions={"as_sent": body})


def problem(status, detail):
    return httpx.Response(status, json={"title": "No", "status": status, "detail": detail})


@pytest.mark.parametrize(
    ("reply", "kind", "says"),
    [
        (lambda: httpx.Response(200, text="<html>"), "malformed", "Invalid JSON"),
        (lambda: httpx.Response(200), "malformed", "Invalid JSON"),
        (lambda: httpx.Response(200, text="[" * 100_000), "malformed", "Invalid JSON"),
        (lambda: httpx.Response(200, text=" " * (MAX_OFFER_BYTES + 1)), "malformed", "larger"),
        (lambda: httpx.Response(200, text="[" + "0," * 9_000_000), "malformed", "coefficients"),
        (lambda: httpx.Response(200, content=gzip.compress(b"{}")), "malformed", "Invalid JSON"),
        (lambda: packed(gzip.compress(b" " * (MAX_OFFER_BYTES + 1))), "malformed", "larger"),
        (lambda: packed(gzip.compress(b" " * 2**20) * 5000), "malformed", "larger"),
        (lambda: packed(gzip.compress(b"{}")[:-4]), "malformed", "not valid gzip"),
        (lambda: packed(b"{}"), "malformed", "not valid gzip"),
        (lambda: httpx.Response(307, headers={"Location": "/v1/other"}), "failed", "HTTP 307"),
        (lambda: problem(500, "broken"), "failed", "HTTP 500: broken"),
        (lambda: problem(422, "\x1b[2Jwiped" + "x" * 9999), "failed", "HTTP 422:  [2Jwiped"),
    ],
)
def test_a_reply_that_is_no_offer(site, reply, kind, says):
    site.relays["north"].hook = lambda *_: reply()
    done = site.tso.api.run_round()
    assert_held(site, done, kind, says)
    assert len(done.dsos["north"].fault.detail) <= 500
    assert not site.relays["north"].sent("/v1/other")


def test_a_sound_offer_that_the_grid_cannot_take(site):
    def demand_too_much(_, forward):
        offer = forward().json()
        for block in offer["blocks"]:
            block.update(A=[], b=[], Aeq=[], beq=[])
        for coordinate in offer["coordinates"]:
            if coordinate["name"].startswith("tie_mw"):
                coordinate.update(lower=900.0, upper=1000.0)
        return httpx.Response(200, json=offer)

    wide = DsoRegistration(bus=3, import_mw=1000, export_mw=5, fallback_mw=1.5)
    site.tso.api.put_dso("north", wide)
    site.relays["north"].on("/v1/calls", demand_too_much)
    assert_held(site, site.tso.api.run_round(), "infeasible", "cannot be cleared with its offer")


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (lambda forward: None, "unreachable"),
        (lambda forward: problem(503, "away"), "unreachable"),
        (lambda forward: httpx.Response(200, json={}), "malformed"),
        (
            lambda forward: httpx.Response(200, json=forward().json() | {"total_cost": 999}),
            "malformed",
        ),
        (
            lambda forward: httpx.Response(200, json=forward().json() | {"order_id": "x"}),
            "malformed",
        ),
    ],
)
def test_an_unconfirmed_order_is_reported(site, reply, kind):
    site.relays["north"].on("/v1/orders", lambda _, forward: reply(forward))
    done = site.tso.api.run_round()
    north = done.dsos["north"]
    assert (done.status, north.state, north.fault.kind) == ("degraded", "unconfirmed", kind)
    assert done.dsos["south"].state == "confirmed"
    assert (done.tie_mw, done.gap_bound) == (site.baseline.tie_mw, None)


@pytest.mark.sweep
def test_an_order_that_is_never_answered_ends_at_the_deadline(site):
    release = threading.Event()
    site.relays["north"].on("/v1/orders", lambda *_: release.wait() and None)
    try:
        north = site.tso.api.run_round(SHORT).dsos["north"]
    finally:
        release.set()
    assert (north.state, north.fault.kind) == ("unconfirmed", "late")


@pytest.mark.parametrize("path", ["/v1/calls", "/v1/orders"])
def test_a_lost_reply_is_retried_and_applied_once(site, path):
    before = site.north.metric("tieline_orders_applied_total")
    site.relays["north"].on(path, lambda _, forward: forward() and None, times=2)
    done = site.tso.api.run_round()
    assert (done.status, done.total_cost) == ("complete", site.baseline.total_cost)
    sent = until(lambda: len(tries := site.relays["north"].sent(path)) == 3 and tries)
    assert len({request.content for request in sent}) == 1
    assert site.north.metric("tieline_orders_applied_total") == before + 1


def test_an_infeasible_grid_fails_the_round_and_orders_nothing(site):
    site.tso.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 3.0, 0.5, 0.5]}))
    done = site.tso.api.run_round()
    assert (done.status, done.error.kind, done.total_cost) == ("failed", "infeasible", None)
    assert "period 2" in done.error.detail
    assert not any(relay.sent("/v1/orders") for relay in site.relays.values())
